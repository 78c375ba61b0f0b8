"""Courier's config, and the checks of a scene that a user has placed."""

import itertools
import math
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import Field

from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.config import EnvConfig
from mavp_gym.formats.schema import NonNegative, Positive
from mavp_gym.vehicles.quadrotor import QuadrotorConfig
from mavp_gym.world.building import TABLE_HEIGHT, Building
from mavp_gym.world.config import Region
from mavp_gym.world.contact import ROOM, hanging_clearance
from mavp_gym.world.passage import require_passage
from mavp_gym.world.roadmap import MAX_OBSTACLES
from mavp_gym.world.scene import fixed_obstacles
from mavp_gym.world.surfaces import surface_under

ON_SURFACE = 0.1  # m; a start or a mark this near the height of a surface is on it
FOOTING = 0.5  # the share of the load's radius for which the mark's surface must reach in all directions
PLACED_KEYS = ("start", "goal", "boxes", "cylinders", "walkers", "tracks")  # these take a building's place


class CourierConfig(EnvConfig):
    vehicle: QuadrotorConfig
    building: Building | None = None  # what episodes draw; it is null once you place anything yourself
    # the point of a surface on which the load rests
    start: Region | None = None  # type: ignore[assignment]
    goal: Region | None = None  # the mark, on the floor or on top of a box or a cylinder
    goal_radius: Positive = 0.2  # how far from the mark the load may be set down, in m
    touchdown_speed: Positive = 0.5  # the speed that the load must stay below as it lands, in m/s
    hold_time: NonNegative = 0.5  # the seconds for which the load must rest there, with the cable slack
    # the space that the route leaves beside the drone, in m
    route_margin: Annotated[float, Field(gt=0, le=2)] = 0.3
    # an obstacle is observed if its surface is within this many metres, seen from above
    detection_range: Positive = 5.0

    def require_start_inside(self) -> None:
        """The start is the load's, and `_can_be_flown` checks it."""

    @pydantic.model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        if self.initial_swing_deg:
            raise ValueError("initial_swing_deg must be 0, since the load begins at rest on a surface")
        if self.building:
            self._check_building(self.building)
        else:
            self._check_own_scene()
        return self

    def _check_building(self, building: Building) -> None:
        if placed := [key for key in PLACED_KEYS if getattr(self, key)]:
            raise ValueError(f"{placed[0]} cannot be placed in a generated building: set building to null")
        if building.length[1] > self.room[0] or building.width[1] > self.room[1]:
            raise ValueError(f"room is {list(self.room)}, and must hold the largest building")
        hanging = sum(self.largest(size) for size in ("quad_half_height", "cable_length", "load_radius"))
        if TABLE_HEIGHT[0] + hanging >= self.room[2]:
            raise ValueError(
                f"the drone and its hanging load are {hanging:.3g} m tall, and cannot work at a table of "
                f"{TABLE_HEIGHT[0]:g} m under a ceiling of {self.room[2]:g} m: shorten cable_length, or raise room"
            )
        if not self.people.reactive and self.n_humans:
            raise ValueError(
                "people.reactive must be true in a generated building, or they would cross its walls"
            )

    def _check_own_scene(self) -> None:
        if self.start is None or self.goal is None:
            raise ValueError(
                "a scene of your own needs both start, where the load rests, and goal, the mark to carry it to"
            )
        if swaying := [name for name, box in self.boxes.items() if any(box.sway)]:
            raise ValueError(f"the box {swaying[0]!r} sways, but this task observes boxes as fixed")
        if (count := len(self.furniture)) > MAX_OBSTACLES:
            raise ValueError(f"there are {count} boxes and cylinders, and the limit is {MAX_OBSTACLES}")
        for name, region in (("start", self.start), ("goal", self.goal)):
            for point in set(itertools.product(*zip(region.low, region.high, strict=True))):
                self._require_resting_place(name, point)
        if self.start.low == self.start.high and self.goal.low == self.goal.high:
            apart = math.dist(self.start.low, self.goal.low)
            if apart <= 2 * self.goal_radius:
                raise ValueError(f"goal is {apart:.2g} m from start, and must be more than twice goal_radius")
        require_passage(self, self.start, self.goal, self.vehicle.quad_radius, self.goal_radius)

    def _require_resting_place(self, name: str, point: tuple[float, ...]) -> None:
        """The load must be able to rest at the point, and to be lifted from it."""
        x, y, z = point
        problem = f"the load cannot rest at {name} {list(point)}"
        self.require_inside(name, point)
        obstacles = fixed_obstacles(self)
        names = [each for each, _ in self.furniture]
        height, index = uncompiled(surface_under)(obstacles, x, y, z + ON_SURFACE)
        if z - height > ON_SURFACE:
            surface = "the floor" if index == ROOM else f"the top of {names[index]!r}"
            raise ValueError(f"{problem}: the surface under it is {surface}, at a height of {height:g} m")
        reach = FOOTING * self.largest("load_radius")
        if name == "goal" and not _is_level(obstacles, (x, y, height), reach):
            raise ValueError(f"{problem}: it is within {reach:.2g} m of the edge of {names[index]!r}")
        sizes = ("cable_length", "load_radius", "quad_radius", "quad_half_height")
        largest: Any = self.vehicle.model_copy(update={size: self.largest(size) for size in sizes})
        load = (x, y, height + largest.load_radius + 1e-3)
        drone = (x, y, load[2] + largest.cable_length)
        self.require_hull_inside(f"{problem}: lifting it", drone, load)
        for j, obstacle_name in enumerate(names):
            if uncompiled(lambda one: hanging_clearance(one[0], drone, largest))(obstacles[j : j + 1]) <= 0:
                raise ValueError(f"{problem}: the load, or the drone above it, would touch {obstacle_name!r}")


def _is_level(obstacles: np.ndarray, point: tuple[float, float, float], reach: float) -> bool:
    """Whether the surface at a point drops nowhere at `reach` m from it. Two tables may share it."""
    x, y, height = point
    for angle in np.linspace(0, math.tau, 8, endpoint=False):
        beside = x + reach * math.cos(angle), y + reach * math.sin(angle), height + ON_SURFACE
        if uncompiled(surface_under)(obstacles, *beside)[0] < height - ON_SURFACE:
            return False
    return True
