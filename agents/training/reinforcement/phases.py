"""Stable-Baselines3's PPO and SAC, a round at a time, and the hand-over from a clone to PPO."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger

from mavp_gym.agents.recipes.phase_settings import Reinforcement, Std
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.networks import ActorCritic, build_policy, policy_keywords
from mavp_gym.agents.training.optimizer import build_optimizer
from mavp_gym.agents.training.phase import Context, Learner, rate_schedule
from mavp_gym.agents.training.reinforcement.guidance import Guide
from mavp_gym.agents.training.reinforcement.ppo import FeatureBuffer, RegularisedPPO
from mavp_gym.errors import ConfigError

WARMUP_EPOCHS = 3  # at least, on each rollout
SAC_ROUND = 64  # steps of the whole batch
# The keys of a recipe that Stable-Baselines3 takes as they are.
PPO_KEYS = {
    "n_steps",
    "batch_size",
    "n_epochs",
    "gae_lambda",
    "clip_range",
    "ent_coef",
    "vf_coef",
    "max_grad_norm",
}
SAC_KEYS = {"buffer_size", "learning_starts", "batch_size", "gradient_steps", "tau"}


class SB3Learner(Learner):
    unit = "steps"
    model: Any

    def _prepare(self, context: Context, settings: Reinforcement, round_steps: int) -> dict[str, Any]:
        """A round is so many steps of the whole batch. Returns the arguments that both algorithms take."""
        self.env = TrainingEnv(context.recipe, settings, context.features, context.random)
        self._round_size = round_steps * self.env.num_envs
        self.total = self._round_size * math.ceil(settings.steps / self._round_size)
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
        settings = context.recipe.ppo
        if settings.rollout_size % settings.batch_size:
            raise ConfigError(
                f"ppo.batch_size must divide n_envs x n_steps, which is {settings.rollout_size}."
            )
        self.settings = settings
        n_actions = context.features.n_actions
        self._first_log_std = _log_std(settings.std, n_actions)
        self._final_log_std = _log_std(settings.final_std or 1.0, n_actions)
        shared = self._prepare(context, settings, settings.n_steps)
        self.model = RegularisedPPO(
            ActorCritic,
            rollout_buffer_class=FeatureBuffer,
            rollout_buffer_kwargs={
                "slots": context.features.slots,
                "bfloat16": context.bfloat16,
                "sample_fraction": settings.sample_fraction,
            },
            **shared,
            **settings.model_dump(include=PPO_KEYS),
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
        self.policy.log_std.data.copy_(self._first_log_std)
        actor = [*self.policy.actor_parameters(), self.policy.log_std]
        critic = [weight for weight in self.policy.parameters() if all(weight is not own for own in actor)]
        self.policy.optimizer = build_optimizer(
            [{"params": actor}, {"params": critic}],
            settings,
            context.bfloat16,
            self.policy.action_net.parameters(),
        )
        self.clone = copy.deepcopy(self.policy) if context.recipe.fine_tunes else None
        self.guide = Guide(context, settings.guidance, self.policy) if settings.guidance else None

    def inherit(self, weights: Mapping[str, torch.Tensor]) -> None:
        assert self.clone
        # The critic may have other sizes.
        critic = ["mlp_extractor.value_net.", "value_net."]
        if not self.policy.share_features_extractor:
            critic.append("vf_features_extractor.")
        actor = {name: tensor for name, tensor in weights.items() if not name.startswith(tuple(critic))}
        for policy in (self.policy, self.clone):
            policy.load_state_dict({**actor, "log_std": self._first_log_std}, strict=False)
        self.policy.start_critic_from_actor()

    def parts(self) -> dict[str, Any]:
        parts = {
            "optimizer": self.policy.optimizer,
            "env": self.env,
            "clone": self.clone,
            "guide": self.guide,
        }
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def warming_up(self) -> bool:
        """An untrained critic's advantages are noise, and following them would undo the clone."""
        return self.clone is not None and self.done < self.settings.critic_warmup

    @property
    def kl_coef(self) -> float:
        if not self.clone:
            return 0.0
        decayed = (self.done - self.settings.critic_warmup) / self.settings.kl_decay_steps
        return self.settings.kl_coef * min(max(1 - decayed, 0), 1)

    def advance(self) -> dict[str, float]:
        self._schedule_exploration()
        learning_rate = self._schedule_learning_rates()
        if self.guide:
            self.guide.collect()
        for parameter in self.policy.actor_parameters():
            parameter.requires_grad_(not self.warming_up)
        self.model.reference = self.clone
        if self.warming_up:
            self.model.n_epochs = max(self.settings.n_epochs, WARMUP_EPOCHS)
            self.model.guide = None
            self.model.kl_coef = 0.0
        else:
            self.model.n_epochs = self.settings.n_epochs
            self.model.guide = self.guide
            self.model.kl_coef = self.kl_coef
        figures = {"train/kl_coef": self.kl_coef, "train/learning_rate": learning_rate}
        return figures | super().advance()

    def _schedule_exploration(self) -> None:
        learned = self.settings.final_std is None
        self.policy.log_std.requires_grad_(learned and not self.warming_up)
        if not learned:
            self.policy.log_std.data.copy_(
                torch.lerp(self._first_log_std, self._final_log_std, self.progress)
            )
        if self.settings.final_ent_coef is not None:
            weights = self.settings.ent_coef, self.settings.final_ent_coef
            self.model.ent_coef = float(np.interp(self.progress, (0, 1), weights))

    def _schedule_learning_rates(self) -> float:
        """Returns the actor's."""
        factor = rate_schedule(self.progress)
        actor, critic = self.policy.optimizer.param_groups
        actor["lr"] = self.settings.learning_rate * factor
        if self.warming_up:
            critic["lr"] = self.settings.critic_learning_rate
        elif self.clone:
            critic["lr"] = self.settings.critic_learning_rate * factor
        else:
            critic["lr"] = actor["lr"]
        return actor["lr"]


def _log_std(std: Std, n_actions: int) -> torch.Tensor:
    if isinstance(std, list) and len(std) != n_actions:
        raise ConfigError(
            f"ppo: {std} must be one standard deviation, or one for each of {n_actions} actions."
        )
    return torch.tensor(std).log().expand(n_actions)


class SAC(SB3Learner):
    def __init__(self, context: Context) -> None:
        assert context.recipe.sac
        settings = context.recipe.sac
        shared = self._prepare(context, settings, SAC_ROUND)
        shared["learning_rate"] = lambda _: settings.learning_rate * rate_schedule(self.progress)
        shared["policy_kwargs"] |= {
            "optimizer_class": torch.optim.AdamW,
            "optimizer_kwargs": {"weight_decay": settings.weight_decay, "foreach": True},
        }
        self.model = sb3.SAC(
            "MlpPolicy",
            ent_coef=f"auto_{settings.ent_coef}",
            **shared,
            **settings.model_dump(include=SAC_KEYS),
        )
        self.model.action_space.seed(int(context.random.integers(2**32)))
        self.policy = self.model.policy

    def parts(self) -> dict[str, Any]:
        return {
            "actor": self.model.actor.optimizer,
            "critic": self.model.critic.optimizer,
            "temperature": self.model.ent_coef_optimizer,
            "memory": _ReplayState(self.model),
            "env": self.env,
        }


class _ReplayState:
    """The rest of SAC's state: its replay buffer and its temperature."""

    ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")

    def __init__(self, model: Any) -> None:
        self.buffer = model.replay_buffer
        self.temperature = model.log_ent_coef

    def state_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self.buffer, name)[: self.buffer.size()] for name in self.ARRAYS}
        return {"pos": self.buffer.pos, "full": self.buffer.full, "temperature": self.temperature, **arrays}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.buffer.pos = state["pos"]
        self.buffer.full = state["full"]
        self.temperature.data.copy_(state["temperature"])
        for name in self.ARRAYS:
            getattr(self.buffer, name)[: self.buffer.size()] = np.asarray(state[name])
