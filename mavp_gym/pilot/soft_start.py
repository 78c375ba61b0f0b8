"""How far a drone may tilt before it has shown that it goes where it is sent."""

import math

import numpy as np

NEAR = 1.0  # m from a wall or an obstacle, within which the tilt is limited
GENTLE_TILT = 0.15  # of a full action, which is always allowed
PUSH = (
    0.1  # s of a full action beyond that. It is enough to show the heading, and little enough to take back.
)
RENEWAL = 0.6  # s after which there is another push


class SoftStart:
    def __init__(self, period: float) -> None:
        self._period = period
        self._left = PUSH
        self._began = -math.inf

    def limit(self, action: np.ndarray, now: float, clearance: float) -> np.ndarray:
        """`action` begins with the pitch and the roll, and `clearance` is in m."""
        tilt = math.hypot(*action[:2])
        if tilt <= GENTLE_TILT or clearance > NEAR:
            return action
        if now - self._began > RENEWAL:
            self._began = now
            self._left = PUSH
        allowed = min(tilt, GENTLE_TILT + self._left / self._period)
        self._left -= (allowed - GENTLE_TILT) * self._period
        return np.r_[action[:2] * allowed / tilt, action[2:]]
