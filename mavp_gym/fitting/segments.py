"""The undamaged parts of a log, resampled at a fixed period, and a list of what was left out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import median_filter

from mavp_gym.fitting.logs import Log
from mavp_gym.layout import Layout

PERIOD = 0.05  # s between samples
MEASURED = Layout(quad=3, load=3, tilt=2)  # `tilt` is the x and y of the body's z axis
SHORTEST = 1.0  # s of a segment
HOLE = 0.1  # s without a row, or 2.5 times the usual spacing if that is more
LONGEST_HOLD = 0.15  # s for which a logger may repeat a measurement until the next one comes
STILL = 0.0025  # m; repeats that end with a smaller step than this are true, and only rounded
JUMP = 0.02  # m by which a marker must leave its course between two readings, beyond the noise
UNEVEN = 0.015  # s by which a reading may be older than its row
LONGEST_MISTRACK = 5.0  # s within which a marker that jumps back is taken to have been wrong in between
STRETCH = (
    0.04  # the share by which the distance between the bodies may differ from the cable, beyond the noise
)
MAD = 1.4826  # a normal distribution's standard deviation per median absolute deviation


@dataclass(frozen=True)
class Omission:
    start: float  # s from the log's first row
    end: float
    reason: str


@dataclass(frozen=True)
class Segment:
    """It has no hole in its commands, and begins with a measurement of both bodies."""

    time: np.ndarray
    measured: np.ndarray  # a row of MEASURED for each time; NaN where there is none
    command_time: np.ndarray  # each command holds from then until the next
    commands: np.ndarray
    command_rates: np.ndarray
    normalised: np.ndarray

    def after(self, seconds: float) -> "Segment":
        """Without the measurements of its first seconds, but with their commands."""
        whole = np.flatnonzero(np.isfinite(self.measured[:, :6]).all(axis=1))
        first = whole[np.searchsorted(whole, round(seconds / PERIOD))]
        return replace(self, time=self.time[first:], measured=self.measured[first:])

    def mean_commands(self, lag: float, feedforward: float, parts: int) -> np.ndarray:
        """The commands in force, over each of `parts` of the period that ends at each sample.

        A commanded rate acts as `feedforward` seconds of it added to the commanded angle.
        """
        step, commands = PERIOD / parts, self.commands.copy()
        commands[:, :2] += feedforward * self.command_rates
        edges = self.time[0] - PERIOD - lag + step * np.arange(len(self.time) * parts + 1)
        times = np.r_[min(edges[0], self.command_time[0]) - 1, self.command_time[1:], self.time[-1] + 1]
        areas = np.cumsum(np.r_[0 * commands[:1], np.diff(times)[:, None] * commands], axis=0)
        means = np.column_stack([np.diff(np.interp(edges, times, area)) / step for area in areas.T])
        return means.reshape(len(self.time), parts, -1)


@dataclass(frozen=True)
class Recording:
    name: str
    duration: float
    segments: list[Segment]
    omissions: list[Omission]

    @property
    def used(self) -> float:
        """Seconds."""
        return PERIOD * sum(
            int(np.isfinite(each.measured[1:, :6]).all(axis=1).sum()) for each in self.segments
        )

    @property
    def distances(self) -> np.ndarray:
        """Between the bodies, at each sample that has both."""
        rows = MEASURED.split(np.vstack([each.measured for each in self.segments]).T)
        distances = np.linalg.norm(rows.load - rows.quad, axis=0)
        return distances[np.isfinite(distances)]


def tilt_of(roll: np.ndarray, pitch: np.ndarray, yaw: np.ndarray) -> np.ndarray:
    """The x and y of the body's z axis."""
    forward, left, yaw = np.sin(pitch) * np.cos(roll), -np.sin(roll), np.nan_to_num(yaw)
    return np.c_[forward * np.cos(yaw) - left * np.sin(yaw), forward * np.sin(yaw) + left * np.cos(yaw)]


def runs(mask: np.ndarray) -> np.ndarray:
    """The first index of each run of true values, and the index after its last."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)


def motors_off(log: Log) -> np.ndarray:
    """A thrust of zero, in a log that has the thrust in newtons."""
    return log.commands[:, 2] <= 0 if "command_thrust" in log.headings else np.zeros(len(log.time), bool)


def split_log(log: Log) -> Recording:
    """Damage is found from the measurements alone, so that no model decides what it is tested on."""
    time, off = log.time, motors_off(log)
    commanded = np.isfinite(log.commands).all(axis=1)
    hole = max(HOLE, 2.5 * float(np.median(np.diff(time[commanded]))))
    bodies = {"drone": _Track(time, log.quad), "load": _Track(time, log.load)}
    tilt = _Track(time, tilt_of(*log.attitude.T))
    omissions, breaks = _drop_mistracked(bodies, time[~off]), np.zeros(0)
    for body, track in bodies.items():
        breaks = np.r_[breaks, track.jumps]
        omissions += [Omission(at, at, f"the {body}'s position jumps") for at in track.jumps]
        omissions += [
            Omission(*gap, f"the {body}'s position is missing") for gap in track.missing(time, hole)
        ]
    omissions += [Omission(time[first], time[end - 1], "the motors are off") for first, end in runs(off)]
    rows = np.flatnonzero(commanded & ~off)
    for first in np.flatnonzero(np.diff(time[commanded]) > hole):
        start, end = time[commanded][first : first + 2]
        empty = not np.any((start < time) & (time < end))
        omissions.append(Omission(start, end, "a hole in the log" if empty else "the commands are missing"))
    cuts = (np.diff(time[rows]) > hole) | (np.diff(np.searchsorted(np.sort(breaks), time[rows], "right")) > 0)
    segments, (commands, rates) = [], _without_yaw(log)
    for part in np.split(rows, np.flatnonzero(cuts) + 1) if len(rows) else ():
        start, end = time[part[[0, -1]]]
        # The last row of a simulated flight has no command, and needs none.
        end = time[-1] if part[-1] == len(time) - 2 and time[-1] - end <= hole and not off[-1] else end
        if end - start >= SHORTEST - 1e-6:
            grid = start + PERIOD * np.arange(int((end - start) / PERIOD + 1e-6) + 1)
            measured = np.hstack([*(track.mean_at(grid) for track in bodies.values()), tilt.at(grid)])
            whole = np.flatnonzero(np.isfinite(measured[:, :6]).all(axis=1))
            if (len(whole) - 1) * PERIOD >= SHORTEST - 1e-6:
                kept = slice(whole[0], whole[-1] + 1)
                segments.append(
                    Segment(
                        grid[kept], measured[kept], time[part], commands[part], rates[part], log.normalised
                    )
                )
                continue
        if end - start > PERIOD:
            omissions.append(Omission(start, end, "too little is left to use"))
    return Recording(log.name, float(time[-1]), segments, _merged(omissions))


def _without_yaw(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The commands and their rates, with the pitch and roll that give the same thrust axis at zero yaw."""
    if log.normalised[0]:
        return log.commands, log.command_rates

    def turned(pitch: np.ndarray, roll: np.ndarray) -> np.ndarray:
        x, y = tilt_of(roll, pitch, log.command_yaw).T
        return np.c_[np.arctan2(x, np.sqrt(np.maximum(1 - x**2 - y**2, 0))), -np.arcsin(np.clip(y, -1, 1))]

    now, soon = (turned(*(log.commands[:, :2] + ahead * log.command_rates).T) for ahead in (0, 1e-3))
    return np.c_[now, log.commands[:, 2:]], (soon - now) / 1e-3


class _Track:
    """The readings of one signal, without the repeats of a logger that is faster than the sensor."""

    def __init__(self, time: np.ndarray, values: np.ndarray) -> None:
        valid = np.isfinite(values).all(axis=1)
        self.time, self.values, self.jumps = time[valid], values[valid], np.zeros(0)
        self._logged = self.time
        repeated = np.r_[False, (np.diff(self.values, axis=0) == 0).all(axis=1)][: len(self.time)]
        self.frozen = []
        for first, end in runs(repeated):
            lasted, following = (
                self.time[end - 1] - self.time[first - 1],
                self.values[min(end, len(repeated) - 1)],
            )
            if lasted > LONGEST_HOLD:
                self.frozen.append((self.time[first], self.time[end - 1]))
            if lasted > LONGEST_HOLD or (
                lasted > 2 * UNEVEN and math.dist(following, self.values[first]) < STILL
            ):
                repeated[first:end] = False
        self.keep(~repeated)
        self.spacing = float(np.median(np.diff(self.time))) if len(self.time) > 1 else PERIOD

    def keep(self, rows: np.ndarray) -> None:
        self.time, self.values = self.time[rows], self.values[rows]

    def drop(self, spans: list[tuple[float, float]]) -> None:
        starts, ends = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
        self.keep(np.searchsorted(starts, self.time, "right") == np.searchsorted(ends, self.time, "left"))

    def missing(self, time: np.ndarray, hole: float) -> Iterator[tuple[float, float]]:
        """Where the log goes on without it."""
        edges = np.r_[time[0], self._logged, time[-1]]
        for first in np.flatnonzero(np.diff(edges) > max(hole, 2.5 * self.spacing)):
            if np.searchsorted(time, edges[first + 1]) - np.searchsorted(time, edges[first]) > 1:
                yield edges[first], edges[first + 1]

    def at(self, times: np.ndarray) -> np.ndarray:
        """NaN within a gap, and where no reading is near."""
        first, end = np.searchsorted(self.time, times[[0, -1]]) if len(times) else (0, 0)
        near = slice(max(first - 4, 0), end + 4)
        time, values = self.time[near], self.values[near]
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

    def excursions(self) -> Iterator[tuple[float, float]]:
        """Each span from a jump to the jump back. Those that are never undone are left in `jumps`."""
        span = min(math.ceil(UNEVEN / self.spacing), 20)  # readings over which a velocity is taken
        if len(self.time) < span + 2:
            return
        rates = (self.values[span:] - self.values[:-span]) / (self.time[span:] - self.time[:-span])[:, None]
        rates = np.pad(rates, (((span - 1) // 2, span // 2), (0, 0)), "edge")
        velocity = np.column_stack([median_filter(axis, 6 * span + 1, mode="nearest") for axis in rates.T])
        spacing = np.diff(self.time)[:, None]
        surprises = np.diff(self.values, axis=0) - spacing * velocity
        sizes = np.linalg.norm(surprises, axis=1) * (spacing[:, 0] <= max(HOLE, 2.5 * self.spacing))
        limit = max(JUMP, 6 * float(np.median(sizes)))
        jumps, index, lasting = (
            np.flatnonzero(sizes > limit + UNEVEN * np.linalg.norm(velocity, axis=1)),
            0,
            [],
        )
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


def _drop_mistracked(bodies: dict[str, _Track], flying: np.ndarray) -> list[Omission]:
    """Remove the readings that freeze, jump away and back, or are not a cable's length from the other body."""
    omissions = list[Omission]()

    def drop(track: _Track, spans: list[tuple[float, float]], reason: str) -> None:
        track.drop(spans)
        omissions.extend(Omission(*span, reason) for span in spans)

    quad, load = bodies.values()
    for (body, track), other in zip(bodies.items(), (load, quad), strict=True):
        stuck = []
        for span in track.frozen:
            meanwhile = other.values[slice(*np.searchsorted(other.time, span))]
            if len(meanwhile) and np.ptp(meanwhile, axis=0).max() > 2 * JUMP:
                stuck.append(span)
        drop(track, stuck, f"the {body}'s position is frozen")
    for body, track in bodies.items():
        drop(track, list(track.excursions()), f"the {body}'s marker is mistracked")
    distance = np.linalg.norm(load.values - quad.at(load.time), axis=1)
    known = np.isfinite(distance) & np.isin(load.time, flying)
    if not known.any():
        return omissions
    length = np.median(distance[known])
    errors = np.where(known, distance - length, 0)
    wrong = np.abs(errors) > max(STRETCH * length, 6 * MAD * np.median(np.abs(errors[known])))
    # Of the two sides of a lasting jump, a smaller error shows the wrong one.
    jumps = np.sort(np.r_[quad.jumps, load.jumps])
    for side in np.split(np.arange(len(errors)), np.searchsorted(load.time, jumps)) if len(jumps) else ():
        wrong[side] |= len(side) > 0 and abs(np.median(errors[side])) > STRETCH / 4 * length
    spans = [(load.time[first], load.time[end - 1]) for first, end in runs(wrong)]
    drop(load, spans, "the load is not a cable's length away: mistracked, slack or on the ground")
    return omissions


def _merged(omissions: list[Omission]) -> list[Omission]:
    """In order of time, with neighbours of one reason as one."""
    merged = list[Omission]()
    for each in sorted(omissions, key=lambda each: (each.reason, each.start)):
        start, end = round(float(each.start), 3), round(float(each.end), 3)
        if merged and merged[-1].reason == each.reason and start - merged[-1].end < 2 * PERIOD:
            start, end = merged[-1].start, max(merged.pop().end, end)
        merged.append(Omission(start, end, each.reason))
    return sorted(merged, key=lambda each: each.start)
