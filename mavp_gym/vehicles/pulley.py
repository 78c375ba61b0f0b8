"""A quadrotor whose load hangs from a winch, on a cable that stays taut (Oh, Byun and Lee, section 2).

docs/models.md lists the departures from the paper.
"""

from typing import Self

import casadi as ca
import pydantic

from mavp_gym.formats.schema import Positive
from mavp_gym.layout import AXIAL, DIRECTION, LENGTH, POSITION, SCALAR, VELOCITY, Block, Layout
from mavp_gym.vehicles.base import (
    GRAVITY,
    UP,
    Expr,
    Filter,
    Parts,
    Vehicle,
    VehicleConfig,
    euler_rotation,
    load_drag,
    rk4,
)
from mavp_gym.vehicles.rigid import (
    BODY_RATES,
    LEVEL,
    angular_acceleration,
    quaternion_rate,
    quaternion_rotation,
)

SHAFT = ca.DM([1, 0, 0])  # the winch's axis, in the body's frame
RESERVE = 1.1  # the motors must be able to give this multiple of what hovering takes


class PulleyConfig(VehicleConfig):
    """`cable_length` is the length when the cable is fully paid out."""

    min_cable_length: Positive  # the length in m at which the winch stops reeling in
    # the drone's moments of inertia about its own axes, in kg m^2
    inertia: tuple[Positive, Positive, Positive]
    winch_inertia: Positive  # the moment of inertia of the winch's drum, in kg m^2
    winch_radius: Positive  # the radius of that drum, in m
    max_thrust: Positive  # the greatest thrust, in N
    # the moment about each axis that a full action adds to that of a hover, in N m
    max_moment: tuple[Positive, Positive, Positive]
    max_winch_torque: Positive  # the winch's greatest torque, in N m

    @pydantic.model_validator(mode="after")
    def _can_fly(self) -> Self:
        if self.min_cable_length >= self.cable_length:
            raise ValueError(
                f"min_cable_length ({self.min_cable_length:g} m) must be less than "
                f"cable_length ({self.cable_length:g} m)"
            )
        if (thrust := RESERVE * (self.quad_mass + self.load_mass) * GRAVITY) > self.max_thrust:
            raise ValueError(
                f"the drone cannot lift this load: quad_mass and load_mass need {thrust:.1f} N, "
                f"and max_thrust is {self.max_thrust:g} N"
            )
        if (torque := RESERVE * self.load_mass * GRAVITY * self.winch_radius) > self.max_winch_torque:
            raise ValueError(
                f"the winch cannot lift this load: load_mass needs {torque:.3f} N m, "
                f"and max_winch_torque is {self.max_winch_torque:g} N m"
            )
        return self


class Pulley(Vehicle):
    """Positive pitch accelerates towards +x, positive roll towards -y, and positive winch torque pays out."""

    name = defaults = "pulley"
    # The paper's vehicle has no drag, so wind could not move it.
    defaults_in_wind = {"quad_drag": 0.4, "load_drag": 0.0015}
    config = PulleyConfig
    state = Layout(
        load_position=POSITION,
        cable_direction=DIRECTION,  # from the quadrotor to the load
        # Roll, pitch and yaw. Roll and yaw count whole turns, so that they never jump.
        attitude=Block(3, "rad", "world", AXIAL),
        load_velocity=VELOCITY,
        swing_rate=Block(3, "rad/s", "world", AXIAL),  # the cable's angular velocity
        body_rates=BODY_RATES,
        cable_length=LENGTH,
        cable_rate=Block(SCALAR, "m/s"),
    )
    derived = Layout(thrust_axis=DIRECTION)
    actions = ("thrust", "roll_moment", "pitch_moment", "yaw_moment", "winch_torque")
    # A mirror in y would reverse the winch's reaction on the airframe.
    symmetries = {"x": ("thrust", "roll_moment", "-pitch_moment", "-yaw_moment", "winch_torque")}
    bullet_model = "mavp_gym.bullet.pulley:PulleyDrone"

    def cable_range(self, p: Parts) -> tuple[Expr, Expr]:
        return p.min_cable_length, p.cable_length

    def input_map(self, p: Parts) -> tuple[Expr, Expr]:
        """Thrust, three moments and winch torque in SI units: at hover, and what a full action adds."""
        weight = (p.quad_mass + p.load_mass) * GRAVITY
        holding = p.load_mass * GRAVITY * p.winch_radius
        # The rotors must also balance the winch's reaction, which the paper's hover input leaves out.
        hover = ca.vertcat(weight, -holding * SHAFT, -holding)
        span = ca.vertcat(ca.fmin(p.max_thrust - weight, weight), p.max_moment, p.max_winch_torque - holding)
        return hover, span

    def _forces(self, x: Parts, axis: Expr, u: Expr, p: Parts, air: Expr) -> tuple[dict[str, Expr], Expr]:
        """The rate of every block but the attitude, and the tension, with the thrust along `axis`."""
        thrust, moment, torque = ca.vertsplit(self.actuator_inputs(u, p), [0, 1, 4, 5])
        direction = x.cable_direction
        per_quad = 1 / p.quad_mass
        per_load = 1 / p.load_mass
        on_quad = (thrust * axis - p.quad_drag * (self.bodies(x, p)["quad_velocity"] - air)) * per_quad
        on_load = load_drag(p, x.load_velocity - air) * per_load
        apart = on_load - on_quad
        turning = ca.cross(x.swing_rate, direction)

        # Eq. 6, solved for the tension: the bodies part exactly as fast as the drum lets them.
        per_drum = p.winch_radius**2 / p.winch_inertia
        drive = torque * p.winch_radius / p.winch_inertia
        stretch = ca.dot(direction, apart) + x.cable_length * ca.sumsqr(turning) - drive
        tension = stretch / (per_quad + per_load + per_drum)
        # A solver's trial flight has no end stop to keep it from the singularity of eq. 4.
        length = ca.fmax(x.cable_length, p.min_cable_length / 2)
        rates = {
            "load_position": x.load_velocity,
            "cable_direction": turning,
            "load_velocity": on_load - tension * per_load * direction - GRAVITY * UP,
            "swing_rate": (ca.cross(direction, apart) - 2 * x.cable_rate * x.swing_rate) / length,  # eq. 4
            "body_rates": angular_acceleration(p.inertia, x.body_rates, moment - torque * SHAFT),  # eq. 5
            "cable_length": x.cable_rate,
            "cable_rate": drive + tension * per_drum,
        }
        return rates, tension

    def tension(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """In newtons. The model holds only while this is positive."""
        return self._forces(x, self.orientation(x, p)[:, 2], u, p, air)[1]

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        roll, pitch, _ = ca.vertsplit(x.attitude)
        about_x, about_y, about_z = ca.vertsplit(x.body_rates)
        yaw_rate = (ca.sin(roll) * about_y + ca.cos(roll) * about_z) / ca.cos(pitch)
        attitude_rate = ca.vertcat(
            about_x + ca.sin(pitch) * yaw_rate, ca.cos(roll) * about_y - ca.sin(roll) * about_z, yaw_rate
        )
        rates, _ = self._forces(x, self.orientation(x, p)[:, 2], u, p, air)
        return self.state.join(attitude=attitude_rate, **rates)

    def step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        """Euler angles have no rate at 90 degrees of pitch, so the turn is integrated as a quaternion."""
        before = self.state.split(state)
        p = self.params.split(params)
        size = self.state.size
        rotation = self.orientation(before, p)

        def flow(extended: Expr) -> Expr:
            x = self.state.split(extended)
            turn = extended[size:]
            axis = rotation @ quaternion_rotation(turn)[:, 2]
            rates, _ = self._forces(x, axis, u, p, ca.vertcat(wind, 0))
            return ca.vertcat(self.state.join(**rates), quaternion_rate(turn, x.body_rates))

        after, turn = ca.vertsplit(rk4(flow, ca.vertcat(state, LEVEL), duration), [0, size, size + 4])
        turned = rotation @ quaternion_rotation(turn / ca.norm_2(turn))
        after[self.state["attitude"]] = _euler_angles(turned, before.attitude)
        return self.project(before, after, p)

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        """The end stops halt the drum without a bounce, and leave the centre of mass to move as it did.

        As in eq. 5, the airframe feels only the motor's torque. A stop's would turn it over from a hover.
        """
        x = self.state.split(after)
        direction = x.cable_direction / ca.norm_2(x.cable_direction)
        # The stops give way to the state's own length, so that filters and experts follow a measured one.
        shortest = ca.fmin(p.min_cable_length, before.cable_length)
        length = ca.fmin(ca.fmax(x.cable_length, shortest), ca.fmax(p.cable_length, before.cable_length))
        pushed = length - x.cable_length
        halt = ca.if_else(pushed * x.cable_rate < 0, -x.cable_rate, 0)
        share = p.quad_mass / (p.quad_mass + p.load_mass)  # of a change in length that moves the load
        swing_rate = x.swing_rate - ca.dot(x.swing_rate, direction) * direction
        swing_change = pushed * ca.cross(swing_rate, direction)
        return self.state.join(
            load_position=x.load_position + share * pushed * direction,
            cable_direction=direction,
            attitude=x.attitude,
            load_velocity=x.load_velocity + share * (halt * direction + swing_change),
            swing_rate=swing_rate,
            body_rates=x.body_rates,
            cable_length=length,
            cable_rate=x.cable_rate + halt,
        )

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        load = position + p.cable_length * direction
        return self.state.join(load_position=load, cable_direction=direction, cable_length=p.cable_length)

    def bodies(self, x: Parts, p: Parts) -> dict[str, Expr]:
        parting = x.cable_rate * x.cable_direction + x.cable_length * ca.cross(
            x.swing_rate, x.cable_direction
        )
        return {
            "quad_position": x.load_position - x.cable_length * x.cable_direction,
            "quad_velocity": x.load_velocity - parting,
            "load_position": x.load_position,
            "load_velocity": x.load_velocity,
            "cable_end": x.load_position,
        }

    def orientation(self, x: Parts, p: Parts) -> Expr:
        return euler_rotation(*ca.vertsplit(x.attitude))

    def upright(self, x: Parts) -> Expr:
        """The level attitude, facing +x, that is the fewest turns from the present one."""
        return _whole_turns(x.attitude)

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return super().observe(x, p) | {"thrust_axis": self.orientation(x, p)[:, 2]}

    def filters(self) -> tuple[Filter, ...]:
        """First the attitude; then the bodies, from their markers and the winch's encoder."""

        def markers(x: Parts, p: Parts) -> tuple[Expr, Expr]:
            quad = self.bodies(x, p)["quad_position"]
            return ca.vertcat(quad, x.load_position, x.cable_length), ca.SX(0, 1)

        placed = dict.fromkeys(("load_position", "cable_direction", "cable_length"), 0.0)
        return (
            Filter({"attitude": 0, "body_rates": 4}, lambda x, p: (ca.SX(0, 1), x.attitude), unscented=False),
            Filter(placed | {"load_velocity": 1, "swing_rate": 4, "cable_rate": 1}, markers),
        )


def _euler_angles(rotation: Expr, near: Expr) -> Expr:
    """Roll, pitch and yaw, each within half a turn of those in `near`."""
    angles = ca.vertcat(
        ca.atan2(rotation[2, 1], rotation[2, 2]),
        ca.atan2(-rotation[2, 0], ca.hypot(rotation[2, 1], rotation[2, 2])),
        ca.atan2(rotation[1, 0], rotation[0, 0]),
    )
    return angles + _whole_turns(near - angles)


def _whole_turns(angles: Expr) -> Expr:
    """The nearest multiples of a full turn."""
    return 2 * ca.pi * ca.floor(angles / (2 * ca.pi) + 0.5)
