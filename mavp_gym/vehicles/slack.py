"""A rigid quadrotor with four rotor thrusts, and a load on a cable that can go slack (Foehn et al.).

The cable hangs from the centre of mass. It pulls only at full length, and snaps taut without a bounce.
docs/models.md lists the departures from the paper.
"""

import math
from collections.abc import Callable
from typing import Self

import casadi as ca
import pydantic

from mavp_gym.formats.schema import Positive
from mavp_gym.layout import DIRECTION, FLAG, POSITION, VELOCITY, Block, Layout
from mavp_gym.vehicles import cable
from mavp_gym.vehicles.base import (
    GRAVITY,
    UP,
    Expr,
    Filter,
    Parts,
    Vehicle,
    VehicleConfig,
    load_drag,
    rk4,
)
from mavp_gym.vehicles.geometry import Cable, Part
from mavp_gym.vehicles.rigid import (
    BODY_RATES,
    LEVEL,
    QUATERNION,
    angular_acceleration,
    quaternion_rate,
    quaternion_rotation,
)

QUAD = Layout(quad_position=POSITION, quad_velocity=VELOCITY, attitude=QUATERNION, body_rates=BODY_RATES)
MOTION = QUAD | Layout(load_position=POSITION, load_velocity=VELOCITY)  # the load is all that is on the cable
ROTORS = ("front_left", "rear_left", "rear_right", "front_right")
# For each rotor: its sign in the moments about x (forwards), y (left) and z (up).
MIXER = ca.DM([[1, 1, -1, -1], [-1, 1, 1, -1], [1, -1, 1, -1]])
RELEASE = 0.5  # the gripper opens, for good, when its action exceeds this


class SlackConfig(VehicleConfig):
    gripper_mass: Positive  # the mass in kg that stays at the cable's end after a release
    inertia: tuple[Positive, Positive, Positive]  # the drone's moments of inertia, in kg m^2
    arm_length: Positive  # the distance from the drone's centre to each rotor, in m
    yaw_coefficient: Positive  # N m of torque per N of a rotor's thrust
    min_thrust: float  # each rotor's least thrust, in N; negative if it can reverse
    max_thrust: Positive  # each rotor's greatest thrust, in N

    @pydantic.model_validator(mode="after")
    def _can_hover(self) -> Self:
        empty = (self.quad_mass + self.gripper_mass) * GRAVITY / 4
        loaded = empty + self.load_mass * GRAVITY / 4
        if loaded > 0.9 * self.max_thrust:
            raise ValueError(
                f"the drone cannot lift this load: hovering takes {loaded:.2f} N of each rotor, "
                f"more than 90% of max_thrust, {self.max_thrust:g} N"
            )
        if empty <= self.min_thrust:
            raise ValueError(
                f"the drone cannot descend: it hovers on {empty:.2f} N of each rotor without its load, "
                f"and min_thrust is {self.min_thrust:g} N"
            )
        return self


def end_mass(p: Parts) -> Expr:
    return p.load_mass + p.gripper_mass


def hover_thrust(p: Parts) -> Expr:
    return (p.quad_mass + end_mass(p)) * GRAVITY / 4


def _hover_share(p: Parts) -> Expr:
    return ca.fmin(ca.fmax((hover_thrust(p) - p.min_thrust) / (p.max_thrust - p.min_thrust), 0.01), 0.99)


def rotor_thrusts(action: Expr, p: Parts) -> Expr:
    """Newtons, on the smooth and rising curve through min_thrust at -1, hover at 0 and max_thrust at 1."""
    up = _hover_share(p) * (1 + action)
    down = (1 - _hover_share(p)) * (1 - action)
    return p.min_thrust + (p.max_thrust - p.min_thrust) * up / (up + down)


def rotor_actions(thrusts: Expr, p: Parts) -> Expr:
    """The inverse of `rotor_thrusts`."""
    up = (1 - _hover_share(p)) * (thrusts - p.min_thrust)
    down = _hover_share(p) * (p.max_thrust - thrusts)
    return (up - down) / (up + down)


def rotor_angular_acceleration(body_rates: Expr, thrusts: Expr, p: Parts) -> Expr:
    """The angular acceleration. The rotors form an X."""
    lever = p.arm_length / math.sqrt(2)
    moment = ca.vertcat(lever, lever, p.yaw_coefficient) * (MIXER @ thrusts)
    return angular_acceleration(p.inertia, body_rates, moment)


def quad_acceleration(attitude: Expr, airspeed: Expr, thrusts: Expr, p: Parts) -> Expr:
    """Without the cable's pull."""
    force = ca.sum1(thrusts) * quaternion_rotation(attitude)[:, 2] - p.quad_drag * airspeed
    return force / p.quad_mass - GRAVITY * UP


def free_acceleration(airspeed: Expr, mass: Expr, p: Parts) -> Expr:
    """The acceleration of the load, or of the cable's end, without the cable's pull."""
    return load_drag(p, airspeed) / mass - GRAVITY * UP


def split_by_mass(change: Expr, p: Parts) -> tuple[Expr, Expr]:
    """A change in load minus quadrotor, as a part for each that leaves the centre of mass alone."""
    share = end_mass(p) / (p.quad_mass + end_mass(p))
    return -share * change, (1 - share) * change


def _ballistic_step(flight: Expr, p: Parts, air: Expr, duration: Expr) -> Expr:
    """The free load's position and velocity, stacked, some time later."""
    return rk4(lambda y: ca.vertcat(y[3:], free_acceleration(y[3:] - air, p.load_mass, p)), flight, duration)


def landing_point(position: Expr, velocity: Expr, height: Expr, p: Parts, air: Expr) -> Expr:
    """Where a load that is let go comes down through `height`: eq. 14, corrected for drag.

    If it never gets that high, this is the top of its arc.
    """
    fall_speed = ca.sqrt(ca.fmax(velocity[2] ** 2 + 2 * GRAVITY * (position[2] - height), 1e-6))
    flight = _ballistic_step(
        ca.vertcat(position, velocity), p, air, ca.fmax(velocity[2] + fall_speed, 0) / GRAVITY
    )
    return flight[:3] + flight[3:] * (flight[2] - height) * -flight[5] / (flight[5] ** 2 + 0.01)


def _end(x: Parts, p: Parts) -> cable.Particle:
    return cable.Particle(x.load_position, x.load_velocity, end_mass(p))


def _tether(x: Parts, p: Parts) -> cable.Tether:
    return cable.Tether(cable.Particle(x.quad_position, x.quad_velocity, p.quad_mass), x.cable_length)


def _filters(end: str) -> tuple[Filter, ...]:
    """A linear filter for the attitude, which drives an unscented one for the two ends of the cable."""
    ends = {"quad_position": 0, "quad_velocity": 1, f"{end}_position": 0, f"{end}_velocity": 1}
    return (
        Filter({"attitude": 0, "body_rates": 3}, lambda x, p: (ca.SX(0, 1), 2 * x.attitude), unscented=False),
        Filter(
            {**ends, "cable_length": 0},
            lambda x, p: (ca.vertcat(x.quad_position, getattr(x, f"{end}_position")), ca.SX(0, 1)),
        ),
    )


class SlackCable(Vehicle):
    """The cable's full length is part of the state, so that filters and experts follow a measured one."""

    name = defaults = "slack"
    config = SlackConfig
    state = MOTION | Layout(cable_length=Block(1, "m"))
    derived = Layout(thrust_axis=DIRECTION)
    actions = ROTORS
    max_step = 0.01
    symmetries = {
        "x": ("rear_left", "front_left", "front_right", "rear_right"),
        "y": ("front_right", "rear_right", "rear_left", "front_left"),
    }
    bullet_model = "mavp_gym.bullet.slack:SlackDrone"

    def cable_range(self, p: Parts) -> tuple[Expr, Expr]:
        return 0, p.cable_length

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self._rate(x, u, p, air, cable.is_taut(_end(x, p), _tether(x, p)))

    def planning_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self._rate(x, u, p, air, taut=1)

    def actuator_inputs(self, u: Expr, p: Parts) -> Expr:
        return rotor_thrusts(u, p)

    def actuate(self, x: Parts, u: Expr, trimmed: Parts, p: Parts, gains: Expr) -> Expr:
        thrusts = gains * rotor_thrusts(u, trimmed)
        return rotor_actions(ca.fmin(ca.fmax(thrusts, p.min_thrust), p.max_thrust), p)

    def _rate(self, x: Parts, u: Expr, p: Parts, air: Expr, taut: Expr) -> Expr:
        thrusts = rotor_thrusts(u, p)
        quad_free = quad_acceleration(x.attitude, x.quad_velocity - air, thrusts, p)
        load_free = free_acceleration(x.load_velocity - air, end_mass(p), p)
        load, (quad,) = cable.accelerations(_end(x, p), [_tether(x, p)], [taut], load_free, [quad_free])
        return self.state.join(
            quad_position=x.quad_velocity,
            quad_velocity=quad,
            attitude=quaternion_rate(x.attitude, x.body_rates),
            body_rates=rotor_angular_acceleration(x.body_rates, thrusts, p),
            load_position=x.load_velocity,
            load_velocity=load,
        )

    def step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        # RK4's intermediate states lie off the cable's sphere, so whether it is taut is decided once, beforehand.
        x = self.state.split(state)
        p = self.params.split(params)
        air = ca.vertcat(wind, 0)
        taut = cable.is_taut(_end(x, p), _tether(x, p))
        after = rk4(lambda at: self._rate(self.state.split(at), u, p, air, taut), state, duration)
        return self.project(x, after, p)

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        x = self.state.split(after)
        load, (quad,), _ = cable.constrain(_end(before, p), _end(x, p), [_tether(x, p)])
        x.quad_position = quad.position
        x.quad_velocity = quad.velocity
        x.load_position = load.position
        x.load_velocity = load.velocity
        x.attitude = x.attitude / ca.norm_2(x.attitude)
        return self.state.join(**vars(x))

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        return self.state.join(
            quad_position=position,
            attitude=LEVEL,
            load_position=position + p.cable_length * direction,
            cable_length=p.cable_length,
        )

    def orientation(self, x: Parts, p: Parts) -> Expr:
        return quaternion_rotation(x.attitude)

    def geometry(self, x: Parts, p: Parts) -> dict[str, Part]:
        return super().geometry(x, p) | {"cable": Cable("drone", "load", x.cable_length)}

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return {**vars(x), "thrust_axis": self.orientation(x, p)[:, 2]}

    def filters(self) -> tuple[Filter, ...]:
        return _filters("load")


CARRIER = SlackCable()


class Thrower(Vehicle):
    """A `SlackCable`, whose state comes first, with a gripper that lets go. The load stops where it lands."""

    name = "thrower"
    defaults = "slack"
    config = SlackConfig
    state = QUAD | Layout(
        gripper_position=POSITION,
        gripper_velocity=VELOCITY,
        cable_length=Block(1, "m"),
        load_position=POSITION,
        load_velocity=VELOCITY,
        released=FLAG,
    )
    actions = (*ROTORS, "release")
    derived = SlackCable.derived
    max_step = SlackCable.max_step
    cable_range = CARRIER.cable_range
    symmetries = {axis: (*rotors, "release") for axis, rotors in SlackCable.symmetries.items()}
    bullet_model = "mavp_gym.bullet.slack:ThrowingDrone"

    def _carrier(self, x: Parts, u: Expr, p: Parts) -> tuple[Expr, Expr, Expr]:
        """Whether the load is free; and the state and parameters of the `SlackCable` that is left."""
        free = ca.logic_or(x.released > 0.5, u[-1] > RELEASE)
        params = self.params.join(**{**vars(p), "load_mass": (1 - free) * p.load_mass})
        return free, self.state.join(**vars(x))[: CARRIER.state.size], params

    def actuate(self, x: Parts, u: Expr, trimmed: Parts, p: Parts, gains: Expr) -> Expr:
        """The release is a switch, which has no gain."""
        trimmed, p = (self.params.split(self._carrier(x, u, each)[2]) for each in (trimmed, p))
        return ca.vertcat(CARRIER.actuate(x, u[:-1], trimmed, p, gains[:-1]), u[-1])

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self._rate(x, u, p, air, CARRIER.rate)

    def planning_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self._rate(x, u, p, air, CARRIER.planning_rate)

    def _rate(self, x: Parts, u: Expr, p: Parts, air: Expr, carrier_rate: Callable[..., Expr]) -> Expr:
        free, state, params = self._carrier(x, u, p)
        rate = carrier_rate(CARRIER.state.split(state), u[:-1], self.params.split(params), air)
        held = CARRIER.state.split(rate).load_velocity
        thrown = free_acceleration(x.load_velocity - air, p.load_mass, p)
        return ca.vertcat(rate, x.load_velocity, ca.if_else(free, thrown, held), 0)

    def step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        x = self.state.split(state)
        p = self.params.split(params)
        free, carrier, carried = self._carrier(x, u, p)
        after = CARRIER.step(carrier, u[:-1], carried, wind, duration)
        end = CARRIER.state.split(after)

        flight = _ballistic_step(
            ca.vertcat(x.load_position, x.load_velocity), p, ca.vertcat(wind, 0), duration
        )
        move = flight[:3] - x.load_position
        share = ca.fmax(x.load_position[2] - p.load_radius, 0) / ca.fmax(-move[2], 1e-12)
        landed = ca.vertcat(x.load_position + share * move, 0, 0, 0)
        thrown = ca.if_else(flight[2] < p.load_radius, landed, flight)
        return ca.vertcat(
            after, ca.if_else(free, thrown, ca.vertcat(end.load_position, end.load_velocity)), free
        )

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        carrier = CARRIER.rest(p, position, direction)
        return ca.vertcat(carrier, CARRIER.state.split(carrier).load_position, 0, 0, 0, 0)

    def bodies(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return {**super().bodies(x, p), "cable_end": x.gripper_position}

    def geometry(self, x: Parts, p: Parts) -> dict[str, Part]:
        return super().geometry(x, p) | {"cable": Cable("drone", "gripper", x.cable_length)}

    def orientation(self, x: Parts, p: Parts) -> Expr:
        return CARRIER.orientation(x, p)

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return CARRIER.observe(x, p)

    def filters(self) -> tuple[Filter, ...]:
        load = Filter(
            {"load_position": 0, "load_velocity": 1, "released": 0},
            lambda x, p: (x.load_position, ca.SX(0, 1)),
            unscented=False,
        )
        return (*_filters("gripper"), load)
