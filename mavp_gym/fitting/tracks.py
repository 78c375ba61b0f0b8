"""The readings of one signal of a log, with their gaps, repeats and jumps."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import gaussian_filter1d, median_filter

from mavp_gym.vehicles.base import GRAVITY

GRAVITY_UP = np.array([0, 0, GRAVITY])  # added to an acceleration, it gives the specific force
PERIOD = 0.05  # s between samples
HOLE = 0.1  # s without a row, or 2.5 times the usual spacing if that is more
LONGEST_HOLD = 0.15  # s for which a logger may repeat a measurement until the next one comes
STILL = 0.0025  # m; repeats that end with a smaller step than this are true, and only rounded
JUMP = 0.02  # m by which a marker must leave its course between two readings, beyond the noise
UNEVEN = 0.015  # s by which a reading may be older than its row
LONGEST_MISTRACK = 5.0  # s within which a marker that jumps back is taken to have been wrong in between


def runs(mask: np.ndarray) -> np.ndarray:
    """The first index of each run of true values, and the index after its last."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)


def smoothed(samples: np.ndarray, seconds: float) -> np.ndarray:
    """Rows that are PERIOD apart, through a Gaussian filter with this standard deviation."""
    return gaussian_filter1d(samples, seconds / PERIOD, axis=0, mode="nearest", truncate=2.5)


def velocity(positions: np.ndarray) -> np.ndarray:
    """At all but the first and the last of rows that are PERIOD apart."""
    return (positions[2:] - positions[:-2]) / (2 * PERIOD)


def acceleration(positions: np.ndarray) -> np.ndarray:
    """At the same rows as `velocity`."""
    return np.diff(positions, 2, axis=0) / PERIOD**2


class Track:
    """The readings of one signal, without the repeats of a logger that is faster than the sensor."""

    def __init__(self, time: np.ndarray, values: np.ndarray, delay: float = 0.0) -> None:
        """Each reading is `delay` seconds older than the `time` of its row."""
        self.delay = delay
        time = time - delay
        valid = np.isfinite(values).all(axis=1)
        self.time = time[valid]
        self.values = values[valid]
        self.jumps = np.zeros(0)
        self._rows = time
        self._logged = self.time
        repeated = np.r_[False, (np.diff(self.values, axis=0) == 0).all(axis=1)][: len(self.time)]
        self.frozen = []
        for first, end in runs(repeated):
            lasted = self.time[end - 1] - self.time[first - 1]
            following = self.values[min(end, len(repeated) - 1)]
            if lasted > LONGEST_HOLD:
                self.frozen.append((self.time[first], self.time[end - 1]))
            if lasted > LONGEST_HOLD or (
                lasted > 2 * UNEVEN and math.dist(following, self.values[first]) < STILL
            ):
                repeated[first:end] = False
        self.keep(~repeated)
        self.spacing = float(np.median(np.diff(self.time))) if len(self.time) > 1 else PERIOD

    def keep(self, rows: np.ndarray) -> None:
        self.time = self.time[rows]
        self.values = self.values[rows]

    def drop(self, spans: list[tuple[float, float]]) -> None:
        starts, ends = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
        self.keep(np.searchsorted(starts, self.time, "right") == np.searchsorted(ends, self.time, "left"))

    def missing(self, hole: float) -> Iterator[tuple[float, float]]:
        """Where the log goes on without it."""
        time = self._rows
        edges = np.r_[time[0], self._logged, time[-1]]
        for first in np.flatnonzero(np.diff(edges) > max(hole, 2.5 * self.spacing)):
            if np.searchsorted(time, edges[first + 1]) - np.searchsorted(time, edges[first]) > 1:
                yield edges[first], edges[first + 1]

    def at(self, times: np.ndarray) -> np.ndarray:
        """NaN within a gap, and where no reading is near."""
        first, end = np.searchsorted(self.time, times[[0, -1]]) if len(times) else (0, 0)
        near = slice(max(first - 4, 0), end + 4)
        time = self.time[near]
        values = self.values[near]
        if len(time) < 3:
            return np.full((len(times), self.values.shape[1]), np.nan)
        after = np.clip(np.searchsorted(time, times), 1, len(time) - 1)
        nearest = np.minimum(np.abs(time[after] - times), np.abs(times - time[after - 1]))
        spanned = time[after] - time[after - 1] <= max(HOLE, 2.5 * self.spacing)
        inside = (time[0] <= times) & (times <= time[-1])
        usable = (nearest < 1e-6) | (
            inside & spanned & (nearest <= max(PERIOD / 2, min(self.spacing, PERIOD)))
        )
        found = Akima1DInterpolator(time, values, method="makima")(np.clip(times, time[0], time[-1]))
        return np.where(usable[:, None], found, np.nan)

    def mean_at(self, times: np.ndarray) -> np.ndarray:
        """Over the period around each time, if it holds several readings; that averages their noise."""
        if self.spacing > PERIOD / 3:
            return self.at(times)
        around = self.at((times[:, None] + PERIOD / 11 * np.arange(-5, 6)).ravel()).reshape(
            len(times), 11, -1
        )
        means = around.mean(axis=1)
        return np.where(np.isnan(means), around[:, 5], means)

    def up_to(self, times: np.ndarray, window: float) -> np.ndarray:
        """From no reading that was taken or logged after each time, or NaN if the last of those is too old.

        It is the value on a line through the readings of the last `window` seconds, which are at least two.
        """
        if not len(self.time):
            return self.at(times)
        count = max(round(window / self.spacing), 2)
        ends = np.searchsorted(self.time, times - max(self.delay, 0.0) + 1e-9)
        rows = np.maximum(ends[:, None] - np.arange(count, 0, -1), 0)
        ages = times[:, None] - self.time[rows]
        # Repeats are gone, so the usual number of readings reaches further back when a body is nearly still.
        used = ages - ages[:, -1:] <= window
        used[:, -2] |= ages[:, -2] - ages[:, -1] <= max(HOLE, 2.5 * self.spacing)
        shares = used / used.sum(axis=1, keepdims=True)
        mean_age = (shares * ages).sum(axis=1, keepdims=True)
        # The added term keeps readings that are all but simultaneous from giving a wild slope.
        spread = (shares * (ages - mean_age) ** 2).sum(axis=1, keepdims=True) + (self.spacing / 20) ** 2
        weights = shares * (1 - mean_age * (ages - mean_age) / spread)
        # A line through a few close readings says little far beyond them, as within a hole.
        reach = np.clip(4 * np.sqrt(spread[:, 0]), 2 * self.spacing, max(PERIOD, 2 * self.spacing))
        recent = (ends > 0) & (ages[:, -1] - max(self.delay, 0.0) <= reach)
        return np.where(recent[:, None], np.einsum("tr,trc->tc", weights, self.values[rows]), np.nan)

    def excursions(self) -> Iterator[tuple[float, float]]:
        """Each span from a jump to the jump back. Those that are never undone are left in `jumps`."""
        span = min(math.ceil(UNEVEN / self.spacing), 20)  # readings over which a velocity is taken
        if len(self.time) < span + 2:
            return
        rates = (self.values[span:] - self.values[:-span]) / (self.time[span:] - self.time[:-span])[:, None]
        rates = np.pad(rates, (((span - 1) // 2, span // 2), (0, 0)), "edge")
        course = np.column_stack([median_filter(axis, 6 * span + 1, mode="nearest") for axis in rates.T])
        spacing = np.diff(self.time)[:, None]
        surprises = np.diff(self.values, axis=0) - spacing * course
        sizes = np.linalg.norm(surprises, axis=1) * (spacing[:, 0] <= max(HOLE, 2.5 * self.spacing))
        limit = max(JUMP, 6 * float(np.median(sizes)))
        jumps = np.flatnonzero(sizes > limit + UNEVEN * np.linalg.norm(course, axis=1))
        index = 0
        lasting = []
        times = self.time[jumps + 1]
        while index < len(jumps):
            later = jumps[index : min(np.searchsorted(times, times[index] + LONGEST_MISTRACK), index + 50)]
            offsets = np.linalg.norm(np.cumsum(surprises[later], axis=0), axis=1)
            back = np.flatnonzero(offsets < np.maximum(limit, 0.5 * np.maximum.accumulate(offsets)))
            if len(back):
                yield times[index], self.time[later[back[0]]]
            else:
                lasting.append(times[index])
            index += 1 + (back[0] if len(back) else 0)
        self.jumps = np.array(lasting)
