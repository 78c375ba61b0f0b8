"""Estimating an episode's parameters, actuator gains, lag and wind from the errors of one-step predictions.

This is the bias stage of a two-stage Kalman filter (Friedland, 1969), for the sensors and the experts alike. The
caller filters the state as if the estimates were right. This module keeps the sensitivity of that state to each
unknown, and `least_squares` fits the unknowns to the caller's innovations.

Its priors are the config's ranges. Kernel functions read them from `settings`, which may be any record with the
simulator's fields `clock`, `params`, `spread`, `lag`, `lag_spread`, `gain_spread` and `retrim`.
"""

import functools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record
from mavp_gym.compiled.translate import translate
from mavp_gym.compiled.unrolled import row_sums, unrolled
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.sensing.least_squares import (
    Model,
    Unknowns,
    UnknownsBlock,
    blocks_in_use,
    place_of,
    set_variance,
)
from mavp_gym.vehicles.base import WIND, Expr, Vehicle
from mavp_gym.vehicles.flight import (
    HISTORY,
    build_flights,
    read_flight,
    schedule_flight,
    schedule_layout,
    split_lag,
)

# The step of the finite differences, in prior standard deviations. A small one would magnify a cable's snap.
PROBE = 0.25
MAX_WIND = 15.0  # m/s on each axis


@dataclass(frozen=True)
class Identifier:
    """`memory.values` holds the estimates, and ends with the wind. The others may be used only after `begin`."""

    memory: np.dtype
    begin: Kernel  # (memory, settings, use_ranges, wind_deviation); without ranges, all stays nominal
    set_model: Kernel  # (memory, state, history, settings): `memory.model` from the estimates
    predict: Kernel  # (memory, state, history, settings): `predicted` and `sensitivity`, a period on
    conclude: Kernel  # (memory, state): add what has been learned to the estimates and to the state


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


def _translate_perturb(vehicle: Vehicle, values: Layout) -> Kernel:
    """The flights of a block. Each lane's unknown is a step away from its estimate, and a spare lane has no step."""
    size = vehicle.state.size
    layout = schedule_layout(len(vehicle.actions))
    estimates = values.symbol("values")
    state = vehicle.state.symbol("x")
    nominal = vehicle.params.symbol("n")
    retrim, exact, place, step = (ca.SX.sym(name) for name in ("retrim", "exact", "place", "step"))
    usual = layout.symbol("usual")
    later = layout.symbol("later")  # where the lag has the step
    sensitivity = ca.SX.sym("sensitivity", size + WIND.size)

    probe = values.split(estimates + ca.if_else(place == ca.DM(range(values.size)), step, 0))
    trial = state + step * sensitivity[:size]
    wind = probe.wind + step * sensitivity[size:]
    schedule = ca.if_else(place == values["lag"].start, later, usual)
    for name in ("action", "next_action"):
        command = schedule[layout[name]]
        applied = _equivalent(vehicle, trial, command, probe.params, nominal, retrim, probe.gains)
        schedule[layout[name]] = ca.if_else(exact, command, applied)
    shared = [estimates, state, nominal, retrim, exact, usual, later]
    outputs = [trial, probe.params, wind, schedule]
    return translate_columns(
        "perturb", [*shared, place, step, sensitivity], outputs, LANES, range(len(shared))
    )


def _translate_differences(vehicle: Vehicle) -> Kernel:
    predicted = vehicle.state.symbol("predicted")
    state = vehicle.state.symbol("x")
    step = ca.SX.sym("step")
    of_wind = WIND.symbol("sensitivity")
    sensitivity = ca.vertcat(vehicle.state.symbol("sensitivity"), of_wind)
    slopes = ca.vertcat((state - predicted) * ca.if_else(step > 0, 1 / step, 0), of_wind)
    return translate_columns("differences", [predicted, state, step, sensitivity], [slopes], LANES, [0])


def _build_predict(kind: type[Vehicle], values: Layout) -> Kernel:
    """Finite differences. The first spare lane flies at the estimates, so its block goes first."""
    flights_type, _, _, fly = build_flights(kind)
    perturb = _translate_perturb(kind(), values)
    differences = _translate_differences(kind())
    lag = values["lag"].start
    schedule = schedule_layout(len(kind.actions)).dtype()
    new_work = local_record(record(("flights", flights_type), ("usual", schedule), ("later", schedule)))

    @jit
    def predict(memory: Unknowns, state: Array, history: Array, settings: Record) -> None:
        work = new_work()
        flights = work.flights
        clock = memory.model.clock
        _set_clock(memory.model, settings, memory.values[lag] + PROBE * memory.deviation[lag])
        later_steps = schedule_flight(work.later, history, clock, clock.start, clock.end)
        _set_clock(memory.model, settings, memory.values[lag])
        usual_steps = schedule_flight(work.usual, history, clock, clock.start, clock.end)
        flights.most_steps = max(usual_steps, later_steps)
        last = memory.count // LANES
        for b in range(last, -1, -1):
            block = memory.blocks[b]
            perturb(
                memory.values, state, settings.params, settings.retrim, _has_exact_actuators(settings),
                work.usual, work.later, block.place, block.probe, block.sensitivity,
                flights.state, flights.params, flights.wind, flights.schedules,
            )  # fmt: skip
            fly(flights)
            if b == last:
                read_flight(flights, memory.count % LANES, memory.predicted)
            differences(memory.predicted, flights.state, block.probe, block.sensitivity, block.sensitivity)

    return predict


@unrolled
def _add_shift(shift: Array, block: UnknownsBlock) -> None:
    """By how much the changes of these unknowns move the caller's state and wind."""
    shift[:] = shift[:] + row_sums([block.sensitivity[i] * block.change[:] for i in range(len(shift))])


@jit
def _list_unknowns(memory: Unknowns) -> None:
    for block in memory.blocks:
        for numbers in (block.place, block.probe, block.change):
            clear(numbers)
        clear(block.sensitivity)
        clear(block.covariance)
    count = 0
    for place, deviation in enumerate(memory.deviation):
        if deviation > 0.0:
            block = memory.blocks[count // LANES]
            block.place[count % LANES] = place
            block.probe[count % LANES] = PROBE * deviation
            set_variance(memory, count, deviation**2)
            count += 1
    memory.count = count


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
        _list_unknowns(memory)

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
            memory.values[place_of(memory, j)] += memory.blocks[j // LANES].change[j % LANES]
        for block in memory.blocks[: blocks_in_use(memory)]:
            _add_shift(work.shift, block)
            clear(block.change)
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
    n_blocks = most // LANES + 1
    block = UnknownsBlock.dtype(n_filtered=size + WIND.size, n_blocks=n_blocks)
    memory = Unknowns.dtype(model=model, n_values=values.size, n_states=size, blocks=block, n_blocks=n_blocks)
    return Identifier(memory, begin, set_model, _build_predict(kind, values), conclude)
