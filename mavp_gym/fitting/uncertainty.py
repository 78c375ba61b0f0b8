"""An interval for each fitted value, and whether the flights determine it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mavp_gym.fitting.likelihood import Optimum
from mavp_gym.fitting.segments import PERIOD, Recording

CONFIDENCE, WIDTH = 0.99, 2.58  # the width is in standard deviations on each side
DETERMINED = math.log(1.4) / WIDTH  # the most standard deviation of a coordinate, without the priors
# What no log can show, as a standard deviation of the coordinate: the model's own form is not exact. The sizes
# are the biases that remain on flights in PyBullet.
MODEL_ERRORS = {"gain": 0.015, "drag": 0.08, "frequency": 0.06, "lag": 0.07}  # by a name's last word
MODEL_ERROR = 0.04  # for the others
CABLE_ERROR = 0.002  # relative
WEIGHED = "quad_mass"  # flights show only ratios of forces and masses, so one of them has to be known


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    # "determined"; "undetermined"; "relative" if it would be determined with WEIGHED fixed; "fixed" by the user;
    # "held" at its default; or "assumed", if it is held and normalised commands take their meaning from it.
    status: str


def estimates(best: Optimum, rivals: Sequence[Optimum], coarse: Optimum) -> dict[str, Estimate]:
    """`rivals` are fits of the same unknowns that explain the flights about as well. The intervals span theirs too.

    `coarse` weighs the flights differently. Where it disagrees by more than chance, the model's form is to blame.
    """
    found, shifts, information = {}, _disagreement(best, coarse), _information(best)
    errors = _model_errors(best, shifts)
    intervals = np.array([_intervals(optimum, errors, shifts) for optimum in (best, *rivals)])
    vague = np.array([(20 * each.prior) ** -2 for each in best.unknowns])
    alone, weighed = (
        np.sqrt(_variances(information, precision) + errors**2 + (shifts / WIDTH) ** 2) < DETERMINED
        for precision in (vague, np.where([each.name == WEIGHED for each in best.unknowns], 1e9, vague))
    )
    for index, unknown in enumerate(best.unknowns):
        value, status = best.values[unknown.name], "undetermined"
        if (
            unknown.name == "lag" or unknown.least * 1.001 < value < unknown.most / 1.001
        ):  # not held by a bound
            relative = weighed[index] and unknown.name != WEIGHED
            status = "determined" if alone[index] else "relative" if relative else status
        low, high = intervals[:, index, 0].min(), intervals[:, index, 1].max()
        found[unknown.name] = Estimate(value, float(low), float(high), status)
    return found


def deviations(optimum: Optimum) -> np.ndarray:
    """Of each unknown's coordinate, with the priors, if the model's form is exact."""
    return np.sqrt(_variances(_information(optimum), np.array([each.prior**-2 for each in optimum.unknowns])))


def _model_errors(optimum: Optimum, shifts: np.ndarray) -> np.ndarray:
    """Gains are seen in steady flight. No other parameter is trusted more than the two fits usually agree."""
    shown = [each.name != WEIGHED for each in optimum.unknowns]
    usual_shift = np.median(np.abs(shifts[shown])) if any(shown) else 0.0
    kinds = [each.name.rpartition("_")[2] for each in optimum.unknowns]
    return np.array(
        [max(MODEL_ERRORS.get(kind, MODEL_ERROR), usual_shift * (kind != "gain")) for kind in kinds]
    )


def _disagreement(best: Optimum, coarse: Optimum) -> np.ndarray:
    """What is left of the difference in each coordinate beyond the coarse fit's own scatter (Hausman, 1978)."""
    before, after = (
        [each.coordinate(fit.values[each.name]) for each in best.unknowns] for fit in (best, coarse)
    )
    inverse = np.linalg.inv(coarse.information + np.diag([each.prior**-2 for each in coarse.unknowns]))
    change = np.subtract(after, before)
    return np.sign(change) * np.sqrt(np.maximum(change**2 - np.diag(inverse @ coarse.scatter @ inverse), 0))


def _information(optimum: Optimum) -> np.ndarray:
    """The inverse of a sandwich covariance: less than Fisher's, the more that parts of the flights disagree."""
    fisher = optimum.information
    return fisher @ np.linalg.solve(fisher + optimum.scatter + 1e-6 * np.eye(len(fisher)), fisher)


def _variances(information: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.abs(np.diag(np.linalg.inv(information + np.diag(precision))))


def _intervals(optimum: Optimum, errors: np.ndarray, shifts: np.ndarray) -> list[tuple[float, float]]:
    """On each side the wider of the intervals in the value and in its logarithm, and wider still by a shift."""
    found, reaches = [], WIDTH * np.hypot(deviations(optimum), errors)
    for unknown, reach, shift in zip(optimum.unknowns, reaches, shifts, strict=True):
        value = optimum.values[unknown.name]
        down, up = math.hypot(reach, min(shift, 0)), math.hypot(reach, max(shift, 0))
        low, high = (unknown.value(unknown.coordinate(value) + side) for side in (-down, up))
        found.append(
            (low if unknown.name == "lag" else max(min(low, value * (1 - reach)), unknown.least), high)
        )
    return found


def cable_length(recordings: Sequence[Recording]) -> Estimate:
    """The median distance between the bodies. Its error follows from how the median varies from second to second."""
    distances = np.concatenate([each.distances for each in recordings])
    seconds = np.array_split(distances, max(round(len(distances) * PERIOD), 4))
    error, length = np.std([np.median(each) for each in seconds], ddof=1), float(np.median(distances))
    reach = WIDTH * math.hypot(error / math.sqrt(len(seconds)), CABLE_ERROR * length)
    return Estimate(length, length - reach, length + reach, "determined")
