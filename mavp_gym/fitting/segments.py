"""The undamaged parts of a flight, resampled at a fixed period, and a list of what was left out."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.damage import SHORTEST, CleanLog, Omission, Span, clean_log
from mavp_gym.fitting.tracks import HOLE, PERIOD
from mavp_gym.layout import Layout
from mavp_gym.logs import Flight


@functools.cache
def measured_layout(n_drones: int) -> Layout:
    """`quad` and `tilt` hold each drone's in turn. A tilt is the x and y of the body's z axis."""
    return Layout(quad=3 * n_drones, load=3, tilt=2 * n_drones)


MEASURED = measured_layout(1)


@dataclass(frozen=True)
class Segment:
    """It has no hole in its commands, and begins with a measurement of each body that the log has."""

    time: np.ndarray
    measured: np.ndarray  # a row of `layout` for each time; NaN where there is none
    command_time: np.ndarray  # each command holds from then until the next
    commands: np.ndarray  # of each drone in turn
    command_rates: np.ndarray
    normalised: np.ndarray
    has_load: bool
    drones: tuple[str, ...]
    # What a prediction may know at each time. It is `measured` again, from no reading after that time.
    known: np.ndarray

    @property
    def layout(self) -> Layout:
        return measured_layout(len(self.drones))

    @property
    def whole(self) -> np.ndarray:
        """For each sample, whether it has each body that the log has."""
        bodies = self.measured[:, : self.layout["load" if self.has_load else "quad"].stop]
        return np.isfinite(bodies).all(axis=1)

    def after(self, seconds: float) -> "Segment":
        """Without the measurements of its first seconds, but with their commands."""
        whole = np.flatnonzero(self.whole)
        first = whole[np.searchsorted(whole, round(seconds / PERIOD))]
        return self.samples(slice(first, None))

    def samples(self, kept: slice) -> "Segment":
        return replace(self, time=self.time[kept], measured=self.measured[kept], known=self.known[kept])

    def mean_of(self, drones: Sequence[int]) -> "Segment":
        """As if one drone had flown, with the mean of the readings and the commands of those at these indices."""

        def mean(columns: np.ndarray) -> np.ndarray:
            return columns.reshape(len(columns), len(self.drones), -1)[:, drones].mean(axis=1)

        def readings(rows: np.ndarray) -> np.ndarray:
            quad, load, tilt = (rows[:, part] for part in self.layout.values())
            return np.hstack([mean(quad), load, mean(tilt)])

        return replace(
            self,
            measured=readings(self.measured),
            known=readings(self.known),
            commands=mean(self.commands),
            command_rates=mean(self.command_rates),
            normalised=mean(self.normalised[None])[0] > 0,
            drones=(self.drones[drones[0]],),
        )

    def mean_commands(self, lag: float, feedforward: float, parts: int) -> np.ndarray:
        """The commands in force, over each of `parts` of the period that ends at each sample.

        A commanded rate acts as `feedforward` seconds of it added to the commanded angle.
        """
        step = PERIOD / parts
        by_drone = len(self.commands), len(self.drones), -1
        commands = self.commands.copy()
        commands.reshape(by_drone)[..., :2] += feedforward * self.command_rates.reshape(by_drone)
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
    flight: Flight
    duration: float
    segments: list[Segment]
    omissions: list[Omission]
    # m, of the cable in a part that was left out, if that part may be the right one
    other_length: float | None

    @property
    def has_load(self) -> bool:
        return self.flight.logs[0].has_load

    @property
    def n_drones(self) -> int:
        return len(self.segments[0].drones)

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
        """From each drone to the load, at each sample that has both."""
        quads, load = self.positions()
        distances = np.linalg.norm(load[:, None] - quads, axis=2)
        return distances[np.isfinite(distances)]

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the drones (samples x drones x 3) and of the load, with a row of NaN after each segment."""
        layout = self.segments[0].layout
        gap = np.full((1, layout.size), np.nan)
        rows = np.vstack([part for segment in self.segments for part in (segment.measured, gap)])
        return rows[:, layout["quad"]].reshape(len(rows), -1, 3), rows[:, layout["load"]]

    def by_drone(self) -> list["Recording"]:
        """Each drone's own readings and commands, under the name of its log."""
        return [
            replace(self, name=log.name, segments=[each.mean_of([index]) for each in self.segments])
            for index, log in enumerate(self.flight.logs)
        ]

    def centre(self) -> "Recording":
        """The mean of the drones' readings and commands."""
        return replace(self, segments=[each.mean_of(range(self.n_drones)) for each in self.segments])


def split_flight(flight: Flight, load_delay: float = 0.0, attitude_delay: float = 0.0) -> Recording:
    """The parts in which every drone's log is usable.

    The delays are the seconds by which those readings are older than their rows.
    """
    alone = len(flight.logs) == 1
    logs = [
        clean_log(log, start, alone, load_delay, attitude_delay)
        for log, start in zip(flight.logs, flight.starts, strict=True)
    ]
    usable = [[span for span, _ in log.parts] for log in logs]
    if not alone:  # the other cables go on moving the load, so a filter cannot bridge a slack one
        usable += [_between([(start, end) for start, end in log.slack if end - start > HOLE]) for log in logs]
    segments = []
    omissions = []
    for start, end in functools.reduce(_overlaps, usable):
        if segment := _resample(flight, logs, start, end):
            segments.append(segment)
        elif end - start > PERIOD:
            omissions.append(Omission(start, end, "too little is left to use"))
    for name, log in zip(flight.drones, logs, strict=True):
        omissions += [
            each if alone else replace(each, reason=f"{name}: {each.reason}") for each in log.omissions
        ]
    for stay in (stay for log in logs for stay in log.stays):  # what else is wrong meanwhile does not matter
        omissions = [each for each in omissions if not stay.start <= each.start <= each.end <= stay.end]
        omissions.append(stay)
    first = flight.logs[0]
    return Recording(
        flight.name, flight, float(first.time[-1]), segments, _merged(omissions), logs[0].other_length
    )


def usable_parts(flight: Flight, **delays: float) -> Recording:
    """`split_flight`, or a ConfigError if that leaves nothing."""
    recording = split_flight(flight, **delays)
    if not recording.segments:
        reasons = "; ".join(recording.reasons)
        raise ConfigError(f"{flight.name} has no undamaged part of {SHORTEST:g} s or more: {reasons}.")
    return recording


def _between(spans: Sequence[Span]) -> list[Span]:
    """All time outside these, which are in order."""
    edges = [-np.inf, *itertools.chain(*spans), np.inf]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _overlaps(first: list[Span], second: list[Span]) -> list[Span]:
    shared = [(max(one[0], other[0]), min(one[1], other[1])) for one in first for other in second]
    return [(start, end) for start, end in shared if start <= end]


def _resample(flight: Flight, logs: Sequence[CleanLog], start: float, end: float) -> Segment | None:
    """None if too little is measured. The span lies within one part of each log."""
    if end - start < SHORTEST - 1e-6:
        return None
    grid = start + PERIOD * np.arange(int((end - start) / PERIOD + 1e-6) + 1)
    measured = _join([log.readings(grid) for log in logs])
    held = [next(commands for span, commands in log.parts if span[0] <= start <= span[1]) for log in logs]
    command_time = np.unique(np.concatenate([each.time for each in held]))
    held = [each.at(command_time) for each in held]
    segment = Segment(
        time=grid,
        measured=measured,
        command_time=command_time,
        commands=np.hstack([each.values for each in held]),
        command_rates=np.hstack([each.rates for each in held]),
        normalised=np.concatenate([log.normalised for log in flight.logs]),
        has_load=flight.logs[0].has_load,
        drones=flight.drones,
        known=_join([log.past_readings(grid) for log in logs]),
    )
    whole = np.flatnonzero(segment.whole)
    if (len(whole) - 1) * PERIOD < SHORTEST - 1e-6:
        return None
    return segment.samples(slice(whole[0], whole[-1] + 1))


def _join(readings: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
    """Each log's drone, load and tilt as rows of `measured_layout`. The load is the mean of the logs that have it."""
    quads, loads, tilts = zip(*readings, strict=True)
    load = np.ma.masked_invalid(loads).mean(axis=0).filled(np.nan)
    return np.hstack([*quads, load, *tilts])


def _merged(omissions: list[Omission]) -> list[Omission]:
    """In order of time, with neighbours of one reason as one."""
    merged = list[Omission]()
    for each in sorted(omissions, key=lambda each: (each.reason, each.start)):
        start, end = round(float(each.start), 3), round(float(each.end), 3)
        if merged and merged[-1].reason == each.reason and start - merged[-1].end < 2 * PERIOD:
            start, end = merged[-1].start, max(merged.pop().end, end)
        merged.append(Omission(start, end, each.reason))
    return sorted(merged, key=lambda each: each.start)
