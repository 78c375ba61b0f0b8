"""The drone's candidate motions along one horizontal axis. Any along x can be paired with any along y.

A candidate's first move is a steady tilt, the rest of the last plan, or an LQR's way to the goal.
In its second move, the LQR takes it to one of a few set points.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import add_product, clear
from mavp_gym.compiled.records import Params, TypedRecord
from mavp_gym.experts.delivery.config import Search
from mavp_gym.experts.delivery.horizon import CHECKED, N_CHECKS, N_STEPS, STEP
from mavp_gym.experts.delivery.linear_model import (
    INPUT,
    LOAD,
    LOAD_RATE,
    N_STATES,
    ONE,
    QUAD,
    QUAD_RATE,
    AxisModel,
)

TILTS = np.array([-1.0, -0.45, 0.0, 0.45, 1.0])
LAST_PLAN = len(TILTS)  # this and the next are the other first moves
TO_GOAL = LAST_PLAN + 1
# A set point, in m from where the drone would stop; the time at which the goal takes its place; and the share of
# the speed limit at which the goal is then approached.
SECOND_MOVES = np.array(
    [(0.0, 0.0, 1.0), (0.0, 0.0, 0.45), (0.0, 1.3, 1.0), (-0.8, 1.5, 1.0), (0.8, 1.5, 1.0)]
    + [(offset, math.inf, 1.0) for offset in (0.0, -0.45, 0.45, -1.0, 1.0, -2.2, 2.2)]
)
N_FIRST, N_SECOND = TO_GOAL + 1, len(SECOND_MOVES)
N_CANDIDATES = N_FIRST * N_SECOND  # those with the same first move are neighbours
STOPPING_TIME = 0.5  # s; the drone would stop about this far ahead at its present speed
KNEE = 0.1  # m; the cost of distance is quadratic within this, and linear beyond


class Axis(TypedRecord):
    """The candidates along one axis. Inputs are actions, and states are those of `linear_model`."""

    # What the caller sets.
    model: AxisModel
    gain: Annotated[Array, N_STATES]  # the LQR's
    start: Annotated[Array, N_STATES]
    goal: float  # m, the load's
    goal_weight: float
    half_room: float  # m
    speed_limit: float  # m/s
    last_input: float
    last_plan: Annotated[Array, N_STEPS]  # its inputs, from now on
    # The rollouts, side by side.
    now: Annotated[Array, N_STATES + 2, N_CANDIDATES]  # the state, the input and 1
    next: Annotated[Array, N_STATES, N_CANDIDATES]
    set_point: Annotated[Array, N_CANDIDATES]  # m
    reach: Annotated[Array, N_CANDIDATES]  # m at which the LQR's error is clipped, which limits the speed
    # Their results.
    inputs: Annotated[Array, N_STEPS, N_CANDIDATES]
    positions: Annotated[Array, N_STEPS + 1, N_CANDIDATES]  # m, the quadrotor's
    # The least and the greatest position that the quadrotor's hull needs in order to cover the load too, in m.
    low: Annotated[Array, N_CHECKS, N_CANDIDATES]
    high: Annotated[Array, N_CHECKS, N_CANDIDATES]
    cost: Annotated[Array, N_CANDIDATES]  # all that does not depend on obstacles
    nearness: Annotated[Array, N_CHECKS, N_CANDIDATES]  # to obstacles; the search's scratch space


@inline
def _choose_inputs(axis: Axis, step: int, branch: int, inside: float) -> None:
    now = axis.now
    gain = axis.gain
    trim = axis.model.trim
    stiffness = gain[QUAD] + gain[LOAD]
    feedforward = trim[INPUT]
    for i in range(N_STATES):
        feedforward += gain[i] * trim[i]
    reach = axis.speed_limit * abs((gain[QUAD_RATE] + gain[LOAD_RATE]) / stiffness)
    for move in range(N_SECOND):
        offset = SECOND_MOVES[move, 0]
        until = SECOND_MOVES[move, 1]
        share = SECOND_MOVES[move, 2]
        for c in range(move, N_CANDIDATES, N_SECOND):
            if step < branch or step * STEP >= until:
                axis.set_point[c] = axis.goal - trim[LOAD]
                axis.reach[c] = reach if step < branch else share * reach
            elif step == branch:
                stop = now[QUAD, c] + STOPPING_TIME * now[QUAD_RATE, c]
                axis.set_point[c] = min(max(stop + offset, -inside), inside)
    for c in range(N_CANDIDATES):
        error = min(max(now[QUAD, c] - axis.set_point[c], -axis.reach[c]), axis.reach[c])
        u = feedforward + stiffness * (now[QUAD, c] - error)
        for i in range(N_STATES):
            u -= gain[i] * now[i, c]
        now[INPUT, c] = min(max(u, -1.0), 1.0)
    if step >= branch:
        return
    for first in range(TO_GOAL):
        u = axis.last_plan[step]
        if first != LAST_PLAN:
            u = TILTS[first] + (1.0 - abs(TILTS[first])) * trim[INPUT]
        for c in range(first * N_SECOND, (first + 1) * N_SECOND):
            now[INPUT, c] = min(max(u, -1.0), 1.0)


@inline
def _add_costs(axis: Axis, step: int, shape: Params, options: Search) -> None:
    now = axis.now
    overhang = shape.quad_radius - shape.load_radius
    duration = STEP + options.final_time if step == N_STEPS - 1 else STEP
    progress = axis.goal_weight * duration
    wall = STEP * options.wall / (options.wall_field_range * (1.0 + options.discount_rate * step * STEP)) ** 2
    # The field never covers the goal.
    edge = max(
        axis.half_room - shape.quad_radius - options.wall_field_range,
        min(abs(axis.goal), axis.half_room - shape.quad_radius),
    )
    for c in range(N_CANDIDATES):
        quad = now[QUAD, c]
        load = now[LOAD, c]
        away = math.sqrt((load - axis.goal) ** 2 + (options.arrival_time * now[LOAD_RATE, c]) ** 2 + KNEE**2)
        depth = max(max(abs(quad), abs(load) - overhang) - edge, 0.0)
        excess = max(abs(now[QUAD_RATE, c]) - axis.speed_limit, 0.0)
        running = (
            options.effort * now[INPUT, c] ** 2
            + options.swing * (load - quad) ** 2
            + options.speed_violation * excess**2
        )
        axis.cost[c] += progress * away + wall * depth**2 + STEP * running


@inline
def begin_rollouts(axis: Axis) -> None:
    for c in range(N_CANDIDATES):
        for i in range(N_STATES):
            axis.now[i, c] = axis.start[i]
        axis.now[ONE, c] = 1.0


@inline
def advance_rollouts(axis: Axis) -> None:
    """By one STEP, under the inputs in `now`."""
    clear(axis.next)
    add_product(axis.next, axis.model.transition, axis.now)
    for c in range(N_CANDIDATES):
        for i in range(N_STATES):
            axis.now[i, c] = axis.next[i, c]


@jit
def roll_out(axis: Axis, shape: Params, options: Search) -> None:
    now = axis.now
    check = 0
    overhang = shape.quad_radius - shape.load_radius
    branch = round(options.first_time / STEP)
    inside = max(axis.half_room - shape.quad_radius - options.wall_field_range, 0.0)
    begin_rollouts(axis)
    for c in range(N_CANDIDATES):
        axis.positions[0, c] = axis.start[QUAD]
    for step in range(N_STEPS):
        _choose_inputs(axis, step, branch, inside)
        if step == 0:
            for c in range(N_CANDIDATES):
                axis.cost[c] = options.change * (now[INPUT, c] - axis.last_input) ** 2
        advance_rollouts(axis)
        for c in range(N_CANDIDATES):
            axis.inputs[step, c] = now[INPUT, c]
            axis.positions[step + 1, c] = now[QUAD, c]
        _add_costs(axis, step, shape, options)
        if step + 1 == CHECKED[check]:
            for c in range(N_CANDIDATES):
                axis.low[check, c] = min(now[QUAD, c], now[LOAD, c] + overhang)
                axis.high[check, c] = max(now[QUAD, c], now[LOAD, c] - overhang)
            check += 1


@jit
def keep_plan(axis: Axis, chosen: int, applied: float, period: float) -> None:
    """For the next decision, which is `period` later."""
    axis.last_input = applied
    for step in range(N_STEPS):
        place = min(step + period / STEP, N_STEPS - 1.000001)
        before = axis.inputs[int(place), chosen]
        after = axis.inputs[int(place) + 1, chosen]
        axis.last_plan[step] = before + (place - int(place)) * (after - before)
