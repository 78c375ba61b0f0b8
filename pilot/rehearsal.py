"""Flying a `Pilot` in either engine, through simulated motion capture with the faults of a real one."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from mavp_gym.envs.unwrapping import unwrap_for_evaluation
from mavp_gym.evaluation.episodes import Progress, fly_episode
from mavp_gym.evaluation.records import unsafe
from mavp_gym.evaluation.summary import summarise
from mavp_gym.formats import schema
from mavp_gym.pilot.commands import Command, Units, heading_of
from mavp_gym.pilot.mistakes import Frame, Mistake, spoil
from mavp_gym.pilot.observing import draws_its_scene
from mavp_gym.pilot.pilot import POLICY_FAILED, Pilot
from mavp_gym.sim.simulator import Simulator
from mavp_gym.sim.snapshot import Snapshot

Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1)]
CLOCK_START = 1000.0  # s, so that nothing can rely on a flight's clock beginning at zero
OUTLIER_SIZES = 0.05, 0.5  # m
HANDOVER = 0.5  # s from the first reading, within which a pilot that does not begin to fly has refused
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
    size: schema.Number | None = (
        None  # of the mistake: degrees of a heading or a yaw, or the factor of a scale
    )
    onset: schema.NonNegative = 0.0  # s, from when it is made
    # s by which the clock of the commands and the readings is set back at `onset`
    clock_step: schema.NonNegative = 0.0

    # s for which the fallback may fly on end, before the flight is handed over as `fly` does; None for no limit
    patience: schema.NonNegative | None = None

    def stamp(self, time: float) -> float:
        return CLOCK_START + time - (self.clock_step if time >= self.onset else 0.0)


class Rehearsal(NamedTuple):
    record: np.ndarray  # of length one
    commands: list[Command]
    refused: bool


class _AutopilotFlies(Exception):
    """Ends an episode: a drone is not given to a pilot that is still waiting, nor left with its fallback."""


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
        self._last: Frame = {"people": {}, "boxes": {}}  # each body's last reading before the mistake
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
            frame = self._with_mistake(frame, time)
            error, delay = self._rng.normal(0, faults.jitter, 2)
            arrival = time + faults.latency + abs(delay)
            heapq.heappush(self._on_the_way, (arrival, next(self._order), faults.stamp(time) + error, frame))
        while self._on_the_way and self._on_the_way[0][0] <= now.time + 1e-9:
            *_, stamp, frame = heapq.heappop(self._on_the_way)
            pilot.measure(stamp, **frame)
        self._before = now, obstacles

    def _with_mistake(self, frame: Frame, time: float) -> Frame:
        faults = self._faults
        if faults.mistake is None:
            return frame
        for name, value in frame.items():
            known: Any = self._last.get(name)
            if isinstance(value, dict):
                self._last[name] = known | value if time < faults.onset else known | value | known
            elif known is None or (value is not None and time < faults.onset):
                self._last[name] = value
        return frame if time < faults.onset else spoil(frame, faults.mistake, faults.size, dict(self._last))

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
        self._pilot = pilot
        self._faults = faults

    def attach(self, simulator: Simulator) -> None:
        self._simulator, self._units = simulator, Units(simulator.task.vehicle, simulator.config)

    def reset(self) -> None:
        now, task = self._simulator.snapshot(), self._simulator.task
        self._capture = MotionCapture(self._faults, now.seed)
        self.commands: list[Command] = []
        self._flown = 0.0  # when the policy last flew
        # The scene is surveyed, as fixed obstacles are known exactly in the simulator.
        surveyed = draws_its_scene(task, now.config) or now.config.furniture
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
        command = self._pilot.command(self._faults.stamp(now.time))
        self.commands.append(command)
        if command.reason.startswith(POLICY_FAILED):
            raise ValueError(command.reason)
        faults = self._faults
        if command.status == "flying":
            self._flown = now.time
        elif command.status == "waiting":
            if now.time >= HANDOVER + faults.latency + 1 / faults.rate:
                raise _AutopilotFlies
        elif faults.patience is not None and now.time - self._flown > faults.patience:
            raise _AutopilotFlies
        return self._units.to_action(command.values, heading_of(now.quad_rotation)), None


def fly_rehearsals(
    env: Any, pilot: Pilot, seeds: Sequence[int], faults: Faults, progress: Progress | None = None
) -> list[Rehearsal]:
    base = unwrap_for_evaluation(env)
    if not len(seeds):
        raise ValueError("There must be at least one episode.")
    lab, simulator, flights = _Lab(pilot, faults), base.simulator.sibling(1), []
    for seed in seeds:
        episode = fly_episode(base, simulator, lab, seed)
        cut_short = isinstance(episode.error, _AutopilotFlies)
        refused = cut_short and lab.commands[-1].status == "waiting"
        record = episode.record if cut_short else episode.checked().record
        record["timeout"] |= cut_short
        record["privileged"] = False  # only the motion capture saw the true state
        flights.append(Rehearsal(record, lab.commands, refused))
        if progress:
            progress(1)
    return flights


def summarise_rehearsals(flights: list[Rehearsal]) -> dict[str, Any]:
    statuses = [[command.status for command in flight.commands] for flight in flights]
    flown = [list(itertools.dropwhile("waiting".__eq__, each)) for each in statuses]
    alarms = [
        next((each for each in flight.commands if each.status in ("stale", "failed")), None)
        for flight in flights
    ]
    refusals = [flight.commands[-1] for flight in flights if flight.refused]
    reasons = [command.reason for command in (*refusals, *alarms) if command]
    return summarise(np.concatenate([flight.record for flight in flights])) | {
        "stale_rate": sum(each.count("stale") for each in statuses) / sum(map(len, statuses)),
        "refused_rate": len(refusals) / len(flights),
        "alarm_rate": sum(bool(set(each) - {"flying"}) for each in flown) / len(flights),
        "unsafe_seeds": [int(flight.record["seed"][0]) for flight in flights if unsafe(flight.record)[0]],
        "first_reason": reasons[0] if reasons else "",
    }


def rehearse(
    env: Any, pilot: Pilot, seeds: Sequence[int], progress: Progress | None = None, **faults: Any
) -> dict[str, Any]:
    """The summary of `evaluate`, without decision times, for a pilot that flies `env` from raw measurements.

    It adds the shares of the flights that the pilot refused to begin (`refused_rate`) and in which it left "flying"
    (`alarm_rate`), the `first_reason` for either, the `unsafe_seeds`, and the share of commands on stale data
    (`stale_rate`). A flight that is refused or handed over counts as a timeout.

    Args:
        env: It need not be the one that the pilot was made for.
        pilot: It is reset for each flight.
        seeds: One for each flight.
        progress: Is told how many flights just ended.
        **faults: The fields of `Faults`.
    """
    checked = schema.check(Faults, faults, "faults of the measurements")
    return summarise_rehearsals(fly_rehearsals(env, pilot, seeds, checked, progress))
