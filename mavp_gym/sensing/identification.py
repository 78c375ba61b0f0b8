"""Estimating an episode's parameters, actuator gains, lag and wind from the errors of one-step predictions.

This is the bias stage of a two-stage Kalman filter (Friedland, 1969), for the sensors and the experts alike. The
caller filters the state as if the estimates were right. `sensitivity` follows how that state depends on each
unknown, and `least_squares` fits the unknowns to the caller's innovations.

Its priors are the config's ranges. Kernel functions read them from `settings`, which may be any record with the
simulator's fields `clock`, `params`, `spread`, `lag`, `lag_spread`, `gain_spread` and `retrim`.
"""

import functools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, jit, record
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
from mavp_gym.sensing.sensitivity import (
    PROBE,
    Probing,
    build_probing,
    equivalent_command,
    has_exact_actuators,
    set_clock,
)
from mavp_gym.vehicles.base import WIND, Vehicle
from mavp_gym.vehicles.flight import HISTORY

MAX_WIND = 15.0  # m/s on each axis


@dataclass(frozen=True)
class Identifier:
    """`memory.values` holds the estimates, and ends with the wind. The others may be used only after `begin`."""

    memory: np.dtype
    begin: Kernel  # (memory, settings, use_ranges, wind_deviation); without ranges, all stays nominal
    set_model: Kernel  # (memory, state, history, settings): `memory.model` from the estimates
    predict: Kernel  # (memory, state, history, settings): `predicted` and `sensitivity`, a period on
    probing: Probing  # the same in parts, for several episodes at once
    conclude: Kernel  # (memory, state): add what has been learned to the estimates and to the state


def equivalent_action(vehicle: Vehicle, inverse: bool) -> Kernel:
    """`(state, action, params, nominal, retrim, gains, result)`: what a command amounts to, or the reverse."""
    state, action, params, *_ = vehicle.step_symbols()
    nominal = vehicle.params.symbol("n")
    retrim = ca.SX.sym("retrim")
    gains = ca.SX.sym("g", action.numel())
    result = equivalent_command(vehicle, state, action, params, nominal, retrim, gains, inverse)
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
        set_clock(model, settings, model.lag)
        for age in range(min(model.clock.lag_periods + 2, HISTORY)):  # older commands are no longer in force
            applied = model.applied[age]
            copy(applied, history[age])
            if not has_exact_actuators(settings):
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
    new_probes, add_probes, fly_probes, read_probes = probing = build_probing(vehicle, values, n_blocks)

    @jit
    def predict(memory: Unknowns, state: Array, history: Array, settings: Record) -> None:
        probes = new_probes()
        fly_probes(probes, add_probes(probes, 0, memory, state, history, settings))
        read_probes(probes, 0, memory)

    return Identifier(memory, begin, set_model, predict, probing, conclude)
