"""Stable-Baselines3 policies on our features."""

import itertools
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from mavp_gym.agents.training.features import MOST_DEVIATIONS, SLOT_WIDTH, Features
from mavp_gym.agents.training.pooling import Pooled
from mavp_gym.agents.training.recipe import Network

FREE_REACH = 1.3  # a mean beyond this is pulled back, since far outside the bounds nothing is learned
SILENCE = -1e4  # the weight of "this slot is empty", which switches every unit off


class SetEncoder(BaseFeaturesExtractor):
    """One small network looks at each obstacle, and each of its outputs keeps its greatest value.

    So neither the order of the obstacles nor the number of empty slots changes the result.
    """

    def __init__(self, space: spaces.Box, own_width: int, slots: int, widths: list[int]) -> None:
        super().__init__(space, own_width + (widths[-1] if slots else 0))
        self.own_width, self.slots = own_width, slots
        if slots:
            self.context = nn.Linear(own_width, widths[0])
            self.first = nn.Linear(SLOT_WIDTH - 1, widths[0], bias=False)
            # Without biases, an empty slot stays at zero.
            self.later = nn.ModuleList(nn.Linear(*pair, bias=False) for pair in itertools.pairwise(widths))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        if not self.slots:
            return features
        own, slots = features.split([self.own_width, SLOT_WIDTH * self.slots], dim=1)
        slots, context = slots.unflatten(1, (SLOT_WIDTH, self.slots)), self.context(own)
        if features.is_cpu and len(self.later) == 1:
            pooled = Pooled.apply(slots, context, self.first.weight, self.later[0].weight)
        else:
            pooled = self.pool(slots, context)
        return torch.cat([own, pooled], dim=1)

    def pool(self, slots: torch.Tensor, context: torch.Tensor) -> torch.Tensor:
        first = nn.functional.pad(self.first.weight, (0, 1), value=SILENCE)
        hidden = slots.mT @ first.T + context[:, None]
        for layer in self.later:
            hidden = layer(hidden.relu())
        return hidden.amax(dim=1).relu().float()


class Student(ActorCriticPolicy):
    """The policy of cloning, DAgger and PPO. With `bfloat16`, all but the last layers run in that type."""

    def __init__(self, *args: Any, bfloat16: bool = False, action_scale: float = 1.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.half_precision, self.action_scale = bfloat16, action_scale

    def _latents(self, features: torch.Tensor, actor: bool = True, critic: bool = True) -> tuple[Any, Any]:
        acting = judging = None
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.half_precision):
            features = features.float()
            if actor:
                encoded = self.pi_features_extractor(features)
                acting = self.mlp_extractor.forward_actor(encoded).float() * self.action_scale
            if critic:
                if not (actor and self.share_features_extractor):
                    encoded = self.vf_features_extractor(features)
                judging = self.mlp_extractor.forward_critic(encoded).float()
        return acting, judging

    def mean_action(self, features: torch.Tensor) -> torch.Tensor:
        """Before clipping."""
        return self.action_net(self._latents(features, critic=False)[0])

    def get_distribution(self, obs: Any) -> Any:
        return self._get_action_dist_from_latent(self._latents(obs, critic=False)[0])

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Any, Any, Any]:
        acting, judging = self._latents(obs)
        distribution = self._get_action_dist_from_latent(acting)
        actions = distribution.get_actions(deterministic)
        return actions, self.value_net(judging), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[Any, Any, Any]:
        acting, judging = self._latents(obs)
        distribution = self._get_action_dist_from_latent(acting)
        return self.value_net(judging), distribution.log_prob(actions), distribution.entropy()

    def actor_parameters(self) -> list[nn.Parameter]:
        modules = self.pi_features_extractor, self.mlp_extractor.policy_net, self.action_net
        return [parameter for module in modules for parameter in module.parameters()]


def feature_space(features: Features) -> spaces.Box:
    return spaces.Box(-MOST_DEVIATIONS, MOST_DEVIATIONS, (features.width,), np.float32)


def policy_keywords(features: Features, network: Network) -> dict[str, Any]:
    return {
        "net_arch": list(network.hidden),
        "activation_fn": nn.ReLU,
        "features_extractor_class": SetEncoder,
        "features_extractor_kwargs": {
            "own_width": features.own_width,
            "slots": features.slots,
            "widths": list(network.encoder),
        },
    }


def build_student(features: Features, network: Network, bfloat16: bool) -> Student:
    return Student(
        feature_space(features),
        spaces.Box(-1, 1, (features.n_actions,), np.float32),
        lambda _: 0.0,
        share_features_extractor=network.shared_encoder,
        bfloat16=bfloat16,
        action_scale=network.action_scale,
        **policy_keywords(features, network),
    )
