"""Several Crazyflies, each with a cable of its own to one point load. Every cable can go slack and snap taut.

At rest the drones stand evenly round the load, and lean outwards against their cables. A zero action holds that.
"""

import copy
import functools
import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Annotated, Self

import casadi as ca
import numpy as np
import pydantic

from mavp_gym.layout import POSITION, VELOCITY, Block, Layout
from mavp_gym.vehicles import cable
from mavp_gym.vehicles.attitude import AttitudeConfig, free_load_acceleration, slowed
from mavp_gym.vehicles.base import GRAVITY, UP, Expr, Filter, Parts, Vehicle, rk4
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.geometry import Airframe, Cable, Load, Part

DRONE = Crazyflie()
AUTOPILOT = DRONE.state.declared["autopilot"]
ATTITUDE = DRONE.derived.declared["attitude"]
ONE_LENGTH = Block(1, "m")
NEARLY_TAUT = 0.02  # m; a cable this near its full length may be taut for all that a filter knows


class TeamConfig(AttitudeConfig):
    """`load_mass` is the whole load's. The other masses, sizes and limits are those of one drone and its cable."""

    # each cable's angle from the vertical, at rest
    formation_deg: Annotated[float, pydantic.Field(gt=0, le=75)]

    @pydantic.model_validator(mode="after")
    def _can_lift(self) -> Self:
        """That depends on the number of drones, so the task's config checks it."""
        return self


def stations(count: int) -> np.ndarray:
    """The horizontal unit vector from the load to each drone's resting place (count x 3). A lone drone's is zero."""
    azimuths = math.pi / 2 + math.tau * np.arange(count) / count
    vectors = np.c_[np.cos(azimuths), np.sin(azimuths), np.zeros(count)]
    vectors[np.abs(vectors) < 1e-12] = 0.0
    return vectors if count > 1 else 0.0 * vectors


def share_of(p: Parts, count: int) -> Parts:
    """The parameters of one drone that carries its share of the load."""
    own = copy.copy(p)
    own.load_mass = p.load_mass / count
    return own


def _mirror_images(count: int) -> dict[str, list[int]]:
    """For each axis in which the formation is symmetric, the drone that stands at each one's mirror image."""
    places = stations(count)
    images = {}
    for axis, signs in (("x", [-1, 1, 1]), ("y", [1, -1, 1])):
        distances = np.linalg.norm(places * signs - places[:, None], axis=-1)
        if distances.min(axis=1).max() < 1e-9:
            images[axis] = distances.argmin(axis=1).tolist()
    return images


def _for_each_drone(block: Block, count: int) -> Block:
    """One drone's block, repeated. In a mirror the drones change places."""
    one = Layout(one=block)
    mirror = {
        axis: np.kron(np.eye(count)[image], one.mirror(axis)) for axis, image in _mirror_images(count).items()
    }
    return Block(count * one.size, block.unit, block.frame, mirror, block.point)


def _mean(column: Expr) -> Expr:
    """Of the vectors that stand one after another in a column."""
    vectors = ca.vertsplit(column, 3)
    return sum(vectors) / len(vectors)


def _arctangent(tangent: Expr) -> Expr:
    """Exact to rounding. Compiled code works it out for eight flights at once, where `atan` is a call for each."""
    guess = 3 * tangent / (1 + 2 * ca.sqrt(1 + tangent**2))  # Shafer's, which is within 0.08 rad
    error = (tangent - ca.tan(guess)) / (1 + tangent * ca.tan(guess))  # the tangent of what is left
    series = 0
    for power in range(15, 0, -2):
        series = 1 / power - error**2 * series
    return guess + error * series


def _turn(vector: Expr, direction: Expr) -> Expr:
    """A vector after the least rotation that takes straight down to `direction`."""
    axis = ca.cross(-UP, direction)
    return vector + ca.cross(axis, vector) + ca.cross(axis, ca.cross(axis, vector)) / (1 - direction[2])


class Team(Vehicle):
    """A subclass sets `n_drones`. A block with a plural name holds that of each drone in turn, and so does the action.

    The cables' full lengths are part of the state, so that filters and experts follow measured ones.
    """

    defaults = "team"
    config = TeamConfig
    unpredicted = ("cable_lengths",)
    max_step = 0.025

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "n_drones" not in vars(cls):
            return
        count = cls.n_drones
        cls.name = "team"  # without registering it, since all sizes share the name
        cls.state = Layout(
            drone_positions=_for_each_drone(POSITION, count),
            drone_velocities=_for_each_drone(VELOCITY, count),
            load_position=POSITION,
            load_velocity=VELOCITY,
            autopilots=_for_each_drone(AUTOPILOT, count),
            cable_lengths=_for_each_drone(ONE_LENGTH, count),
        )
        cls.derived = Layout(
            attitudes=_for_each_drone(ATTITUDE, count), slacks=_for_each_drone(ONE_LENGTH, count)
        )
        cls.actions = tuple(f"{name}_{i}" for i in range(count) for name in DRONE.actions)
        cls.symmetries = {
            axis: tuple(f"{name}_{i}" for i in image for name in DRONE.symmetries[axis])
            for axis, image in _mirror_images(count).items()
        }

    @classmethod
    @functools.cache
    def smooth(cls) -> type["Team"]:
        """The same team with a `step` that has no impacts, for filters and observers."""
        return type(f"Smooth{cls.__name__}", (cls,), {"step": cls._smooth_step})

    def drone(self, x: Parts, index: int) -> Parts:
        """One drone's blocks of the state, under the names that a single Crazyflie has for them."""
        return SimpleNamespace(
            quad_position=ca.vertsplit(x.drone_positions, 3)[index],
            quad_velocity=ca.vertsplit(x.drone_velocities, 3)[index],
            autopilot=ca.vertsplit(x.autopilots, AUTOPILOT.shape)[index],
        )

    def drones(self, x: Parts) -> list[Parts]:
        return [self.drone(x, index) for index in range(self.n_drones)]

    def resting_trim(self, p: Parts) -> list[Expr]:
        """Each drone's pitch and roll in rad, and its thrust in N, in the resting formation."""
        share = p.load_mass / self.n_drones
        up = (p.quad_mass + share) * GRAVITY
        outwards = share * GRAVITY * ca.tan(p.formation_deg * (math.pi / 180))
        trims = []
        for x, y, _ in stations(self.n_drones).tolist():
            pitch = _arctangent(outwards * x / up)
            roll = -_arctangent(outwards * y / ca.sqrt(up**2 + (outwards * x) ** 2))
            trims.append(ca.vertcat(pitch, roll, ca.sqrt(up**2 + (x**2 + y**2) * outwards**2)))
        return trims

    def input_map(self, p: Parts) -> tuple[Expr, Expr]:
        """As a single drone's, but about the resting trim."""
        tilt = p.max_tilt_deg * (math.pi / 180)
        hover = []
        span = []
        for trim in self.resting_trim(p):
            thrust = trim[2]
            hover.append(ca.vertcat(trim[:2] / p.tilt_gain, thrust / p.thrust_gain))
            span.append(ca.vertcat(tilt, tilt, ca.fmin(p.max_thrust - thrust, thrust) / p.thrust_gain))
        return ca.vertcat(*hover), ca.vertcat(*span)

    def free_rates(self, x: Parts, u: Expr, p: Parts, air: Expr) -> tuple[list[Expr], Expr, Expr]:
        """The drones' and the load's accelerations without the cables, and the rate of `autopilots`."""
        own = share_of(p, self.n_drones)
        commands = ca.vertsplit(self.actuator_inputs(u, p), len(DRONE.actions))
        rates = [
            DRONE.drone_rates(drone, command, own, air)
            for drone, command in zip(self.drones(x), commands, strict=True)
        ]
        accelerations, autopilots = zip(*rates, strict=True)
        return list(accelerations), free_load_acceleration(x, p, air), ca.vertcat(*autopilots)

    def join_rates(
        self,
        x: Parts,
        p: Parts,
        drones_free: Sequence[Expr],
        load_free: Expr,
        autopilots: Expr,
        taut: Sequence[Expr] | None = None,
        rigid: bool = True,
    ) -> Expr:
        """The state's time derivative, from `free_rates`. By default every cable is a rod of its present span.

        `taut` and `rigid` are those of `cable.accelerations`.
        """
        taut = taut or [1] * self.n_drones
        load, drones = cable.accelerations(
            _load(x, p), self._tethers(x, p), taut, load_free, drones_free, rigid
        )
        return self.state.join(
            drone_positions=x.drone_velocities,
            drone_velocities=ca.vertcat(*drones),
            load_position=x.load_velocity,
            load_velocity=load,
            autopilots=autopilots,
        )

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self.join_rates(x, p, *self.free_rates(x, u, p, air), self._taut(x, p), rigid=False)

    def taut_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        """`rate` without its switches."""
        return self.join_rates(x, p, *self.free_rates(x, u, p, air))

    def planning_rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self.taut_rate(x, u, slowed(p), air)

    def tensions(self, x: Parts, p: Parts, air: Expr) -> Expr:
        """Each cable's under `taut_rate`, in N. One that is negative would go slack."""
        drones_free, *others = self.free_rates(x, ca.SX.zeros(len(self.actions)), p, air)
        rate = self.state.split(self.join_rates(x, p, drones_free, *others))
        pulls = ca.vertsplit(p.quad_mass * (rate.drone_velocities - ca.vertcat(*drones_free)), 3)
        spans = [x.load_position - drone.quad_position for drone in self.drones(x)]
        return ca.vertcat(
            *(ca.dot(pull, span) / ca.norm_2(span) for pull, span in zip(pulls, spans, strict=True))
        )

    def step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        # RK4's intermediate states lie off the cables' spheres, so which are taut is decided once, beforehand.
        x = self.state.split(state)
        p = self.params.split(params)
        return self.project(x, self._integrate(state, u, p, wind, duration, self._taut(x, p), rigid=False), p)

    def _smooth_step(self, state: Expr, u: Expr, params: Expr, wind: Expr, duration: Expr) -> Expr:
        nearly_taut = ca.vertsplit(self.slacks(self.state.split(state)) < NEARLY_TAUT)
        return self._integrate(state, u, self.params.split(params), wind, duration, nearly_taut, rigid=True)

    def _integrate(
        self, state: Expr, u: Expr, p: Parts, wind: Expr, duration: Expr, taut: Sequence[Expr], rigid: bool
    ) -> Expr:
        def flow(at: Expr) -> Expr:
            x = self.state.split(at)
            return self.join_rates(x, p, *self.free_rates(x, u, p, ca.vertcat(wind, 0)), taut, rigid)

        return rk4(flow, state, duration)

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        x = self.state.split(after)
        load, drones, _ = cable.constrain(_load(before, p), _load(x, p), self._tethers(x, p))
        x.drone_positions = ca.vertcat(*(drone.position for drone in drones))
        x.drone_velocities = ca.vertcat(*(drone.velocity for drone in drones))
        x.load_position = load.position
        x.load_velocity = load.velocity
        return self.state.join(**vars(x))

    def _tethers(self, x: Parts, p: Parts) -> list[cable.Tether]:
        particles = [
            cable.Particle(each.quad_position, each.quad_velocity, p.quad_mass) for each in self.drones(x)
        ]
        return list(map(cable.Tether, particles, ca.vertsplit(x.cable_lengths)))

    def _taut(self, x: Parts, p: Parts) -> list[Expr]:
        return [cable.is_taut(_load(x, p), tether) for tether in self._tethers(x, p)]

    def spans(self, x: Parts) -> Expr:
        """The distance from each drone to the load, in m."""
        return ca.vertcat(*(ca.norm_2(x.load_position - drone.quad_position) for drone in self.drones(x)))

    def slacks(self, x: Parts) -> Expr:
        return ca.fmax(x.cable_lengths - self.spans(x), 0)

    def cable_span(self, x: Parts, p: Parts) -> Expr:
        return ca.sum1(self.spans(x)) / self.n_drones

    def cable_range(self, p: Parts) -> tuple[Expr, Expr]:
        return 0, p.cable_length

    def contact_mode(self, x: Parts, p: Parts) -> Expr:
        return ca.dot(ca.DM(2 ** np.arange(self.n_drones)), self.slacks(x) > NEARLY_TAUT)

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        """`position` is the drones' mean. The whole formation is turned, so that the load lies in `direction`."""
        angle = p.formation_deg * (math.pi / 180) if self.n_drones > 1 else 0.0
        radius = p.cable_length * ca.sin(angle)
        weight = (p.quad_mass + p.load_mass / self.n_drones) * GRAVITY
        places = [position + radius * _turn(ca.DM(station), direction) for station in stations(self.n_drones)]
        autopilots = [
            ca.vertcat(trim[0], 0, trim[1], 0, trim[2] / weight - 1) for trim in self.resting_trim(p)
        ]
        return self.state.join(
            drone_positions=ca.vertcat(*places),
            load_position=position + p.cable_length * ca.cos(angle) * direction,
            autopilots=ca.vertcat(*autopilots),
            cable_lengths=p.cable_length,
        )

    def orientation(self, x: Parts, p: Parts) -> Expr:
        """The first drone's."""
        return DRONE.orientation(self.drone(x, 0), p)

    def bodies(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return {
            "quad_position": _mean(x.drone_positions),
            "quad_velocity": _mean(x.drone_velocities),
            "load_position": x.load_position,
            "load_velocity": x.load_velocity,
            "cable_end": x.load_position,
        }

    def geometry(self, x: Parts, p: Parts) -> dict[str, Part]:
        parts: dict[str, Part] = {}
        for i, drone in enumerate(self.drones(x)):
            rotation = DRONE.orientation(drone, p)
            parts[f"drone {i}"] = Airframe(
                drone.quad_position, drone.quad_velocity, rotation, p.quad_radius, p.quad_half_height
            )
            parts[f"cable {i}"] = Cable(f"drone {i}", "load", x.cable_lengths[i])
        return parts | {"load": Load(x.load_position, x.load_velocity, p.load_radius)}

    def attitudes(self, x: Parts) -> Expr:
        return ca.vertcat(*map(DRONE.attitude, self.drones(x)))

    def observe(self, x: Parts, p: Parts) -> dict[str, Expr]:
        return super().observe(x, p) | {"attitudes": self.attitudes(x), "slacks": self.slacks(x)}

    def filters(self) -> tuple[Filter, ...]:
        """A single Crazyflie's cascade. The first filter only keeps the lengths, which are measured at the start."""
        return (
            Filter(
                {"autopilots": DRONE.autopilot_noise, "cable_lengths": 0},
                lambda x, p: (ca.SX(0, 1), self.attitudes(x)),
                unscented=False,
            ),
            Filter(
                {"drone_positions": 0, "load_position": 0, "drone_velocities": 1, "load_velocity": 1},
                lambda x, p: (ca.vertcat(x.drone_positions, x.load_position), ca.SX(0, 1)),
                jolted_bodies=self.n_drones + 1,
            ),
        )


def _load(x: Parts, p: Parts) -> cable.Particle:
    return cable.Particle(x.load_position, x.load_velocity, p.load_mass)


class TeamOfOne(Team):
    """No task flies it. It shows that the equations are a single drone's."""

    n_drones = 1


class TeamOfTwo(Team):
    n_drones = 2
    bullet_model = "mavp_gym.bullet.team:TwoDrones"


class TeamOfThree(Team):
    name = "team"
    n_drones = 3
    bullet_model = "mavp_gym.bullet.team:ThreeDrones"


class TeamOfFour(Team):
    n_drones = 4
    bullet_model = "mavp_gym.bullet.team:FourDrones"


def team_of(count: int) -> type[Team]:
    """The class of a team of 1 to 4 drones."""
    return {kind.n_drones: kind for kind in (TeamOfOne, TeamOfTwo, TeamOfThree, TeamOfFour)}[count]
