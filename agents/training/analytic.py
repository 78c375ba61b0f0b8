"""Analytic policy gradients: differentiating flights through the vehicle's equations and the policy.

People ignore the drone, so given a seed the cost of a flight is a smooth function of the weights. Its
gradient says which way to move every action, where PPO has to find that out from noise.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from mavp_gym.agents.training.differentiable import SimulatorStep
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.networks import bounds_loss, build_policy
from mavp_gym.agents.training.optimizer import build_optimizer
from mavp_gym.agents.training.phase import Context, Learner, rate_schedule
from mavp_gym.agents.training.smooth_cost import FlightCost
from mavp_gym.errors import ConfigError

UPDATES_A_ROUND = 8
LONGEST_DECISION = 0.15  # s that the gradient's one Runge-Kutta step can span
LEAST_BFLOAT16_BATCH = 256  # in smaller ones, converting costs more than it saves
LEAK = 0.3  # of the gradient passes a clipped action, or one that had left its bounds could never return


class AnalyticGradients(Learner):
    unit = "steps"

    def __init__(self, context: Context) -> None:
        assert context.recipe.apg
        self.settings = settings = context.recipe.apg
        self.features, self.device = context.features, context.device
        self.env = TrainingEnv(
            context.recipe, settings, self.features, context.random, settings.through_crashes
        )
        self.cost = FlightCost(self.env.scenes[0], context.recipe.features.target, settings.cost)
        if self.env.durations.max() > LONGEST_DECISION + 1e-9:
            raise ConfigError(f"apg.action_repeat makes a decision last longer than {LONGEST_DECISION} s.")
        half = context.bfloat16 and (
            context.recipe.precision != "auto" or settings.n_envs >= LEAST_BFLOAT16_BATCH
        )
        self.policy = build_policy(self.features, context.recipe.network, half).to(self.device)
        self.optimizer = build_optimizer(self.policy.actor_parameters(), settings, context.bfloat16)
        self._window = settings.n_envs * settings.horizon
        self.total = self._window * math.ceil(settings.steps / self._window)
        self._needs_reset, self._state = True, self.features.memory.start(settings.n_envs)

    def parts(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer, "practice": self.env}

    def advance(self) -> dict[str, float]:
        if self._needs_reset:
            self.env.reset()
        costs: list[float] = []
        norms = []
        while len(costs) < UPDATES_A_ROUND and self.done < self.total:
            self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * rate_schedule(self.progress)
            self.optimizer.zero_grad()
            cost, penalties = self.rollout()
            (cost + penalties).backward()
            norm = torch.nn.utils.clip_grad_norm_(self.policy.actor_parameters(), self._window)
            self.optimizer.step()
            costs.append(cost.item() / self._window)
            norms.append(float(norm) / self._window)
            self.done += self._window
        figures, self._needs_reset = self.env.adapt(self.progress)
        return figures | {
            "train/smooth_cost": float(np.mean(costs)),
            "train/gradient_norm": float(np.mean(norms)),
        }

    def rollout(self) -> tuple[Tensor, Tensor]:
        """Fly `horizon` decisions. Returns their summed cost, and the summed penalties on their actions."""
        observations, steps = torch.from_numpy(self.env.observations), []
        self._state = self._state.detach()
        for _ in range(self.settings.horizon):
            extended, self._state = self.features.memory(observations, self._state)
            features, signs = self.features.parts(extended, self.device)
            means = self.policy.mean_action(features).cpu() * signs
            actions = torch.lerp(hardtanh(means), means, LEAK)
            observations, costs = SimulatorStep.apply(observations, actions, self.env, self.cost)
            observations.register_hook(self._limit_gradient)
            steps.append((means, actions, costs))
        means, actions, costs = map(torch.stack, zip(*steps, strict=True))
        durations = torch.from_numpy(self.env.durations).float()
        effort = self.settings.cost.effort * actions.square().sum(dim=-1)
        return (durations * costs).sum(), (durations * effort + bounds_loss(means)).sum()

    def _limit_gradient(self, gradient: Tensor | None) -> Tensor | None:
        """Where a flight could go either way round someone, its gradient explodes and says nothing."""
        if gradient is None:  # after the last decision
            return None
        norms = gradient[:, : self.cost.state_size].norm(dim=1, keepdim=True)
        most = self.settings.most_gradient
        return gradient * (self.settings.decay * most / norms.clamp(min=most))
