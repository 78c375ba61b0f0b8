"""The ranking rule."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from mavp_gym.evaluation.summary import unsafe
from mavp_gym.leaderboard.jackknife import ALPHA, Sample
from mavp_gym.leaderboard.results import Result
from mavp_gym.leaderboard.statistics import FEWEST_SEEDS, Difference, paired_difference, rate

QUALIFYING = 0.1
# In order of precedence, each with the sign of an improvement.
CRITERIA = {"unsafe": -1, "success": 1, "time": -1, "error": -1}
RATIOS = (
    "time",
    "error",
)  # compared by their logarithms, so that a long task weighs no more than a short one
SMALLEST = 1e-6  # s or m; stands for 0 in a ratio
RULE = (
    "Entries are compared in pairs, on the same seeds: first by unsafe endings (collisions, leaving the room, keep-out "
    "breaches and faults), then by success, then by the ratio of their times to goal on the episodes that both finish, "
    f"and then, for tasks ranked by error, by that ratio. The figures that differ on {FEWEST_SEEDS} or more seeds "
    f"are tested, and share a significance level of {ALPHA:.0%} equally. The first significant one decides. If none "
    "is, the two tie, which does not show that they are equal. The fewer entries beat an entry, the better its rank, "
    f"and = marks a shared rank. An entry that succeeds in under {QUALIFYING:.0%} of episodes is not ranked, since "
    "standing still is safe. Nor is a privileged one, which read the true state."
)
Samples = Mapping[str, Sequence[Sample]]  # for each criterion, those of the cases


@dataclasses.dataclass(frozen=True)
class Contender:
    """An entry on some cases: for each, the result of every run."""

    name: str
    cases: Sequence[Sequence[Result]]

    @property
    def results(self) -> list[Result]:
        return [result for runs in self.cases for result in runs]

    @property
    def privileged(self) -> bool:
        return any(result.privileged for result in self.results)

    @functools.cached_property
    def samples(self) -> Samples:
        figures = [[_criteria(result) for result in runs] for runs in self.cases]
        return {name: [self.sample([run[name] for run in runs]) for runs in figures] for name in CRITERIA}

    def sample(self, runs: Sequence[np.ndarray]) -> Sample:
        return Sample(np.array(runs, float), (self.name,))


def _criteria(result: Result) -> dict[str, np.ndarray]:
    records = result.records
    return {
        "unsafe": unsafe(records) | result.faulty,
        "success": records["success"],
        "time": np.where(records["success"] & (not result.follows), records["time_to_goal"], np.nan),
        "error": np.where(records["success"] & result.follows, records["error"], np.nan),
    }


def compare(first: Samples, second: Samples) -> dict[str, Difference]:
    """First minus second, by each criterion that both have values for. Of the `RATIOS`, it is the logarithms'."""
    found = {
        name: paired_difference(_logarithms(first[name]), _logarithms(second[name]))
        if name in RATIOS
        else paired_difference(first[name], second[name], rates=True)
        for name in CRITERIA
    }
    return {name: difference for name, difference in found.items() if difference}


def _logarithms(samples: Sequence[Sample]) -> list[Sample]:
    return [Sample(np.log(np.maximum(sample.values, SMALLEST)), sample.runs) for sample in samples]


def verdict(differences: Mapping[str, Difference]) -> int:
    """1 if the first entry is better, -1 if the second is, and 0 for a tie.

    Each figure is a chance of a false win, so they share the significance level (Bonferroni).
    """
    tested = [name for name in CRITERIA if name in differences and differences[name].testable]
    for name in tested:
        if differences[name].significant(ALPHA / len(tested)):
            return 1 if differences[name].value * CRITERIA[name] > 0 else -1
    return 0


def rank(contenders: Sequence[Contender]) -> dict[str, int]:
    """The ranks of those that qualify."""
    qualified = [
        each
        for each in contenders
        if not each.privileged and rate(each.samples["success"]).value >= QUALIFYING - 1e-9
    ]
    defeats = dict.fromkeys((each.name for each in qualified), 0)
    for first, second in itertools.combinations(qualified, 2):
        if outcome := verdict(compare(first.samples, second.samples)):
            defeats[(second if outcome > 0 else first).name] += 1
    return {name: 1 + sum(other < count for other in defeats.values()) for name, count in defeats.items()}
