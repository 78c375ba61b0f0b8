"""Integrating a vehicle under delayed commands, for the simulator, the filters and the experts alike."""

import functools
import math
from typing import Annotated, Any, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import get_column, set_column, translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Params, TypedRecord
from mavp_gym.compiled.steps import count_steps
from mavp_gym.compiled.translate import translate
from mavp_gym.vehicles.base import WIND, Expr, Vehicle

HISTORY = 8  # actions remembered, newest first; a lag of up to HISTORY - 1 control periods fits


class Clock(TypedRecord):
    period: float  # s between actions
    lag_periods: int  # the lag is this many whole periods
    lag_rest: float  # plus this many seconds
    max_step: float  # s
    # What a filter predicts across, in s since the newest action. It is the whole period, except in a `Pilot`.
    start: float
    end: float


TIMING = Clock.dtype()


class Lanes(TypedRecord):
    """Flights side by side, with a column for each. Within a period the action changes at most once."""

    state: Annotated[Array, "n_states", LANES]
    action: Annotated[Array, "n_actions", LANES]
    next_action: Annotated[Array, "n_actions", LANES]
    params: Annotated[Array, "n_params", LANES]
    wind: Annotated[Array, WIND.size, LANES]
    durations: Annotated[Array, 2, LANES]  # s, of an integration step under each action
    ends: Annotated[Array, 2, LANES]  # the steps taken by the end of each action
    count: int  # of the lanes in use
    most_steps: int


def _split_lag(lag: float, period: float) -> tuple[int, float]:
    whole = math.floor(lag / period + 1e-9)
    return whole, max(lag - whole * period, 0.0)


split_lag = jit(_split_lag)


def timing(period: float, lag: float, max_step: float) -> dict[str, Any]:
    whole, rest = _split_lag(lag, period)
    return dict(zip(TIMING.names or (), (period, whole, rest, max_step, 0.0, period), strict=True))


@functools.cache
def build_flight(kind: type[Vehicle]) -> Kernel:
    """The kernel function `fly`, which advances a state in place."""
    vehicle = kind()
    arguments = vehicle.step_symbols()
    return jit(under_lag(translate(f"{vehicle.name}_step", arguments, [vehicle.step(*arguments)])))


def dependencies(after: Expr, state: Expr) -> np.ndarray:
    """Whether entry i of the state (the row) can depend on entry j after any number of steps to `after`."""
    # A Jacobian would miss what acts only through a comparison.
    direct = [[ca.depends_on(row, entry) for entry in ca.vertsplit(state)] for row in ca.vertsplit(after)]
    return np.linalg.matrix_power(np.array(direct) | np.eye(len(direct), dtype=bool), len(direct))


@jit
def _next_interval(clock: Clock, start: float, end: float) -> tuple[int, float, int]:
    """The age of the action in force at `start`, until when it is, and the integration steps that this takes."""
    # It is the newest action that is at least the lag old.
    age = min(
        max(clock.lag_periods - math.floor((start - clock.lag_rest) / clock.period + 1e-9), 0), HISTORY - 1
    )
    switch = (clock.lag_periods - age + 1) * clock.period + clock.lag_rest
    until = end if age == 0 else min(end, switch)
    return age, until, max(count_steps(until - start, clock.max_step), 1)


def under_lag(step: Kernel) -> Kernel:
    """`fly`, as plain Python, for any `step(state, action, params, wind, duration, result)`."""

    def fly(
        state: Array, history: Array, params: Params, wind: Array, clock: Clock, start: float, end: float
    ) -> None:
        """From `start` to `end`, in seconds since `history[0]` was commanded."""
        while end - start > 1e-9:
            age, until, count = _next_interval(clock, start, end)
            for _ in range(count):
                step(state, history[age], params, wind, (until - start) / count, state)
            start = until

    return fly


class Flights(NamedTuple):
    """Up to LANES flights of at most a control period each, side by side in vector registers.

    They may differ in everything. What one gives does not depend on its lane, nor on the others.
    """

    new: Kernel  # () -> flights, for `add_flight`
    run: Kernel  # (flights), before `read_flight`


@functools.cache
def build_flights(kind: type[Vehicle]) -> Flights:
    vehicle = kind()
    state, action, params, wind, _ = vehicle.step_symbols()
    # Within a period the action changes at most once, so there are two intervals.
    next_action = ca.SX.sym("u", action.numel())
    durations = ca.SX.sym("h", 2)
    ends = ca.SX.sym("ends", 2)
    index = ca.SX.sym("index")
    u = ca.if_else(index < ends[0], action, next_action)
    h = ca.if_else(index < ends[0], *ca.vertsplit(durations))
    after = ca.if_else(index < ends[1], vehicle.step(state, u, params, wind, h), state)
    inputs = [index, state, action, next_action, params, wind, durations, ends]
    step_all, step_first = (
        translate_columns(f"{vehicle.name}_steps", inputs, [after], LANES, shared=[0], first_only=alone)
        for alone in (False, True)
    )
    lanes = Lanes.dtype(n_states=state.numel(), n_actions=action.numel(), n_params=params.numel())
    new = local_record(lanes, zeroed=True)

    @jit
    def run(f: Lanes) -> None:
        for i in range(f.most_steps):
            if f.count == 1:
                step_first(
                    i, f.state, f.action, f.next_action, f.params, f.wind, f.durations, f.ends, f.state
                )
            else:
                step_all(i, f.state, f.action, f.next_action, f.params, f.wind, f.durations, f.ends, f.state)

    return Flights(new, run)


@inline
def add_flight(
    flights: Lanes,
    state: Array,
    history: Array,
    params: Params,
    wind: Array,
    clock: Clock,
    start: float,
    end: float,
) -> None:
    """Put a flight, with the arguments of `fly`, in the next free lane."""
    set_column(flights.state, flights.count, state)
    set_column(flights.params, flights.count, params)
    set_column(flights.wind, flights.count, wind)
    schedule_flight(flights, history, clock, start, end)


@inline
def schedule_flight(flights: Lanes, history: Array, clock: Clock, start: float, end: float) -> None:
    """All of `add_flight` but the state, the parameters and the wind."""
    lane = flights.count
    age, switch, steps = _next_interval(clock, start, end)
    set_column(flights.action, lane, history[age])
    flights.durations[0, lane] = (switch - start) / steps
    flights.ends[0, lane] = steps
    if end - switch > 1e-9:
        age, _, more = _next_interval(clock, switch, end)
        set_column(flights.next_action, lane, history[age])
        flights.durations[1, lane] = (end - switch) / more
        steps += more
    flights.ends[1, lane] = steps
    flights.count = lane + 1
    flights.most_steps = max(flights.most_steps, steps)


@inline
def repeat_schedule(flights: Lanes) -> None:
    """`schedule_flight` with the arguments of its last call."""
    lane = flights.count
    for i in range(len(flights.action)):
        flights.action[i, lane] = flights.action[i, lane - 1]
        flights.next_action[i, lane] = flights.next_action[i, lane - 1]
    for i in range(2):
        flights.durations[i, lane] = flights.durations[i, lane - 1]
        flights.ends[i, lane] = flights.ends[i, lane - 1]
    flights.count = lane + 1


@inline
def read_flight(flights: Lanes, lane: int, state: Array) -> None:
    get_column(flights.state, lane, state)
