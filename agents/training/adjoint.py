"""A smooth stand-in for the task's reward, and its gradient back through one decision of the vehicle."""

import functools
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.agents.training.recipe import SmoothCost
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.translate import translate
from mavp_gym.envs.common import SimulatorFace
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.vehicles.base import Expr, Parts, Vehicle, rk4

WEIGHTS = Layout.of(SmoothCost)
ARRIVAL_SCALE = 0.5  # m at which the cost of not being there has reached half its height
# Boxes count as wider below their tops, so that the gradient shows the way over them.
TAPER, TAPERED = 0.1, 0.6  # m per m, over this many m
SLOW = 0.5  # m/s; added to the speed past an obstacle, so that hovering in one is not free


def _length(vector: Expr, softness: float = 1e-4) -> Expr:
    return ca.sqrt(ca.sumsqr(vector) + softness**2)


def _box_distance(gaps: Expr) -> Expr:
    """The signed distance from a box, given how far beyond its faces a point is along each axis."""
    return _length(ca.fmax(gaps, 0)) + ca.fmin(ca.mmax(gaps), 0)


def _intrusion(clearance: Expr, margin: Expr) -> Expr:
    """0 beyond the margin and 1 at contact: quadratic between them, and linear from there on."""
    depth = ca.fmax(1 - clearance / margin, 0)
    return depth**2 - ca.fmax(depth - 1, 0) ** 2


def task_cost(bodies: Parts, goal: Expr, room: Expr, weights: Parts) -> Expr:
    """Per second, for being away from the goal or near a wall."""
    offset = bodies["quad_position"] - goal
    # Climbing and crossing go on at once, so mostly the one that takes longer counts.
    distance = ca.sqrt(_length(ca.vertcat(ca.sumsqr(offset[:2]), offset[2] ** 2), 0.05**2))
    beyond = distance - weights.goal_slack
    away = (beyond + _length(beyond, 0.03)) / 2
    cost = weights.distance * distance + weights.arrival * away / (away + ARRIVAL_SCALE)
    for body in ("quad_position", "load_position"):
        to_walls = room / 2 - ca.fabs(bodies[body] - ca.vertcat(0, 0, room[2] / 2))
        cost += weights.walls * ca.sum1(
            _intrusion(to_walls * ca.vertcat(1, 1, weights.flatness), weights.margin)
        )
    return cost


def obstacle_cost(quad: Expr, load: Expr, half: Expr, p: Parts, weights: Parts) -> Expr:
    """Per metre flown past a box of this half size, from whose centre the bodies' positions are given."""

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
    return weights.collision * _intrusion(ca.mmin(clearances), weights.margin)


def passing_cost(bodies: Parts, slot: Parts, p: Parts, weights: Parts, seen: Expr) -> tuple[Expr, Expr]:
    """Per second, and its gradient for `seen`.

    It counts the way and not the time, or speeding through would pay. Sliding along that way changes
    nothing, so that part of the gradient is left out, as in Ratliff et al.'s CHOMP. Over a whole pass it
    would cancel, but sampled once a decision it is mostly noise.
    """
    points = ca.SX.sym("points", 3, 2)
    places = ca.horzcat(bodies["quad_position"] - slot.position, bodies["load_position"] - slot.position)
    cost = obstacle_cost(points[:, 0], points[:, 1], slot.size / 2, p, weights)
    cost, slopes = ca.substitute([cost, ca.gradient(cost, points)], [points], [places])
    drift = bodies["quad_velocity"] - slot.velocity
    speed = _length(drift, SLOW)
    across = speed * slopes - drift @ (drift.T @ slopes) / speed
    return speed * cost, ca.jacobian(ca.vec(places), seen).T @ ca.vec(across)


@functools.cache
def _load(kind: type[Vehicle], observation: np.dtype) -> Kernel:
    vehicle = kind()
    seen, ahead = vehicle.observed.symbol("seen"), vehicle.observed.symbol("ahead")
    params, weights, slot = vehicle.params.symbol("p"), WEIGHTS.symbol("w"), SLOT.symbol("slot")
    goal, room, duration = ca.SX.sym("goal", 3), ca.SX.sym("room", 3), ca.SX.sym("duration")
    action, state = ca.SX.sym("u", len(vehicle.actions)), seen[: vehicle.state.size]
    p, w = vehicle.params.split(params), WEIGHTS.split(weights)
    bodies = vehicle.bodies(vehicle.state.split(state), p)

    def adding_gradient(name: str, inputs: list[Any], rate: Expr, gradient: Expr) -> Kernel:
        return translate(
            name,
            [seen, *inputs, params, weights, duration],
            add=[duration * gradient],
            result=duration * rate,
        )

    away = task_cost(bodies, goal, room, w)
    add_task = adding_gradient("task", [goal, room], away, ca.gradient(away, seen))
    add_obstacle = adding_gradient("obstacle", [slot], *passing_cost(bodies, SLOT.split(slot), p, w, seen))
    # One step in still air with nominal parameters: a gradient need not be as exact as a flight.
    after = rk4(vehicle.flow(action, params, ca.DM.zeros(2)), state, duration)
    worth = ca.dot(ahead, ca.vertcat(*vehicle.observe(vehicle.state.split(after), p).values()))
    worth += duration * w.effort * ca.sumsqr(action)
    gradients = [ca.gradient(worth, seen), ca.gradient(worth, action)]
    step_back = translate("step_back", [seen, action, ahead, params, weights, duration], gradients)

    def pull_back(
        before: Array,
        actions: Array,
        after: Array,
        adjoints: Array,
        action_gradients: Array,
        params: Array,
        weights: Array,
        duration: float,
    ) -> float:
        cost = 0.0
        for i in range(len(actions)):
            out, adjoint = after[i, 0], adjoints[i]
            cost += add_task(out.vehicle, out.goal, out.room, params, weights, duration, adjoint)
            for slot in out.obstacles:
                if slot.present:
                    cost += add_obstacle(out.vehicle, slot, params, weights, duration, adjoint)
            step_back(
                before[i, 0].vehicle,
                actions[i],
                adjoint,
                params,
                weights,
                duration,
                adjoint,
                action_gradients[i],
            )
        return cost

    named, rows = np.zeros((1, 1), observation), np.zeros((1, 1), np.float32)
    examples = (named, rows, named, rows, rows, np.zeros(1), np.zeros(1), 0.0)
    return load_kernel(f"the {vehicle.name} gradient", pull_back, *examples)


class Adjoint:
    def __init__(self, env: SimulatorFace, cost: SmoothCost, duration: float) -> None:
        vehicle, self._named = env.task.vehicle, env.simulator.observation_type
        self._kernel = _load(vehicle, self._named)
        self._constants = vehicle().params.pack(env.config.vehicle), WEIGHTS.pack(cost), duration

    def pull_back(
        self, before: np.ndarray, actions: np.ndarray, after: np.ndarray, adjoints: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The summed cost of a batch of steps, and the gradient of all cost from there on for their actions.

        `adjoints` comes as the gradient of later costs for the vehicle's part of `after`. It leaves as the
        gradient of those and this step's for the vehicle's part of `before`, with the actions held.
        """
        gradients = np.zeros_like(actions)
        named = before.view(self._named), actions, after.view(self._named)
        return self._kernel(*named, adjoints, gradients, *self._constants), gradients
