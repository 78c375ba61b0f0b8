"""The estimate at any time, from readings that arrive late and out of order.

The filters are saved at each command. A reading from before the last one makes them run again from there.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import record
from mavp_gym.config import EnvConfig
from mavp_gym.pilot import filtering
from mavp_gym.pilot.filtering import FRAME, LIMITS, SIGHTING, build_filters
from mavp_gym.pilot.gating import JITTER_PRIOR, TRACK
from mavp_gym.pilot.markers import LOAD, QUAD, ROTATION
from mavp_gym.pilot.readings import MAX_PEOPLE, NO_POSITION, NO_ROTATION, Reading
from mavp_gym.sim.records import pack_settings, record_types
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import CARTESIAN, Vehicle
from mavp_gym.vehicles.flight import HISTORY
from mavp_gym.world.obstacles import OBSTACLE, SWAYING, TRACKED

EARLY = 0.1  # s by which a timestamp may be ahead of the clock; it then counts as the present
CABLE_TOLERANCE = 0.1  # m beyond the config's range, since markers are not at the cable's ends
# A real drone's thrust depends on its battery and propellers: one recorded Crazyflie needs 25% more than the others.
LEAST_GAIN_SPREAD = 0.3
FAULTS = {
    filtering.FAR_OUTSIDE: "its readings are far outside the room. Give metres, from the middle of the floor",
    filtering.OFF_THE_CABLE: "it is {span:.2f} m from the drone, which does not fit vehicle.cable_length",
    filtering.JUMPED: "its readings jumped",
    filtering.HELD: "its readings do not change",
}


@dataclass
class _Step:
    """From one command to the next."""

    time: float
    history: np.ndarray  # the actions, newest first
    times: list[float]  # at which they were commanded
    saved: np.ndarray  # the filters' bytes at `time`
    frames: list[tuple[Any, ...]] = field(default_factory=list)
    sightings: list[tuple[Any, ...]] = field(default_factory=list)


def _cable_limits(vehicle: Vehicle, config: EnvConfig) -> tuple[float, float]:
    p, spread = vehicle.params.split(ca.DM(vehicle.params.pack(config.vehicle))), config.randomize
    (least, most), share = map(float, vehicle.cable_range(p)), spread.get("cable_length", 0.0)
    return least * (1 - share) - CABLE_TOLERANCE, most * (1 + share) + CABLE_TOLERANCE


class Estimator:
    """Call `advance` and then `apply` for each command. The first tracks are those of the config's moving boxes."""

    def __init__(self, task: Task, config: EnvConfig, stale_after: float, forget_after: float) -> None:
        filters, self._config = build_filters(task.vehicle), config
        self.records = record_types(task, filters.sensor)
        real = {"cold_start": True, "gain_spread": max(config.gain_spread, LEAST_GAIN_SPREAD)}
        self.settings = pack_settings(task, config.model_copy(update=real), self.records)
        self.boxes: list[Any] = [name for name, box in config.boxes.items() if any(box.sway)]
        self._stale_after, self._forget_after = stale_after, forget_after
        # The drone's motion says much about the load's, so the load may be missing for longer.
        timeouts = stale_after, 2 * stale_after, stale_after
        self._limits = np.array([(timeouts, _cable_limits(task.vehicle(), config), forget_after)], LIMITS)
        tracks = ("tracks", TRACK, (len(self.boxes) + MAX_PEOPLE,))
        self.memory = np.zeros(1, record(("episode", self.records.episode), tracks))
        self._bytes, self._no_obstacles = self.memory.view(np.uint8), np.zeros(0, OBSTACLE)
        self._history, self._feed = (
            self.memory["episode"]["history"][0],
            self.memory["episode"]["sensor"]["feed"][0],
        )
        self._shared, label = (self.memory, self.settings, self._limits), f"the {task.name} pilot"
        readings = np.zeros(0, FRAME), np.zeros(0, SIGHTING)
        self._advance = load_kernel(label, filters.advance, *self._shared, *readings, 0.0, self._no_obstacles)
        self._look_ahead = load_kernel(label, filters.look_ahead, self.memory, self.settings, 0.0)
        self.reset()

    def reset(self) -> None:
        self._bytes[:] = 0
        feed, obstacles = self._feed, self.memory["tracks"]["obstacle"][0]
        feed["markers"]["time"] = feed["rotation_time"] = self.memory["tracks"]["time"] = -math.inf
        feed["markers"]["jitter"] = JITTER_PRIOR
        boxes, people = obstacles[: len(self.boxes)], obstacles[len(self.boxes) :]
        boxes["kind"], people["kind"], people["person"] = SWAYING, TRACKED, True
        people["half"] = np.array(self._config.people.size) / 2
        people["position"][:, 2] = people["half"][:, 2]
        self._steps: list[_Step] = []
        self._people: dict[Hashable, tuple[int, float]] = {}  # each one's track, and latest reading's time
        self._free = list(range(len(obstacles) - 1, len(self.boxes) - 1, -1))
        self._people_time: float | None = None  # when they were last looked for
        self._crowded = -math.inf  # when one last got no track
        self._clock_error: float | None = None  # of the latest reading, if it was discarded for that
        self.time, self.discarded = -math.inf, 0
        self.pause = 0.0  # s since the command before, if that was so long ago that the filters started again

    @property
    def running(self) -> bool:
        return bool(self._feed["running"])

    @property
    def settled(self) -> bool:
        return bool(self._feed["settled"])

    @property
    def outliers(self) -> int:
        return int(self._feed["outliers"])

    @property
    def jitter(self) -> float:
        return float(self._feed["markers"]["jitter"][QUAD])

    @property
    def rotation(self) -> np.ndarray:
        """The last attitude that was taken."""
        return self._feed["rotation"].reshape(3, 3)

    @property
    def hover(self) -> np.ndarray:
        return self._feed["hover"][: self._history.shape[1]].clip(-1, 1)

    def advance(self, time: float, readings: list[Reading]) -> None:
        """Take in new readings of any time, and bring the estimate up to this one."""
        first = self._extend(time)
        for reading in readings:
            first = min(first, self._file(reading, time))
        steps, clock = self._steps, self.settings["clock"][0]
        self._bytes[:] = steps[first].saved
        for step, following in zip(steps[first:], [*steps[first + 1 :], None], strict=True):
            end, delayed = following.time if following else time, clock["lag_periods"]
            blank = end, (NO_POSITION, NO_POSITION), NO_ROTATION
            frames = np.array([*sorted(step.frames, key=itemgetter(0)), blank], FRAME)
            sightings = np.array(sorted(step.sightings, key=itemgetter(0)), SIGHTING)
            # The filters take commands to be a period apart. This makes them right about the one that acts now.
            origin = float(step.times[delayed] + delayed * clock["period"])
            self._history[:] = step.history
            self._advance(*self._shared, frames, sightings, origin, self._no_obstacles)
            if following:
                following.saved = self._bytes.copy()
        self.time = time

    def apply(self, action: np.ndarray) -> None:
        """This action is commanded from the time of `advance` on. A second call replaces it."""
        if self._steps[-1].time < self.time:
            self._add_step(self.time)
        self._steps[-1].history[0] = action

    def bodies(self, ahead: float) -> dict[str, np.ndarray]:
        memory = self._bytes.copy().view(self.memory.dtype)
        memory["episode"]["history"] = self._steps[-1].history
        self._look_ahead(memory, self.settings, ahead)
        return {name: memory["episode"]["seen"][name][0].copy() for name in CARTESIAN}

    def problem(self) -> str:
        """Why the estimate cannot be flown by, if so."""
        feed, now, longer = self._feed, self.time, 2 * self._stale_after
        if not feed["running"]:
            times = (*feed["markers"]["time"], feed["rotation_time"])
            part = LOAD if feed["faults"][LOAD] == filtering.OFF_THE_CABLE else int(np.argmin(times))
            part = QUAD if now - times[QUAD] > self._stale_after else part
            name = {QUAD: "the drone's position", LOAD: "the load", ROTATION: "the drone's attitude"}[part]
            if fault := FAULTS.get(feed["faults"][part]):
                return f"There is no usable reading of {name}: {fault.format(span=feed['span'])}."
            return self._missing(name, times[part])
        for name, seen in zip(self.boxes, self.memory["tracks"]["time"][0], strict=False):
            if now - seen > longer:
                return self._missing(f"the box {name!r}", seen)
        if self._people_time is not None and now - self._people_time > longer:
            return self._missing("people", self._people_time) + " If nobody is there, pass people={}."
        if now - self._crowded <= longer:
            return f"More than {MAX_PEOPLE} people's ids are in use."
        return ""

    def _missing(self, name: str, last: float) -> str:
        since = f" for {self.time - last:.2f} s" if math.isfinite(last) else ""
        text = f"There has been no reading of {name}{since}."
        if (error := self._clock_error) is None:
            return text
        side = "ahead of" if error > 0 else "behind"
        return f"{text} Timestamps are {abs(error):.3g} s {side} the time of the command. Use one clock, in seconds."

    def _add_step(self, time: float) -> None:
        last = self._steps[-1]
        history = np.concatenate([last.history[:1], last.history[:-1]])
        self._steps.append(_Step(time, history, [time, *last.times[:-1]], self._bytes.copy()))

    def _extend(self, time: float) -> int:
        """Have steps from `stale_after` ago up to now, and return the first that the filters have yet to run."""
        period, steps = self._config.control_period, self._steps
        self.pause = time - self.time if steps and time - self.time > self._stale_after + period else 0.0
        if self.pause or not steps:
            # Nothing is known of the commands before. A drone is usually handed over in a hover.
            start = time - period * math.ceil(self._stale_after / period)
            self._feed["running"], self._feed["time"] = False, start
            times = [start - age * period for age in range(HISTORY)]
            steps[:] = [_Step(start, np.zeros_like(self._history), times, self._bytes.copy())]
        while len(steps) > 1 and steps[1].time < time - self._stale_after:
            del steps[0]
        first = len(steps) - 1
        for _ in range(round((time - steps[-1].time) / period) - 1):  # the last command stayed in force
            self._add_step(steps[-1].time + period)
        return first

    def _file(self, reading: Reading, now: float) -> int:
        """Add a reading to its step, and return that step's index."""
        steps, time = self._steps, min(reading.time, now)
        if not steps[0].time <= reading.time <= now + EARLY:
            self._clock_error, self.discarded = reading.time - now, self.discarded + 1
            return len(steps)
        self._clock_error = None
        index = max(sum(step.time < time for step in steps) - 1, 0)
        step = steps[index]
        if not (reading.quad is reading.load is NO_POSITION and reading.rotation is NO_ROTATION):
            step.frames.append((time, (reading.quad, reading.load), reading.rotation))
        step.sightings += [(time, self.boxes.index(name), point) for name, point in reading.boxes.items()]
        if reading.people is not None:
            self._people_time = time if self._people_time is None else max(time, self._people_time)
            for name, point in reading.people.items():
                if (track := self._track_of(name, time)) is not None:
                    step.sightings.append((time, track, point))
        return index

    def _track_of(self, name: Hashable, time: float) -> int | None:
        if name not in self._people and not self._free:
            # Whoever takes over such a track begins it afresh, however late the reading.
            forgotten = self._steps[0].time - self._forget_after
            gone = [key for key, (_, seen) in self._people.items() if seen < forgotten]
            self._free = [self._people.pop(key)[0] for key in gone]
            if not gone:
                self._crowded = time
                return None
        track, seen = self._people.get(name) or (self._free.pop(), time)
        self._people[name] = track, max(seen, time)
        return track
