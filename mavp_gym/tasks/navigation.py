"""Fly to a goal, through any scene of boxes and people."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pydantic

from mavp_gym.compiled.jit import jit
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.records import Bodies, Observation
from mavp_gym.config import EnvConfig
from mavp_gym.formats.schema import NonNegative, Positive
from mavp_gym.layout import EXTENT, VELOCITY, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.obstacles import SLOT, SLOTS, list_nearest
from mavp_gym.tasks.base import Task, judge_stay
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.bebop import Bebop, BebopConfig
from mavp_gym.world.config import Region
from mavp_gym.world.contact import hanging_clearance
from mavp_gym.world.motion import draw_point
from mavp_gym.world.obstacles import FIXED, Obstacles
from mavp_gym.world.passage import require_passage
from mavp_gym.world.replay import fit_scene


class BebopEnvConfig(EnvConfig):
    """The config keys of a `BebopTask`."""

    vehicle: BebopConfig
    detection_range: Positive = 3.5  # m from the quadrotor to an obstacle's surface

    @pydantic.model_validator(mode="after")
    def _nobody_larger_than_observed(self) -> Self:
        for name, walker in self.walkers.items():
            if walker.size and np.greater(walker.size, self.people.size).any():
                raise ValueError(
                    f"the walker {name!r} is larger than people.size, {list(self.people.size)}, which is the size "
                    "that this task's observation gives every person: raise people.size"
                )
        return self


class BebopTask(Task):
    """A task among boxes and people, for the Bebop or any other vehicle.

    All of them observe the same things, so that one policy can fly them all.
    """

    vehicle: ClassVar[type[Vehicle]] = Bebop
    any_vehicle = True
    observed = Layout(goal_velocity=VELOCITY, room=EXTENT, obstacles=(SLOTS, SLOT))

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Obstacles, seen: Bodies
    ) -> None:
        copy(out.goal_velocity, episode.goal_velocity)
        copy(out.room, settings.room)
        list_nearest(
            out.obstacles, obstacles, seen.quad_position, settings.task.detection_range, settings.people.size
        )


class NavigationConfig(BebopEnvConfig):
    goal: Region  # the quadrotor's; in Delivery, the load's
    goal_radius: Positive = 0.2  # m within which the goal is reached
    hold_time: NonNegative = 0.5  # s for which to stay at the goal

    @pydantic.model_validator(mode="after")
    def _goal_inside(self) -> Self:
        for corner in (self.goal.low, self.goal.high):
            self.require_goal_inside(corner)
        require_passage(self, self.start, self.goal, self.vehicle.quad_radius, self.goal_radius)
        return self

    def require_goal_inside(self, goal: Any) -> None:
        self.require_hanging_inside("goal", goal)


class Navigation(BebopTask):
    """Fly the quadrotor to a goal and stay there, as in `MAVPHumans-v0`."""

    name = "navigation"
    config: ClassVar[type[NavigationConfig]] = NavigationConfig
    ranked_by = "time_to_goal"

    def adapt(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return fit_scene(values)

    def check_goal(self, config: NavigationConfig, goal: np.ndarray) -> None:
        config.require_goal_inside(goal)

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Obstacles) -> None:
        draw_point(episode.goal, settings.task.goal, episode.world)

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Obstacles, margin: float) -> bool:
        for obstacle in obstacles:
            if obstacle.kind == FIXED and hanging_clearance(obstacle, episode.goal, episode.params) <= margin:
                return False
        return True

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        episode.report.error = episode.remaining = distance(episode.bodies.quad_position, episode.goal)
        return judge_stay(episode, episode.report.error < settings.task.goal_radius, settings.task.hold_time)
