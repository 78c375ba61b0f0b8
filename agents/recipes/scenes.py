"""The scenes of a recipe, as environments and as batches of episodes."""

import functools
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.ranges import Ranges, ranges_of
from mavp_gym.agents.recipes.procedural import draw_config
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.recipes.scene_settings import Scene
from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import copy
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.obstacles import sense_obstacles
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.sim.seeds import training_seeds
from mavp_gym.sim.simulator import Simulator
from mavp_gym.tasks.base import Task

MAX_DRAWS = 20  # of a generated scene, until one can be flown
RANGE_SAMPLES = 40
FAILURES_KEPT = 256  # for each scene


def _own_config(recipe: Recipe, scene: Scene) -> dict[str, Any]:
    """The recipe's `config` applies only to scenes of its own environment."""
    return recipe.config if scene.env in (None, recipe.env) else {}


def _training_config(recipe: Recipe, scene: Scene) -> dict[str, Any]:
    return schema.overlay(_own_config(recipe, scene), recipe.training.config, scene.config)


def _make_scenes(recipe: Recipe, scenes: Sequence[Scene], configs: Sequence[dict[str, Any]]) -> list[MAVPEnv]:
    wanted = Interface.of_drone(MAVPEnv(recipe.env, recipe.config))
    envs = []
    for scene, config in zip(scenes, configs, strict=True):
        env = MAVPEnv(scene.env or recipe.env, config)
        if difference := Interface.of_drone(env).difference(wanted):
            raise ConfigError(f"One policy cannot fly both {scene.env} and {recipe.env}: {difference}.")
        envs.append(env)
    return envs


def validation_scenes(recipe: Recipe) -> list[MAVPEnv]:
    """An environment for each validation scene."""
    scenes = recipe.validation.scenes
    configs = [schema.overlay(_own_config(recipe, scene), scene.config) for scene in scenes]
    return _make_scenes(recipe, scenes, configs)


def training_scenes(recipe: Recipe, level: Mapping[str, Any] | None = None) -> list[MAVPEnv]:
    """An environment for each training scene, under a curriculum level's config. Nothing is generated yet."""
    scenes = recipe.training.scenes
    configs = [schema.overlay(_training_config(recipe, scene), level or {}) for scene in scenes]
    return _make_scenes(recipe, scenes, configs)


def require_one_period(recipe: Recipe, period: float) -> None:
    """The planning layer's forecast and its estimate of the lag count steps."""
    envs = training_scenes(recipe)
    for phase in recipe.online_phases.values():
        for level in phase.curriculum:
            envs += training_scenes(recipe, level.config)
    if any(env.config.control_period != period for env in envs):
        raise ConfigError("features.lookahead needs one control_period in training and in flight.")


def draw_scene(
    recipe: Recipe, scene: Scene, base: MAVPEnv, random: np.random.Generator, level: Mapping[str, Any]
) -> MAVPEnv:
    """A training scene, which is generated if it is `procedural`. `base` is its environment from `training_scenes`."""
    if not scene.procedural:
        return base
    for _ in range(MAX_DRAWS):
        drawn = draw_config(scene.procedural, base, random)
        try:
            env = MAVPEnv(base.env_id, schema.overlay(_training_config(recipe, scene), drawn, level))
            batch_of(recipe, env, 4).reset(range(4))
            return env
        except ConfigError as error:
            problem = error
    raise ConfigError(f"procedural gave no scene that can be flown in {MAX_DRAWS} draws. The last: {problem}")


def training_ranges(recipe: Recipe) -> Ranges:
    """Of the training scenes. Those of a procedural one are found from a sample."""
    return ranges_of(env.config for env in sample_scenes(recipe, RANGE_SAMPLES))


def sample_scenes(recipe: Recipe, draws: int) -> Iterator[MAVPEnv]:
    """Each fixed training scene, and so many `draws` of each procedural one. They are the same in every run."""
    random = np.random.default_rng(0)
    for scene, base in zip(recipe.training.scenes, training_scenes(recipe), strict=True):
        if scene.procedural:
            for _ in range(draws):
                yield draw_scene(recipe, scene, base, random, {})
        else:
            yield base


def draw_seeds(random: np.random.Generator, count: int) -> list[int]:
    """Seeds of new training episodes."""
    return training_seeds(int(random.integers(2**63)), count)


@jit
def _track_obstacles_only(episode: Episode, settings: Settings, obstacles: Array) -> None:
    copy(episode.belief, episode.state)
    sense_obstacles(obstacles, settings.noise, episode.noise, settings.clock.period)


@functools.cache
def _with_exact_vehicle(task: type[Task]) -> type[Task]:
    sensor = Sensor(record(), _track_obstacles_only, _track_obstacles_only)
    return type(task.__name__, (task,), {"estimator": lambda self: sensor})


def batch_of(recipe: Recipe, env: MAVPEnv, count: int) -> Simulator:
    """A batch of a scene's episodes, to train on."""
    if recipe.training.exact_vehicle and env.config.sensing != "exact":
        config = env.config.model_copy(update={"sensing": "estimated"})  # vision ignores the task's sensor
        return Simulator(_with_exact_vehicle(type(env.task)), config, count, env.threads)
    return env.simulator.sibling(count)


class FailureReplay:
    """Flies the seeds of recent unsafe endings again, so that rare, hard episodes are seen often.

    After Jiang, Grefenstette and Rocktäschel, "Prioritized Level Replay".
    """

    def __init__(self, fraction: float, count: int, random: np.random.Generator) -> None:
        self._fraction = fraction
        self._random = random
        self._seeds: deque[int] = deque(maxlen=FAILURES_KEPT)
        self.replaying = np.zeros(count, bool)

    def choose(self, simulator: Simulator, ended: np.ndarray, unsafe: np.ndarray) -> None:
        """Set the next seeds of the episodes that have ended. Only a first attempt's failure is kept."""
        if not self._fraction:
            return
        self._seeds.extend(simulator.episodes["seed"][unsafe & ~self.replaying].tolist())
        rows = np.flatnonzero(ended)
        seeds = draw_seeds(self._random, len(rows))
        again = self._random.random(len(rows)) < self._fraction * len(self._seeds) / FAILURES_KEPT
        for index in np.flatnonzero(again):
            seeds[index] = self._seeds[self._random.integers(len(self._seeds))]
        simulator.episodes["next_seed"][rows] = seeds
        self.replaying[rows] = again
