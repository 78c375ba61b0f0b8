"""Simulated motion capture, with the faults of a real one."""

import heapq
import itertools
import math
from collections.abc import Callable, Hashable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mavp_gym.formats import schema
from mavp_gym.pilot.observing import draws_its_scene, observes_radii
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.pilot.simulated.mistakes import Frame, Mistake, spoil
from mavp_gym.sim.simulator import Simulator
from mavp_gym.sim.snapshot import Snapshot

Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1)]
Places = dict[str, dict[Any, np.ndarray]]  # of the "people" and of the "boxes", by their ids
CLOCK_START = 1000.0  # s, so that nothing can rely on a flight's clock beginning at zero
OUTLIER_SIZES = 0.05, 0.5  # m
NOISE_STREAM = 17  # with the episode's seed, it seeds the faults


class Faults(schema.Section):
    """Of the measurements. Their noise is the config's."""

    rate: Annotated[float, Field(ge=1, le=1000)] = 100.0  # frames a second
    drop: Share = 0.05  # of the readings of each body
    jitter: Seconds = 0.01  # the standard deviation of a timestamp's error, and the scale of a random delay
    latency: Seconds = 0.0  # that every frame takes to arrive, besides that delay
    outliers: Share = 0.0  # of the positions
    # s, from and to when nothing is measured
    blackout: tuple[schema.NonNegative, schema.NonNegative] = (0.0, 0.0)
    mistake: Mistake | None = None
    # of the mistake: degrees of a heading or a yaw, or the factor of a scale
    size: schema.Number | None = None
    onset: schema.NonNegative = 0.0  # s, from when it is made
    # s by which the clock of the commands and the readings is set back at `onset`
    clock_step: schema.NonNegative = 0.0

    # s for which the fallback may fly on end, before the flight is handed over as `fly` does; None for no limit
    patience: schema.NonNegative | None = None

    def stamp(self, time: float) -> float:
        return CLOCK_START + time - (self.clock_step if time >= self.onset else 0.0)


def true_places(simulator: Simulator) -> Places:
    """Of the people, by their indices, and of the config's swaying boxes, in a batch of one."""
    obstacles = simulator.obstacles[0]
    positions = obstacles["position"].copy()
    people = np.flatnonzero(obstacles["present"] & obstacles["person"]).tolist()
    boxes = enumerate(simulator.config.boxes.items(), simulator.task.reserved_obstacles(simulator.config))
    return {
        "people": {j: positions[j] for j in people},
        "boxes": {name: positions[j] for j, (name, box) in boxes if any(box.sway)},
    }


def brief(pilot: Pilot, simulator: Simulator, name_of: Callable[[int], Hashable] = int) -> None:
    """Reset the pilot for the simulator's episode. The scene and the people's sizes are surveyed, and so exact.

    `name_of` gives the id by which the pilot will know the person with an index of `true_places`.
    """
    now = simulator.snapshot()
    if draws_its_scene(simulator.task, now.config) or now.config.furniture:
        pilot.reset(now.seed)
    else:
        pilot.reset()
        pilot.set_goal(now.goal)
    if observes_radii(simulator.task):
        obstacles = simulator.obstacles[0]
        for index in np.flatnonzero(obstacles["person"] & (obstacles["girth"] > 0)).tolist():
            pilot.set_radius(name_of(index), obstacles["girth"][index])


def _between(before: Snapshot, after: Snapshot, body: str, share: float) -> np.ndarray:
    """A body's position on the cubic through its positions and velocities."""
    start, end = (getattr(each, f"{body}_position") for each in (before, after))
    first, last = (getattr(each, f"{body}_velocity") for each in (before, after))
    bend = (after.time - before.time) * share * (1 - share) * ((1 - share) * first - share * last)
    return start + share**2 * (3 - 2 * share) * (end - start) + bend


class MotionCapture:
    """It makes one episode's frames from the true states at the control steps, and hands them over when due."""

    def __init__(self, faults: Faults, seed: int) -> None:
        self._faults = faults
        self._rng = np.random.default_rng([seed, NOISE_STREAM])
        self._frames = 0
        self._order = itertools.count()
        self._on_the_way: list[tuple[float, int, float, dict[str, Any]]] = []
        self._last: Frame = {"people": {}, "boxes": {}}  # each body's last reading before the mistake
        self._before: tuple[Snapshot, Places] | None = None

    def deliver(self, now: Snapshot, obstacles: Places, measure: Callable[..., None]) -> None:
        """`obstacles` are the true places, and `measure` takes the arguments of `Pilot.measure`."""
        faults = self._faults
        before, earlier = self._before or (now, obstacles)
        while (time := self._frames / faults.rate) <= now.time + 1e-9:
            self._frames += 1
            if faults.blackout[0] <= time < faults.blackout[1]:
                continue
            share = (time - before.time) / (now.time - before.time or math.inf)
            frame = self._measure_vehicle(before, now, share)
            for kind, places in obstacles.items():
                points = {
                    key: end + (1 - share) * (earlier[kind].get(key, end) - end)
                    for key, end in places.items()
                }
                read = {key: self._read(point, now.config.noise.person) for key, point in points.items()}
                frame[kind] = {key: point for key, point in read.items() if point is not None}
            frame = self._with_mistake(frame, time)
            error, delay = self._rng.normal(0, faults.jitter, 2)
            arrival = time + faults.latency + abs(delay)
            heapq.heappush(self._on_the_way, (arrival, next(self._order), faults.stamp(time) + error, frame))
        while self._on_the_way and self._on_the_way[0][0] <= now.time + 1e-9:
            *_, stamp, frame = heapq.heappop(self._on_the_way)
            measure(stamp, **frame)
        self._before = now, obstacles

    def _with_mistake(self, frame: Frame, time: float) -> Frame:
        faults = self._faults
        if faults.mistake is None:
            return frame
        for name, value in frame.items():
            known: Any = self._last.get(name)
            if isinstance(value, dict) and time < faults.onset:
                self._last[name] = known | value
            elif isinstance(value, dict):
                self._last[name] = known | value | known  # only newcomers are added, and in order
            elif known is None or (value is not None and time < faults.onset):
                self._last[name] = value
        return frame if time < faults.onset else spoil(frame, faults.mistake, faults.size, dict(self._last))

    def _measure_vehicle(self, before: Snapshot, now: Snapshot, share: float) -> dict[str, Any]:
        noise = now.config.noise
        drone = self._read(_between(before, now, "quad", share), noise.position)
        load = self._read(_between(before, now, "load", share), noise.position)
        x, y, z = self._rng.normal(0, noise.angle, 3)
        blend = before.quad_rotation + share * (now.quad_rotation - before.quad_rotation)
        left, _, right = np.linalg.svd(blend @ [[1, -z, y], [z, 1, -x], [-y, x, 1]])  # the nearest rotation
        return {"drone": drone, "attitude": None if drone is None else left @ right, "load": load}

    def _read(self, point: np.ndarray, noise: float) -> np.ndarray | None:
        rng = self._rng
        if rng.random() < self._faults.drop:
            return None
        error = rng.normal(0, noise, 3)
        if rng.random() < self._faults.outliers:
            error *= rng.uniform(*OUTLIER_SIZES) / np.linalg.norm(error)
        return point + error
