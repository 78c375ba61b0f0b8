"""An interval for each fitted value, and whether the flights determine it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mavp_gym.fitting.cable import MAD, SECOND
from mavp_gym.fitting.effects import EFFECTS
from mavp_gym.fitting.likelihood import Optimum, refit_coarsely
from mavp_gym.fitting.segments import Recording
from mavp_gym.fitting.unknowns import WEIGHED, Unknown, is_limit

CONFIDENCE = 0.99
WIDTH = 2.58  # standard deviations on each side
DETERMINED = math.log(1.4)  # the furthest that a coordinate's interval may reach, without the priors
# What no log can show, as a standard deviation of the coordinate: the model's own form is not exact. The sizes
# are the biases that remain on flights in PyBullet.
MODEL_ERRORS = {"gain": 0.015, "drag": 0.08, "frequency": 0.06, "lag": 0.07}  # by a name's last word
MODEL_ERROR = 0.04  # for the others
CABLE_ERROR = 0.002  # relative


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    # "determined"; "undetermined"; "relative" if it would be determined with `relative_to` fixed; "fixed" by the
    # user or the log; "held" at its default; or "assumed", if it is held and commands take their meaning from it.
    status: str
    relative_to: tuple[str, ...] = ()
    best_fit: float | None = None  # if `value` is the default instead

    @classmethod
    def exactly(cls, value: float, status: str) -> Self:
        return cls(value, value, value, status)

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def with_value(self, value: float) -> Self:
        return replace(self.spanning(value), value=value)

    def spanning(self, *values: float) -> Self:
        """With an interval that holds these too."""
        return replace(self, low=min(self.low, *values), high=max(self.high, *values))


def estimates(
    best: Optimum, broad: Optimum | None = None, rivals: Sequence[Optimum] = ()
) -> dict[str, Estimate]:
    """Of each of the unknowns of `best`. An interval spans those of all the fits.

    `broad` has more unknowns, which the flights do not clearly need, but cannot rule out. `rivals` are other forms of
    the model that explain the flights about as well.
    """
    broad = broad or best
    shifts = _disagreement(best, refit_coarsely(best))
    errors = _model_errors(shifts)
    fits = [(optimum, _deviations_with_priors(optimum)) for optimum in (best, broad, *rivals)]
    # What the user could fix, the least first.
    anchors = [each.name for each in broad.unknowns if each.name == WEIGHED or is_limit(each.name)]
    choices = [(), *((name,) for name in anchors), tuple(anchors)]
    without_priors = {choice: _deviations_without_priors(broad, choice) for choice in choices}
    found = {}
    for unknown in best.unknowns:
        name = unknown.name
        ends = [
            end
            for optimum, deviation in fits
            if name in deviation
            for end in _interval(
                unknown, optimum.values[name], math.hypot(deviation[name], errors[name]), shifts[name]
            )
        ]
        found[name] = Estimate(best.values[name], min(ends), max(ends), "undetermined")
        if not unknown.unit and not unknown.least * 1.001 < best.values[name] < unknown.most / 1.001:
            continue  # a bound holds it
        moved = broad.coordinates()[name] - best.coordinates()[name]
        for choice, deviation in without_priors.items():
            reach = math.hypot(WIDTH * deviation[name], WIDTH * errors[name], shifts[name], moved)
            if name not in choice and reach < (1.0 if name in EFFECTS else DETERMINED):
                status = "relative" if choice else "determined"
                found[name] = replace(found[name], status=status, relative_to=choice)
                break
    return found


def _deviations_with_priors(optimum: Optimum) -> dict[str, float]:
    """Of each unknown's coordinate, with the priors, if the model's form is exact."""
    return _deviations(optimum, [each.prior for each in optimum.unknowns])


def _deviations_without_priors(optimum: Optimum, known: Collection[str]) -> dict[str, float]:
    """The effects keep theirs, which say what labs are like, and nothing about the vehicle."""
    priors = {each.name: each.prior if each.name in EFFECTS else 20 * each.prior for each in optimum.unknowns}
    return _deviations(optimum, list((priors | dict.fromkeys(known, 3e-5)).values()))


def _deviations(optimum: Optimum, priors: Sequence[float]) -> dict[str, float]:
    """By a sandwich covariance: wider than Fisher's, the more that parts of the flights disagree."""
    fisher = optimum.information
    information = fisher @ np.linalg.solve(fisher + optimum.scatter + 1e-6 * np.eye(len(fisher)), fisher)
    variances = np.abs(np.diag(np.linalg.inv(information + np.diag(np.power(priors, -2.0)))))
    return dict(zip(optimum.coordinates(), np.sqrt(variances).tolist(), strict=True))


def _model_errors(shifts: dict[str, float]) -> dict[str, float]:
    """Gains are seen in steady flight. No other parameter is trusted more than the two fits usually agree."""
    shown = [abs(shift) for name, shift in shifts.items() if name != WEIGHED and name not in EFFECTS]
    usual_shift = float(np.median(shown)) if shown else 0.0
    errors = {}
    for name in shifts:
        kind = name.rpartition("_")[2]
        errors[name] = max(MODEL_ERRORS.get(kind, MODEL_ERROR), 0.0 if kind == "gain" else usual_shift)
    return errors


def _disagreement(best: Optimum, coarse: Optimum) -> dict[str, float]:
    """What is left of the difference in each coordinate beyond the coarse fit's own scatter (Hausman, 1978).

    The coarse fit weighs the flights differently. Where it disagrees by more than chance, the model's form is to blame.
    """
    inverse = np.linalg.inv(coarse.information + np.diag([each.prior**-2 for each in coarse.unknowns]))
    change = np.subtract(list(coarse.coordinates().values()), list(best.coordinates().values()))
    shifts = np.sign(change) * np.sqrt(np.maximum(change**2 - np.diag(inverse @ coarse.scatter @ inverse), 0))
    return dict(zip(best.coordinates(), shifts.tolist(), strict=True))


def _interval(unknown: Unknown, value: float, deviation: float, shift: float) -> tuple[float, float]:
    """On each side the wider of the intervals in the value and in its logarithm, and wider still by a shift."""
    reach = WIDTH * deviation
    low = unknown.value(unknown.coordinate(value) - math.hypot(reach, min(shift, 0)))
    high = unknown.value(unknown.coordinate(value) + math.hypot(reach, max(shift, 0)))
    return low if unknown.unit else max(min(low, value * (1 - reach)), unknown.least), high


def cable_length(recordings: Sequence[Recording]) -> Estimate:
    """The median distance between the bodies. The interval also spans that of every second, beyond its noise."""
    distances = np.concatenate([each.distances for each in recordings])
    seconds = [np.median(each) for each in np.array_split(distances, max(len(distances) // SECOND, 4))]
    length = float(np.median(distances))
    reach = WIDTH * math.hypot(np.std(seconds, ddof=1) / math.sqrt(len(seconds)), CABLE_ERROR * length)
    noise = 3 * MAD * np.median(np.abs(np.diff(distances))) / math.sqrt(SECOND)
    low = min(length, min(seconds) + noise) - reach
    high = max(length, max(seconds) - noise) + reach
    return Estimate(length, float(low), float(high), "determined")
