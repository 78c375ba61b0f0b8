"""Intervals for figures that span cases and training runs. Every case weighs the same."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from scipy import stats

from mavp_gym.evaluation.summary import wilson_interval

RESAMPLES = 2000
MAX_DRAWS = 2**22  # in memory at once
LEAST_DISCORDANT = 6  # with fewer differing episodes not even a unanimous sign test reaches 5%


@dataclasses.dataclass(frozen=True)
class Sample:
    """One case. `values` has an axis for each entry's runs and then one for episodes, with NaN where there is none.

    `runs` names the former. Axes of the same name are resampled together, as one run flies many cases.
    """

    values: np.ndarray
    runs: tuple[Hashable, ...]

    def minus(self, other: "Sample") -> "Sample":
        """Each run against each of the other's, seed by seed."""
        return Sample(self.values[:, None] - other.values[None], self.runs + other.runs)


@dataclasses.dataclass(frozen=True)
class Estimate:
    value: float
    interval: list[float] | None  # 95%


@dataclasses.dataclass(frozen=True)
class Difference(Estimate):
    episodes: int  # that both entries have a value for
    significant: bool


def rate(samples: Sequence[Sample]) -> Estimate:
    """With Wilson's interval. Runs share their seeds, so they add no episodes; unequal cases count as Kish's."""
    share = float(np.mean([sample.values.mean() for sample in samples]))
    total = round(len(samples) ** 2 / sum(1 / sample.values.shape[-1] for sample in samples))
    return Estimate(share, wilson_interval(round(share * total), total))


def paired_difference(first: Sequence[Sample], second: Sequence[Sample]) -> Difference | None:
    """The mean of first minus second on the same seeds, or None if no episode has a value for both."""
    samples = [mine.minus(theirs) for mine, theirs in zip(first, second, strict=True)]
    if not (samples := [sample for sample in samples if not np.isnan(sample.values).all()]):
        return None
    shared = sum(int((~np.isnan(sample.values)).any(axis=(0, 1)).sum()) for sample in samples)
    discordant = sum(int((np.abs(sample.values) > 1e-9).any(axis=(0, 1)).sum()) for sample in samples)
    if not discordant:
        return Difference(0.0, [0.0, 0.0] if shared > 1 else None, shared, False)

    def mean(sums: list[np.ndarray], counts: list[np.ndarray]) -> np.ndarray:
        totals, sizes = (np.array([each.sum(axis=1) for each in part]) for part in (sums, counts))
        return (totals / np.maximum(sizes, 1)).sum(axis=0) / np.maximum((sizes > 0).sum(axis=0), 1)

    value, (low, high) = _bootstrap(samples, mean)
    significant = discordant >= LEAST_DISCORDANT and (low > 1e-9 or high < -1e-9)
    return Difference(value, [low, high] if shared > 1 else None, shared, significant)


def interquartile_mean(samples: Sequence[Sample]) -> Estimate:
    """Of the scores of every case and run, after Agarwal et al., "Deep RL at the Edge of the Statistical Precipice"."""

    def trimmed(sums: list[np.ndarray], counts: list[np.ndarray]) -> np.ndarray:
        return stats.trim_mean(np.hstack(sums) / np.hstack(counts), 0.25, axis=1)

    return Estimate(*_bootstrap(samples, trimmed))


def _bootstrap(
    samples: Sequence[Sample], combine: Callable[[list[np.ndarray], list[np.ndarray]], np.ndarray]
) -> tuple[float, list[float]]:
    """Resamples runs, and episodes within each case. `combine` gets each case's resamples x runs sums and counts."""
    sizes = {
        name: size for sample in samples for name, size in zip(sample.runs, sample.values.shape, strict=False)
    }
    varied = [name for name, size in sizes.items() if size > 1]
    data = [np.arange(sample.values.shape[-1]) for sample in samples] + [np.arange(sizes[n]) for n in varied]

    def statistic(*draws: np.ndarray, axis: int = -1) -> np.ndarray:
        rows = [np.atleast_2d(draw).astype(int) for draw in draws]
        runs = dict(zip(varied, rows[len(samples) :], strict=True))
        sums: list[np.ndarray] = []
        counts: list[np.ndarray] = []
        for sample, episodes in zip(samples, rows, strict=False):
            chosen = np.zeros((len(episodes), 1), int)  # as indices of the flattened run axes
            for name in sample.runs:
                picks = runs.get(name, np.zeros((1, 1), int))
                chosen = (chosen[:, :, None] * sizes[name] + picks[:, None]).reshape(len(episodes), -1)
            values = sample.values.reshape(-1, sample.values.shape[-1])
            for totals, table in ((sums, np.nan_to_num(values)), (counts, ~np.isnan(values))):
                totals.append(np.take_along_axis(table[:, episodes].sum(axis=2).T, chosen, axis=1))
        return combine(sums, counts).reshape(draws[0].shape[:-1])

    batch = max(MAX_DRAWS // sum(sample.values.size for sample in samples), 1)
    low, high = stats.bootstrap(
        data,
        statistic,
        n_resamples=RESAMPLES,
        batch=batch,
        vectorized=True,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return float(statistic(*data)), [float(low), float(high)]
