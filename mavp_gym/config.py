"""The config that every environment shares. A task's config adds its own keys to it."""

import itertools
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from mavp_gym.compiled.steps import count_steps
from mavp_gym.formats.schema import AnyCase, Document, NonNegative, Number, Positive, Section, check
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import VehicleConfig, find_vehicle
from mavp_gym.vehicles.flight import HISTORY
from mavp_gym.world.config import Region, Scene, Wind
from mavp_gym.world.contact import hull_gap
from mavp_gym.world.passage import require_clear_paths

Conditions = Annotated[Literal["nominal", "sensing", "shifted", "field"], AnyCase]


class Noise(Section):
    """Standard deviations for `sensing="estimated"`: of the measurements, and of what the filters expect."""

    position: Positive = 0.001  # the error of a reading of the drone or the load, in m
    angle: Positive = 0.005  # the error of a reading of the attitude, in rad
    person: Positive = 0.02  # the error of a reading of a person, in m
    # the acceleration that the filters expect the vehicle's model to miss, in m/s^2 per root hertz
    acceleration: Positive = 0.03
    # the acceleration that the filters expect of people, in m/s^2 per root hertz
    person_acceleration: Positive = 0.25


class Reward(Section):
    """Weights, of which those of costs are subtracted. By default a success beats a timeout, which beats a crash."""

    progress: Number = 1.0  # the reward for each metre gained on the goal
    tracking: Number = 0.0  # the reward for each second on a moving goal, which fades with the error
    tracking_scale: Positive = 0.5  # the error at which that reward has halved, in m
    time: Number = 0.5  # a cost per second
    effort: Number = 0.02  # a cost per second, times the action's mean square
    roughness: Number = (
        0.0  # a cost per unit of change from one action to the next, averaged over its entries
    )
    near_miss: Number = 1.0  # a cost per second near an obstacle, which is this large at contact
    near_distance: Positive = 0.3  # the distance at which that cost has faded to nothing, in m
    success: Number = 10.0  # the reward for completing the task
    crash: Number = 40.0  # the cost of a collision, leaving the room, or a breach of the rules near people


class EnvConfig(Document, Scene):
    """The config keys that every environment has. A task's subclass adds its own."""

    # a vehicle to fly in place of the Bebop, such as pulley
    vehicle_type: Annotated[str | None, AnyCase] = None
    vehicle: VehicleConfig
    backend: Annotated[Literal["native", "pybullet"], AnyCase] = "native"  # the physics engine
    conditions: Conditions = "nominal"  # a preset of the keys for sensing, lag, wind and randomisation
    # the time between two actions, in s; the physics keeps its own shorter steps
    control_period: Annotated[float, Field(ge=0.002, le=1)] = 0.05
    # the time after which an episode is truncated, in s
    time_limit: Annotated[float, Field(gt=0, le=3600)] = 15.0
    start: Region  # where the drone begins
    # the largest angle of the cable at the start
    initial_swing_deg: Annotated[float, Field(ge=0, le=80)] = 10.0
    # what the policy observes; vision is for MAVPTracking-v0 alone
    sensing: Annotated[Literal["exact", "estimated", "vision"], AnyCase] = "exact"
    cold_start: bool = False  # the filters begin from one measurement, not as if they had been running
    noise: Noise = Noise()
    lag: NonNegative = 0.0  # the seconds from a command to its effect, up to 7 control periods
    lag_spread: Annotated[float, Field(ge=0, le=1)] = 0.0  # the share by which episodes vary the lag
    # the share by which episodes vary each actuator's gain
    gain_spread: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    retrim: bool = True  # whether the zero action hovers with the true masses, and not the nominal ones
    wind: Wind = Wind()
    # for any key of `vehicle`, the share by which episodes vary it
    randomize: dict[str, Annotated[float, Field(ge=0, lt=1)]] = {}
    # false lets an episode go on after it breaks keep_out or speed_limit, at a `cost` of 1 for each such step
    terminate_on_breach: bool = True
    reward: Reward = Reward()

    @pydantic.field_validator("vehicle", mode="wrap")
    @classmethod
    def _of_its_type(cls, value: Any, as_annotated: Any, info: pydantic.ValidationInfo) -> Any:
        if isinstance(value, str):
            raise ValueError("this is a mapping of parameters. To fly another vehicle, set vehicle_type")
        name = info.data.get("vehicle_type")
        return find_vehicle(name).config.model_validate(value) if name else as_annotated(value)

    @pydantic.field_validator("sensing")
    @classmethod
    def _has_a_camera(cls, sensing: str) -> str:
        if sensing == "vision" and "vision" not in cls.model_fields:
            raise ValueError('only MAVPTracking-v0 has "vision". Here it is "exact" or "estimated"')
        return sensing

    @pydantic.field_serializer("vehicle")
    def _with_all_its_keys(self, vehicle: VehicleConfig, info: pydantic.SerializationInfo) -> dict[str, Any]:
        return vehicle.model_dump(mode=info.mode)

    @property
    def max_steps(self) -> int:
        return max(count_steps(self.time_limit, self.control_period), 1)

    def largest(self, parameter: str) -> float:
        """The most that an episode may draw for one of the vehicle's numbers."""
        return getattr(self.vehicle, parameter) * (1 + self.randomize.get(parameter, 0))

    def smallest(self, parameter: str) -> float:
        """The least that an episode may draw for one of the vehicle's numbers."""
        return getattr(self.vehicle, parameter) * (1 - self.randomize.get(parameter, 0))

    def require_hull_inside(self, name: str, quad: Any, load: Any) -> None:
        """Neither body may be out of the room, nor touch it if it is solid."""
        radius, half_height, ball = (
            self.solid_room * self.largest(size)
            for size in ("quad_radius", "quad_half_height", "load_radius")
        )
        gaps = {
            "drone": hull_gap(quad, radius, half_height, self.room),
            "load": hull_gap(load, ball, ball, self.room),
        }
        for body, gap in gaps.items():
            if gap < 0:
                raise ValueError(
                    f"{name} puts the {body} {-gap:.2g} m through a wall, the floor or the ceiling"
                )

    def require_hanging_inside(self, name: str, point: Any) -> None:
        """The room must hold a quadrotor at `point`, and the load below it."""
        self.require_inside(name, point)
        length = self.largest("cable_length")
        if point[2] <= length:
            raise ValueError(
                f"{name} at a height of {point[2]:g} m puts the load under the floor, outside the room: "
                f"the cable is {length:g} m long"
            )
        self.require_hull_inside(
            f"{name} {[float(part) for part in point]}", point, (*point[:2], point[2] - length)
        )

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if (lag := self.lag * (1 + self.lag_spread)) > (HISTORY - 1) * self.control_period + 1e-9:
            preset = f" under conditions={self.conditions}" * (self.conditions != "nominal")
            raise ValueError(
                f"lag is up to {lag:g} s{preset}, more than the limit of {HISTORY - 1} control periods"
            )
        if not self.terminate_on_breach and self.keep_out is None and self.speed_limit is None:
            raise ValueError("terminate_on_breach has no effect without keep_out or speed_limit")
        self.require_start_inside()
        require_clear_paths(self)
        return self

    def require_start_inside(self) -> None:
        for corner in (self.start.low, self.start.high):
            self.require_hanging_inside("start", corner)

    @pydantic.model_validator(mode="after")
    def _randomizable(self) -> Self:
        known = Layout.of(type(self.vehicle))
        if unknown := sorted(self.randomize.keys() - known.keys()):
            raise ValueError(f"randomize: {unknown[0]!r} is not one of the vehicle's {', '.join(known)}")
        # Every limit must hold with the masses at either extreme, and all else at either extreme.
        values = self.vehicle.model_dump()
        for mass, other in itertools.product((1, -1), repeat=2) if self.randomize else ():
            extremes = {
                name: (
                    np.array(values[name]) * (1 + spread * (mass if name.endswith("_mass") else other))
                ).tolist()
                for name, spread in self.randomize.items()
            }
            check(type(self.vehicle), values | extremes, "randomize, at its extremes")
        return self
