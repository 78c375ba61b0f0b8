"""The cable's length, from the distance between the bodies and from how the load swings."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import nnls
from scipy.stats import median_abs_deviation

from mavp_gym.fitting.tracks import GRAVITY_UP, JUMP, PERIOD, Track, acceleration, runs, smoothed, velocity

# The shares by which the distance between the bodies may differ from the cable, beyond the noise.
STRETCH = 0.04  # at one reading
LASTING_STRETCH = 0.02  # for a second
STRETCH_AFTER_JUMP = 0.01
LEAST_SPREAD = 3e-4  # m
MAD = 1.4826  # a normal distribution's standard deviation per median absolute deviation
SECOND = round(1 / PERIOD)  # in samples
SMOOTHING = 0.1  # s
INDEPENDENT = 7  # samples after which the errors of smoothed signals are unrelated
SHORT_START = 0.15  # of a flight. A marker that changes its place sooner was probably wrong until then.


class Ratio(NamedTuple):
    """An interval for the distance between the markers, divided by the length that the load's swing implies."""

    low: float
    high: float


def pendulum_ratio(quad: np.ndarray, load: np.ndarray) -> Ratio:
    """From positions that are PERIOD apart, with NaN where there is none. It needs no parameter of the vehicle.

    But for drag, the load's acceleration and gravity add up to a vector along the cable. Both sides of that equation
    have errors, so the truth lies between the regressions of each on the other (Frisch's bounds).
    """
    cable = (load - quad)[1:-1]
    pull = acceleration(load) + GRAVITY_UP
    terms = np.stack([cable[:, :2] * pull[:, 2:], pull[:, :2] * cable[:, 2:], velocity(load)[:, :2]], axis=-1)
    terms = smoothed(terms, SMOOTHING)[SECOND // 4 : -SECOND // 4]
    terms = terms[np.isfinite(terms).all(axis=(1, 2))]
    if len(terms) < SECOND:
        return Ratio(0.0, math.inf)
    terms = (terms - terms.mean(axis=0)).reshape(-1, 3)  # the mean is a steady wind's
    sides = terms[:, :2]
    drag = terms[:, 2:]
    expected, found = (sides - drag @ np.linalg.lstsq(drag, sides)[0]).T
    if expected @ found <= 1e-12:
        return Ratio(0.0, math.inf)
    low = (expected @ found) / (expected @ expected)
    high = (found @ found) / (expected @ found)
    error = 2 * math.sqrt(max(high / low - 1, 0) * INDEPENDENT / len(terms))
    return Ratio(low * (1 - error), high * (1 + error))


def cable_misalignment(quads: np.ndarray, load: np.ndarray) -> float:
    """The usual angle in rad between the force that the load's motion needs, beyond any drag, and the cables' pull.

    The positions are as for `pendulum_ratio`, but `quads` has the shape (samples, drones, 3). Several cables are taken
    to share the force as well as they can.
    """
    cables = (quads - load[:, None])[1:-1]
    pull = acceleration(load) + GRAVITY_UP
    cables, pull, speed = (smoothed(each, 2 * SMOOTHING) for each in (cables, pull, velocity(load)))
    known = np.isfinite(cables.sum(axis=1) + pull + speed).all(axis=1)
    if known.sum() < SECOND:
        return 0.0
    cable = cables[known, 0]
    pull = pull[known]
    if quads.shape[1] > 1:
        cable = np.array(
            [nnls(each.T, force)[0] @ each for each, force in zip(cables[known], pull, strict=True)]
        )
    cable, pull = (each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-9) for each in (cable, pull))
    excess = cable - pull
    drag = np.linalg.lstsq(speed[known].reshape(-1, 1), excess.ravel())[0]
    return float(np.median(np.linalg.norm(excess - np.maximum(drag, 0) * speed[known], axis=1)))


def find_wrong_distances(
    quad: Track, load: Track, time: np.ndarray, flying: np.ndarray, alone: bool
) -> tuple[list[tuple[float, float]], float | None]:
    """The spans in which the load is not a cable's length away, and any other length that the cable may have.

    `flying` says whether the motors run at each `time`, and `alone` whether no other drone carries the load.
    In a team the load's swing cannot show a length, and a cable's stretch changes with its share of the load.
    """
    distance = np.linalg.norm(load.values - quad.at(load.time), axis=1)
    known = np.isfinite(distance) & (np.interp(load.time, time, flying) > 0.5)
    if known.sum() < 2:
        return [], None
    jumps = np.sort(np.r_[quad.jumps, load.jumps])
    lasting = median_filter(distance[known], min(round(1 / load.spacing), 1000) | 1, mode="mirror")
    noise = MAD * np.median(np.abs(distance[known] - lasting))
    share = STRETCH_AFTER_JUMP if len(jumps) else LASTING_STRETCH
    tolerance = max((share if alone else STRETCH) * np.median(lasting), 1.5 * noise)
    length = float(np.median(lasting))
    other = None
    if alone:
        times = np.arange(load.time[known][0], load.time[known][-1], PERIOD)
        length, other = _choose_length(quad.at(times), load.at(times), length, tolerance)
    wrong = known & (np.abs(distance - length) > max(STRETCH * length, 6 * noise))
    wrong[known] |= np.abs(lasting - length) > max(LASTING_STRETCH * length, tolerance)
    if len(jumps):
        kept = known & ~wrong
        sides = np.split(np.arange(kept.sum()), np.searchsorted(load.time[kept], jumps))
        wrong[kept] = _wrong_sides(sides, lasting[kept[known]] - length, tolerance)
    return [(load.time[first], load.time[end - 1]) for first, end in runs(wrong)], other


def _wrong_sides(sides: list[np.ndarray], errors: np.ndarray, tolerance: float) -> np.ndarray:
    """Of the sides of a lasting jump, a smaller error of the distance shows the wrong ones.

    A marker that has slipped sideways keeps its distance on average, but not as the load swings.
    """
    wrong = np.zeros(len(errors), bool)
    sides = [side for side in sides if len(side)]
    spreads = [float(median_abs_deviation(errors[side], scale="normal")) for side in sides]
    long = [
        spread for side, spread in zip(sides, spreads, strict=True) if len(side) > SHORT_START * len(errors)
    ]
    steadiest = min(long, default=math.inf)
    for side, spread in zip(sides, spreads, strict=True):
        wrong[side] = abs(np.median(errors[side])) > tolerance or spread > 2 * steadiest + LEAST_SPREAD
    return wrong


def _choose_length(
    quad: np.ndarray, load: np.ndarray, usual: float, tolerance: float
) -> tuple[float, float | None]:
    """A marker that has slipped may be wrong for most of a log. So the first distance competes with the usual one.

    Returns the likelier, and the other too unless the load's swing rules it out.
    """
    cable = load - quad
    distance = np.linalg.norm(cable, axis=1)
    moved = np.full(len(load), np.nan)
    moved[:-SECOND] = np.linalg.norm(load[SECOND:] - load[:-SECOND], axis=1)
    lasting = median_filter(np.nan_to_num(distance), SECOND // 2 + 1, mode="mirror")
    taut = np.abs(np.roll(lasting, -SECOND // 2) - lasting) < tolerance  # unlike at take-off
    hanging = taut & (moved > JUMP) & (-cable[:, 2] > 0.7 * distance)  # and so not on the floor
    if hanging.sum() < SECOND:
        return usual, None
    first = float(np.median(distance[hanging][:SECOND]))
    if abs(first - usual) <= tolerance:
        return usual, None
    margin = abs(first / usual - 1) / 2
    as_first, as_usual = (np.abs(lasting - length) < tolerance for length in (first, usual))
    at_first, usually = (
        pendulum_ratio(quad, np.where(rows[:, None], load, np.nan)) for rows in (as_first, as_usual)
    )
    if (as_first & hanging).sum() < SECOND:  # a brief fault
        return usual, None
    first = float(np.nanmedian(distance[as_first]))
    short = (as_first & hanging).sum() < SHORT_START * hanging.sum()
    if 1 - margin < at_first.low and at_first.high < 1 + margin:
        return first, None
    first_is_wrong = at_first.low > 1 + margin / 2 or at_first.high < 1 - margin / 2
    if 1 - margin < usually.low and usually.high < 1 + margin and (first_is_wrong or short):
        return usual, None
    return (usual, first) if short else (first, usual)
