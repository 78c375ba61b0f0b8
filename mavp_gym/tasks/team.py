"""Several drones bring one load through an opening in a wall, under Delivery's rules."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.records import Bodies, Observation, TypedRecord
from mavp_gym.compiled.rng import uniform
from mavp_gym.formats.schema import Section, check, overlay
from mavp_gym.layout import LENGTH, POSITION, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.mocap import build_mocap
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.tasks.base import Task, with_vehicle
from mavp_gym.tasks.delivery import Delivery
from mavp_gym.tasks.team_config import TeamDeliveryConfig, TeamSize, Wall
from mavp_gym.vehicles.team import Team, TeamOfThree, team_of
from mavp_gym.world.motion import draw_point
from mavp_gym.world.obstacles import FIXED, Obstacles
from mavp_gym.world.shapes import gap

# kg, in the middle of the range. One drone fewer could not lift even the lightest load at full tilt.
LOAD_PER_DRONE = 0.0145
WALL_NAMES = ["wall south of the opening", "wall north of the opening"]
NO_WALL = {"opening": 0.0, "thickness": 0.0, "jitter": 0.0}

_judge_delivery = Delivery.judge
_observe_scene = Delivery.observe


class Memory(TypedRecord):
    """Without a wall, the opening is as wide as the room."""

    opening: Annotated[Array, 3]  # m, its centre
    width: float  # m


class _Size(Section):
    n_drones: TeamSize = 3


def _count_drones(values: Mapping[str, Any]) -> int:
    return check(_Size, {key: values[key] for key in values.keys() & {"n_drones"}}, "config").n_drones


@jit
def _build_wall(episode: Episode, wall: Wall, obstacles: Obstacles) -> None:
    memory: Memory = episode.task
    room = episode.world.room
    for axis in range(2):
        memory.opening[axis] = wall.jitter[axis] * uniform(episode.world.stream, -1.0, 1.0)
    memory.width = wall.opening
    for i, side in enumerate((-1.0, 1.0)):
        half = obstacles[i]
        edge = memory.opening[1] + side * wall.opening / 2.0
        end = side * room[1] / 2.0
        half.present = True
        copy(half.position, memory.opening)
        half.position[1] = (edge + end) / 2.0
        half.half[0] = wall.thickness / 2.0
        half.half[1] = abs(end - edge) / 2.0
        half.half[2] = room[2] / 2.0


@jit
def way_to_goal(load: Array, goal: Array, opening: Array, width: float) -> float:
    """The length of the load's shortest way, in m, through an opening with this centre and clear width."""
    before = opening[0] - load[0]
    beyond = goal[0] - opening[0]
    if before * beyond <= 0.0:
        return distance(load, goal)
    straight = load[1] + (goal[1] - load[1]) * before / (before + beyond)
    crossing = min(max(straight, opening[1] - width / 2.0), opening[1] + width / 2.0)
    along = math.sqrt(before**2 + (crossing - load[1]) ** 2) + math.sqrt(
        beyond**2 + (goal[1] - crossing) ** 2
    )
    return math.sqrt(along**2 + (goal[2] - load[2]) ** 2)


class TeamDelivery(Delivery):
    """`MAVPTeam-v0`. Its `variant` for each `n_drones` has the same name."""

    name = "team"
    vehicle: ClassVar[type[Team]] = TeamOfThree
    any_vehicle = False
    config = TeamDeliveryConfig
    memory = Memory.dtype()
    observed = Delivery.observed | Layout(opening=POSITION, opening_width=LENGTH)

    @classmethod
    def variant(cls, values: Mapping[str, Any]) -> type[Task]:
        vehicle = team_of(_count_drones(values))
        return cls if vehicle is cls.vehicle else with_vehicle(cls, vehicle)

    def adapt(self, values: Mapping[str, Any]) -> dict[str, Any]:
        load = {"load_mass": round(LOAD_PER_DRONE * self.vehicle.n_drones, 9)}
        return overlay({"vehicle": load}, super().adapt(values))

    @property
    def settings(self) -> np.dtype:
        own = super().settings
        return record(*((name, own[name]) for name in own.names or ()), ("wall", Layout.of(Wall).dtype()))

    def pack(self, config: TeamDeliveryConfig) -> dict[str, Any]:
        values = config.model_dump()
        return values | {"wall": values["wall"] or NO_WALL}

    def reserved_obstacles(self, config: TeamDeliveryConfig) -> int:
        return len(self.name_obstacles(config))

    def name_obstacles(self, config: TeamDeliveryConfig) -> list[str]:
        return WALL_NAMES if config.wall else []

    def estimator(self) -> Sensor:
        return build_mocap(self.vehicle.smooth())

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Obstacles) -> None:
        memory: Memory = episode.task
        draw_point(episode.goal, settings.task.goal, episode.world)
        memory.opening[0] = memory.opening[1] = 0.0
        memory.opening[2] = episode.world.room[2] / 2.0
        memory.width = episode.world.room[1]
        if settings.task.wall.opening > 0.0:
            _build_wall(episode, settings.task.wall, obstacles)

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Obstacles, margin: float) -> bool:
        """The upright cylinder that holds the resting formation must be free at the goal."""
        p = episode.params
        goal = episode.goal
        angle = math.radians(p.formation_deg)
        radius = p.cable_length * math.sin(angle) + p.quad_radius
        half_height = (p.cable_length * math.cos(angle) + p.quad_half_height + p.load_radius) / 2.0
        height = goal[2] - p.load_radius + half_height
        for obstacle in obstacles:
            centre = (
                goal[0] - obstacle.position[0],
                goal[1] - obstacle.position[1],
                height - obstacle.position[2],
            )
            if obstacle.kind == FIXED and gap(obstacle, centre, radius, half_height) <= margin:
                return False
        return True

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        memory: Memory = episode.task
        verdict = _judge_delivery(episode, settings)
        clear_width = memory.width - 2.0 * episode.params.quad_radius
        episode.remaining = way_to_goal(
            episode.bodies.load_position, episode.goal, memory.opening, clear_width
        )
        return verdict

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Obstacles, seen: Bodies
    ) -> None:
        memory: Memory = episode.task
        _observe_scene(out, episode, settings, obstacles, seen)
        copy(out.opening, memory.opening)
        out.opening_width = memory.width
