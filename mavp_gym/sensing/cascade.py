"""One Kalman filter of a vehicle's cascade: its start, its prediction and its correction.

An update takes up to LANES episodes. Each of its parts runs on all of them before the next begins, so that the
processor can work on several at once.
"""

from typing import Annotated, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.memory import local_record, prefetch
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.compiled.rng import normal
from mavp_gym.compiled.steps import count_steps
from mavp_gym.compiled.translate import translate
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing import kalman as steps
from mavp_gym.sensing.identification import build_identifier
from mavp_gym.sensing.impulses import build_snap_allowance
from mavp_gym.sensing.kalman import Estimate
from mavp_gym.sensing.least_squares import Unknowns, blocks_in_use, build_learning
from mavp_gym.sensing.resting import build_impact_allowance
from mavp_gym.sensing.sensor import SPEED_PRIOR, unexplained_acceleration
from mavp_gym.sensing.unscented import build_unscented_transform, store_estimate
from mavp_gym.vehicles.base import WIND, Filter, Vehicle
from mavp_gym.vehicles.flight import dependencies, span_of, under_lag
from mavp_gym.world.wind import gust_change

# Flying the sigma points is most of the cost. Steps of this multiple of the simulator's still leave an error
# far below the process noise.
SIGMA_POINT_STRIDE = 2.0
# While the velocities are unknown, sigma points are drawn at this share of their distance, as in the scaled
# unscented transform. At their full spread they would swing the load right round.
FIRST_SIGMA_SCALE = 0.1
LOST = 0.1  # m by which a prediction may miss, beyond the noise, before the filters begin again
# Steps after a start from measurements. Filters that are lost sooner also give up their velocities.
SETTLED = 3
POSE_PRIOR = 1.0  # m or rad, the standard deviation before the first measurement
FIT_ITERATIONS = 3  # of Gauss-Newton, from an initial guess to the state that explains one measurement


class MocapMemory(TypedRecord):
    """`episode.sensor`."""

    cascade: Record  # its first `filter`, and the `next` cascade
    prior: Annotated[Array, "n_states"]  # the belief before this update
    wind: Annotated[Array, WIND.size]  # m/s
    lost: bool
    length_known: bool  # of a cable that may have been slack since the start
    age: int  # steps since the filters started from a measurement
    unknowns: Unknowns


class FilterSteps(NamedTuple):
    begin: Kernel  # (episode, settings); with `cold_start`, it only takes a measurement
    fit: Kernel  # (episode, settings): start from the last measurement, with the belief as the initial guess
    update: Kernel  # (episodes, rows, settings)


def build_filter(
    kind: type[Vehicle], spec: Filter, read: Kernel, rest_of: Kernel
) -> tuple[np.dtype, FilterSteps]:
    """The record type of one filter's estimate, and its functions.

    Args:
        kind: The vehicle.
        spec: One of its `filters`.
        read: It takes `(episodes, rows, settings)`, and sets this filter's `measured`.
        rest_of: It takes an episode, and gives the part of its cascade that begins with this filter.
    """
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
    n_readings = reading.numel()
    sensitivity = ca.horzcat(ca.jacobian(reading, state[places]), ca.SX(n_readings, size - own))
    expect = translate("expect", [state, params], [reading, sensitivity])
    measured = np.array(ca.which_depends(reading, state[places], 1, False))
    pattern = _nonzeros(sensitivity)
    if spec.unscented:
        predict = _unscented_prediction(kind, places, rest_of)
    else:
        predict = _linear_prediction(kind, places, rest_of, pattern)
    take_in = steps.build_correction(pattern)
    # Each entry's place in a sensitivity, where the wind follows the vehicle's state.
    columns = np.r_[places, vehicle.state.size + np.arange(size - own)]
    learning = build_learning(build_identifier(kind).memory, columns, pattern)
    follow_correction = learning.follow_correction
    learn_from = learning.learn_from
    allow_for_impacts = build_snap_allowance(spec) or build_impact_allowance(vehicle, spec)
    new_correction = local_record(steps.correction_type(size, n_readings))
    new_work = local_record(
        record(
            ("corrections", steps.correction_type(size, n_readings), LANES),
            ("slopes", learning.slopes, LANES),
        )
    )

    @inline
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
    def begin(episode: Episode, settings: Settings) -> None:
        kalman: Estimate = rest_of(episode).filter
        for m in range(n_readings):
            kalman.noise[m] = settings.noise.position if m < n_positions else settings.noise.angle
        if settings.cold_start:
            read((episode,), (0,), settings)
            return
        # As if the filter had been running: about the error of one measurement, and of a second's drift.
        reset_covariance(kalman, settings)
        for i in range(own):
            spread = weights[i] * settings.noise.acceleration if weights[i] > 0.0 else settings.noise.position
            kalman.mean[i] = episode.state[places[i]] + spread * normal(episode.noise)
            kalman.covariance[i, i] = spread**2
        publish(kalman, episode)

    @jit
    def fit(episode: Episode, settings: Settings) -> None:
        kalman: Estimate = rest_of(episode).filter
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

    @inline
    def allow_for_noise(episode: Episode, settings: Settings) -> None:
        kalman: Estimate = rest_of(episode).filter
        # Parameters that are estimated need no allowance.
        identified = episode.sensor.unknowns.count > 0
        density = settings.noise.acceleration**2 if identified else unexplained_acceleration(settings)
        steps.add_process_noise(kalman, weights, density * span_of(settings.clock))
        allow_for_impacts(kalman, episode, settings)

    @inline
    def take_measurement(episode: Episode, settings: Settings, correction: steps.Correction) -> None:
        memory: MocapMemory = episode.sensor
        kalman: Estimate = rest_of(episode).filter
        correct(kalman, correction, episode, settings)
        for m in range(n_positions):
            memory.lost |= abs(kalman.measured[m] - correction.expected[m]) > LOST + 10.0 * kalman.noise[m]
        for i in range(own, size):
            memory.wind[i - own] = kalman.mean[i]

    @jit
    def update(episodes: Array, rows: Array, settings: Settings) -> None:
        work = new_work()
        predict(episodes, rows, settings)
        read(episodes, rows, settings)
        for i in rows:
            allow_for_noise(episodes[i], settings)
        for lane, i in enumerate(rows):
            take_measurement(episodes[i], settings, work.corrections[lane])
        for lane, i in enumerate(rows):
            follow_correction(episodes[i].sensor.unknowns, work.corrections[lane], work.slopes[lane])
        for m in range(n_readings):
            for lane, i in enumerate(rows):
                learn_from(episodes[i].sensor.unknowns, work.corrections[lane], work.slopes[lane], m)

    return steps.estimate_type(size, n_readings), FilterSteps(begin, fit, update)


def _nonzeros(matrix: ca.SX) -> np.ndarray:
    return ca.DM(matrix.sparsity(), 1).full() > 0


def _linear_prediction(kind: type[Vehicle], places: np.ndarray, rest_of: Kernel, read: np.ndarray) -> Kernel:
    """`read` says which entries each measurement depends on."""
    vehicle = kind()
    state, _, _, wind, _ = arguments = vehicle.step_symbols()
    after = vehicle.step(*arguments)
    jacobian = ca.jacobian(after[places], state[places])
    linearise = translate("transition", arguments, [jacobian.T])
    propagate = steps.build_propagation(_nonzeros(jacobian) | read.T @ read)
    # Only what these entries depend on is flown. For the Bebop's autopilot that is itself.
    unneeded = np.flatnonzero(~dependencies(after, state)[places].any(axis=0)).tolist()
    after[unneeded] = state[unneeded]
    fly = jit(under_lag(translate("partial_step", arguments, [after])))
    sheltered = not ca.depends_on(after, wind)
    new_work = local_record(record(("transition", "f8", jacobian.shape), ("state", "f8", (state.numel(),))))

    @inline
    def predict_one(episode: Episode) -> None:
        memory: MocapMemory = episode.sensor
        kalman: Estimate = rest_of(episode).filter
        model = memory.unknowns.model
        clock = model.clock
        work = new_work()
        count = count_steps(span_of(clock), clock.max_step)
        action = model.applied[clock.lag_periods]
        step = span_of(clock) / max(count, 1)
        linearise(memory.prior, action, model.params, memory.wind, step, work.transition)
        for _ in range(count):
            propagate(kalman.covariance, work.transition)
        # The identifier has made this very flight, but for a period at most, and with the wind as it was then.
        if memory.unknowns.count and sheltered and span_of(clock) <= clock.period:
            copy(work.state, memory.unknowns.predicted)
        else:
            copy(work.state, memory.prior)
            fly(work.state, model.applied, model.params, memory.wind, clock, clock.start, clock.end)
        for i in range(len(places)):
            kalman.mean[i] = work.state[places[i]]

    @jit
    def predict(episodes: Array, rows: Array, settings: Settings) -> None:
        for i in rows:
            predict_one(episodes[i])

    return predict


@inline
def _prefetch_share(share: int, shares: int, episodes: Array, row: int) -> None:
    """Have the processor fetch a share of what the filters after this `row` use. They are probably the next group."""
    unknowns: Unknowns = episodes[row].sensor.unknowns
    unused = (len(unknowns.blocks) - blocks_in_use(unknowns)) * unknowns.blocks.itemsize  # they come last
    used = episodes["sensor"].itemsize - unused
    for episode in episodes[row + 1 : row + 1 + LANES]:
        prefetch(episode.sensor, used * share // shares, used * (share + 1) // shares)


def _unscented_prediction(kind: type[Vehicle], places: np.ndarray, rest_of: Kernel) -> Kernel:
    new_flights, load, transform = build_unscented_transform(kind(), places, _prefetch_share)
    own = len(places)

    @jit
    def predict(episodes: Array, rows: Array, settings: Settings) -> None:
        flights = new_flights()
        for lane in range(LANES):
            episode = episodes[rows[min(lane, len(rows) - 1)]]
            memory: MocapMemory = episode.sensor
            kalman: Estimate = rest_of(episode).filter
            model = memory.unknowns.model
            for i in range(len(kalman.mean)):  # new estimates of the unknowns have moved both
                kalman.mean[i] = memory.prior[places[i]] if i < own else model.wind[i - own]
            scale = FIRST_SIGMA_SCALE if memory.age == 0 else 1.0
            load(flights, lane, kalman, scale, memory.prior, model.applied, model.params, model.clock)
            flights.courses[lane].clock.max_step *= SIGMA_POINT_STRIDE
        transform(flights, len(rows), (episodes, rows[-1]))
        _, fresh = gust_change(settings.weather, span_of(settings.clock))
        for lane in range(len(rows)):
            kalman = rest_of(episodes[rows[lane]]).filter
            store_estimate(flights.points, lane, kalman)
            for i in range(own, len(kalman.mean)):
                kalman.covariance[i, i] += fresh**2

    return predict
