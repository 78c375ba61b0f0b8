"""Aligning the clocks of two recordings of one flight, by the motion that both saw."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import argrelmin

from mavp_gym.errors import ConfigError

STEP = 0.04  # s between the offsets that are tried, and between the samples
COARSE_SAMPLES = 150
FINE_SAMPLES = 2000
CANDIDATES = 8  # of the offsets that match best, which are refined
LONGEST_GAP = 0.25  # s between two readings that are interpolated
SHORTEST_OVERLAP = 1.0  # s of motion
LONGEST = 7200.0  # s of either recording
MOVING = 0.05  # m/s, over half a second
LARGEST_ERROR = 0.05  # m. A larger one counts as this, since a cable is slack at times, and markers jump.
NOISE = 0.003  # m
USUAL_DRIFT = 3e-4  # the share by which the rates of two clocks differ
DISTINCT = 0.15  # s, beyond which another offset is a rival of the best
RIVAL = 1.25  # the ratio of errors within which the motion does not tell two offsets apart
# From positions of both at the same moments, to a row for each moment that is zero if the clocks agree, in m.
Errors = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Path:
    """A body's positions in m, at rising times in s. Rows with a NaN, and repeats of a reading, are left out."""

    def __init__(self, time: np.ndarray, positions: np.ndarray) -> None:
        valid = np.isfinite(positions).all(axis=1)
        new = np.diff(positions[valid], axis=0, prepend=np.nan).any(axis=1)
        self.time = time[valid][new]
        self.positions = positions[valid][new]
        self._columns = np.ascontiguousarray(self.positions.T)

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, self.time, column) for column in self._columns])

    def covers(self, times: np.ndarray) -> np.ndarray:
        after = np.searchsorted(self.time, times)
        inside = (after > 0) & (after < len(self.time))
        after = np.clip(after, 1, len(self.time) - 1)
        return inside & (self.time[after] - self.time[after - 1] <= LONGEST_GAP)

    def moving_times(self) -> np.ndarray:
        """STEP apart. At rest, any offset would match."""
        if len(self.time) < 2:
            return np.zeros(0)
        if self.time[-1] - self.time[0] > LONGEST:
            raise ConfigError(f"one of them lasts over {LONGEST:g} s. Check the unit of its time")
        times = np.arange(self.time[0], self.time[-1], STEP)
        speed = np.linalg.norm(self.at(times + 0.25) - self.at(times - 0.25), axis=1) / 0.5
        return times[(speed > MOVING) & self.covers(times)]


class Clock(NamedTuple):
    """How another clock runs against the reference."""

    offset: float  # s by which the reference is ahead, when it reads `middle`
    drift: float = 0.0  # s per s by which that grows
    middle: float = 0.0

    def to_other(self, times: np.ndarray) -> np.ndarray:
        return times - self.offset - self.drift * (times - self.middle)

    def to_reference(self, times: np.ndarray) -> np.ndarray:
        return self.middle + (times + self.offset - self.middle) / (1 - self.drift)


def align_clocks(
    reference: Path, other: Path, errors: Errors, tolerance: float, guess: float | None = None
) -> Clock:
    """Search every offset at which half of the shorter motion overlaps, and refine the best with a drift.

    A ConfigError says, as a clause, why no offset can be trusted.

    Args:
        reference: The path whose clock is kept.
        other: The path on the other clock.
        errors: What must vanish, such as `np.subtract` for one body in one frame.
        tolerance: The greatest median error in m, for recordings of one flight.
        guess: An offset in s that is known to be about right. It decides if the motion repeats itself.
    """
    times = reference.moving_times()
    shorter = STEP * min(len(times), len(other.moving_times()))
    if shorter < 2 * SHORTEST_OVERLAP:
        raise ConfigError("one of them has too little motion. Check the units of its time and its positions")
    search = _Search(reference, other, errors, times, shorter / 2)
    offsets = np.arange(times[0] - other.time[-1], times[-1] - other.time[0], STEP)
    costs = np.array([search.cost(Clock(offset), COARSE_SAMPLES) for offset in offsets])
    minima = {int(costs.argmin()), *argrelmin(costs)[0]}
    starts = sorted(minima, key=lambda index: costs[index])[:CANDIDATES]
    clocks = [search.refine(offsets[index]) for index in starts if np.isfinite(costs[index])]
    best = min(clocks, key=search.cost, default=None)
    if best is None or math.isinf(search.cost(best)):
        raise ConfigError("their readings have too many gaps")
    if (error := float(np.median(search.sizes(best, FINE_SAMPLES)))) > tolerance:
        raise ConfigError(f"at the best offset of their clocks, they still disagree by {100 * error:.1f} cm")
    ceiling = RIVAL * search.cost(best) + NOISE / 10
    rivals = [each for each in clocks if abs(each.offset - best.offset) > DISTINCT]
    rivals += [best._replace(offset=best.offset + side * DISTINCT) for side in (-1, 1)]
    if all(search.cost(each) > ceiling for each in rivals):
        return best
    if guess is not None and search.cost(Clock(guess)) <= ceiling:
        return Clock(guess)
    raise ConfigError("several offsets of their clocks match equally well, as on a steady circle")


class _Search:
    """`times` are the reference's samples, of which `overlap` seconds must be in the other path."""

    def __init__(
        self, reference: Path, other: Path, errors: Errors, times: np.ndarray, overlap: float
    ) -> None:
        self._other = other
        self._errors = errors
        self._times = times
        self._positions = reference.at(times)
        self._overlap = overlap

    def sizes(self, clock: Clock, most: int) -> np.ndarray:
        """Of the errors, or none if too little overlaps."""
        rows = self._rows(clock, most)
        return np.linalg.norm(self._at(clock, rows), axis=1) if len(rows) else np.zeros(0)

    def cost(self, clock: Clock, most: int = FINE_SAMPLES) -> float:
        sizes = self.sizes(clock, most)
        return float(np.minimum(sizes, LARGEST_ERROR).mean()) if len(sizes) else math.inf

    def refine(self, offset: float) -> Clock:
        rows = self._rows(Clock(offset), FINE_SAMPLES)
        if not len(rows):
            return Clock(offset)
        middle = float(self._times[rows].mean())

        def clock_at(change: np.ndarray) -> Clock:
            return Clock(float(offset + STEP * change[0]), float(USUAL_DRIFT * change[1]), middle)

        def residuals(change: np.ndarray) -> np.ndarray:
            return np.r_[self._at(clock_at(change), rows).ravel() / NOISE, change[1]]

        found = least_squares(residuals, np.zeros(2), _jacobian(residuals), loss="soft_l1", max_nfev=20)
        return clock_at(found.x)

    def _rows(self, clock: Clock, most: int) -> np.ndarray:
        first, end = np.searchsorted(self._times, clock.to_reference(self._other.time[[0, -1]]))
        stride = max(math.ceil((end - first) / most), 1)
        rows = np.arange(first, end, stride)
        rows = rows[self._other.covers(clock.to_other(self._times[rows]))]
        return rows if len(rows) * stride * STEP >= self._overlap else rows[:0]

    def _at(self, clock: Clock, rows: np.ndarray) -> np.ndarray:
        return self._errors(self._positions[rows], self._other.at(clock.to_other(self._times[rows])))


def _jacobian(residuals: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """By differences that span several readings, so that it follows the motion and not the noise between them."""
    steps = np.diag([0.5, 3.0])

    def jacobian(point: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [(residuals(point + step) - residuals(point - step)) / (2 * step.sum()) for step in steps]
        )

    return jacobian
