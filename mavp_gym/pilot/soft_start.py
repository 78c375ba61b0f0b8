"""How far a drone may tilt before it has shown that it goes where it is sent."""

import math

import numpy as np

NEAR = 1.0  # m from a wall or an obstacle, within which the tilt is limited
GENTLE_TILT = 0.15  # of a full action, which is always allowed
PUSH = (
    0.1  # s of a full action beyond that. It is enough to show the heading, and little enough to take back.
)
LONGEST = (
    0.65  # s from the push. A large error has shown by then, and a small one is better met with full tilt.
)


class SoftStart:
    def __init__(self, period: float) -> None:
        self._period = period
        self._left = PUSH
        self._end = math.inf

    def limit(self, action: np.ndarray, now: float, clearance: float) -> np.ndarray:
        """`action` begins with the pitch and the roll, and `clearance` is in m."""
        tilt = math.hypot(*action[:2])
        if tilt <= GENTLE_TILT or clearance > NEAR or now >= self._end:
            return action
        self._end = min(self._end, now + LONGEST)
        allowed = min(tilt, GENTLE_TILT + self._left / self._period)
        self._left -= (allowed - GENTLE_TILT) * self._period
        return np.r_[action[:2] * allowed / tilt, action[2:]]
