"""The board's figures with their 95% intervals. Every case weighs the same.

With several training runs, an interval is for the method's mean over all its possible runs. With one, it is for that
policy alone: nothing in one run shows how the next would differ.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy

from mavp_gym.evaluation.score import ALPHA, BEST_SCORE, UNSAFE_SCORE, score_margins, t_quantile
from mavp_gym.leaderboard.jackknife import (
    Component,
    Sample,
    SamplingError,
    effective_seeds,
    jackknife_variance,
    mean_with_error,
)

ROUNDING = 1e-9
FEWEST_SEEDS = 6  # with fewer, not even a unanimous sign test reaches 5%
FEW_EVENTS = 3  # up to which Wilson's bound is too far from 0 or 1
# Pairs that differ as much as they can are added to the variance of a difference of rates or scores, as by Bonett and
# Price. Their 2 covers only 93% if all pairs that differ favour one entry.
ADDED_PAIRS = 3
SCORE_SPAN = BEST_SCORE - UNSAFE_SCORE


@dataclasses.dataclass(frozen=True)
class Estimate:
    value: float
    interval: list[float] | None


@dataclasses.dataclass(frozen=True)
class Difference:
    value: float
    error: SamplingError | None
    episodes: int  # that both entries have a value for
    differing_seeds: int
    limit: float = math.inf  # of its size

    @property
    def interval(self) -> list[float] | None:
        if self.error is None:
            return None
        margin = self.error.margin()
        return [max(self.value - margin, -self.limit), min(self.value + margin, self.limit)]

    def significant(self) -> bool:
        if self.error is None or self.differing_seeds < FEWEST_SEEDS:
            return False
        return abs(self.value) > self.error.margin() + ROUNDING

    def as_ratio(self) -> Estimate:
        """Of a difference of logarithms."""
        interval = self.interval
        return Estimate(math.exp(self.value), interval and [math.exp(min(each, 700)) for each in interval])


def rate(samples: Sequence[Sample]) -> Estimate:
    share, error = mean_with_error(samples)
    return Estimate(share, _rate_interval(share, error, _effective_episodes(samples)) if error else None)


def mean_score(samples: Sequence[Sample]) -> Estimate:
    """One run on one case has the interval that `mavp eval` gives."""
    score, error = mean_with_error(samples)
    if error is None:
        return Estimate(score, None)
    seeds = error.seeds
    of_one = sum(sample.values.var() for sample in samples) / len(samples)
    episodes = _independent_episodes(
        seeds.variance, of_one, of_one / SCORE_SPAN**2, seeds.degrees + 1, _effective_episodes(samples)
    )
    below, above = score_margins(score, seeds.margin(), max(episodes, seeds.degrees + 1))
    runs = math.hypot(*(each.margin() for each in error.runs))
    low = max(score - math.hypot(below, runs), UNSAFE_SCORE)
    high = min(score + math.hypot(above, runs), BEST_SCORE)
    return Estimate(score, [low, high])


def interquartile_mean(samples: Sequence[Sample]) -> Estimate:
    """Of the rates of every case and run, after Agarwal et al., "Deep RL at the Edge of the Statistical Precipice"."""
    rates = [sample.values.mean(axis=1) for sample in samples]
    share = float(_trimmed_mean(np.hstack(rates)))
    most = max(sample.values.shape[1] for sample in samples)
    without_seed = []
    for sample, own in zip(samples, rates, strict=True):
        count = sample.values.shape[1]
        without_seed.append(np.repeat(own[None], most, axis=0))
        without_seed[-1][:count] = (count * own - sample.values.T) / (count - 1)
    seeds = Component(
        jackknife_variance(_trimmed_mean(np.hstack(without_seed))), effective_seeds(samples) - 1
    )
    runs = []
    if sizes := [len(own) for own in rates if len(own) > 1]:
        without_run = [
            _trimmed_mean(
                np.hstack([own[np.arange(len(own)) != run] if len(own) > 1 else own for own in rates])
            )
            for run in range(max(sizes))
        ]
        runs.append(Component(jackknife_variance(np.array(without_run)), min(sizes) - 1))
    error = SamplingError(seeds, runs)
    return Estimate(share, _rate_interval(share, error, _effective_episodes(samples)))


def _trimmed_mean(scores: np.ndarray) -> np.ndarray:
    """Along the last axis, without the lowest and the highest quarter."""
    count = scores.shape[-1]
    return np.sort(scores)[..., count // 4 : count - count // 4].mean(axis=-1)


def median(sample: Sample) -> Estimate:
    """Of one case's runs together, for a figure that is never negative.

    The seeds' margin is Woodruff's, from the share of values below the median. The runs' is that of their own medians.
    """
    present = ~np.isnan(sample.values)
    values = sample.values[present]
    middle = float(np.median(values))
    _, error = mean_with_error([Sample(np.where(present, sample.values <= middle, np.nan), sample.runs)])
    if error is None or present.any(axis=0).sum() < FEWEST_SEEDS:
        return Estimate(middle, None)
    share = min(error.seeds.margin(), 0.5)
    low = np.quantile(values, 0.5 - share, method="lower")
    high = np.quantile(values, 0.5 + share, method="higher")
    own = np.array(
        [np.median(run[has]) for run, has in zip(sample.values, present, strict=True) if has.any()]
    )
    runs = Component(own.var(ddof=1) / len(own), len(own) - 1).margin() if len(own) > 1 else 0.0
    return Estimate(
        middle, [max(middle - math.hypot(middle - low, runs), 0.0), middle + math.hypot(high - middle, runs)]
    )


def paired_difference(
    first: Sequence[Sample], second: Sequence[Sample], span: float = math.inf
) -> Difference | None:
    """The mean of first minus second on the same seeds, or None if no episode has a value for both.

    `span` is the most by which two values can differ: 1 for rates. If it is finite, the interval allows for such
    episodes even if none was flown.
    """
    samples = [mine.minus(theirs) for mine, theirs in zip(first, second, strict=True)]
    if not (samples := [sample for sample in samples if not np.isnan(sample.values).all()]):
        return None
    value, error = mean_with_error(samples)
    shared = 0
    differing = np.zeros(max(sample.values.shape[-1] for sample in samples), bool)
    for sample in samples:
        shared += int((~np.isnan(sample.by_seed())).any(axis=0).sum())
        differing[: sample.values.shape[-1]] |= (np.abs(sample.by_seed()) > ROUNDING).any(axis=0)
    if math.isfinite(span) and error:
        discordant = sum(np.square(sample.values / span).mean() for sample in samples) / len(samples)
        seeds = error.seeds
        episodes = _effective_episodes(samples)
        count = _independent_episodes(
            seeds.variance / span**2, discordant, discordant, seeds.degrees + 1, episodes
        )
        added = ADDED_PAIRS * span**2 / (max(count, seeds.degrees + 1) + 2) ** 2
        error = SamplingError(Component(seeds.variance + added, seeds.degrees), error.runs)
    return Difference(value, error, shared, int(differing.sum()), span)


def _effective_episodes(samples: Sequence[Sample]) -> float:
    """Kish's number, for cases of unequal length. Runs share their seeds, so they add none."""
    return len(samples) ** 2 / sum(1 / sample.values.shape[-1] for sample in samples)


def _independent_episodes(
    variance: float, of_one: float, rare: float, seeds: float, episodes: float
) -> float:
    """How many episodes, each of variance `of_one`, would give a mean with this variance; at most `episodes`.

    Only the events, a share `rare` of the episodes, show whether a seed ends alike in all cases. So one event is added
    in which it does. With no others, the number is that of the seeds.
    """
    events = rare * episodes
    inverse = variance / of_one if of_one > ROUNDING else 0.0
    return 1 / max((events * inverse + 1 / seeds) / (events + 1), inverse, 1 / episodes)


def _rate_interval(share: float, error: SamplingError, episodes: float) -> list[float]:
    """Wilson's, with Korn and Graubard's effective number of episodes. One run on one case keeps its own."""
    variance = (error.margin() / t_quantile(episodes - 1)) ** 2 * (episodes - 1) / episodes
    rare = min(share, 1 - share)
    count = _independent_episodes(variance, share * (1 - share), rare, error.seeds.degrees + 1, episodes)
    weight = scipy.special.ndtri(ALPHA / 2) ** 2 / count
    margin = math.sqrt(weight * rare * (1 - rare) + weight**2 / 4)
    low, high = ((rare + weight / 2 + side * margin) / (1 + weight) for side in (-1, 1))
    if (events := rare * count) <= FEW_EVENTS + ROUNDING and rare < 0.5:
        # Poisson's bound, after Brown, Cai and DasGupta, "Interval Estimation for a Binomial Proportion".
        low = min(low, scipy.special.gammaincinv(events, ALPHA) / count) if events else 0.0
    return [float(low), float(high)] if share <= 0.5 else [float(1 - high), float(1 - low)]
