"""Throw the load at a target on the floor, from a distance (Foehn et al., section II-D)."""

import itertools
import math
from typing import Annotated, Any, Self

import casadi as ca
import numpy as np
import pydantic
from pydantic import Field

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Bodies, Observation
from mavp_gym.compiled.translate import translate
from mavp_gym.formats.schema import NonNegative, Positive
from mavp_gym.layout import EXTENT, LENGTH, POSITION, Block, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.tasks.base import FAILURE, RUNNING, SUCCESS, Task
from mavp_gym.tasks.waypoints import SlackEnvConfig, report_slack
from mavp_gym.vehicles.base import BODIES
from mavp_gym.vehicles.slack import Thrower, landing_point
from mavp_gym.world.config import Region
from mavp_gym.world.motion import draw_point

RELEASED = Thrower.state["released"].start


class ThrowConfig(SlackEnvConfig):
    goal: Region  # the target
    goal_radius: Positive = 0.1  # m within which the goal is reached
    # m that the quadrotor keeps from the target, horizontally, until the release
    standoff: Annotated[NonNegative, Field(le=500)] = 1.8

    def require_target(self, point: Any) -> None:
        try:
            self.require_inside("the target", point)
        except ValueError as error:
            raise ValueError(f"{error}, so it is out of reach") from None
        if point[2] != 0:
            raise ValueError(f"the target must lie on the floor, at a height of 0 and not {point[2]:g} m")

    @pydantic.model_validator(mode="after")
    def _target_in_reach(self) -> Self:
        for corner in (self.goal.low, self.goal.high):
            self.require_target(corner)
        pairs = itertools.product((self.start.low, self.start.high), (self.goal.low, self.goal.high))
        furthest = math.hypot(*np.max([np.abs(np.subtract(*pair))[:2] for pair in pairs], axis=0))
        if furthest <= self.standoff:
            raise ValueError(
                f"the start is at most {furthest:.2f} m from the target, "
                f"inside the standoff of {self.standoff:g} m"
            )
        return self


def _translate_landing() -> Any:
    layout = Thrower().params
    bodies = BODIES.symbol("bodies")
    params = layout.symbol("p")
    b = BODIES.split(bodies)
    p = layout.split(params)
    point = landing_point(b.load_position, b.load_velocity, p.load_radius, p, ca.DM.zeros(3))
    return translate("landing", [bodies, params], [ca.vertcat(point[:2], 0)])


_find_landing = _translate_landing()


@jit
def horizontal_distance(a: Array, b: Array) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)


INSIDE_STANDOFF, MISSED = range(2)  # `Throw.causes`


class Throw(Task):
    name = "throw"
    vehicle = Thrower
    config = ThrowConfig
    causes = ("inside the standoff", "missed the target")
    memory = record(("landing", "f8", 3))
    # Where the load would land in still air if it were let go now; and that point's offset from the target.
    observed = Layout(
        landing_position=POSITION,
        miss=Block(2, "m", "world", {"x": "-+", "y": "+-"}),
        miss_distance=LENGTH,
        standoff=LENGTH,
        room=EXTENT,
    )
    ranked_by = "time_to_goal"
    goal_body = "landing_position"
    reported = ("slack",)

    def check_goal(self, config: ThrowConfig, goal: np.ndarray) -> None:
        config.require_target(goal)

    def markers(self, episode: np.void, settings: np.void) -> np.ndarray:
        angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        ring = (
            episode["goal"] + settings["task"]["standoff"] * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
        )
        return ring[(np.abs(ring[:, :2]) <= settings["room"][:2] / 2).all(axis=1)]

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Array) -> None:
        draw_point(episode.goal, settings.task.goal, episode.world)

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Array, margin: float) -> bool:
        return horizontal_distance(episode.start, episode.goal) > settings.task.standoff + margin

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        bodies = episode.bodies
        rules = settings.task
        _find_landing(bodies, episode.params, episode.task.landing)
        episode.report.error = episode.remaining = horizontal_distance(episode.task.landing, episode.goal)
        report_slack(episode)
        if episode.state[RELEASED] < 0.5:
            if horizontal_distance(bodies.quad_position, episode.goal) < rules.standoff:
                episode.cause = INSIDE_STANDOFF
                return FAILURE
            return RUNNING
        if bodies.load_position[2] > episode.params.load_radius + 1e-9:
            return RUNNING
        episode.report.error = episode.remaining = horizontal_distance(bodies.load_position, episode.goal)
        if episode.report.error <= rules.goal_radius:
            return SUCCESS
        episode.cause = MISSED
        return FAILURE

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Array, seen: Bodies
    ) -> None:
        _find_landing(seen, settings.params, out.landing_position)
        for axis in range(2):
            out.miss[axis] = out.landing_position[axis] - episode.goal[axis]
        out.miss_distance = horizontal_distance(out.landing_position, episode.goal)
        out.standoff = settings.task.standoff
        copy(out.room, settings.room)
