"""The drone's candidate motions along one horizontal axis, in the model linearised about hover.

There x and y do not affect each other, so any motion along x can be paired with any along y. A candidate begins
with one of a few first moves, and then an LQR takes it to one of a few set points.
"""

import functools
import math

import casadi as ca
import numpy as np
import scipy

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import add_product, clear
from mavp_gym.compiled.records import Params, Record
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.bebop.delivery.horizon import CHECKED, N_CHECKS, N_STEPS, STEP
from mavp_gym.vehicles.base import UP, WIND
from mavp_gym.vehicles.bebop import Bebop

BEBOP = Bebop()
# An axis's state is the quadrotor's position and velocity, the load's, and the autopilot's two states.
QUAD, QUAD_RATE, LOAD, LOAD_RATE, N_STATES = 0, 1, 2, 3, 6
INPUT, ONE = N_STATES, N_STATES + 1  # the rows that follow the state, in what the affine model multiplies
_BODIES = [
    BEBOP.state[name].start for name in ("quad_position", "quad_velocity", "load_position", "load_velocity")
]
PLACES = np.array(  # of each axis's state in the Bebop's
    [
        [
            *(start + axis for start in _BODIES),
            *(BEBOP.state["autopilot"].start + 2 * axis + i for i in range(2)),
        ]
        for axis in range(2)
    ]
)

TILTS = np.array(
    [-1.0, -0.45, 0.0, 0.45, 1.0]
)  # the first moves hold one of these, but the last heads for the goal
# What follows: a set point, in m from where the drone would stop; the s after which the goal takes its place; and
# the share of the speed limit at which the goal is approached.
SEQUELS = np.array(
    [(0.0, 0.0, 1.0), (0.0, 0.0, 0.45), (0.0, 1.3, 1.0)]
    + [(offset, 1.5, 1.0) for offset in (-0.8, 0.8)]
    + [(offset, math.inf, 1.0) for offset in (0.0, -0.45, 0.45, -1.0, 1.0, -2.2, 2.2)]
)
N_FIRST, N_SEQUELS = len(TILTS) + 1, len(SEQUELS)
N_CANDIDATES = N_FIRST * N_SEQUELS  # a first move's sequels are neighbours
STOPPING_TIME = 0.5  # s; the drone would stop about this far ahead at its present speed

AXIS = record(
    ("model", "f8", (N_STATES + 2, N_STATES)),  # transposed
    ("now", "f8", (N_STATES + 2, N_CANDIDATES)),
    ("next", "f8", (N_STATES, N_CANDIDATES)),
    ("set_point", "f8", (N_CANDIDATES,)),
    (
        "reach",
        "f8",
        (N_CANDIDATES,),
    ),  # m at which the LQR's position error is clipped, which limits the speed
    ("inputs", "f8", (N_STEPS, N_CANDIDATES)),
    ("positions", "f8", (N_STEPS, N_CANDIDATES)),  # of the quadrotor, after each step
    # Between these lie the quadrotor's centre, and that of a hull as wide which would cover the load.
    ("low", "f8", (N_CHECKS, N_CANDIDATES)),
    ("high", "f8", (N_CHECKS, N_CANDIDATES)),
    ("cost", "f8", (N_CANDIDATES,)),  # all that does not depend on people
    ("nearness", "f8", (N_CHECKS, N_CANDIDATES)),  # to one person in one future
)


def _affine_models() -> tuple[list[ca.SX], list[ca.SX]]:
    """The symbols for the parameters and the wind, and each axis's `model` in terms of them."""
    (state, action, params, _, _), wind = BEBOP.step_symbols(), WIND.symbol("wind")
    after = state
    for _ in range(2):
        after = BEBOP.step(after, action, params, wind, STEP / 2)
    hover, point = (
        ca.vertcat(BEBOP.rest(BEBOP.params.split(params), ca.DM.zeros(3), -UP), 0, 0, 0),
        ca.vertcat(state, action),
    )
    models = [
        ca.horzcat(ca.jacobian(after[places], ca.vertcat(state[places], action[axis])), after[places]).T
        for axis, places in enumerate(PLACES.tolist())
    ]
    return [params, wind], ca.substitute(models, [point], [hover])


@functools.cache
def _linearisation() -> ca.Function:
    return ca.Function("axes", *_affine_models())


def build_linearise():
    return translate("linearise_axes", *_affine_models())


def lqr_gains(params: np.ndarray, position: float, velocity: float, swing: float) -> np.ndarray:
    """For each axis. The weights are on squares of the load's position, its velocity and the rate of swing."""
    outputs = np.zeros((3, N_STATES))
    outputs[0, LOAD], outputs[1, LOAD_RATE], outputs[2, [LOAD_RATE, QUAD_RATE]] = 1, 1, (1, -1)
    weights, gains = outputs.T @ np.diag([position, velocity, swing]) @ outputs, []
    for model in _linearisation()(params, 0):
        a, b = np.hsplit(model.full().T[:, :ONE], [N_STATES])
        value = scipy.linalg.solve_discrete_are(a, b, weights, 1)
        gains.append(np.linalg.solve(1 + b.T @ value @ b, b.T @ value @ a)[0])
    return np.array(gains)


@jit
def roll_out(
    axis: Record,
    index: int,
    state: Array,
    goal: float,
    half_room: float,
    wind: float,
    weight: float,
    last: float,
    shape: Params,
    gain: Array,
    options: Record,
) -> None:
    """Fill in every candidate along the axis with this index."""
    now, after, sign = axis.now, axis.next, math.copysign(1.0, gain[QUAD] + gain[LOAD])
    trim = (
        -sign
        * wind
        * shape.quad_drag
        / ((shape.quad_mass + shape.load_mass) * 9.81 * math.radians(shape.max_tilt_deg))
    )
    stiffness = gain[QUAD] + gain[LOAD]
    reach = options.speed_limit * abs((gain[QUAD_RATE] + gain[LOAD_RATE]) / stiffness)
    inside = max(half_room - shape.quad_radius - options.wall_margin, 0.0)
    slack, branch, check = shape.quad_radius - shape.load_radius, round(options.first_time / STEP), 0
    for c in range(N_CANDIDATES):
        for i in range(N_STATES):
            now[i, c] = state[PLACES[index, i]]
        now[ONE, c], axis.set_point[c], axis.reach[c], axis.cost[c] = 1.0, goal, reach, 0.0
    for step in range(N_STEPS):
        for sequel in range(N_SEQUELS if step >= branch else 0):
            offset, leave, share = SEQUELS[sequel, 0], SEQUELS[sequel, 1], SEQUELS[sequel, 2]
            for c in range(sequel, N_CANDIDATES, N_SEQUELS):
                if step * STEP >= leave:
                    axis.set_point[c], axis.reach[c] = goal, share * reach
                elif step == branch:
                    axis.set_point[c] = min(
                        max(now[QUAD, c] + STOPPING_TIME * now[QUAD_RATE, c] + offset, -inside), inside
                    )
        for c in range(N_CANDIDATES):
            error = min(max(now[QUAD, c] - axis.set_point[c], -axis.reach[c]), axis.reach[c])
            u = trim - stiffness * (error - now[QUAD, c])
            for i in range(N_STATES):
                u -= gain[i] * now[i, c]
            now[INPUT, c] = min(max(u, -1.0), 1.0)
        for c in range(len(TILTS) * N_SEQUELS if step < branch else 0):
            tilt = TILTS[c // N_SEQUELS]
            now[INPUT, c] = tilt + (1.0 - abs(tilt)) * trim
        clear(after)
        add_product(after, axis.model, now)
        share = weight * (STEP + (options.final_time if step == N_STEPS - 1 else 0.0))
        for c in range(N_CANDIDATES):
            for i in range(N_STATES):
                now[i, c] = after[i, c]
            quad, load, u = after[QUAD, c], after[LOAD, c], now[INPUT, c]
            axis.inputs[step, c], axis.positions[step, c] = u, quad
            wall = max(
                max(abs(quad), abs(load) - slack) + shape.quad_radius + options.wall_field - half_room, 0.0
            )
            axis.cost[c] += share * math.sqrt(
                (load - goal) ** 2 + (options.arrival_time * after[LOAD_RATE, c]) ** 2 + 0.01
            ) + STEP * (
                options.wall * (wall / options.wall_field) ** 2 / (1.0 + options.fade * step * STEP) ** 2
                + options.effort * u * u
                + options.swing * (load - quad) ** 2
                + options.speeding * max(abs(after[QUAD_RATE, c]) - options.speed_limit, 0.0) ** 2
            )
        if step + 1 == CHECKED[check]:
            for c in range(N_CANDIDATES):
                axis.low[check, c] = min(after[QUAD, c], after[LOAD, c] + slack)
                axis.high[check, c] = max(after[QUAD, c], after[LOAD, c] - slack)
            check += 1
    for c in range(N_CANDIDATES):
        axis.cost[c] += options.change * (axis.inputs[0, c] - last) ** 2
