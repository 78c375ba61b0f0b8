"""A task for the planner, as `mavp plan` reads it from YAML."""

import itertools
import math
from typing import Annotated, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from mavp_gym.formats import schema
from mavp_gym.formats.schema import AnyCase, Document, Extent, NonNegative, Point, Section
from mavp_gym.vehicles.slack import SlackCable, SlackConfig
from mavp_gym.world.config import Region

MAX_NODES = 300
MAX_OBSTACLES = 12
Weight = Annotated[float, Field(ge=0, le=1e6)]
Distance = Annotated[float, Field(ge=0, le=500)]


class Weights(Section):
    """Eq. 7. All but `time` multiply the integral of a square. The defaults are eq. 16."""

    time: Annotated[float, Field(gt=0, le=1e6)] = 1000.0  # on the flight's duration
    thrust: Weight = 10.0  # each rotor's difference from hover, N
    position: Weight = 0.0  # the quadrotor's distance from the start
    velocity: Weight = 0.0  # the quadrotor's speed
    attitude: Weight = 1.0  # the quadrotor's rotation from level
    body_rates: Weight = 10.0  # the quadrotor's angular velocity
    cable_angle: Weight = 10.0  # the cable's angle from the quadrotor's own downward axis
    swing_rate: Weight = 1.0  # the cable's rate of swing


class PlannerOptions(Section):
    """How to plan, whatever the course."""

    weights: Weights = Weights()
    nodes: Annotated[int, Field(ge=5, le=MAX_NODES)] = 25  # steps in each leg
    max_cable_angle_deg: Annotated[float, Field(gt=0, le=180)] = 60.0  # the limit on the cable's angle
    # "paper" keeps the quadrotor's centre a cable's length away (eq. 11, 12); "shape" clears each part.
    clearance: Annotated[Literal["shape", "paper"], AnyCase] = "shape"
    margin: Distance = 0.1  # m from obstacles
    # the solver's iterations for one plan, at most
    max_iterations: Annotated[int, Field(ge=1, le=2000)] = 200


class Waypoint(Section):
    """A plain `[x, y, z]` is a position for the quadrotor."""

    position: Point
    load_position: Point | None = None  # where the load must be at the same moment

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_point(cls, value: object) -> object:
        return {"position": value} if isinstance(value, list | tuple) else value


class Sphere(Section):
    center: Point
    radius: Extent

    @property
    def direction(self) -> np.ndarray:
        """The unit vector along which the shape is endless, or zero."""
        return np.zeros(3)

    def offset(self, points: np.ndarray) -> np.ndarray:
        """From the centre, or from the axis."""
        offset = points - self.center
        return offset - (offset @ self.direction)[..., None] * self.direction


class Cylinder(Sphere):
    axis: Point = (0, 0, 1)

    @property
    def direction(self) -> np.ndarray:
        return np.array(self.axis) / math.hypot(*self.axis)

    @pydantic.model_validator(mode="after")
    def _has_direction(self) -> Self:
        if math.hypot(*self.axis) < 1e-9:
            raise ValueError("axis must not be zero")
        return self


class Target(Section):
    """The load must come down on `position`, with its centre a load's radius above it."""

    position: Point
    tolerance: Distance = 0.05  # eq. 15
    standoff: Distance = 0.0  # m, level, that the quadrotor keeps from the target
    # m/s at which one g of pull may move the landing point at the release. A low value forgives poor timing.
    max_drift: Distance = 100.0
    max_speed: Distance = 100.0  # m/s of the quadrotor along each axis at the release, so that it can stop
    min_duration: Annotated[NonNegative, Field(le=60)] = 0.0  # s until the release


class Course(Section):
    """The flight passes the waypoints, and then either hovers at `goal` or throws at `target`."""

    waypoints: list[Waypoint] = []
    tolerance: Distance = 0.05  # eq. 13: half the side of the box around each waypoint
    goal: Point | None = None
    target: Target | None = None
    spheres: list[Sphere] = []
    cylinders: list[Cylinder] = []
    volume: Region = Region(low=(-500, -500, 0.1), high=(500, 500, 500))  # for the quadrotor and the load

    @property
    def obstacles(self) -> list[Sphere]:
        return [*self.spheres, *self.cylinders]

    @property
    def legs(self) -> int:
        return len(self.waypoints) + 1

    @pydantic.model_validator(mode="after")
    def _one_ending(self) -> Self:
        if (self.goal is None) == (self.target is None):
            raise ValueError("give either a goal to hover at or a target to throw at")
        if len(self.obstacles) > MAX_OBSTACLES:
            raise ValueError(f"there may be at most {MAX_OBSTACLES} spheres and cylinders together")
        return self


class PlanTask(Document, Course, PlannerOptions):
    vehicle: SlackConfig
    start: Point  # the quadrotor hovers here

    @pydantic.model_validator(mode="after")
    def _possible(self) -> Self:
        if self.legs * self.nodes > MAX_NODES:
            raise ValueError(f"{self.legs} legs of {self.nodes} nodes exceed the limit of {MAX_NODES} nodes")
        below = np.array([0, 0, self.vehicle.cable_length])
        places = [("start", np.array(self.start), 0.0), ("the load at the start", self.start - below, 0.0)]
        if self.goal is not None:
            places += [("goal", np.array(self.goal), 0.0), ("the load at the goal", self.goal - below, 0.0)]
        for number, waypoint in enumerate(self.waypoints, 1):
            places.append((f"waypoint {number}", np.array(waypoint.position), self.tolerance))
        for name, point, give in places:
            if (point + give < self.volume.low).any() or (point - give > self.volume.high).any():
                raise ValueError(f"{name}, {point.round(3).tolist()}, is outside the volume")
        for (name, point, give), obstacle in itertools.product(places, self.obstacles):
            if np.linalg.norm(obstacle.offset(point)) + math.sqrt(3) * give < obstacle.radius:
                raise ValueError(f"{name} is inside the obstacle at {list(obstacle.center)}")
        if self.target and math.dist(self.start[:2], self.target.position[:2]) < self.target.standoff:
            raise ValueError("the start is nearer to the target than the standoff")
        return self

    @pydantic.model_validator(mode="after")
    def _cable_only_pulls(self) -> Self:
        always_taut = self.vehicle.min_thrust > 0 and self.max_cable_angle_deg < 90
        for number, waypoint in enumerate(self.waypoints, 1):
            if waypoint.load_position is None:
                continue
            apart = np.abs(np.subtract(waypoint.position, waypoint.load_position))
            give = 2 * self.tolerance
            if np.linalg.norm(np.maximum(apart - give, 0)) > self.vehicle.cable_length:
                raise ValueError(f"waypoint {number} puts the load further away than the cable is long")
            if always_taut and np.linalg.norm(apart + give) < self.vehicle.cable_length:
                raise ValueError(
                    f"waypoint {number} needs the cable to push: the load is nearer than its length, and "
                    "thrust keeps it taut unless max_cable_angle_deg exceeds 90 or min_thrust is negative"
                )
        return self


def load_task(source: schema.Source, changes: dict[str, object] | None = None) -> PlanTask:
    """From a mapping, a YAML file or the name of one in configs/plans, with `changes` laid over it."""
    defaults = {"vehicle": schema.load(SlackCable.defaults, "vehicles")}
    values = schema.overlay(defaults, schema.load(source, "plans"), schema.load(changes, "plans"))
    return schema.check(PlanTask, values, "planning task")
