"""The estimate at any time, from readings that arrive late and out of order.

The filters are saved at each command. A reading from before the last one makes them run again from there.
"""

import math
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import record
from mavp_gym.config import EnvConfig
from mavp_gym.pilot import filtering
from mavp_gym.pilot.correction import Correction
from mavp_gym.pilot.filtering import FRAME, LIMITS, SIGHTING, build_filters, unloaded_hover
from mavp_gym.pilot.gating import JITTER_PRIOR, Track
from mavp_gym.pilot.markers import LOAD, QUAD, ROTATION
from mavp_gym.pilot.readings import MAX_PEOPLE, NO_POSITION, NO_ROTATION, Reading
from mavp_gym.pilot.site import Site
from mavp_gym.pilot.tracking import Sighting, swaying_boxes
from mavp_gym.sensing.least_squares import list_variances
from mavp_gym.sim.records import pack_settings, record_types
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import CARTESIAN, Vehicle
from mavp_gym.vehicles.flight import HISTORY
from mavp_gym.vehicles.resting import RestingVehicle
from mavp_gym.world.obstacles import OBSTACLE, SWAYING, TRACKED
from mavp_gym.world.scene import person_shape

CABLE_TOLERANCE = 0.1  # m beyond the config's range, since markers are not at the cable's ends
# A real drone's thrust depends on its battery and propellers: one recorded Crazyflie needs 25% more than the others.
LEAST_GAIN_SPREAD = 0.3
MEMORY = 1.5  # s of the past that can be corrected, which is more than the monitor needs to find an error
RESTART_SPEED = 1.0  # m/s
DISPROOF = 3.0  # standard deviations
ON_SURFACE = 0.005  # m, within which the estimate of a load rests
PARTS = {QUAD: "the drone's position", ROTATION: "the drone's attitude", LOAD: "the load"}
FAULTS = {
    filtering.FAR_OUTSIDE: "its readings are far outside the room. Give metres, from the middle of the floor",
    filtering.OFF_THE_CABLE: "it is {span:.2f} m from the drone, which does not fit vehicle.cable_length",
    filtering.JUMPED: "its readings jumped",
    filtering.HELD: "its readings do not change",
}


class Belief(NamedTuple):
    state: np.ndarray  # in the vehicle's own layout
    bodies: dict[str, np.ndarray]  # the blocks of CARTESIAN
    wind: np.ndarray
    load_rests: bool


@dataclass
class _Step:
    """From one command to the next."""

    time: float
    history: np.ndarray  # the actions, newest first
    times: list[float]  # at which they were commanded
    saved: np.ndarray  # the filters' bytes at `time`
    frames: list[tuple[Any, ...]] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)


def cable_limits(vehicle: Vehicle, config: EnvConfig) -> tuple[float, float]:
    """The least and the greatest distance between the markers of the drone and of a hanging load, in m."""
    p = vehicle.params.split(ca.DM(vehicle.params.pack(config.vehicle)))
    least, most = map(float, vehicle.cable_range(p))
    if isinstance(vehicle, RestingVehicle):  # whose range allows for a load that does not hang
        least = most
    share = config.randomize.get("cable_length", 0.0)
    return least * (1 - share) - CABLE_TOLERANCE, most * (1 + share) + CABLE_TOLERANCE


class Estimator:
    """Call `advance` and then `apply` for each command. The first tracks are those of the config's moving boxes."""

    def __init__(
        self, task: Task, config: EnvConfig, site: Site, stale_after: float, forget_after: float
    ) -> None:
        vehicle = task.vehicle()
        filters = build_filters(task.vehicle)
        self._config = config
        self._site = site
        self._stale_after = stale_after
        self.records = record_types(task, filters.sensor)
        real = {"cold_start": True, "gain_spread": max(config.gain_spread, LEAST_GAIN_SPREAD)}
        self.settings = pack_settings(task, config.model_copy(update=real), self.records)
        first = vehicle.params.size  # the unknowns begin with the parameters
        self._gain_places = range(first, first + len(task.vehicle.actions))
        self._n_boxes = len(swaying_boxes(config))
        # The drone's motion says much about the load's, so the load may be missing for longer.
        self._timeouts = stale_after, 2 * stale_after, stale_after
        least, most = cable_limits(vehicle, config)
        cable = 0.0 if isinstance(vehicle, RestingVehicle) else least, most
        self._limits = np.array([(self._timeouts, cable, forget_after, -math.inf)], LIMITS)
        nominal = vehicle.params.split(ca.SX(vehicle.params.pack(config.vehicle)))
        self._unloaded_hover = ca.evalf(unloaded_hover(vehicle, nominal)).full().ravel()
        tracks = ("tracks", Track.dtype(), (self._n_boxes + MAX_PEOPLE,))
        self.memory = np.zeros(1, record(("episode", self.records.episode), tracks))
        self._bytes = self.memory.view(np.uint8)
        self._no_obstacles = np.zeros(0, OBSTACLE)
        self._history = self.memory["episode"]["history"][0]
        self._feed = self.memory["episode"]["sensor"]["feed"][0]
        self._shared = self.memory, self.settings, self._limits
        label = f"the {task.name} pilot"
        readings = np.zeros(0, FRAME), np.zeros(0, SIGHTING)
        self._advance = load_kernel(label, filters.advance, *self._shared, *readings, 0.0, self._no_obstacles)
        self._look_ahead = load_kernel(label, filters.look_ahead, self.memory, self.settings, 0.0)
        self.reset()

    def reset(self) -> None:
        self._bytes[:] = 0
        feed = self._feed
        obstacles = self.memory["tracks"]["obstacle"][0]
        feed["markers"]["time"] = feed["rotation_time"] = self.memory["tracks"]["time"] = -math.inf
        feed["began"] = self._limits["restart"] = -math.inf
        feed["markers"]["jitter"] = JITTER_PRIOR
        feed["rotation"] = np.eye(3).ravel()
        feed["unloaded_hover"][: len(self._unloaded_hover)] = self._unloaded_hover
        obstacles["kind"][: self._n_boxes] = SWAYING
        people = obstacles[self._n_boxes :]
        largest = person_shape(self._config.people)
        people["kind"] = TRACKED
        people["person"] = True
        people["half"] = largest["half"]
        people["girth"] = largest["girth"]
        people["position"] = largest["center"]
        self._was_read_resting = self._site.load_may_rest  # the load, by its last reading
        self._steps: list[_Step] = []
        self.time = -math.inf
        self.pause = 0.0  # s since the command before, if that was so long ago that the filters started again

    def restart(self) -> None:
        """Give up what the filters have learnt, unless the drone is too fast for them to find its velocity again."""
        if math.hypot(*self.velocity) < RESTART_SPEED:
            self._limits["restart"] = self.time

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
    def lag(self) -> float:
        return float(self.memory["episode"]["sensor"]["unknowns"]["model"]["lag"][0])

    @property
    def position(self) -> list[float]:
        """Of the drone."""
        return self.memory["episode"]["seen"]["quad_position"][0].tolist()

    @property
    def velocity(self) -> list[float]:
        return self.memory["episode"]["seen"]["quad_velocity"][0].tolist()

    @property
    def cable(self) -> np.ndarray:
        """From the drone to the load."""
        seen = self.memory["episode"]["seen"][0]
        return seen["load_position"] - seen["quad_position"]

    @property
    def miss(self) -> float:
        """How far the drone's last reading was from the estimate after it, in m."""
        return math.hypot(*self._feed["markers"]["residual"][QUAD])

    @property
    def rotation(self) -> np.ndarray:
        """The last attitude that was taken."""
        return self._feed["rotation"].reshape(3, 3)

    @property
    def hover(self) -> np.ndarray:
        """The action that hovers. It is beyond 1 if the drone cannot."""
        return self.hover_with(self.load_rests)

    @property
    def load_rests(self) -> bool:
        if not self.running:
            return self._was_read_resting
        return self._rests(self.memory["episode"]["seen"]["load_position"][0])

    def hover_with(self, load_rests: bool) -> np.ndarray:
        return self._feed["unloaded_hover" if load_rests else "hover"][: self._history.shape[1]].copy()

    def ages(self) -> list[float]:
        """For each part of the pose, the seconds since a reading of it was taken."""
        times = *self._feed["markers"]["time"].tolist(), float(self._feed["rotation_time"])
        return [self.time - last if math.isfinite(last) else math.inf for last in times]

    def lost(self, time: float = -math.inf) -> list[int]:
        """The parts of the pose that have been missing for too long, or will have been at a later `time`."""
        ages = self.ages()
        wait = time - self.time if time > self.time else 0.0
        return [part for part in PARTS if ages[part] + wait > self._timeouts[part]]

    def advance(self, time: float, readings: list[Reading], sightings: list[Sighting]) -> None:
        """Take in what was measured in the last `stale_after` seconds, and bring the estimate up to `time`."""
        for reading in readings:
            if reading.load is not NO_POSITION:
                self._was_read_resting = reading.load_rests
        first = self._extend(time)
        steps = self._steps
        for reading in readings:
            if not (reading.quad is reading.load is NO_POSITION and reading.rotation is NO_ROTATION):
                index = self._step_at(reading.time)
                positions = reading.quad, reading.load
                steps[index].frames.append((reading.time, positions, reading.rotation, reading.load_rests))
                first = min(first, index)
        for sighting in sightings:
            index = self._step_at(sighting[0])
            steps[index].sightings.append(sighting)
            first = min(first, index)
        self.time = time
        self._run(first)

    def revise(self, correction: Correction) -> None:
        """Filter the recent past again as it really was, since the filters have taken the error for wind."""
        since = correction.since
        started = max(since, float(self._feed["began"]))  # they cannot start without an attitude
        for step in self._steps:
            affected = np.array(step.times) >= since
            step.history[affected] = correction.actions(step.history[affected])
            step.frames = [
                (time, positions, correction.rotation(rotation) if time > started else rotation, load_rests)
                for time, positions, rotation, load_rests in step.frames
            ]
        self._run(0)

    def _run(self, first: int) -> None:
        """The filters, from the step with this index up to the present."""
        steps = self._steps
        clock = self.settings["clock"][0]
        delayed = clock["lag_periods"]
        surfaces = self._site.furniture if self._site.load_may_rest else self._no_obstacles
        self._bytes[:] = steps[first].saved
        for step, following in zip(steps[first:], [*steps[first + 1 :], None], strict=True):
            end = following.time if following else self.time
            blank = end, (NO_POSITION, NO_POSITION), NO_ROTATION, False
            frames = np.array([*sorted(step.frames, key=itemgetter(0)), blank], FRAME)
            seen = np.array(sorted(step.sightings, key=itemgetter(0)), SIGHTING)
            # The filters take commands to be a period apart. This makes them right about the one that acts now.
            origin = float(step.times[delayed] + delayed * clock["period"])
            self._history[:] = step.history
            self._advance(*self._shared, frames, seen, origin, surfaces)
            if following:
                following.saved = self._bytes.copy()
        if self.running and not self._config.gain_spread and self.ages()[QUAD] > 2 * clock["period"]:
            self._drop_doubtful_gains()

    def apply(self, action: np.ndarray) -> None:
        """This action is commanded from the time of `advance` on. A second call replaces it."""
        if self._steps[-1].time < self.time:
            self._add_step(self.time)
        self._steps[-1].history[0] = action

    def predict(self, ahead: float) -> Belief:
        """`ahead` seconds after the action of `apply`, if that is held."""
        memory = self._bytes.copy().view(self.memory.dtype)
        episode = memory["episode"]
        episode["history"] = self._steps[-1].history
        self._look_ahead(memory, self.settings, ahead)
        bodies = {name: episode["seen"][name][0].copy() for name in CARTESIAN}
        load_rests = self._rests(bodies["load_position"])
        return Belief(episode["belief"][0], bodies, episode["sensor"]["wind"][0], load_rests)

    def problem(self) -> str:
        """Why the estimate is only a prediction, or there is none."""
        lost = self.lost()
        if self.running and not lost:
            return ""
        feed = self._feed
        ages = self.ages()
        if lost:
            part = lost[0]
        elif feed["faults"][LOAD] == filtering.OFF_THE_CABLE:
            part = LOAD
        else:
            part = int(np.argmax(ages))
        if fault := FAULTS.get(feed["faults"][part]):
            return f"There is no usable reading of {PARTS[part]}: {fault.format(span=feed['span'])}."
        since = f" for {ages[part]:.2f} s" if math.isfinite(ages[part]) else ""
        return f"There has been no reading of {PARTS[part]}{since}."

    def _rests(self, load: np.ndarray) -> bool:
        return self._site.load_may_rest and self._site.load_height(load) < ON_SURFACE

    def _drop_doubtful_gains(self) -> None:
        """Without readings, an error of a gain is never corrected. So the config's stand unless they are disproved."""
        unknowns = self.memory["episode"]["sensor"]["unknowns"][0]
        values = unknowns["values"]
        nominal = unknowns["nominal"]
        for place, variance in list_variances(unknowns):
            error = values[place] - nominal[place]
            if place in self._gain_places and error**2 < DISPROOF**2 * variance:
                values[place] = nominal[place]

    def _step_at(self, time: float) -> int:
        index = len(self._steps) - 1
        while index and self._steps[index].time >= time:
            index -= 1
        return index

    def _add_step(self, time: float) -> None:
        last = self._steps[-1]
        history = np.concatenate([last.history[:1], last.history[:-1]])
        self._steps.append(_Step(time, history, [time, *last.times[:-1]], self._bytes.copy()))

    def _extend(self, time: float) -> int:
        """Have steps for the recent past, and return the first that the filters have yet to run."""
        period = self._config.control_period
        steps = self._steps
        elapsed = time - self.time
        self.pause = elapsed if steps and elapsed > self._stale_after + period else 0.0
        if self.pause or not steps:
            # Nothing is known of the commands before. A drone is usually handed over in a hover.
            start = time - period * math.ceil(self._stale_after / period)
            self._feed["running"] = False
            self._feed["time"] = start
            times = [start - age * period for age in range(HISTORY)]
            history = np.zeros_like(self._history)
            if self.load_rests:
                history[:] = self._unloaded_hover
            steps[:] = [_Step(start, history, times, self._bytes.copy())]
        while len(steps) > 1 and steps[1].time < time - max(self._stale_after, MEMORY):
            del steps[0]
        first = len(steps) - 1
        for _ in range(round((time - steps[-1].time) / period) - 1):  # the last command stayed in force
            self._add_step(steps[-1].time + period)
        return first
