"""A position controller with the structure of PX4's, for the simulated autopilot and its safety pilot."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.vehicles.base import GRAVITY

POSITION_GAINS = np.array([0.95, 0.95, 1.0])  # 1/s
VELOCITY_GAINS = np.array([1.8, 1.8, 4.0])  # 1/s
INTEGRAL_GAINS = np.array([0.8, 0.8, 2.0])  # 1/s^2


class Target(NamedTuple):
    """With z up. An axis with NaN for both its position and its velocity is not accelerated."""

    position: np.ndarray  # m
    velocity: np.ndarray  # m/s
    heading: float  # rad

    def climbs_from(self, position: np.ndarray) -> bool:
        return bool(self.position[2] > position[2] or self.velocity[2] > 0)


def attitude_of(thrust_axis: np.ndarray, heading: float) -> Rotation:
    forwards, left, up = Rotation.from_euler("z", -heading).apply(thrust_axis)
    return Rotation.from_euler("xyz", [-math.asin(left), math.atan2(forwards, up), heading])


class PositionController:
    """`period` is in s, and `hover_thrust` is a share of the full thrust."""

    def __init__(self, period: float, hover_thrust: float) -> None:
        self._period = period
        self._hover_thrust = hover_thrust
        self._integral = np.zeros(3)

    def steer(self, target: Target, position: np.ndarray, velocity: np.ndarray) -> tuple[Rotation, float]:
        """The attitude and the share of the full thrust."""
        is_steered = ~(np.isnan(target.position) & np.isnan(target.velocity))
        wanted = np.nan_to_num(target.velocity) + POSITION_GAINS * np.nan_to_num(target.position - position)
        self._integral += self._period * INTEGRAL_GAINS * (wanted - velocity)
        force = np.where(is_steered, VELOCITY_GAINS * (wanted - velocity) + self._integral, 0.0)
        force[2] += GRAVITY
        force[2] = max(force[2], 0.2 * GRAVITY)
        size = float(np.linalg.norm(force))
        return attitude_of(force / size, target.heading), min(self._hover_thrust * size / GRAVITY, 1.0)
