"""The nonlinear program of Foehn et al., eq. 6: free final time, and complementarity instead of modes.

It depends only on a `Shape`. Every number of a task is a parameter or a bound, so it is built once.
"""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.experts.slack.chain import Chain, Stage
from mavp_gym.experts.slack.leapfrog import cable_of, leapfrog_step, settle
from mavp_gym.experts.slack.task import Weights
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import GRAVITY, Expr, Parts
from mavp_gym.vehicles.rigid import quaternion_rotation
from mavp_gym.vehicles.slack import CARRIER, MOTION, hover_thrust, landing_point

WEIGHTS = Layout.of(Weights)
# A node's variables. `gap` is how far the next node is from a taut cable, and `excess` by how much this one
# breaks the limits of its path: a task that cannot be done then still converges, and shows what it lacks.
STATE = MOTION | Layout(step=SCALAR)
CONTROL = Layout(thrusts=4, impulse=SCALAR, gap=SCALAR, step_change=SCALAR, excess=SCALAR)
NODE = STATE | CONTROL
CONSTANTS = Layout(
    params=CARRIER.params.size,
    weights=WEIGHTS.size,  # relative to that of time
    start=3,
    cable_cosine=SCALAR,
    margin=SCALAR,
    low=3,
    high=3,
    target=3,
    target_tolerance=SCALAR,
    max_drift=SCALAR,
    end_speed=SCALAR,
    standoff=SCALAR,
    complementarity_penalty=SCALAR,
)
OBSTACLE = Layout(center=3, axis=3, radius=SCALAR)  # a sphere's axis is zero
EXCESS_PENALTY = 5.0  # s for each metre, at a node
END_PENALTY = 20.0  # and at the last
CLEARANCE = "the clearance from obstacles"
STILL_AIR = ca.DM.zeros(3)


@dataclass(frozen=True)
class Shape:
    steps: int
    obstacles: int
    throw: bool
    paper_clearance: bool
    max_iterations: int


def obstacle_gaps(x: Parts, p: Parts, obstacle: Parts, paper: bool = False) -> Expr:
    """Distances that are all positive only if the whole vehicle is clear of a sphere or a cylinder."""

    def reach(point: Expr) -> Expr:
        offset = point - obstacle.center
        return ca.sqrt(ca.sumsqr(offset - ca.dot(offset, obstacle.axis) * obstacle.axis) + 1e-9)

    if paper:
        return reach(x.quad_position) - cable_of(x)[0] - obstacle.radius
    # The cable's middle and end lie half a length apart, so this much room around both clears all between.
    around = ca.hypot(obstacle.radius + p.load_radius, p.cable_length / 4)
    return ca.vertcat(
        reach(x.quad_position) - obstacle.radius - ca.hypot(p.quad_radius, p.quad_half_height),
        reach((x.quad_position + x.load_position) / 2) - around,
        reach(x.load_position) - around,
    )


def cable_cosine(x: Parts) -> Expr:
    """Of the angle between the cable and the quadrotor's downward axis."""
    return -ca.dot(quaternion_rotation(x.attitude)[:, 2], cable_of(x)[1])


def path_limits(shape: Shape, x: Parts, c: Parts, obstacles: Expr) -> dict[str, Expr]:
    """What must not be negative at any node, under the name that a refusal gives it."""
    p = CARRIER.params.split(c.params)
    ends = (x.quad_position, x.load_position)
    limits = {
        "the cable's angle limit": cable_cosine(x) - c.cable_cosine,
        "the volume": ca.vertcat(*(end - c.low for end in ends), *(c.high - end for end in ends)),
    }
    if shape.obstacles:
        gaps = [
            obstacle_gaps(x, p, OBSTACLE.split(column), shape.paper_clearance)
            for column in ca.horzsplit(obstacles)
        ]
        limits[CLEARANCE] = ca.vertcat(*gaps) - c.margin
    if shape.throw:
        limits["the standoff"] = ca.sqrt(ca.sumsqr((x.quad_position - c.target)[:2]) + 1e-9) - c.standoff
    return limits


def _end_limits(shape: Shape, state: Expr, c: Parts) -> dict[str, Expr]:
    """The same for the last node alone, at which the cable is taut."""
    p = CARRIER.params.split(c.params)
    x = MOTION.split(settle(state, 1, p))
    limits = {"the final speed": c.end_speed + ca.vertcat(x.quad_velocity, -x.quad_velocity)}
    if not shape.throw:
        return limits
    height = c.target[2] + p.load_radius
    pull = ca.SX.sym("pull")
    velocity = x.load_velocity - pull * GRAVITY * cable_of(x)[1]
    offset = (landing_point(x.load_position, velocity, height, p, STILL_AIR) - c.target)[:2]
    offset, drift = ca.substitute([offset, ca.jacobian(offset, pull)], [pull], [ca.SX(0)])
    peak = x.load_position[2] + ca.fmax(x.load_velocity[2], 0) ** 2 / (2 * GRAVITY)
    # The octagon inside the circle of eq. 15, whose own curvature has no bound as the tolerance shrinks.
    angles = np.arange(8) * np.pi / 4
    sides = ca.DM(np.c_[np.cos(angles), np.sin(angles)])
    inset = np.cos(np.pi / 8)
    return limits | {
        "the target": ca.vertcat(c.target_tolerance * inset - sides @ offset, peak - height),
        "max_drift": c.max_drift * inset - sides @ drift,
    }


def _running_cost(x: Parts, c: Parts) -> Expr:
    p = CARRIER.params.split(c.params)
    w = WEIGHTS.split(c.weights)
    swing = ca.cross(cable_of(x)[1], x.load_velocity - x.quad_velocity) / p.cable_length
    return (
        w.time
        + w.thrust * ca.sumsqr(x.thrusts - hover_thrust(p))
        + w.position * ca.sumsqr(x.quad_position - c.start)
        + w.velocity * ca.sumsqr(x.quad_velocity)
        + w.attitude * 4 * ca.sumsqr(x.attitude[1:])
        + w.body_rates * ca.sumsqr(x.body_rates)
        + w.cable_angle * 2 * (1 - cable_cosine(x))
        + w.swing_rate * ca.sumsqr(swing)
    )


class Program:
    """Solves for a table of nodes, one row of `NODE` each. Of the last node's controls only `excess` counts.

    A leg's steps share one length, which changes by `step_change` after a node whose `switch` is 1. The
    `chain`'s shared data is the constants and then the obstacles, and a stage's own number is its `switch`.
    """

    def __init__(self, shape: Shape) -> None:
        node = NODE.symbol("z")
        constants = CONSTANTS.symbol("c")
        switch = ca.SX.sym("switch")
        obstacles = ca.SX.sym("obstacles", OBSTACLE.size, shape.obstacles)
        x = NODE.split(node)
        c = CONSTANTS.split(constants)
        shared = ca.vertcat(constants, ca.vec(obstacles))
        p = CARRIER.params.split(c.params)
        path = path_limits(shape, x, c, obstacles)
        end = _end_limits(shape, node[: MOTION.size], c)
        self._path, self._end = (
            ca.Function("least", [node, shared], [ca.vertcat(*map(ca.mmin, limits.values()))])
            for limits in (path, end)
        )
        self._names = [*path, *end]

        after = leapfrog_step(x, x.thrusts, x.impulse, p, STILL_AIR, x.step)
        gap = p.cable_length - cable_of(MOTION.split(after))[0]
        cost = (
            x.step * _running_cost(x, c)
            + c.complementarity_penalty * x.impulse * x.gap
            + 1e-2 * x.step_change**2
        )
        relaxed, relaxed_end = (ca.vertcat(*limits.values()) + x.excess for limits in (path, end))
        inner = Stage(
            cost + EXCESS_PENALTY * x.excess,
            after=ca.vertcat(after, x.step + switch * x.step_change),
            zero=gap - x.gap,
            positive=relaxed,
        )
        unused = ca.vertcat(x.thrusts, x.impulse, x.gap, x.step_change)
        last = Stage(END_PENALTY * x.excess + ca.sumsqr(unused), positive=ca.vertcat(relaxed, relaxed_end))
        self.chain = Chain(node, shared, switch, inner, last, shape.steps, shape.max_iterations)

    def shortfalls(self, nodes: np.ndarray, shared: np.ndarray) -> dict[str, float]:
        """By how much each limit is broken at worst, after the first node, which is given."""
        least = np.r_[
            self._path(nodes[1:].T, shared).full().min(axis=1), self._end(nodes[-1], shared).full()[:, 0]
        ]
        return dict(zip(self._names, np.maximum(-least, 0).tolist(), strict=True))


@functools.lru_cache(maxsize=32)
def build_program(shape: Shape) -> Program:
    return Program(shape)
