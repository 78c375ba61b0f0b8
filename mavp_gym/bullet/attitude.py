"""Feedback loops on a rigid body's Euler angles."""

import math
from typing import NamedTuple

from mavp_gym.bullet.rig import Vector


class Loop(NamedTuple):
    gain: float  # of the commanded angle
    stiffness: float  # 1/s^2
    damping: float  # 1/s

    def acceleration(self, command: float, angle: float, rate: float) -> float:
        return self.stiffness * (self.gain * command - angle) - self.damping * rate


YAW = Loop(0.0, 25.0, 10.0)  # it is only held


def euler_angles(r: Vector) -> tuple[float, float, float]:
    """Roll, pitch and yaw, from a rotation matrix by rows."""
    return math.atan2(r[7], r[8]), math.atan2(-r[6], math.hypot(r[7], r[8])), math.atan2(r[3], r[0])
