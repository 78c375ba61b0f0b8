"""A `TiltingQuadrotor` about hover along x and along y.

A state is each axis's quadrotor position and velocity, the load's, two states of the autopilot, and then the
wind's acceleration. Its last index is the axis. A positive input accelerates towards +x or +y.
"""

import numpy as np
import scipy

from mavp_gym.envs.common import BaseEnv
from mavp_gym.experts.delivery.linear_model import (
    LOAD,
    LOAD_RATE,
    N_STATES,
    QUAD,
    QUAD_RATE,
    hover_rates,
    lqr_gain,
)

BODY = {"quad_position": QUAD, "load_position": LOAD}
AUTOPILOT = slice(LOAD_RATE + 1, N_STATES)
WIND = N_STATES
INPUT = N_STATES + 1
SIGNS = np.array([1.0, -1.0])  # of the pitch and the roll, for a positive input
LQR_PERIOD = 0.2
LQR_WEIGHTS = (45.0, 4.0, 8.0)


def side_by_side(matrices: np.ndarray) -> np.ndarray:
    """From (axis, ..., row, column) to one matrix for both axes."""
    both = np.einsum("a...ij,ab->...iajb", matrices, np.eye(2))
    return both.reshape(*both.shape[:-4], 2 * matrices.shape[-2], -1)


class AxisModel:
    """The LQR's input is `feedback @ state + stiffness * (set point - position)`.

    Clipping the second term at `damping` times a speed keeps the drone below that speed.
    """

    def __init__(self, env: BaseEnv, shortening: float = 0.0) -> None:
        """The cable's length is the nominal one over 1 + `shortening`."""
        vehicle = env.task.vehicle()
        config = env.config.vehicle
        config = config.model_copy(update={"cable_length": config.cable_length / (1 + shortening)})
        self.rates = np.zeros((2, INPUT + 1, INPUT + 1))
        gains = np.zeros((2, 1, INPUT))
        for axis, linear in enumerate(hover_rates(vehicle, vehicle.params.pack(config))):
            rates = self.rates[axis]
            rates[:N_STATES, :N_STATES] = linear[:, :N_STATES]
            rates[[QUAD_RATE, LOAD_RATE], WIND] = 1
            rates[:N_STATES, INPUT] = SIGNS[axis] * linear[:, N_STATES]
            step = scipy.linalg.expm(rates * LQR_PERIOD)[:N_STATES]
            gain = lqr_gain(step[:, :N_STATES], step[:, INPUT:], LQR_WEIGHTS)
            trim = np.linalg.solve(np.delete(rates[:N_STATES], [QUAD, WIND], axis=1), -rates[:N_STATES, WIND])
            gains[axis, 0] = *gain, -trim[-1] - gain[1:] @ trim[:-1]
        self.stiffness, self.damping = (gains[:, 0, QUAD + i] + gains[:, 0, LOAD + i] for i in range(2))
        self._gains = gains[:, :, :N_STATES].copy()
        gains[:, 0, QUAD] -= self.stiffness
        self.feedback = side_by_side(-gains)

    def transition(self, duration: float) -> np.ndarray:
        """From a state and an input that is held this long, to the state without the wind."""
        return side_by_side(scipy.linalg.expm(self.rates * duration)[:, :N_STATES])

    def feedforward(self, body: int) -> tuple[np.ndarray, np.ndarray]:
        """A body follows the path r(t) if the set point is r(t + delay) + bend * r''(t + delay). Returns those two.

        They match the first two moments of the closed loop's impulse response.
        """
        push = self.rates[:, :N_STATES, INPUT:]
        inverse = np.linalg.inv(push @ self._gains - self.rates[:, :N_STATES, :N_STATES])
        first, second = (
            self.stiffness * (np.linalg.matrix_power(inverse, n) @ push)[:, body, 0] for n in (2, 3)
        )
        return first, first**2 / 2 - second
