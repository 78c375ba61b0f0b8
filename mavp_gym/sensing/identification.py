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

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.linalg import add_scaled, clear, copy, set_scaled
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record
from mavp_gym.compiled.translate import translate
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import WIND, Expr, Vehicle
from mavp_gym.vehicles.flight import HISTORY, TIMING, add_flight, build_flights, read_flight, split_lag

# The step of the finite differences, in prior standard deviations. A small one would magnify a cable's snap.
PROBE = 0.25
OUTLIER = 3.0  # standard deviations; a larger innovation is taken to be that much noisier
MAX_WIND = 15.0  # m/s on each axis


@dataclass(frozen=True)
class Identifier:
    """`memory.values` holds the estimates, and ends with the wind. The others may be used only after `begin`."""

    memory: np.dtype
    begin: Kernel  # (memory, settings, use_ranges, wind_deviation); without ranges, all stays nominal
    set_model: Kernel  # (memory, state, history, settings): `memory.model` from the estimates
    predict: Kernel  # (memory, state, history, settings): `predicted` and `sensitivity`, a period on
    conclude: Kernel  # (memory, state): add what `learn` has found to the estimates and to the state


def equivalent_action(vehicle: Vehicle, inverse: bool) -> Kernel:
    """`(state, action, params, nominal, retrim, gains, result)`: what a command amounts to, or the reverse."""
    state, action, params, *_ = vehicle.step_symbols()
    nominal, retrim, gains = vehicle.params.symbol("n"), ca.SX.sym("retrim"), ca.SX.sym("g", action.numel())
    p, trimmed = vehicle.params.split(params), vehicle.params.split(ca.if_else(retrim, params, nominal))
    arguments = (p, trimmed, 1 / gains) if inverse else (trimmed, p, gains)
    result = vehicle.actuate(vehicle.state.split(state), action, *arguments)
    return translate("equivalent", [state, action, params, nominal, retrim, gains], [result])


def cable_span(vehicle: Vehicle, state: Expr, params: Expr) -> Expr:
    """The vector from the quadrotor to the cable's end."""
    bodies = vehicle.bodies(vehicle.state.split(state), vehicle.params.split(params))
    return bodies["cable_end"] - bodies["quad_position"]


@jit
def learn(memory: Record, innovation: float, variance: float) -> float:
    """Take in one innovation, whose sensitivity to each unknown is in `memory.row`. Returns what is left of it."""
    explained = 0.0
    set_scaled(memory.spread, 0.0, memory.covariance[0])  # which is zero beyond `count`
    for j in range(memory.count):
        add_scaled(memory.spread, memory.row[j], memory.covariance[j])
    for j in range(memory.count):
        innovation -= memory.row[j] * memory.change[j]
        explained += memory.row[j] * memory.spread[j]
    total = max(variance + explained, (innovation / OUTLIER) ** 2)
    add_scaled(memory.change, innovation / total, memory.spread)
    for j in range(memory.count):
        add_scaled(memory.covariance[j], -memory.spread[j] / total, memory.spread)
    return innovation * (1.0 - explained / total)


@jit
def forget(memory: Record, j: int, share: float, variance: float) -> None:
    """Add a share of its prior's variance to an unknown's, and `variance`, but never exceed the prior's."""
    prior = memory.deviation[memory.places[j]] ** 2
    memory.covariance[j, j] = min(memory.covariance[j, j] + share * prior + variance, prior)


def _translate_priors(vehicle: Vehicle, values: Layout) -> tuple[Kernel, int]:
    """The function that gives each value's mean, standard deviation and range; and how many can be unknown."""
    arguments = vehicle.step_symbols()
    params, spread = arguments[2], vehicle.params.symbol("spread")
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


@functools.cache
def build_identifier(kind: type[Vehicle]) -> Identifier:
    vehicle, (new_flights, fly) = kind(), build_flights(kind)
    size, n_actions = vehicle.state.size, len(vehicle.actions)
    values = Layout(params=vehicle.params.size, gains=n_actions, lag=SCALAR, wind=WIND.size)
    wind, length = values["wind"].start, vehicle.params["cable_length"].start
    (priors, most), actuate = _translate_priors(vehicle, values), equivalent_action(vehicle, inverse=False)
    flat, x = values.symbol("values"), vehicle.state.symbol("x")
    parts = values.split(flat)
    unpack = translate("unpack_model", [flat], [parts.params, parts.gains, parts.wind], result=parts.lag)
    span = translate("span", [x, flat], result=ca.norm_2(cable_span(vehicle, x, parts.params)))

    @jit
    def begin(memory: Record, settings: Record, use_ranges: bool, wind_deviation: float) -> None:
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
        memory.count = 0
        for place in range(len(memory.values)):
            if memory.deviation[place] > 0.0:
                memory.places[memory.count] = place
                memory.covariance[memory.count, memory.count] = memory.deviation[place] ** 2
                memory.count += 1

    @jit
    def set_model(memory: Record, state: Array, history: Array, settings: Record) -> None:
        model = memory.model
        model.lag = unpack(memory.values, model.params, model.gains, model.wind)
        model.clock = settings.clock
        model.clock.lag_periods, model.clock.lag_rest = split_lag(model.lag, settings.clock.period)
        for age in range(min(model.clock.lag_periods + 2, HISTORY)):  # older commands are no longer in force
            applied = model.applied[age]
            copy(applied, history[age])
            if settings.gain_spread > 0.0 or not settings.retrim:
                actuate(state, applied, model.params, settings.params, settings.retrim, model.gains, applied)

    @jit
    def add_probe(
        flights: Record, memory: Record, j: int, state: Array, history: Array, settings: Record
    ) -> None:
        """The flight with unknown j a step away from its estimate; for j = -1, the one at the estimates."""
        copy(memory.trial, state)
        if j >= 0:
            step = PROBE * memory.deviation[memory.places[j]]
            memory.values[memory.places[j]] += step
            for i in range(size):
                memory.trial[i] += step * memory.sensitivity[j, i]
            for axis in range(2):
                memory.values[wind + axis] += step * memory.sensitivity[j, size + axis]
        set_model(memory, memory.trial, history, settings)
        copy(memory.values, memory.saved)
        model, clock = memory.model, memory.model.clock
        add_flight(
            flights, memory.trial, model.applied, model.params, model.wind, clock, clock.start, clock.end
        )

    @jit
    def predict(memory: Record, state: Array, history: Array, settings: Record) -> None:
        copy(memory.saved, memory.values)
        for first in range(-1, memory.count, LANES):
            flights, end = new_flights(), min(first + LANES, memory.count)
            for j in range(first, end):
                add_probe(flights, memory, j, state, history, settings)
            fly(flights)
            for j in range(first, end):
                read_flight(flights, j - first, memory.trial if j >= 0 else memory.predicted)
                if j >= 0:
                    step = PROBE * memory.deviation[memory.places[j]]
                    for i in range(size):
                        memory.sensitivity[j, i] = (memory.trial[i] - memory.predicted[i]) / step

    @jit
    def conclude(memory: Record, state: Array) -> None:
        for j in range(memory.count):
            change, memory.change[j] = memory.change[j], 0.0
            memory.values[memory.places[j]] += change
            for i in range(size):
                state[i] += change * memory.sensitivity[j, i]
            for axis in range(2):
                memory.values[wind + axis] += change * memory.sensitivity[j, size + axis]
        # A cable may be slack or reeled in, so its length is the longest that it has been.
        memory.values[length] = max(memory.values[length], span(state, memory.values))
        for place in range(len(memory.values)):
            middle, reach = memory.nominal[place], memory.reach[place]
            memory.values[place] = min(max(memory.values[place], middle - reach), middle + reach)

    model = record(
        ("params", vehicle.params.dtype()),
        ("gains", "f8", (n_actions,)),
        ("lag", "f8"),
        ("wind", "f8", WIND.size),
        ("clock", TIMING),
        ("applied", "f8", (HISTORY, n_actions)),  # the actions that the recent commands amount to
    )
    memory = record(
        ("model", model),
        # The estimates; their priors' means, standard deviations and half ranges; and working space.
        *((name, "f8", (values.size,)) for name in ("values", "nominal", "deviation", "reach", "saved")),
        ("count", "i8"),  # of the unknowns, which are the values that have a spread
        ("places", "i8", (most,)),  # their indices in `values`
        ("covariance", "f8", (most, most)),
        (
            "sensitivity",
            "f8",
            (most, size + WIND.size),
        ),  # of the caller's state, and of its own wind estimate
        *((name, "f8", (most,)) for name in ("row", "change", "spread")),
        ("gain", "f8", (size + WIND.size,)),  # working space for a caller that corrects `sensitivity`
        *((name, "f8", (size,)) for name in ("predicted", "trial")),
    )
    return Identifier(memory, begin, set_model, predict, conclude)
