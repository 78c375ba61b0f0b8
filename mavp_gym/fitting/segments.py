"""The undamaged parts of a log, resampled at a fixed period, and a list of what was left out."""

from dataclasses import dataclass, replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.cable import find_wrong_distances
from mavp_gym.fitting.floor import motors_off, on_floor
from mavp_gym.fitting.frozen import frozen_attitude, frozen_thrust
from mavp_gym.fitting.tracks import HOLE, JUMP, PERIOD, Track, runs
from mavp_gym.layout import Layout
from mavp_gym.logs import Log

MEASURED = Layout(quad=3, load=3, tilt=2)  # `tilt` is the x and y of the body's z axis
SHORTEST = 1.0  # s of a segment
ON_FLOOR = "the drone is on the floor"
FROZEN_THRUST = "the commanded thrust is frozen, as ctrlLee.thrustSi is in attitude mode"


@dataclass(frozen=True)
class Omission:
    start: float  # s from the log's first row
    end: float
    reason: str


@dataclass(frozen=True)
class Segment:
    """It has no hole in its commands, and begins with a measurement of each body that the log has."""

    time: np.ndarray
    measured: np.ndarray  # a row of MEASURED for each time; NaN where there is none
    command_time: np.ndarray  # each command holds from then until the next
    commands: np.ndarray
    command_rates: np.ndarray
    normalised: np.ndarray
    has_load: bool

    @property
    def whole(self) -> np.ndarray:
        """For each sample, whether it has each body that the log has."""
        return _is_whole(self.measured, self.has_load)

    def after(self, seconds: float) -> "Segment":
        """Without the measurements of its first seconds, but with their commands."""
        whole = np.flatnonzero(self.whole)
        first = whole[np.searchsorted(whole, round(seconds / PERIOD))]
        return replace(self, time=self.time[first:], measured=self.measured[first:])

    def mean_commands(self, lag: float, feedforward: float, parts: int) -> np.ndarray:
        """The commands in force, over each of `parts` of the period that ends at each sample.

        A commanded rate acts as `feedforward` seconds of it added to the commanded angle.
        """
        step, commands = PERIOD / parts, self.commands.copy()
        commands[:, :2] += feedforward * self.command_rates
        edges = self.time[0] - PERIOD - lag + step * np.arange(len(self.time) * parts + 1)
        first = min(edges[0], self.command_time[0]) - 1
        last = max(edges[-1], self.command_time[-1]) + 1
        times = np.r_[first, self.command_time[1:], last]
        areas = np.cumsum(np.r_[0 * commands[:1], np.diff(times)[:, None] * commands], axis=0)
        means = np.column_stack([np.diff(np.interp(edges, times, area)) / step for area in areas.T])
        return means.reshape(len(self.time), parts, -1)


@dataclass(frozen=True)
class Recording:
    name: str
    duration: float
    segments: list[Segment]
    omissions: list[Omission]
    # m, of the cable in a part that was left out, if that part may be the right one
    other_length: float | None
    has_load: bool
    load_file: str | None  # as in `Log`
    load_clock_offset: float | None

    @property
    def used(self) -> float:
        """Seconds."""
        return PERIOD * sum(int(each.whole[1:].sum()) for each in self.segments)

    @property
    def reasons(self) -> list[str]:
        """For what was left out, each once."""
        return list(dict.fromkeys(each.reason for each in self.omissions))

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


def _is_whole(measured: np.ndarray, has_load: bool) -> np.ndarray:
    return np.isfinite(measured[:, : MEASURED["load" if has_load else "quad"].stop]).all(axis=1)


def split_log(log: Log, load_delay: float = 0.0, attitude_delay: float = 0.0) -> Recording:
    """Damage is found from the measurements alone, so that no model decides what it is tested on.

    The delays are the seconds by which those readings are older than their rows.
    """
    time = log.time
    floor = on_floor(log)
    grounded = {
        "the motors are off": motors_off(log),
        "the autopilot does not trust its position": ~log.tracked,
    }
    off = np.any([floor, *grounded.values()], axis=0)
    commanded = np.isfinite(log.commands).all(axis=1)
    hole = max(HOLE, 2.5 * float(np.median(np.diff(time[commanded]))))
    quad = Track(time, log.quad)
    load = Track(time - load_delay, log.load)
    tilt = Track(time - attitude_delay, tilt_of(*log.attitude.T))
    bodies = {"drone": quad, "load": load} if log.has_load else {"drone": quad}

    omissions = _drop_mistracked(bodies)
    spans, other_length = find_wrong_distances(quad, load, time, ~off)
    omissions += _drop(
        load, spans, "the load is not a cable's length away: mistracked, slack or on the ground"
    )
    omissions += _drop(tilt, frozen_attitude(log, tilt), "the attitude is frozen")
    frozen = frozen_thrust(log, quad, load if log.has_load else quad, off)
    omissions += _spans(time, frozen, FROZEN_THRUST)
    for body, track in bodies.items():
        omissions += [Omission(at, at, f"the {body}'s position jumps") for at in track.jumps]
        omissions += [Omission(*gap, f"the {body}'s position is missing") for gap in track.missing(hole)]
    for reason, mask in grounded.items():
        omissions += _spans(time, mask & ~floor, reason)
    for first in np.flatnonzero(np.diff(time[commanded]) > hole):
        start, end = time[commanded][first : first + 2]
        empty = not np.any((start < time) & (time < end))
        omissions.append(Omission(start, end, "a hole in the log" if empty else "the commands are missing"))

    rows = np.flatnonzero(commanded & ~off & ~frozen)
    jumps = np.sort(np.r_[quad.jumps, load.jumps])
    cuts = (np.diff(time[rows]) > hole) | (np.diff(np.searchsorted(jumps, time[rows], "right")) > 0)
    commands, rates = _without_yaw(log)
    segments = []
    for part in np.split(rows, np.flatnonzero(cuts) + 1) if len(rows) else ():
        start, end = time[part[[0, -1]]]
        # The last row of a simulated flight has no command, and needs none.
        end = time[-1] if part[-1] == len(time) - 2 and time[-1] - end <= hole and not off[-1] else end
        if end - start >= SHORTEST - 1e-6:
            grid = start + PERIOD * np.arange(int((end - start) / PERIOD + 1e-6) + 1)
            measured = np.hstack([quad.mean_at(grid), load.mean_at(grid), tilt.at(grid)])
            whole = np.flatnonzero(_is_whole(measured, log.has_load))
            if (len(whole) - 1) * PERIOD >= SHORTEST - 1e-6:
                kept = slice(whole[0], whole[-1] + 1)
                inputs = time[part], commands[part], rates[part]
                segments.append(Segment(grid[kept], measured[kept], *inputs, log.normalised, log.has_load))
                continue
        if end - start > PERIOD:
            omissions.append(Omission(start, end, "too little is left to use"))
    for stay in _spans(time, floor, ON_FLOOR):  # what else is wrong meanwhile does not matter
        omissions = [each for each in omissions if not stay.start <= each.start <= each.end <= stay.end] + [
            stay
        ]
    return Recording(
        name=log.name,
        duration=float(time[-1]),
        segments=segments,
        omissions=_merged(omissions),
        other_length=other_length,
        has_load=log.has_load,
        load_file=log.load_file,
        load_clock_offset=log.load_clock_offset,
    )


def _spans(time: np.ndarray, mask: np.ndarray, reason: str) -> list[Omission]:
    return [Omission(time[first], time[end - 1], reason) for first, end in runs(mask)]


def usable_parts(log: Log, **delays: float) -> Recording:
    """`split_log`, or a ConfigError if that leaves nothing."""
    recording = split_log(log, **delays)
    if not recording.segments:
        reasons = "; ".join(recording.reasons)
        raise ConfigError(f"{log.name} has no undamaged part of {SHORTEST:g} s or more: {reasons}.")
    return recording


def _without_yaw(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The commands and their rates, with the pitch and roll that give the same thrust axis at zero yaw."""
    if log.normalised[0]:
        return log.commands, log.command_rates

    def turned(pitch: np.ndarray, roll: np.ndarray) -> np.ndarray:
        x, y = tilt_of(roll, pitch, log.command_yaw).T
        return np.c_[np.arctan2(x, np.sqrt(np.maximum(1 - x**2 - y**2, 0))), -np.arcsin(np.clip(y, -1, 1))]

    now, soon = (turned(*(log.commands[:, :2] + ahead * log.command_rates).T) for ahead in (0, 1e-3))
    return np.c_[now, log.commands[:, 2:]], (soon - now) / 1e-3


def _drop(track: Track, spans: list[tuple[float, float]], reason: str) -> list[Omission]:
    track.drop(spans)
    return [Omission(*span, reason) for span in spans]


def _drop_mistracked(bodies: dict[str, Track]) -> list[Omission]:
    """Remove the readings that freeze, or jump away and back."""
    omissions = list[Omission]()
    for (body, track), other in zip(bodies.items(), reversed(bodies.values()), strict=True):
        stuck = [span for span in track.frozen if _must_have_moved(span, track, other)]
        omissions += _drop(track, stuck, f"the {body}'s position is frozen")
    for body, track in bodies.items():
        omissions += _drop(track, list(track.excursions()), f"the {body}'s marker is mistracked")
    return omissions


def _must_have_moved(span: tuple[float, float], track: Track, other: Track) -> bool:
    """By the other body's motion. A drone alone jumps when its readings resume, and never stays still for long."""
    alone = other is track
    first, end = np.searchsorted(other.time, span)
    meanwhile = other.values[first : end + 2 * alone]
    if alone and span[1] - span[0] > SHORTEST:
        return True
    return bool(len(meanwhile) and np.ptp(meanwhile, axis=0).max() > 2 * JUMP)


def _merged(omissions: list[Omission]) -> list[Omission]:
    """In order of time, with neighbours of one reason as one."""
    merged = list[Omission]()
    for each in sorted(omissions, key=lambda each: (each.reason, each.start)):
        start, end = round(float(each.start), 3), round(float(each.end), 3)
        if merged and merged[-1].reason == each.reason and start - merged[-1].end < 2 * PERIOD:
            start, end = merged[-1].start, max(merged.pop().end, end)
        merged.append(Omission(start, end, each.reason))
    return sorted(merged, key=lambda each: each.start)
