"""The camera drone's onboard sensors: drifting odometry, and the load as one pixel (Li et al., section III).

The cable's filter knows the commands, and the nominal lag and parameters with their ranges. It estimates the wind
as well, and can only predict while the load is out of view.
"""

import functools
import math

import casadi as ca

from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.rng import normal
from mavp_gym.compiled.steps import count_steps
from mavp_gym.compiled.translate import translate
from mavp_gym.config import Noise
from mavp_gym.formats.schema import NonNegative, Positive
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing import kalman as steps
from mavp_gym.sensing.kalman import KalmanFilter
from mavp_gym.sensing.sensor import Sensor, unexplained_acceleration
from mavp_gym.vehicles.base import GRAVITY, UP, WIND, Expr, Parts, euler_rotation
from mavp_gym.vehicles.camera import CAMERA_AXES, CAMERA_DRONE, CameraDrone
from mavp_gym.vehicles.flight import build_flight
from mavp_gym.vehicles.rigid import quaternion_rate
from mavp_gym.world.wind import gust_change

DRONE = CAMERA_DRONE
CABLE = Layout(direction=3, rate=3, wind=WIND.size)  # the filter's state: eq. 21, and the wind
DIRECTION, RATE, AIR = (CABLE[name].start for name in CABLE)
# The odometry's track and the true one at the last reading, and the angle between their frames.
DRIFT = Layout(position=3, true_position=3, heading=SCALAR)
ERRORS = Layout(position=3, velocity=3, angle=3, drift=3, heading_drift=SCALAR, pixel=2)  # standard normal
SWING_PRIOR = 0.02  # rad beyond `initial_swing_deg`, before the first picture
RESTING_RATE_PRIOR = 0.05  # rad/s, if the load is known to be at rest
UNKNOWN_RATE_PRIOR = 0.5  # rad/s, if it is not
# What errors in the thrust and in the lag add to the process noise, in m/s^2 per root hertz: for each unit of
# relative error, and for each second.
THRUST_NOISE = 0.6
LAG_NOISE = 2.0


class CameraNoise(Noise):
    """`position` and `angle` are the odometry's, from one reading to the next."""

    position: Positive = 0.003  # m, of a reading of the odometry
    velocity: NonNegative = 0.02  # m/s, of a reading of the odometry
    drift: NonNegative = 0.01  # m per root second, of the odometry on each axis
    heading_drift: NonNegative = 0.005  # rad per root second
    pixel: NonNegative = 1.0  # of a reading of the load


_state = DRONE.state.symbol("x")
_params = DRONE.params.symbol("p")
_cable = CABLE.symbol("cable")
view_margin = translate(
    "view_margin",
    [_state, _params],
    result=DRONE.view_margin(DRONE.state.split(_state), DRONE.params.split(_params)),
)


def locate_load(pixel: Expr, p: Parts) -> Expr:
    """The load in the body's frame, from its pixel counted from the image's centre (eq. 19 and 20)."""
    ray = CAMERA_AXES @ ca.vertcat(pixel, p.focal_length)
    ray /= ca.norm_2(ray)
    along = ca.dot(ray, p.camera_offset)
    depth = ca.sqrt(along**2 + p.cable_length**2 - ca.sumsqr(p.camera_offset)) - along
    return p.camera_offset + depth * ray


def cable_from_pixel(belief: Expr, pixel: Expr, params: Expr) -> Expr:
    """The cable's direction in the world's frame, as the filter measures it."""
    p = DRONE.params.split(params)
    return DRONE.orientation(DRONE.state.split(belief), p) @ locate_load(pixel, p) / p.cable_length


def cable_of(state: Expr, cable: Expr) -> Expr:
    """The filter's state, with the cable as a vehicle's state has it."""
    direction, rate = DRONE.cable(DRONE.state.split(state))
    return CABLE.join(direction=direction, rate=rate, wind=CABLE.split(cable).wind)


def hang(state: Expr, cable: Expr, params: Expr) -> Expr:
    """A state with its load put where the filter has it, on a cable of the nominal length."""
    x = DRONE.state.split(state)
    c = CABLE.split(cable)
    length = DRONE.params.split(params).cable_length
    direction = c.direction / ca.norm_2(c.direction)
    rate = c.rate - ca.dot(c.rate, direction) * direction
    load = {
        "load_position": x.quad_position + length * direction,
        "load_velocity": x.quad_velocity + length * rate,
    }
    return DRONE.state.join(**vars(x) | load)


def _translate_readings() -> tuple[Kernel, Kernel]:
    """Kernel functions that read the odometry, and the cable's direction from the camera."""
    noises = Layout.of(CameraNoise)
    drift = DRIFT.symbol("drift")
    errors = ERRORS.symbol("errors")
    noise = noises.symbol("noise")
    x = DRONE.state.split(_state)
    d = DRIFT.split(drift)
    e = ERRORS.split(errors)
    sigma = noises.split(noise)
    elapsed = ca.SX.sym("elapsed")
    true_params = DRONE.params.symbol("true")
    belief = DRONE.state.symbol("belief")

    heading = d.heading + sigma.heading_drift * ca.sqrt(elapsed) * e.heading_drift
    turn = euler_rotation(0, 0, heading)
    track = d.position + turn @ (x.quad_position - d.true_position) + sigma.drift * ca.sqrt(elapsed) * e.drift
    vertical = DRONE.orientation(x, None).T @ UP  # in the body's frame
    attitude = x.quaternion + quaternion_rate(
        x.quaternion, 2 * ca.tan(heading / 2) * vertical + sigma.angle * e.angle
    )
    pose = DRONE.state.join(
        quad_position=track + sigma.position * e.position,
        quad_velocity=turn @ x.quad_velocity + sigma.velocity * e.velocity,
        quaternion=attitude / ca.norm_2(attitude),
    )
    drifted = DRIFT.join(position=track, true_position=x.quad_position, heading=heading)

    true = DRONE.params.split(true_params)
    bearing = DRONE.bearing(x, true)
    pixel = true.focal_length * bearing[:2] / bearing[2] + sigma.pixel * e.pixel
    direction = cable_from_pixel(belief, pixel, _params)
    return (
        translate("odometry", [_state, drift, errors, noise, elapsed], [pose, drifted]),
        translate("sight", [_state, true_params, belief, _params, errors, noise], [direction]),
    )


def _build_prediction() -> Kernel:
    """Eq. 23, by way of the vehicle's own equations."""
    fly = build_flight(CameraDrone)
    (_, action, _, _, duration) = DRONE.step_symbols()

    hung = hang(_state, _cable, _params)
    after = cable_of(DRONE.step(hung, action, _params, CABLE.split(_cable).wind, duration), _cable)
    linearise = translate(
        "swing", [_state, _cable, action, _params, duration], [ca.jacobian(after, _cable).T]
    )
    read_back = translate("cable_of", [_state, _cable], [cable_of(_state, _cable)])

    @jit
    def predict(episode: Episode, settings: Settings) -> None:
        kalman = episode.sensor.filter
        clock = settings.clock
        params = settings.params
        trial = episode.belief
        count = count_steps(clock.period, clock.max_step)
        linearise(
            trial,
            kalman.mean,
            episode.history[clock.lag_periods],
            params,
            clock.period / count,
            kalman.transition,
        )
        for _ in range(count):
            steps.propagate_linearly(kalman)
        fly(trial, episode.history, params, kalman.mean[AIR:], clock, 0.0, clock.period)
        read_back(trial, kalman.mean, kalman.mean)
        # An error in the attitude points the thrust wrongly for a whole period.
        misdirected = settings.noise.angle * GRAVITY * (1.0 + params.load_mass / params.quad_mass)
        spread = settings.spread
        mass = params.quad_mass + params.load_mass
        weight_error = (spread.quad_mass * params.quad_mass + spread.load_mass * params.load_mass) / mass
        actuators = (
            THRUST_NOISE * math.hypot(settings.gain_spread, weight_error * (not settings.retrim))
        ) ** 2
        actuators += (LAG_NOISE * settings.lag * settings.lag_spread) ** 2
        density = unexplained_acceleration(settings) + misdirected**2 * clock.period + actuators
        add_cable_noise(kalman, settings, density, clock.period)

    return predict


@jit
def add_cable_noise(kalman: KalmanFilter, settings: Settings, density: float, period: float) -> None:
    """A period's gusts, and white noise of this spectral density in the load's acceleration."""
    variance = density / settings.params.cable_length**2
    for axis in range(3):
        steps.add_acceleration_noise(kalman, DIRECTION + axis, RATE + axis, variance, period)
    _, fresh = gust_change(settings.weather, period)
    for i in range(AIR, len(kalman.mean)):
        kalman.covariance[i, i] += fresh**2


@jit
def correct_cable(kalman: KalmanFilter) -> None:
    """Take in the direction that `kalman.measured` holds."""
    for axis in range(3):
        kalman.expected[axis] = kalman.mean[DIRECTION + axis]
    steps.correct(kalman)


@jit
def is_sound(kalman: KalmanFilter) -> bool:
    return all_finite(kalman.mean) and all_finite(kalman.covariance)


@jit
def starting_rate_prior(settings: Settings) -> float:
    return UNKNOWN_RATE_PRIOR if settings.cold_start else RESTING_RATE_PRIOR


@jit
def reset_cable(kalman: KalmanFilter, settings: Settings, rate_prior: float) -> None:
    clear(kalman.mean)
    clear(kalman.covariance)
    clear(kalman.sensitivity)
    kalman.mean[DIRECTION + 2] = -1.0
    for axis in range(3):
        kalman.covariance[DIRECTION + axis, DIRECTION + axis] = (settings.initial_swing + SWING_PRIOR) ** 2
        kalman.covariance[RATE + axis, RATE + axis] = rate_prior**2
        kalman.sensitivity[axis, DIRECTION + axis] = 1.0
        kalman.noise[axis] = math.hypot(
            settings.noise.angle, settings.noise.pixel / settings.params.focal_length
        )
    for i in range(AIR, len(kalman.mean)):
        kalman.covariance[i, i] = settings.weather.speed**2 / 2.0 + settings.weather.gust**2


@functools.cache
def build_camera() -> Sensor:
    (read_odometry, read_camera) = _translate_readings()
    predict = _build_prediction()
    hang_load = translate("hang", [_state, _cable, _params], [hang(_state, _cable, _params)])

    @jit
    def measure(episode: Episode, settings: Settings, elapsed: float) -> None:
        memory = episode.sensor
        kalman = episode.sensor.filter
        noise = settings.noise
        for i in range(len(memory.errors)):  # drawn even when unused, so that no policy changes the noise
            memory.errors[i] = normal(episode.noise)
        read_odometry(
            episode.state, memory.drift, memory.errors, noise, elapsed, episode.belief, memory.drift
        )
        if not is_sound(kalman):
            reset_cable(kalman, settings, UNKNOWN_RATE_PRIOR)
        if view_margin(episode.state, episode.params) >= 0.0:
            read_camera(
                episode.state,
                episode.params,
                episode.belief,
                settings.params,
                memory.errors,
                noise,
                kalman.measured,
            )
            correct_cable(kalman)
        hang_load(episode.belief, kalman.mean, settings.params, episode.belief)

    @jit
    def begin(episode: Episode, settings: Settings, obstacles: Array) -> None:
        drift = episode.sensor.drift
        copy(drift.position, episode.bodies.quad_position)
        copy(drift.true_position, episode.bodies.quad_position)
        drift.heading = 0.0
        reset_cable(episode.sensor.filter, settings, starting_rate_prior(settings))
        measure(episode, settings, 0.0)

    @jit
    def update(episode: Episode, settings: Settings, obstacles: Array) -> None:
        predict(episode, settings)
        measure(episode, settings, settings.clock.period)

    memory = record(
        ("filter", steps.filter_type(CABLE.size, 3)), ("drift", DRIFT.dtype()), ("errors", "f8", ERRORS.size)
    )
    return Sensor(memory, begin, update)
