"""The lag, from which of the recent actions best explain how the autopilot's state changes."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.memory.axis_model import AUTOPILOT, INPUT, SIGNS, AxisModel, side_by_side
from mavp_gym.agents.memory.tensors import constant, square
from mavp_gym.envs.common import BaseEnv
from mavp_gym.vehicles.base import Parts

N_LAGS = 4  # that are tried, in control periods from 0
LONGEST_STEP = 4  # control periods between two observations
FORGETTING_TIME = 3.0  # s
MIN_ERROR = 1e-4
BY_AXIS = [0, 2, 1, 3]  # the autopilot's states, in the order of `AxisModel`


def recent_inputs(env: BaseEnv, parts: Parts) -> np.ndarray:
    """A matrix's rows for `recent_actions`, as the inputs of `AxisModel` with (age, axis, column)."""
    rows = parts.recent_actions
    return rows.reshape(-1, len(env.task.vehicle.actions), rows.shape[-1])[:, :2] * SIGNS[:, None]


class LagErrors(nn.Module):
    """A running sum of squared errors for each lag. Tensors have the batch as their last axis."""

    def __init__(self, env: BaseEnv, places: np.ndarray) -> None:
        """`places` are those of the autopilot's states in what `forward` gets as `now` and `before`."""
        super().__init__()
        rates = AxisModel(env).rates[:, AUTOPILOT]
        self.period = env.config.control_period
        # From x' = A x + B u, the input is P x' - P A x, where P is the pseudo-inverse of B.
        inverse = np.linalg.pinv(rates[:, :, INPUT:]) / self.period
        implied = side_by_side(np.concatenate([inverse, inverse @ rates[:, :, AUTOPILOT]], axis=1))
        recent = recent_inputs(env, env.layout.split(np.eye(env.layout.size)))
        self.states = slice(int(places[0]), int(places[0]) + len(BY_AXIS))
        self.implied = constant(implied[:, BY_AXIS])
        self.recent = constant(np.concatenate(recent[: N_LAGS + LONGEST_STEP - 1]))
        self.periods = constant(np.arange(LONGEST_STEP)[:, None, None])

    def forward(
        self, observations: Tensor, now: Tensor, before: Tensor, errors: Tensor, elapsed: Tensor
    ) -> Tensor:
        now, before = (linear(each[self.states].T, self.implied).T for each in (now, before))
        # Both are the input's integral since the last observation: by the trapezoid rule, and for each lag.
        implied = (now - before)[:2] - elapsed / 2 * (now + before)[2:]
        recent = linear(observations, self.recent).T.unflatten(0, (-1, 2))
        shares = hardtanh(elapsed / self.period - self.periods, 0.0, 1.0)
        given = torch.stack([(shares * recent[lag : lag + LONGEST_STEP]).sum(0) for lag in range(N_LAGS)])
        miss = given - implied
        return (1 - elapsed / FORGETTING_TIME) * errors + square(miss).sum(1)


def lag_weights(errors: Tensor) -> Tensor:
    """How likely each lag is, along the last axis."""
    weights = 1 / square(errors + MIN_ERROR)
    return weights / weights.sum(-1, keepdim=True)
