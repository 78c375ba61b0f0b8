"""Analytic policy gradients: differentiating flights through the vehicle's equations and the policy.

People ignore the drone, so given a seed the cost of a flight is a smooth function of the weights. Its
gradient says which way to move every action, where PPO has to find that out from noise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from mavp_gym.agents.training.adjoint import Adjoint
from mavp_gym.agents.training.feature_gradient import FeatureGradient
from mavp_gym.agents.training.networks import FREE_REACH, build_student
from mavp_gym.agents.training.optimizer import build_optimizer
from mavp_gym.agents.training.practice import Practice
from mavp_gym.agents.training.stage import Context, Learner, rate_schedule
from mavp_gym.errors import ConfigError

UPDATES_A_ROUND = 8
LONGEST_DECISION = 0.15  # s that the gradient's one Runge-Kutta step can span
LEAK = 0.3  # of the gradient passes a clipped action, or one that had left its bounds could never return
REACH_WEIGHT = 0.02


@dataclass(frozen=True)
class Step:
    seen: torch.Tensor  # the features, as a leaf of torch's graph
    means: torch.Tensor
    before: np.ndarray
    actions: np.ndarray
    after: np.ndarray
    ended: np.ndarray


class AnalyticGradients(Learner):
    unit = "steps"

    def __init__(self, context: Context) -> None:
        assert context.recipe.apg
        self.settings = settings = context.recipe.apg
        features, self.device = context.features, context.device
        self.practice = Practice(context.recipe, settings, features, context.random, settings.through_crashes)
        scene = self.practice.scenes[0]
        self._target = context.recipe.features.target
        self._adjoint(scene)  # refuses a task that has no smooth cost
        if max(map(self._duration, self.practice.scenes)) > LONGEST_DECISION + 1e-9:
            raise ConfigError(f"apg.action_repeat makes a decision last longer than {LONGEST_DECISION} s.")
        self._vehicle_size = scene.task.vehicle().observed.size
        self._through_features = FeatureGradient(features, self._vehicle_size)
        self.policy = build_student(features, context.recipe.network, context.bfloat16).to(self.device)
        self.optimizer = build_optimizer(self.policy.actor_parameters(), settings, context.bfloat16)
        self._window = settings.n_envs * settings.horizon
        self.total = self._window * math.ceil(settings.steps / self._window)
        self._adjoints: list[Adjoint] = []

    def _duration(self, env: Any) -> float:
        return self.settings.action_repeat * env.config.control_period

    def _adjoint(self, env: Any) -> Adjoint:
        return Adjoint(env, self._target, self.settings.cost, self._duration(env))

    def parts(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer, "practice": self.practice}

    def advance(self) -> dict[str, float]:
        if not self._adjoints:
            self.practice.reset()
            self._adjoints = [self._adjoint(env) for env in self.practice.scenes]
        costs: list[float] = []
        norms = []
        while len(costs) < UPDATES_A_ROUND and self.done < self.total:
            self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * rate_schedule(self.progress)
            self.optimizer.zero_grad()
            costs.append(self.differentiate([self.fly() for _ in range(self.settings.horizon)]))
            norm = torch.nn.utils.clip_grad_norm_(self.policy.actor_parameters(), self._window)
            norms.append(float(norm) / self._window)
            self.optimizer.step()
            self.done += self._window
        figures, promoted = self.practice.review(self.progress)
        if promoted:
            self._adjoints = []
        return figures | {
            "train/smooth_cost": float(np.mean(costs)),
            "train/gradient_norm": float(np.mean(norms)),
        }

    def fly(self) -> Step:
        before = self.practice.observations
        features, signs = self.practice.features(before)
        seen = torch.as_tensor(features, device=self.device).requires_grad_()
        means = self.policy.mean_action(seen) * torch.as_tensor(signs, device=self.device)
        actions = np.clip(means.detach().cpu().numpy(), -1, 1)
        flown = self.practice.fly(actions)
        return Step(seen, means, before, actions, flown.after, flown.ended)

    def differentiate(self, steps: list[Step]) -> float:
        """Add the gradient of these steps' summed cost to the policy's, and return their mean cost."""
        settings, cost = self.settings, 0.0
        adjoints = np.zeros((settings.n_envs, self._vehicle_size), np.float32)
        for step in reversed(steps):
            adjoints[step.ended] = 0
            gradients = np.empty_like(step.actions)
            for adjoint, rows in zip(self._adjoints, self.practice.rows, strict=True):
                own, gradients[rows] = adjoint.pull_back(
                    step.before[rows], step.actions[rows], step.after[rows], adjoints[rows]
                )
                cost += own
            means = step.means.detach().cpu().numpy()
            gradients[np.abs(means) > 1] *= LEAK
            gradients += REACH_WEIGHT * (means - np.clip(means, -FREE_REACH, FREE_REACH))
            step.means.backward(torch.as_tensor(gradients, device=self.device))
            assert step.seen.grad is not None
            self._through_features.pull_back(step.before, step.seen.grad.cpu().numpy(), adjoints)
            # Where a flight could go either way round someone, its gradient explodes and says nothing.
            norms = np.linalg.norm(adjoints, axis=1, keepdims=True)
            adjoints *= settings.decay * settings.most_gradient / np.maximum(norms, settings.most_gradient)
        return cost / self._window
