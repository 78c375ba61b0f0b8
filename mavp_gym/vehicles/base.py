"""What every vehicle provides. Frames are east-north-up, and units are SI unless a name ends in `_deg`."""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from mavp_gym import vehicles
from mavp_gym.errors import ConfigError
from mavp_gym.formats.schema import NonNegative, Positive, Section, Source
from mavp_gym.layout import POSITION, SCALAR, VELOCITY, Layout
from mavp_gym.vehicles.geometry import (
    Airframe,
    Cable,
    Gripper,
    Load,
    Part,
    bodies_of,
    cables_of,
    check_geometry,
)

GRAVITY = 9.81
UP = ca.DM([0, 0, 1])
Expr = Any  # a CasADi expression
Parts = Any  # what `Layout.split` returns

CARTESIAN = Layout(
    quad_position=POSITION, quad_velocity=VELOCITY, load_position=POSITION, load_velocity=VELOCITY
)
# Where things are. The cable runs from the quadrotor to `cable_end`, which is the load until it is released.
BODIES = CARTESIAN | Layout(cable_end=POSITION)
WIND = Layout(east=SCALAR, north=SCALAR)  # the air's velocity


class VehicleConfig(Section):
    """Physical parameters. Each field is a run-time input of the equations, so a change compiles nothing."""

    quad_mass: Positive  # the drone's mass, in kg
    load_mass: Positive  # the load's mass, in kg
    cable_length: Positive  # the cable's full length, in m
    quad_drag: NonNegative  # the drone's drag, in N per m/s of airspeed
    load_drag: NonNegative  # the load's drag, in N per (m/s)^2 of airspeed
    quad_radius: Positive  # the radius of the upright cylinder as which the drone collides, in m
    quad_half_height: Positive  # half the height of that cylinder, in m
    load_radius: Positive  # the radius of the sphere as which the load collides, in m


@dataclass(frozen=True)
class Filter:
    """One Kalman filter of a cascade, over some blocks of the state."""

    # For each block, the process noise as a multiple of `noise.acceleration`.
    blocks: dict[str, float]
    # Motion capture of these blocks: (x, p) -> (positions in m, angles in rad).
    measure: Callable[[Parts, Parts], tuple[Expr, Expr]]
    # An unscented filter also estimates the wind. The others propagate with the Jacobian.
    unscented: bool = True
    # If its model has no impacts, and the vehicle has: the number of its bodies. Its blocks must then be their
    # positions, as they are measured, followed by their velocities.
    jolted_bodies: int = 0


_by_name: dict[str, type["Vehicle"]] = {}


class Vehicle(ABC):
    """The equations of one vehicle. `x` and `p` are the state and the parameters, split into named parts."""

    name: ClassVar[str]  # the value of the config key `vehicle_type` that selects it
    # Its parameters: a mapping, a YAML file, or the name of one in configs/vehicles.
    defaults: ClassVar[Source]
    defaults_in_wind: ClassVar[Mapping[str, Any]] = {}  # laid over those when there is wind
    config: ClassVar[type[VehicleConfig]]  # the class of those parameters
    state: ClassVar[Layout]  # the blocks of its state
    n_drones: ClassVar[int] = 1  # a team has several, and its `bodies` then give their mean
    derived: ClassVar[Layout] = Layout()  # declares the blocks that `observe` adds
    # Blocks of the state that are set from outside, so that an expert learns nothing from their changes.
    unpredicted: ClassVar[tuple[str, ...]] = ()
    # Positions in the state that are no body, and so touch nothing.
    set_points: ClassVar[tuple[str, ...]] = ()
    actions: ClassVar[tuple[str, ...]]  # each lies in [-1, 1], and zero is hover
    max_step: ClassVar[float] = 0.02  # the longest RK4 step that the simulator takes, s
    # The least and the most lag in the field, s. Without an autopilot to wait for, it is up to one control period.
    lag_range: ClassVar[tuple[float, float] | None] = None
    # For each axis in which it is its own mirror image: the action that each one becomes, with its sign.
    symmetries: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # A `bullet.drone.Drone`, as "module:Class". A subclass may have other equations, so it does not inherit one.
    bullet_model: ClassVar[str | type | None] = None

    def __init_subclass__(cls) -> None:
        cls.bullet_model = vars(cls).get("bullet_model")
        if "name" in vars(cls):
            if not (cls.name.isidentifier() and cls.name.islower()):
                raise TypeError(f"{cls.__name__}.name is {cls.name!r}: use lower-case letters, digits and _.")
            _by_name[cls.name] = cls

    @abstractmethod
    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """The state's time derivative, as a column.

        Args:
            x: The state, with its blocks as attributes.
            u: The action, a column with entries in [-1, 1].
            p: The parameters, with the fields of `config` as attributes.
            air: The air's velocity in m/s, a column of length 3.
        """

    @abstractmethod
    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        """The motionless state, as a column.

        Args:
            p: The parameters, with the fields of `config` as attributes.
            position: Of the quadrotor, in m.
            direction: The unit vector along the cable, from the quadrotor to the load.
        """

    @abstractmethod
    def orientation(self, x: Parts, p: Parts) -> Expr:
        """The rotation matrix from the quadrotor's frame to the world's.

        Args:
            x: The state, with its blocks as attributes.
            p: The parameters, with the fields of `config` as attributes.
        """

    def filters(self) -> tuple[Filter, ...]:
        """The cascade that estimates the state from motion capture.

        By default it is one filter of the whole state, which measures both bodies' positions and the attitude.
        """

        def markers(x: Parts, p: Parts) -> tuple[Expr, Expr]:
            bodies = self.bodies(x, p)
            axes = self.orientation(x, p)
            return ca.vertcat(bodies["quad_position"], bodies["load_position"]), ca.vec(axes[:, [0, 2]])

        points = {name for name, block in self.state.declared.items() if block.point}
        return (Filter({name: float(name not in points) for name in self.state}, markers),)

    def bodies(self, x: Parts, p: Parts) -> dict[str, Expr]:
        """The blocks of `BODIES`. By default they are the state's own, and the cable ends at the load.

        Args:
            x: The state, with its blocks as attributes.
            p: The parameters, with the fields of `config` as attributes.
        """
        if lacking := CARTESIAN.keys() - vars(x):
            raise ConfigError(
                f"{self.name}'s `bodies` must give {', '.join(sorted(lacking))}, or its state must."
            )
        return {name: getattr(x, "load_position" if name == "cable_end" else name) for name in BODIES}

    def geometry(self, x: Parts, p: Parts) -> dict[str, Part]:
        """Every body and cable that can collide, by name. By default they are those that `bodies` locates.

        A cable that does not end at the load ends in a gripper, whose load may hit the floor.

        Args:
            x: The state, with its blocks as attributes.
            p: The parameters, with the fields of `config` as attributes.
        """
        at = self.bodies(x, p)
        rotation = self.orientation(x, p)
        drone = Airframe(
            at["quad_position"], at["quad_velocity"], rotation, p.quad_radius, p.quad_half_height
        )
        held = ca.is_equal(ca.SX(at["cable_end"]), ca.SX(at["load_position"]), 10)
        load = Load(at["load_position"], at["load_velocity"], p.load_radius, thrown=not held)
        if held:
            return {"drone": drone, "load": load, "cable": Cable("drone", "load")}
        gripper = Gripper(at["cable_end"], self._velocity_of(at["cable_end"], x, p), p.load_radius)
        return {"drone": drone, "load": load, "gripper": gripper, "cable": Cable("drone", "gripper")}

    def _velocity_of(self, point: Expr, x: Parts, p: Parts) -> Expr:
        """A point's velocity follows from the state alone, so any action and any wind will do."""
        rate = self.rate(x, ca.SX.zeros(len(self.actions)), p, ca.SX.zeros(3))
        return ca.jtimes(point, self.state.join(**vars(x)), rate)

    def contact_mode(self, x: Parts, p: Parts) -> Expr:
        """A number that changes with each impact. An expert learns nothing from a step in which it does."""
        return 0

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        """The vehicle's blocks of the observation. They begin with the state, which experts read back.

        Args:
            x: The state, with its blocks as attributes.
            p: The parameters, with the fields of `config` as attributes.
        """
        bodies = self.bodies(x, p)
        return vars(x) | {name: bodies[name] for name in CARTESIAN if name not in self.state}

    def planning_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """The model that an MPC plans with: `rate`, without any switch that would mislead a solver.

        Args:
            x: The state, with its blocks as attributes.
            u: The action, a column with entries in [-1, 1].
            p: The parameters, with the fields of `config` as attributes.
            air: The air's velocity in m/s, a column of length 3.
        """
        return self.rate(x, u, p, air)

    def variants(self) -> tuple[type["Vehicle"], ...]:
        """Subclasses without some simplification of `rate`. A fit tries them too, so that it biases no parameter."""
        return ()

    def cable_range(self, p: Parts) -> tuple[Expr, Expr]:
        """The least and the greatest distance between a cable's ends, in m.

        Args:
            p: The parameters, with the fields of `config` as attributes.
        """
        return p.cable_length, p.cable_length

    def cable_span(self, x: Parts, p: Parts) -> Expr:
        """The distance between the cable's ends, in m. With several cables it is their mean."""
        bodies = self.bodies(x, p)
        return ca.norm_2(bodies["cable_end"] - bodies["quad_position"])

    def input_map(self, p: Parts) -> tuple[Expr, Expr]:
        """The actuators' inputs at hover, and what a full action adds to them, in SI units.

        Args:
            p: The parameters, with the fields of `config` as attributes.
        """
        return 0, 1

    def actuator_inputs(self, u: Expr, p: Parts) -> Expr:
        """What an action means in SI units."""
        hover, span = self.input_map(p)
        return hover + span * u

    def actuate(self, x: Parts, u: Expr, trimmed: Parts, p: Parts, gains: Expr) -> Expr:
        """The action that has the effect of `u` on actuators with these gains, trimmed for other parameters.

        Swapping `trimmed` and `p` and inverting `gains` must undo it, since observers go both ways.
        """
        hover, span = self.input_map(p)
        return (gains * self.actuator_inputs(u, trimmed) - hover) / span

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        """The state after a step, moved back onto its constraints.

        Args:
            before: The state before the step, with its blocks as attributes.
            after: The state after it, as a column.
            p: The parameters, with the fields of `config` as attributes.
        """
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
    def symbolic_geometry(self) -> tuple[Expr, Expr, dict[str, Part]]:
        """Symbols for the state and the parameters, and the checked `geometry` in terms of them."""
        state = self.state.symbol("x")
        params = self.params.symbol("p")
        x = self.state.split(state)
        p = self.params.split(params)
        parts = self.geometry(x, p)
        check_geometry(parts, self.name)
        return state, params, parts | self._unlisted_bodies(parts, x, p)

    def _unlisted_bodies(self, parts: Mapping[str, Part], x: Parts, p: Parts) -> dict[str, Part]:
        """A position in the state that locates none of `parts` is a drone, lest it pass through walls."""
        listed = ca.vertcat(*(body.position for body in bodies_of(parts).values()))
        bodies: dict[str, Part] = {}
        for name, block in self.state.declared.items():
            points = getattr(x, name)
            if not block.point or name in self.set_points or ca.depends_on(listed, points):
                continue
            for index, point in enumerate(ca.vertsplit(points, 3)):
                velocity = self._velocity_of(point, x, p)
                drone = Airframe(point, velocity, self.orientation(x, p), p.quad_radius, p.quad_half_height)
                bodies[f"{name} {index}" if points.numel() > 3 else name] = drone
        return bodies

    @cached_property
    def part_names(self) -> tuple[str, ...]:
        """Those of its bodies, and then those of its cables. Compiled code knows a part by its place here."""
        parts = self.symbolic_geometry[2]
        return (*bodies_of(parts), *cables_of(parts))

    @cached_property
    def observed(self) -> Layout:
        x = self.state.split(self.state.symbol("x"))
        p = self.params.split(self.params.symbol("p"))
        if lacking := BODIES.keys() - self.bodies(x, p):
            raise ConfigError(f"{self.name}'s `bodies` must give {', '.join(sorted(lacking))}.")
        blocks = self.observe(x, p)
        known = CARTESIAN.declared | self.state.declared | self.derived.declared
        sizes = {name: block.numel() for name, block in blocks.items()}
        return Layout(
            **{name: replace(known[name], shape=n) if name in known else n for name, n in sizes.items()}
        )

    @cached_property
    def action_mirrors(self) -> dict[str, np.ndarray]:
        """For each of its symmetries, the matrix that reflects an action."""
        rows = dict(zip(self.actions, np.eye(len(self.actions), dtype=np.float32), strict=True))
        rows |= {f"-{name}": -row for name, row in rows.items()}
        for axis, names in self.symmetries.items():
            if axis not in ("x", "y") or sorted(name.removeprefix("-") for name in names) != sorted(
                self.actions
            ):
                raise ConfigError(f"{self.name}'s symmetries must name each of its actions once, for x or y.")
        return {axis: np.array([rows[name] for name in names]) for axis, names in self.symmetries.items()}


def find_vehicle(name: str, key: str = "vehicle_type") -> type[Vehicle]:
    """A shipped vehicle, or one whose module the user has imported. A config never causes any other import."""
    for module in pkgutil.iter_modules(vehicles.__path__) if name not in _by_name else ():
        importlib.import_module(f"{vehicles.__name__}.{module.name}")
    if name not in _by_name:
        raise ConfigError(
            f"{key} is {name!r:.80}, and must be one of {', '.join(sorted(_by_name))}. "
            "For one of your own, import its module first."
        )
    return _by_name[name]


def require_one_drone(vehicle: type[Vehicle], who: str) -> None:
    """Refuse a team. `who` begins the message."""
    if vehicle.n_drones > 1:
        raise ConfigError(f"{who} is for a single drone, and cannot serve a team of {vehicle.n_drones}.")


def rk4(flow: Callable[[Expr], Expr], state: Expr, duration: Expr) -> Expr:
    k1 = flow(state)
    k2 = flow(state + duration / 2 * k1)
    k3 = flow(state + duration / 2 * k2)
    k4 = flow(state + duration * k3)
    return state + duration / 6 * (k1 + 2 * (k2 + k3) + k4)


def load_drag(p: Parts, airspeed: Expr) -> Expr:
    """Quadratic drag on the load, in N.

    Args:
        p: The vehicle's parameters.
        airspeed: The load's velocity less the air's, in m/s, a column of length 3.
    """
    return drag_acceleration(p, airspeed, 1)


def drag_acceleration(p: Parts, airspeed: Expr, mass: Expr) -> Expr:
    """What `load_drag` does to a `mass`, in m/s^2. The small constant keeps its derivative finite at rest."""
    return -p.load_drag / mass * ca.sqrt(ca.sumsqr(airspeed) + 1e-12) * airspeed


def euler_rotation(roll: Expr, pitch: Expr, yaw: Expr) -> Expr:
    """The rotation matrix Rz(yaw) Ry(pitch) Rx(roll).

    Args:
        roll: About x, in rad.
        pitch: About y, in rad.
        yaw: About z, in rad.
    """
    (cr, sr), (cp, sp), (cy, sy) = ((ca.cos(angle), ca.sin(angle)) for angle in (roll, pitch, yaw))
    about_x = ca.blockcat([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = ca.blockcat([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = ca.blockcat([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x
