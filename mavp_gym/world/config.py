"""The part of a config that describes a scene."""

import math
import os
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from mavp_gym.formats.schema import (
    AnyCase,
    Coordinate,
    Extent,
    NonNegative,
    Point,
    Positive,
    Range,
    Section,
    Size,
)

Spread = Annotated[float, Field(ge=0, le=500)]
Drop = Annotated[float, Field(ge=0, le=0.9)]
LEAST_SPEED, MOST_SPEED = 0.01, 10  # m/s, of someone who walks
Speed = Annotated[float, Field(ge=LEAST_SPEED, le=MOST_SPEED)]
MAX_PEOPLE = 200
MAX_NAMED = 200
MAX_SWAY_SPEED = 100  # m/s
USUAL_KEEP_OUT = 0.15  # m, as in Delivery


class Region(Section):
    """A box in which a point is drawn uniformly. A plain `[x, y, z]` is a region of one point."""

    low: Point  # the corner with the least x, y and z, in m
    high: Point  # the opposite corner

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_point(cls, value: Any) -> Any:
        return {"low": value, "high": value} if isinstance(value, list | tuple) else value

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if any(low > high for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError(f"low {list(self.low)} exceeds high {list(self.high)}")
        return self


class Box(Section):
    """An upright box."""

    center: Point  # its centre, in m
    size: Size  # its length, width and height, in m along its own axes
    # the direction of its own x axis, anticlockwise from +x
    heading_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    jitter: tuple[Spread, Spread, Spread] = (0, 0, 0)  # each episode shifts it by up to this many metres
    group: str | None = None  # boxes of one group shift, and sway, together
    sway: Point = (0, 0, 0)  # the amplitude of a sinusoidal motion, in m
    sway_period: Positive = 6.0  # the period of that motion, in s

    @pydantic.model_validator(mode="after")
    def _slow_enough(self) -> Self:
        if (speed := math.tau * math.hypot(*self.sway) / self.sway_period) > MAX_SWAY_SPEED:
            raise ValueError(
                f"sway and sway_period give {speed:.3g} m/s, and the limit is {MAX_SWAY_SPEED} m/s"
            )
        return self


class Cylinder(Section):
    """An upright cylinder, such as a pillar or a round table."""

    center: Point  # its centre, in m
    radius: Extent  # its radius, in m
    height: Extent  # its height, in m
    jitter: tuple[Spread, Spread, Spread] = (0, 0, 0)  # each episode shifts it by up to this many metres
    group: str | None = None  # boxes and cylinders of one group shift together


class Walker(Section):
    """A person who follows a path at a steady speed, and then stands at its end or goes round again."""

    # the points [x, y] through which they walk
    path: Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=1)]
    # their speed in m/s, or 0 to stand at the path's first point
    speed: Annotated[float, Field(ge=0, le=MOST_SPEED)] = 0.8
    loop: bool = False  # go round again, rather than stand at the end
    jitter: tuple[Spread, Spread] = (0, 0)  # each episode shifts the path by up to this much
    speed_jitter: Annotated[float, Field(ge=0, lt=1)] = 0  # the share by which episodes vary the speed
    size: Size | None = None  # their own size in m; if null, it is drawn as for generated people

    @pydantic.field_validator("speed")
    @classmethod
    def _walking_or_not(cls, speed: float) -> float:
        if 0 < speed < LEAST_SPEED:
            raise ValueError(f"{speed:g} is too slow: give 0 to stand, or at least {LEAST_SPEED}")
        return speed

    @property
    def stands(self) -> bool:
        """Whether they stay at `path[0]` throughout."""
        return self.speed == 0 or len(set(self.path)) == 1


class People(Section):
    """The shape of every person, and how they behave."""

    # the upright shape as which a person collides
    shape: Annotated[Literal["box", "cylinder"], AnyCase] = "box"
    # the largest person's size along x, y and z, in m; give a cylinder's diameter twice
    size: Size = (0.4, 0.4, 1.8)
    size_drop: tuple[Drop, Drop] = (0, 0)  # each person is narrower, and shorter, by up to these shares
    # the length and width of the area in which they walk, centred on the origin
    area: tuple[Extent, Extent] = (6.0, 5.0)
    # their least, likeliest and greatest walking speed, in m/s
    speed: tuple[Speed, Speed, Speed] = (0.3, 1.2, 1.45)
    max_acceleration: Positive = 1.5  # their greatest acceleration, in m/s^2
    # the chance that a person pauses on reaching a waypoint
    pause_chance: Annotated[float, Field(ge=0, le=1)] = 0.3
    pause: tuple[NonNegative, NonNegative] = (0.5, 2.0)  # the shortest and the longest pause, in s
    reactive: bool = False  # they stop short of the drone, and never pass through a wall or furniture
    # the chance that a reactive person also steps aside
    give_way_chance: Annotated[float, Field(ge=0, le=1)] = 2 / 3
    # the shortest and the longest time before they step aside, in s
    reaction_time: Range[NonNegative] = (0.3, 0.8)

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if list(self.speed) != sorted(self.speed) or list(self.pause) != sorted(self.pause):
            raise ValueError("speed and pause must each be in rising order")
        return self


class SpeedLimit(Section):
    """No part of the vehicle may be faster than `base`, plus `per_metre` for each metre to the nearest person."""

    base: Positive = 0.5  # the speed that is allowed at no distance from a person, in m/s
    per_metre: NonNegative = 1.0  # the further m/s that each horizontal metre from a person allows


class Wind(Section):
    """Horizontal wind: a steady part and first-order Gauss-Markov gusts."""

    speed: Annotated[float, Field(ge=0, le=30)] = 0.0  # the speed of the steady wind, in m/s
    # each episode lowers that speed by up to this share
    speed_drop: Annotated[float, Field(ge=0, le=1)] = 0.0
    # the direction in which it blows, anticlockwise from +x; if null, each episode draws one
    direction_deg: float | None = None
    gust: Annotated[float, Field(ge=0, le=30)] = 0.0  # the gusts' standard deviation on each axis, in m/s
    gust_time: Positive = 1.5  # the gusts' correlation time, in s


def by_name(value: Any) -> Any:
    """Lists get names by position, and an entry that is set to null is dropped."""
    if isinstance(value, list):
        return {str(index): item for index, item in enumerate(value)}
    if isinstance(value, dict):
        return {name: item for name, item in value.items() if item is not None}
    return {} if value is None else value


def _switched(keep_out: Any) -> Any:
    """Read as numbers, true would be a margin of 1 m, and false would leave the rule on with none."""
    if isinstance(keep_out, bool):
        return USUAL_KEEP_OUT if keep_out else None
    return keep_out


def _usual_if_true(speed_limit: Any) -> Any:
    if isinstance(speed_limit, bool):
        return {} if speed_limit else None
    return speed_limit


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


Boxes = Annotated[dict[str, Box], Field(max_length=MAX_NAMED), pydantic.BeforeValidator(by_name)]
Cylinders = Annotated[dict[str, Cylinder], Field(max_length=MAX_NAMED), pydantic.BeforeValidator(by_name)]
Walkers = Annotated[dict[str, Walker], Field(max_length=MAX_NAMED), pydantic.BeforeValidator(by_name)]


class Scene(Section):
    """The room is centred on the origin in x and y, with its floor at z = 0."""

    room: Size = (6.0, 3.0, 2.6)  # its length, width and height, in m; it is centred on the origin in x and y
    boxes: Boxes = {}  # up to 200 upright boxes, as a list or by name
    cylinders: Cylinders = {}  # up to 200 upright cylinders, as a list or by name
    walkers: Walkers = {}  # people on given paths; up to 200, as a list or by name
    n_humans: Annotated[int, Field(ge=0, le=MAX_PEOPLE)] = 0  # the number of generated people
    # if given, each episode draws the number of people, from this to `n_humans`
    min_humans: Annotated[int, Field(ge=0, le=MAX_PEOPLE)] | None = None
    people: People = People()
    # the file of a recorded crowd
    tracks: Annotated[str | None, pydantic.BeforeValidator(_path_as_text)] = None
    fps: Positive | None = None  # the frames per second of `tracks`; if null, the file's own rate, or else 25
    solid_room: bool = False  # whether touching a wall, the floor or the ceiling is a collision
    # the metres that every part must keep from a person, horizontally and at any height; true means 0.15
    keep_out: Annotated[Spread | None, pydantic.BeforeValidator(_switched)] = None
    # a limit on the speed of every part near people; true gives the default limit
    speed_limit: Annotated[SpeedLimit | None, pydantic.BeforeValidator(_usual_if_true)] = None
    mirror: tuple[bool, bool] = (False, False)  # whether episodes may flip the layout in x, and in y

    @pydantic.model_validator(mode="after")
    def _people_are_possible(self) -> Self:
        if self.min_humans is not None and self.min_humans > self.n_humans:
            raise ValueError(f"min_humans is {self.min_humans}, which exceeds n_humans, {self.n_humans}")
        sizes = {f"walkers.{name}.size": walker.size for name, walker in self.walkers.items()}
        for key, size in ({"people.size": self.people.size} | sizes).items():
            if size and self.people.shape == "cylinder" and size[0] != size[1]:
                raise ValueError(f"{key} is {list(size)}, but people are cylinders: give the diameter twice")
        return self

    @property
    def has_walls(self) -> bool:
        """Whether the room's sides stop people too. Otherwise they only bound the space in which the drone flies."""
        return self.solid_room and self.people.reactive and not self.tracks

    @property
    def furniture(self) -> list[tuple[str, Box | Cylinder]]:
        """The boxes and then the cylinders, with their names."""
        return [*self.boxes.items(), *self.cylinders.items()]

    @property
    def obstacle_keys(self) -> list[str]:
        """Those of the keys that put obstacles in the room which this scene uses."""
        cylinders = ["cylinders"] if len(self.furniture) > len(self.boxes) else []
        return [key for key in ("boxes", "walkers", "n_humans", "tracks") if getattr(self, key)] + cylinders

    def require_inside(self, name: str, point: Any) -> None:
        low = (-self.room[0] / 2, -self.room[1] / 2, 0)
        high = (self.room[0] / 2, self.room[1] / 2, self.room[2])
        for axis, value, least, most in zip("xyz", point, low, high, strict=True):
            if not least <= value <= most:
                raise ValueError(
                    f"{name} {[float(part) for part in point]} is outside the room, "
                    f"whose {axis} runs from {least:g} to {most:g}"
                )
