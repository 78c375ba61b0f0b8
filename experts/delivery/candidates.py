"""The drone's candidate motions along one horizontal axis. Any along x can be paired with any along y.

A candidate's first move is a steady tilt, the rest of the last plan, or an LQR's way to the goal.
In its second move, the LQR takes it to one of a few set points. All are rolled out side by side, a column for each.
"""

import math
from typing import Annotated

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.experts.delivery.config import Search
from mavp_gym.experts.delivery.horizon import CHECKED, N_CHECKS, N_STEPS, STEP
from mavp_gym.experts.delivery.linear_model import (
    INPUT,
    LOAD,
    LOAD_RATE,
    MODEL,
    N_STATES,
    QUAD,
    QUAD_RATE,
    advance,
)
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import Expr, Parts

TILTS = np.array([-1.0, -0.45, 0.0, 0.45, 1.0])
LAST_PLAN = len(TILTS)  # this and the next are the other first moves
TO_GOAL = LAST_PLAN + 1
# A set point, in m from where the drone would stop; the time at which the goal takes its place; and the share of
# the speed limit at which the goal is then approached.
SECOND_MOVES = np.array(
    [(0.0, 0.0, 1.0), (0.0, 0.0, 0.45), (0.0, 1.3, 1.0), (-0.8, 1.5, 1.0), (0.8, 1.5, 1.0)]
    + [(offset, math.inf, 1.0) for offset in (0.0, -0.45, 0.45, -1.0, 1.0, -2.2, 2.2)]
)
N_FIRST = TO_GOAL + 1
N_SECOND = len(SECOND_MOVES)
N_CANDIDATES = N_FIRST * N_SECOND  # those with the same first move are neighbours
N_COLUMNS = 96  # which fill whole vectors; the spare ones repeat the first candidates
STOPPING_TIME = 0.5  # s; the drone would stop about this far ahead at its present speed
KNEE = 0.1  # m; the cost of distance is quadratic within this, and linear beyond

# What makes one candidate: the index of its first move, the tilt if that is steady, and a row of SECOND_MOVES.
MOVE = Layout(first=SCALAR, tilt=SCALAR, offset=SCALAR, until=SCALAR, share=SCALAR)
_MOVES = [(first, tilt, *second) for first, tilt in enumerate([*TILTS, 0, 0]) for second in SECOND_MOVES]
MOVES = np.resize(_MOVES, (N_COLUMNS, MOVE.size)).T.copy()
# What all candidates along an axis share. Lengths are in m.
SITUATION = Layout(
    gain=N_STATES,  # the LQR's
    start=N_STATES,
    goal=SCALAR,  # the load's
    goal_weight=SCALAR,
    half_room=SCALAR,
    speed_limit=SCALAR,  # m/s
    quad_radius=SCALAR,
    load_radius=SCALAR,
)


class LastPlan(TypedRecord):
    """What the last decision chose along one axis."""

    applied: float  # its action
    inputs: Annotated[Array, N_STEPS]  # from now on


class Axis(TypedRecord):
    """The candidates along one axis. Inputs are actions, and states are those of `linear_model`."""

    # The results of the rollouts. They come first, so that they stay aligned.
    inputs: Annotated[Array, N_STEPS, N_COLUMNS]
    positions: Annotated[Array, N_STEPS + 1, N_COLUMNS]  # m, the quadrotor's
    cost: Annotated[Array, N_COLUMNS]  # all that does not depend on obstacles
    # The least and the greatest position that the quadrotor's hull needs in order to cover the load too, in m.
    low: Annotated[Array, np.float32, N_CHECKS, N_COLUMNS]
    high: Annotated[Array, np.float32, N_CHECKS, N_COLUMNS]
    # The rollouts at one step.
    state: Annotated[Array, N_STATES, N_COLUMNS]
    set_point: Annotated[Array, N_COLUMNS]  # m, of the second move
    span: Annotated[Array, 2, N_COLUMNS]  # `low` and `high`
    # What the caller sets.
    model: Annotated[Record, MODEL.dtype()]
    situation: Annotated[Record, SITUATION.dtype()]


def _stopping_point(state: Expr, now: Parts, options: Parts, offset: Expr) -> Expr:
    """The set point that is `offset` from where the drone would stop, but inside the room."""
    inside = ca.fmax(now.half_room - now.quad_radius - options.wall_field_range, 0)
    return _clip(state[QUAD] + STOPPING_TIME * state[QUAD_RATE] + offset, inside)


def _feedback(state: Expr, set_point: Expr, speed: Expr, gain: Expr, trim: Expr) -> Expr:
    """The LQR's input. Its error in position is clipped, so that it approaches at no more than this `speed`."""
    stiffness = gain[QUAD] + gain[LOAD]
    reach = speed * ca.fabs((gain[QUAD_RATE] + gain[LOAD_RATE]) / stiffness)
    error = _clip(state[QUAD] - set_point, reach)
    return (
        trim[INPUT] + ca.dot(gain, trim[:N_STATES]) + stiffness * (state[QUAD] - error) - ca.dot(gain, state)
    )


def _step_cost(state: Expr, u: Expr, step: Expr, now: Parts, options: Parts) -> Expr:
    """Of the `step` in which the input `u` has led to this `state`."""
    quad = state[QUAD]
    load = state[LOAD]
    progress = now.goal_weight * (STEP + (step == N_STEPS - 1) * options.final_time)
    away = ca.sqrt((load - now.goal) ** 2 + (options.arrival_time * state[LOAD_RATE]) ** 2 + KNEE**2)
    wall = STEP * options.wall / (options.wall_field_range * (1 + options.discount_rate * step * STEP)) ** 2
    contact = now.half_room - now.quad_radius
    # The field never covers the goal.
    edge = ca.fmax(contact - options.wall_field_range, ca.fmin(ca.fabs(now.goal), contact))
    overhang = now.quad_radius - now.load_radius
    depth = ca.fmax(ca.fmax(ca.fabs(quad), ca.fabs(load) - overhang) - edge, 0)
    excess = ca.fmax(ca.fabs(state[QUAD_RATE]) - now.speed_limit, 0)
    running = options.effort * u**2 + options.swing * (load - quad) ** 2 + options.speed_violation * excess**2
    return progress * away + wall * depth**2 + STEP * running


def _clip(value: Expr, limit: Expr) -> Expr:
    return ca.fmin(ca.fmax(value, -limit), limit)


def _translate_step() -> Kernel:
    """One step of every rollout. `branch` is the first step of the second move."""
    layouts = {"move": MOVE, "model": MODEL, "now": SITUATION, "options": Layout.of(Search)}
    flat = {name: layout.symbol(name) for name, layout in layouts.items()}
    move, model, now, options = (layout.split(flat[name]) for name, layout in layouts.items())
    state = ca.SX.sym("state", N_STATES)
    set_point, cost, step, branch, planned, applied = numbers = ca.vertsplit(ca.SX.sym("numbers", 6))

    set_point = ca.if_else(step == branch, _stopping_point(state, now, options, move.offset), set_point)
    early = step < branch
    late = ca.logic_and(step >= branch, step * STEP >= move.until)
    target = ca.if_else(ca.logic_or(early, late), now.goal - model.trim[LOAD], set_point)
    guided = _feedback(state, target, now.speed_limit * ca.if_else(late, move.share, 1), now.gain, model.trim)
    steady = move.tilt + (1 - ca.fabs(move.tilt)) * model.trim[INPUT]
    open_loop = ca.if_else(move.first == LAST_PLAN, planned, steady)
    u = _clip(ca.if_else(ca.logic_and(early, move.first < TO_GOAL), open_loop, guided), 1)

    after = advance(model, state, u)
    change = (step == 0) * options.change * (u - applied) ** 2
    cost += change + _step_cost(after, u, step, now, options)
    overhang = now.quad_radius - now.load_radius
    span = ca.vertcat(
        ca.fmin(after[QUAD], after[LOAD] + overhang), ca.fmax(after[QUAD], after[LOAD] - overhang)
    )
    inputs = [state, *numbers, *flat.values()]
    outputs = [after, set_point, cost, u, after[QUAD], span]
    return translate_columns("roll_out_step", inputs, outputs, N_COLUMNS, shared=(3, 4, 5, 6, 8, 9, 10))


_step = _translate_step()


@inline
def begin_rollouts(axis: Axis) -> None:
    for i in range(N_STATES):
        start = axis.situation.start[i]
        for c in range(N_COLUMNS):
            axis.state[i, c] = start


@jit
def roll_out(axis: Axis, last: LastPlan, options: Search) -> None:
    branch = round(options.first_time / STEP)
    begin_rollouts(axis)
    copy(axis.positions[0], axis.state[QUAD])
    clear(axis.cost)
    check = 0
    for step in range(N_STEPS):
        _step(
            axis.state, axis.set_point, axis.cost, step, branch, last.inputs[step], last.applied,
            MOVES, axis.model, axis.situation, options,
            axis.state, axis.set_point, axis.cost, axis.inputs[step], axis.positions[step + 1], axis.span,
        )  # fmt: skip
        if step + 1 == CHECKED[check]:
            copy(axis.low[check], axis.span[0])
            copy(axis.high[check], axis.span[1])
            check += 1


@jit
def keep_plan(last: LastPlan, axis: Axis, chosen: int, applied: float, period: float) -> None:
    """For the next decision, which is `period` later."""
    last.applied = applied
    for step in range(N_STEPS):
        place = min(step + period / STEP, N_STEPS - 1.000001)
        before = axis.inputs[int(place), chosen]
        after = axis.inputs[int(place) + 1, chosen]
        last.inputs[step] = before + (place - int(place)) * (after - before)
