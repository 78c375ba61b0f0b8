"""Analytic policy gradients: differentiating flights through the vehicle's equations and the policy.

People ignore the drone, so given a seed the cost of a flight is a smooth function of the weights. Its
gradient says which way to move every action, where PPO has to find that out from noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from mavp_gym.agents.training.analytic.critic import Critic, Inputs
from mavp_gym.agents.training.analytic.differentiable import Linearisation
from mavp_gym.agents.training.analytic.smooth_cost import FlightCost
from mavp_gym.agents.training.environment import TrainingEnv, Transition
from mavp_gym.agents.training.networks import bounds_loss, build_policy
from mavp_gym.agents.training.optimizer import build_optimizer
from mavp_gym.agents.training.phase import Context, Learner, rate_schedule
from mavp_gym.errors import ConfigError

UPDATES_PER_ROUND = 8
MIN_BFLOAT16_BATCH = 256  # in smaller ones, converting costs more than it saves
LEAK = 0.3  # of the gradient passes a clipped action, or one that had left its bounds could never return


class Rollout(NamedTuple):
    """All but `loss` have a row for each decision."""

    loss: Tensor  # the costs, the penalties on the actions, and the critic's cost to go
    costs: Tensor
    ended: Tensor
    truncated: Tensor
    critic_inputs: list[Inputs]


class AnalyticGradients(Learner):
    unit = "steps"

    def __init__(self, context: Context) -> None:
        assert context.recipe.apg
        settings = context.recipe.apg
        if context.features.agent.count > 1:
            raise ConfigError(
                "apg cannot serve a team, since its cost is that of one drone. Use ppo or dagger."
            )
        self.settings = settings
        self.features = context.features
        self.device = context.device
        self.env = TrainingEnv(
            context.recipe, settings, self.features, context.random, settings.continue_after_crash
        )
        layout = self.env.scenes[0].layout
        goal, body = context.recipe.features.target
        if not {"obstacles", "room"} <= layout.keys() or body not in ("quad_position", "load_position"):
            raise ConfigError(
                "apg needs a task that flies to a point around obstacles: the Bebop's, or Waypoints."
            )
        self.cost = FlightCost(settings.cost, body)
        self._goal = layout[goal]
        half = context.bfloat16 and (
            context.recipe.precision != "auto" or settings.n_envs >= MIN_BFLOAT16_BATCH
        )
        self.policy = build_policy(self.features, context.recipe.network, half).to(self.device)
        self.optimizer = self.policy.actor_optimizer(settings, context.bfloat16)
        self.critic = None
        if settings.critic:
            self.critic = Critic(self.features, settings.critic).to(self.device)
            self.critic_optimizer = build_optimizer(
                self.critic.parameters(), settings.critic, context.bfloat16
            )
        self._window = settings.n_envs * settings.horizon
        self.total = self._window * math.ceil(settings.steps / self._window)
        self._needs_reset = True
        self._state = self.features.memory.start(settings.n_envs)

    def parts(self) -> dict[str, Any]:
        parts = {"optimizer": self.optimizer, "env": self.env}
        if self.critic:
            parts |= {"critic": self.critic, "critic_optimizer": self.critic_optimizer}
        return parts

    def advance(self) -> dict[str, float]:
        if self._needs_reset:
            self.env.reset()
        updates: list[dict[str, float]] = []
        while len(updates) < UPDATES_PER_ROUND and self.done < self.total:
            updates.append(self._update())
            self.done += self._window
        figures, self._needs_reset = self.env.adapt(self.progress)
        for key in updates[0]:
            figures[f"train/{key}"] = float(np.mean([update[key] for update in updates]))
        return figures

    def _update(self) -> dict[str, float]:
        rate = rate_schedule(self.progress)
        weights = self.policy.actor_parameters()
        self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * rate
        self.optimizer.zero_grad()
        loss, costs, ended, truncated, inputs = self.rollout()
        loss.backward(inputs=weights)
        norm = torch.nn.utils.clip_grad_norm_(weights, self._window)
        self.optimizer.step()
        figures = {"smooth_cost": float(costs.mean()), "gradient_norm": float(norm) / self._window}
        if self.critic:
            self.critic_optimizer.param_groups[0]["lr"] = self.critic.settings.learning_rate * rate
            figures["critic_error"] = self.critic.fit(self.critic_optimizer, inputs, costs, ended, truncated)
        return figures

    def rollout(self) -> Rollout:
        """Fly `horizon` decisions."""
        env = self.env
        graph = Linearisation(self.env.simulators)
        observations = torch.from_numpy(env.observations)
        steps = []
        inputs = []
        self._state = self._state.detach()
        for _ in range(self.settings.horizon):
            extended, self._state = self.features.memory(observations, self._state)
            features, signs = self.features.parts(extended, self.device)
            if self.critic:
                inputs.append(self.critic.inputs(features, env.simulators))
            means = self.policy.mean_action(features).cpu() * signs
            actions = torch.lerp(hardtanh(means), means, LEAK)
            costs, result = self._decide(graph, actions)
            observations = graph.observed(env.observations)
            steps.append(
                (means, actions, costs, torch.from_numpy(result.ended), torch.from_numpy(result.truncated))
            )
        if self.critic:
            extended = self.features.memory(observations, self._state)[0]
            inputs.append(self.critic.inputs(self.features.parts(extended, self.device)[0], env.simulators))
        means, actions, costs, ended, truncated = map(torch.stack, zip(*steps, strict=True))
        durations = torch.from_numpy(env.durations).float()
        effort = self.settings.cost.effort * actions.square().sum(dim=-1)
        loss = (durations * (costs + effort) + bounds_loss(means)).sum()
        if self.critic:
            loss = loss + self.critic(inputs[-1]).sum()
        return Rollout(loss, (durations * costs).detach(), ended, truncated, inputs)

    def _decide(self, graph: Linearisation, actions: Tensor) -> tuple[Tensor, Transition]:
        """Fly one decision. Returns the cost per second at its end."""
        found = []
        graph.advance(actions, self.env.repeat)
        result = self.env.transition(
            actions.numpy(force=True).clip(-1, 1),
            lambda simulator, observations: found.append(self.cost(simulator, observations[:, self._goal])),
        )
        costs = graph.function_of_state(*map(np.concatenate, zip(*found, strict=True)))
        graph.cut(result.ended)
        graph.deviation.register_hook(self._limit_gradient)
        return costs, result

    def _limit_gradient(self, gradient: Tensor) -> Tensor:
        """Where a flight could go either way round someone, its gradient explodes and says nothing."""
        limit = self.settings.max_grad_norm
        norms = gradient.norm(dim=1, keepdim=True).clamp(min=limit)
        return gradient * (self.settings.gradient_discount * limit / norms)
