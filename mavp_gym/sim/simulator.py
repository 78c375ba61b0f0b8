"""A batch of episodes. The single environment, the vector one and the SB3 adapter are thin layers over it."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from mavp_gym.compiled.jit import Kernel
from mavp_gym.compiled.processor import aligned_zeros
from mavp_gym.compiled.records import Record
from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.jobs.threads import check_threads, share_rows
from mavp_gym.sim import start
from mavp_gym.sim.failures import Failure, FailureNames, blank_columns, split_failures
from mavp_gym.sim.kernel import load_engine
from mavp_gym.sim.options import as_numbers, no_options, read_options, require_in_room
from mavp_gym.sim.phases import OBSERVATION_LIMIT
from mavp_gym.sim.seeds import episode_seed, training_seeds
from mavp_gym.sim.setups import RowSetups, Setup, build_setup
from mavp_gym.sim.snapshot import Snapshot, take_snapshot
from mavp_gym.tasks.base import Task
from mavp_gym.world.contact import note_touch
from mavp_gym.world.obstacles import OBSTACLE

if TYPE_CHECKING:
    from mavp_gym.bullet.physics import BulletPhysics
    from mavp_gym.sim.onboard import Onboard

MAX_ENVS = 2**20
LEAST_BLOCK = 64  # rows; fewer are not worth handing to another thread
START_PROBLEMS = {
    start.START_BLOCKED: "The start is not clear: the vehicle would begin in contact with an obstacle.",
    start.CROWDED: "There is no room for all the people: lower n_humans or keep_out, or enlarge people.area.",
    start.UNFAIR: "There is no fair start: a keep-out zone reaches the drone before it could move. "
    "Lower keep_out, or move the start or the people.",
}
OWN_GOAL = "The goal cannot be moved: the task {!r} moves it itself."
# They decide the kernels, or the records of an episode.
FIXED_KEYS = ("vehicle_type", "n_drones", "backend", "sensing")


class Simulator:
    """`reset` and `step` return fresh arrays: the observations, and one outcome record for each episode."""

    def __init__(self, task: type[Task], config: EnvConfig, count: int, threads: int = 1) -> None:
        if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_ENVS:
            raise ConfigError(f"The number of environments must be from 1 to {MAX_ENVS}, not {count!r}.")
        self.task = task()
        self.count = int(count)
        self.threads = check_threads(threads)
        self.bullet = _load_bullet(task, self.count) if config.backend == "pybullet" else None
        self.onboard = _load_onboard(self.count) if config.sensing == "vision" else None
        self._engine = load_engine(task, config.sensing == "estimated")
        records = self._engine.records
        self.layout = records.layout
        self.observation_type = records.observation
        setup = build_setup(self.task, config, records)
        self._setups = RowSetups(setup, self.count)
        self._no_options = no_options(self.count)
        self.episodes = aligned_zeros(self.count, records.episode)
        # It stays as wide as any config has needed.
        self.obstacles = np.zeros((self.count, len(setup.templates)), OBSTACLE)
        self.episodes["next_seed"] = training_seeds(None, self.count)
        self.started = False
        self._rows = np.arange(self.count)
        self._actions = np.zeros((self.count, len(task.vehicle.actions)))
        self.action_space = gym.spaces.Box(-1, 1, self._actions.shape[1:], np.float32)
        limit = float(OBSERVATION_LIMIT)
        self.observation_space = gym.spaces.Box(-limit, limit, (self.layout.size,), np.float32)

    @property
    def config(self) -> EnvConfig:
        return self.upcoming_config(0)

    @property
    def settings(self) -> np.ndarray:
        """`config` as kernels read it."""
        return self._setups.upcoming(0).settings

    @property
    def names(self) -> FailureNames:
        """Those of `config`."""
        return self._setups.upcoming(0).names

    def upcoming_config(self, row: int) -> EnvConfig:
        return self._setups.upcoming(row).config

    def running_setup(self, row: int) -> Setup:
        return self._setups.running(row)

    def running_setups(self) -> Iterator[tuple[Setup, np.ndarray]]:
        """Each setup, and the rows whose present episodes run under it."""
        return self._setups.split(self._rows)

    def configure(self, changes: Sequence[tuple[EnvConfig, Sequence[int]]]) -> None:
        """Give each config to its rows, from their next episodes on. After an error nothing has changed."""
        for (config, _), key in itertools.product(changes, FIXED_KEYS):
            if (new := getattr(config, key, None)) != (old := getattr(self.config, key, None)):
                raise ConfigError(f"{key} cannot change from {old!r} to {new!r}: make a new environment.")
        setups = [(build_setup(self.task, config, self._engine.records), rows) for config, rows in changes]
        for setup, rows in setups:
            self._setups.assign(np.array(rows), setup)
            if (missing := len(setup.templates) - self.obstacles.shape[1]) > 0:
                self.obstacles = np.hstack(
                    [self.obstacles, np.zeros((self.count, missing), OBSTACLE)], dtype=OBSTACLE
                )

    def sibling(self, count: int) -> "Simulator":
        """A new batch of the same environment."""
        return type(self)(type(self.task), self.config, count, self.threads)

    def copy_episodes(self, sources: np.ndarray) -> None:
        """Each row goes on from the episode of its source, with the same random streams."""
        if self.bullet or self.onboard:
            raise ConfigError("Episodes cannot be copied with the pybullet back end, or with vision.")
        self.episodes[:] = self.episodes.take(sources)
        self.obstacles[:] = self.obstacles.take(sources, 0)
        self._setups.copy_running(sources)

    def close(self) -> None:
        """Free PyBullet's client. A later step would make a new one."""
        if self.bullet:
            self.bullet.close()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._engine = load_engine(type(self.task), self.config.sensing == "estimated")

    def reset(
        self,
        seeds: Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
        mask: np.ndarray | None = None,
        observe_all: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Begin new episodes where `mask` is true, or everywhere. After an error nothing has changed.

        Without `observe_all`, the results of the other rows are left unset, which is quicker.
        """
        beginning = np.ones(self.count, bool) if mask is None else np.asarray(mask, bool)
        rows = beginning.nonzero()[0]
        if not self.started and len(rows) < self.count:
            raise gym.error.ResetNeeded("Reset every environment once before resetting some of them.")
        seeded = self._check_seeds(seeds, rows)
        asked = self._no_options
        if options:
            asked = read_options(self.task, options, self.count)
            for setup, own in self._setups.split(rows, beginning):
                require_in_room(self.task, setup.config, asked[own])
        episodes = _as_bytes(self.episodes)
        obstacles = _as_bytes(self.obstacles)
        saved = episodes[rows], obstacles[rows]
        waiting = self.episodes["restart"].copy()
        self.episodes["restart"] = beginning
        if seeded:
            self.episodes["next_seed"][list(seeded)] = list(seeded.values())
        outcomes, observations = self._blank_results()
        try:
            self._reset_rows(self._rows if observe_all else rows, beginning, outcomes, observations, asked)
            self.started = True
            waiting[rows] = False
        except ConfigError:
            episodes[rows], obstacles[rows] = saved
            raise
        finally:
            self.episodes["restart"] = waiting
        return self._as_sensed(observations, outcomes)

    def step(
        self, actions: Any, shape: tuple[int, ...], autoreset: bool, mask: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """With `autoreset`, an episode that ends is replaced by the next call, which ignores its action.

        Without it, a `mask` may say which rows fly. The results of the others are left unset.
        """
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        values = as_numbers(actions, "The action")
        if values.shape != shape:
            names = ", ".join(self.task.vehicle.actions)
            raise ValueError(f"The action has shape {values.shape}, and must have shape {shape}: {names}.")
        self._actions[:] = values
        outcomes, observations = self._blank_results()
        rows = self._rows if mask is None else mask.nonzero()[0]
        ended = None
        if autoreset and np.count_nonzero(waiting := self.episodes["restart"].copy()):
            rows = (~waiting).nonzero()[0]
            ended = waiting.nonzero()[0]
        for setup, own in self._setups.split(rows):
            if self.bullet:
                finite = self._step_bullet(setup, own, outcomes, observations)
            else:
                finite = self._run(self._engine.step, setup, own, outcomes, observations, self._actions)
            if not finite:
                row = int(np.argmin(np.isfinite(self._actions).all(axis=1)))
                where = f" of environment {row}" if self.count > 1 else ""
                raise ValueError(
                    f"The action{where} must be finite, without NaN or infinity: {self._actions[row]}."
                )
        if self.onboard:
            self.onboard.advance(self.episodes, rows, self.threads)
        if ended is not None:
            self._reset_rows(ended, waiting, outcomes, observations, self._no_options)
        return self._as_sensed(observations, outcomes)

    def set_goal(self, goals: Any, mask: np.ndarray | None = None) -> np.ndarray:
        """Move the running episodes' goals, and return all observations. After an error nothing has changed."""
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before moving the goal.")
        if "goal" not in self.task.options:
            raise ValueError(OWN_GOAL.format(self.task.name))
        asked = read_options(self.task, {"goal": goals}, self.count)
        moved = self.episodes.copy()
        rows = self._rows if mask is None else np.flatnonzero(mask)
        moved["goal"][rows] = moved["world"]["goal"][rows] = asked["goal"][rows]
        # A goal that stays as it is does not interrupt a stay at it.
        rows = np.flatnonzero((moved["goal"] != self.episodes["goal"]).any(axis=1))
        moved["arrival"][rows] = -1.0
        for setup, own in self._setups.split(rows):
            require_in_room(self.task, setup.config, asked[own])
            self._judge_goals(moved, setup, own)
        self.episodes[rows] = moved[rows]
        return self.reset(mask=np.zeros(self.count, bool))[0]

    def snapshot(self, index: int = 0) -> Snapshot:
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before looking at the episode.")
        setup = self.running_setup(index)
        frame = self.onboard.frame(index) if self.onboard else None
        return take_snapshot(self.task, self.episodes[index], self._obstacles_of(index, setup), setup, frame)

    def failure_columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Why the episodes of these rows failed, as a column for each key of a `Failure`. Ask before their reset.

        The columns span the whole batch, and are blank in the other rows.
        """
        columns = blank_columns(self.count)
        for setup, own in self._setups.split(rows):
            setup.names.fill_columns(columns, self.episodes["failure"], self.obstacles, own)
        return columns

    def failures(self, rows: Sequence[int] | np.ndarray) -> list[Failure]:
        """The same, as one for each of the rows."""
        rows = np.asarray(rows, np.intp)
        return split_failures({key: column[rows] for key, column in self.failure_columns(rows).items()})

    def _as_sensed(self, observations: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.onboard.observe(observations, outcomes, self.layout)
            if self.onboard
            else (observations, outcomes)
        )

    def _obstacles_of(self, row: int, setup: Setup) -> np.ndarray:
        return self.obstacles[row, : len(setup.templates)]

    def _blank_results(self) -> tuple[np.ndarray, np.ndarray]:
        """Outcomes and observations for the kernels to fill."""
        outcomes = np.zeros(self.count, self._engine.records.outcome)
        return outcomes, np.empty((self.count, self.observation_space.shape[0]), np.float32)

    def _run(self, kernel: Kernel, setup: Setup, rows: np.ndarray, *arguments: Any) -> Any:
        """A kernel's greatest result, with the rows shared between the threads."""
        batch = self.episodes, self.obstacles, setup.settings, setup.templates, setup.points
        if self.threads == 1:
            return kernel(batch, rows, *arguments)

        def work(first: int, end: int, thread: int) -> Any:
            return kernel(batch, rows[first:end], *arguments) or 0

        return max(share_rows(work, len(rows), self.threads, LEAST_BLOCK))

    def _reset_rows(
        self,
        rows: np.ndarray,
        beginning: np.ndarray,
        outcomes: np.ndarray,
        observations: np.ndarray,
        options: np.ndarray,
    ) -> None:
        """Observe the rows, after starting new episodes in those that the mask `beginning` marks."""
        for setup, own in self._setups.split(rows, beginning):
            if (
                status := self._run(self._engine.reset, setup, own, outcomes, observations, options)
            ) != start.OK:
                self.episodes["restart"] |= beginning  # so that an autoreset tries again
                raise ConfigError(
                    self.task.unreachable if status == start.GOAL_BLOCKED else START_PROBLEMS[status]
                )
        self._setups.begin(beginning)
        if self.onboard:
            for setup, own in self._setups.split(beginning.nonzero()[0]):
                self.onboard.begin(self.episodes, own, setup.config, self.threads)

    def _judge_goals(self, moved: np.ndarray, setup: Setup, rows: np.ndarray) -> None:
        """Measure the way to the new goals, so that the jump earns nothing. The task's memory stays as it is."""
        trial = moved[rows]
        reachable = np.zeros(len(rows), bool)
        self._engine.try_goals(
            (trial, self.obstacles[rows], setup.settings, setup.templates, setup.points), reachable
        )
        if (trial["goal"] != moved["goal"][rows]).any():
            raise ValueError(OWN_GOAL.format(self.task.name))
        if not reachable.all():
            raise ConfigError(self.task.unreachable)
        moved["remaining"][rows] = trial["remaining"]
        moved["report"]["error"][rows] = trial["report"]["error"]

    def _step_bullet(
        self, setup: Setup, rows: np.ndarray, outcomes: np.ndarray, observations: np.ndarray
    ) -> bool:
        """The engine's `step`, with Bullet in the place of its equations of motion and its collision checks."""
        assert self.bullet
        if not np.isfinite(self._actions).all():
            return False
        engine = self._engine
        tick = float(setup.settings["tick"][0])
        clearances = outcomes["clearance"]
        self._run(engine.before_ticks, setup, rows, outcomes, self._actions)
        for i in range(setup.settings["ticks"][0]):
            self.bullet.fly(self.episodes, rows.tolist(), i * tick, (i + 1) * tick)
            self._run(engine.after_physics, setup, rows, outcomes, i)
            for row in rows.tolist():
                found, touch = self.bullet.clearance(self.episodes[row], self._obstacles_of(row, setup), tick)
                if found <= 0.0 < clearances[row]:
                    _note_collision(self.episodes[row : row + 1], *touch)
                clearances[row] = min(clearances[row], found)
        self._run(engine.after_ticks, setup, rows, outcomes, observations)
        return True

    def _check_seeds(self, seeds: Sequence[int | None] | None, rows: np.ndarray) -> dict[int, int]:
        if seeds is None:
            return {}
        if len(seeds) != self.count:
            raise ValueError(f"{len(seeds)} seeds were given for {self.count} environments.")
        return {row: episode_seed(seeds[row]) for row in rows.tolist() if seeds[row] is not None}


def _as_bytes(records: np.ndarray) -> np.ndarray:
    """The same memory, with the same rows. NumPy copies records field by field, which takes longer than a reset."""
    return records.view(np.uint8).reshape(len(records), -1)


@uncompiled
def _note_collision(episodes: np.ndarray, part: int, obstacle: int) -> None:
    note_touch(episodes[0].collision, episodes[0].geometry, part, obstacle)


def _load_bullet(task: type[Task], count: int) -> "BulletPhysics":
    from mavp_gym.bullet.physics import BulletPhysics

    return BulletPhysics(task.vehicle, count)


def _load_onboard(count: int) -> "Onboard":
    from mavp_gym.sim.onboard import Onboard

    return Onboard(count)


@functools.cache
def _info_keys(outcome: np.dtype) -> tuple[str, ...]:
    return (outcome.names or ())[3:-1] + (outcome["report"].names or ())


def info_of(outcome: Record) -> tuple[float, bool, bool, dict[str, Any]]:
    """One outcome record as reward, terminated, truncated and `info`."""
    reward, terminated, truncated, *values, report = outcome.item()
    values += report
    return reward, terminated, truncated, dict(zip(_info_keys(outcome.dtype), values, strict=True))


def failed_rows(ended: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """The indices of the episodes that the mask `ended` marks, and that are no successes."""
    return (ended & ~outcomes["is_success"]).nonzero()[0]


def info_columns(outcomes: np.ndarray) -> dict[str, np.ndarray]:
    """A batch of outcome records as one array for each key of `info`."""
    report = outcomes["report"]
    own = {name: outcomes[name] for name in (outcomes.dtype.names or ())[3:-1]}
    return own | {name: report[name] for name in report.dtype.names or ()}
