"""A quadrotor under thrust and body rates, whose camera looks down at its load (Li, Tunchez and Loianno).

The motion is that of eq. 3 to 8, in Cartesian coordinates for both bodies. docs/models.md lists the departures.
"""

import math
from typing import Annotated, Self

import casadi as ca
import pydantic

from mavp_gym.formats.schema import NonNegative, Point, Positive
from mavp_gym.layout import DIRECTION, VECTOR, Block, Layout
from mavp_gym.vehicles.base import (
    CARTESIAN,
    GRAVITY,
    UP,
    Expr,
    Filter,
    Parts,
    Vehicle,
    VehicleConfig,
    load_drag,
)
from mavp_gym.vehicles.rigid import LEVEL, QUATERNION, quaternion_rate, quaternion_rotation
from mavp_gym.vehicles.taut import cable_pull, keep_cable_length

CAMERA_AXES = ca.diag(ca.DM([1, -1, -1]))  # camera to body: x forward, y right, z down along the optical axis
THRUST_RESERVE = 0.1  # the least share of the weight by which the thrust must be able to rise and fall


class CameraDroneConfig(VehicleConfig):
    min_thrust: NonNegative  # the least thrust, in N
    max_thrust: Positive  # the greatest thrust, in N
    # the rate of roll and pitch that a full action commands, in rad/s
    max_body_rate: Annotated[float, pydantic.Field(gt=0, le=20)]
    # the rate of yaw that a full action commands, in rad/s
    max_yaw_rate: Annotated[float, pydantic.Field(gt=0, le=20)]
    # the most that the accelerometer reads on each axis, in m/s^2
    accelerometer_range: Annotated[float, pydantic.Field(gt=GRAVITY)]
    camera_offset: Point  # the camera's position in m from the cable's anchor, in the drone's frame
    # the angle from the camera's axis to the edge of its view
    camera_half_angle_deg: Annotated[float, pydantic.Field(gt=0, le=85)]
    focal_length: Positive  # the camera's focal length, in pixels

    @pydantic.model_validator(mode="after")
    def _can_hover(self) -> Self:
        weight = (self.quad_mass + self.load_mass) * GRAVITY
        if weight * (1 + THRUST_RESERVE) > self.max_thrust:
            raise ValueError(
                f"the drone cannot lift this load: quad_mass and load_mass need "
                f"{weight * (1 + THRUST_RESERVE):.1f} N or more, and max_thrust is {self.max_thrust:g} N"
            )
        if weight * (1 - THRUST_RESERVE) < self.min_thrust:
            raise ValueError(
                f"the drone cannot descend: it weighs {weight:.1f} N, and min_thrust is {self.min_thrust:g} N"
            )
        return self

    @pydantic.model_validator(mode="after")
    def _sees_hanging_load(self) -> Self:
        x, y, z = self.camera_offset
        if math.hypot(x, y, z) >= self.cable_length:
            raise ValueError("camera_offset must be shorter than the cable, or a pixel has two depths")
        angle = math.degrees(math.atan2(math.hypot(x, y), self.cable_length + z))
        if angle >= self.camera_half_angle_deg:
            raise ValueError(
                f"the camera cannot see the hanging load, which is {angle:.1f} degrees off its axis: "
                f"camera_half_angle_deg is {self.camera_half_angle_deg:g}"
            )
        return self


class CameraDrone(Vehicle):
    """The body's x points forward and its z along the thrust. The cable is anchored at the centre of mass."""

    name = defaults = "camera"
    config = CameraDroneConfig
    state = CARTESIAN | Layout(quaternion=QUATERNION)
    derived = Layout(
        thrust_axis=DIRECTION,
        cable_direction=DIRECTION,
        cable_rate=Block(3, "1/s", "world", VECTOR),
        load_bearing=Block(3, "", "camera", VECTOR),
    )
    actions = ("thrust", "roll_rate", "pitch_rate", "yaw_rate")
    max_step = 0.025
    # Not in x, since the camera is ahead of the centre.
    symmetries = {"y": ("thrust", "-roll_rate", "pitch_rate", "-yaw_rate")}
    bullet_model = "mavp_gym.bullet.camera:RateDrone"

    def input_map(self, p: Parts) -> tuple[Expr, Expr]:
        """Thrust and body rates are `hover + scale * action`. The thrust goes as far up as down."""
        weight = (p.quad_mass + p.load_mass) * GRAVITY
        span = ca.fmin(p.max_thrust - weight, weight - p.min_thrust)
        return ca.vertcat(weight, 0, 0, 0), ca.vertcat(span, p.max_body_rate, p.max_body_rate, p.max_yaw_rate)

    def inputs(self, u: Expr, p: Parts) -> tuple[Expr, Expr]:
        """Thrust in N, and body rates in rad/s."""
        physical = self.actuator_inputs(u, p)
        return physical[0], physical[1:]

    def quad_drag(self, p: Parts, airspeed: Expr) -> Expr:
        return -p.quad_drag * airspeed

    def forces(self, x: Parts, u: Expr, p: Parts, air: Expr) -> tuple[Expr, Expr, Expr]:
        """The forces other than gravity on the quadrotor and on the load, and the cable's tension."""
        thrust = self.inputs(u, p)[0] * self.orientation(x, p)[:, 2]
        on_quad = thrust + self.quad_drag(p, x.quad_velocity - air)
        on_load = load_drag(p, x.load_velocity - air)
        pull = cable_pull(x, p, on_quad / p.quad_mass, on_load / p.load_mass)
        return on_quad + pull, on_load - pull, ca.dot(pull, self.cable(x)[0])

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        on_quad, on_load, _ = self.forces(x, u, p, air)
        return self.state.join(
            quad_position=x.quad_velocity,
            quad_velocity=on_quad / p.quad_mass - GRAVITY * UP,
            load_position=x.load_velocity,
            load_velocity=on_load / p.load_mass - GRAVITY * UP,
            quaternion=quaternion_rate(x.quaternion, self.inputs(u, p)[1]),
        )

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        x = self.state.split(after)
        return after + self.state.join(
            **keep_cable_length(before, x, p), quaternion=x.quaternion * (1 / ca.norm_2(x.quaternion) - 1)
        )

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        return self.state.join(
            quad_position=position, load_position=position + p.cable_length * direction, quaternion=LEVEL
        )

    def orientation(self, x: Parts, p: Parts) -> Expr:
        return quaternion_rotation(x.quaternion)

    def cable(self, x: Parts) -> tuple[Expr, Expr]:
        """The paper's unit vector from the quadrotor to the load, and its time derivative."""
        cable = x.load_position - x.quad_position
        return cable / ca.norm_2(cable), (x.load_velocity - x.quad_velocity) / ca.norm_2(cable)

    def load_in_body(self, x: Parts, p: Parts) -> Expr:
        return self.orientation(x, p).T @ (x.load_position - x.quad_position)

    def bearing(self, x: Parts, p: Parts) -> Expr:
        """The unit vector from the camera to the load, in the camera's frame."""
        sight = CAMERA_AXES.T @ (self.load_in_body(x, p) - p.camera_offset)
        return sight / ca.norm_2(sight)

    def view_margin(self, x: Parts, p: Parts, inset: Expr = 0) -> Expr:
        """Positive while the load is `inset` radians inside the cone; near its edge, the angle to spare.

        This is eq. 15 as a cosine, which is smooth on the axis and has no second cone behind the camera.
        """
        half_angle = p.camera_half_angle_deg * (math.pi / 180)
        return (self.bearing(x, p)[2] - ca.cos(half_angle - inset)) / ca.sin(half_angle)

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        direction, rate = self.cable(x)
        return {
            **vars(x),
            "thrust_axis": self.orientation(x, p)[:, 2],
            "cable_direction": direction,
            "cable_rate": rate,
            "load_bearing": self.bearing(x, p),
        }

    def filters(self) -> tuple[Filter, ...]:
        """For tasks that fly it under motion capture. `mavp_gym.sensing.camera` is its own way of sensing."""
        blocks = {"quad_position": 0.0, "quad_velocity": 1.0, "load_position": 0.0, "load_velocity": 1.0}
        return (
            Filter({"quaternion": 0.02}, lambda x, p: (ca.SX(0, 1), 2 * x.quaternion), unscented=False),
            Filter(blocks, lambda x, p: (ca.vertcat(x.quad_position, x.load_position), ca.SX(0, 1))),
        )


CAMERA_DRONE = CameraDrone()
