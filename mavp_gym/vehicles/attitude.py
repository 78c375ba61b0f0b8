"""The equations of a drone under attitude and thrust commands, which Crazyflies, the quadrotor and teams share."""

import copy
import math
from typing import Annotated, Self

import casadi as ca
import pydantic

from mavp_gym.formats.schema import NonNegative, Positive
from mavp_gym.layout import Block, Layout
from mavp_gym.vehicles.base import CARTESIAN, GRAVITY, UP, Expr, Parts, VehicleConfig, drag_acceleration
from mavp_gym.vehicles.tilting import TiltingQuadrotor, TiltLimit, require_lift

FASTEST_PLANNED = 21.0  # 1/s, of a response's poles. RK4 in the expert's steps of 0.1 s diverges from 26.
LIFT = 4  # the thrust's place in the `autopilot` block


class AttitudeConfig(VehicleConfig):
    """The responses are bounded so that RK4 stays stable, in the filters' longer steps too."""

    # the load's drag in N per m/s of airspeed, beside the quadratic `load_drag`
    load_linear_drag: NonNegative
    tilt_gain: Annotated[float, pydantic.Field(ge=0.3, le=2)]  # the steady angle per commanded angle
    # the natural frequency of the pitch's and the roll's response, in rad/s
    tilt_frequency: Annotated[float, pydantic.Field(ge=2, le=35)]
    tilt_damping: Annotated[float, pydantic.Field(ge=0.1, le=1.1)]  # the damping ratio of that response
    # the time constant of the thrust's response, in s
    thrust_time: Annotated[float, pydantic.Field(ge=0.02, le=1)]
    thrust_gain: Positive  # the thrust that the motors give for each newton that is commanded
    max_tilt_deg: TiltLimit  # the pitch and the roll that a full action commands
    max_thrust: Positive  # the greatest thrust that the motors give, in N

    @pydantic.model_validator(mode="after")
    def _can_lift(self) -> Self:
        require_lift(self)
        return self


def free_load_acceleration(x: Parts, p: Parts, air: Expr) -> Expr:
    """Under gravity and drag alone, in m/s^2."""
    airspeed = x.load_velocity - air
    linear_drag = p.load_linear_drag / p.load_mass * airspeed
    return drag_acceleration(p, airspeed, p.load_mass) - GRAVITY * UP - linear_drag


def slowed(p: Parts) -> Parts:
    """The parameters, with any response that is faster than FASTEST_PLANNED slowed to it.

    An overdamped one becomes critically damped with the same mean delay, so that its poles are equal.
    """
    planned = copy.copy(p)
    excess = ca.fmax(p.tilt_damping, 1)
    planned.tilt_damping = p.tilt_damping / excess
    planned.tilt_frequency = ca.fmin(p.tilt_frequency / excess, FASTEST_PLANNED)
    planned.thrust_time = ca.fmax(p.thrust_time, 1 / FASTEST_PLANNED)
    return planned


def _cosine_and_sine(angle: Expr) -> tuple[Expr, Expr]:
    """From a tangent, which compiled code works out for eight flights at once. A sine is a call for each flight."""
    tangent = ca.tan(angle / 2)
    scale = 2 / (1 + tangent**2)
    return scale - 1, scale * tangent


class AttitudeQuadrotor(TiltingQuadrotor):
    """The thrust is along the body's z axis, and nothing raises it when the drone tilts."""

    # Pitch (rad) and its rate, roll and its rate, and the thrust beyond the weight as a share of the weight.
    state = CARTESIAN | Layout(autopilot=Block(5, mirror={"x": "--+++", "y": "++--+"}))
    actions = ("pitch", "roll", "thrust")
    symmetries = {"x": ("-pitch", "roll", "thrust"), "y": ("pitch", "-roll", "thrust")}
    autopilot_noise = 0.2

    def attitude(self, x: Parts) -> Expr:
        return x.autopilot[[0, 2]]

    def orientation(self, x: Parts, p: Parts) -> Expr:
        (cp, sp), (cr, sr) = map(_cosine_and_sine, ca.vertsplit(self.attitude(x)))
        return ca.blockcat([[cp, sp * sr, sp * cr], [0, cr, -sr], [-sp, cp * sr, cp * cr]])

    def input_map(self, p: Parts) -> tuple[Expr, Expr]:
        """Pitch and roll in rad, and the thrust to command in N. It goes as far up as down."""
        weight = (p.quad_mass + p.load_mass) * GRAVITY
        tilt = p.max_tilt_deg * (math.pi / 180)
        span = ca.fmin(p.max_thrust - weight, weight)
        return ca.vertcat(0, 0, weight / p.thrust_gain), ca.vertcat(tilt, tilt, span / p.thrust_gain)

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self.join_rates(x, p, *self.free_rates(x, u, p, air))

    def free_rates(self, x: Parts, u: Expr, p: Parts, air: Expr) -> tuple[Expr, Expr, Expr]:
        """The drone's and the load's accelerations without the cable, and the rate of the `autopilot` block."""
        on_drone, autopilot = self.drone_rates(x, self.actuator_inputs(u, p), p, air)
        return on_drone, free_load_acceleration(x, p, air), autopilot

    def drone_rates(self, x: Parts, command: Expr, p: Parts, air: Expr) -> tuple[Expr, Expr]:
        """The drone's acceleration without the cable and its autopilot's rate, under a command in rad and N."""
        weight = (p.quad_mass + p.load_mass) * GRAVITY
        tilt = self.attitude(x)
        tilt_rate = x.autopilot[[1, 3]]
        lift = x.autopilot[LIFT]
        error = p.tilt_gain * command[:2] - tilt
        turning = p.tilt_frequency * (p.tilt_frequency * error - 2 * p.tilt_damping * tilt_rate)
        lift_rate = (p.thrust_gain * command[2] / weight - 1 - lift) / p.thrust_time
        thrust = weight / p.quad_mass * (1 + lift) * self.orientation(x, p)[:, 2]
        drag = p.quad_drag / p.quad_mass * (x.quad_velocity - air)
        return (
            thrust - GRAVITY * UP - drag,
            ca.vertcat(tilt_rate[0], turning[0], tilt_rate[1], turning[1], lift_rate),
        )

    def planning_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """The cable is rigid, and the responses are `slowed`."""
        return self.taut_rate(x, u, slowed(p), air)

    def taut_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """A subclass whose `rate` has switches overrides this with one that has none."""
        return self.rate(x, u, p, air)
