"""A gyroscope and an accelerometer at the centre of mass, with white noise and biases that drift."""

import functools
import math

import casadi as ca
import numpy as np

from mavp_gym.vehicles.base import GRAVITY, UP
from mavp_gym.vehicles.camera import CAMERA_DRONE as DRONE
from mavp_gym.vehicles.flatness import rotation_vector
from mavp_gym.vehicles.rigid import quaternion_rotation, turn
from mavp_gym.vision.config import ImuNoise
from mavp_gym.vision.numeric import Numeric, numeric

RATE = 200  # Hz, or the nearest rate that gives each frame the same number of samples
STREAM = 2  # after the camera's


@functools.cache
def _ideal_samples(count: int) -> Numeric:
    """The steady body rates and acceleration that take one state to another, as the IMU would read them."""
    states = [DRONE.state.symbol(name) for name in ("before", "after")]
    period = ca.SX.sym("period")
    before, after = map(DRONE.state.split, states)
    cosine = ca.dot(before.quaternion, after.quaternion)  # of half the angle between them
    axis = rotation_vector(before.quaternion, after.quaternion) / 2
    sine = ca.sqrt(ca.sumsqr(axis) + 1e-24)
    rotation = 2 * ca.atan(sine / cosine) * axis / sine
    force = (after.quad_velocity - before.quad_velocity) / period + GRAVITY * UP
    attitudes = (turn(before.quaternion, rotation * (i + 0.5) / count) for i in range(count))
    samples = [
        ca.vertcat(rotation / period, quaternion_rotation(attitude).T @ force) for attitude in attitudes
    ]
    return numeric("ideal_samples", [*states, period], [ca.horzcat(*samples).T])


class Imu:
    """A sample is three body rates in rad/s, and then the specific force in m/s^2, both in the body's frame."""

    def __init__(self, noise: ImuNoise, force_range: float, period: float, seed: int) -> None:
        self._random = np.random.default_rng([STREAM, seed])
        self._range = force_range
        self._period = period
        self._count = max(round(period * RATE), 1)
        root = math.sqrt(period / self._count)
        self._noise = np.repeat([noise.gyro_noise, noise.accelerometer_noise], 3) / root
        self._drift = np.repeat([noise.gyro_drift, noise.accelerometer_drift], 3) * root
        self.bias = self._random.normal(0, np.repeat([noise.gyro_bias, noise.accelerometer_bias], 3))

    def read(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The samples of the period between two states, one in each row."""
        errors, changes = self._random.standard_normal((2, self._count, 6))
        biases = self.bias + np.cumsum(self._drift * changes, axis=0)
        samples = _ideal_samples(self._count)(before, after, self._period)[0] + biases + self._noise * errors
        samples[:, 3:] = np.clip(samples[:, 3:], -self._range, self._range)
        self.bias = biases[-1]
        return samples
