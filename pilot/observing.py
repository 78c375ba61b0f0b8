"""From the estimate to an observation, by the simulator's own code. The task judges its progress by the estimate."""

import functools
from typing import Any

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.linalg import copy
from mavp_gym.config import EnvConfig
from mavp_gym.pilot.estimator import Estimator
from mavp_gym.pilot.readings import MAX_PEOPLE
from mavp_gym.pilot.tracking import Predictions, swaying_boxes
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.options import read_options
from mavp_gym.sim.phases import build_phases
from mavp_gym.sim.simulator import OWN_GOAL, Simulator
from mavp_gym.tasks.base import SUCCESS, Task
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.scene import fixed_obstacles

DRAWN = ("start", "goal", "goal_velocity", "world", "task")  # what a seed decides of an episode's scene


def draws_its_scene(task: Task, config: EnvConfig) -> bool:
    """Whether a goal and the config do not say all that there is to the task, such as waypoints."""
    return bool(task.memory.itemsize or task.reserved_obstacles(config) or "goal" not in task.options)


@functools.cache
def _build_observe(kind: type[Task], named: np.dtype) -> Kernel:
    observing, judge = build_phases(kind(), EXACT).observing, kind.judge

    def observe(
        episodes: Array,
        memories: Array,
        shared: Array,
        obstacles: Array,
        policy_time: float,
        observations: Array,
    ) -> int:
        episode, filtered, settings = episodes[0], memories[0].episode, shared[0]
        copy(episode.state, filtered.belief)
        copy(episode.belief, filtered.belief)
        copy(episode.history, filtered.history)
        episode.bodies, episode.params = filtered.seen, settings.params
        episode.time = episode.steps * settings.clock.period
        verdict = judge(episode, settings)
        episode.steps, episode.time = episode.steps + 1, policy_time
        observing(observations.view(named)[0, 0], observations[0], episode, settings, obstacles)
        return verdict

    return observe


class Scene:
    """The goal, the obstacles and the task's memory."""

    def __init__(self, task: Task, config: EnvConfig, estimator: Estimator) -> None:
        self._task = task
        self._config = config
        self._estimator = estimator
        self.has_people = task.observed.rows.get("obstacles") is SLOT
        reserved, self._size = task.reserved_obstacles(config), estimator.records.layout.size
        self._fixed = reserved + len(config.furniture)
        self._episodes = np.zeros(1, estimator.records.episode)
        self._obstacles = np.zeros(self._fixed + MAX_PEOPLE * self.has_people, OBSTACLE)
        moving = [reserved + list(config.boxes).index(name) for name in swaying_boxes(config)]
        # The index in `_obstacles` of each track.
        self._places = np.array([*moving, *range(self._fixed, len(self._obstacles))], np.intp)
        self._furniture = fixed_obstacles(config)
        function = _build_observe(type(task), estimator.records.observation)
        self._observe = load_kernel(f"the {task.name} pilot", function, *self._arguments(0.0))
        self.reset(None)

    def reset(self, drawn: Simulator | None) -> None:
        """To the scene of an episode that has just begun, or else to the config's boxes at their centres."""
        self._episodes[:], fixed = 0, self._obstacles[: self._fixed]
        self._episodes["arrival"], self.has_goal = -1.0, drawn is not None
        if self.has_people:
            self._obstacles[self._fixed :] = self._estimator.memory["tracks"]["obstacle"][0, -1]
        if drawn:
            fixed[:] = drawn.obstacles[0, : self._fixed]
            fixed[fixed["person"]] = 0  # they move up into the places that a generated building leaves free
            for name in DRAWN:
                self._episodes[name] = drawn.episodes[name]
        else:
            fixed[:] = 0
            fixed[self._fixed - len(self._furniture) :] = self._furniture
            self._episodes["world"]["room"] = self._config.room
        fixed["seen_position"], fixed["seen_velocity"] = fixed["position"], 0.0

    def set_goal(self, goal: Any) -> None:
        if "goal" not in self._task.options:
            raise ValueError(OWN_GOAL.format(self._task.name))
        if not self.has_goal and draws_its_scene(self._task, self._config):
            raise ValueError(f"The task {self._task.name!r} draws its own scene, so call reset(seed) first.")
        point = read_options(self._task, {"goal": goal}, 1)["goal"][0]
        self._task.check_goal(self._config, point)
        if (point != self._episodes["goal"][0]).any():
            self._episodes["goal"], self._episodes["arrival"] = point, -1.0
        self.has_goal = True

    def move(self, predictions: Predictions) -> None:
        """Put the people and the swaying boxes where they are expected."""
        places = self._places[predictions.tracks]
        self._obstacles["present"][self._fixed :] = False
        self._obstacles["present"][places] = True
        for name in ("position", "seen_position"):
            self._obstacles[name][places] = predictions.positions
        for name in ("velocity", "seen_velocity"):
            self._obstacles[name][places] = predictions.velocities

    def obstacles(self) -> np.ndarray:
        return self._obstacles[self._obstacles["present"]]

    def observe(self, policy_time: float) -> tuple[np.ndarray, bool]:
        """Once for each step. Also whether the task is complete."""
        *_, observations = arguments = self._arguments(policy_time)
        return observations[0], self._observe(*arguments) == SUCCESS

    def _arguments(self, policy_time: float) -> tuple[Any, ...]:
        shared = self._episodes, self._estimator.memory, self._estimator.settings, self._obstacles
        return *shared, policy_time, np.zeros((1, self._size), np.float32)
