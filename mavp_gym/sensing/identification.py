"""Estimating an episode's parameters, actuator gains, lag and wind from the errors of one-step predictions.

This is the bias stage of a two-stage Kalman filter (Friedland, 1969), for the sensors and the experts alike. The
caller filters the state as if the estimates were right. This module keeps the sensitivity of that state to each
unknown, and fits the unknowns to the caller's innovations by recursive least squares.

Its priors are the config's ranges. Kernel functions read them from `settings`, which may be any record with the
simulator's fields `clock`, `params`, `spread`, `lag`, `lag_spread`, `gain_spread` and `retrim`.
"""

import functools
import math
from dataclasses import dataclass
from typing import Annotated

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import get_column, set_column, translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.compiled.unrolled import row_sums, stack, total, unrolled
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.sensing.kalman import Correction
from mavp_gym.vehicles.base import WIND, Expr, Vehicle
from mavp_gym.vehicles.flight import (
    HISTORY,
    Clock,
    build_flights,
    read_flight,
    repeat_schedule,
    schedule_flight,
    split_lag,
)

# The step of the finite differences, in prior standard deviations. A small one would magnify a cable's snap.
PROBE = 0.25
OUTLIER = 3.0  # standard deviations; a larger innovation is taken to be that much noisier
MAX_WIND = 15.0  # m/s on each axis


class Model(TypedRecord):
    """The vehicle as it is estimated."""

    params: Record
    gains: Annotated[Array, "n_actions"]
    lag: float  # s
    wind: Annotated[Array, WIND.size]  # m/s
    clock: Clock
    applied: Annotated[Array, HISTORY, "n_actions"]  # the actions that the recent commands amount to


class Unknowns(TypedRecord):
    model: Model
    count: int  # of the unknowns, which are the values that have a spread
    values: Annotated[Array, "n_values"]  # the estimates
    nominal: Annotated[Array, "n_values"]  # their priors' means,
    deviation: Annotated[Array, "n_values"]  # standard deviations
    reach: Annotated[Array, "n_values"]  # and half ranges
    places: Annotated[Array, int, "most"]  # the unknowns' indices in `values`
    row: Annotated[Array, "most"]  # one innovation's sensitivity to each
    change: Annotated[Array, "most"]  # what has been learned, and not yet added to the estimates
    predicted: Annotated[Array, "n_states"]
    covariance: Annotated[Array, "most", "most"]
    sensitivity: Annotated[Array, "most", "n_filtered"]  # of the caller's state, and of its own wind estimate


@dataclass(frozen=True)
class Identifier:
    """`memory.values` holds the estimates, and ends with the wind. The others may be used only after `begin`."""

    memory: np.dtype
    begin: Kernel  # (memory, settings, use_ranges, wind_deviation); without ranges, all stays nominal
    set_model: Kernel  # (memory, state, history, settings): `memory.model` from the estimates
    predict: Kernel  # (memory, state, history, settings): `predicted` and `sensitivity`, a period on
    conclude: Kernel  # (memory, state): add what `learn` has found to the estimates and to the state


def _equivalent(
    vehicle: Vehicle,
    state: Expr,
    action: Expr,
    params: Expr,
    nominal: Expr,
    retrim: Expr,
    gains: Expr,
    inverse: bool = False,
) -> Expr:
    p = vehicle.params.split(params)
    trimmed = vehicle.params.split(ca.if_else(retrim, params, nominal))
    arguments = (p, trimmed, 1 / gains) if inverse else (trimmed, p, gains)
    return vehicle.actuate(vehicle.state.split(state), action, *arguments)


def equivalent_action(vehicle: Vehicle, inverse: bool) -> Kernel:
    """`(state, action, params, nominal, retrim, gains, result)`: what a command amounts to, or the reverse."""
    state, action, params, *_ = vehicle.step_symbols()
    nominal = vehicle.params.symbol("n")
    retrim = ca.SX.sym("retrim")
    gains = ca.SX.sym("g", action.numel())
    result = _equivalent(vehicle, state, action, params, nominal, retrim, gains, inverse)
    return translate("equivalent", [state, action, params, nominal, retrim, gains], [result])


@unrolled
def _least_squares_step(memory: Unknowns, innovation: float, variance: float) -> float:
    unknowns = range(len(memory.row))  # the covariance is zero beyond `count`
    spread = total([memory.row[j] * memory.covariance[j] for j in unknowns])
    explained, foreseen = row_sums([memory.row[:] * spread, memory.row[:] * memory.change[:]])
    innovation = innovation - foreseen
    weight = 1.0 / np.maximum(variance + explained, innovation * innovation / OUTLIER**2)
    gain = weight * spread
    memory.change[:] = memory.change[:] + innovation * gain
    for j in unknowns:
        memory.covariance[j] = memory.covariance[j] - spread[j] * gain
    return innovation * (1.0 - explained * weight)


@jit
def learn(memory: Unknowns, innovation: float, variance: float) -> float:
    """Take in one innovation, whose sensitivity to each unknown is in `memory.row`. Returns what is left of it."""
    return _least_squares_step(memory, innovation, variance)


def build_learning(identifier: Identifier, columns: np.ndarray, pattern: np.ndarray) -> Kernel:
    """`(memory, correction)`: learn from a filter's innovations, and correct the sensitivities as it did the state.

    `columns` are the places of its entries in a sensitivity, and `pattern` is that of `kalman.build_correction`.
    """
    (most, width) = identifier.memory["sensitivity"].shape
    measurements = len(pattern)
    entry_at = {column: i for i, column in enumerate(columns.tolist())}
    new_work = local_record(
        record(("rows", "f8", (measurements, most)), ("gain", "f8", (measurements, width))), zeroed=True
    )

    @unrolled
    def widen_gains(work: Record, correction: Correction) -> None:
        for m in range(measurements):
            gain = correction.gain[m]
            work.gain[m] = stack([gain[entry_at[k]] if k in entry_at else 0.0 for k in range(width)])

    @unrolled
    def correct_sensitivity(work: Record, memory: Unknowns, correction: Correction, j: int) -> None:
        sensitivity = memory.sensitivity[j]
        for m in range(measurements):
            slopes = [
                correction.sensitivity[m, i] * sensitivity[columns[i]] for i in np.flatnonzero(pattern[m])
            ]
            work.rows[m, j] = slope = total(slopes)
            sensitivity = sensitivity - slope * work.gain[m]
        memory.sensitivity[j] = sensitivity

    @jit
    def learn_from(memory: Unknowns, correction: Correction) -> None:
        work = new_work()
        widen_gains(work, correction)
        for j in range(memory.count):
            correct_sensitivity(work, memory, correction, j)
        for m in range(measurements):
            copy(memory.row, work.rows[m])
            learn(memory, correction.innovation[m], correction.variance[m])

    return learn_from


@jit
def forget(memory: Unknowns, j: int, share: float, variance: float) -> None:
    """Add a share of its prior's variance to an unknown's, and `variance`, but never exceed the prior's."""
    prior = memory.deviation[memory.places[j]] ** 2
    memory.covariance[j, j] = min(memory.covariance[j, j] + share * prior + variance, prior)


def _translate_priors(vehicle: Vehicle, values: Layout) -> tuple[Kernel, int]:
    """The function that gives each value's mean, standard deviation and range; and how many can be unknown."""
    arguments = vehicle.step_symbols()
    params = arguments[2]
    spread = vehicle.params.symbol("spread")
    # Sizes do not change the motion. The cable's length is measured, and not fitted.
    fitted = np.array(ca.which_depends(vehicle.step(*arguments), params, 1, False), float)
    fitted[vehicle.params["cable_length"]] = 0
    lag, lag_spread, gain_spread, use, wind = (
        ca.SX.sym(name) for name in ("lag", "lag_spread", "gain_spread", "use", "wind")
    )
    reach = use * values.join(params=ca.fabs(params) * spread, gains=gain_spread, lag=lag * lag_spread)
    deviation = reach * values.join(params=fitted, gains=1, lag=1) / math.sqrt(3) + values.join(wind=wind)
    priors = translate(
        "priors",
        [params, spread, lag, lag_spread, gain_spread, use, wind],
        [values.join(params=params, gains=1, lag=lag), deviation, reach + values.join(wind=MAX_WIND)],
    )
    return priors, values.size - int((fitted == 0).sum())


def _build_predict(kind: type[Vehicle], values: Layout) -> Kernel:
    """Finite differences. The first lane flies at the estimates, and each other one with an unknown a step away."""
    vehicle = kind()
    (new_flights, fly) = build_flights(kind)
    size = vehicle.state.size
    lag = values["lag"].start
    flat = values.symbol("values")
    offsets = values.symbol("offsets")
    state = vehicle.state.symbol("x")
    step = ca.SX.sym("step")
    sensitivity = ca.SX.sym("sensitivity", size + WIND.size)
    nominal = vehicle.params.symbol("n")
    retrim = ca.SX.sym("retrim")
    exact = ca.SX.sym("exact")
    commands = [ca.SX.sym("u", len(vehicle.actions)) for _ in range(2)]
    probe = values.split(flat + offsets)
    trial = state + step * sensitivity[:size]
    actions = (
        ca.if_else(exact, u, _equivalent(vehicle, trial, u, probe.params, nominal, retrim, probe.gains))
        for u in commands
    )
    perturb = translate_columns(
        "perturb",
        [flat, state, nominal, retrim, exact, offsets, step, sensitivity, *commands],
        [trial, probe.params, probe.wind + step * sensitivity[size:], *actions],
        LANES,
        shared=range(5),
    )
    predicted = vehicle.state.symbol("predicted")
    slopes = ca.vertcat((state - predicted) / step, sensitivity[size:])
    differences = translate_columns(
        "differences", [predicted, state, step, sensitivity], [slopes], LANES, [0]
    )
    rows = {"offsets": values.size, "step": 1, "sensitivity": size + WIND.size}
    new_probes = local_record(record(*((name, "f8", (n, LANES)) for name, n in rows.items())), zeroed=True)

    @jit
    def predict(memory: Unknowns, state: Array, history: Array, settings: Record) -> None:
        clock = memory.model.clock
        for first in range(-1, memory.count, LANES):
            flights = new_flights()
            probes = new_probes()
            end = min(first + LANES, memory.count)
            for j in range(first, end):
                lane = j - first
                if j >= 0:
                    place = memory.places[j]
                    probes.step[0, lane] = probes.offsets[place, lane] = PROBE * memory.deviation[place]
                    set_column(probes.sensitivity, lane, memory.sensitivity[j])
                if lane > 0 and probes.offsets[lag, lane] == probes.offsets[lag, lane - 1]:
                    repeat_schedule(flights)
                else:
                    _set_clock(memory.model, settings, memory.values[lag] + probes.offsets[lag, lane])
                    schedule_flight(flights, history, clock, clock.start, clock.end)
            perturb(
                memory.values, state, settings.params, settings.retrim, _has_exact_actuators(settings),
                probes.offsets, probes.step, probes.sensitivity, flights.action, flights.next_action,
                flights.state, flights.params, flights.wind, flights.action, flights.next_action,
            )  # fmt: skip
            fly(flights)
            if first < 0:
                read_flight(flights, 0, memory.predicted)
            differences(memory.predicted, flights.state, probes.step, probes.sensitivity, probes.sensitivity)
            for j in range(max(first, 0), end):
                get_column(probes.sensitivity, j - first, memory.sensitivity[j])

    return predict


@unrolled
def _add_sensitivity(work: Record, memory: Unknowns, j: int, change: float) -> None:
    work.shift[:] = work.shift[:] + change * memory.sensitivity[j]


@inline
def _set_clock(model: Model, settings: Record, lag: float) -> None:
    model.clock = settings.clock
    model.clock.lag_periods, model.clock.lag_rest = split_lag(lag, settings.clock.period)


@inline
def _has_exact_actuators(settings: Record) -> bool:
    return settings.retrim and settings.gain_spread == 0.0


@functools.cache
def build_identifier(kind: type[Vehicle]) -> Identifier:
    vehicle = kind()
    size = vehicle.state.size
    n_actions = len(vehicle.actions)
    values = Layout(params=vehicle.params.size, gains=n_actions, lag=SCALAR, wind=WIND.size)
    wind = values["wind"].start
    length = vehicle.params["cable_length"].start
    (priors, most) = _translate_priors(vehicle, values)
    actuate = equivalent_action(vehicle, inverse=False)
    flat = values.symbol("values")
    x = vehicle.state.symbol("x")
    parts = values.split(flat)
    unpack = translate("unpack_model", [flat], [parts.params, parts.gains, parts.wind], result=parts.lag)
    measured = vehicle.cable_span(vehicle.state.split(x), vehicle.params.split(parts.params))
    span = translate("span", [x, flat], result=measured)

    @jit
    def begin(memory: Unknowns, settings: Record, use_ranges: bool, wind_deviation: float) -> None:
        priors(
            settings.params,
            settings.spread,
            settings.lag,
            settings.lag_spread,
            settings.gain_spread,
            use_ranges,
            wind_deviation,
            memory.nominal,
            memory.deviation,
            memory.reach,
        )
        copy(memory.values, memory.nominal)
        memory.values[length] -= memory.reach[length]
        clear(memory.covariance)
        clear(memory.sensitivity)
        clear(memory.change)
        clear(memory.row)
        memory.count = 0
        for place in range(len(memory.values)):
            if memory.deviation[place] > 0.0:
                memory.places[memory.count] = place
                memory.covariance[memory.count, memory.count] = memory.deviation[place] ** 2
                memory.count += 1

    @jit
    def set_model(memory: Unknowns, state: Array, history: Array, settings: Record) -> None:
        model = memory.model
        model.lag = unpack(memory.values, model.params, model.gains, model.wind)
        _set_clock(model, settings, model.lag)
        for age in range(min(model.clock.lag_periods + 2, HISTORY)):  # older commands are no longer in force
            applied = model.applied[age]
            copy(applied, history[age])
            if not _has_exact_actuators(settings):
                actuate(state, applied, model.params, settings.params, settings.retrim, model.gains, applied)

    new_work = local_record(record(("shift", "f8", (size + WIND.size,))), zeroed=True)

    @jit
    def conclude(memory: Unknowns, state: Array) -> None:
        work = new_work()
        for j in range(memory.count):
            change = memory.change[j]
            memory.change[j] = 0.0
            memory.values[memory.places[j]] += change
            _add_sensitivity(work, memory, j, change)
        for i in range(size):
            state[i] += work.shift[i]
        for axis in range(2):
            memory.values[wind + axis] += work.shift[size + axis]
        # A cable may be slack or reeled in, so its length is the longest that it has been.
        memory.values[length] = max(memory.values[length], span(state, memory.values))
        for place in range(len(memory.values)):
            middle = memory.nominal[place]
            reach = memory.reach[place]
            memory.values[place] = min(max(memory.values[place], middle - reach), middle + reach)

    model = Model.dtype(params=vehicle.params.dtype(), n_actions=n_actions)
    memory = Unknowns.dtype(
        model=model, n_values=values.size, most=most, n_states=size, n_filtered=size + WIND.size
    )
    return Identifier(memory, begin, set_model, _build_predict(kind, values), conclude)
