"""The scenes of a recipe, as environments and as batches of episodes."""

import functools
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.ranges import Ranges, ranges_of
from mavp_gym.agents.recipes.recipe import Recipe, Scene
from mavp_gym.agents.recipes.variety import draw_config
from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Episode, Settings
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.sensing.obstacles import sense_obstacle
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.sim.seeds import training_seeds
from mavp_gym.sim.simulator import Simulator
from mavp_gym.tasks.base import Task

MOST_DRAWS = 20  # of a generated scene, until one can be flown
RANGE_SAMPLES = 40
FAILURES_KEPT = 256  # for each scene


def _layers(recipe: Recipe, scene: Scene, *layers: Mapping[str, Any]) -> dict[str, Any]:
    """The recipe's `config` applies only to scenes of its own environment."""
    own = recipe.config if scene.env in (None, recipe.env) else {}
    return schema.overlay(own, *layers[:1], scene.config, *layers[1:])


def make_scenes(recipe: Recipe, scenes: Sequence[Scene], *layers: Mapping[str, Any]) -> list[MAVPEnv]:
    """An environment for each scene, before any `variety` is drawn."""
    wanted, envs = Interface.of(MAVPEnv(recipe.env, recipe.config)), []
    for scene in scenes:
        envs.append(MAVPEnv(scene.env or recipe.env, _layers(recipe, scene, *layers)))
        if difference := Interface.of(envs[-1]).difference(wanted):
            raise ConfigError(f"One policy cannot fly both {scene.env} and {recipe.env}: {difference}.")
    return envs


def training_scenes(recipe: Recipe, level: Mapping[str, Any] | None = None) -> list[MAVPEnv]:
    return make_scenes(recipe, recipe.practice.scenes, recipe.practice.config, level or {})


def require_one_period(recipe: Recipe, period: float) -> None:
    """The planning layer's forecast and its estimate of the lag count steps."""
    phases = (getattr(recipe, name) for name in recipe.phases)
    levels = [None, *(level.config for phase in phases for level in getattr(phase, "curriculum", ()))]
    if {env.config.control_period for level in levels for env in training_scenes(recipe, level)} != {period}:
        raise ConfigError("features.lookahead needs one control_period in training and in flight.")


def draw_scene(
    recipe: Recipe, scene: Scene, base: MAVPEnv, random: np.random.Generator, level: Mapping[str, Any]
) -> MAVPEnv:
    """A training scene with its `variety` drawn. `base` is its environment from `training_scenes`."""
    if not scene.variety:
        return base
    for _ in range(MOST_DRAWS):
        drawn = draw_config(scene.variety, base, random)
        try:
            env = MAVPEnv(base.env_id, _layers(recipe, scene, recipe.practice.config, drawn, level))
            batch_of(recipe, env, 4).reset(range(4))
            return env
        except ConfigError as error:
            problem = error
    raise ConfigError(f"variety gave no scene that can be flown in {MOST_DRAWS} draws. The last: {problem}")


def training_ranges(recipe: Recipe) -> Ranges:
    """Of the training scenes. Those of a `variety` are found from a sample."""
    random, pairs = (
        np.random.default_rng(0),
        zip(recipe.practice.scenes, training_scenes(recipe), strict=True),
    )
    return ranges_of(
        draw_scene(recipe, scene, base, random, {}).config
        for scene, base in pairs
        for _ in range(RANGE_SAMPLES if scene.variety else 1)
    )


@jit
def _track_obstacles_only(episode: Episode, settings: Settings, obstacles: Array) -> None:
    copy(episode.belief, episode.state)
    for obstacle in obstacles:
        sense_obstacle(obstacle, settings.noise, episode.noise, settings.clock.period)


@functools.cache
def _with_exact_vehicle(task: type[Task]) -> type[Task]:
    sensor = Sensor(record(), _track_obstacles_only, _track_obstacles_only)
    return type(task.__name__, (task,), {"estimator": lambda self: sensor})


def batch_of(recipe: Recipe, env: MAVPEnv, count: int) -> Simulator:
    """A batch of a scene's episodes, to train on."""
    if recipe.practice.exact_vehicle and env.config.sensing != "exact":
        config = env.config.model_copy(update={"sensing": "estimated"})  # vision ignores the task's sensor
        return Simulator(_with_exact_vehicle(type(env.task)), config, count, env.threads)
    return env.simulator.sibling(count)


class FailureReplay:
    """Flies the seeds of recent unsafe endings again, so that rare, hard episodes are seen often.

    After Jiang, Grefenstette and Rocktäschel, "Prioritized Level Replay".
    """

    def __init__(self, share: float, count: int, random: np.random.Generator) -> None:
        self._share, self._random = share, random
        self._seeds: deque[int] = deque(maxlen=FAILURES_KEPT)
        self.replaying = np.zeros(count, bool)

    def choose(self, simulator: Simulator, ended: np.ndarray, unsafe: np.ndarray) -> None:
        """Set the next seeds of the episodes that have ended. Only a first attempt's failure is kept."""
        if not self._share:
            return
        self._seeds.extend(simulator.episodes["seed"][unsafe & ~self.replaying].tolist())
        rows = np.flatnonzero(ended)
        seeds = training_seeds(int(self._random.integers(2**63)), len(rows))
        again = self._random.random(len(rows)) < self._share * len(self._seeds) / FAILURES_KEPT
        for index in np.flatnonzero(again):
            seeds[index] = self._seeds[self._random.integers(len(self._seeds))]
        simulator.episodes["next_seed"][rows], self.replaying[rows] = seeds, again
