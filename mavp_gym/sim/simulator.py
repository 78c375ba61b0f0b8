"""A batch of episodes. The single environment, the vector one and the SB3 adapter are thin layers over it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from mavp_gym.compiled.records import Outcome
from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.seeds import MAX_SEED, training_seeds
from mavp_gym.sim import kernel, start
from mavp_gym.sim.records import pack_settings
from mavp_gym.sim.snapshot import Snapshot, take_snapshot
from mavp_gym.tasks.base import Task
from mavp_gym.threads import check_threads, share_rows
from mavp_gym.world.contact import FAR
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.scene import build_tables

if TYPE_CHECKING:
    from mavp_gym.bullet.physics import BulletPhysics

MAX_ENVS = 2**20
LEAST_BLOCK = 64  # rows; fewer are not worth handing to another thread
START_PROBLEMS = {
    start.START_BLOCKED: "The start is not clear: the vehicle would begin in contact with an obstacle.",
    start.GOAL_BLOCKED: "The goal is not reachable: an obstacle is in its place, or it is beyond the vehicle.",
    start.CROWDED: "There is no room for all the people: lower n_humans, or enlarge people.area.",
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
        self.bullet = _load_bullet(task, config, self.count) if config.backend == "pybullet" else None
        self._load_engine()
        records = self._engine.records
        self.layout, self.observation_type = records.layout, records.observation
        self.settings = pack_settings(self.task, config, records)
        self.episodes = np.zeros(self.count, records.episode)
        self.obstacles = np.zeros((self.count, len(self.templates)), OBSTACLE)
        self.episodes["asked_start"] = self.episodes["asked_goal"] = np.nan
        self.episodes["next_seed"] = training_seeds(None, self.count)
        self.started = False
        self._actions = np.zeros((self.count, len(task.vehicle.actions)))
        self.action_space = gym.spaces.Box(-1, 1, self._actions.shape[1:], np.float32)
        limit = float(kernel.OBSERVATION_LIMIT)
        self.observation_space = gym.spaces.Box(-limit, limit, (self.layout.size,), np.float32)

    def _load_engine(self) -> None:
        self._engine = kernel.load_engine(type(self.task), self.config.sensing == "estimated")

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
        try:
            result = self._advance(kernel.OBSERVE)
            self.started, waiting[rows] = True, False
        except ConfigError:
            self.episodes[rows], self.obstacles[rows] = saved
            raise
        finally:
            self.episodes["restart"] = waiting
        return result

    def step(self, actions: Any, shape: tuple[int, ...], autoreset: bool) -> tuple[np.ndarray, np.ndarray]:
        """With `autoreset`, an episode that ends is replaced by the next call, which ignores its action."""
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        values = as_numbers(actions, "The action")
        if values.shape != shape:
            names = ", ".join(self.task.vehicle.actions)
            raise ValueError(f"The action has shape {values.shape}, and must have shape {shape}: {names}.")
        self._actions[:] = values
        return self._advance(kernel.STEP_AND_MARK if autoreset else kernel.STEP)

    def snapshot(self, index: int = 0) -> Snapshot:
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before looking at the episode.")
        return take_snapshot(self.task, self.episodes[index], self.obstacles[index], self.settings[0])

    def _advance(self, mode: int) -> tuple[np.ndarray, np.ndarray]:
        records = self._engine.records
        observations = np.empty((self.count, self.layout.size), np.float32)
        outcomes = np.zeros(self.count, records.outcome)
        arguments = (
            self.episodes,
            self.obstacles,
            self.settings,
            self.templates,
            self.points,
            self._actions,
            observations,
            observations.view(records.observation),
            outcomes,
            mode,
        )
        if self.bullet and mode != kernel.OBSERVE:
            status = self._step_with(self.bullet, arguments, outcomes["clearance"])
        elif self.threads > 1 and mode != kernel.OBSERVE and not np.isfinite(self._actions).all():
            status = kernel.BAD_ACTION  # each thread checks only its own rows, and none may move
        else:
            advance = self._engine.advance
            statuses = share_rows(
                lambda first, end, _: advance(*arguments, kernel.WHOLE, first, end),
                self.count,
                self.threads,
                LEAST_BLOCK,
            )
            status = max(statuses)
        if status == kernel.BAD_ACTION:
            row = int(np.argmin(np.isfinite(self._actions).all(axis=1)))
            where = f" of environment {row}" if self.count > 1 else ""
            raise ValueError(
                f"The action{where} must be finite, without NaN or infinity: {self._actions[row]}."
            )
        if status != start.OK:
            raise ConfigError(START_PROBLEMS[status])
        return observations, outcomes

    def _step_with(self, bullet: "BulletPhysics", arguments: tuple[Any, ...], clearances: np.ndarray) -> int:
        """The kernel's step, with Bullet in the place of its equations of motion and its collision checks."""

        def advance(part: int) -> int:
            return self._engine.advance(*arguments, part, 0, self.count)

        ticks = int(self.settings["ticks"][0])
        if (status := advance(kernel.COMMAND)) != start.OK:
            return status
        rows = [row for row, waiting in enumerate(self.episodes["restart"].tolist()) if not waiting]
        clearances[:], tick = FAR, self.config.control_period / ticks
        for i in range(ticks):
            bullet.fly(self.episodes, rows, i * tick, (i + 1) * tick)
            advance(i)
            for row in rows:
                found = bullet.clearance(self.episodes[row], self.obstacles[row], tick)
                clearances[row] = min(clearances[row], found)
        return advance(kernel.SCORE)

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


def _load_bullet(task: type[Task], config: EnvConfig, count: int) -> "BulletPhysics":
    from mavp_gym.bullet.physics import BulletPhysics

    return BulletPhysics(task.vehicle, count, config.control_period, config.lag)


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
