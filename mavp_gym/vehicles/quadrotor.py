"""Any drone under attitude and thrust commands. Its cable can go slack, and its load can rest on a surface."""

from typing import Annotated, Any

import casadi as ca
import pydantic

from mavp_gym.formats.schema import Positive, Section, check
from mavp_gym.layout import Block, Layout
from mavp_gym.vehicles import cable
from mavp_gym.vehicles.attitude import LIFT, AttitudeConfig, AttitudeQuadrotor
from mavp_gym.vehicles.base import CARTESIAN, GRAVITY, UP, Expr, Filter, Parts, rk4
from mavp_gym.vehicles.geometry import Cable, Part
from mavp_gym.vehicles.resting import NO_SURFACE, SURFACE, RestingVehicle

# The drone that the defaults describe. Others are scaled from it.
MASS = 0.8  # kg
RADIUS = 0.2  # m
LOAD_MASS = 0.15  # kg
LOAD_RADIUS = 0.04  # m
THRUST_TO_WEIGHT = 2.4  # without a load
# m; a load this near a surface, or a cable this near its full length, may be there for all that a filter knows
NEAR_SURFACE = 0.005
NEARLY_TAUT = 0.01


class _Sizes(Section):
    """What the other defaults scale with."""

    quad_mass: Positive = MASS
    quad_radius: Positive | None = None
    load_mass: Positive | None = None
    load_radius: Positive | None = None


def scaled_defaults(sizes: _Sizes) -> dict[str, float]:
    """Lengths go with the cube root of mass, and the attitude responds more slowly on a larger drone."""
    scale = sizes.quad_mass / MASS
    radius = sizes.quad_radius or RADIUS * scale ** (1 / 3)
    load_mass = sizes.load_mass or LOAD_MASS * scale
    load_radius = sizes.load_radius or LOAD_RADIUS * (load_mass / LOAD_MASS) ** (1 / 3)
    defaults = {
        "quad_mass": sizes.quad_mass,
        "quad_radius": radius,
        "quad_half_height": 0.3 * radius,
        "quad_drag": 0.3 * sizes.quad_mass,  # that of rotors goes with their thrust
        "max_thrust": THRUST_TO_WEIGHT * sizes.quad_mass * GRAVITY,
        "tilt_frequency": min(max(14.0 * (RADIUS / radius) ** 0.5, 4.0), 25.0),
        "load_mass": load_mass,
        "load_radius": load_radius,
        "load_drag": load_radius**2,  # a sphere's, with a drag coefficient of 0.53
    }
    return {name: float(f"{value:.4g}") for name, value in defaults.items()}


class QuadrotorConfig(AttitudeConfig):
    """What is not given scales with the masses and the radii that are."""

    # the coefficient of friction between the load and any surface
    load_friction: Annotated[float, pydantic.Field(ge=0, le=5)]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_scaled_defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        given = {name: values[name] for name in _Sizes.model_fields if name in values}
        return scaled_defaults(check(_Sizes, given, "size")) | values


def _load(x: Parts, p: Parts) -> cable.Particle:
    return cable.Particle(x.load_position, x.load_velocity, p.load_mass)


def _tether(x: Parts, p: Parts) -> cable.Tether:
    return cable.Tether(cable.Particle(x.quad_position, x.quad_velocity, p.quad_mass), x.cable_length)


def _surface(x: Parts, p: Parts) -> cable.Surface:
    return cable.Surface(x.surface_height + p.load_radius, p.load_friction)


def _swings(x: Parts, p: Parts) -> Expr:
    """Whether the load hangs on a taut cable. On a surface, `project` finds the tension with the other forces."""
    load = _load(x, p)
    return cable.is_taut(load, _tether(x, p)) * (1 - cable.is_resting(load, _surface(x, p)))


def _slack(x: Parts) -> Expr:
    return ca.fmax(x.cable_length - ca.norm_2(x.load_position - x.quad_position), 0)


class Quadrotor(AttitudeQuadrotor, RestingVehicle):
    """A zero action always commands the thrust that carries both the drone and the load.

    The cable's full length is part of the state, so that filters and experts follow a measured one.
    """

    name = defaults = "quadrotor"
    config = QuadrotorConfig
    state = AttitudeQuadrotor.state | Layout(cable_length=Block(1, "m")) | SURFACE
    derived = AttitudeQuadrotor.derived | Layout(slack=Block(1, "m"))
    unpredicted = ("cable_length", *SURFACE)
    max_step = 0.0125  # an impact takes effect at the end of its step
    lag_range = 0.02, 0.08  # motion capture, a radio link, and an autopilot's own loop
    bullet_model = "mavp_gym.bullet.quadrotor:QuadrotorDrone"

    def cable_range(self, p: Parts) -> tuple[Expr, Expr]:
        return 0, p.cable_length

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """Without the surface, which acts in `project`."""
        return self._rate(x, u, p, air, _swings(x, p))

    def taut_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return super().rate(x, u, p, air)

    def _rate(self, x: Parts, u: Expr, p: Parts, air: Expr, taut: Expr) -> Expr:
        quad_free, load_free, autopilot = self.free_rates(x, u, p, air)
        load, (quad,) = cable.accelerations(_load(x, p), [_tether(x, p)], [taut], load_free, [quad_free])
        return self.state.join(
            quad_position=x.quad_velocity,
            quad_velocity=quad,
            load_position=x.load_velocity,
            load_velocity=load,
            autopilot=autopilot,
        )

    def step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        # RK4's intermediate states lie off the cable's sphere, so whether it is taut is decided once, beforehand.
        x = self.state.split(state)
        p = self.params.split(params)
        air = ca.vertcat(wind, 0)
        taut = _swings(x, p)
        after = rk4(lambda at: self._rate(self.state.split(at), u, p, air, taut), state, duration)
        return self.project(x, after, p)

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        x = self.state.split(after)
        load, (quad,), speed = cable.constrain(_load(before, p), _load(x, p), [_tether(x, p)], _surface(x, p))
        x.quad_position = quad.position
        x.quad_velocity = quad.velocity
        x.load_position = load.position
        x.load_velocity = load.velocity
        x.touchdown_speed = ca.fmax(before.touchdown_speed, speed)
        return self.state.join(**vars(x))

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        own = self.state.join(cable_length=p.cable_length, surface_height=NO_SURFACE)
        return super().rest(p, position, direction) + own

    def rest_on(self, p: Parts, position: Expr, spot: Expr) -> Expr:
        autopilot = ca.SX.zeros(self.state.shapes["autopilot"][0])
        autopilot[LIFT] = -p.load_mass / (p.quad_mass + p.load_mass)
        return self.state.join(
            quad_position=position,
            load_position=spot + p.load_radius * UP,
            autopilot=autopilot,
            cable_length=p.cable_length,
            surface_height=spot[2],
        )

    def unloaded_hover(self, p: Parts) -> Expr:
        hover, span = self.input_map(p)
        return ca.vertcat(0, 0, (p.quad_mass * GRAVITY / p.thrust_gain - hover[2]) / span[2])

    def contact_mode(self, x: Parts, p: Parts) -> Expr:
        resting = x.load_position[2] < _surface(x, p).height + NEAR_SURFACE
        return 2 * resting + (_slack(x) > NEARLY_TAUT)

    def geometry(self, x: Parts, p: Parts) -> dict[str, Part]:
        return super().geometry(x, p) | {"cable": Cable("drone", "load", x.cable_length)}

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return super().observe(x, p) | {"slack": _slack(x)}

    def filters(self) -> tuple[Filter, ...]:
        """`sensing.resting` helps the second through lift-off and set-down."""
        autopilot, bodies = super().filters()
        blocks = {name: bodies.blocks[name] for name in CARTESIAN} | {"cable_length": 0}
        return autopilot, Filter(blocks, bodies.measure)
