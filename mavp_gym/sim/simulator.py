"""A batch of episodes. The single environment, the vector one and the SB3 adapter are thin layers over it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from mavp_gym.compiled.jit import Kernel
from mavp_gym.compiled.records import Outcome
from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.seeds import MAX_SEED, training_seeds
from mavp_gym.sim import start
from mavp_gym.sim.kernel import Batch, load_engine
from mavp_gym.sim.phases import OBSERVATION_LIMIT
from mavp_gym.sim.records import pack_settings
from mavp_gym.sim.snapshot import Snapshot, take_snapshot
from mavp_gym.tasks.base import Task
from mavp_gym.threads import check_threads, share_rows
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.scene import build_tables

if TYPE_CHECKING:
    from mavp_gym.bullet.physics import BulletPhysics

MAX_ENVS = 2**20
LEAST_BLOCK = 64  # rows; fewer are not worth handing to another thread
START_PROBLEMS = {
    start.START_BLOCKED: "The start is not clear: the vehicle would begin in contact with an obstacle.",
    start.GOAL_BLOCKED: "The goal is not reachable: an obstacle is in its place, or it is beyond the vehicle.",
    start.CROWDED: "There is no room for all the people: lower n_humans or keep_out, or enlarge people.area.",
    start.UNFAIR: "There is no fair start: a keep-out zone reaches the drone before it could move. "
    "Lower keep_out, or move the start or the people.",
}
OPTION_FIELDS = {"quad_position": "asked_start", "goal": "asked_goal"}


class Simulator:
    """`reset` and `step` return fresh arrays: the observations, and one outcome record for each episode."""

    def __init__(self, task: type[Task], config: EnvConfig, count: int, threads: int = 1) -> None:
        if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_ENVS:
            raise ConfigError(f"The number of environments must be from 1 to {MAX_ENVS}, not {count!r}.")
        self.task, self.config, self.count = task(), config, int(count)
        self.threads = check_threads(threads)
        self.templates, self.points = build_tables(
            config, self.task.reserved_obstacles(config), config.time_limit
        )
        self.bullet = _load_bullet(task, self.count) if config.backend == "pybullet" else None
        self._load_engine()
        records = self._engine.records
        self.layout, self.observation_type = records.layout, records.observation
        self.settings = pack_settings(self.task, config, records)
        self.episodes = np.zeros(self.count, records.episode)
        self.obstacles = np.zeros((self.count, len(self.templates)), OBSTACLE)
        self.episodes["asked_start"] = self.episodes["asked_goal"] = np.nan
        self.episodes["next_seed"] = training_seeds(None, self.count)
        self.started, self._rows = False, np.arange(self.count)
        self._actions = np.zeros((self.count, len(task.vehicle.actions)))
        self.action_space = gym.spaces.Box(-1, 1, self._actions.shape[1:], np.float32)
        limit = float(OBSERVATION_LIMIT)
        self.observation_space = gym.spaces.Box(-limit, limit, (self.layout.size,), np.float32)

    def _load_engine(self) -> None:
        self._engine = load_engine(type(self.task), self.config.sensing == "estimated")

    def sibling(self, count: int) -> "Simulator":
        """A new batch of the same environment."""
        return type(self)(type(self.task), self.config, count, self.threads)

    def close(self) -> None:
        """Free PyBullet's client. A later step would make a new one."""
        if self.bullet:
            self.bullet.close()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._load_engine()

    def reset(
        self,
        seeds: Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
        mask: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Begin new episodes where `mask` is true, or everywhere. After an error nothing has changed."""
        asked = self._check_options(options or {})
        rows = np.arange(self.count) if mask is None else np.flatnonzero(mask)
        if not self.started and len(rows) < self.count:
            raise gym.error.ResetNeeded("Reset every environment once before resetting some of them.")
        seeded = self._check_seeds(seeds, rows)
        saved = self.episodes[rows], self.obstacles[rows]
        waiting = self.episodes["restart"].copy()
        self.episodes["restart"] = False
        self.episodes["restart"][rows] = True
        self.episodes["next_seed"][list(seeded)] = list(seeded.values())
        for field, points in asked.items():
            self.episodes[field][rows] = points[rows]
        outcomes, observations = self._blank_results()
        try:
            self._reset_rows(self._rows, outcomes, observations)
            self.started, waiting[rows] = True, False
        except ConfigError:
            self.episodes[rows], self.obstacles[rows] = saved
            raise
        finally:
            self.episodes["restart"] = waiting
        return observations, outcomes

    def step(self, actions: Any, shape: tuple[int, ...], autoreset: bool) -> tuple[np.ndarray, np.ndarray]:
        """With `autoreset`, an episode that ends is replaced by the next call, which ignores its action."""
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        values = as_numbers(actions, "The action")
        if values.shape != shape:
            names = ", ".join(self.task.vehicle.actions)
            raise ValueError(f"The action has shape {values.shape}, and must have shape {shape}: {names}.")
        self._actions[:] = values
        outcomes, observations = self._blank_results()
        rows, ended = self._rows, self._rows[:0]
        if autoreset:
            waiting = self.episodes["restart"].copy()
            rows, ended = rows[~waiting], rows[waiting]
        if self.bullet:
            finite = self._step_bullet(self.bullet, rows, outcomes, observations)
        else:
            finite = self._run(self._engine.step, rows, outcomes, observations, self._actions)
        if not finite:
            row = int(np.argmin(np.isfinite(self._actions).all(axis=1)))
            where = f" of environment {row}" if self.count > 1 else ""
            raise ValueError(
                f"The action{where} must be finite, without NaN or infinity: {self._actions[row]}."
            )
        if len(ended):
            self._reset_rows(ended, outcomes, observations)
        return observations, outcomes

    def snapshot(self, index: int = 0) -> Snapshot:
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before looking at the episode.")
        return take_snapshot(self.task, self.episodes[index], self.obstacles[index], self.settings[0])

    def _blank_results(self) -> tuple[np.ndarray, np.ndarray]:
        """Outcomes and observations for the kernels to fill."""
        return np.zeros(self.count, self._engine.records.outcome), np.empty(
            (self.count, self.layout.size), np.float32
        )

    def _run(self, function: Kernel, rows: np.ndarray, *arguments: Any) -> Any:
        """The greatest result of a kernel, with the rows shared between the threads."""
        batch = Batch(self.episodes, self.obstacles, self.settings, self.templates, self.points)
        if self.threads == 1:
            return function(*batch, rows, *arguments)
        return max(
            share_rows(
                lambda first, end, _: function(*batch, rows[first:end], *arguments) or 0,
                len(rows),
                self.threads,
                LEAST_BLOCK,
            )
        )

    def _reset_rows(self, rows: np.ndarray, outcomes: np.ndarray, observations: np.ndarray) -> None:
        if (status := self._run(self._engine.reset, rows, outcomes, observations)) != start.OK:
            raise ConfigError(START_PROBLEMS[status])

    def _step_bullet(
        self, bullet: "BulletPhysics", rows: np.ndarray, outcomes: np.ndarray, observations: np.ndarray
    ) -> bool:
        """The engine's `step`, with Bullet in the place of its equations of motion and its collision checks."""
        if not np.isfinite(self._actions).all():
            return False
        engine, tick, clearances = self._engine, float(self.settings["tick"][0]), outcomes["clearance"]
        self._run(engine.before_ticks, rows, outcomes, self._actions)
        for i in range(self.settings["ticks"][0]):
            bullet.fly(self.episodes, rows.tolist(), i * tick, (i + 1) * tick)
            self._run(engine.after_physics, rows, outcomes, i)
            for row in rows.tolist():
                found = bullet.clearance(self.episodes[row], self.obstacles[row], tick)
                clearances[row] = min(clearances[row], found)
        self._run(engine.after_ticks, rows, outcomes, observations)
        return True

    def _check_seeds(self, seeds: Sequence[int | None] | None, rows: np.ndarray) -> dict[int, int]:
        if seeds is None:
            return {}
        if len(seeds) != self.count:
            raise ValueError(f"{len(seeds)} seeds were given for {self.count} environments.")
        given = {row: seed for row in rows.tolist() if (seed := seeds[row]) is not None}
        for seed in given.values():
            if not isinstance(seed, int | np.integer) or not 0 <= seed <= MAX_SEED:
                raise ValueError(f"A seed is a whole number from 0 to {MAX_SEED}, not {seed!r}.")
        return given

    def _check_options(self, options: Mapping[str, Any]) -> dict[str, np.ndarray]:
        asked = {}
        for name, value in options.items():
            if name not in self.task.options:
                known = ", ".join(self.task.options) or "none"
                raise ValueError(f"reset has no option {name!r}. The options of this environment: {known}.")
            points = as_numbers(value, name)
            if points.shape not in ((3,), (self.count, 3)) or not np.isfinite(points).all():
                raise ValueError(
                    f"{name} must be three finite numbers, or three for each environment: {value!r:.80}."
                )
            for point in np.atleast_2d(points):
                if name == "goal":
                    self.task.check_goal(self.config, point)
                else:
                    self.config.require_hanging_inside(name, point)
            asked[OPTION_FIELDS[name]] = np.broadcast_to(points, (self.count, 3))
        return asked


def _load_bullet(task: type[Task], count: int) -> "BulletPhysics":
    from mavp_gym.bullet.physics import BulletPhysics

    return BulletPhysics(task.vehicle, count)


def as_numbers(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths, so it has no shape.") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{what} must be an array of real numbers, not {value!r:.80}.")
    return array


def info_of(outcome: Outcome) -> tuple[float, bool, bool, dict[str, Any]]:
    """One outcome record as reward, terminated, truncated and `info`."""
    reward, terminated, truncated, *values, report = outcome.item()
    info = dict(zip(outcome.dtype.names[3:], values, strict=False))
    info.update(zip(outcome.dtype["report"].names, report, strict=True))
    return reward, terminated, truncated, info


def info_columns(outcomes: np.ndarray) -> dict[str, np.ndarray]:
    """A batch of outcome records as one array for each key of `info`."""
    report = outcomes["report"]
    own = {name: outcomes[name] for name in (outcomes.dtype.names or ())[3:-1]}
    return own | {name: report[name] for name in report.dtype.names or ()}
