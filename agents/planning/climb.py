"""The planning layer's vertical action, for an autopilot that follows a climb rate or one that is given a thrust."""

import casadi as ca
import numpy as np
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.memory.tensors import constant
from mavp_gym.envs.common import BaseEnv
from mavp_gym.vehicles.base import GRAVITY, Parts

HEIGHT_GAIN = 1.9  # 1/m, to a share of the greatest climb rate
STOPPING_TIME = 0.25  # s; without it a long climb overshoots into the ceiling
# For a thrust:
CLIMB_RATE = 1.0  # m/s at most
BANDWIDTH = 4.5  # 1/s, of the loop on the climb rate
LEAD = 0.15  # s ahead at which that loop takes the climb rate, to make up for the motors' response


class Climb(nn.Module):
    def __init__(self, env: BaseEnv, memory: Memory, parts: Parts, recalled: np.ndarray) -> None:
        """`parts` and `recalled` are rows of the matrix that picks each entry of what `Memory.filter` returns."""
        super().__init__()
        vehicle = env.task.vehicle()
        gain = 1.0
        feedback = np.zeros(recalled.shape[1])
        if vehicle.actions[2] == "thrust":
            params = ca.DM(vehicle.params.pack(env.config.vehicle))
            trim, span = vehicle.input_map(vehicle.params.split(params))
            authority = GRAVITY * float(span[2] / trim[2])  # m/s^2 at a full action
            time_constants = memory.time_constants.numpy().ravel()
            quickest = time_constants.argmin()
            slowest = time_constants.argmax()
            accelerations = memory.changes_of("quad_velocity", recalled)[:, 2] / time_constants[:, None]
            mean_action = parts.recent_actions[2] - memory.changes_of("recent_actions", recalled)[slowest, 2]
            # A disturbance observer: the action that would have held the height, whatever the load weighs.
            hover = mean_action - accelerations[slowest] / authority
            climb_rate = parts.quad_velocity[2] + LEAD * accelerations[quickest]
            feedback = hover - BANDWIDTH / authority * climb_rate
            gain = CLIMB_RATE * BANDWIDTH / authority
        stop = parts.quad_position[2] + STOPPING_TIME * parts.quad_velocity[2]
        self.gain = constant(np.array([gain]))
        self.matrix = constant(np.stack([stop, feedback]))

    def forward(self, observations: Tensor, height: Tensor) -> Tensor:
        """`height` is the one that the quadrotor should reach, in m. It and the action are (batch, 1)."""
        stop, feedback = linear(observations, self.matrix).split(1, dim=1)
        return hardtanh(self.gain * hardtanh(HEIGHT_GAIN * (height - stop)) + feedback)
