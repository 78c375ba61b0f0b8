"""A `TiltingQuadrotor` about hover along x and along y, as matrices that read what a policy's memory returns.

A state is each axis's quadrotor position and velocity, the load's, two states of the autopilot, and then the
wind's acceleration. Its last index is the axis.
"""

import casadi as ca
import numpy as np
import scipy

from mavp_gym.agents.training.memory import Memory
from mavp_gym.envs.common import BaseEnv
from mavp_gym.experts.bebop.delivery.linear_model import (
    LOAD,
    LOAD_RATE,
    N_STATES,
    PLACES,
    QUAD,
    QUAD_RATE,
    lqr_gain,
)
from mavp_gym.vehicles.base import GRAVITY, UP, Parts

BODY = {"quad_position": QUAD, "load_position": LOAD}
WIND, INPUT = N_STATES, N_STATES + 1
LQR_WEIGHTS = 15.0, 1.0, 2.0


def _side_by_side(matrices: np.ndarray) -> np.ndarray:
    """From (axis, ..., row, column) to one matrix for both axes."""
    both = np.einsum("a...ij,ab->...iajb", matrices, np.eye(2))
    return both.reshape(*both.shape[:-4], 2 * matrices.shape[-2], -1)


class AxisModel:
    """The LQR's input is `feedback @ state + stiffness * (set point - position)`.

    Clipping the second term at `damping` times a speed keeps the drone below that speed.
    """

    signs = np.array([1.0, -1.0])  # of the pitch and the roll that accelerate along x and y

    def __init__(self, env: BaseEnv, durations: np.ndarray) -> None:
        vehicle, config = env.task.vehicle(), env.config.vehicle
        self._drag = config.quad_drag / (config.quad_mass + config.load_mass)
        (state, action, *_), params = vehicle.step_symbols(), ca.DM(vehicle.params.pack(config))
        rate = vehicle.flow(action, params, ca.DM.zeros(2))(state)
        hover = vehicle.rest(vehicle.params.split(params), ca.DM.zeros(3), -UP)
        slopes = ca.Function("slopes", [state, action], [ca.jacobian(rate, each) for each in (state, action)])
        for_state, for_action = (each.full() for each in slopes(ca.evalf(hover), 0))
        transitions, gains = [], np.zeros((2, 1, INPUT))
        for axis, places in enumerate(PLACES):
            rates = np.zeros((INPUT + 1, INPUT + 1))
            rates[:N_STATES, :N_STATES], rates[[QUAD_RATE, LOAD_RATE], WIND] = (
                for_state[np.ix_(places, places)],
                1,
            )
            rates[:N_STATES, INPUT] = self.signs[axis] * for_action[places, axis]
            transitions.append([scipy.linalg.expm(rates * duration)[:N_STATES] for duration in durations])
            gain = lqr_gain(transitions[axis][0][:, :N_STATES], transitions[axis][0][:, INPUT:], LQR_WEIGHTS)
            trim = np.linalg.solve(np.delete(rates[:N_STATES], [QUAD, WIND], axis=1), -rates[:N_STATES, WIND])
            gains[axis, 0] = *gain, -trim[-1] - gain[1:] @ trim[:-1]
        self.stiffness, self.damping = (gains[:, 0, QUAD + i] + gains[:, 0, LOAD + i] for i in range(2))
        gains[:, 0, QUAD] -= self.stiffness
        self.transitions, self.feedback = _side_by_side(np.array(transitions)), _side_by_side(-gains)

    def state(self, parts: Parts, memory: Memory, recalled: np.ndarray) -> np.ndarray:
        """The wind is the part of the mean acceleration, over the slowest filter, that tilt and drag do not explain."""
        changes = memory.recalled.split(recalled).changes.reshape(memory.filters, -1, recalled.shape[1])
        slowest = int(memory.time_constants.argmax())
        speeding, tilting = (
            changes[slowest, memory.places_of(name)[:2]] for name in ("quad_velocity", "attitude")
        )
        wind = speeding / float(memory.time_constants[slowest]) + self._drag * (
            parts.quad_velocity[:2] - speeding
        )
        wind -= GRAVITY * self.signs[:, None] * (parts.attitude - tilting)
        bodies = parts.quad_position, parts.quad_velocity, parts.load_position, parts.load_velocity
        return np.vstack([*(each[:2] for each in bodies), parts.autopilot[[0, 2, 1, 3]], wind])
