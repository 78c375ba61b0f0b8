"""Behaviour cloning, and DAgger.

DAgger is from Ross, Gordon and Bagnell, "A Reduction of Imitation Learning and Structured Prediction to
No-Regret Online Learning".
"""

import math
from typing import Any

import numpy as np

from mavp_gym.agents.recipes.phase_settings import CloningSettings, DAggerSettings
from mavp_gym.agents.training.imitation.labelling import Labeller
from mavp_gym.agents.training.imitation.labels import Labels
from mavp_gym.agents.training.networks import build_policy
from mavp_gym.agents.training.phase import Context, Learner, rate_schedule

UPDATES_PER_ROUND = 100


class ImitationLearner(Learner):
    def _prepare(self, context: Context, settings: CloningSettings | DAggerSettings, labels: Labels) -> None:
        self._fitting = settings
        self.policy = build_policy(context.features, context.recipe.network, context.bfloat16)
        self.policy.to(context.device)
        self.optimizer = self.policy.actor_optimizer(settings, context.bfloat16)
        self.labels = labels

    def parts(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer, "labels": self.labels}

    def fit(self, updates: int, start: float, end: float) -> dict[str, float]:
        """Take gradient steps while the phase's progress goes from `start` to `end`."""
        settings = self._fitting
        total = 0.0
        for progress in np.linspace(start, end, updates, endpoint=False):
            self.optimizer.param_groups[0]["lr"] = settings.learning_rate * rate_schedule(float(progress))
            loss = self.labels.loss(self.policy, settings.batch_size)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            total += loss.item()
        return {"train/imitation_loss": total / updates}


class BehaviourCloning(ImitationLearner):
    unit = "updates"

    def __init__(self, context: Context) -> None:
        assert context.recipe.bc
        self._prepare(context, context.recipe.bc, Labels(context, 0))
        self.total = context.recipe.bc.updates

    def advance(self) -> dict[str, float]:
        start = self.progress
        updates = min(UPDATES_PER_ROUND, self.total - self.done)
        self.done += updates
        return self.fit(updates, start, self.progress)


class DAgger(ImitationLearner):
    unit = "labels"

    def __init__(self, context: Context) -> None:
        assert context.recipe.dagger
        settings = context.recipe.dagger
        self.labeller = Labeller(context, settings)
        self.total = self.labeller.total
        self._updates = math.ceil(settings.updates / settings.rounds)
        self._prepare(context, settings, self.labeller.labels)

    @property
    def done(self) -> int:
        return self.labeller.done

    @done.setter
    def done(self, count: int) -> None:
        self.labeller.done = count

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"env": self.labeller.env}

    def advance(self) -> dict[str, float]:
        start = self.progress
        figures = self.labeller.collect(self.policy)
        return figures | self.fit(self._updates, start, self.progress)
