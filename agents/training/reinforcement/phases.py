"""Stable-Baselines3's PPO and SAC, a round at a time, and the hand-over from a clone to PPO."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger

from mavp_gym.agents.recipes.recipe import Reinforcement, Spread
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.networks import ActorCritic, build_policy, policy_keywords
from mavp_gym.agents.training.optimizer import build_optimizer
from mavp_gym.agents.training.phase import Context, Learner, rate_schedule
from mavp_gym.agents.training.reinforcement.guidance import Guide
from mavp_gym.agents.training.reinforcement.ppo import AnchoredPPO, FeatureBuffer
from mavp_gym.errors import ConfigError

WARMUP_EPOCHS = 3  # at least, on each rollout
SAC_ROUND = 64  # steps of the whole batch


class SB3Learner(Learner):
    unit = "steps"
    model: Any

    def _prepare(self, context: Context, settings: Reinforcement, round_size: int) -> dict[str, Any]:
        """Returns the arguments that both algorithms take."""
        self.env = TrainingEnv(context.recipe, settings, context.features, context.random)
        self._round_size, self.total = round_size, round_size * math.ceil(settings.steps / round_size)
        return {
            "env": self.env,
            "gamma": settings.gamma,
            "device": context.device,
            "policy_kwargs": policy_keywords(context.features, context.recipe.network),
        }

    def advance(self) -> dict[str, float]:
        logger = Logger(None, [])
        self.model.set_logger(logger)
        self.model.num_timesteps = self.done
        self.env.shaping.warm_up(self.done)
        self.model.learn(self._round_size, log_interval=None, reset_num_timesteps=False)
        self.done += self._round_size
        figures, promoted = self.env.adapt(self.progress)
        if promoted:
            self.model.set_env(self.env, force_reset=True)
        return figures | {name: float(value) for name, value in logger.name_to_value.items()}


class PPO(SB3Learner):
    def __init__(self, context: Context) -> None:
        assert context.recipe.ppo
        self.settings = settings = context.recipe.ppo
        n_actions = context.features.n_actions
        self._log_stds = [_log_std(std, n_actions) for std in (settings.std, settings.final_std or 1.0)]
        passed = {"n_steps", "batch_size", "n_epochs", "gae_lambda", "clip_range"}
        passed |= {"ent_coef", "vf_coef", "max_grad_norm"}
        shared = self._prepare(context, settings, settings.n_envs * settings.n_steps)
        self.model = AnchoredPPO(
            ActorCritic,
            rollout_buffer_class=FeatureBuffer,
            rollout_buffer_kwargs={
                "slots": context.features.slots,
                "bfloat16": context.bfloat16,
                "sample_share": settings.sample_share,
            },
            **shared,
            **settings.model_dump(include=passed),
        )
        self.model.group_size = settings.group_size
        self.policy = build_policy(
            context.features,
            context.recipe.network,
            context.bfloat16,
            self.env.privileged,
            settings.critic_hidden,
        )
        self.model.policy = self.policy.to(context.device)
        self.policy.log_std.data.copy_(self._log_stds[0])
        actor = [*self.policy.actor_parameters(), self.policy.log_std]
        critic = [weight for weight in self.policy.parameters() if all(weight is not own for own in actor)]
        self.policy.optimizer = build_optimizer(
            [{"params": actor}, {"params": critic}],
            settings,
            context.bfloat16,
            self.policy.action_net.parameters(),
        )
        self.clone = copy.deepcopy(self.policy) if context.recipe.hands_over else None
        self.guide = Guide(context, settings.guidance, self.policy) if settings.guidance else None

    def inherit(self, weights: Mapping[str, torch.Tensor]) -> None:
        assert self.clone
        # The critic may have other sizes. A policy file may know a shared encoder by the critic's name.
        critic = ["mlp_extractor.value_net.", "value_net."]
        critic += [] if self.policy.share_features_extractor else ["vf_features_extractor."]
        actor = {name: tensor for name, tensor in weights.items() if not name.startswith(tuple(critic))}
        for policy in (self.policy, self.clone):
            policy.load_state_dict({**actor, "log_std": self._log_stds[0]}, strict=False)
        self.policy.start_critic_from_actor()

    def parts(self) -> dict[str, Any]:
        parts = {
            "optimizer": self.policy.optimizer,
            "practice": self.env,
            "clone": self.clone,
            "guide": self.guide,
        }
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def warming_up(self) -> bool:
        """An untrained critic's advantages are noise, and following them would undo the clone."""
        return self.clone is not None and self.done < self.settings.critic_warmup

    @property
    def anchor(self) -> float:
        settings = self.settings
        faded = (self.done - settings.critic_warmup) / settings.anchor_steps
        return settings.anchor * min(max(1 - faded, 0), 1) if self.clone else 0.0

    def advance(self) -> dict[str, float]:
        learned = self.settings.final_std is None
        self.model.n_epochs = max(self.settings.n_epochs, WARMUP_EPOCHS * self.warming_up)
        for parameter in self.policy.actor_parameters():
            parameter.requires_grad_(not self.warming_up)
        self.policy.log_std.requires_grad_(learned and not self.warming_up)
        if not learned:
            self.policy.log_std.data.copy_(torch.lerp(self._log_stds[0], self._log_stds[1], self.progress))
        if self.settings.final_ent_coef is not None:
            weights = self.settings.ent_coef, self.settings.final_ent_coef
            self.model.ent_coef = float(np.interp(self.progress, (0, 1), weights))
        share, (actor, critic) = rate_schedule(self.progress), self.policy.optimizer.param_groups
        actor["lr"] = critic["lr"] = self.settings.learning_rate * share
        if self.clone:
            critic["lr"] = self.settings.critic_learning_rate * (1.0 if self.warming_up else share)
        if self.guide:
            self.guide.collect()
        self.model.guide = None if self.warming_up else self.guide
        self.model.reference, self.model.anchor = self.clone, 0.0 if self.warming_up else self.anchor
        return {"train/anchor": self.anchor, "train/learning_rate": actor["lr"]} | super().advance()


def _log_std(spread: Spread, n_actions: int) -> torch.Tensor:
    if isinstance(spread, list) and len(spread) != n_actions:
        raise ConfigError(
            f"ppo: {spread} must be one standard deviation, or one for each of {n_actions} actions."
        )
    return torch.tensor(spread).log().expand(n_actions)


class SAC(SB3Learner):
    def __init__(self, context: Context) -> None:
        assert context.recipe.sac
        settings = context.recipe.sac
        passed = {"buffer_size", "learning_starts", "batch_size", "gradient_steps", "tau"}
        shared = self._prepare(context, settings, settings.n_envs * SAC_ROUND)
        shared["learning_rate"] = lambda _: settings.learning_rate * rate_schedule(self.progress)
        shared["policy_kwargs"] |= {
            "optimizer_class": torch.optim.AdamW,
            "optimizer_kwargs": {"weight_decay": settings.weight_decay, "foreach": True},
        }
        self.model = sb3.SAC(
            "MlpPolicy", ent_coef=f"auto_{settings.ent_coef}", **shared, **settings.model_dump(include=passed)
        )
        self.model.action_space.seed(int(context.random.integers(2**32)))
        self.policy = self.model.policy

    def parts(self) -> dict[str, Any]:
        return {
            "actor": self.model.actor.optimizer,
            "critic": self.model.critic.optimizer,
            "temperature": self.model.ent_coef_optimizer,
            "memory": _ReplayState(self.model),
            "practice": self.env,
        }


class _ReplayState:
    """The rest of SAC's state: its replay buffer and its temperature."""

    ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")

    def __init__(self, model: Any) -> None:
        self.buffer, self.temperature = model.replay_buffer, model.log_ent_coef

    def state_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self.buffer, name)[: self.buffer.size()] for name in self.ARRAYS}
        return {"pos": self.buffer.pos, "full": self.buffer.full, "temperature": self.temperature, **arrays}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.buffer.pos, self.buffer.full = state["pos"], state["full"]
        self.temperature.data.copy_(state["temperature"])
        for name in self.ARRAYS:
            getattr(self.buffer, name)[: self.buffer.size()] = np.asarray(state[name])
