"""A smooth stand-in for the rules of the tasks that fly to a point around obstacles.

It is a function of the true `BODIES` and the true obstacles, so one kernel serves every vehicle.
"""

import functools
from types import SimpleNamespace

import casadi as ca
import numpy as np

from mavp_gym.agents.recipes.phase_settings import SmoothCost
from mavp_gym.agents.training.analytic.differentiable import state_gradients
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.mpc.shapes import corner
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.sim.simulator import Simulator
from mavp_gym.vehicles.base import BODIES, Expr, Parts
from mavp_gym.world.obstacles import OBSTACLE

WEIGHTS = Layout.of(SmoothCost)
HULL = Layout(quad_radius=SCALAR, quad_half_height=SCALAR, load_radius=SCALAR)
# `keep_out` and `goal_speed` are negative where the environment has no such rule.
RULES = Layout(room=3, keep_out=SCALAR, goal_speed=SCALAR, goal_is_for_load=SCALAR)
# Of an OBSTACLE.
SHAPE = Layout(position=3, velocity=3, half=3, girth=SCALAR, radius=SCALAR, sine=SCALAR, person=SCALAR)
ARRIVAL_SCALE = 0.5  # m at which the cost of not being there has reached half its height
TAPERED = 0.6  # m below a box's top, over which `taper` widens it
THIN = 0.2  # m; a box no thicker than this is a wall
WALL_FADE = 0.1  # m before and behind a wall over which its cost fades
SLOW = 0.5  # m/s; added to the speed past an obstacle, so that hovering in one is not free
PROJECTIONS = 3  # from a box to the cable and back, in the search for their nearest points


def _length(vector: Expr, softness: float) -> Expr:
    return ca.sqrt(ca.sumsqr(vector) + softness**2)


def _intrusion(clearance: Expr, margin: Expr) -> Expr:
    """0 beyond the margin and 1 at contact: quadratic between them, and linear from there on."""
    depth = ca.fmax(1 - clearance / margin, 0)
    return depth**2 - ca.fmax(depth - 1, 0) ** 2


def _positive_part(value: Expr) -> Expr:
    return (value + _length(value, 0.03)) / 2


def goal_cost(bodies: Parts, goal: Expr, rules: Parts, weights: Parts) -> Expr:
    """Per second, for being away from the goal, or too fast there."""
    offset = ca.if_else(rules.goal_is_for_load, bodies.load_position, bodies.quad_position) - goal
    velocity = ca.if_else(rules.goal_is_for_load, bodies.load_velocity, bodies.quad_velocity)
    # Climbing and crossing go on at once, so mostly the one that takes longer counts.
    distance = ca.sqrt(_length(ca.vertcat(ca.sumsqr(offset[:2]), offset[2] ** 2), 0.05**2))
    too_fast = (rules.goal_speed >= 0) * _positive_part(_length(velocity, 0.01) - rules.goal_speed / 2)
    away = _positive_part(distance - weights.goal_tolerance) + weights.speed_penalty * too_fast
    return weights.distance * distance + weights.arrival * away / (away + ARRIVAL_SCALE)


def room_cost(bodies: Parts, hull: Parts, rules: Parts, weights: Parts) -> Expr:
    """Per second, for a hull near a wall, the floor or the ceiling. A released load is meant to land."""
    cost = 0
    centre = ca.vertcat(0, 0, rules.room[2] / 2)
    quad_extent = ca.vertcat(hull.quad_radius, hull.quad_radius, hull.quad_half_height)
    for position, extent in ((bodies.quad_position, quad_extent), (bodies.cable_end, hull.load_radius)):
        gaps = rules.room / 2 - ca.fabs(position - centre) - extent
        cost += ca.sum1(_intrusion(gaps * ca.vertcat(1, 1, weights.vertical_scale), weights.margin))
    return weights.walls * cost


def _has_zone(obstacle: Parts, rules: Parts) -> Expr:
    return obstacle.person * (rules.keep_out >= 0)


def _nearest_on_cable(end: Expr, cable: Expr, half: Expr) -> Expr:
    """About how far along the cable its nearest point to a box at the origin is, by alternating projections."""
    target = 0 * half
    for _ in range(PROJECTIONS):
        share = ca.fmin(ca.fmax(ca.dot(target - end, cable) / (ca.sumsqr(cable) + 1e-4), 0), 1)
        target = ca.fmin(ca.fmax(end + share * cable, -half), half)
    return share


def clearance(places: Expr, obstacle: Parts, hull: Parts, rules: Parts, weights: Parts) -> Expr:
    """The signed distance from an obstacle, or from its keep-out zone, which has no top.

    The columns of `places` are the quadrotor, the cable's end and the load, from the obstacle's centre.
    """
    half = obstacle.half
    zone = _has_zone(obstacle, rules)
    taper = weights.taper * (obstacle.girth + obstacle.radius == 0)
    quad, end, load = ca.horzsplit(places)

    def gap(level: Expr, height: Expr, radius: Expr, half_height: Expr) -> Expr:
        across = corner(ca.fabs(level[0]) - half[0], ca.fabs(level[1]) - half[1]) - obstacle.girth - radius
        up = ca.fabs(height) - half[2] - half_height
        solid = corner(across + taper * ca.fmax(ca.fmin(up, 0), -TAPERED), weights.vertical_scale * up)
        return ca.if_else(zone, across - rules.keep_out, solid - obstacle.radius)

    # The cable matters where it passes a box's top edge, or one of its upright edges.
    at_top = end + ca.fmin(ca.fmax((half[2] - end[2]) / ca.fmax(quad[2] - end[2], 0.05), 0), 1) * (quad - end)
    counted = ca.vertcat(1, 1, obstacle.radius > 0)  # heights matter only for a sphere
    nearest = end + (quad - end) * _nearest_on_cable(end * counted, (quad - end) * counted, half)
    gaps = ca.vertcat(
        gap(quad, quad[2], hull.quad_radius, hull.quad_half_height),
        gap(load, load[2], hull.load_radius, hull.load_radius),
        gap(at_top, end[2], 0, 0),
        gap(nearest, nearest[2], 0, 0),
    )
    return ca.mmin(gaps)


def passing_cost(flat: Expr, obstacle: Parts, hull: Parts, rules: Parts, weights: Parts) -> tuple[Expr, Expr]:
    """Per second, and its gradient for `flat`, the vector of the `BODIES`.

    With `per_metre` it counts the way and not the time, or speeding through would pay. Sliding along that way
    changes nothing, so that part of the gradient is left out, as in Ratliff et al.'s CHOMP. Over a whole pass
    it would cancel, but sampled once a decision it is mostly noise.
    """
    bodies = BODIES.split(flat)
    points = ca.SX.sym("points", 3, 3)
    places = ca.horzcat(bodies.quad_position, bodies.cable_end, bodies.load_position) - obstacle.position
    cost = weights.collision * _intrusion(clearance(points, obstacle, hull, rules, weights), weights.margin)
    cost, slopes = ca.substitute([cost, ca.gradient(cost, points)], [points], [places])
    drift = weights.per_metre * (bodies.quad_velocity - obstacle.velocity)
    # A zone is the same at every height, so only the way seen from above counts.
    drift[2] *= 1 - _has_zone(obstacle, rules)
    speed = ca.if_else(weights.per_metre, _length(drift, SLOW), 1)
    across = speed * slopes - drift @ (drift.T @ slopes) / speed
    return speed * cost, ca.jacobian(ca.vec(places), flat).T @ ca.vec(across)


def gap_cost(flat: Expr, obstacle: Parts, hull: Parts, weights: Parts) -> tuple[Expr, Expr]:
    """`passing_cost` for a piece of a thin wall: how far each part is from its edge, in passing through it.

    The nearest way out of a wall is always back, so its distance teaches a drone to stop. The way to the edge
    leads to the gap, and shows the swing that lifts the load through.
    """
    order = ca.if_else(obstacle.half[0] <= obstacle.half[1], ca.DM.eye(3), ca.DM.eye(3)[[1, 0, 2], :])
    half = order @ obstacle.half
    cost = 0
    gradient = 0
    bodies = BODIES.split(flat)
    quad_extent = ca.vertcat(hull.quad_radius, hull.quad_radius, hull.quad_half_height)
    for share, extent in ((0, quad_extent), (1 / 3, 0), (2 / 3, 0), (1, hull.load_radius)):
        place = order @ (
            (1 - share) * bodies.quad_position + share * bodies.load_position - obstacle.position
        )
        velocity = order @ (
            (1 - share) * bodies.quad_velocity + share * bodies.load_velocity - obstacle.velocity
        )
        reach = half + extent
        point = ca.SX.sym("point", 2)
        beyond = ca.fabs(point) - reach[1:]
        depth = _intrusion(corner(beyond[0], beyond[1]), weights.margin)
        depth, slope = ca.substitute([depth, ca.gradient(depth, point)], [point], [place[1:]])
        within = ca.fmin(ca.fmax(1 + (reach[0] - ca.fabs(place[0])) / WALL_FADE, 0), 1)
        weight = weights.gaps * within / (2 * reach[0] + WALL_FADE)
        speed = _length(velocity[0], SLOW)
        # A part that is further ahead meets the wall earlier on its arc.
        earlier = -velocity[0] / speed * ca.dot(velocity[1:], slope)
        cost += weight * speed * depth
        gradient += ca.jacobian(place, flat).T @ (weight * ca.vertcat(earlier, speed * slope))
    return cost, gradient


def _is_near(bodies: Parts, obstacle: Parts, hull: Parts, rules: Parts, weights: Parts) -> Expr:
    """False if, seen from above, the obstacle is too far away to cost anything."""
    places = [
        getattr(bodies, name)[:2] - obstacle.position[:2]
        for name in ("quad_position", "cable_end", "load_position")
    ]
    beyond = ca.fmax(functools.reduce(ca.fmin, places), -functools.reduce(ca.fmax, places))
    widths = obstacle.girth + obstacle.radius + ca.fmax(hull.quad_radius, hull.load_radius)
    margins = weights.margin + ca.fmax(rules.keep_out, 0) + ca.fmax(weights.taper * TAPERED, WALL_FADE)
    return ca.mmax(beyond - obstacle.half[:2]) < widths + margins


@functools.cache
def _load() -> Kernel:
    flat = BODIES.symbol("bodies")
    goal = ca.SX.sym("goal", 3)
    symbols = [layout.symbol(name) for name, layout in (("h", HULL), ("r", RULES), ("w", WEIGHTS))]
    hull, rules, weights = (
        layout.split(symbol) for layout, symbol in zip((HULL, RULES, WEIGHTS), symbols, strict=True)
    )
    shape = {name: ca.SX.sym(name, part.stop - part.start) for name, part in SHAPE.items()}
    bodies = BODIES.split(flat)
    obstacle = SimpleNamespace(**shape)
    # A turned box counts as the box that bounds it, which is what these tasks observe.
    sine, cosine = ca.fabs(obstacle.sine), ca.sqrt(1 - obstacle.sine**2)
    obstacle.half = ca.vertcat(cosine * obstacle.half[:2] + sine * obstacle.half[[1, 0]], obstacle.half[2])
    own = goal_cost(bodies, goal, rules, weights) + room_cost(bodies, hull, rules, weights)
    add_own = translate("own", [flat, goal, *symbols], add=[ca.gradient(own, flat)], result=own)

    arguments = [flat, *shape.values(), *symbols]
    is_box = (obstacle.girth + obstacle.radius == 0) * (1 - _has_zone(obstacle, rules))
    is_wall = is_box * (2 * ca.mmin(obstacle.half[:2]) <= THIN) * (weights.gaps > 0)
    near = translate("near", arguments, result=_is_near(bodies, obstacle, hull, rules, weights))
    wall_cost, wall_gradient = gap_cost(flat, obstacle, hull, weights)
    other_cost, other_gradient = passing_cost(flat, obstacle, hull, rules, weights)
    cost = ca.if_else(is_wall, wall_cost, other_cost)
    gradient = ca.if_else(is_wall, wall_gradient, other_gradient)
    add_obstacle = translate("obstacle", arguments, add=[gradient], result=cost)

    def evaluate(
        rows: Array,
        bodies: Array,
        goals: Array,
        hulls: Array,
        obstacles: Array,
        used: int,
        rules: Array,
        weights: Array,
        costs: Array,
        slopes: Array,
    ) -> None:
        for i in rows:
            costs[i] = add_own(bodies[i], goals[i], hulls[i], rules, weights, slopes[i])
            for each in obstacles[i, :used]:
                shape = each.half, each.girth, each.radius, each.sine, 1.0 * each.person
                given = (bodies[i], each.position, each.velocity, *shape, hulls[i], rules, weights)
                if each.present and near(*given):
                    costs[i] += add_obstacle(*(*given, slopes[i]))

    table = np.zeros((1, 1))
    vector = np.zeros(1)
    obstacles = np.zeros((1, 1), OBSTACLE)
    examples = np.zeros(1, np.intp), table, table, table, obstacles, 0, vector, vector, vector, table
    return load_kernel("the smooth cost", evaluate, *examples)


class FlightCost:
    """The sum of the terms above. `body` is the one that has to reach the goal."""

    def __init__(self, weights: SmoothCost, body: str = "quad_position") -> None:
        self._weights = WEIGHTS.pack(weights)
        self._for_load = body == "load_position"

    def __call__(self, simulator: Simulator, goals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each running episode's cost per second, and its gradient for the state."""
        episodes = simulator.episodes
        bodies = episodes["bodies"].copy().view(float).reshape(-1, BODIES.size)
        hulls = np.column_stack([episodes["params"][name] for name in HULL])
        given = bodies, np.ascontiguousarray(goals, float), hulls, simulator.obstacles
        costs = np.zeros(len(bodies))
        slopes = np.zeros_like(bodies)
        for setup, rows in simulator.running_setups():
            config = setup.config
            keep_out = setup.settings["keep_out"][0]
            goal_speed = getattr(config, "goal_speed", -1)
            rules = np.array([*config.room, keep_out, goal_speed, self._for_load], float)
            _load()(rows, *given, len(setup.templates), rules, self._weights, costs, slopes)
        return costs, state_gradients(simulator, slopes)
