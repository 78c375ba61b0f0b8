"""Flying a student, and asking an expert what it would do in each state."""

import math
from typing import Any

import numpy as np
import torch

from mavp_gym.agents.datasets.demonstrations import failed_rows
from mavp_gym.agents.policies.policy_file import OnnxPolicy
from mavp_gym.agents.recipes.phase_settings import Labelling
from mavp_gym.agents.recipes.teacher import make_teacher
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.imitation.labels import Labels
from mavp_gym.agents.training.networks import ActorCritic
from mavp_gym.agents.training.phase import Context
from mavp_gym.errors import ConfigError


class Labeller:
    """The expert labels every state. Who flies is drawn for each step, less and less often the expert."""

    def __init__(self, context: Context, settings: Labelling) -> None:
        self.settings = settings
        self._random = context.random
        self.env = TrainingEnv(context.recipe, settings, context.features, context.random)
        self._steps = math.ceil(settings.labels / settings.rounds / self.env.num_envs)
        self.round_size = self._steps * self.env.num_envs
        self.total = settings.rounds * self.round_size
        self.done = 0  # states that have been labelled, with those on which the expert failed
        self.labels = Labels(context, self.total)
        # Now, so that a wrong one is refused before the run begins.
        self._experts = [make_teacher(settings, scene) for scene in self.env.scenes]
        self._seen: np.ndarray | None = None

    @property
    def _beta(self) -> float:
        """The chance that the expert flies a step."""
        if not self.settings.beta_decay_fraction:
            return 0.0
        return max(1 - self.done / self.total / self.settings.beta_decay_fraction, 0.0)

    def _begin(self) -> np.ndarray:
        seen = self.env.reset()
        # An expert is made for one scene. A policy file flies them all, and is slow to load.
        self._experts = [
            expert if isinstance(expert, OnnxPolicy) else make_teacher(self.settings, env)
            for expert, env in zip(self._experts, self.env.scenes, strict=True)
        ]
        self._states: list[Any] = [None] * len(self._experts)
        self._starts = np.ones(self.env.num_envs, bool)
        return seen

    def _ask_experts(self) -> tuple[np.ndarray, np.ndarray]:
        """Their actions, and which of them are fit to learn from."""
        actions = []
        failed = []
        for index, (expert, agent) in enumerate(zip(self._experts, self.env.agents, strict=True)):
            starts = self._starts[self.env.rows[index]][:: agent.count]
            own, self._states[index] = expert.predict(
                self.env.whole_observations[index], self._states[index], starts
            )
            actions.append(agent.split_actions(own))
            failed.append(failed_rows(expert, len(own)).repeat(agent.count))
        return np.clip(np.vstack(actions), -1, 1), ~np.concatenate(failed)

    def collect(self, student: ActorCritic) -> dict[str, float]:
        """Fly the next round, and add its labels. Returns figures to log."""
        settings = self.settings
        seen: Any = self._begin() if self._seen is None else self._seen
        failures = 0
        for _ in range(self._steps):
            labels, fit = self._ask_experts()
            self.labels.add(np.hstack([self.env.observations, self.env.seen.recalled])[fit], labels[fit])
            failures += int((~fit).sum())
            with torch.no_grad():
                own = student.mean_action(torch.as_tensor(seen, device=student.device)).cpu().numpy()
            by_expert = self._random.random((len(own), 1)) < self._beta
            flown = np.where(by_expert, labels * self.env.seen.signs, np.clip(own, -1, 1))
            noise = self._random.normal(0, settings.action_noise, own.shape)
            seen, _, self._starts, _ = self.env.step(flown + noise)
        if not self.labels.count:
            raise ConfigError(f"The expert {settings.expert} failed at every step, so there are no labels.")
        self.done += self.round_size
        figures, promoted = self.env.adapt(self.done / self.total)
        self._seen = None if promoted or self.env.procedural else seen
        figures["train/expert_failure_rate"] = failures / self.round_size
        return figures
