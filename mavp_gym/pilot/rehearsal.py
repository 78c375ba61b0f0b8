"""Flying a `Pilot` in either engine, through simulated motion capture with the faults of a real one."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mavp_gym import schema
from mavp_gym.evaluation.episodes import Progress, run_timed
from mavp_gym.evaluation.summary import summarise
from mavp_gym.pilot.commands import Units, heading_of
from mavp_gym.pilot.observing import draws_its_scene
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.sim.simulator import Simulator
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.unwrapping import unwrap_for_evaluation

Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1)]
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
    blackout: tuple[schema.NonNegative, schema.NonNegative] = (
        0.0,
        0.0,
    )  # from and to when nothing is measured


def _between(before: Snapshot, after: Snapshot, body: str, share: float) -> np.ndarray:
    """A body's position on the cubic through its positions and velocities."""
    (p0, p1), (v0, v1) = (
        [getattr(each, f"{body}_{name}") for each in (before, after)] for name in ("position", "velocity")
    )
    bend = (1 - share) * v0 - share * v1
    return (
        p0 + share**2 * (3 - 2 * share) * (p1 - p0) + (after.time - before.time) * share * (1 - share) * bend
    )


class MotionCapture:
    """It makes one episode's frames from the true states at the control steps, and hands them over when due."""

    def __init__(self, faults: Faults, seed: int) -> None:
        self._faults, self._rng = faults, np.random.default_rng([seed, NOISE_STREAM])
        self._frames, self._order = 0, itertools.count()
        self._on_the_way: list[tuple[float, int, float, dict[str, Any]]] = []
        self._before: tuple[Snapshot, dict[str, dict[Any, np.ndarray]]] | None = None

    def deliver(self, now: Snapshot, obstacles: dict[str, dict[Any, np.ndarray]], pilot: Pilot) -> None:
        """`obstacles` has the true `people` and `boxes`."""
        faults, (before, earlier) = self._faults, self._before or (now, obstacles)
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
            error, delay = self._rng.normal(0, faults.jitter, 2)
            arrival = time + faults.latency + abs(delay)
            heapq.heappush(self._on_the_way, (arrival, next(self._order), CLOCK_START + time + error, frame))
        while self._on_the_way and self._on_the_way[0][0] <= now.time + 1e-9:
            *_, stamp, frame = heapq.heappop(self._on_the_way)
            pilot.measure(stamp, **frame)
        self._before = now, obstacles

    def _measure_vehicle(self, before: Snapshot, now: Snapshot, share: float) -> dict[str, Any]:
        noise = now.config.noise
        drone, load = (
            self._read(_between(before, now, body, share), noise.position) for body in ("quad", "load")
        )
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


class _Lab:
    """To the evaluation it is a policy. It ignores the observations, and shows the pilot only measurements."""

    def __init__(self, pilot: Pilot, faults: Faults) -> None:
        self._pilot, self._faults, self.commands, self.hovers = pilot, faults, 0, 0

    def attach(self, simulator: Simulator) -> None:
        self._simulator, self._units = simulator, Units(simulator.task.vehicle, simulator.config)

    def reset(self) -> None:
        now, task = self._simulator.snapshot(), self._simulator.task
        self._capture = MotionCapture(self._faults, now.seed)
        # The scene is surveyed, as fixed obstacles are known exactly in the simulator.
        surveyed = draws_its_scene(task, now.config) or now.config.boxes
        self._pilot.reset(now.seed if surveyed else None)
        if not surveyed:
            self._pilot.set_goal(now.goal)

    def predict(self, *ignored: Any, deterministic: bool = True) -> tuple[np.ndarray, None]:
        now, obstacles = self._simulator.snapshot(), self._simulator.obstacles[0]
        positions, first = obstacles["position"].copy(), self._simulator.task.reserved_obstacles(now.config)
        people = {
            j: positions[j] for j in np.flatnonzero(obstacles["present"] & obstacles["person"]).tolist()
        }
        boxes = {
            name: positions[j]
            for j, (name, box) in enumerate(now.config.boxes.items(), first)
            if any(box.sway)
        }
        self._capture.deliver(now, {"people": people, "boxes": boxes}, self._pilot)
        command = self._pilot.command(CLOCK_START + now.time)
        if command.status == "failed":
            raise ValueError(command.reason)
        self.commands, self.hovers = self.commands + 1, self.hovers + (command.status == "stale")
        return self._units.to_action(command.values, heading_of(now.quad_rotation)), None


def rehearse(
    env: Any, pilot: Pilot, seeds: Sequence[int], progress: Progress | None = None, **faults: Any
) -> dict[str, Any]:
    """The summary of `evaluate`, without decision times, for a pilot that flies `env` from raw measurements.

    `env` need not be the one that the pilot was made for. The keywords are those of `Faults`.
    """
    lab = _Lab(pilot, schema.check(Faults, faults, "faults of the measurements"))
    episodes, _ = run_timed(unwrap_for_evaluation(env), lab, seeds, progress, timed=False)
    episodes["privileged"] = False  # only the motion capture saw the true state
    return summarise(episodes) | {"stale_rate": lab.hovers / lab.commands}
