"""The simulator's step for torch's autograd, with derivatives from the vehicle's CasADi equations."""

import functools
from typing import Any

import casadi as ca
import numpy as np
import torch
from torch import Tensor

from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.smooth_cost import FlightCost
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.translate import translate
from mavp_gym.vehicles.base import Vehicle


class SimulatorStep(torch.autograd.Function):
    """One decision of a batch: `(observations, actions, env, cost)` to the next observations and costs per second.

    The simulator flies it, so `observations` must be the environment's latest. Gradients pass through the vehicle's
    blocks alone, and not across the end of an episode. An action beyond its bounds gets the gradient at the bound.
    """

    @staticmethod
    def forward(ctx: Any, observations: Tensor, actions: Tensor, env: TrainingEnv, cost: FlightCost) -> Any:
        clipped = actions.numpy(force=True).clip(-1, 1)
        ctx.inputs, transition = (env.observations, clipped), env.transition(clipped)
        costs, slopes = zip(
            *(cost(scene, transition.after[rows]) for scene, rows in zip(env.scenes, env.rows, strict=True)),
            strict=True,
        )
        ctx.scenes, ctx.rows, ctx.repeat = env.scenes, env.rows, env.repeat
        ctx.slopes, ctx.continued = np.vstack(slopes), ~transition.ended[:, None]
        return torch.from_numpy(env.observations), torch.from_numpy(np.concatenate(costs))

    @staticmethod
    def backward(ctx: Any, d_next: Tensor, d_costs: Tensor) -> Any:
        before, actions = ctx.inputs
        d_after = d_next.numpy()[:, : ctx.slopes.shape[1]] * ctx.continued
        d_after += d_costs.numpy()[:, None] * ctx.slopes
        d_before, d_actions = np.zeros_like(before), np.zeros_like(actions)
        for scene, rows in zip(ctx.scenes, ctx.rows, strict=True):
            params, pull_back = scene.simulator.settings["params"], _load_pull_back(scene.task.vehicle)
            arrays = (array[rows] for array in (before, actions, d_after, d_before, d_actions))
            pull_back(*arrays, params.view(float), ctx.repeat * scene.config.control_period)
        return torch.from_numpy(d_before), torch.from_numpy(d_actions), None, None


@functools.cache
def _load_pull_back(kind: type[Vehicle]) -> Kernel:
    """The vector-Jacobian product of one Runge-Kutta step. Each row of observations begins with the vehicle's."""
    vehicle = kind()
    _, action, params, _, duration = vehicle.step_symbols()
    seen, d_seen = vehicle.observed.symbol("seen"), vehicle.observed.symbol("d_seen")
    # In still air with nominal parameters: a gradient need not be as exact as a flight.
    state = vehicle.step(seen[: vehicle.state.size], action, params, ca.DM.zeros(2), duration)
    observed = vehicle.observe(vehicle.state.split(state), vehicle.params.split(params))
    product = ca.dot(d_seen, ca.vertcat(*observed.values()))
    gradients = [ca.gradient(product, seen), ca.gradient(product, action)]
    one_row = translate("pull_back", [seen, action, d_seen, params, duration], gradients)

    def pull_back(
        before: Array,
        actions: Array,
        d_after: Array,
        d_before: Array,
        d_actions: Array,
        params: Array,
        duration: float,
    ) -> None:
        for i in range(len(actions)):
            one_row(before[i], actions[i], d_after[i], params, duration, d_before[i], d_actions[i])

    rows = np.zeros((1, 1), np.float32)
    return load_kernel(f"the {vehicle.name} gradient", pull_back, *[rows] * 5, np.zeros(1), 0.0)
