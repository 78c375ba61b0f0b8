"""Noisy motion capture, filtered by the cascade that the vehicle declares (Potdar et al., section 4.4).

The filters know the commands, the lag and the nominal parameters, but not the wind or the true parameters.
"""

import functools
import math

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.records import Episode, KalmanFilter, Record, Settings
from mavp_gym.compiled.rng import normal
from mavp_gym.compiled.translate import translate
from mavp_gym.sensing import kalman as steps
from mavp_gym.sensing.obstacles import track_obstacle
from mavp_gym.sensing.sensor import Sensor, unexplained_acceleration
from mavp_gym.vehicles.base import WIND, Filter, Vehicle
from mavp_gym.vehicles.flight import TIMING, build_flight
from mavp_gym.world.wind import gust_change

# Flying the sigma points is most of the cost. Steps of this multiple of the simulator's still leave an error
# far below the process noise.
SIGMA_POINT_STRIDE = 2.0
LOST = 0.1  # m by which a prediction may miss, beyond the noise, before the filters begin again


@functools.cache
def build_mocap(kind: type[Vehicle]) -> Sensor:
    vehicle = kind()
    cascade, begin_all, update_all = record(("end", "f8")), _end_of_cascade, _end_of_cascade
    for spec in reversed(vehicle.filters()):
        filter_type, begin_one, update_one = _build_filter(kind, spec)
        cascade = record(("filter", filter_type), ("next", cascade))
        begin_all, update_all = _chain(begin_one, begin_all), _chain(update_one, update_all)

    @jit
    def begin(episode: Episode, settings: Settings, obstacles: Array) -> None:
        copy(episode.belief, episode.state)
        clear(episode.sensor.wind)
        episode.sensor.lost = False
        begin_all(episode.sensor.cascade, episode, settings)
        _track_all(episode, settings, obstacles)

    @jit
    def update(episode: Episode, settings: Settings, obstacles: Array) -> None:
        copy(episode.sensor.prior, episode.belief)
        update_all(episode.sensor.cascade, episode, settings)
        if all_finite(episode.belief) and not episode.sensor.lost:
            _track_all(episode, settings, obstacles)
        else:
            begin(episode, settings, obstacles)

    size = (vehicle.state.size,)
    memory = record(
        ("cascade", cascade),
        ("prior", "f8", size),
        ("trial", "f8", size),
        ("wind", "f8", WIND.size),
        ("clock", TIMING),
        ("lost", "?"),
    )
    return Sensor(memory, begin, update)


@jit
def _track_all(episode: Episode, settings: Settings, obstacles: Array) -> None:
    for obstacle in obstacles:
        track_obstacle(obstacle, settings.noise, episode.noise, settings.clock.period)


@jit
def _end_of_cascade(cascade: Record, episode: Episode, settings: Settings) -> None:
    pass


def _chain(first: Kernel, rest: Kernel) -> Kernel:
    @jit
    def run(cascade: Record, episode: Episode, settings: Settings) -> None:
        first(cascade.filter, episode, settings)
        rest(cascade.next, episode, settings)

    return run


def _build_filter(kind: type[Vehicle], spec: Filter) -> tuple[np.dtype, Kernel, Kernel]:
    """One filter's record type, and its functions `begin` and `update`."""
    vehicle = kind()
    entries = np.arange(vehicle.state.size)
    places = np.concatenate([entries[vehicle.state[name]] for name in spec.blocks])
    weights = np.concatenate(
        [np.full(vehicle.state.shapes[name] or 1, float(w)) for name, w in spec.blocks.items()]
    )
    own, size = len(places), len(places) + (WIND.size if spec.unscented else 0)

    state, params = vehicle.state.symbol("x"), vehicle.params.symbol("p")
    positions, angles = spec.measure(vehicle.state.split(state), vehicle.params.split(params))
    reading, n_positions = ca.vertcat(positions, angles), positions.numel()
    sensitivity = ca.horzcat(ca.jacobian(reading, state[places]), ca.SX(reading.numel(), size - own))
    measure = translate("measure", [state, params], [reading])
    expect = translate("expect", [state, params], [reading, sensitivity])
    predict = (_unscented_prediction if spec.unscented else _linear_prediction)(kind, places)

    @jit
    def publish(kalman: KalmanFilter, episode: Episode) -> None:
        for i in range(own):
            episode.belief[places[i]] = kalman.mean[i]

    @jit
    def begin(kalman: KalmanFilter, episode: Episode, settings: Settings) -> None:
        # As if the filter had been running: about the error of one measurement, and of a second's drift.
        clear(kalman.covariance)
        for i in range(own):
            spread = weights[i] * settings.noise.acceleration if weights[i] > 0.0 else settings.noise.position
            kalman.mean[i] = episode.state[places[i]] + spread * normal(episode.noise)
            kalman.covariance[i, i] = spread**2
        for i in range(own, size):
            kalman.mean[i] = 0.0
            kalman.covariance[i, i] = settings.weather.speed**2 / 2.0 + settings.weather.gust**2
        for m in range(len(kalman.noise)):
            kalman.noise[m] = settings.noise.position if m < n_positions else settings.noise.angle
        publish(kalman, episode)

    @jit
    def update(kalman: KalmanFilter, episode: Episode, settings: Settings) -> None:
        predict(kalman, episode, settings)
        steps.add_process_noise(kalman, weights, unexplained_acceleration(settings) * settings.clock.period)
        publish(kalman, episode)
        expect(episode.belief, settings.params, kalman.expected, kalman.sensitivity)
        measure(episode.state, episode.params, kalman.measured)
        for m in range(len(kalman.measured)):
            kalman.measured[m] += kalman.noise[m] * normal(episode.noise)
            surprise = abs(kalman.measured[m] - kalman.expected[m])
            episode.sensor.lost |= m < n_positions and surprise > LOST + 10.0 * kalman.noise[m]
        steps.correct(kalman)
        publish(kalman, episode)
        for i in range(own, size):
            episode.sensor.wind[i - own] = kalman.mean[i]

    return steps.filter_type(size, reading.numel()), begin, update


def _linear_prediction(kind: type[Vehicle], places: np.ndarray) -> Kernel:
    vehicle, fly = kind(), build_flight(kind)
    arguments = vehicle.step_symbols()
    jacobian = ca.jacobian(vehicle.step(*arguments)[places], arguments[0][places])
    linearise = translate("transition", arguments, [jacobian.T])

    @jit
    def predict(kalman: KalmanFilter, episode: Episode, settings: Settings) -> None:
        memory, clock = episode.sensor, settings.clock
        count = math.ceil(clock.period / clock.max_step - 1e-9)
        action = episode.history[clock.lag_periods]
        linearise(memory.prior, action, settings.params, memory.wind, clock.period / count, kalman.transition)
        for _ in range(count):
            steps.propagate_linearly(kalman)
        copy(memory.trial, memory.prior)
        fly(memory.trial, episode.history, settings.params, memory.wind, clock, 0.0, clock.period)
        for i in range(len(places)):
            kalman.mean[i] = memory.trial[places[i]]

    return predict


def _unscented_prediction(kind: type[Vehicle], places: np.ndarray) -> Kernel:
    fly, own = build_flight(kind), len(places)

    @jit
    def predict(kalman: KalmanFilter, episode: Episode, settings: Settings) -> None:
        memory, clock = episode.sensor, episode.sensor.clock
        memory.clock = settings.clock
        clock.max_step *= SIGMA_POINT_STRIDE
        steps.draw_sigma_points(kalman)
        for j in range(len(kalman.points)):
            point = kalman.points[j]
            copy(memory.trial, memory.prior)
            for i in range(own):
                memory.trial[places[i]] = point[i]
            memory.wind[0], memory.wind[1] = point[own], point[own + 1]
            fly(memory.trial, episode.history, settings.params, memory.wind, clock, 0.0, clock.period)
            for i in range(own):
                point[i] = memory.trial[places[i]]
        steps.gather_sigma_points(kalman)
        _, fresh = gust_change(settings.weather, clock.period)
        for i in range(own, len(kalman.mean)):
            kalman.covariance[i, i] += fresh**2

    return predict
