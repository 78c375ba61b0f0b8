"""Integrating a vehicle under delayed commands, for the simulator, the filters and the experts alike."""

import functools
import math
from typing import Annotated, Any, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import get_column, set_column, translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Params, Record, TypedRecord
from mavp_gym.compiled.steps import count_steps
from mavp_gym.compiled.translate import translate
from mavp_gym.layout import Layout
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


def schedule_layout(n_actions: int) -> Layout:
    """The integration steps of a flight. Within a period the action changes at most once, so there are two intervals.

    Each has its action, the duration of its steps in s, and the number of steps that are taken by its end.
    """
    return Layout(action=n_actions, next_action=n_actions, durations=2, ends=2)


class Lanes(TypedRecord):
    """Flights side by side, with a column for each."""

    state: Annotated[Array, "n_states", LANES]
    params: Annotated[Array, "n_params", LANES]
    wind: Annotated[Array, WIND.size, LANES]
    schedules: Annotated[Array, "n_schedule", LANES]
    schedule: Record  # of the flight that was added last
    count: int  # of the lanes in use
    most_steps: int


@inline
def span_of(clock: Clock) -> float:
    """The time that a filter predicts across, in s."""
    return clock.end - clock.start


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


@inline
def next_interval(clock: Clock, start: float, end: float) -> tuple[int, float, int]:
    """The age of the action in force at `start`, until when it is, and the integration steps that this takes."""
    # It is the newest action that is at least the lag old.
    periods = math.floor((start - clock.lag_rest) * (1.0 / clock.period) + 1e-9)
    age = min(max(clock.lag_periods - periods, 0), HISTORY - 1)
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
            age, until, count = next_interval(clock, start, end)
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


def scheduled_step(
    vehicle: Vehicle, index: Expr, state: Expr, params: Expr, wind: Expr, schedule: Expr
) -> Expr:
    """The state after the step with this `index` of a `schedule_layout`. Beyond the last one it stays as it is."""
    planned = schedule_layout(len(vehicle.actions)).split(schedule)
    action = ca.if_else(index < planned.ends[0], planned.action, planned.next_action)
    duration = ca.if_else(index < planned.ends[0], *ca.vertsplit(planned.durations))
    return ca.if_else(index < planned.ends[1], vehicle.step(state, action, params, wind, duration), state)


@functools.cache
def build_flights(kind: type[Vehicle]) -> Flights:
    vehicle = kind()
    state, action, params, wind, _ = vehicle.step_symbols()
    layout = schedule_layout(action.numel())
    inputs = [ca.SX.sym("index"), state, params, wind, layout.symbol("schedule")]
    after = scheduled_step(vehicle, *inputs)
    step_all, step_first = (
        translate_columns(f"{vehicle.name}_steps", inputs, [after], LANES, shared=[0], first_only=alone)
        for alone in (False, True)
    )
    lanes = Lanes.dtype(
        n_states=state.numel(), n_params=params.numel(), n_schedule=layout.size, schedule=layout.dtype()
    )

    @jit
    def run(f: Lanes) -> None:
        for i in range(f.most_steps):
            if f.count == 1:
                step_first(i, f.state, f.params, f.wind, f.schedules, f.state)
            else:
                step_all(i, f.state, f.params, f.wind, f.schedules, f.state)

    return Flights(local_record(lanes, zeroed=True), run)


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
    steps = schedule_flight(flights.schedule, history, clock, start, end)
    set_column(flights.schedules, flights.count, flights.schedule)
    flights.count += 1
    flights.most_steps = max(flights.most_steps, steps)


@inline
def schedule_flight(schedule: Record, history: Array, clock: Clock, start: float, end: float) -> int:
    """Fill a record of `schedule_layout`, and return the number of its steps."""
    age, switch, steps = next_interval(clock, start, end)
    copy(schedule.action, history[age])
    schedule.durations[0] = schedule.durations[1] = (switch - start) / steps
    schedule.ends[0] = steps
    if end - switch > 1e-9:
        age, _, more = next_interval(clock, switch, end)
        schedule.durations[1] = (end - switch) / more
        steps += more
    copy(schedule.next_action, history[age])
    schedule.ends[1] = steps
    return steps


@inline
def read_flight(flights: Lanes, lane: int, state: Array) -> None:
    get_column(flights.state, lane, state)
