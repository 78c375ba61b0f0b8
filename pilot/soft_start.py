"""How far a drone may tilt before it has shown that it goes where it is sent."""

import math

import numpy as np

NEAR = 1.0  # m from a wall or an obstacle, within which the tilt is limited
GENTLE_TILT = 0.15  # of a full action, below which it is not the push
# Seconds of a full action. They are enough to show the heading, and few enough to take back.
PUSH = 0.1
# Seconds from the push. A large error has shown by then, and a small one is better met with full tilt.
LONGEST = 0.65
PUSH_DELAY = 0.1  # s after the lag, until the push shows in the motion


class SoftStart:
    """One short push, after which the drone stays level until the monitor has seen where that went."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._left = PUSH
        self._end = math.inf

    def precedes_the_effect(self, now: float, lag: float) -> bool:
        """Whether the push has been commanded, and the motion is still only the wind's."""
        return self._left < 1e-9 and now < self._end - LONGEST + lag + PUSH_DELAY + self._period / 2

    def has_ended(self, now: float) -> bool:
        return now >= self._end

    def end(self) -> None:
        self._end = -math.inf

    def limit(self, action: np.ndarray, now: float, clearance: float) -> np.ndarray:
        """`action` begins with the pitch and the roll, and `clearance` is in m."""
        tilt = math.hypot(*action[:2])
        is_gentle = tilt <= GENTLE_TILT and self._end == math.inf
        if is_gentle or not tilt or clearance > NEAR or self.has_ended(now):
            return action
        self._end = min(self._end, now + LONGEST)
        allowed = min(tilt, self._left / self._period)
        self._left -= allowed * self._period
        return np.r_[action[:2] * allowed / tilt, action[2:]]
