"""Fly through waypoints in order, around spheres and cylinders, and stop at the goal (Foehn et al., II-D)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import Field

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.records import Bodies, Observation
from mavp_gym.config import EnvConfig
from mavp_gym.formats.schema import Extent, NonNegative, Positive, Section
from mavp_gym.layout import EXTENT, FLAG, LENGTH, POSITION, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.tasks.base import REGION, Task, judge_stay
from mavp_gym.vehicles.slack import SlackCable, SlackConfig
from mavp_gym.world.config import Box, Cylinder, Region
from mavp_gym.world.contact import hanging_clearance
from mavp_gym.world.motion import draw_point

MAX_WAYPOINTS = 4
MAX_OBSTACLES = 4
WAYPOINT = Layout(position=POSITION, present=FLAG)
ROUND = Layout(position=POSITION, radius=LENGTH, cylinder=FLAG, present=FLAG)


class SlackEnvConfig(EnvConfig):
    vehicle: SlackConfig

    @pydantic.model_validator(mode="after")
    def _nothing_unobserved(self) -> Self:
        if keys := self.obstacle_keys:
            raise ValueError(f"{keys[0]} cannot be used here: this vehicle observes neither boxes nor people")
        return self


class Round(Section):
    """A sphere, or an upright cylinder from the floor to the ceiling."""

    center: Region  # m
    radius: Extent  # m


class WaypointsConfig(SlackEnvConfig):
    waypoints: Annotated[list[Region], Field(max_length=MAX_WAYPOINTS)]  # up to 4 regions
    goal: Region  # the quadrotor's
    # upright, from the floor to the ceiling
    cylinders: list[Round] = []  # type: ignore[assignment]
    spheres: list[Round] = []  # with the cylinders, up to 4
    waypoint_radius: Positive = 0.25  # m within which one is passed
    goal_radius: Positive = 0.2  # m within which the goal is reached
    hold_time: NonNegative = 0.5  # s for which to stay at the goal

    @property
    def furniture(self) -> list[tuple[str, Box | Cylinder]]:
        """Its `cylinders` are of its own kind, which the task draws itself."""
        return list(self.boxes.items())

    @pydantic.model_validator(mode="after")
    def _course_fits(self) -> Self:
        if len(self.cylinders) + len(self.spheres) > MAX_OBSTACLES:
            raise ValueError(f"there may be at most {MAX_OBSTACLES} cylinders and spheres together")
        for name, region in [*(("a waypoint", region) for region in self.waypoints), ("goal", self.goal)]:
            for corner in (region.low, region.high):
                self.require_hanging_inside(name, corner)
        return self


@jit
def report_slack(episode: Episode) -> None:
    length = distance(episode.bodies.quad_position, episode.bodies.cable_end)
    episode.report.slack = max(episode.params.cable_length - length, 0.0)


@jit
def _segment_distance(point: Array, a: Array, b: Array) -> float:
    """How near the straight way from a to b comes to a point."""
    from_a = distance(point, a)
    from_b = distance(point, b)
    length = distance(a, b)
    along = min(max((from_a**2 - from_b**2 + length**2) / (2.0 * length + 1e-12), 0.0), length)
    if along in (0.0, length):
        return min(from_a, from_b)
    return math.sqrt(max(from_a**2 - along**2, 0.0))


def _regions(regions: list[Region], count: int) -> dict[str, np.ndarray]:
    corners = np.zeros((count, 2, 3))
    for row, region in zip(corners, regions, strict=False):
        row[:] = region.low, region.high
    return {"low": corners[:, 0], "high": corners[:, 1]}


class Waypoints(Task):
    name = "waypoints"
    vehicle = SlackCable
    config = WaypointsConfig
    settings = record(
        ("goal", REGION),
        ("waypoints", REGION, (MAX_WAYPOINTS,)),
        ("centers", REGION, (MAX_OBSTACLES,)),  # the cylinders come first
        ("radii", "f8", (MAX_OBSTACLES,)),
        *((key, "i8") for key in ("n_waypoints", "n_cylinders")),
        *((key, "f8") for key in ("waypoint_radius", "goal_radius", "hold_time")),
    )
    memory = record(("waypoints", "f8", (MAX_WAYPOINTS, 3)), ("passed", "i8"), ("last_position", "f8", 3))
    # `next_position` is the next waypoint, and then the goal. `waypoints` are those still to pass, in order.
    observed = Layout(
        next_position=POSITION,
        room=EXTENT,
        waypoints=(MAX_WAYPOINTS, WAYPOINT),
        obstacles=(MAX_OBSTACLES, ROUND),
    )
    reported = ("slack",)
    ranked_by = "time_to_goal"

    def pack(self, config: WaypointsConfig) -> dict[str, Any]:
        obstacles = config.cylinders + config.spheres
        return config.model_dump() | {
            "waypoints": _regions(config.waypoints, MAX_WAYPOINTS),
            "centers": _regions([obstacle.center for obstacle in obstacles], MAX_OBSTACLES),
            "radii": np.pad([obstacle.radius for obstacle in obstacles], (0, MAX_OBSTACLES - len(obstacles))),
            "n_waypoints": len(config.waypoints),
            "n_cylinders": len(config.cylinders),
        }

    def reserved_obstacles(self, config: WaypointsConfig) -> int:
        return len(config.cylinders) + len(config.spheres)

    def name_obstacles(self, config: WaypointsConfig) -> list[str]:
        cylinders = [f"cylinder {index}" for index in range(len(config.cylinders))]
        return cylinders + [f"sphere {index}" for index in range(len(config.spheres))]

    def adapt(self, values: Mapping[str, Any]) -> dict[str, Any]:
        placed = any(values.get(key) for key in ("waypoints", "cylinders", "spheres"))
        return {"mirror": [False, False]} if placed else {}

    def check_goal(self, config: WaypointsConfig, goal: np.ndarray) -> None:
        config.require_hanging_inside("goal", goal)

    def markers(self, episode: np.void, settings: np.void) -> np.ndarray:
        return episode["task"]["waypoints"][: settings["task"]["n_waypoints"]]

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Array) -> None:
        course = settings.task
        world = episode.world
        draw_point(episode.goal, course.goal, world)
        for i in range(course.n_waypoints):
            draw_point(episode.task.waypoints[i], course.waypoints[i], world)
        episode.task.passed = 0
        for i in range(len(obstacles)):
            obstacle = obstacles[i]
            obstacle.present = True
            draw_point(obstacle.position, course.centers[i], world)
            if i < course.n_cylinders:
                obstacle.girth = course.radii[i]
                obstacle.position[2] = obstacle.half[2] = settings.room[2] / 2.0
            else:
                obstacle.radius = course.radii[i]

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Array, margin: float) -> bool:
        copy(episode.task.last_position, episode.start)
        least = math.inf
        for obstacle in obstacles:
            least = min(least, hanging_clearance(obstacle, episode.goal, episode.params))
            for i in range(settings.task.n_waypoints):
                least = min(least, hanging_clearance(obstacle, episode.task.waypoints[i], episode.params))
        return least > margin

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        course = settings.task
        memory = episode.task
        position = episode.bodies.quad_position
        while (
            memory.passed < course.n_waypoints
            and _segment_distance(memory.waypoints[memory.passed], memory.last_position, position)
            < course.waypoint_radius
        ):
            memory.passed += 1
        copy(memory.last_position, position)
        remaining = 0.0
        after = episode.goal[:]
        for i in range(course.n_waypoints - 1, memory.passed - 1, -1):
            remaining = remaining + distance(memory.waypoints[i], after)
            after = memory.waypoints[i]
        episode.report.error = episode.remaining = remaining + distance(position, after)
        report_slack(episode)
        there = memory.passed == course.n_waypoints and episode.remaining < course.goal_radius
        return judge_stay(episode, there, course.hold_time)

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Array, seen: Bodies
    ) -> None:
        memory = episode.task
        copy(out.room, settings.room)
        copy(out.next_position, episode.goal)
        for i in range(settings.task.n_waypoints - memory.passed):
            copy(out.waypoints[i].position, memory.waypoints[memory.passed + i])
            out.waypoints[i].present = 1.0
        if out.waypoints[0].present:
            copy(out.next_position, out.waypoints[0].position)
        for i in range(len(obstacles)):
            slot = out.obstacles[i]
            obstacle = obstacles[i]
            copy(slot.position, obstacle.position)
            slot.radius = obstacle.girth + obstacle.radius
            slot.cylinder = obstacle.girth > 0.0
            slot.present = 1.0
