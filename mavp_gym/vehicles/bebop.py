"""A Parrot Bebop 2 with a point load on a rigid cable (Potdar, de Croon and Alonso-Mora, section 2).

Both bodies have Cartesian coordinates, so no swing is singular. docs/models.md lists the departures.
"""

import math
from typing import Annotated, Self

import casadi as ca
import pydantic

from mavp_gym.formats.schema import Positive
from mavp_gym.layout import Block, Layout
from mavp_gym.vehicles.base import (
    CARTESIAN,
    GRAVITY,
    UP,
    Expr,
    Parts,
    Vehicle,
    VehicleConfig,
    drag_acceleration,
)
from mavp_gym.vehicles.tilting import TiltingQuadrotor, TiltLimit, require_lift

# The identified autopilot, eq. 47 to 49: two states each for pitch, roll and vertical force. The roll
# output's second entry and the force matrix's last have the opposite sign to the printed ones.
AUTOPILOT_A = ca.diagcat(
    ca.DM([[-4.301, -2.877], [10.92, -10.37]]),
    ca.DM([[-2.789, -4.978], [9.302, -13.72]]),
    ca.DM([[-6.767, -6.546], [3.031, -0.311]]),
)
AUTOPILOT_B = ca.diagcat(ca.DM([-0.6893, -16.32]), ca.DM([-5.41, -18.04]), ca.DM([38.75, 1.841]))
AUTOPILOT_C = ca.diagcat(ca.DM([[1.763, 4.586e-3]]), ca.DM([[1.996, -0.4657]]), ca.DM([[0.310, 2.03e-2]]))
CLIMB_FEEDTHROUGH = -0.121
IDENTIFIED_MASS = 0.511  # kg; eq. 49 is an acceleration times this mass


class BebopConfig(VehicleConfig):
    max_tilt_deg: TiltLimit  # the pitch and the roll that a full action commands
    # the climb rate that a full action commands, in m/s
    max_climb_rate: Annotated[float, pydantic.Field(gt=0, le=3)]
    max_thrust: Positive  # the greatest thrust, in N, which only decides which loads are refused

    @pydantic.model_validator(mode="after")
    def _can_lift(self) -> Self:
        require_lift(self)
        return self


class Bebop(TiltingQuadrotor):
    """A Parrot Bebop 2, whose autopilot follows a pitch, a roll and a climb rate. Its cable stays taut."""

    name = defaults = "bebop"
    config = BebopConfig
    state = CARTESIAN | Layout(autopilot=Block(6, mirror={"x": "--++++", "y": "++--++"}))
    actions = ("pitch", "roll", "climb")
    lag_range = 0.05, 0.15
    symmetries = {"x": ("-pitch", "roll", "climb"), "y": ("pitch", "-roll", "climb")}
    bullet_model = "mavp_gym.bullet.bebop:BebopDrone"
    autopilot_noise = 0.02

    def attitude(self, x: Parts) -> Expr:
        return (AUTOPILOT_C @ x.autopilot)[:2]

    def input_map(self, p: Parts) -> tuple[Expr, Expr]:
        """Pitch and roll in rad, and the climb rate in m/s."""
        tilt = p.max_tilt_deg * (math.pi / 180)
        return ca.DM.zeros(3), ca.vertcat(tilt, tilt, p.max_climb_rate)

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        command = self.actuator_inputs(u, p)
        climb = ((AUTOPILOT_C @ x.autopilot)[2] + CLIMB_FEEDTHROUGH * command[2]) / IDENTIFIED_MASS
        thrust = (1 + p.load_mass / p.quad_mass) * self.specific_thrust(x, p, climb) - GRAVITY * UP
        # The identified climb response already contains the vertical drag.
        drag = p.quad_drag / p.quad_mass * ca.vertcat((air - x.quad_velocity)[:2], 0)
        on_load, reaction = self.drag_of_load(x, p, air)
        quad_free = thrust + drag - reaction
        load_free = on_load - GRAVITY * UP
        return self.join_rates(x, p, quad_free, load_free, AUTOPILOT_A @ x.autopilot + AUTOPILOT_B @ command)

    def specific_thrust(self, x: Parts, p: Parts, climb: Expr) -> Expr:
        """Eq. 3, for a vertical acceleration of `climb`."""
        tilt = ca.tan(self.attitude(x))
        return ca.vertcat(GRAVITY * tilt[0] * ca.sqrt(1 + tilt[1] ** 2), -GRAVITY * tilt[1], GRAVITY + climb)

    def drag_of_load(self, x: Parts, p: Parts, air: Expr) -> tuple[Expr, Expr]:
        """The load's acceleration by its drag, and what the quadrotor loses by the reaction to a part of that.

        As in eq. 5 to 7, it damps the swing alone and leaves the total momentum as it is. The wind's share is the
        only part that comes from outside.
        """
        swing = x.load_velocity - x.quad_velocity
        return drag_acceleration(p, swing - air, p.load_mass), drag_acceleration(p, swing, p.quad_mass)

    def variants(self) -> tuple[type[Vehicle], ...]:
        return (UnsimplifiedBebop,)


class UnsimplifiedBebop(Bebop):
    """As on a real one, the thrust is along the body's axis, and the load's drag is from its whole airspeed."""

    def specific_thrust(self, x: Parts, p: Parts, climb: Expr) -> Expr:
        axis = self.orientation(x, p)[:, 2]
        return (GRAVITY + climb) / axis[2] * axis

    def drag_of_load(self, x: Parts, p: Parts, air: Expr) -> tuple[Expr, Expr]:
        return drag_acceleration(p, x.load_velocity - air, p.load_mass), 0
