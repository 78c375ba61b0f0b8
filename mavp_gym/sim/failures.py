"""Why an episode failed. Kernels note it as numbers in `episode.failure`, and `FailureNames` names them."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import jit
from mavp_gym.config import EnvConfig
from mavp_gym.records import Episode, FailureStatus, Outcome
from mavp_gym.tasks.base import COLLISION, FAILURE, NO_CAUSE, Task
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.world.contact import ITSELF, NO_PART, ROOM, SIDES, Touch

# A task's own `causes` follow these.
CAUSES = ("timeout", "task failed", "collision", "out of bounds", "keep-out breach", "speed limit")
TIMEOUT, TASK_FAILED, COLLIDED, LEFT_ROOM, KEEP_OUT, SPEED_LIMIT, FIRST_OWN_CAUSE = range(len(CAUSES) + 1)
# What was hit is an obstacle's index, or else one of these. They count down through SIDES, and the vehicle's parts.
NOTHING = -1
FIRST_SIDE = -2
FIRST_PART = FIRST_SIDE - len(SIDES)
Failure = dict[str, Any]  # `time`, `cause`, `part`, `hit` and `speed`; the last three may be None


@jit
def _note_nothing_touched(failure: FailureStatus) -> None:
    failure.part = NO_PART
    failure.hit = NOTHING
    failure.speed = math.nan


@jit
def _note_touch(failure: FailureStatus, touch: Touch) -> None:
    if touch.part == NO_PART:
        _note_nothing_touched(failure)
        return
    failure.part = touch.part
    failure.speed = touch.speed
    if touch.obstacle == ROOM:
        failure.hit = FIRST_SIDE - touch.side
    elif touch.obstacle == ITSELF:
        failure.hit = FIRST_PART - touch.side
    else:
        failure.hit = touch.obstacle


@jit
def clear_failure(episode: Episode) -> None:
    episode.failure.time = 0.0
    episode.failure.cause = TIMEOUT
    episode.failure.breached = False
    _note_nothing_touched(episode.failure)


@jit
def note_failure(outcome: Outcome, episode: Episode, verdict: int) -> None:
    """For a step that is unsafe, or that the task has failed. Only a crash replaces an earlier breach."""
    failure = episode.failure
    own_cause = FIRST_OWN_CAUSE + episode.cause
    if outcome.collision:
        failure.cause = own_cause if verdict == COLLISION and episode.cause != NO_CAUSE else COLLIDED
        _note_touch(failure, episode.collision)
    elif outcome.out_of_bounds:
        failure.cause = LEFT_ROOM
        _note_touch(failure, episode.exit)
    elif failure.breached:
        return
    elif outcome.breach:
        failure.cause = KEEP_OUT if outcome.keep_out_clearance <= 0.0 else SPEED_LIMIT
        _note_touch(failure, episode.breach)
    elif verdict == FAILURE:
        failure.cause = TASK_FAILED if episode.cause == NO_CAUSE else own_cause
        _note_nothing_touched(failure)
    failure.time = episode.time


class FailureNames:
    """The words for the numbers in `episode.failure`, under one config."""

    def __init__(self, task: Task, config: EnvConfig, n_obstacles: int) -> None:
        self._reordered = task.reorders_obstacles
        obstacles = [*task.name_obstacles(config), *_configured_names(config)]
        obstacles += ["person"] * (n_obstacles - len(obstacles))  # recorded or generated
        self._causes = np.array([*CAUSES, *task.causes], object)
        # Negative indices count from the end.
        parts = _part_names(task.vehicle)
        self._parts = np.array([*parts, None], object)
        self._hits = np.array([*obstacles, *reversed(parts), *reversed(SIDES), None], object)

    @functools.cached_property
    def longest(self) -> int:
        """The number of characters in the longest name."""
        return max(len(name or "") for name in (*self._causes, *self._parts, *self._hits))

    def fill_columns(
        self, columns: dict[str, np.ndarray], failures: np.ndarray, obstacles: np.ndarray, rows: np.ndarray
    ) -> None:
        """Fill these `rows` of `blank_columns`, from a batch's `episode.failure` and obstacles."""
        hits = failures["hit"][rows]
        if self._reordered:
            among = hits >= 0
            hits[among] = obstacles["template"][rows[among], hits[among]]
        columns["time"][rows] = failures["time"][rows]
        columns["cause"][rows] = self._causes[failures["cause"][rows]]
        columns["part"][rows] = self._parts[failures["part"][rows]]
        columns["hit"][rows] = self._hits[hits]
        columns["speed"][rows] = failures["speed"][rows]


def blank_columns(count: int) -> dict[str, np.ndarray]:
    """A column for each key of a `Failure`."""
    return {
        "time": np.zeros(count),
        "cause": np.empty(count, object),
        "part": np.empty(count, object),
        "hit": np.empty(count, object),
        "speed": np.zeros(count),
    }


@functools.cache
def _part_names(vehicle: type[Vehicle]) -> tuple[str, ...]:
    return vehicle().part_names


def _configured_names(config: EnvConfig) -> Iterator[str]:
    """In the order of the obstacles. The entries of a list have only numbers, so they get their kind too."""
    for name, obstacle in (*config.furniture, *config.walkers.items()):
        yield f"{type(obstacle).__name__.lower()} {name}" if name.isdigit() else name


def split_failures(columns: dict[str, np.ndarray]) -> list[Failure]:
    """The rows of a column for each key, as plain data. A speed of NaN becomes None."""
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
