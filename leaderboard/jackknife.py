"""The sampling error of a figure that spans cases and training runs, by the jackknife.

There are two sources. A seed is left out of every case at once, as cases share their seeds, and with them wind and
masses. A training run is left out of every case likewise.
"""

import collections
import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from mavp_gym.evaluation.score import t_quantile

# By case: the sum and the count of each seed's or run's values.
Totals = dict[int, tuple[np.ndarray, np.ndarray]]


@dataclasses.dataclass(frozen=True)
class Sample:
    """One case. `values` has an axis for each entry's runs and then one for seeds, with NaN where there is none.

    `runs` names the former. The same index is the same seed in every case, and the same run on axes of one name.
    """

    values: np.ndarray
    runs: tuple[Hashable, ...]

    def minus(self, other: "Sample") -> "Sample":
        """Each run against each of the other's, seed by seed."""
        return Sample(self.values[:, None] - other.values[None], self.runs + other.runs)

    def by_seed(self) -> np.ndarray:
        """With the runs on one axis."""
        return self.values.reshape(-1, self.values.shape[-1])


@dataclasses.dataclass(frozen=True)
class Component:
    """One source's part of a figure's variance."""

    variance: float
    degrees: float  # of freedom

    def margin(self) -> float:
        return t_quantile(self.degrees) * self.variance**0.5


@dataclasses.dataclass(frozen=True)
class SamplingError:
    seeds: Component
    runs: list[Component]  # of each entry that has several

    def margin(self) -> float:
        """Half of the interval's width: each source's own t margin, added in quadrature.

        Welch's degrees of freedom serve only for two entries with equally many runs. Elsewhere they are far too many
        whenever two or three runs agree by chance.
        """
        alike = collections.defaultdict(list)
        for each in self.runs:
            if each.variance > 0:
                alike[each.degrees].append(each.variance)
        pooled = [
            Component(sum(variances), degrees * sum(variances) ** 2 / sum(each**2 for each in variances))
            for degrees, variances in alike.items()
        ]
        return sum(each.margin() ** 2 for each in (self.seeds, *pooled)) ** 0.5


def jackknife_variance(replicates: np.ndarray) -> float:
    """From the figure's values with each unit left out in turn."""
    return float(replicates.var() * (len(replicates) - 1))


def effective_seeds(samples: Sequence[Sample]) -> float:
    """Kish's number: fewer than there are, if some seeds are in fewer cases than others."""
    weights = np.zeros(max(sample.values.shape[-1] for sample in samples))
    for sample in samples:
        counts = (~np.isnan(sample.by_seed())).sum(axis=0)
        weights[: len(counts)] += counts / counts.sum()
    return float(weights.sum() ** 2 / (weights**2).sum())


def mean_with_error(samples: Sequence[Sample]) -> tuple[float, SamplingError | None]:
    """The mean of the cases' means. Its error is unknown if all values are of one seed, or of one run of several."""
    means = np.zeros(len(samples))
    seeds: Totals = {}
    runs: dict[Hashable, Totals] = collections.defaultdict(dict)
    for case, sample in enumerate(samples):
        present = ~np.isnan(sample.values)
        values = np.where(present, sample.values, 0)
        axes = range(present.ndim)
        means[case] = values.sum() / present.sum()
        for axis, source in zip(axes, [*(runs[name] for name in sample.runs), seeds], strict=True):
            if present.shape[axis] > 1 or source is seeds:
                others = tuple(other for other in axes if other != axis)
                source[case] = values.sum(axis=others), present.sum(axis=others)
    over_seeds = _leave_out(means, seeds)
    over_runs = [_leave_out(means, source) for source in runs.values() if source]
    if min(each.degrees for each in (over_seeds, *over_runs)) < 1:
        return float(means.mean()), None
    over_seeds = Component(over_seeds.variance, max(effective_seeds(samples) - 1, 1))
    return float(means.mean()), SamplingError(over_seeds, over_runs)


def _leave_out(means: np.ndarray, totals: Totals) -> Component:
    """Each seed, or each run, in turn. Cases that `totals` lacks keep their means."""
    sizes = [len(counts) for _, counts in totals.values()]
    replicates = np.repeat(means[:, None], max(sizes), axis=1)
    kept = np.ones(replicates.shape, bool)
    used = np.zeros(max(sizes), bool)
    for case, (sums, counts) in totals.items():
        left = counts.sum() - counts
        units = slice(len(counts))
        replicates[case, units] = np.where(left, sums.sum() - sums, 0) / np.maximum(left, 1)
        kept[case, units] = left > 0  # a case that has no value left drops out of the mean
        used[units] |= counts > 0
    if (count := int(used.sum())) < 2:
        return Component(0.0, 0)
    variance = jackknife_variance(replicates.sum(axis=0)[used] / kept.sum(axis=0)[used])
    return Component(variance, min(count, *sizes) - 1)
