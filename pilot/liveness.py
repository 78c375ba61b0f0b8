"""Telling readings that have frozen from those of something that is at rest.

A noisy sensor never repeats a position. A simulator's true state and rounded readings do, whenever nothing moves.
"""

import collections
import math

import numpy as np

from mavp_gym.pilot.readings import Vector

RESOLUTION = 0.001  # m, of which a rounded position is a multiple
WALKING = 0.4  # m/s, a mean speed from which nobody stops at once
STOPPING_TIME = 0.2  # s over which it is taken
RESTING_TIME = 0.15  # s, within which a repeat may only be that of a slow sensor that is polled faster
NUDGE = 1e-4  # of an action, which shows in readings that are not rounded
LIFT = 0.05  # of the last action, which moves the vehicle up and down by about 1 cm
LIFT_TIME = 0.2  # s for each of the SIGNS
SIGNS = 1, -1, -1, 1  # in turn. They add up to no motion.


def is_rounded(point: Vector) -> bool:
    return all(abs(math.remainder(value, RESOLUTION)) < 1e-3 * RESOLUTION for value in point[:2])


class Changes:
    """Of the readings of one person or box."""

    def __init__(self) -> None:
        self._recent = collections.deque[tuple[float, Vector]]()
        self.count = 0
        self.time = -math.inf  # of the last reading that was no repeat
        self.may_rest = False  # whether repeats of that one can be true

    @property
    def was_walking(self) -> bool:
        """Just before the last change."""
        then, origin = self._recent[0]
        return math.dist(self._recent[-1][1], origin) > WALKING * max(self.time - then, STOPPING_TIME)

    def add(self, time: float, point: Vector, exact: bool) -> bool:
        """Whether this reading is a measurement. An `exact` feed has no noise."""
        recent = self._recent
        is_new = not recent or point != recent[-1][1]
        if is_new:
            self.count += 1
            self.time = max(self.time, time)
            recent.append((self.time, point))
            while len(recent) > 1 and recent[1][0] <= self.time - STOPPING_TIME:
                recent.popleft()
            self.may_rest = False
        elif exact or is_rounded(point):
            self.may_rest = not self.was_walking
        return is_new or (self.may_rest and time - self.time > RESTING_TIME)


class Dither:
    """A small motion that is added to the commands while the readings repeat, so that live ones change.

    Args:
        period: Of the commands, in s.
        lifts: Whether the last action moves the vehicle up, and does not turn it.
    """

    def __init__(self, period: float, lifts: bool) -> None:
        self._stride = max(round(LIFT_TIME / period), 1)
        self._lifts = lifts
        # The rest of a cycle, which is finished so that it leaves no motion.
        self._pending: list[np.ndarray] = []

    def add(self, action: np.ndarray, repeated: Vector | None) -> np.ndarray:
        """`repeated` is the position that the readings repeat, if they do."""
        if repeated is not None and not self._pending:
            if self._lifts and is_rounded(repeated):
                cycle = np.outer(np.repeat(SIGNS, self._stride), LIFT * np.eye(len(action))[-1])
            else:
                cycle = np.outer(SIGNS, np.full(len(action), NUDGE))
            self._pending = list(cycle)
        return np.clip(action + self._pending.pop(0), -1, 1) if self._pending else action
