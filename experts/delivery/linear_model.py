"""A `TiltingQuadrotor` linearised about hover, where its motions along x and along y do not affect each other."""

import functools

import casadi as ca
import numpy as np
import scipy  # scipy.linalg loads on first use

from mavp_gym.compiled.jit import Kernel
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.delivery.horizon import STEP
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import CARTESIAN, Expr, Parts, Vehicle
from mavp_gym.vehicles.hover import about_hover

# An axis's state is the quadrotor's position and velocity, the load's, and the autopilot's two states.
QUAD, QUAD_RATE, LOAD, LOAD_RATE = range(4)
N_STATES = 6
INPUT = N_STATES  # this and the next follow the state in the vector that `transition` multiplies
ONE = N_STATES + 1
_BODIES = [
    CARTESIAN[name].start for name in ("quad_position", "quad_velocity", "load_position", "load_velocity")
]
_AUTOPILOT = CARTESIAN.size
# Where each axis's states are in the vehicle's.
PLACES = np.array(
    [
        [*(start + axis for start in _BODIES), _AUTOPILOT + 2 * axis, _AUTOPILOT + 2 * axis + 1]
        for axis in range(2)
    ]
)


# The discrete model of one axis, for one STEP.
MODEL = Layout(
    transition=(N_STATES + 2, N_STATES),  # [A B c], transposed; c is the wind's share
    trim=N_STATES + 1,  # the state and the input that hold the quadrotor at 0 in that wind
)


def advance(model: Parts, state: Expr, u: Expr) -> Expr:
    """An axis's state one STEP later, by the blocks of a `MODEL`."""
    return model.transition.reshape((N_STATES, N_STATES + 2)) @ ca.vertcat(state, u, 1)


@functools.cache
def _half_steps(kind: type[Vehicle]) -> ca.Function:
    """From the parameters and the wind to each axis's [A B c] for half a STEP, which the integrator can take."""
    vehicle = kind()
    return about_hover(vehicle, functools.partial(vehicle.step, duration=STEP / 2), PLACES.tolist())


def _twice(matrix: Expr) -> Expr:
    """[A B c] for two of its steps."""
    return matrix @ ca.vertcat(matrix, ca.DM.eye(N_STATES + 2)[N_STATES:, :])


def hover_rates(vehicle: Vehicle, params: np.ndarray) -> np.ndarray:
    """The continuous model in still air: each axis's [A B], for a flat vector of the vehicle's parameters."""
    rates = about_hover(
        vehicle, lambda state, action, p, wind: vehicle.flow(action, p, wind)(state), PLACES.tolist()
    )
    return np.array([matrix.full()[:, :ONE] for matrix in rates(params, 0)])


def _model(half_step: Expr) -> Expr:
    change = half_step[:, :ONE] - ca.horzcat(ca.DM.eye(N_STATES), ca.DM(N_STATES, 1))
    trim = ca.vertcat(0, ca.solve(change[:, QUAD + 1 :], -half_step[:, ONE]))
    return MODEL.join(transition=ca.vec(_twice(half_step)), trim=trim)


def build_linearise(kind: type[Vehicle]) -> Kernel:
    """The kernel function `(params, wind, x_model, y_model)`."""
    inputs = _half_steps(kind).sx_in()
    return translate("linearise_axes", inputs, [_model(matrix) for matrix in _half_steps(kind)(*inputs)])


def lqr_gain(a: np.ndarray, b: np.ndarray, weights: tuple[float, float, float]) -> np.ndarray:
    """For one axis. The weights are on squares of the load's position, its velocity and the rate of swing."""
    outputs = np.zeros((3, N_STATES))
    outputs[0, LOAD] = 1
    outputs[1, LOAD_RATE] = 1
    outputs[2, [LOAD_RATE, QUAD_RATE]] = (1, -1)
    value = scipy.linalg.solve_discrete_are(a, b, outputs.T @ np.diag(weights) @ outputs, 1)
    return np.linalg.solve(1 + b.T @ value @ b, b.T @ value @ a)[0]


def lqr_gains(kind: type[Vehicle], params: np.ndarray, weights: tuple[float, float, float]) -> np.ndarray:
    matrices = [_twice(matrix).full() for matrix in _half_steps(kind)(params, 0)]
    return np.array([lqr_gain(each[:, :INPUT], each[:, INPUT:ONE], weights) for each in matrices])
