"""Figures of how a flight was flown, which its outcome does not show. Only evaluation measures them."""

import functools
import math

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.records import Bodies, Obstacle, Record
from mavp_gym.sim.simulator import Simulator
from mavp_gym.vehicles.base import BODIES
from mavp_gym.world.contact import FAR, footprint_gap, room_gap, system_gap
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.shapes import Point

NEAR = 0.45  # m
RESOLUTION = 0.01  # s between samples; within a step, the vehicle and the people are interpolated linearly
PERSON_FIGURES = (
    "time_over_person",  # s in which the drone, cable or load overlaps a person's box, seen from above
    "person_distance",  # m, the least from surface to surface; FAR if nobody came closer than that
    "time_near_person",  # s within NEAR of a person
)
CONDUCT = (
    *PERSON_FIGURES,
    "time_outside_room",  # s with the drone's or the load's hull beyond a wall, the floor or the ceiling
    "final_load_speed",  # m/s
    # The commands' total variation per second, averaged over the actuators. Unlike a mean square of differences,
    # it does not depend on how often a signal is sampled, even one that jumps.
    "roughness",
)
HULL = ("quad_radius", "quad_half_height", "load_radius")
TALLY = record(
    *((name, "f8") for name in CONDUCT),
    ("steps", "i8"),
    ("variation", "f8"),  # of the commands so far
    ("hull", record(*((name, "f8") for name in HULL))),
    ("before", BODIES.dtype()),  # a step ago
    ("sample", BODIES.dtype()),
)


class ConductMeter:
    """Call `start` after each reset of the simulator, and `update` after each step."""

    def __init__(self, simulator: Simulator) -> None:
        self.figures = np.zeros(simulator.count, TALLY)  # for each row, of its episode so far
        self._episodes, config = simulator.episodes, simulator.config
        self.update = functools.partial(
            _load_kernel(),
            self.figures,
            self._episodes["bodies"],
            self._episodes["history"],
            simulator.obstacles,
            np.array(config.room, float),
            float(config.control_period),
        )

    def start(self, rows: np.ndarray | slice = slice(None)) -> None:
        self.figures[rows] = 0
        self.figures["person_distance"][rows] = FAR
        self.figures["before"][rows] = self._episodes["bodies"][rows]
        for name in HULL:
            self.figures["hull"][name][rows] = self._episodes["params"][name][rows]


@functools.cache
def _load_kernel() -> Kernel:
    """It takes strided views of the episodes' fields, and so one kernel serves every task."""
    bodies, histories = np.zeros(4, BODIES.dtype())[::2], np.zeros((4, 2, 2))[::2]
    examples = np.zeros(1, TALLY), bodies, histories, np.zeros((1, 1), OBSTACLE), np.zeros(3), 0.0
    return load_kernel("the conduct figures", _measure_step, *examples)


def _measure_step(
    tallies: Array, bodies: Array, histories: Array, obstacles: Array, room: Array, period: float
) -> None:
    samples = math.ceil(period / RESOLUTION - 1e-9)
    for row in range(len(tallies)):
        tally, now, history = tallies[row], bodies[row], histories[row]
        for i in range(samples):
            ago = i * period / samples
            _interpolate(tally.sample, now, tally.before, ago / period)
            if room_gap(tally.sample, tally.hull, room) < 0.0:
                tally.time_outside_room += period / samples
            _measure_people(tally, now, obstacles[row], ago, period, period / samples)
        if tally.steps:
            for i in range(history.shape[1]):
                tally.variation += abs(history[0, i] - history[1, i]) / history.shape[1]
        tally.steps += 1
        tally.roughness = tally.variation / (tally.steps * period)
        velocity = now.load_velocity
        tally.final_load_speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)
        tally.before = now


@jit
def _measure_people(
    tally: Record, now: Bodies, obstacles: Array, ago: float, period: float, duration: float
) -> None:
    """Add `tally.sample`, which was `ago` seconds before `now` and stands for `duration` seconds."""
    sample, hull, over, least = tally.sample, tally.hull, False, FAR
    extent = max(hull.quad_radius, hull.load_radius) + max(
        _horizontal(sample.quad_position, sample.load_position),
        _horizontal(sample.quad_position, sample.cable_end),
    )
    for person in obstacles:
        if not (person.present and person.person):
            continue
        # Most people are too far away to change any figure, which a bounding circle shows cheaply.
        size = person.half[0] + person.half[1] + person.girth + person.radius
        walked = ago * (abs(person.velocity[0]) + abs(person.velocity[1]))
        bound = _horizontal(sample.quad_position, person.position) - extent - size - walked
        if bound > max(tally.person_distance, NEAR):
            continue
        # The person is stored where they are now, so the vehicle is moved along with them instead.
        _shift(sample, person.velocity, ago)
        quad, end = _offset(sample.quad_position, person), _offset(sample.cable_end, person)
        least = min(least, system_gap(person, quad, end, _offset(sample.load_position, person), hull, least))
        over = over or (bound <= 0.0 and footprint_gap(person, sample, hull) <= 0.0)
        _interpolate(sample, now, tally.before, ago / period)
    tally.person_distance = min(tally.person_distance, max(least, 0.0))
    tally.time_over_person += duration * over
    tally.time_near_person += duration * (least < NEAR)


@jit
def _interpolate(out: Bodies, now: Bodies, before: Bodies, back: float) -> None:
    for i in range(3):
        out.quad_position[i] = now.quad_position[i] + back * (before.quad_position[i] - now.quad_position[i])
        out.cable_end[i] = now.cable_end[i] + back * (before.cable_end[i] - now.cable_end[i])
        out.load_position[i] = now.load_position[i] + back * (before.load_position[i] - now.load_position[i])


@jit
def _shift(bodies: Bodies, velocity: Array, duration: float) -> None:
    for i in range(3):
        bodies.quad_position[i] += duration * velocity[i]
        bodies.cable_end[i] += duration * velocity[i]
        bodies.load_position[i] += duration * velocity[i]


@jit
def _offset(point: Array, obstacle: Obstacle) -> Point:
    return point[0] - obstacle.position[0], point[1] - obstacle.position[1], point[2] - obstacle.position[2]


@jit
def _horizontal(a: Array, b: Array) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)
