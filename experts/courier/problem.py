"""Courier's optimal-control problem: the load follows a reference, within margins on each of the task's rules.

The cable is taut throughout. While the load rests, the plan has it hanging below the surface, and the weight that
the surface bears counts as extra thrust.
"""

import casadi as ca

from mavp_gym.experts.courier.config import Obstacles, People, Weights
from mavp_gym.experts.courier.hanging import CABLE_LENGTH, QUADROTOR
from mavp_gym.experts.mpc.room import hull_gaps
from mavp_gym.experts.mpc.shapes import corner, positive
from mavp_gym.experts.mpc.vehicle_problem import VehicleProblem
from mavp_gym.experts.solvers.problem import NODE, Terms
from mavp_gym.layout import FLAG, SCALAR, Layout
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.vehicles.base import GRAVITY, UP, Expr, Parts
from mavp_gym.world.config import SpeedLimit

WEIGHTS = Layout.of(Weights)
OBSTACLES = Layout.of(Obstacles)
PEOPLE = Layout.of(People)
SPEED_LIMIT = Layout.of(SpeedLimit)
KNEE = 0.15  # m; the cost of the distance from the reference is quadratic within this, and linear beyond
SPEED_SCALE = 0.3  # s; an excess of 1 m/s is as bad as overstepping a margin by this many metres
APPROACH_SCALE = 0.15  # s, the same for the speed towards a person. It halves in the first second.
SURPRISE_TIME = 0.8  # s in which the vehicle can slow down, and beyond which `uncertainty` adds no more
# The field of someone who stands has this share of a walker's range, and no inflation.
STANDING_SHARE = 0.4


def _length(vector: Expr) -> Expr:
    return ca.sqrt(ca.sumsqr(vector) + 1e-6)


def _whole_state(x: Expr) -> Expr:
    return ca.vertcat(x, ca.SX(QUADROTOR.state.size - CABLE_LENGTH, 1))


def _loaded(u: Expr, c: Parts, p: Parts) -> Expr:
    """The action that would move the drone in the same way if the surface bore nothing."""
    span = QUADROTOR.input_map(p)[1]
    return u + UP * c.support / (p.thrust_gain * span[2])


def _offset(point: Expr, c: Parts, s: Parts, item: Parts) -> Expr:
    """From an item's forecast place to a point, seen from above."""
    return point[:2] - item.position[:2] - ca.fmin(c.delay + s.time, item.walking_time) * item.velocity


def _flat_gap(offset: Expr, item: Parts) -> Expr:
    """The signed distance from an item, seen from above."""
    along = item.cosine * offset[0] + item.sine * offset[1]
    across = item.cosine * offset[1] - item.sine * offset[0]
    return corner(ca.fabs(along) - item.half[0], ca.fabs(across) - item.half[1]) - item.girth


def _vertical_gap(bottom: Expr, top: Expr, item: Parts) -> Expr:
    return ca.fmax(bottom - item.position[2], item.position[2] - top) - item.half[2]


def _field_reach(c: Parts, s: Parts, item: Parts) -> Expr:
    people = PEOPLE.split(c.people)
    share = STANDING_SHARE + (1 - STANDING_SHARE) * item.walking
    return c.keep_out + share * people.field_range + item.walking * people.inflation * s.time


def _allowed_speed(gap: Expr, c: Parts, s: Parts) -> Expr:
    people = PEOPLE.split(c.people)
    limit = SPEED_LIMIT.split(c.speed_limit)
    nearest = ca.fmax(gap - people.uncertainty * ca.fmin(s.time, SURPRISE_TIME), c.keep_out)
    return limit.base + limit.per_metre * nearest - people.speed_margin


def _allowed_approach(gap: Expr, c: Parts) -> Expr:
    people = PEOPLE.split(c.people)
    return positive(gap - c.keep_out - people.margin) / people.approach_time


def _person_terms(x: Parts, c: Parts, s: Parts, item: Parts) -> tuple[Expr, Expr]:
    """Residuals and constraints.

    The constraints never make the vehicle flee, so a wrong forecast cannot chase it into a wall. It is the weaker
    field that makes it step aside.
    """
    p = QUADROTOR.params.split(c.params)
    people = PEOPLE.split(c.people)
    weight = c.courtesy * people.field / (1 + people.discount_rate * s.time)
    firmness = APPROACH_SCALE / (1 + s.time)
    mean_velocity = (x.quad_velocity + x.load_velocity)[:2] / 2
    residuals = []
    constraints = []
    for position, velocity, radius in (
        (x.quad_position, x.quad_velocity, p.quad_radius),
        (x.load_position, x.load_velocity, p.load_radius),
    ):
        offset = _offset(position, c, s, item)
        distance = _length(offset)
        gap = distance - item.girth - radius
        gap_if_they_stop = _length(position[:2] - item.position[:2]) - item.girth - radius
        least_gap = ca.fmin(gap, gap_if_they_stop + people.leaving_speed * item.walking * s.time)
        approach = -ca.dot(mean_velocity, offset) / ca.fmax(distance, item.girth + radius)
        residuals.append(weight * positive(_field_reach(c, s, item) - gap))
        constraints += [
            ca.fmax(gap, gap_if_they_stop) - c.keep_out - people.margin,
            SPEED_SCALE * (_allowed_speed(least_gap, c, s) - _length(velocity)),
            firmness * (_allowed_approach(gap, c) - approach),
        ]
    return ca.vertcat(*residuals), ca.vertcat(*constraints)


def _fixed_terms(x: Parts, c: Parts, s: Parts, item: Parts) -> tuple[Expr, Expr]:
    """Residuals and constraints. Upright cylinders that reach up to the drone cover the load and the cable."""
    p = QUADROTOR.params.split(c.params)
    obstacles = OBSTACLES.split(c.obstacles)
    drone = x.quad_position
    load = x.load_position
    middle = (drone + load) / 2
    gaps = []
    for point, radius, bottom, top in (
        (drone, p.quad_radius, drone[2] - p.quad_half_height, drone[2] + p.quad_half_height),
        (load, p.load_radius, load[2] - p.load_radius + c.sink, drone[2]),
        (middle, p.load_radius, middle[2] + c.sink, drone[2]),
    ):
        flat = _flat_gap(_offset(point, c, s, item), item) - radius
        gaps.append(corner(flat, _vertical_gap(bottom, top, item)))
    residuals = obstacles.field * positive(obstacles.field_range - ca.vertcat(*gaps[:2]))
    return residuals, ca.vertcat(ca.vertcat(*gaps) - obstacles.margin, ca.DM.ones(3))


class CourierProblem(VehicleProblem):
    name = "Courier"
    vehicle = QUADROTOR
    max_items = 2 * SLOTS
    constants = Layout(
        params=(1, QUADROTOR.params),
        weights=(1, WEIGHTS),
        obstacles=(1, OBSTACLES),
        people=(1, PEOPLE),
        speed_limit=(1, SPEED_LIMIT),
        keep_out=SCALAR,  # m
        wind=2,  # m/s
        room=3,  # m
        delay=SCALAR,  # s from the observation to the first node
        support=SCALAR,  # N of the load's weight that a surface bears
        sink=SCALAR,  # m by which the load may come lower than the margins allow, to be lifted or set down
        courtesy=SCALAR,  # the share of people's fields that acts; a load on a surface must not be dragged
    )
    stage = NODE | Layout(target=3, target_velocity=3)  # the load's
    item = Layout(
        position=3,
        half=3,
        girth=SCALAR,
        cosine=SCALAR,
        sine=SCALAR,
        person=FLAG,
        velocity=2,
        walking_time=SCALAR,  # s until a person is forecast to stop
        walking=SCALAR,  # from 0 for someone who stands to 1 for someone who walks
    )

    def step(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Expr:
        action = _loaded(u, c, QUADROTOR.params.split(c.params))
        return super().step(_whole_state(x), action, c, s)[:CABLE_LENGTH]

    def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
        state = QUADROTOR.state.split(_whole_state(x))
        p = QUADROTOR.params.split(c.params)
        weights = WEIGHTS.split(c.weights)
        obstacles = OBSTACLES.split(c.obstacles)
        error = state.load_position - s.target
        velocity_error = state.load_velocity - s.target_velocity
        command = _loaded(u, c, p) * QUADROTOR.input_map(p)[1]
        walls = ca.fmin(*hull_gaps(c.room, state.quad_position, state.load_position + c.sink * UP, p))
        residuals = ca.vertcat(
            weights.position * error[:2] / (ca.sumsqr(error[:2]) + KNEE**2) ** 0.25,
            weights.height * error[2],
            weights.velocity * velocity_error[:2],
            weights.climb_rate * velocity_error[2],
            weights.swing * (state.load_position - state.quad_position)[:2] / p.cable_length,
            weights.swing_rate * (state.load_velocity - state.quad_velocity)[:2],
            weights.tilt * p.tilt_gain * command[:2],
            weights.tilt_rate * state.autopilot[[1, 3]],
            weights.thrust * p.thrust_gain * command[2] / ((p.quad_mass + p.load_mass) * GRAVITY),
            obstacles.field * positive(obstacles.field_range - walls),
        )
        return Terms(residuals, (walls - obstacles.margin,))

    def item_terms(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Terms:
        state = QUADROTOR.state.split(_whole_state(x))
        residuals, constraints = (
            ca.if_else(item.person, of_person, of_fixed)
            for of_person, of_fixed in zip(
                _person_terms(state, c, s, item), _fixed_terms(state, c, s, item), strict=True
            )
        )
        return Terms(residuals, (constraints,))

    def item_matters(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Expr:
        state = QUADROTOR.state.split(_whole_state(x))
        p = QUADROTOR.params.split(c.params)
        obstacles = OBSTACLES.split(c.obstacles)
        drone = state.quad_position
        load = state.load_position
        extent = ca.fmax(p.quad_radius, ca.norm_2((load - drone)[:2]) + p.load_radius)
        gap = _flat_gap(_offset(drone, c, s, item), item) - extent
        least_gap = ca.fmin(gap, _length(drone[:2] - item.position[:2]) - item.girth - extent)

        speed = ca.sqrt(ca.fmax(ca.sumsqr(state.quad_velocity), ca.sumsqr(state.load_velocity)) + 1e-6)
        too_fast = speed > ca.fmin(_allowed_speed(least_gap, c, s), _allowed_approach(gap, c))
        near_person = ca.logic_or(too_fast, gap < _field_reach(c, s, item))
        bottom = ca.fmin(load[2] - p.load_radius, drone[2] - p.quad_half_height)
        vertical = _vertical_gap(bottom, drone[2] + p.quad_half_height, item)
        near_fixed = ca.fmax(gap, vertical) < ca.fmax(obstacles.field_range, obstacles.margin)
        return ca.if_else(item.person, near_person, near_fixed)


CourierProblem.n_states = CABLE_LENGTH  # the blocks from there on do not move
