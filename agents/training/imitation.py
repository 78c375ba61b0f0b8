"""Behaviour cloning, and DAgger.

DAgger is from Ross, Gordon and Bagnell, "A Reduction of Imitation Learning and Structured Prediction to
No-Regret Online Learning".
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from mavp_gym.agents.datasets import failed_rows
from mavp_gym.agents.loading import load_policy
from mavp_gym.agents.policy_file import OnnxPolicy
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.networks import build_policy
from mavp_gym.agents.training.optimizer import build_optimizer
from mavp_gym.agents.training.phase import Context, Learner, rate_schedule
from mavp_gym.agents.training.recipe import Cloning, Dagger
from mavp_gym.errors import ConfigError
from mavp_gym.experts import make_expert
from mavp_gym.policy import Policy

UPDATES_A_ROUND = 100
HUBER_WIDTH = 0.2  # beyond it the loss is linear, so of two ways round an obstacle the likelier wins
SATURATED = 0.99
MAX_BYTES = 1.5e9


def make_teacher(settings: Dagger, env: Any) -> Policy:
    if settings.expert_config:
        teacher = make_expert(env, config=settings.expert_config, name=settings.expert)
    else:
        teacher = load_policy(settings.expert, env)
    if hasattr(teacher, "label_only"):
        teacher.label_only()
    return teacher


class Labels:
    """Features, in half precision, and the expert's actions in the features' frame."""

    def __init__(self, context: Context, extra: int) -> None:
        features, given = context.features, context.demonstrations
        self._features, self._mirrors = features, context.mirrors
        capacity = (extra + (len(given.actions) if given else 0)) * 2 ** len(self._mirrors)
        if 2 * capacity * features.width > MAX_BYTES:
            raise ConfigError(f"{capacity} labels, counting reflections, need more than the limit of 1.5 GB.")
        self.features = torch.empty(capacity, features.width, dtype=torch.float16)
        self.actions = torch.empty(capacity, features.n_actions)
        self.count = 0
        if given:
            observations = features.memory.replay(given.observations)
            for start in range(0, len(given.actions), 4096):
                self.add(observations[start : start + 4096], given.actions[start : start + 4096])
        self._given = self.count

    def add(self, observations: np.ndarray, actions: np.ndarray) -> None:
        """The observations have passed through the memory."""
        for mirror in self._mirrors:
            observations = np.vstack([observations, observations @ mirror.observation])
            actions = np.vstack([actions, actions @ mirror.action])
        if len(actions):
            seen, signs = self._features.numpy(observations)
            self._append(seen, actions * signs)

    def _append(self, features: Any, actions: Any) -> None:
        rows = slice(self.count, self.count + len(actions))
        self.features[rows], self.actions[rows] = torch.as_tensor(features), torch.as_tensor(actions)
        self.count = rows.stop

    def state_dict(self) -> dict[str, Any]:
        rows = slice(self._given, self.count)
        return {"features": self.features[rows], "actions": self.actions[rows]}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.count = self._given
        self._append(state["features"], state["actions"])


def imitation_loss(means: torch.Tensor, labels: torch.Tensor, scale: float) -> torch.Tensor:
    """Actions are clipped, so going beyond a label that is at its bound is no error."""
    beyond = (labels.abs() > SATURATED) & (means * labels.sign() > 1)
    return torch.nn.functional.smooth_l1_loss(
        torch.where(beyond, labels, means), labels, beta=HUBER_WIDTH * scale
    )


class ImitationLearner(Learner):
    def _prepare(self, context: Context, settings: Cloning | Dagger, extra_labels: int) -> None:
        self.context, self._fitting = context, settings
        self.policy = build_policy(context.features, context.recipe.network, context.bfloat16)
        self.policy.to(context.device)
        self.optimizer = build_optimizer(
            self.policy.actor_parameters(), settings, context.bfloat16, self.policy.action_net.parameters()
        )
        self.labels = Labels(context, extra_labels)

    def parts(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer, "labels": self.labels}

    def fit(self, updates: int, start: float, end: float) -> dict[str, float]:
        """Take gradient steps while the phase's progress goes from `start` to `end`."""
        settings, total = self._fitting, 0.0
        for progress in np.linspace(start, end, updates, endpoint=False):
            self.optimizer.param_groups[0]["lr"] = settings.learning_rate * rate_schedule(float(progress))
            loss = self.loss()
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            total += loss.item()
        return {"train/imitation_loss": total / updates}

    def loss(self) -> torch.Tensor:
        """On a random minibatch of the labels."""
        rows = torch.randint(self.labels.count, (self._fitting.batch_size,))
        features = self.labels.features.index_select(0, rows).to(self.context.device)
        labels = self.labels.actions[rows].to(self.context.device)
        if self.policy.levels:
            return -self.policy.get_distribution(features).log_prob(labels).mean()
        return imitation_loss(self.policy.mean_action(features), labels, self.policy.action_scale)


class BehaviourCloning(ImitationLearner):
    unit = "updates"

    def __init__(self, context: Context) -> None:
        assert context.recipe.bc
        self._prepare(context, context.recipe.bc, 0)
        self.total = context.recipe.bc.updates

    def advance(self) -> dict[str, float]:
        start, updates = self.progress, min(UPDATES_A_ROUND, self.total - self.done)
        self.done += updates
        return self.fit(updates, start, self.progress)


class DAgger(ImitationLearner):
    """The expert labels every state. Who flies is drawn for each step, less and less often the expert."""

    unit = "labels"

    def __init__(self, context: Context) -> None:
        assert context.recipe.dagger
        self.settings = settings = context.recipe.dagger
        self._steps = math.ceil(settings.labels / settings.rounds / settings.n_envs)
        self.total = settings.rounds * self._steps * settings.n_envs
        self._prepare(context, settings, self.total)
        self.env = TrainingEnv(context.recipe, settings, context.features, context.random)
        # Now, so that a wrong one is refused before the run begins.
        self._experts = [make_teacher(settings, scene) for scene in self.env.scenes]
        self._seen: np.ndarray | None = None

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"practice": self.env}

    def _begin(self) -> np.ndarray:
        seen = self.env.reset()
        # An expert is made for one scene. A policy file flies them all, and is slow to load.
        self._experts = [
            expert if isinstance(expert, OnnxPolicy) else make_teacher(self.settings, env)
            for expert, env in zip(self._experts, self.env.scenes, strict=True)
        ]
        self._states: list[Any] = [None] * len(self._experts)
        self._starts = np.ones(self.settings.n_envs, bool)
        return seen

    def _ask_experts(self) -> tuple[np.ndarray, np.ndarray]:
        """Their actions, and which of them are fit to learn from."""
        actions, failed = [], []
        for index, (expert, rows) in enumerate(zip(self._experts, self.env.rows, strict=True)):
            own, self._states[index] = expert.predict(
                self.env.observations[rows], self._states[index], self._starts[rows]
            )
            actions.append(own)
            failed.append(failed_rows(expert, len(own)))
        return np.clip(np.vstack(actions), -1, 1), ~np.concatenate(failed)

    def advance(self) -> dict[str, float]:
        start, figures = self.progress, self.collect()
        return figures | self.fit(
            math.ceil(self.settings.updates / self.settings.rounds), start, self.progress
        )

    def collect(self) -> dict[str, float]:
        """Fly one round, and add its labels."""
        settings, random, start = self.settings, self.context.random, self.progress
        seen: Any = self._begin() if self._seen is None else self._seen
        expert_share = 1 - start / settings.expert_until if settings.expert_until else 0.0
        failures = 0
        for _ in range(self._steps):
            labels, fit = self._ask_experts()
            self.labels.add(np.hstack([self.env.observations, self.env.seen.recalled])[fit], labels[fit])
            failures += int((~fit).sum())
            with torch.no_grad():
                own = self.policy.mean_action(torch.as_tensor(seen, device=self.context.device)).cpu().numpy()
            by_expert = random.random((len(own), 1)) < expert_share
            flown = np.where(by_expert, labels * self.env.seen.signs, np.clip(own, -1, 1))
            seen, _, self._starts, _ = self.env.step(flown + random.normal(0, settings.noise, own.shape))
        if not self.labels.count:
            raise ConfigError(f"The expert {settings.expert} failed at every step, so there are no labels.")
        asked = self._steps * settings.n_envs
        self.done += asked
        figures, promoted = self.env.adapt(self.progress)
        self._seen = None if promoted or self.env.varied else seen
        figures["train/expert_failure_rate"] = failures / asked
        return figures
