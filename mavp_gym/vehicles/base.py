"""What every vehicle provides. Frames are east-north-up, and units are SI unless a name ends in `_deg`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import casadi as ca

from mavp_gym.layout import SCALAR, Layout
from mavp_gym.schema import NonNegative, Positive, Section, Source

GRAVITY = 9.81
UP = ca.DM([0, 0, 1])
Expr = Any  # a CasADi expression
Parts = Any  # what `Layout.split` returns

# Where things are. The cable runs from the quadrotor to `cable_end`, which is the load until it is released.
BODIES = Layout(quad_position=3, quad_velocity=3, load_position=3, load_velocity=3, cable_end=3)
WIND = Layout(east=SCALAR, north=SCALAR)  # the air's velocity


class VehicleConfig(Section):
    """Physical parameters. Each field is a run-time input of the equations, so a change compiles nothing."""

    quad_mass: Positive
    load_mass: Positive
    cable_length: Positive
    quad_drag: NonNegative  # N per m/s of airspeed
    load_drag: NonNegative  # N per (m/s)^2 of airspeed
    quad_radius: Positive  # for collisions the quadrotor is an upright cylinder, and the load a sphere
    quad_half_height: Positive
    load_radius: Positive


@dataclass(frozen=True)
class Filter:
    """One Kalman filter of a cascade, over some blocks of the state."""

    # For each block, the process noise as a multiple of `noise.acceleration`.
    blocks: dict[str, float]
    # Motion capture of these blocks: (x, p) -> (positions in m, angles in rad).
    measure: Callable[[Parts, Parts], tuple[Expr, Expr]]
    # An unscented filter also estimates the wind. The others propagate with the Jacobian.
    unscented: bool = True


class Vehicle(ABC):
    """The equations of one vehicle. `x` and `p` are the state and the parameters, split into named parts."""

    name: ClassVar[str]
    defaults: ClassVar[
        Source
    ]  # its parameters: a mapping, a YAML file, or the name of one in configs/vehicles
    config: ClassVar[type[VehicleConfig]]
    state: ClassVar[Layout]
    actions: ClassVar[tuple[str, ...]]  # each lies in [-1, 1], and zero is hover
    max_step: ClassVar[float]  # the longest RK4 step that the simulator takes, s
    # The least and the most lag in the field, s. Without an autopilot to wait for, it is up to one control period.
    lag_range: ClassVar[tuple[float, float] | None] = None

    @abstractmethod
    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """The state's time derivative under action `u`, in air that moves at velocity `air`."""

    @abstractmethod
    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        """The motionless state with the quadrotor at `position` and the cable along a unit vector."""

    @abstractmethod
    def orientation(self, x: Parts, p: Parts) -> Expr:
        """The rotation matrix from the quadrotor's frame to the world's."""

    @abstractmethod
    def filters(self) -> tuple[Filter, ...]:
        """The cascade that estimates the state from motion capture."""

    def bodies(self, x: Parts, p: Parts) -> dict[str, Expr]:
        """The blocks of `BODIES`. By default they are the state's own, and the cable ends at the load."""
        return {name: getattr(x, "load_position" if name == "cable_end" else name) for name in BODIES}

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        """The vehicle's blocks of the observation. They begin with the state, which experts read back."""
        return dict(vars(x))

    def input_map(self, p: Parts) -> tuple[Expr, Expr]:
        """The actuators' inputs at hover, and what a full action adds to them."""
        return 0, 1

    def actuate(self, x: Parts, u: Expr, trimmed: Parts, p: Parts, gains: Expr) -> Expr:
        """The action that has the effect of `u` on actuators with these gains, trimmed for other parameters."""
        (hover, span), (true_hover, true_span) = self.input_map(trimmed), self.input_map(p)
        return (gains * (hover + span * u) - true_hover) / true_span

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        """The state after a step, moved back onto its constraints."""
        return after

    def step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        """The state one integration step later, from flat vectors."""
        after = rk4(self.flow(u, params, wind), state, duration)
        return self.project(self.state.split(state), after, self.params.split(params))

    def step_symbols(self) -> list[Expr]:
        """Fresh symbols for the arguments of `step`."""
        action = ca.SX.sym("u", len(self.actions))
        return [self.state.symbol("x"), action, self.params.symbol("p"), WIND.symbol("wind"), ca.SX.sym("h")]

    def flow(self, u: Expr, params: Expr, wind: Expr) -> Callable[[Expr], Expr]:
        """`rate` as a function of the flat state alone, for an integrator."""
        p = self.params.split(params)
        return lambda state: self.rate(self.state.split(state), u, p, ca.vertcat(wind, 0))

    @cached_property
    def params(self) -> Layout:
        return Layout.of(self.config)

    @cached_property
    def observed(self) -> Layout:
        blocks = self.observe(
            self.state.split(self.state.symbol("x")), self.params.split(self.params.symbol("p"))
        )
        return Layout(**{name: block.numel() for name, block in blocks.items()})


def rk4(flow: Callable[[Expr], Expr], state: Expr, duration: Expr) -> Expr:
    k1 = flow(state)
    k2 = flow(state + duration / 2 * k1)
    k3 = flow(state + duration / 2 * k2)
    k4 = flow(state + duration * k3)
    return state + duration / 6 * (k1 + 2 * (k2 + k3) + k4)


def load_drag(p: Parts, airspeed: Expr) -> Expr:
    """Quadratic drag on the load. The small constant keeps its derivative finite at rest."""
    return -p.load_drag * ca.sqrt(ca.sumsqr(airspeed) + 1e-12) * airspeed


def euler_rotation(roll: Expr, pitch: Expr, yaw: Expr) -> Expr:
    """The rotation matrix Rz(yaw) Ry(pitch) Rx(roll)."""
    (cr, sr), (cp, sp), (cy, sy) = ((ca.cos(angle), ca.sin(angle)) for angle in (roll, pitch, yaw))
    about_x = ca.blockcat([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = ca.blockcat([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = ca.blockcat([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x
