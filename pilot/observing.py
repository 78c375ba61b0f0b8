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
from mavp_gym.pilot.site import Site
from mavp_gym.pilot.tracking import Predictions, swaying_boxes
from mavp_gym.sensing.obstacles import PERSON_SLOT, SLOT
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.options import read_options
from mavp_gym.sim.phases import build_phases, clip_observation
from mavp_gym.sim.simulator import OWN_GOAL, Simulator
from mavp_gym.tasks.base import SUCCESS, Task
from mavp_gym.world.obstacles import FIXED, OBSTACLE
from mavp_gym.world.scene import fixed_obstacles

DRAWN = ("start", "goal", "goal_velocity", "world", "task")  # what a seed decides of an episode's scene


def draws_its_scene(task: Task, config: EnvConfig) -> bool:
    """Whether a goal and the config do not say all that there is to the task, such as waypoints."""
    return bool(task.memory.itemsize or task.reserved_obstacles(config) or "goal" not in task.options)


def observes_radii(task: Task) -> bool:
    """Whether its observation gives each person a size of their own."""
    return task.observed.rows.get("people") is PERSON_SLOT


def survey(task: Task, config: EnvConfig) -> Simulator | None:
    """The episode that a config spells out, for a task that takes no goal but plans its route from the config."""
    if not task.load_may_rest or task.reserved_obstacles(config):
        return None
    if any(region.low != region.high for region in (config.start, getattr(config, "goal", config.start))):
        return None
    exact: dict[str, Any] = {
        "mirror": (False, False),
        "walkers": {},
        "tracks": None,
        "n_humans": 0,
        "min_humans": None,
    }
    for key in ("boxes", "cylinders"):
        shapes = getattr(config, key)
        exact[key] = {name: shape.model_copy(update={"jitter": (0, 0, 0)}) for name, shape in shapes.items()}
    return draw(task, config.model_copy(update=exact), 0)


def draw(task: Task, config: EnvConfig, seed: int) -> Simulator:
    """At the beginning of this seed's episode."""
    simulator = Simulator(type(task), config, 1)
    simulator.reset([seed])
    return simulator


@functools.cache
def _build_observe(kind: type[Task], named: np.dtype) -> Kernel:
    phases = build_phases(kind(), EXACT)
    place = phases.place
    observing = phases.observing
    judge = kind.judge

    def observe(
        episodes: Array,
        memories: Array,
        shared: Array,
        obstacles: Array,
        policy_time: float,
        load_rests: bool,
        observations: Array,
    ) -> int:
        episode = episodes[0]
        filtered = memories[0].episode
        settings = shared[0]
        copy(episode.state, filtered.belief)
        copy(episode.belief, filtered.belief)
        copy(episode.history, filtered.history)
        episode.params = settings.params
        place(episode, obstacles)
        # The simulator's own test of contact is too strict for an estimate.
        episode.load.resting = episode.load.touched = load_rests
        episode.time = episode.steps * settings.clock.period
        verdict = judge(episode, settings)
        episode.steps += 1
        episode.time = policy_time
        observing(observations.view(named)[0, 0], observations[0], episode, settings, obstacles)
        clip_observation(observations[0])
        return verdict

    return observe


class Scene:
    """The goal, the obstacles and the task's memory."""

    def __init__(self, task: Task, config: EnvConfig, estimator: Estimator, site: Site) -> None:
        self._task = task
        self._site = site
        self._config = config
        self._estimator = estimator
        self.has_radii = observes_radii(task)
        self.has_people = self.has_radii or task.observed.rows.get("obstacles") is SLOT
        reserved = task.reserved_obstacles(config)
        self._size = estimator.records.layout.size
        self._fixed = reserved + len(config.furniture)
        self._episodes = np.zeros(1, estimator.records.episode)
        self._obstacles = np.zeros(self._fixed + (MAX_PEOPLE if self.has_people else 0), OBSTACLE)
        moving = [reserved + list(config.boxes).index(name) for name in swaying_boxes(config)]
        # The index in `_obstacles` of each track.
        self._places = np.array([*moving, *range(self._fixed, len(self._obstacles))], np.intp)
        self._furniture = fixed_obstacles(config)
        function = _build_observe(type(task), estimator.records.observation)
        self._observe = load_kernel(f"the {task.name} pilot", function, *self._arguments(0.0))
        self.reset(None)

    def reset(self, drawn: Simulator | None) -> None:
        """To the scene of an episode that has just begun, or else to the config's boxes at their centres."""
        fixed = self._obstacles[: self._fixed]
        self._episodes[:] = 0
        self._episodes["arrival"] = -1.0
        self.has_goal = drawn is not None
        self._largest_person = self._estimator.memory["tracks"]["obstacle"][0, -1].copy()
        self._obstacles[self._fixed :] = self._largest_person
        if drawn:
            fixed[:] = drawn.obstacles[0, : self._fixed]
            fixed[fixed["person"]] = 0  # they move up into the places that a generated building leaves free
            for name in DRAWN:
                self._episodes[name] = drawn.episodes[name]
        else:
            fixed[:] = 0
            fixed[self._fixed - len(self._furniture) :] = self._furniture
            self._episodes["world"]["room"] = self._config.room
        fixed["seen_position"] = fixed["position"]
        fixed["seen_velocity"] = 0.0
        is_still = fixed["present"] & (fixed["kind"] == FIXED)
        is_still[self._places[self._places < self._fixed]] = False
        site = self._site
        site.furniture = fixed[is_still]
        site.room = self._episodes["world"]["room"][0].copy()
        site.goal = self._episodes["goal"][0].copy()
        site.pick_up = drawn.snapshot().load_position if drawn and site.load_may_rest else None

    def set_goal(self, goal: Any) -> None:
        if self._task.load_may_rest:
            raise ValueError(
                f"The task {self._task.name!r} plans its route to the config's `goal`, so set that."
            )
        if "goal" not in self._task.options:
            raise ValueError(OWN_GOAL.format(self._task.name))
        if not self.has_goal and draws_its_scene(self._task, self._config):
            raise ValueError(f"The task {self._task.name!r} draws its own scene, so call reset(seed) first.")
        point = read_options(self._task, {"goal": goal}, 1)["goal"][0]
        self._task.check_goal(self._config, point)
        if (point != self._episodes["goal"][0]).any():
            self._episodes["goal"] = point
            self._episodes["arrival"] = -1.0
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
        if self.has_radii:
            self._obstacles["half"][self._fixed :] = self._largest_person["half"]
            self._obstacles["girth"][self._fixed :] = self._largest_person["girth"]
            known = np.isfinite(predictions.radii)
            self._obstacles["half"][places[known], :2] = 0.0
            self._obstacles["girth"][places[known]] = predictions.radii[known]

    def obstacles(self) -> np.ndarray:
        return self._obstacles[self._obstacles["present"]]

    def observe(self, policy_time: float) -> tuple[np.ndarray, bool]:
        """Once for each step. Also whether the task is complete."""
        arguments = self._arguments(policy_time)
        verdict = self._observe(*arguments)
        return arguments[-1][0], verdict == SUCCESS

    def _arguments(self, policy_time: float) -> tuple[Any, ...]:
        shared = self._episodes, self._estimator.memory, self._estimator.settings, self._obstacles
        return *shared, policy_time, bool(self._estimator.load_rests), np.zeros((1, self._size), np.float32)
