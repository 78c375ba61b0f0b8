"""Reel the cable in, fly through a passage in a wall, and pay it out again (Oh, Byun and Lee)."""

import math
from typing import Any, Self

import numpy as np
import pydantic

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.records import Bodies, Observation, Record
from mavp_gym.compiled.rng import uniform
from mavp_gym.config import EnvConfig
from mavp_gym.formats.schema import Extent, NonNegative, Positive, Range, Section
from mavp_gym.layout import EXTENT, POSITION, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.tasks.base import REGION, Task, judge_stay
from mavp_gym.vehicles.pulley import Pulley, PulleyConfig
from mavp_gym.world.config import Region
from mavp_gym.world.contact import hanging_clearance
from mavp_gym.world.motion import draw_point

WALL_PIECES = 4


class Passage(Section):
    """It runs along x through a wall that closes the room. A size is a number, or the least and the most."""

    center: Region  # m
    length: Range[Extent]  # m
    width: Range[Extent]  # m
    height: Range[Extent]  # m

    @property
    def sizes(self) -> np.ndarray:
        """The least and the most, as two rows of x, y and z."""
        return np.transpose([self.length, self.width, self.height])


class TunnelConfig(EnvConfig):
    vehicle: PulleyConfig
    tunnel: Passage
    goal: Region  # of the load
    goal_radius: Positive = 0.15  # m within which the goal is reached
    cable_tolerance: Positive = 0.05  # m short of its full length at which the cable counts as paid out
    hold_time: NonNegative = 0.5  # s for which to stay at the goal

    def require_goal_inside(self, goal: Any) -> None:
        self.require_inside("goal", goal)
        self.require_inside(
            "the quadrotor above the goal at", np.add(goal, (0, 0, self.largest("cable_length")))
        )

    @pydantic.model_validator(mode="after")
    def _passable(self) -> Self:
        tall = sum(map(self.largest, ("quad_half_height", "min_cable_length", "load_radius")))
        if self.tunnel.height[0] <= tall:
            raise ValueError(
                f"a tunnel {self.tunnel.height[0]:g} m high is too low for the drone, "
                f"which is {tall:g} m tall with its cable reeled in"
            )
        wide = 2 * max(self.largest("quad_radius"), self.largest("load_radius"))
        if self.tunnel.width[0] <= wide:
            raise ValueError(
                f"a tunnel {self.tunnel.width[0]:g} m wide is too narrow for the drone, "
                f"which is {wide:g} m wide"
            )
        half = self.tunnel.sizes[1] / 2
        for corner in (self.tunnel.center.low - half, self.tunnel.center.high + half):
            self.require_inside("the tunnel's corner", corner.round(9))
        for goal in (self.goal.low, self.goal.high):
            self.require_goal_inside(goal)
        if self.obstacle_keys:
            raise ValueError(
                "this task observes only its tunnel, so it takes no boxes, cylinders, walkers, n_humans or tracks"
            )
        return self


@jit
def _build_wall(pieces: Array, tunnel: Record, room: Array) -> None:
    """Four boxes: to either side of the passage, then below and above it."""
    for j in range(WALL_PIECES):
        piece = pieces[j]
        axis = 1 + j // 2
        side = 2.0 * (j % 2) - 1.0
        piece.present = True
        for i in range(3):
            piece.position[i] = tunnel.center[i]
            piece.half[i] = tunnel.size[i] / 2
        if axis == 2:
            piece.position[1] = 0.0
            piece.half[1] = room[1] / 2
        inner = tunnel.center[axis] + side * tunnel.size[axis] / 2
        outer = (side + (axis == 2)) * room[axis] / 2
        piece.position[axis] = (inner + outer) / 2
        piece.half[axis] = abs(outer - inner) / 2


@jit
def _travel_sign(episode: Episode) -> float:
    """The sign of x on the way through, which is towards the goal's side of the wall."""
    return math.copysign(1.0, episode.goal[0] - episode.task.center[0])


@jit
def _remaining(episode: Episode, length: float) -> float:
    """The load's way to the goal through the passage, plus the cable that is still to be wound in and out."""
    tunnel = episode.task
    load = episode.bodies.load_position
    goal = episode.goal
    shape = episode.params
    half = tunnel.size[0] / 2
    sign = _travel_sign(episode)
    along = sign * (load[0] - tunnel.center[0])
    if along >= half:
        return distance(load, goal) + shape.cable_length - length
    to_mouth = max(-half - along, 0.0) ** 2
    from_mouth = (sign * (goal[0] - tunnel.center[0]) - half) ** 2
    for axis in (1, 2):
        reach = tunnel.size[axis] / 2
        through = min(max(load[axis], tunnel.center[axis] - reach), tunnel.center[axis] + reach)
        to_mouth = to_mouth + (load[axis] - through) ** 2
        from_mouth = from_mouth + (goal[axis] - through) ** 2
    fitting = min(length, tunnel.size[2] - shape.quad_half_height - shape.load_radius)
    winding = (length - fitting) + (shape.cable_length - fitting)
    return math.sqrt(to_mouth) + half - max(along, -half) + math.sqrt(from_mouth) + winding


class Tunnel(Task):
    name = "tunnel"
    vehicle = Pulley
    config = TunnelConfig
    settings = record(
        *((name, REGION) for name in ("center", "size", "goal")),
        *((name, "f8") for name in ("goal_radius", "cable_tolerance", "hold_time")),
    )
    memory = record(("center", "f8", 3), ("size", "f8", 3), ("quad_goal", "f8", 3))
    # The centres of the two mouths, of which the exit is on the goal's side; then length, width and height.
    observed = Layout(entry_position=POSITION, exit_position=POSITION, tunnel_size=EXTENT, room=EXTENT)
    ranked_by = "time_to_goal"
    goal_body = "load_position"

    def pack(self, config: TunnelConfig) -> dict[str, Any]:
        least, most = config.tunnel.sizes
        passage = {"center": config.tunnel.center.model_dump(), "size": {"low": least, "high": most}}
        return config.model_dump() | passage

    def reserved_obstacles(self, config: TunnelConfig) -> int:
        return WALL_PIECES

    def name_obstacles(self, config: TunnelConfig) -> list[str]:
        return [f"wall {where} the tunnel" for where in ("beside", "beside", "below", "above")]

    def check_goal(self, config: TunnelConfig, goal: np.ndarray) -> None:
        config.require_goal_inside(goal)

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Array) -> None:
        task = settings.task
        world = episode.world
        draw_point(episode.goal, task.goal, world)
        draw_point(episode.task.center, task.center, world)
        for axis in range(3):
            episode.task.size[axis] = uniform(world.stream, task.size.low[axis], task.size.high[axis])
        _build_wall(obstacles, episode.task, settings.room)

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Array, margin: float) -> bool:
        quad_goal = episode.task.quad_goal
        free = True
        copy(quad_goal, episode.goal)
        quad_goal[2] += episode.params.cable_length
        for obstacle in obstacles:
            free &= hanging_clearance(obstacle, quad_goal, episode.params) > margin
        return free

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        task = settings.task
        bodies = episode.bodies
        length = distance(bodies.quad_position, bodies.load_position)
        episode.report.error = distance(bodies.load_position, episode.goal)
        episode.remaining = _remaining(episode, length)
        # A policy cannot know that a randomised cable is longer than the nominal one.
        full = min(episode.params.cable_length, settings.params.cable_length)
        there = episode.report.error < task.goal_radius and length > full - task.cable_tolerance
        return judge_stay(episode, there, task.hold_time)

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Array, seen: Bodies
    ) -> None:
        tunnel = episode.task
        copy(out.entry_position, tunnel.center)
        copy(out.exit_position, tunnel.center)
        out.entry_position[0] -= _travel_sign(episode) * tunnel.size[0] / 2
        out.exit_position[0] += _travel_sign(episode) * tunnel.size[0] / 2
        copy(out.tunnel_size, tunnel.size)
        copy(out.room, settings.room)
