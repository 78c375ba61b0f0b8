"""The state of `AxisModel` at the time when the next action takes effect, from what a policy's memory returns."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from mavp_gym.agents.memory.axis_model import SIGNS, AxisModel
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.memory.lag import BY_AXIS, N_LAGS, lag_weights, recent_inputs
from mavp_gym.agents.memory.tensors import constant
from mavp_gym.envs.common import BaseEnv
from mavp_gym.vehicles.base import GRAVITY, Parts


class AxisState(nn.Module):
    def __init__(
        self, env: BaseEnv, model: AxisModel, memory: Memory, parts: Parts, recalled: np.ndarray
    ) -> None:
        """`parts` and `recalled` are rows of the matrix that picks each entry of what `Memory.filter` returns."""
        super().__init__()
        self.period = env.config.control_period
        bodies = parts.quad_position, parts.quad_velocity, parts.load_position, parts.load_velocity
        blocks = [
            np.vstack([*(each[:2] for each in bodies), parts.autopilot[BY_AXIS]]),
            wind_rows(env, memory, parts, recalled),
            recalled[memory.recalled["lag_errors"]],
            *recent_inputs(env, parts)[: N_LAGS - 1],
        ]
        self.matrix = constant(np.vstack(blocks))
        self.sizes = [len(block) for block in blocks]
        self.transition = constant(model.transition(self.period))
        self.longer = constant(np.triu(np.ones((N_LAGS - 1, N_LAGS)), 1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The state, and the lag in seconds."""
        state, wind, errors, *recent = linear(observations, self.matrix).split(self.sizes, dim=1)
        pending = linear(lag_weights(errors), self.longer)  # how likely it is that each action has yet to act
        for inputs, share in reversed(list(zip(recent, pending.split(1, dim=1), strict=True))):
            state = state + share * (linear(torch.cat([state, wind, inputs], dim=1), self.transition) - state)
        return torch.cat([state, wind], dim=1), self.period * pending.sum(1, keepdim=True)


def wind_rows(env: BaseEnv, memory: Memory, parts: Parts, recalled: np.ndarray) -> np.ndarray:
    """What tilt and drag do not explain of the centre of mass's mean acceleration, over the slowest filter."""
    vehicle = env.config.vehicle
    slowest = int(memory.time_constants.argmax())
    mass = vehicle.quad_mass + vehicle.load_mass
    quad, load, tilt = (
        memory.changes_of(name, recalled)[slowest, :2]
        for name in ("quad_velocity", "load_velocity", "attitude")
    )
    momentum = (vehicle.quad_mass * quad + vehicle.load_mass * load) / float(memory.time_constants[slowest])
    drag = vehicle.quad_drag * (parts.quad_velocity[:2] - quad)
    return (momentum + drag) / mass - GRAVITY * SIGNS[:, None] * (parts.attitude - tilt)
