"""A smooth stand-in for the reward of the tasks that fly to a point around obstacles."""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from mavp_gym.agents.training.recipe import SmoothCost
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.translate import translate
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.tasks.waypoints import ROUND
from mavp_gym.vehicles.base import BODIES, Expr, Parts, Vehicle

WEIGHTS = Layout.of(SmoothCost)
ARRIVAL_SCALE = 0.5  # m at which the cost of not being there has reached half its height
# Boxes count as wider below their tops, so that the gradient shows the way over them.
TAPER, TAPERED = 0.1, 0.6  # m per m, over this many m
THIN = 0.2  # m; a box no thicker than this is a wall
WALL_FADE = 0.1  # m before and behind a wall over which its cost fades
SLOW = 0.5  # m/s; added to the speed past an obstacle, so that hovering in one is not free

# From the quadrotor's and the load's offsets from an obstacle, its row, the parameters and the weights.
Clearance = Callable[[Expr, Expr, Parts, Parts, Parts], Expr]


def _length(vector: Expr, softness: float = 1e-4) -> Expr:
    return ca.sqrt(ca.sumsqr(vector) + softness**2)


def _box_distance(gaps: Expr) -> Expr:
    """The signed distance from a box, given how far beyond its faces a point is along each axis."""
    return _length(ca.fmax(gaps, 0)) + ca.fmin(ca.mmax(gaps), 0)


def _intrusion(clearance: Expr, margin: Expr) -> Expr:
    """0 beyond the margin and 1 at contact: quadratic between them, and linear from there on."""
    depth = ca.fmax(1 - clearance / margin, 0)
    return depth**2 - ca.fmax(depth - 1, 0) ** 2


def task_cost(bodies: Parts, body: str, goal: Expr, room: Expr, weights: Parts) -> Expr:
    """Per second, for being away from the goal or near a wall."""
    offset = bodies[body] - goal
    # Climbing and crossing go on at once, so mostly the one that takes longer counts.
    distance = ca.sqrt(_length(ca.vertcat(ca.sumsqr(offset[:2]), offset[2] ** 2), 0.05**2))
    beyond = distance - weights.goal_slack
    away = (beyond + _length(beyond, 0.03)) / 2
    cost = weights.distance * distance + weights.arrival * away / (away + ARRIVAL_SCALE)
    for name in ("quad_position", "load_position"):
        to_walls = room / 2 - ca.fabs(bodies[name] - ca.vertcat(0, 0, room[2] / 2))
        cost += weights.walls * ca.sum1(
            _intrusion(to_walls * ca.vertcat(1, 1, weights.flatness), weights.margin)
        )
    return cost


def box_clearance(quad: Expr, load: Expr, slot: Parts, p: Parts, weights: Parts) -> Expr:
    half = slot.size / 2

    def clearance(level: Expr, height: Expr, radius: Expr, half_height: Expr) -> Expr:
        across = _box_distance(ca.fabs(level[:2]) - half[:2]) - radius
        up = ca.fabs(height) - half[2] - half_height
        return _box_distance(
            ca.vertcat(across + TAPER * ca.fmax(ca.fmin(up, 0), -TAPERED), weights.flatness * up)
        )

    # The cable matters where it passes the box's top edge.
    share = ca.fmin(ca.fmax((half[2] - load[2]) / ca.fmax(quad[2] - load[2], 0.05), 0), 1)
    clearances = ca.vertcat(
        clearance(quad, quad[2], p.quad_radius, p.quad_half_height),
        clearance(load, load[2], p.load_radius, p.load_radius),
        clearance(load + share * (quad - load), load[2], 0, 0),
    )
    return ca.mmin(clearances)


def round_clearance(quad: Expr, load: Expr, slot: Parts, p: Parts, weights: Parts) -> Expr:
    """From a sphere or an upright cylinder."""
    counted = ca.vertcat(1, 1, 1 - slot.cylinder)
    quad, load = quad * counted, load * counted
    cable = quad - load
    share = ca.fmin(ca.fmax(-ca.dot(load, cable) / (ca.sumsqr(cable) + 1e-4), 0), 1)
    return ca.fmin(_length(quad) - p.quad_radius, _length(load + share * cable) - p.load_radius) - slot.radius


def passing_cost(
    clearance: Clearance, bodies: Parts, slot: Parts, p: Parts, weights: Parts, seen: Expr
) -> tuple[Expr, Expr]:
    """Per second, and its gradient for `seen`.

    It counts the way and not the time, or speeding through would pay. Sliding along that way changes
    nothing, so that part of the gradient is left out, as in Ratliff et al.'s CHOMP. Over a whole pass it
    would cancel, but sampled once a decision it is mostly noise.
    """
    points = ca.SX.sym("points", 3, 2)
    places = ca.horzcat(bodies["quad_position"] - slot.position, bodies["load_position"] - slot.position)
    cost = weights.collision * _intrusion(
        clearance(points[:, 0], points[:, 1], slot, p, weights), weights.margin
    )
    cost, slopes = ca.substitute([cost, ca.gradient(cost, points)], [points], [places])
    drift = bodies["quad_velocity"] - getattr(slot, "velocity", 0)
    speed = _length(drift, SLOW)
    across = speed * slopes - drift @ (drift.T @ slopes) / speed
    return speed * cost, ca.jacobian(ca.vec(places), seen).T @ ca.vec(across)


def gap_cost(bodies: Parts, slot: Parts, p: Parts, weights: Parts, seen: Expr) -> tuple[Expr, Expr]:
    """`passing_cost` for a piece of a thin wall: how far each part is from its edge, in passing through it.

    The nearest way out of a wall is always back, so its distance teaches a drone to stop. The way to the edge
    leads to the gap, and shows the swing that lifts the load through.
    """
    order = ca.if_else(slot.size[0] <= slot.size[1], ca.DM.eye(3), ca.DM.eye(3)[[1, 0, 2], :])
    half, cost, gradient = order @ slot.size / 2, 0, 0
    quad_extent = ca.vertcat(p.quad_radius, p.quad_radius, p.quad_half_height)
    for share, extent in ((0, quad_extent), (1 / 3, 0), (2 / 3, 0), (1, p.load_radius)):
        place, velocity = (
            order
            @ ((1 - share) * bodies[f"quad_{name}"] + share * bodies[f"load_{name}"] - getattr(slot, name))
            for name in ("position", "velocity")
        )
        reach, point = half + extent, ca.SX.sym("point", 2)
        depth = _intrusion(_box_distance(ca.fabs(point) - reach[1:]), weights.margin)
        depth, slope = ca.substitute([depth, ca.gradient(depth, point)], [point], [place[1:]])
        within = ca.fmin(ca.fmax(1 + (reach[0] - ca.fabs(place[0])) / WALL_FADE, 0), 1)
        weight, speed = weights.gaps * within / (2 * reach[0] + WALL_FADE), _length(velocity[0], SLOW)
        # A part that is further ahead meets the wall earlier on its arc.
        earlier = -velocity[0] / speed * ca.dot(velocity[1:], slope)
        cost += weight * speed * depth
        gradient += ca.jacobian(place, seen).T @ (weight * ca.vertcat(earlier, speed * slope))
    return cost, gradient


SHAPES = ((SLOT, box_clearance), (ROUND, round_clearance))


@functools.cache
def _load(kind: type[Vehicle], observation: np.dtype, body: str, shape: int) -> Kernel:
    vehicle, (row, clearance) = kind(), SHAPES[shape]
    seen, params, weights = vehicle.observed.symbol("seen"), vehicle.params.symbol("p"), WEIGHTS.symbol("w")
    slot, goal, room = row.symbol("slot"), ca.SX.sym("goal", 3), ca.SX.sym("room", 3)
    p, w = vehicle.params.split(params), WEIGHTS.split(weights)
    bodies = vehicle.bodies(vehicle.state.split(seen[: vehicle.state.size]), p)
    away = task_cost(bodies, body, goal, room, w)
    add_task = translate("task", [seen, goal, room, weights], add=[ca.gradient(away, seen)], result=away)
    cost, gradient = passing_cost(clearance, bodies, row.split(slot), p, w, seen)
    add_obstacle = translate("obstacle", [seen, slot, params, weights], add=[gradient], result=cost)
    add_gap, is_wall = add_obstacle, translate("never", [slot, weights], result=0)
    if row is SLOT:
        cost, gradient = gap_cost(bodies, row.split(slot), p, w, seen)
        add_gap = translate("gap", [seen, slot, params, weights], add=[gradient], result=cost)
        thin = ca.mmin(row.split(slot).size[:2]) <= THIN
        is_wall = translate("is_wall", [slot, weights], result=thin * (w.gaps > 0))

    def evaluate(
        named: Array, goals: Array, params: Array, weights: Array, costs: Array, slopes: Array
    ) -> None:
        for i in range(len(costs)):
            seen = named[i, 0]
            costs[i] = add_task(seen.vehicle, goals[i], seen.room, weights, slopes[i])
            for slot in seen.obstacles:
                if slot.present and is_wall(slot, weights):
                    costs[i] += add_gap(seen.vehicle, slot, params, weights, slopes[i])
                elif slot.present:
                    costs[i] += add_obstacle(seen.vehicle, slot, params, weights, slopes[i])

    rows, vector = np.zeros((1, 1), np.float32), np.zeros(1)
    examples = np.zeros((1, 1), observation), rows, vector, vector, rows[0], rows
    return load_kernel(f"the {vehicle.name} smooth cost", evaluate, *examples)


class FlightCost:
    """The sum of the terms above, for the environments that have the layout of `env`."""

    def __init__(self, env: BaseEnv, target: tuple[str, str], weights: SmoothCost) -> None:
        row = env.layout.rows.get("obstacles")
        shapes = [index for index, (known, _) in enumerate(SHAPES) if row and row.blocks == known.blocks]
        if not shapes or "room" not in env.layout or target[1] not in BODIES:
            raise ConfigError(
                "apg needs a task that flies to a point around obstacles: the Bebop's, or Waypoints."
            )
        self._goal, self._weights = env.layout[target[0]], WEIGHTS.pack(weights)
        self._named, self.state_size = env.simulator.observation_type, env.task.vehicle().observed.size
        self._kernel = _load(env.task.vehicle, self._named, target[1], shapes[0])

    def __call__(self, env: BaseEnv, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each observation's cost per second, and its gradient for the vehicle's blocks."""
        costs = np.zeros(len(observations), np.float32)
        slopes = np.zeros((len(observations), self.state_size), np.float32)
        goals, params = observations[:, self._goal].copy(), env.simulator.settings["params"].view(float)
        self._kernel(observations.view(self._named), goals, params, self._weights, costs, slopes)
        return costs, slopes
