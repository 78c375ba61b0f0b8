"""Which turn, or mirror image, of one horizontal signal best explains another.

Horizontal vectors are complex numbers, x + iy, so that a turn is a product and a mirror image is a conjugate.
"""

import math
from typing import NamedTuple

import numpy as np

ANGLES = np.radians(np.arange(-180, 180, 2.5))
GAINS = 0.6, 1.5  # between which a response may differ in size from its model
MIRROR_ODDS = 10.0  # that a mirror image must gain over a turn, in the units of `Fit.evidence`
# Most errors of heading are whole right angles, from another convention for the axes. Any other must gain this.
OBLIQUE_ODDS = 3.0
IS_OBLIQUE = np.abs(np.sin(2 * ANGLES)) > 1e-6


class Alignment(NamedTuple):
    angle: float = 0.0  # rad, anticlockwise, after any mirroring
    mirrored: bool = False


class Fit(NamedTuple):
    best: Alignment
    evidence: float  # twice the log of the likelihood ratio, of the best against the assumed one
    certainty: float  # likewise, of the assumed one against all that are over a right angle from it
    misfit: float  # the mean square of what the best leaves unexplained, in units of the noise


def wrap(angle: float) -> float:
    return math.remainder(angle, math.tau)


def align(causes: np.ndarray, effect: np.ndarray, assumed: Alignment, tolerance: float) -> Fit:
    """A generalised likelihood ratio test. Both signals must be whitened, so that their noise has variance 1.

    Args:
        causes: With the axes plain or mirrored, candidate (such as for each lag) and sample.
        effect: Its samples.
        assumed: The alignment to test.
        tolerance: In rad. Any angle within this of the assumed one counts as that.
    """
    power = (np.abs(causes) ** 2).sum(axis=-1)[..., None] + 1e-12
    overlap = ((causes.conj() @ effect)[..., None] * np.exp(-1j * ANGLES)).real
    gains = np.clip(overlap / power, *GAINS)
    costs = (np.vdot(effect, effect).real + gains * (gains * power - 2 * overlap)).min(axis=1)
    misfit = float(costs.min()) / (2 * len(effect))
    costs /= max(misfit, 1.0)  # a poor model is taken as more noise, so that it proves nothing
    costs[int(not assumed.mirrored)] += MIRROR_ODDS
    mirrored, index = np.unravel_index(np.argmin(costs + OBLIQUE_ODDS * IS_OBLIQUE), costs.shape)
    nearness = np.cos(ANGLES - assumed.angle)
    own = costs[int(assumed.mirrored)]
    cost = own[nearness >= math.cos(tolerance)].min()
    best = Alignment(float(ANGLES[index]), bool(mirrored))
    return Fit(best, float(cost - costs[mirrored, index]), float(own[nearness <= 0].min() - cost), misfit)
