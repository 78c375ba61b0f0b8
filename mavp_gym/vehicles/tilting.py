"""What the quadrotors share whose autopilot follows pitch and roll commands, and holds the yaw at zero."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar

import casadi as ca
import pydantic

from mavp_gym.layout import Block, Layout
from mavp_gym.vehicles.base import GRAVITY, Expr, Filter, Parts, Vehicle, euler_rotation, rk4
from mavp_gym.vehicles.taut import free_stretch, keep_cable_length

TiltLimit = Annotated[float, pydantic.Field(gt=0, le=45)]  # degrees of pitch and roll at a full action


def require_lift(config: Any) -> None:
    """`max_thrust` must hold the height at full pitch and roll."""
    needed = (
        (config.quad_mass + config.load_mass) * GRAVITY / math.cos(math.radians(config.max_tilt_deg)) ** 2
    )
    if needed > config.max_thrust:
        raise ValueError(
            f"the drone cannot lift this load: quad_mass and load_mass need {needed:.3g} N at full tilt, "
            f"and max_thrust is {config.max_thrust:g} N"
        )


class TiltingQuadrotor(Vehicle):
    """Positive pitch accelerates towards +x, and positive roll towards -y.

    The state is both bodies' Cartesian coordinates, and an `autopilot` block that is zero in a hover. That block
    begins with two states for the pitch and two for the roll.
    """

    derived = Layout(attitude=Block(2, "rad", "world", {"x": "-+", "y": "+-"}))
    max_step = 0.025
    autopilot_noise: ClassVar[float]  # the process noise of its filter, as a multiple of `noise.acceleration`

    @abstractmethod
    def attitude(self, x: Parts) -> Expr:
        """Pitch and roll."""

    def join_rates(self, x: Parts, p: Parts, quad_free: Expr, load_free: Expr, autopilot: Expr) -> Expr:
        """The state's time derivative, from the bodies' accelerations without the cable, and the autopilot's."""
        cable = x.load_position - x.quad_position
        stretch = free_stretch(x, quad_free, load_free)
        # The cable undoes that, and leaves the centre of mass alone.
        quad = quad_free + p.load_mass / (p.quad_mass + p.load_mass) * stretch * cable
        swing = load_free - quad_free - stretch * cable
        return self.state.join(
            quad_position=x.quad_velocity,
            quad_velocity=quad,
            load_position=x.load_velocity,
            load_velocity=quad + swing,
            autopilot=autopilot,
        )

    def step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        """The same step as any vehicle's, with the load taken relative to the quadrotor, which saves operations."""
        flow = self.flow(u, params, wind)

        def relative_flow(relative: Expr) -> Expr:
            return self._shift_load(flow(self._shift_load(relative, 1)), -1)

        after = self._shift_load(rk4(relative_flow, self._shift_load(state, -1), duration), 1)
        return self.project(self.state.split(state), after, self.params.split(params))

    def _shift_load(self, state: Expr, sign: int) -> Expr:
        """The state, with the quadrotor's position and velocity added to the load's, or taken from them."""
        x = self.state.split(state)
        x.load_position = x.load_position + sign * x.quad_position
        x.load_velocity = x.load_velocity + sign * x.quad_velocity
        return self.state.join(**vars(x))

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        return after + self.state.join(**keep_cable_length(before, self.state.split(after), p))

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        return self.state.join(quad_position=position, load_position=position + p.cable_length * direction)

    def orientation(self, x: Parts, p: Parts) -> Expr:
        pitch, roll = ca.vertsplit(self.attitude(x))
        return euler_rotation(roll, pitch, 0)

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return {**vars(x), "attitude": self.attitude(x)}

    def filters(self) -> tuple[Filter, ...]:
        """A linear filter for the autopilot, which drives an unscented one for the bodies (Potdar et al., 4.4)."""
        return (
            Filter(
                {"autopilot": self.autopilot_noise},
                lambda x, p: (ca.SX(0, 1), self.attitude(x)),
                unscented=False,
            ),
            Filter(
                {"quad_position": 0, "quad_velocity": 1, "load_position": 0, "load_velocity": 1},
                lambda x, p: (ca.vertcat(x.quad_position, x.load_position), ca.SX(0, 1)),
            ),
        )
