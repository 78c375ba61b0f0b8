"""The prediction-error method (Ljung, "System Identification"): the parameters under which a log is most likely.

The noise model is fitted with them, which keeps the estimates unbiased when a controller was closing the loop.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.kalman import LogFilter, Pass
from mavp_gym.fitting.tracks import PERIOD
from mavp_gym.fitting.unknowns import Unknown, noise_unknowns

DEGREES_OF_FREEDOM = 8  # of Student's t for the innovations, so that a few large ones weigh little
MAX_ITERATIONS = 100
TOLERANCE = 0.05  # of the log-likelihood
RESTING = 0.3  # standard deviations. An unknown whose step is smaller rests.
MAX_STEP = 1.0  # in the unknowns' coordinates
PROBE = 1e-4  # likewise
COARSE_READINGS = {"quad_reading": 0.02, "load_reading": 0.02, "tilt_reading": 0.04}  # m and rad
BLOCK = 2.0  # s; errors that are further apart are taken to be independent


@dataclass(frozen=True)
class Optimum:
    """The matrices are over the coordinates of `unknowns`, without the priors."""

    kalman: LogFilter
    values: dict[str, float]  # of every parameter, the lag and the noise model
    unknowns: Sequence[Unknown]
    information: np.ndarray  # Fisher's
    scatter: np.ndarray  # the sum of the outer products of each block's gradient
    cost: float  # the negative logarithm of the likelihood times the priors
    converged: bool

    def coordinates(self) -> dict[str, float]:
        return {each.name: each.coordinate(self.values[each.name]) for each in self.unknowns}


def sample_costs(found: Pass) -> np.ndarray:
    """The negative log-likelihood of each sample, given those before it."""
    with np.errstate(all="ignore"):
        surprises = np.log1p(found.innovations**2 / found.variances / DEGREES_OF_FREEDOM)
        return ((DEGREES_OF_FREEDOM + 1) * surprises + np.log(found.variances)).sum(axis=1) / 2


def maximise(
    kalman: LogFilter, unknowns: Sequence[Unknown], start: Mapping[str, float], fit_noise: bool = True
) -> Optimum:
    """Fisher scoring. `start` has a value for all that `LogFilter.run` needs, but may leave out the noise model."""
    every = [*unknowns, *(noise_unknowns(kalman.model.noise) if fit_noise else ())]
    precision = np.array([each.prior**-2 for each in every])
    low, high = np.array([each.bounds for each in every]).T

    def values_at(point: np.ndarray) -> dict[str, float]:
        return {**start, **{each.name: each.value(at) for each, at in zip(every, point, strict=True)}}

    def evaluate(point: np.ndarray, linearise: bool = False) -> tuple[float, Pass]:
        found = kalman.run(values_at(point), linearise)
        cost = sample_costs(found).sum() + precision @ point**2 / 2
        return (cost if np.isfinite(cost) else np.inf), found

    point = np.clip([each.coordinate(start.get(each.name, each.guess)) for each in every], low, high)
    for index, unknown in enumerate(every):
        if unknown.peaks and point[index] == 0:  # no earlier fit has moved it
            guesses = (
                np.where(np.arange(len(every)) == index, unknown.coordinate(value), point)
                for value in unknown.peaks
            )
            point = min(guesses, key=lambda guess: evaluate(guess, linearise=True)[0])
    converged = False
    varied = everything = np.arange(len(every))
    for iteration in range(MAX_ITERATIONS):
        if iteration == MAX_ITERATIONS - 1:  # the result needs the whole Jacobian
            varied = everything
        cost, base = evaluate(point, linearise=True)
        directions = np.eye(len(every))[varied]
        steps = np.where(point + PROBE > high, -PROBE, PROBE)[varied]
        probes = [
            kalman.run(values_at(point + step), linearise=False) for step in steps[:, None] * directions
        ]
        with np.errstate(all="ignore"):
            residuals, jacobian = _least_squares_form(base, probes, steps)
        if not np.isfinite(cost + jacobian.sum()):
            raise ConfigError(
                "The model cannot follow these flights. Check the vehicle, the units and --fix."
            )
        information = jacobian.T @ jacobian
        gradient = jacobian.T @ residuals + (precision * point)[varied]
        factor = np.linalg.cholesky(information + np.diag(precision[varied]))
        room = np.maximum(low - point, -MAX_STEP)[varied], np.minimum(high - point, MAX_STEP)[varied]
        step = lsq_linear(factor.T, -np.linalg.solve(factor, gradient), room, method="bvls").x
        point, lower = _search_line(lambda at: evaluate(at)[0], point, step @ directions, cost, (low, high))
        settled = cost - lower < TOLERANCE
        if converged := settled and len(varied) == len(every):
            break
        # Each unknown costs a pass of the filter, and most settle long before the last. They rest until it has.
        moving = np.abs(step) * np.linalg.norm(factor, axis=1) > RESTING
        varied = everything if settled or not moving.any() else varied[moving]
    count = len(unknowns)
    rows = 2 * kalman.model.measured.size * round(BLOCK / PERIOD)
    blocks = np.add.reduceat(jacobian[:, :count] * residuals[:, None], np.arange(0, len(residuals), rows))
    return Optimum(
        kalman, values_at(point), unknowns, information[:count, :count], blocks.T @ blocks, lower, converged
    )


def _search_line(
    cost_at: Callable[[np.ndarray], float],
    point: np.ndarray,
    step: np.ndarray,
    cost: float,
    bounds: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, float]:
    """A point of lower cost along the step, and that cost; or else the point itself."""
    for share in 0.5 ** np.arange(6):
        trial = point + share * step
        if (lower := cost_at(trial)) < cost:
            break
    else:
        return point, cost
    if share == 1:  # Fisher's information overstates the curvature along a ridge
        further = np.clip(point + 2 * step, *bounds)
        if (lowest := cost_at(further)) < lower:
            return further, lowest
    return trial, lower


def refit_coarsely(optimum: Optimum) -> Optimum:
    """With the readings taken to be poor, so that slow motion counts for more and fast motion for less."""
    readings = {name: max(optimum.values[name], least) for name, least in COARSE_READINGS.items()}
    return maximise(optimum.kalman, optimum.unknowns, optimum.values | readings, fit_noise=False)


def _least_squares_form(
    base: Pass, probes: Sequence[Pass], steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals r and a matrix J, in order of time, such that J'r is the gradient and J'J the information."""
    deviations = np.sqrt(base.variances)
    errors = base.innovations / deviations
    roots = np.sqrt((DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + errors**2))
    residuals = np.hstack([roots * errors, (1 - (roots * errors) ** 2) / np.sqrt(2)]).ravel()
    jacobian = np.empty((len(residuals), len(probes)))
    for column, probe, step in zip(jacobian.T, probes, steps, strict=True):
        of_errors = roots * (probe.innovations - base.innovations) / deviations
        column[:] = (
            np.hstack([of_errors, np.log(probe.variances / base.variances) / np.sqrt(2)]).ravel() / step
        )
    return residuals, jacobian
