"""Noisy motion capture, filtered by the cascade that the vehicle declares (Potdar et al., section 4.4).

The filters know the commands, and the nominal lag and parameters with their ranges. Beyond nominal conditions
they estimate the episode's own (see `identification`). Only `read` and the warm start touch the true state.
"""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.normals import finish_normals, local_normals, queue_normals
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record
from mavp_gym.compiled.translate import translate
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.cascade import SETTLED, FilterSteps, MocapMemory, build_filter
from mavp_gym.sensing.identification import build_identifier
from mavp_gym.sensing.kalman import Estimate
from mavp_gym.sensing.least_squares import forget
from mavp_gym.sensing.obstacles import sense_obstacles
from mavp_gym.sensing.resting import build_resting_sensor
from mavp_gym.sensing.sensor import Sensor, beyond_nominal, do_nothing
from mavp_gym.vehicles.base import UP, Filter, Vehicle
from mavp_gym.vehicles.flight import span_of

FORGETTING_TIME = 1000.0  # s in which an estimated parameter's variance would grow back to its prior's

ReaderBuilder = Callable[[Vehicle, Filter], Kernel]


@functools.cache
def build_mocap(kind: type[Vehicle], build_reader: ReaderBuilder | None = None) -> Sensor:
    """A reader takes `(estimate, episode, settings)`, sets `measured`, and may change `noise`.

    By default the readings are simulated.
    """
    vehicle = kind()
    identifier = build_identifier(kind)
    cascade, (begin_all, fit_all, update_all) = _build_cascade(
        kind, vehicle.filters(), build_reader, _whole_cascade
    )
    (hang, hang_as_measured) = translate_guesses(vehicle)
    begin_unknowns = identifier.begin
    set_model = identifier.set_model
    new_probes, add_probes, fly_probes, read_probes = identifier.probing
    conclude = identifier.conclude
    begin_resting, follow_surface = build_resting_sensor(vehicle)
    layout = MocapMemory.dtype(cascade=cascade, n_states=vehicle.state.size, unknowns=identifier.memory)

    @jit
    def reset_unknowns(episode: Episode, settings: Settings) -> None:
        clear(episode.sensor.wind)
        episode.sensor.lost = False
        begin_unknowns(episode.sensor.unknowns, settings, beyond_nominal(settings), 0.0)
        conclude(episode.sensor.unknowns, episode.belief)

    @inline
    def begin(episode: Episode, settings: Settings, obstacles: Array) -> None:
        memory: MocapMemory = episode.sensor
        memory.age = 0 if settings.cold_start else SETTLED
        hang(settings.params, episode.belief)
        begin_all(episode, settings)
        if settings.cold_start:
            fit_all(episode, settings)
            hang_as_measured(episode.belief, settings.params, settings.spread, episode.belief)
            fit_all(episode, settings)
        begin_resting(episode, settings, obstacles)
        reset_unknowns(episode, settings)
        sense_obstacles(obstacles, settings.noise, episode.noise, settings.clock.period)

    @jit
    def predict_unknowns(episodes: Array, rows: Array, settings: Settings) -> None:
        probes = new_probes()
        count = 0
        for i in rows:
            episode = episodes[i]
            count = add_probes(
                probes, count, episode.sensor.unknowns, episode.belief, episode.history, settings
            )
        fly_probes(probes, count)
        first = 0
        for i in rows:
            first = read_probes(probes, first, episodes[i].sensor.unknowns)

    @inline
    def begin_update(episode: Episode, settings: Settings) -> None:
        memory: MocapMemory = episode.sensor
        copy(memory.prior, episode.belief)
        copy(memory.unknowns.values[-2:], memory.wind)

    @inline
    def apply_learning(episode: Episode, settings: Settings) -> None:
        memory: MocapMemory = episode.sensor
        unknowns = memory.unknowns
        copy(unknowns.values[-2:], memory.wind)
        conclude(unknowns, episode.belief)
        copy(memory.wind, unknowns.values[-2:])
        for j in range(unknowns.count):
            forget(unknowns, j, span_of(settings.clock) / FORGETTING_TIME, 0.0)

    @jit
    def filter_together(episodes: Array, rows: Array, settings: Settings) -> None:
        for i in rows:
            begin_update(episodes[i], settings)
        if episodes[rows[0]].sensor.unknowns.count:  # the settings decide it, so all have as many
            predict_unknowns(episodes, rows, settings)
        for i in rows:
            set_model(episodes[i].sensor.unknowns, episodes[i].belief, episodes[i].history, settings)
        update_all(episodes, rows, settings)
        if beyond_nominal(settings):
            for i in rows:
                apply_learning(episodes[i], settings)

    @jit
    def update(episode: Episode, settings: Settings, obstacles: Array) -> None:
        memory: MocapMemory = episode.sensor
        # The first prediction has no velocity to go by, and may miss by any amount.
        if (memory.lost and memory.age > 0) or not all_finite(episode.belief):
            copy(episode.belief, memory.prior)
            fit_all(episode, settings)
            reset_unknowns(episode, settings)
            memory.age = 0
        else:
            memory.age = memory.age + 1
            memory.lost = False
        follow_surface(episode, obstacles)
        sense_obstacles(obstacles, settings.noise, episode.noise, settings.clock.period)

    return Sensor(layout, begin, update, filter_together)


def translate_guesses(vehicle: Vehicle) -> tuple[Kernel, Kernel]:
    """Initial guesses at rest: hanging at the origin; and with a state's quadrotor, cable direction and length."""
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    spread = vehicle.params.symbol("s")
    p = vehicle.params.split(params)
    x = vehicle.state.split(state)
    bodies = vehicle.bodies(x, p)
    position = bodies["quad_position"]
    cable = bodies["cable_end"] - position
    hanging = vehicle.rest(p, ca.DM.zeros(3), -UP)
    reach = p.cable_length * vehicle.params.split(spread).cable_length
    p.cable_length = ca.fmin(
        ca.fmax(vehicle.cable_span(x, p), p.cable_length - reach), p.cable_length + reach
    )
    measured = vehicle.rest(p, position, cable / ca.norm_2(cable))
    return translate("hang", [params], [hanging]), translate("rehang", [state, params, spread], [measured])


def _build_simulated_reader(vehicle: Vehicle, spec: Filter, rest_of: Kernel) -> Kernel:
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    reading = ca.vertcat(*spec.measure(vehicle.state.split(state), vehicle.params.split(params)))
    measure = translate("measure", [state, params], [reading])
    size = reading.numel()
    new_errors = local_normals(LANES * size)

    @jit
    def read(episodes: Array, rows: Array, settings: Settings) -> None:
        errors = new_errors()
        for lane, i in enumerate(rows):
            queue_normals(errors, lane * size, size, episodes[i].noise)
        finish_normals(errors, len(rows) * size)
        for lane, i in enumerate(rows):
            kalman: Estimate = rest_of(episodes[i]).filter
            measure(episodes[i].state, episodes[i].params, kalman.measured)
            for m in range(size):
                kalman.measured[m] += kalman.noise[m] * errors.values[lane * size + m]

    return read


def _read_one_by_one(read_one: Kernel, rest_of: Kernel) -> Kernel:
    @jit
    def read(episodes: Array, rows: Array, settings: Settings) -> None:
        for i in rows:
            read_one(rest_of(episodes[i]).filter, episodes[i], settings)

    return read


@inline
def _whole_cascade(episode: Episode) -> Record:
    return episode.sensor.cascade


def _build_cascade(
    kind: type[Vehicle], specs: tuple[Filter, ...], build_reader: ReaderBuilder | None, rest_of: Kernel
) -> tuple[np.dtype, FilterSteps]:
    """The record type and the functions of these last filters, which `rest_of` finds in an episode."""
    if not specs:
        return record(("end", "f8")), FilterSteps(do_nothing, do_nothing, do_nothing)

    @inline
    def rest_after(episode: Episode) -> Record:
        return rest_of(episode).next

    if build_reader:
        read = _read_one_by_one(build_reader(kind(), specs[0]), rest_of)
    else:
        read = _build_simulated_reader(kind(), specs[0], rest_of)
    estimate, first = build_filter(kind, specs[0], read, rest_of)
    following, others = _build_cascade(kind, specs[1:], build_reader, rest_after)
    return record(("filter", estimate), ("next", following)), FilterSteps(*map(_chain, first, others))


def _chain(first: Kernel, second: Kernel) -> Kernel:
    @inline
    def run(*arguments: object) -> None:
        first(*arguments)
        second(*arguments)

    return run
