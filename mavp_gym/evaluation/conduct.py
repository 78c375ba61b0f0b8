"""Figures of how a flight was flown, which its outcome does not show. Only evaluation measures them."""

import functools
import math

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, jit
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.compiled.steps import count_steps
from mavp_gym.sim.simulator import Simulator
from mavp_gym.vehicles.geometry import LOAD, Geometry
from mavp_gym.world.contact import FAR, nearest_part, part_speed, room_gap
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.shapes import extent

NEAR = 0.45  # m
RESOLUTION = 0.01  # s between samples; within a step, the vehicle and the people are interpolated linearly


class PersonFigures(TypedRecord):
    """The figures that mean nothing in a scene without people."""

    time_over_person: float  # s in which any part overlaps a person, seen from above
    person_distance: float  # m, the least from surface to surface; FAR if nobody came closer than that
    time_near_person: float  # s within NEAR of a person
    time_lost_by_people: float  # s by which the vehicle held them up, in all; 0 unless they are reactive


class Conduct(PersonFigures):
    """All the figures of one episode."""

    time_outside_room: float  # s with any body's hull beyond a wall, the floor or the ceiling
    final_load_speed: float  # m/s, of the fastest load
    # The commands' total variation per second, averaged over the actuators. Unlike a mean square of differences,
    # it does not depend on how often a signal is sampled, even one that jumps.
    roughness: float


class Tally(Conduct):
    """The figures so far, and what it takes to add a step to them."""

    steps: int
    variation: float  # of the commands so far
    before: Geometry  # a step ago
    sample: Geometry


PERSON_FIGURES = tuple(name for name, _, _ in PersonFigures.fields())
CONDUCT = tuple(name for name, _, _ in Conduct.fields())


def _tally_type(geometry: np.dtype) -> np.dtype:
    return Tally.dtype(before=geometry, sample=geometry)


class ConductMeter:
    """Call `start` after each reset of the simulator, and `update` after each step."""

    def __init__(self, simulator: Simulator) -> None:
        self._geometries = simulator.episodes["geometry"]
        # For each row, of its episode so far.
        self.figures = np.zeros(simulator.count, _tally_type(self._geometries.dtype))
        self.update = functools.partial(
            _load_kernel(self._geometries.dtype),
            self.figures,
            self._geometries,
            simulator.episodes["history"],
            simulator.obstacles,
            simulator.episodes["world"]["room"],
            float(simulator.config.control_period),
        )

    def start(self, rows: np.ndarray | slice = slice(None)) -> None:
        self.figures[rows] = 0
        self.figures["person_distance"][rows] = FAR
        self.figures["before"][rows] = self._geometries[rows]


@functools.cache
def _load_kernel(geometry: np.dtype) -> Kernel:
    """It takes strided views of the episodes' fields, and so one kernel serves all vehicles with as many parts."""
    tallies = np.zeros(1, _tally_type(geometry))
    geometries = np.zeros(4, geometry)[::2]
    histories = np.zeros((4, 2, 2))[::2]
    rooms = np.zeros((4, 3))[::2]
    examples = tallies, geometries, histories, np.zeros((1, 1), OBSTACLE), rooms, 0.0
    return load_kernel("the conduct figures", _measure_step, *examples)


def _measure_step(
    tallies: RecordArray[Tally],
    geometries: Array,
    histories: Array,
    obstacles: Array,
    rooms: Array,
    period: float,
) -> None:
    samples = count_steps(period, RESOLUTION)
    for row in range(len(tallies)):
        tally = tallies[row]
        now = geometries[row]
        history = histories[row]
        tally.sample = now
        for i in range(samples):
            _interpolate(tally.sample, now, tally.before, i / samples)
            if room_gap(tally.sample, rooms[row]) < 0.0:
                tally.time_outside_room += period / samples
            _measure_people(tally, now, obstacles[row], i / samples, period, period / samples)
        if tally.steps:
            for i in range(history.shape[1]):
                tally.variation += abs(history[0, i] - history[1, i]) / history.shape[1]
        tally.steps += 1
        tally.roughness = tally.variation / (tally.steps * period)
        tally.final_load_speed = 0.0
        for i in range(len(now.bodies)):
            if now.bodies[i].kind == LOAD:
                tally.final_load_speed = max(tally.final_load_speed, part_speed(now, i))
        tally.time_lost_by_people = 0.0
        for obstacle in obstacles[row]:
            tally.time_lost_by_people += obstacle.errand.time_lost
        tally.before = now


@jit
def _measure_people(
    tally: Tally, now: Geometry, obstacles: Array, back: float, period: float, duration: float
) -> None:
    """Add `tally.sample`, which was the share `back` of a period before `now` and stands for `duration` seconds."""
    centre = tally.sample.bodies[0].position
    reach = 0.0
    for body in tally.sample.bodies:
        reach = max(reach, _horizontal(centre, body.position) + body.girth + body.radius)
    over = False
    least = FAR
    for person in obstacles:
        if not (person.present and person.person):
            continue
        # Most people are too far away to change any figure, which a bounding circle shows cheaply.
        size = extent(person, 0) + extent(person, 1)
        walked = back * period * (abs(person.velocity[0]) + abs(person.velocity[1]))
        bound = _horizontal(centre, person.position) - reach - size - walked
        if bound > max(tally.person_distance, NEAR):
            continue
        least = min(least, nearest_part(person, now, tally.before, back, period, False, least)[0])
        if bound <= 0.0 and not over:
            over = nearest_part(person, now, tally.before, back, period, True, FAR)[0] <= 0.0
    tally.person_distance = min(tally.person_distance, max(least, 0.0))
    if over:
        tally.time_over_person += duration
    if least < NEAR:
        tally.time_near_person += duration


@jit
def _interpolate(out: Geometry, now: Geometry, before: Geometry, back: float) -> None:
    for i in range(len(now.bodies)):
        here = now.bodies[i].position
        there = before.bodies[i].position
        for axis in range(3):
            out.bodies[i].position[axis] = here[axis] + back * (there[axis] - here[axis])


@jit
def _horizontal(a: Array, b: Array) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)
