"""The sensitivity of a predicted state to each unknown, by finite differences.

Each unknown has a lane of a block, in which the vehicle flies with that unknown a step away from its estimate.
The first spare lane flies at the estimates. The blocks of several episodes can fly together.
"""

from typing import Annotated, NamedTuple

import casadi as ca

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.compiled.stages import MOST_BLOCKS, split_off, translate_stages
from mavp_gym.compiled.unrolled import unrolled
from mavp_gym.layout import Layout
from mavp_gym.sensing.least_squares import Model, Unknowns
from mavp_gym.vehicles.base import WIND, Expr, Vehicle
from mavp_gym.vehicles.flight import schedule_flight, schedule_layout, scheduled_step, split_lag

# The step of the finite differences, in prior standard deviations. A small one would magnify a cable's snap.
PROBE = 0.25


class Probes(TypedRecord):
    """The flights of up to LANES episodes."""

    # Each block holds the state, the wind, the schedule, and the terms of the equations that the parameters give.
    blocks: Annotated[Array, "n_blocks", "n_rows", LANES]
    index: Annotated[Array, 1, LANES]  # of the integration step
    most_steps: Annotated[Array, int, "n_blocks"]
    usual: Record  # the schedule of the episode that was added last,
    later: Record  # and the one where the lag has the step


class Probing(NamedTuple):
    """An episode's blocks begin at `first`. Both `add` and `read` return where the next episode's begin."""

    new: Kernel  # () -> probes
    add: Kernel  # (probes, first, memory, state, history, settings)
    fly: Kernel  # (probes, count of the blocks)
    read: Kernel  # (probes, first, memory): set its `predicted` and its sensitivities


def equivalent_command(
    vehicle: Vehicle,
    state: Expr,
    action: Expr,
    params: Expr,
    nominal: Expr,
    retrim: Expr,
    gains: Expr,
    inverse: bool = False,
) -> Expr:
    """What an action amounts to with these parameters and gains, or the reverse."""
    p = vehicle.params.split(params)
    trimmed = vehicle.params.split(ca.if_else(retrim, params, nominal))
    arguments = (p, trimmed, 1 / gains) if inverse else (trimmed, p, gains)
    return vehicle.actuate(vehicle.state.split(state), action, *arguments)


@inline
def set_clock(model: Model, settings: Record, lag: float) -> None:
    model.clock = settings.clock
    model.clock.lag_periods, model.clock.lag_rest = split_lag(lag, settings.clock.period)


@inline
def has_exact_actuators(settings: Record) -> bool:
    return settings.retrim and settings.gain_spread == 0.0


@inline
def _schedule(schedule: Record, model: Model, history: Array, settings: Record, lag: float) -> int:
    set_clock(model, settings, lag)
    return schedule_flight(schedule, history, model.clock, model.clock.start, model.clock.end)


@unrolled
def _set_index(probes: Probes, step: float) -> None:
    probes.index[0] = step


def _translate_perturb(vehicle: Vehicle, values: Layout, terms_of: ca.Function) -> Kernel:
    """It fills a block of `Probes`."""
    size = vehicle.state.size
    layout = schedule_layout(len(vehicle.actions))
    estimates = values.symbol("values")
    state = vehicle.state.symbol("x")
    nominal = vehicle.params.symbol("n")
    retrim, exact, place, step = (ca.SX.sym(name) for name in ("retrim", "exact", "place", "step"))
    usual = layout.symbol("usual")
    later = layout.symbol("later")
    sensitivity = ca.SX.sym("sensitivity", size + WIND.size)

    probe = values.split(estimates + ca.if_else(place == ca.DM(range(values.size)), step, 0))
    trial = state + step * sensitivity[:size]
    wind = probe.wind + step * sensitivity[size:]
    schedule = ca.if_else(place == values["lag"].start, later, usual)
    for name in ("action", "next_action"):
        command = schedule[layout[name]]
        applied = equivalent_command(vehicle, trial, command, probe.params, nominal, retrim, probe.gains)
        schedule[layout[name]] = ca.if_else(exact, command, applied)
    shared = [estimates, state, nominal, retrim, exact, usual, later]
    block = ca.vertcat(trial, wind, schedule, terms_of(probe.params))
    return translate_columns(
        "perturb", [*shared, place, step, sensitivity], [block], LANES, range(len(shared))
    )


def _translate_differences(vehicle: Vehicle, block: Expr) -> Kernel:
    """A spare lane has no step, and gets no sensitivity."""
    predicted = vehicle.state.symbol("predicted")
    step = ca.SX.sym("step")
    of_wind = WIND.symbol("sensitivity")
    sensitivity = ca.vertcat(vehicle.state.symbol("sensitivity"), of_wind)
    of_state = (block[: vehicle.state.size] - predicted) * ca.if_else(step > 0, 1 / step, 0)
    inputs = [predicted, block, step, sensitivity]
    return translate_columns("differences", inputs, [ca.vertcat(of_state, of_wind)], LANES, [0])


def build_probing(vehicle: Vehicle, values: Layout, most_blocks: int) -> Probing:
    """For unknowns among these `values`, of which one episode has up to `most_blocks`."""
    state, action, params, wind, _ = vehicle.step_symbols()
    size = state.numel()
    layout = schedule_layout(action.numel())
    schedule = layout.symbol("schedule")
    index = ca.SX.sym("index")
    after, symbols, terms = split_off(scheduled_step(vehicle, index, state, params, wind, schedule), params)
    block = ca.vertcat(state, wind, schedule, symbols)
    advance = translate_stages("probe_step", block, index, after)
    perturb = _translate_perturb(vehicle, values, ca.Function("terms", [params], [terms]))
    differences = _translate_differences(vehicle, block)
    lag = values["lag"].start
    probes_type = Probes.dtype(
        n_blocks=LANES * most_blocks, n_rows=block.numel(), usual=layout.dtype(), later=layout.dtype()
    )

    @jit
    def add(
        probes: Probes, first: int, memory: Unknowns, state: Array, history: Array, settings: Record
    ) -> int:
        later_lag = memory.values[lag] + PROBE * memory.deviation[lag]
        later_steps = _schedule(probes.later, memory.model, history, settings, later_lag)
        usual_steps = _schedule(probes.usual, memory.model, history, settings, memory.values[lag])
        count = memory.count // LANES + 1
        for b in range(count):
            own = memory.blocks[b]
            probes.most_steps[first + b] = max(usual_steps, later_steps)
            perturb(
                memory.values, state, settings.params, settings.retrim, has_exact_actuators(settings),
                probes.usual, probes.later, own.place, own.probe, own.sensitivity, probes.blocks[first + b],
            )  # fmt: skip
        return first + count

    @jit
    def fly(probes: Probes, count: int) -> None:
        for first in range(0, count, MOST_BLOCKS):
            end = min(first + MOST_BLOCKS, count)
            for step in range(max(probes.most_steps[first:end])):
                _set_index(probes, float(step))
                advance(probes.blocks[first:], end - first, probes.index)

    @jit
    def read(probes: Probes, first: int, memory: Unknowns) -> int:
        last, lane = memory.count // LANES, memory.count % LANES
        for i in range(size):
            memory.predicted[i] = probes.blocks[first + last, i, lane]
        for b in range(last + 1):
            own = memory.blocks[b]
            differences(
                memory.predicted, probes.blocks[first + b], own.probe, own.sensitivity, own.sensitivity
            )
        return first + last + 1

    return Probing(local_record(probes_type), add, fly, read)
