"""The damage in one drone's log. It is found from the measurements alone, so that no model picks its own test."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mavp_gym.fitting.cable import find_wrong_distances
from mavp_gym.fitting.floor import motors_off, on_floor
from mavp_gym.fitting.frozen import frozen_attitude, frozen_thrust
from mavp_gym.fitting.tracks import HOLE, JUMP, PERIOD, Track, runs
from mavp_gym.logs import Log

SHORTEST = 1.0  # s of a segment
ON_FLOOR = "the drone is on the floor"
FROZEN_THRUST = "the commanded thrust is frozen, as ctrlLee.thrustSi is in attitude mode"
Span = tuple[float, float]  # its start and its end, in s


@dataclass(frozen=True)
class Omission:
    start: float  # s from the first row of the flight's first log
    end: float
    reason: str


class Commands(NamedTuple):
    """Each holds from its time until the next."""

    time: np.ndarray
    values: np.ndarray
    rates: np.ndarray  # of pitch and roll

    def at(self, times: np.ndarray) -> "Commands":
        rows = np.maximum(np.searchsorted(self.time, times, "right") - 1, 0)
        return Commands(times, self.values[rows], self.rates[rows])


@dataclass(frozen=True)
class CleanLog:
    """What is left of a log without its damage, in the flight's time."""

    quad: Track
    load: Track
    tilt: Track
    parts: list[tuple[Span, Commands]]  # in which it flies, with no hole in the commands and no jump
    slack: list[Span]  # in which the load is not a cable's length away
    stays: list[Omission]  # on the floor
    omissions: list[Omission]  # all others
    other_length: float | None  # as in `Recording`

    def readings(self, times: np.ndarray) -> list[np.ndarray]:
        """Of the drone, the load and the tilt."""
        return [self.quad.mean_at(times), self.load.mean_at(times), self.tilt.at(times)]

    def past_readings(self, times: np.ndarray) -> list[np.ndarray]:
        """Likewise, from no row after each time. A tilt changes too fast to be averaged."""
        return [self.quad.up_to(times, PERIOD), self.load.up_to(times, PERIOD), self.tilt.up_to(times, 0.0)]


def tilt_of(roll: np.ndarray, pitch: np.ndarray, yaw: np.ndarray) -> np.ndarray:
    """The x and y of the body's z axis."""
    forward = np.sin(pitch) * np.cos(roll)
    left = -np.sin(roll)
    yaw = np.nan_to_num(yaw)
    return np.c_[forward * np.cos(yaw) - left * np.sin(yaw), forward * np.sin(yaw) + left * np.cos(yaw)]


def clean_log(log: Log, begin: float, alone: bool, load_delay: float, attitude_delay: float) -> CleanLog:
    """Find the damage, and drop the readings that it spoils.

    Args:
        log: Of one drone.
        begin: The flight's time at its first row, in s.
        alone: Whether no other drone carries the load.
        load_delay: The seconds by which the load's readings are older than their rows.
        attitude_delay: Likewise for the attitude's.
    """
    floor = on_floor(log)
    log = replace(log, time=log.time + begin)
    time = log.time
    grounded = {
        "the motors are off": _without_brief_cuts(time, motors_off(log)),
        "the autopilot does not trust its position": ~log.tracked,
    }
    off = np.any([floor, *grounded.values()], axis=0)
    commanded = np.isfinite(log.commands).all(axis=1)
    hole = max(HOLE, 2.5 * float(np.median(np.diff(time[commanded]))))
    quad = Track(time, log.quad)
    load = Track(time, log.load, load_delay)
    tilt = Track(time, tilt_of(*log.attitude.T), attitude_delay)
    bodies = {"drone": quad, "load": load} if log.has_load else {"drone": quad}

    omissions = _drop_mistracked(bodies)
    slack, other_length = find_wrong_distances(quad, load, time, ~off, alone)
    omissions += _drop(
        load, slack, "the load is not a cable's length away: mistracked, slack or on the ground"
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
    parts = []
    for part in np.split(rows, np.flatnonzero(cuts) + 1) if len(rows) else ():
        start, end = time[part[[0, -1]]]
        # The last row of a simulated flight has no command, and needs none.
        end = time[-1] if part[-1] == len(time) - 2 and time[-1] - end <= hole and not off[-1] else end
        parts.append(((start, end), Commands(time[part], commands[part], rates[part])))
    return CleanLog(quad, load, tilt, parts, slack, _spans(time, floor, ON_FLOOR), omissions, other_length)


def _without_brief_cuts(time: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Motors that stop for a moment in flight were given a thrust like any other. A single row may be a glitch."""
    off = off.copy()
    for first, end in runs(off):
        if first > 0 and first + 1 < end < len(time) and time[end] - time[first] < HOLE:
            off[first:end] = False
    return off


def _spans(time: np.ndarray, mask: np.ndarray, reason: str) -> list[Omission]:
    return [Omission(time[first], time[end - 1], reason) for first, end in runs(mask)]


def _without_yaw(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The commands and their rates, with the pitch and roll that give the same thrust axis at zero yaw."""
    if log.normalised[0]:
        return log.commands, log.command_rates

    def turned(pitch: np.ndarray, roll: np.ndarray) -> np.ndarray:
        x, y = tilt_of(roll, pitch, log.command_yaw).T
        return np.c_[np.arctan2(x, np.sqrt(np.maximum(1 - x**2 - y**2, 0))), -np.arcsin(np.clip(y, -1, 1))]

    now, soon = (turned(*(log.commands[:, :2] + ahead * log.command_rates).T) for ahead in (0, 1e-3))
    return np.c_[now, log.commands[:, 2:]], (soon - now) / 1e-3


def _drop(track: Track, spans: list[Span], reason: str) -> list[Omission]:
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


def _must_have_moved(span: Span, track: Track, other: Track) -> bool:
    """By the other body's motion. A drone alone jumps when its readings resume, and never stays still for long."""
    alone = other is track
    first, end = np.searchsorted(other.time, span)
    meanwhile = other.values[first : end + 2 * alone]
    if alone and span[1] - span[0] > SHORTEST:
        return True
    return bool(len(meanwhile) and np.ptp(meanwhile, axis=0).max() > 2 * JUMP)
