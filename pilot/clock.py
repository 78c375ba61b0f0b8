"""A time that never goes back, from a user's clock that may."""

import math

from mavp_gym.pilot.readings import Reading


class Clock:
    """A clock that is set back is taken to have gone on by one `period`. The readings' times move with it."""

    def __init__(self, period: float) -> None:
        self._period = period
        self.now = -math.inf
        self._shift = 0.0
        self._former_shift = 0.0

    def tick(self, time: float) -> float:
        expected = self.now + self._period
        if time + self._shift < self.now - self._period:
            self._former_shift = self._shift
            self._shift = expected - time
        elif abs(time + self._former_shift - expected) < abs(time + self._shift - expected):
            # Only one time was wrong, and the clock is as it was.
            self._shift, self._former_shift = self._former_shift, self._shift
        self.now = max(self.now, time + self._shift)
        return self.now

    def restamp(self, readings: list[Reading]) -> list[Reading]:
        """Readings that were on their way when the clock was set back have its former time."""
        if not (self._shift or self._former_shift):
            return readings
        return [reading._replace(time=self._nearest(reading.time)) for reading in readings]

    def _nearest(self, time: float) -> float:
        return min(time + self._shift, time + self._former_shift, key=lambda each: abs(each - self.now))
