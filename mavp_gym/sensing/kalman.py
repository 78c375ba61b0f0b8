"""Kalman filter steps on records of fixed size, for any vehicle."""

from typing import Annotated, Any

import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.records import TypedRecord
from mavp_gym.compiled.unrolled import total, unrolled


class Estimate(TypedRecord):
    """The part of a filter that must be kept between steps. Large batches are faster if they store no more."""

    covariance: Annotated[Array, "size", "size"]
    mean: Annotated[Array, "size"]
    measured: Annotated[Array, "measurements"]
    noise: Annotated[Array, "measurements"]  # standard deviations


class Correction(TypedRecord):
    sensitivity: Annotated[Array, "measurements", "size"]  # the measurement's Jacobian
    expected: Annotated[Array, "measurements"]  # and its value, at the predicted mean
    # What `correct` found for each measurement in turn, given those before it.
    innovation: Annotated[Array, "measurements"]
    variance: Annotated[Array, "measurements"]
    gain: Annotated[Array, "measurements", "size"]


class KalmanFilter(Correction, Estimate):
    transition: Annotated[Array, "size", "size"]  # the dynamics' Jacobian, transposed


def estimate_type(size: int, measurements: int) -> np.dtype:
    return Estimate.dtype(size=size, measurements=measurements)


def correction_type(size: int, measurements: int) -> np.dtype:
    return Correction.dtype(size=size, measurements=measurements)


def filter_type(size: int, measurements: int) -> np.dtype:
    return KalmanFilter.dtype(size=size, measurements=measurements)


def build_propagation(linked: np.ndarray | None = None) -> Kernel:
    """`(covariance, transition)`: P = F P F', where `transition` is F'.

    `linked` says which entries the dynamics or a measurement join. Those that no chain joins are never correlated.
    """
    if linked is not None:
        linked = np.linalg.matrix_power(linked | linked.T | np.eye(len(linked), dtype=bool), len(linked))

    @unrolled
    def propagate(covariance: Array, transition: Array) -> None:
        entries = range(len(covariance))
        groups = [[k for k in entries if linked is None or linked[i, k]] for i in entries]
        product = [total([covariance[i, k] * transition[k] for k in groups[i]]) for i in entries]
        for i in entries:
            covariance[i] = total([transition[k, i] * product[k] for k in groups[i]])

    return propagate


_propagate_densely = build_propagation()


@jit
def propagate_linearly(kalman: KalmanFilter) -> None:
    _propagate_densely(kalman.covariance, kalman.transition)


@inline
def add_process_noise(kalman: Estimate, weights: Array, variance: float) -> None:
    for i in range(len(weights)):
        kalman.covariance[i, i] += weights[i] ** 2 * variance


@jit
def add_acceleration_noise(
    kalman: Estimate, position: int, velocity: int, density: float, period: float
) -> None:
    """White noise in the acceleration of one coordinate, given by its two places in the state."""
    kalman.covariance[position, position] += density * period**3 / 3.0
    kalman.covariance[position, velocity] += density * period**2 / 2.0
    kalman.covariance[velocity, position] += density * period**2 / 2.0
    kalman.covariance[velocity, velocity] += density * period


def build_correction(pattern: np.ndarray | None = None) -> Kernel:
    """`(estimate, correction)`: take in `measured`. The sensitivity is zero where a `pattern` is false."""

    @unrolled
    def correct_mean(estimate: Estimate, correction: Correction) -> None:
        """The errors are independent, so one number at a time needs no matrix inverse."""
        size = len(estimate.mean)
        earlier = list[tuple[Array, Array]]()
        change = zeros = np.zeros(size)
        for m in range(len(estimate.measured)):
            slopes = [
                (i, correction.sensitivity[m, i]) for i in range(size) if pattern is None or pattern[m, i]
            ]
            spread = total([slope * estimate.covariance[i] for i, slope in slopes] or [zeros])
            for other, gain in earlier:  # the covariance does not include these yet
                spread = spread - _along(slopes, other) * gain
            innovation = estimate.measured[m] - correction.expected[m] - _along(slopes, change)
            variance = estimate.noise[m] * estimate.noise[m] + _along(slopes, spread)
            gain = spread * (1.0 / variance)
            correction.innovation[m] = innovation
            correction.variance[m] = variance
            correction.gain[m] = gain
            change = change + innovation * gain
            earlier.append((spread, gain))
        estimate.mean[:] = estimate.mean[:] + change

    @inline
    def correct(estimate: Estimate, correction: Correction) -> None:
        correct_mean(estimate, correction)
        _correct_covariance(estimate, correction)

    return correct


def _along(slopes: list[tuple[int, Any]], row: Array) -> Any:
    return total([slope * row[i] for i, slope in slopes])


@unrolled
def _correct_covariance(estimate: Estimate, correction: Correction) -> None:
    gains = [correction.gain[m] for m in range(len(estimate.measured))]
    spreads = [correction.variance[m] * gain for m, gain in enumerate(gains)]
    for i in range(len(estimate.mean)):
        row = estimate.covariance[i]
        for m, spread in enumerate(spreads):
            row = row - correction.gain[m, i] * spread
        estimate.covariance[i] = row


_correct_densely = build_correction()


@jit
def correct(kalman: KalmanFilter) -> None:
    _correct_densely(kalman, kalman)
