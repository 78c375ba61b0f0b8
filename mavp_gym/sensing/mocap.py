"""Noisy motion capture, filtered by the cascade that the vehicle declares (Potdar et al., section 4.4).

The filters know the commands, and the nominal lag and parameters with their ranges. Beyond nominal conditions
they estimate the episode's own (see `identification`). Only `read` and the warm start touch the true state.
"""

import functools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.memory import local_record, offset_of, prefetch_following
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.compiled.rng import normal
from mavp_gym.compiled.steps import count_steps
from mavp_gym.compiled.translate import translate
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing import kalman as steps
from mavp_gym.sensing.identification import Unknowns, build_identifier, build_learning, forget
from mavp_gym.sensing.impulses import build_snap_allowance
from mavp_gym.sensing.kalman import Estimate
from mavp_gym.sensing.obstacles import sense_obstacle
from mavp_gym.sensing.resting import build_impact_allowance, build_resting_sensor
from mavp_gym.sensing.sensor import SPEED_PRIOR, Sensor, beyond_nominal, unexplained_acceleration
from mavp_gym.sensing.unscented import build_unscented_transform
from mavp_gym.vehicles.base import UP, WIND, Filter, Vehicle
from mavp_gym.vehicles.flight import Clock, dependencies, under_lag
from mavp_gym.world.wind import gust_change

# Flying the sigma points is most of the cost. Steps of this multiple of the simulator's still leave an error
# far below the process noise.
SIGMA_POINT_STRIDE = 2.0
# While the velocities are unknown, sigma points are drawn at this share of their distance, as in the scaled
# unscented transform. At their full spread they would swing the load right round.
FIRST_SIGMA_SCALE = 0.1
LOST = 0.1  # m by which a prediction may miss, beyond the noise, before the filters begin again
SETTLED = (
    3  # steps after a start from measurements; filters that are lost sooner also give up their velocities
)
POSE_PRIOR = 1.0  # m or rad, the standard deviation before the first measurement
FIT_ITERATIONS = 3  # of Gauss-Newton, from an initial guess to the state that explains one measurement
FORGETTING_TIME = 1000.0  # s in which an estimated parameter's variance would grow back to its prior's


class MocapMemory(TypedRecord):
    """`episode.sensor`."""

    cascade: Record  # its first `filter`, and the `next` cascade
    prior: Annotated[Array, "n_states"]  # the belief before this update
    wind: Annotated[Array, WIND.size]  # m/s
    clock: Clock  # of the sigma points
    lost: bool
    length_known: bool  # of a cable that may have been slack since the start
    age: int  # steps since the filters started from a measurement
    unknowns: Unknowns


class Steps(NamedTuple):
    """Each takes `(estimate or cascade, episode, settings)`."""

    begin: Kernel  # with `cold_start`, it only takes a measurement
    fit: Kernel  # start from the last measurement, with the belief as the initial guess
    update: Kernel


def _build_simulated_reader(vehicle: Vehicle, spec: Filter) -> Kernel:
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    reading = ca.vertcat(*spec.measure(vehicle.state.split(state), vehicle.params.split(params)))
    measure = translate("measure", [state, params], [reading])

    @jit
    def read(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        measure(episode.state, episode.params, kalman.measured)
        for m in range(len(kalman.measured)):
            kalman.measured[m] += kalman.noise[m] * normal(episode.noise)

    return read


@functools.cache
def build_mocap(
    kind: type[Vehicle], build_reader: Callable[[Vehicle, Filter], Kernel] = _build_simulated_reader
) -> Sensor:
    """A reader sets a filter's `measured`, and may change its `noise`."""
    vehicle = kind()
    identifier = build_identifier(kind)
    cascade = record(("end", "f8"))
    whole = Steps(_end_of_cascade, _end_of_cascade, _end_of_cascade)
    for spec in reversed(vehicle.filters()):
        estimate, one = _build_filter(kind, spec, build_reader(vehicle, spec))
        cascade = record(("filter", estimate), ("next", cascade))
        whole = Steps(*map(_chain, one, whole))
    (begin_all, fit_all, update_all) = whole
    (hang, hang_as_measured) = translate_guesses(vehicle)
    begin_unknowns = identifier.begin
    set_model = identifier.set_model
    predict_unknowns = identifier.predict
    conclude = identifier.conclude
    begin_resting, follow_surface = build_resting_sensor(vehicle)
    layout = MocapMemory.dtype(cascade=cascade, n_states=vehicle.state.size, unknowns=identifier.memory)
    # Bytes of that memory, for fetching the next episode's early.
    first_bytes = cascade["filter"].itemsize
    shared_start = offset_of(layout, "prior")
    always_used, sensitivities = (
        offset_of(layout, "unknowns") + offset_of(identifier.memory, name)
        for name in ("nominal", "sensitivity")
    )
    row_bytes = 8 * (vehicle.state.size + WIND.size)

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
        begin_all(memory.cascade, episode, settings)
        if settings.cold_start:
            fit_all(memory.cascade, episode, settings)
            hang_as_measured(episode.belief, settings.params, settings.spread, episode.belief)
            fit_all(memory.cascade, episode, settings)
        begin_resting(episode, settings, obstacles)
        reset_unknowns(episode, settings)
        _track_all(episode, settings, obstacles)

    @jit
    def update(episode: Episode, settings: Settings, obstacles: Array) -> None:
        memory: MocapMemory = episode.sensor
        unknowns = memory.unknowns
        copy(memory.prior, episode.belief)
        copy(unknowns.values[-2:], memory.wind)
        if unknowns.count:
            predict_unknowns(unknowns, memory.prior, episode.history, settings)
        set_model(unknowns, memory.prior, episode.history, settings)
        update_all(memory.cascade, episode, settings)
        if beyond_nominal(settings):
            copy(unknowns.values[-2:], memory.wind)
            conclude(unknowns, episode.belief)
            copy(memory.wind, unknowns.values[-2:])
            for j in range(unknowns.count):
                forget(unknowns, j, _duration(settings.clock) / FORGETTING_TIME, 0.0)
        # The first prediction has no velocity to go by, and may miss by any amount.
        if (memory.lost and memory.age > 0) or not all_finite(episode.belief):
            copy(episode.belief, memory.prior)
            fit_all(memory.cascade, episode, settings)
            reset_unknowns(episode, settings)
            memory.age = 0
        else:
            memory.age = memory.age + 1
            memory.lost = False
        follow_surface(episode, obstacles)
        prefetch_following(episode, memory, 0, first_bytes)
        prefetch_following(episode, memory, shared_start, always_used)
        if unknowns.count:
            prefetch_following(episode, memory, always_used, sensitivities + unknowns.count * row_bytes)
        _track_all(episode, settings, obstacles)

    return Sensor(layout, begin, update)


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


@inline
def _duration(clock: Clock) -> float:
    return clock.end - clock.start


@jit
def _track_all(episode: Episode, settings: Settings, obstacles: Array) -> None:
    for obstacle in obstacles:
        sense_obstacle(obstacle, settings.noise, episode.noise, settings.clock.period)


@jit
def _end_of_cascade(cascade: Record, episode: Episode, settings: Settings) -> None:
    pass


def _chain(first: Kernel, rest: Kernel) -> Kernel:
    @jit
    def run(cascade: Record, episode: Episode, settings: Settings) -> None:
        first(cascade.filter, episode, settings)
        rest(cascade.next, episode, settings)

    return run


def _build_filter(kind: type[Vehicle], spec: Filter, read: Kernel) -> tuple[np.dtype, Steps]:
    """The record type of one filter's estimate, and its functions."""
    vehicle = kind()
    entries = np.arange(vehicle.state.size)
    places = np.concatenate([entries[vehicle.state[name]] for name in spec.blocks])
    weights = np.concatenate(
        [np.full(vehicle.state.shapes[name] or 1, float(w)) for name, w in spec.blocks.items()]
    )
    own = len(places)
    size = len(places) + (WIND.size if spec.unscented else 0)

    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    positions, angles = spec.measure(vehicle.state.split(state), vehicle.params.split(params))
    reading = ca.vertcat(positions, angles)
    n_positions = positions.numel()
    sensitivity = ca.horzcat(ca.jacobian(reading, state[places]), ca.SX(reading.numel(), size - own))
    expect = translate("expect", [state, params], [reading, sensitivity])
    predict = (_unscented_prediction if spec.unscented else _linear_prediction)(kind, places)
    measured = np.array(ca.which_depends(reading, state[places], 1, False))
    # Each entry's place in a sensitivity, where the wind follows the vehicle's state.
    columns = np.r_[places, vehicle.state.size + np.arange(size - own)]
    pattern = ca.DM(sensitivity.sparsity(), 1).full() > 0
    take_in = steps.build_correction(pattern)
    learn_from = build_learning(build_identifier(kind), columns, pattern)
    allow_for_impacts = build_snap_allowance(spec) or build_impact_allowance(vehicle, spec)
    new_correction = local_record(steps.correction_type(size, reading.numel()))

    @jit
    def publish(kalman: Estimate, episode: Episode) -> None:
        for i in range(own):
            episode.belief[places[i]] = kalman.mean[i]

    @jit
    def correct(kalman: Estimate, correction: steps.Correction, episode: Episode, settings: Settings) -> None:
        publish(kalman, episode)
        expect(episode.belief, settings.params, correction.expected, correction.sensitivity)
        take_in(kalman, correction)
        publish(kalman, episode)

    @jit
    def reset_covariance(kalman: Estimate, settings: Settings) -> None:
        clear(kalman.covariance)
        for i in range(own, size):
            kalman.mean[i] = 0.0
            kalman.covariance[i, i] = settings.weather.speed**2 / 2.0 + settings.weather.gust**2

    @jit
    def begin(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        for m in range(len(kalman.noise)):
            kalman.noise[m] = settings.noise.position if m < n_positions else settings.noise.angle
        if settings.cold_start:
            read(kalman, episode, settings)
            return
        # As if the filter had been running: about the error of one measurement, and of a second's drift.
        reset_covariance(kalman, settings)
        for i in range(own):
            spread = weights[i] * settings.noise.acceleration if weights[i] > 0.0 else settings.noise.position
            kalman.mean[i] = episode.state[places[i]] + spread * normal(episode.noise)
            kalman.covariance[i, i] = spread**2
        publish(kalman, episode)

    @jit
    def fit(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        for i in range(own):
            given_up = episode.sensor.age < SETTLED and weights[i] > 0.0 and not measured[i]
            kalman.mean[i] = 0.0 if given_up else episode.belief[places[i]]
        for _ in range(FIT_ITERATIONS):
            reset_covariance(kalman, settings)
            for i in range(own):
                # What has neither process noise nor a measurement is a constant, such as a cable's length.
                still = POSE_PRIOR if measured[i] else 2.0 * settings.noise.position
                kalman.covariance[i, i] = (weights[i] * SPEED_PRIOR if weights[i] > 0.0 else still) ** 2
            correct(kalman, new_correction(), episode, settings)

    @jit
    def update(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        memory: MocapMemory = episode.sensor
        predict(kalman, episode, settings)
        # Parameters that are estimated need no allowance.
        density = (
            settings.noise.acceleration**2 if memory.unknowns.count else unexplained_acceleration(settings)
        )
        steps.add_process_noise(kalman, weights, density * _duration(settings.clock))
        read(kalman, episode, settings)
        allow_for_impacts(kalman, episode, settings)
        correction = new_correction()
        correct(kalman, correction, episode, settings)
        for m in range(n_positions):
            memory.lost |= abs(kalman.measured[m] - correction.expected[m]) > LOST + 10.0 * kalman.noise[m]
        for i in range(own, size):
            memory.wind[i - own] = kalman.mean[i]
        if memory.unknowns.count:
            learn_from(memory.unknowns, correction)

    return steps.estimate_type(size, reading.numel()), Steps(begin, fit, update)


def _linear_prediction(kind: type[Vehicle], places: np.ndarray) -> Kernel:
    vehicle = kind()
    arguments = vehicle.step_symbols()
    state = arguments[0]
    after = vehicle.step(*arguments)
    jacobian = ca.jacobian(after[places], state[places])
    # Only what these entries depend on is flown. For the Bebop's autopilot that is itself.
    unneeded = np.flatnonzero(~dependencies(after, state)[places].any(axis=0)).tolist()
    after[unneeded] = state[unneeded]
    fly = jit(under_lag(translate("partial_step", arguments, [after])))
    linearise = translate("transition", arguments, [jacobian.T])
    new_work = local_record(record(("transition", "f8", jacobian.shape), ("state", "f8", (state.numel(),))))

    @jit
    def predict(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        memory = episode.sensor
        model = episode.sensor.unknowns.model
        clock = model.clock
        work = new_work()
        count = count_steps(_duration(clock), clock.max_step)
        action = model.applied[clock.lag_periods]
        step = _duration(clock) / max(count, 1)
        linearise(memory.prior, action, model.params, memory.wind, step, work.transition)
        for _ in range(count):
            steps.propagate_covariance(kalman.covariance, work.transition)
        copy(work.state, memory.prior)
        fly(work.state, model.applied, model.params, memory.wind, clock, clock.start, clock.end)
        for i in range(len(places)):
            kalman.mean[i] = work.state[places[i]]

    return predict


def _unscented_prediction(kind: type[Vehicle], places: np.ndarray) -> Kernel:
    (new_states, draw, transform) = build_unscented_transform(kind(), places)
    own = len(places)
    estimate_bytes = steps.estimate_type(own + WIND.size, 0).itemsize

    @jit
    def predict(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        memory = episode.sensor
        model = episode.sensor.unknowns.model
        clock = episode.sensor.clock
        memory.clock = model.clock
        clock.max_step *= SIGMA_POINT_STRIDE
        for i in range(len(kalman.mean)):  # new estimates of the unknowns have moved both
            kalman.mean[i] = memory.prior[places[i]] if i < own else model.wind[i - own]
        scale = FIRST_SIGMA_SCALE if memory.age == 0 else 1.0
        states = new_states()
        draw(states, kalman, memory.prior, scale)
        # Flying the points reads little memory, so the next episode's can arrive meanwhile.
        prefetch_following(episode, kalman, 0, estimate_bytes)
        transform(states, kalman, model.applied, model.params, clock, scale)
        _, fresh = gust_change(settings.weather, _duration(clock))
        for i in range(own, len(kalman.mean)):
            kalman.covariance[i, i] += fresh**2

    return predict
