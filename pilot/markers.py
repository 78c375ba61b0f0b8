"""From a measured pose to what a vehicle's filters measure, which each vehicle declares in its own coordinates."""

import functools

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Kernel, jit
from mavp_gym.compiled.translate import translate
from mavp_gym.layout import Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.kalman import Estimate
from mavp_gym.vehicles.base import UP, Expr, Filter, Vehicle

POSE = Layout(quad=3, load=3, rotation=9)  # the rotation is from the body to the world, row by row
QUAD, LOAD, ROTATION = range(3)
UNREAD = 1e6  # the standard deviation of a measurement that is missing
ITERATIONS = 7  # of Gauss-Newton, for the entries of the state that hold the attitude


def _example(vehicle: Vehicle) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A state, parameters and a pose with nothing special about them, at which to see what depends on what."""
    params = np.ones(vehicle.params.size)
    state = ca.evalf(vehicle.rest(vehicle.params.split(ca.SX(params)), ca.DM.zeros(3), -UP)).full().ravel()
    return state, params, np.r_[0.1, 0.2, 1.3, 0.3, 0.1, 0.6, np.eye(3).ravel()]


@functools.cache
def has_heading(kind: type[Vehicle]) -> bool:
    """The model of a drone whose autopilot holds the heading turns about two axes only."""
    vehicle = kind()
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    rotation = vehicle.orientation(vehicle.state.split(state), vehicle.params.split(params))
    jacobian = ca.Function("turning", [state, params], [ca.jacobian(ca.vec(rotation), state)])
    return bool(np.linalg.matrix_rank(jacobian(*_example(vehicle)[:2]).full(), 1e-6) >= 3)


@functools.cache
def build_explain(kind: type[Vehicle]) -> ca.Function:
    """`(belief, params, pose)` to a state at that pose. The belief picks among equal attitudes, such as q and -q."""
    vehicle = kind()
    belief = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    flat = POSE.symbol("pose")
    pose = POSE.split(flat)
    p = vehicle.params.split(params)
    error = vehicle.orientation(vehicle.state.split(belief), p) - ca.reshape(pose.rotation, 3, 3).T
    error = ca.vec(error) if has_heading(kind) else error[:, 2]
    turning = np.flatnonzero(ca.which_depends(error, belief, 1, False)).tolist()
    jacobian = ca.jacobian(error, belief[turning])
    fitted = ca.SX(belief)
    change = ca.solve(jacobian.T @ jacobian + 1e-6 * ca.SX.eye(len(turning)), jacobian.T @ error)
    for _ in range(ITERATIONS):
        fitted[turning] -= ca.substitute(change, belief, fitted)
    p.cable_length = ca.sqrt(ca.sumsqr(pose.load - pose.quad) + 1e-18)
    state = ca.SX(vehicle.rest(p, pose.quad, (pose.load - pose.quad) / p.cable_length))
    state[turning] = fitted[turning]
    return ca.Function("explain", [belief, params, flat], [state])


def translate_explain(kind: type[Vehicle]) -> Kernel:
    arguments = build_explain(kind).sx_in()
    return translate("explain_pose", arguments, [build_explain(kind)(*arguments)])


def _sources(vehicle: Vehicle, measure: ca.Function) -> np.ndarray:
    """Whether each measurement (the row) needs each part of the pose."""
    state, params, example = _example(vehicle)
    pose = POSE.symbol("pose")
    jacobian = ca.jacobian(measure(build_explain(type(vehicle))(state, params, pose), params), pose)
    needed = np.abs(ca.Function("sources", [pose], [jacobian])(example).full()) > 1e-9
    sources = np.column_stack([needed[:, part].any(axis=1) for part in POSE.values()])
    sources[:, ROTATION] |= ~sources.any(axis=1)  # a quaternion's scalar part does not change at first order
    return sources


def build_reader(vehicle: Vehicle, spec: Filter) -> Kernel:
    """A filter's `read`, for when `episode.state` explains the pose and `feed.taken` marks the parts that are new."""
    state, action, params, wind, _ = vehicle.step_symbols()
    positions, angles = spec.measure(vehicle.state.split(state), vehicle.params.split(params))
    reading = ca.vertcat(positions, angles)
    explained = vehicle.state.symbol("y")
    taken = ca.SX.sym("taken", 3)
    jitter = ca.SX.sym("jitter", 3)
    position_noise = ca.SX.sym("position_noise")
    angle_noise = ca.SX.sym("angle_noise")
    measure = ca.Function("measure", [state, params], [reading])
    rates = ca.jtimes(reading, state, vehicle.flow(action, params, ca.SX.zeros(wind.numel()))(state))

    def deviation(m: int, sources: np.ndarray) -> Expr:
        parts = np.flatnonzero(sources).tolist()
        noise = position_noise if m < positions.numel() else angle_noise
        return ca.if_else(ca.mmin(taken[parts]), ca.hypot(noise, rates[m] * ca.mmax(jitter[parts])), UNREAD)

    deviations = [deviation(m, sources) for m, sources in enumerate(_sources(vehicle, measure))]
    convert = translate(
        "read_pose",
        [explained, state, action, params, taken, jitter, position_noise, angle_noise],
        [measure(explained, params), ca.vertcat(*deviations)],
    )

    @jit
    def read(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        feed = episode.sensor.feed
        noise = settings.noise
        convert(
            episode.state,
            episode.belief,
            episode.history[settings.clock.lag_periods],
            settings.params,
            feed.taken,
            feed.jitter,
            noise.position,
            noise.angle,
            kalman.measured,
            kalman.noise,
        )

    return read
