"""Why an episode failed. Kernels note it as numbers in `episode.failure`, and `FailureNames` names them."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import jit
from mavp_gym.config import EnvConfig
from mavp_gym.records import Episode, Outcome
from mavp_gym.tasks.base import COLLISION, FAILURE, NO_CAUSE, Task
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.world.contact import ITSELF, NO_PART, ROOM, SIDES

# A task's own `causes` follow these.
CAUSES = ("timeout", "task failed", "collision", "out of bounds", "keep-out breach", "speed limit")
TIMEOUT, TASK_FAILED, COLLIDED, LEFT_ROOM, KEEP_OUT, SPEED_LIMIT, FIRST_OWN_CAUSE = range(len(CAUSES) + 1)
Failure = dict[str, Any]  # `time`, `cause`, `part`, `hit` and `speed`; the last three may be None


@jit
def clear_failure(episode: Episode) -> None:
    episode.failure.cause = TIMEOUT
    episode.failure.breached = False
    episode.failure.touch.part = NO_PART


@jit
def note_failure(outcome: Outcome, episode: Episode, verdict: int) -> None:
    """For a step that is unsafe, or that the task has failed. Only a crash replaces an earlier breach."""
    failure = episode.failure
    own_cause = FIRST_OWN_CAUSE + episode.cause
    if outcome.collision:
        failure.cause = own_cause if verdict == COLLISION and episode.cause != NO_CAUSE else COLLIDED
        failure.touch = episode.collision
    elif outcome.out_of_bounds:
        failure.cause = LEFT_ROOM
        failure.touch = episode.exit
    elif failure.breached:
        return
    elif outcome.breach:
        failure.cause = KEEP_OUT if outcome.keep_out_clearance <= 0.0 else SPEED_LIMIT
        failure.touch = episode.breach
    elif verdict == FAILURE:
        failure.cause = TASK_FAILED if episode.cause == NO_CAUSE else own_cause
        failure.touch.part = NO_PART
    failure.time = episode.time


class FailureNames:
    """The words for the numbers in `episode.failure`, under one config."""

    def __init__(self, task: Task, config: EnvConfig, n_obstacles: int) -> None:
        self._name_by_shape = task.name_by_shape(config)
        obstacles = [*task.name_obstacles(config), *_configured_names(config)]
        obstacles += ["person"] * (n_obstacles - len(obstacles))  # recorded or generated
        self._causes = np.array([*CAUSES, *task.causes], object)
        # An index of -1 stands for nothing.
        self._parts = np.array([*_part_names(task.vehicle), None], object)
        self._hits = np.array([*SIDES, *obstacles, *self._parts], object)

    @functools.cached_property
    def longest(self) -> int:
        """The number of characters in the longest name."""
        return max(len(name or "") for name in (*self._causes, *self._parts, *self._hits))

    def describe(
        self, episodes: np.ndarray, obstacles: np.ndarray, rows: np.ndarray
    ) -> dict[str, np.ndarray]:
        """A column for each key of a `Failure`, for these rows of a batch."""
        failures = episodes["failure"][rows]
        touch = failures["touch"]
        touched = touch["part"] != NO_PART
        hit = np.where(touch["obstacle"] == ROOM, touch["side"], len(SIDES) + touch["obstacle"])
        hit = np.where(touch["obstacle"] == ITSELF, touch["side"] - len(self._parts), hit)
        hits = self._hits.take(np.where(touched, hit, -1))
        if self._name_by_shape:
            among = hit_obstacle(failures)
            hits[among] = self._name_by_shape(obstacles[rows[among], touch["obstacle"][among]]).tolist()
        return {
            "time": np.where(failures["cause"] == TIMEOUT, episodes["time"][rows], failures["time"]),
            "cause": self._causes.take(failures["cause"]),
            "part": self._parts.take(touch["part"]),
            "hit": hits,
            "speed": np.where(touched, touch["speed"], np.nan),
        }


def hit_obstacle(failures: np.ndarray) -> np.ndarray:
    """Which of these records of `episode.failure` have an obstacle's index."""
    return (failures["touch"]["part"] != NO_PART) & (failures["touch"]["obstacle"] >= 0)


@functools.cache
def _part_names(vehicle: type[Vehicle]) -> tuple[str, ...]:
    return vehicle().part_names


def _configured_names(config: EnvConfig) -> Iterator[str]:
    """In the order of the obstacles. The entries of a list have only numbers, so they get their kind too."""
    for name, obstacle in (*config.furniture, *config.walkers.items()):
        yield f"{type(obstacle).__name__.lower()} {name}" if name.isdigit() else name


def split_failures(columns: dict[str, np.ndarray]) -> list[Failure]:
    """The rows of `FailureNames.describe`, as plain data."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    failures = [dict(zip(columns, row, strict=True)) for row in rows]
    for failure in failures:
        if math.isnan(failure["speed"]):
            failure["speed"] = None
    return failures


def failure_text(failure: Failure) -> str:
    """Its cause, with what met what and how fast, such as "collision: load and shelf, 1.20 m/s"."""
    if failure["part"] is None:
        return str(failure["cause"])
    return f"{failure['cause']}: {failure['part']} and {failure['hit']}, {failure['speed']:.2f} m/s"
