"""Visual-inertial odometry over a flat floor, by an error-state extended Kalman filter.

The IMU drives the prediction. The state also holds the pose at the last keyframe. With the present pose, that gives
the floor's homography between the two images, which each tracked feature measures. So error builds up from keyframe
to keyframe, and not from frame to frame. The scale comes from the height, which is known at the start.
"""

import functools

import casadi as ca
import numpy as np

from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import GRAVITY, UP, Expr
from mavp_gym.vehicles.flatness import rotation_vector
from mavp_gym.vehicles.rigid import quaternion_rotation, turn
from mavp_gym.vision.config import ImuNoise
from mavp_gym.vision.features import Matches
from mavp_gym.vision.numeric import Numeric, numeric
from mavp_gym.vision.pinhole import Pinhole, floor_homography, homogeneous

_VECTORS = Layout(position=3, velocity=3, gyro_bias=3, accelerometer_bias=3, key_position=3)
STATE = _VECTORS | Layout(quaternion=4, key_quaternion=4)
ERROR = _VECTORS | Layout(attitude=3, key_attitude=3)  # rotations in the body's frame
POSE, KEY_POSE = (np.r_[ERROR[f"{key}position"], ERROR[f"{key}attitude"]] for key in ("", "key_"))
SPEED_PRIOR = 1.0  # m/s; only the starting pose is known
FEATURE_NOISE = 0.3  # pixels. It is well above a match's error, since all frames share the keyframe's noise.
# What integrating the samples leaves out, per root hertz, in rad/s and m/s^2; and the latter while they saturate.
LEAST_GYRO_NOISE = 2e-4
LEAST_ACCELEROMETER_NOISE = 0.005
SATURATED_NOISE = 2.0
LOWEST = 0.05  # m of height, below which the homography is too near singular


def _add_error(state: Expr, error: Expr) -> Expr:
    x = STATE.split(state)
    e = ERROR.split(error)
    vectors = state[: _VECTORS.size] + error[: _VECTORS.size]
    return ca.vertcat(vectors, turn(x.quaternion, e.attitude), turn(x.key_quaternion, e.key_attitude))


def _error_jacobian(result: Expr, state: Expr) -> Expr:
    """The derivative of a function of the state, by the state's error."""
    error = ERROR.symbol("error")
    tangent = ca.substitute(ca.jacobian(_add_error(state, error), error), error, ca.SX.zeros(ERROR.size))
    return ca.jtimes(result, state, tangent)


@functools.cache
def _inject() -> Numeric:
    state = STATE.symbol("x")
    error = ERROR.symbol("error")
    return numeric("inject", [state, error], [_add_error(state, error)])


@functools.cache
def _integrate(count: int) -> Numeric:
    """`(state, samples, period)` -> the next state, the error's transition, and the forces in the world's frame."""
    state = STATE.symbol("x")
    samples = ca.SX.sym("samples", count, 6)
    period = ca.SX.sym("period")
    start = STATE.split(state)
    x = STATE.split(state)
    step = period / count
    forces = []
    for sample in ca.horzsplit(samples.T):
        rotation = (sample[:3] - x.gyro_bias) * step
        midway = quaternion_rotation(turn(x.quaternion, rotation / 2))
        forces.append(midway @ (sample[3:] - x.accelerometer_bias))
        change = (forces[-1] - GRAVITY * UP) * step
        x.position = x.position + (x.velocity + change / 2) * step
        x.velocity = x.velocity + change
        x.quaternion = turn(x.quaternion, rotation)
    after = STATE.join(**vars(x))
    columns = map(STATE.split, ca.horzsplit(_error_jacobian(after, state)))
    transition = [
        ca.vertcat(
            *(getattr(column, name) for name in _VECTORS),
            rotation_vector(x.quaternion, column.quaternion),
            rotation_vector(start.key_quaternion, column.key_quaternion),
        )
        for column in columns
    ]
    outputs = [after, ca.horzcat(*transition), ca.horzcat(*forces).T]
    return numeric("integrate", [state, samples, period], outputs)


@functools.cache
def _homography() -> Numeric:
    """`(state, offset, intrinsics)` -> the matrix from the keyframe's pixels to the image's, and its Jacobian."""
    state = STATE.symbol("x")
    lens = [ca.SX.sym("offset", 3), ca.SX.sym("K", 3, 3)]
    x = STATE.split(state)
    matrix = floor_homography(x.position, x.quaternion, *lens) @ ca.inv_minor(
        floor_homography(x.key_position, x.key_quaternion, *lens)
    )
    outputs = [matrix, _error_jacobian(ca.vec(matrix), state)]
    return numeric("homography", [state, *lens], outputs)


class Odometry:
    def __init__(
        self,
        pinhole: Pinhole,
        noise: ImuNoise,
        force_range: float,
        position: np.ndarray,
        quaternion: np.ndarray,
    ) -> None:
        self._pinhole = pinhole
        self._noise = noise
        self._force_range = force_range
        self.state = np.zeros(STATE.size)
        deviations = np.zeros(ERROR.size)
        self.state[STATE["position"]] = position
        self.state[STATE["quaternion"]] = quaternion
        deviations[ERROR["velocity"]] = SPEED_PRIOR
        deviations[ERROR["gyro_bias"]] = noise.gyro_bias
        deviations[ERROR["accelerometer_bias"]] = noise.accelerometer_bias
        self.covariance = np.diag(deviations**2)
        self.mark_keyframe()

    def mark_keyframe(self) -> None:
        """The present pose becomes the keyframe's, with the same error."""
        x = STATE.split(self.state)
        x.key_position[:] = x.position
        x.key_quaternion[:] = x.quaternion
        self.covariance[KEY_POSE] = self.covariance[POSE]
        self.covariance[:, KEY_POSE] = self.covariance[:, POSE]

    def predict(self, samples: np.ndarray, period: float) -> np.ndarray:
        """Integrate one period's samples, and return their specific forces in the world's frame."""
        after, transition, forces = _integrate(len(samples))(self.state, samples, period)
        noise = self._noise
        saturated = np.abs(samples[:, 3:]).max() >= self._force_range
        acceleration = max(
            noise.accelerometer_noise, SATURATED_NOISE if saturated else LEAST_ACCELEROMETER_NOISE
        )
        densities = np.zeros(ERROR.size)
        densities[ERROR["position"]] = acceleration * period
        densities[ERROR["velocity"]] = acceleration
        densities[ERROR["attitude"]] = max(noise.gyro_noise, LEAST_GYRO_NOISE)
        densities[ERROR["gyro_bias"]] = noise.gyro_drift
        densities[ERROR["accelerometer_bias"]] = noise.accelerometer_drift
        self.state = after
        self.covariance = transition @ self.covariance @ transition.T + np.diag(densities**2 * period)
        return forces

    @property
    def above_floor(self) -> bool:
        """Whether the lens was at the keyframe, and is now."""
        x = STATE.split(self.state)
        return min(x.position[2], x.key_position[2]) > LOWEST + np.linalg.norm(self._pinhole.offset)

    def expect(self, corners: np.ndarray) -> tuple[np.ndarray, float]:
        """The homography from the keyframe, and the corners' typical standard deviation under it, in pixels."""
        homography, _, sensitivity = self._project(self.state, corners)
        variances = np.sum(sensitivity @ self.covariance * sensitivity, axis=1)
        return homography, float(np.sqrt(max(np.median(variances), 0.0)))

    def correct(self, matches: Matches) -> None:
        """Linearised again while the correction moves the features far, as it does after frames were lost."""
        state = self.state
        error = np.zeros(ERROR.size)
        identity = np.eye(ERROR.size)
        for _ in range(3):
            _, expected, sensitivity = self._project(state, matches.keyframe)
            residual = (matches.image - expected).ravel()
            # In information form, since there are more measurements than states.
            information = sensitivity.T @ sensitivity / FEATURE_NOISE**2
            covariance = np.linalg.solve(identity + self.covariance @ information, self.covariance)
            error = covariance @ sensitivity.T @ (residual + sensitivity @ error) / FEATURE_NOISE**2
            state = _inject()(self.state, error)[0]
            if np.abs(residual).max() < 2.0:
                break
        self.state = state
        self.covariance = (covariance + covariance.T) / 2

    def _project(self, state: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The homography, the corners' pixels under it, and the derivatives of those by the error."""
        lens = self._pinhole.offset, self._pinhole.intrinsics
        homography, jacobian = _homography()(state, *lens)
        points = homogeneous(corners)
        rays = points @ homography.T
        changes = (points @ jacobian.reshape(3, -1)).reshape(len(points), 3, -1)
        depths = np.maximum(rays[:, 2:], 1e-3)  # over those in the keyframe
        pixels = rays[:, :2] / depths
        sensitivity = (changes[:, :2] - pixels[..., None] * changes[:, 2:]) / depths[..., None]
        return homography, pixels, sensitivity.reshape(-1, ERROR.size)
