"""Follow a goal that circles anticlockwise among people (Potdar et al., section 6.3.2)."""

import math
from typing import Self

import numpy as np
import pydantic

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import distance
from mavp_gym.compiled.records import Record
from mavp_gym.compiled.rng import uniform
from mavp_gym.formats.schema import Positive
from mavp_gym.records import Episode, Settings
from mavp_gym.tasks.base import FAILURE, RUNNING, SUCCESS
from mavp_gym.tasks.navigation import BebopEnvConfig, BebopTask


class CircleConfig(BebopEnvConfig):
    radius: Positive = 1.5  # of the goal's circle
    period: Positive = 7.0  # s for a lap
    height: Positive = 1.4  # of the goal
    max_mean_error: Positive = 0.75  # m; success is lasting to the end with no more than this

    @pydantic.model_validator(mode="after")
    def _circle_inside(self) -> Self:
        self.require_hanging_inside("the circle's extent", (self.radius, self.radius, self.height))
        return self


@jit
def _move_goal(episode: Episode, circle: Record) -> None:
    rate = 2.0 * math.pi / circle.period
    angle = episode.task.phase + rate * episode.time
    x, y = circle.radius * math.cos(angle), circle.radius * math.sin(angle)
    episode.goal[0], episode.goal[1], episode.goal[2] = x, y, circle.height
    episode.goal_velocity[0], episode.goal_velocity[1] = -rate * y, rate * x


class Circle(BebopTask):
    name = "circle"
    config = CircleConfig
    memory = record(("phase", "f8"), ("total_error", "f8"))
    options = ("quad_position",)
    ranked_by = "error"
    causes = ("error too large",)

    def markers(self, episode: np.void, settings: np.void) -> np.ndarray:
        circle = settings["task"]
        angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        return np.c_[
            circle["radius"] * np.cos(angles), circle["radius"] * np.sin(angles), [circle["height"]] * 48
        ]

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Array) -> None:
        episode.task.phase = uniform(episode.world.stream, 0.0, 2.0 * math.pi)
        episode.task.total_error = 0.0
        _move_goal(episode, settings.task)

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        _move_goal(episode, settings.task)
        episode.report.error = distance(episode.bodies.quad_position, episode.goal)
        episode.remaining = 0.0
        episode.task.total_error += episode.report.error
        if episode.steps < settings.max_steps:
            return RUNNING
        if episode.task.total_error / (episode.steps + 1) <= settings.task.max_mean_error:
            return SUCCESS
        episode.cause = 0
        return FAILURE
