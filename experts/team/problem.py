"""A team's optimal-control problem: its centre of mass follows a reference, and its drones keep a formation.

The cables are rods in the plan, and a constraint on their tensions keeps that true.
"""

import itertools
from typing import ClassVar

import casadi as ca

from mavp_gym.experts.mpc.room import room_gaps
from mavp_gym.experts.mpc.shapes import box
from mavp_gym.experts.solvers.problem import NODE, Problem, Terms
from mavp_gym.experts.team.config import Margins, Weights
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.vehicles.attitude import LIFT
from mavp_gym.vehicles.base import GRAVITY, Expr, Parts, rk4
from mavp_gym.vehicles.team import DRONE, Team

WEIGHTS = Layout.of(Weights)
MARGINS = Layout.of(Margins)
TENSION_SCALE = 0.1  # m; lacking a drone's whole share of the load is as bad as overstepping a margin by this


def centre_of_mass(drones: Expr, load: Expr, p: Parts) -> Expr:
    """Its position or velocity, from the column of the drones' and from the load's."""
    vectors = ca.vertsplit(drones, 3)
    return (p.quad_mass * sum(vectors) + p.load_mass * load) / (p.quad_mass * len(vectors) + p.load_mass)


class TeamProblem(Problem):
    """A subclass sets `vehicle`. The state is the vehicle's without the cables' lengths, which come last."""

    vehicle: ClassVar[Team]
    max_items = SLOTS
    item = Layout(position=3, velocity=3, half=3)  # a box

    def __init_subclass__(cls) -> None:
        if "vehicle" not in vars(cls):
            return
        count = cls.vehicle.n_drones
        cls.name = f"team of {count}"
        cls.n_states = cls.vehicle.state["cable_lengths"].start
        cls.n_inputs = len(cls.vehicle.actions)
        cls.constants = Layout(
            params=(1, cls.vehicle.params),
            weights=(1, WEIGHTS),
            margins=(1, MARGINS),
            wind=2,  # m/s
            room=3,  # m
            delay=SCALAR,  # s from the observation to the first node
        )
        # The target is the centre of mass's along x and y, and the load's in height. Places are relative to the load.
        cls.stage = NODE | Layout(target=3, target_velocity=3, places=(count, 2))

    def _split(self, x: Expr) -> Parts:
        return self.vehicle.state.split(ca.vertcat(x, ca.SX(self.vehicle.n_drones, 1)))

    def step(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Expr:
        """The autopilots follow RK4, and the bodies take one leapfrog step. That solves for the tensions only once."""
        vehicle = self.vehicle
        p = vehicle.params.split(c.params)
        air = ca.vertcat(c.wind, 0)
        half = s.duration / 2

        def rate(**changes: Expr) -> Parts:
            state = vehicle.state.join(**vars(self._split(x)) | changes)
            return vehicle.state.split(vehicle.planning_rate(vehicle.state.split(state), u, p, air))

        start = self._split(x)
        midway = rk4(lambda at: rate(autopilots=at).autopilots, start.autopilots, half)
        end = rk4(lambda at: rate(autopilots=at).autopilots, midway, half)
        drones = start.drone_positions + half * start.drone_velocities
        load = start.load_position + half * start.load_velocity
        mean = (start.autopilots + 4 * midway + end) / 6  # Simpson's rule
        middle = rate(drone_positions=drones, load_position=load, autopilots=mean)
        drone_velocities = start.drone_velocities + s.duration * middle.drone_velocities
        load_velocity = start.load_velocity + s.duration * middle.load_velocity
        after = vehicle.state.join(
            drone_positions=drones + half * drone_velocities,
            drone_velocities=drone_velocities,
            load_position=load + half * load_velocity,
            load_velocity=load_velocity,
            autopilots=end,
        )
        return after[: self.n_states]

    def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
        vehicle = self.vehicle
        state = self._split(x)
        p = vehicle.params.split(c.params)
        weights = WEIGHTS.split(c.weights)
        centre = centre_of_mass(state.drone_positions, state.load_position, p)
        velocity = centre_of_mass(state.drone_velocities, state.load_velocity, p)
        residuals = [
            weights.position * (centre - s.target)[:2],
            weights.velocity * (velocity - s.target_velocity)[:2],
            weights.height * (state.load_position - s.target)[2],
            weights.climb_rate * (state.load_velocity - s.target_velocity)[2],
        ]
        weight = (p.quad_mass + p.load_mass / vehicle.n_drones) * GRAVITY
        commands = ca.vertsplit(vehicle.actuator_inputs(u, p), len(DRONE.actions))
        acts = 1 - s.terminal
        for drone, command, place in zip(
            vehicle.drones(state), commands, ca.vertsplit(s.places, 2), strict=True
        ):
            lift = drone.autopilot[LIFT]
            residuals += [
                weights.formation * ((drone.quad_position - state.load_position)[:2] - place),
                weights.formation_rate * (drone.quad_velocity - state.load_velocity),
                # The trim depends on the formation and the wind, so it is change that costs, and not size.
                acts * weights.tilt_change * (p.tilt_gain * command[:2] - DRONE.attitude(drone)),
                acts * weights.thrust_change * (p.thrust_gain * command[2] / weight - 1 - lift),
                weights.thrust * lift,
            ]
        return Terms(ca.vertcat(*residuals), self._constraints(state, p, c))

    def _constraints(self, state: Parts, p: Parts, c: Parts) -> tuple[Expr, ...]:
        """Taut cables meet at the load, so drones that keep apart also keep off each other's cables."""
        vehicle = self.vehicle
        margins = MARGINS.split(c.margins)
        drones = ca.vertsplit(state.drone_positions, 3)
        distances = [ca.sqrt(ca.sumsqr((a - b)[:2]) + 1e-12) for a, b in itertools.combinations(drones, 2)]
        apart = ca.vertcat(*distances) - 2 * p.quad_radius - margins.drones
        share = p.load_mass * GRAVITY / vehicle.n_drones
        taut = vehicle.tensions(state, p, ca.vertcat(c.wind, 0)) / share - margins.tension
        half = ca.vertcat(p.quad_radius, p.quad_radius, p.quad_half_height)
        drone_gaps = room_gaps(c.room, *drones) - ca.vertcat(half, half)
        load_gaps = room_gaps(c.room, state.load_position) - p.load_radius
        return apart, TENSION_SCALE * taut, ca.fmin(drone_gaps, load_gaps) - margins.obstacles

    def item_terms(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Terms:
        """Each cable's middle stands for it."""
        state = self._split(x)
        p = self.vehicle.params.split(c.params)
        centre = item.position + (c.delay + s.time) * item.velocity
        load = state.load_position - centre
        gaps = [box(load, item.half) - p.load_radius]
        for position in ca.vertsplit(state.drone_positions, 3):
            gaps.append(box(position - centre, item.half, p.quad_radius, p.quad_half_height))
            gaps.append(box((position - centre + load) / 2, item.half))
        return Terms(constraints=(ca.vertcat(*gaps) - MARGINS.split(c.margins).obstacles,))
