"""Kalman filter steps on a record of fixed size, for any vehicle."""

from typing import Any

import numpy as np

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import add_product, add_scaled, clear, copy, set_scaled
from mavp_gym.compiled.records import KalmanFilter, Record


def _lasting_fields(size: int, measurements: int) -> list[tuple[Any, ...]]:
    return [
        ("covariance", "f8", (size, size)),
        ("mean", "f8", (size,)),
        ("measured", "f8", (measurements,)),
        ("noise", "f8", (measurements,)),  # standard deviations
    ]


def estimate_type(size: int, measurements: int) -> np.dtype:
    """The part of a filter that must be kept between steps. Large batches are faster if they store no more."""
    return record(*_lasting_fields(size, measurements))


def filter_type(size: int, measurements: int) -> np.dtype:
    return record(
        ("transition", "f8", (size, size)),  # the dynamics' Jacobian, transposed
        ("expected", "f8", (measurements,)),  # the measurement at the predicted mean
        ("sensitivity", "f8", (measurements, size)),  # and its Jacobian
        # What `correct` found for each measurement in turn, given those before it.
        ("innovation", "f8", (measurements,)),
        ("variance", "f8", (measurements,)),
        ("gain", "f8", (measurements, size)),
        ("square", "f8", (size, size)),  # this and the next three are working space
        ("spread", "f8", (size,)),
        ("change", "f8", (size,)),
        ("entries", "u8", (size,)),
        *_lasting_fields(size, measurements),  # last, or numba would warn that this extends `estimate_type`
    )


@jit
def copy_estimate(target: Record, source: Record) -> None:
    """Between a filter and a record of its `estimate_type`, in either direction."""
    copy(target.covariance, source.covariance)
    copy(target.mean, source.mean)
    copy(target.measured, source.measured)
    copy(target.noise, source.noise)


@jit
def propagate_linearly(kalman: KalmanFilter) -> None:
    """P = F P F'."""
    clear(kalman.square)
    add_product(kalman.square, kalman.covariance, kalman.transition)
    clear(kalman.covariance)
    add_product(kalman.covariance, kalman.transition, kalman.square)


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
        count = 0
        for i in range(size):  # most measurements depend on few entries
            kalman.entries[count] = i
            count += row[i] != 0.0
        set_scaled(kalman.spread, 0.0, kalman.covariance[0])
        for i in kalman.entries[:count]:
            add_scaled(kalman.spread, row[i], kalman.covariance[i])
        for i in kalman.entries[:count]:
            innovation -= row[i] * kalman.change[i]
            variance += row[i] * kalman.spread[i]
        kalman.innovation[m], kalman.variance[m] = innovation, variance
        set_scaled(kalman.gain[m], 1.0 / variance, kalman.spread)
        add_scaled(kalman.change, innovation / variance, kalman.spread)
        for i in range(size):
            add_scaled(kalman.covariance[i], -kalman.gain[m, i], kalman.spread)
    for i in range(size):
        kalman.mean[i] += kalman.change[i]
