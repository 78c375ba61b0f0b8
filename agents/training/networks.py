"""Stable-Baselines3 policies on our features."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import nn

from mavp_gym.agents.features.encoder import SetEncoder, feature_space
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.recipes.phase_settings import Phase
from mavp_gym.agents.recipes.policy_settings import Network
from mavp_gym.agents.sb3_internals import BasePolicy, action_distribution
from mavp_gym.agents.training.categorical import LevelDistribution
from mavp_gym.agents.training.optimizer import Muon, build_optimizer

# A mean action beyond this limit is penalised, since far outside the bounds nothing is learned.
MEAN_LIMIT = 1.3
BOUNDS_WEIGHT = 0.02
CHUNK = 1024


class ActorCritic(BasePolicy):
    """The policy of every phase but SAC. `RecipeEnv.policy_kwargs` gives its arguments for a recipe.

    Args:
        *args: Those of Stable-Baselines3's `ActorCriticPolicy`.
        bfloat16: Whether all but the last layers run in that type.
        action_scale: About how large the actions are.
        privileged: How many more features the critic has, of the vehicle and of each obstacle.
        suggested: So many of the vehicle's last features are an action. They also go straight to the last layer, so
            an untrained policy takes that action.
        levels: The values that each action is chosen from, in rising order. With None it is Gaussian.
        shared_hidden: Whether the critic reads the actor's last hidden layer, and has none of its own.
        **kwargs: Those of `ActorCriticPolicy`.
    """

    def __init__(
        self,
        *args: Any,
        bfloat16: bool = False,
        action_scale: float = 1.0,
        privileged: tuple[int, int] = (0, 0),
        suggested: int = 0,
        levels: Sequence[float] | None = None,
        shared_hidden: bool = False,
        **kwargs: Any,
    ) -> None:
        self.privileged = privileged
        self.suggested = suggested
        self.levels = levels
        self.shared_hidden = shared_hidden
        super().__init__(*args, **kwargs)
        self.half_precision = bfloat16
        self.action_scale = action_scale

    def _adjust_last_layers(self, lr_schedule: Any) -> None:
        # A critic that begins with large outputs hides the rewards in noise.
        self.value_net.weight.data *= 0.01
        if self.suggested:
            last: Any = self.action_net
            last.weight.data[:, -self.suggested :] = torch.eye(self.suggested)
        if self.levels:
            self.action_dist = LevelDistribution(len(self.log_std), self.levels)
            self.action_net = self.action_dist.proba_distribution_net(self.mlp_extractor.latent_dim_pi)
            self.init_weights(self.action_net, gain=0.01)
            options: Any = self.optimizer_kwargs | {"lr": lr_schedule(1)}
            self.optimizer = self.optimizer_class(self.parameters(), **options)
        if isinstance(self.optimizer, Muon):
            self.optimizer.outputs.update(self.action_net.parameters())

    def _saved_arguments(self) -> dict[str, Any]:
        return {
            "share_features_extractor": self.share_features_extractor,
            "action_scale": self.action_scale,
            "privileged": self.privileged,
            "suggested": self.suggested,
            "levels": self.levels,
            "shared_hidden": self.shared_hidden,
            "bfloat16": self.half_precision,
        }

    def _adjust_hidden_layers(self) -> None:
        self.mlp_extractor.latent_dim_pi += self.suggested
        if self.shared_hidden:
            self.mlp_extractor.value_net = nn.Sequential()
        if any(self.privileged):
            keywords = {**self.features_extractor_kwargs, "space": self.observation_space}
            keywords["own_width"] += self.privileged[0]
            keywords["slot_width"] += self.privileged[1]
            self.vf_features_extractor = SetEncoder(**keywords)
            first: Any = self.mlp_extractor.value_net[0]
            self.mlp_extractor.value_net[0] = nn.Linear(
                self.vf_features_extractor.features_dim, first.out_features
            )

    def start_critic_from_actor(self) -> None:
        """The actor's encoder is a good start for the critic's, with no weight on what only the critic sees."""
        weights = self.pi_features_extractor.state_dict()
        if weights:  # without obstacles, the encoder has none
            own, slot = self.privileged
            weights["context.weight"] = nn.functional.pad(weights["context.weight"], (0, own))
            weights["first.weight"] = nn.functional.pad(weights["first.weight"], (slot, 0))
        self.vf_features_extractor.load_state_dict(weights)

    def _latents(self, features: Any, critic: bool = True) -> tuple[Any, Any]:
        for_critic = None
        half = self.half_precision and not torch.compiler.is_exporting()  # a policy file is float32
        with torch.autocast(self.device.type, torch.bfloat16) if half else contextlib.nullcontext():
            encoded = self.pi_features_extractor(features)
            for_actor = self.mlp_extractor.forward_actor(encoded).float() * self.action_scale
            if self.shared_hidden:
                for_critic = for_actor
            elif critic:
                if not self.share_features_extractor:
                    encoded = self.vf_features_extractor(features)
                for_critic = self.mlp_extractor.forward_critic(encoded).float()
        if self.suggested:
            own = features[0] if isinstance(features, tuple) else features
            end = self.features_extractor_kwargs["own_width"]
            for_actor = torch.cat([for_actor, own[:, end - self.suggested : end].float()], dim=1)
        return for_actor, for_critic

    def chunks(self, rows: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Parts of a batch whose activations fit a processor's cache."""
        return rows.split(CHUNK if self.device.type == "cpu" else len(rows))

    def mean_action(self, features: Any) -> torch.Tensor:
        """Before clipping."""
        outputs = self.action_net(self._latents(features, critic=False)[0])
        return self.action_dist.proba_distribution(outputs).mode() if self.levels else outputs

    def _distribution(self, latent_pi: torch.Tensor) -> Any:
        if self.levels:
            return self.action_dist.proba_distribution(self.action_net(latent_pi))
        return action_distribution(self, latent_pi)

    def get_distribution(self, obs: Any) -> Any:
        return self._distribution(self._latents(obs, critic=False)[0])

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Any, Any, Any]:
        latents = [self._latents(chunk) for chunk in self.chunks(obs)]
        for_actor = torch.cat([actor for actor, _ in latents])
        for_critic = torch.cat([critic for _, critic in latents])
        distribution = self._distribution(for_actor)
        actions = distribution.get_actions(deterministic)
        return actions, self.value_net(for_critic), distribution.log_prob(actions)

    def predict_values(self, obs: Any) -> torch.Tensor:
        return torch.cat([self.value_net(self._latents(chunk)[1]) for chunk in self.chunks(obs)])

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[Any, Any, Any]:
        for_actor, for_critic = self._latents(obs)
        distribution = self._distribution(for_actor)
        return self.value_net(for_critic), distribution.log_prob(actions), distribution.entropy()

    def actor_parameters(self) -> list[nn.Parameter]:
        modules = self.pi_features_extractor, self.mlp_extractor.policy_net, self.action_net
        return [parameter for module in modules for parameter in module.parameters()]

    def actor_optimizer(self, phase: Phase, bfloat16: bool) -> torch.optim.Optimizer:
        """For a phase that trains no critic of this policy's."""
        return build_optimizer(self.actor_parameters(), phase, bfloat16, self.action_net.parameters())


def bounds_loss(means: torch.Tensor) -> torch.Tensor:
    """For each row of mean actions."""
    return BOUNDS_WEIGHT / 2 * nn.functional.softshrink(means, MEAN_LIMIT).square().sum(dim=-1)


def policy_keywords(features: Features, network: Network) -> dict[str, Any]:
    return {
        "net_arch": list(network.hidden),
        "activation_fn": nn.ReLU,
        "features_extractor_class": SetEncoder,
        "features_extractor_kwargs": {
            "own_width": features.own_width,
            "slots": features.slots,
            "widths": list(network.encoder),
            "slot_width": features.slot_width,
        },
    }


def actor_critic_keywords(features: Features, network: Network) -> dict[str, Any]:
    return policy_keywords(features, network) | {
        "share_features_extractor": network.shared_encoder,
        "shared_hidden": network.shared_hidden,
        "action_scale": network.action_scale,
        "levels": network.levels,
        "suggested": features.suggested,
    }


def build_policy(
    features: Features,
    network: Network,
    bfloat16: bool,
    privileged: tuple[int, int] = (0, 0),
    critic_hidden: list[int] | None = None,
) -> ActorCritic:
    keywords = actor_critic_keywords(features, network)
    keywords["net_arch"] = {"pi": list(network.hidden), "vf": list(critic_hidden or network.hidden)}
    return ActorCritic(
        feature_space(features, privileged),
        spaces.Box(-1, 1, (features.n_actions,), np.float32),
        lambda _: 0.0,
        bfloat16=bfloat16,
        privileged=privileged,
        **keywords,
    )
