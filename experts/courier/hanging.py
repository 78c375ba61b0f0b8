"""The quadrotor's state with the load hanging on a taut cable, and the feedback law that brings it to rest."""

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline
from mavp_gym.compiled.records import Params
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.delivery.linear_model import N_STATES, PLACES, lqr_gains
from mavp_gym.experts.mpc.records import ObserverMemory, ObserverSettings
from mavp_gym.vehicles.base import GRAVITY, UP, Expr
from mavp_gym.vehicles.quadrotor import Quadrotor, QuadrotorConfig

QUADROTOR = Quadrotor()
# Where each of these begins in the state.
DRONE = QUADROTOR.state["quad_position"].start
DRONE_VELOCITY = QUADROTOR.state["quad_velocity"].start
LOAD = QUADROTOR.state["load_position"].start
LOAD_VELOCITY = QUADROTOR.state["load_velocity"].start
CABLE_LENGTH = QUADROTOR.state["cable_length"].start
SURFACE_HEIGHT = QUADROTOR.state["surface_height"].start
LOAD_RADIUS = QUADROTOR.params["load_radius"].start  # in the parameters

RESTING_HEIGHT = 0.01  # m above a surface, within which the load is taken to rest on it
SETTLING_STEPS = 2  # in which motion capture still shows a resting load at its nominal radius
GAINS = (2, N_STATES)  # the shape of the braking law's gains
# The LQR's weights on the load's position, its velocity and the rate of swing, with 1 on the action.
# A stiffer law stops little sooner, and speeds the drone up to catch the swing, which the speed limit forbids.
BRAKING_WEIGHTS = (0.01, 0.5, 0.4)
CLIMB_GAIN = 5.0  # m/s^2 per m/s


@inline
def load_clearance(state: Array, params: Params) -> float:
    """In m, from the load to the surface under it."""
    return state[LOAD + 2] - params.load_radius - state[SURFACE_HEIGHT]


@inline
def measure_load_radius(
    observer: ObserverMemory, settings: ObserverSettings, last: float, steps: int
) -> float:
    """Give the observer, and return, the least height above a surface at which the load's centre has been seen.

    `last` is the last result, in m, and `steps` counts the episode's decisions so far.
    """
    nominal = settings.params.load_radius
    reach = nominal * settings.spread.load_radius
    radius = nominal + reach
    if steps >= SETTLING_STEPS:
        height = observer.observed[LOAD + 2] - observer.observed[SURFACE_HEIGHT]
        radius = max(min(last, height), nominal - reach)
    observer.params.load_radius = radius
    observer.unknowns.values[LOAD_RADIUS] = radius  # for its next prediction
    return radius


def _hanging(state: Expr, resting: Expr) -> Expr:
    """The load is put at the cable's full length. One that rests is put straight below, and moves with the drone."""
    x = QUADROTOR.state.split(state)
    span = x.load_position - x.quad_position - 1e-9 * UP
    direction = ca.if_else(resting, -UP, span / ca.norm_2(span))
    swing = (1 - resting) * (x.load_velocity - x.quad_velocity)
    x.load_position = x.quad_position + x.cable_length * direction
    x.load_velocity = x.quad_velocity + swing - ca.dot(swing, direction) * direction
    return QUADROTOR.state.join(**vars(x))


def _translate_hang() -> Kernel:
    state = QUADROTOR.state.symbol("x")
    resting = ca.SX.sym("resting")
    return translate("hang_load", [state, resting], [_hanging(state, resting)[:CABLE_LENGTH]])


def _translate_spare_thrust() -> Kernel:
    _, action, params, _, _ = QUADROTOR.step_symbols()
    p = QUADROTOR.params.split(params)
    thrust = p.thrust_gain * QUADROTOR.actuator_inputs(action, p)[2]
    return translate("spare_thrust", [action, params], result=thrust - p.quad_mass * GRAVITY)


def _translate_braking() -> Kernel:
    state, _, params, wind, _ = QUADROTOR.step_symbols()
    gains = ca.SX.sym("gains", *GAINS)
    velocity = ca.SX.sym("velocity", 3)
    resting = ca.SX.sym("resting")
    x = QUADROTOR.state.split(state)
    p = QUADROTOR.params.split(params)
    hover, span = QUADROTOR.input_map(p)

    steady = QUADROTOR.state.split(QUADROTOR.rest(p, x.quad_position, -UP))
    steady.quad_velocity = steady.load_velocity = velocity
    on_drone, on_load, _ = QUADROTOR.free_rates(steady, ca.DM.zeros(3), p, ca.vertcat(wind, 0))
    drag = (p.quad_mass * on_drone + p.load_mass * on_load) / (p.quad_mass + p.load_mass)
    pitch, roll = -drag[0] / GRAVITY, drag[1] / GRAVITY
    steady.autopilot = ca.vertcat(pitch, 0, roll, 0, 0)
    error = _hanging(state, resting) - QUADROTOR.state.join(**vars(steady))
    feedback = ca.vertcat(*(gains[axis, :] @ error[places] for axis, places in enumerate(PLACES.tolist())))
    tilt = ca.vertcat(pitch, roll) / (p.tilt_gain * span[:2]) - feedback

    mass = p.quad_mass + (1 - resting) * p.load_mass
    lift = mass * (GRAVITY + CLIMB_GAIN * (velocity[2] - x.quad_velocity[2]))
    thrust = lift / (QUADROTOR.orientation(x, p)[2, 2] * p.thrust_gain)
    action = ca.fmin(ca.fmax(ca.vertcat(tilt, (thrust - hover[2]) / span[2]), -1), 1)
    return translate("braking_action", [state, params, wind, gains, velocity, resting], [action])


# (state, resting, result): the state's moving blocks, as if the load hung
hang = _translate_hang()
# (action, params) -> the newtons of thrust beyond the drone's own weight
spare_thrust = _translate_spare_thrust()
# (state, params, wind, gains, velocity, resting, action): damp the swing, and settle at this velocity
braking_action = _translate_braking()


def braking_gains(vehicle: QuadrotorConfig) -> np.ndarray:
    """Those of `braking_action`, for a drone's nominal parameters."""
    return lqr_gains(Quadrotor, QUADROTOR.params.pack(vehicle), BRAKING_WEIGHTS)
