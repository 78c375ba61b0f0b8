"""Kalman filter steps on a record of fixed size, for any vehicle."""

import math

import numpy as np

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import add_product, cholesky, clear
from mavp_gym.compiled.records import KalmanFilter


def filter_type(size: int, measurements: int) -> np.dtype:
    return record(
        ("mean", "f8", (size,)),
        ("covariance", "f8", (size, size)),
        ("points", "f8", (2 * size, size)),  # sigma points
        ("transition", "f8", (size, size)),  # the dynamics' Jacobian, transposed
        ("measured", "f8", (measurements,)),
        ("expected", "f8", (measurements,)),  # the measurement at the predicted mean
        ("sensitivity", "f8", (measurements, size)),  # and its Jacobian
        ("noise", "f8", (measurements,)),  # standard deviations
        # What `correct` found for each measurement in turn, given those before it.
        ("innovation", "f8", (measurements,)),
        ("variance", "f8", (measurements,)),
        ("gain", "f8", (measurements, size)),
        ("square", "f8", (size, size)),  # the rest is working space
        ("spread", "f8", (size,)),
        ("change", "f8", (size,)),
    )


@jit
def propagate_linearly(kalman: KalmanFilter) -> None:
    """P = F P F'."""
    clear(kalman.square)
    add_product(kalman.square, kalman.covariance, kalman.transition)
    clear(kalman.covariance)
    add_product(kalman.covariance, kalman.transition, kalman.square)


@jit
def draw_sigma_points(kalman: KalmanFilter) -> None:
    """The symmetric set of the unscented transform, with equal weights."""
    size = len(kalman.mean)
    cholesky(kalman.square, kalman.covariance)
    for j in range(size):
        for i in range(size):
            offset = math.sqrt(size) * kalman.square[i, j]
            kalman.points[2 * j, i], kalman.points[2 * j + 1, i] = (
                kalman.mean[i] + offset,
                kalman.mean[i] - offset,
            )


@jit
def gather_sigma_points(kalman: KalmanFilter) -> None:
    """The mean and covariance of the points, once the caller has moved them."""
    count, size = kalman.points.shape
    for i in range(size):
        total = 0.0
        for j in range(count):
            total += kalman.points[j, i]
        kalman.mean[i] = total / count
        for j in range(count):
            kalman.points[j, i] = (kalman.points[j, i] - kalman.mean[i]) / math.sqrt(count)
    clear(kalman.covariance)
    add_product(kalman.covariance, kalman.points, kalman.points)


@jit
def scale_covariance(kalman: KalmanFilter, factor: float) -> None:
    for i in range(len(kalman.mean)):
        for j in range(len(kalman.mean)):
            kalman.covariance[i, j] *= factor


@jit
def add_process_noise(kalman: KalmanFilter, weights: Array, variance: float) -> None:
    for i in range(len(weights)):
        kalman.covariance[i, i] += weights[i] ** 2 * variance


@jit
def add_acceleration_noise(
    kalman: KalmanFilter, position: int, velocity: int, density: float, period: float
) -> None:
    """White noise in the acceleration of one coordinate, given by its two places in the state."""
    kalman.covariance[position, position] += density * period**3 / 3.0
    kalman.covariance[position, velocity] += density * period**2 / 2.0
    kalman.covariance[velocity, position] += density * period**2 / 2.0
    kalman.covariance[velocity, velocity] += density * period


@jit
def correct(kalman: KalmanFilter) -> None:
    """Take in `measured`. Its errors are independent, so one number at a time needs no matrix inverse."""
    size = len(kalman.mean)
    clear(kalman.change)
    for m in range(len(kalman.measured)):
        row = kalman.sensitivity[m]
        innovation, variance = kalman.measured[m] - kalman.expected[m], kalman.noise[m] ** 2
        clear(kalman.spread)
        for i in range(size):
            if row[i] != 0.0:
                innovation -= row[i] * kalman.change[i]
                for j in range(size):
                    kalman.spread[j] += row[i] * kalman.covariance[i, j]
        for i in range(size):
            variance += row[i] * kalman.spread[i]
        kalman.innovation[m], kalman.variance[m] = innovation, variance
        for i in range(size):
            kalman.gain[m, i] = gain = kalman.spread[i] / variance
            kalman.change[i] += gain * innovation
            for j in range(size):
                kalman.covariance[i, j] -= gain * kalman.spread[j]
    for i in range(size):
        kalman.mean[i] += kalman.change[i]
