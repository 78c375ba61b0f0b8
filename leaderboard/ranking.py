"""The ranking rule."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from mavp_gym.leaderboard.results import Result
from mavp_gym.leaderboard.statistics import LEAST_DISCORDANT, Difference, Sample, paired_difference, rate

QUALIFYING = 0.1
# In order of precedence, each with the sign of an improvement.
CRITERIA = {"unsafe": -1, "success": 1, "time": -1, "error": -1}
RULE = (
    "Entries are compared in pairs, on the same seeds: first by unsafe endings (collisions, leaving the room and "
    "faults), then by success, then by time to goal on the episodes that both finish, and then, where the goal moves, "
    f"by their error on those. The first figure whose 95% interval excludes zero, with {LEAST_DISCORDANT} or more "
    "episodes that differ, decides. If none does, the two tie. The fewer entries beat an entry, the better its rank, "
    f"and = marks a shared rank. An entry that succeeds in under {QUALIFYING:.0%} of episodes is not ranked, since "
    "standing still is safe."
)


@dataclasses.dataclass(frozen=True)
class Contender:
    """An entry on some cases: for each, the result of every run."""

    name: str
    cases: Sequence[Sequence[Result]]

    @functools.cached_property
    def samples(self) -> dict[str, list[Sample]]:
        found: dict[str, list[Sample]] = {criterion: [] for criterion in CRITERIA}
        for runs in self.cases:
            key, figures = (
                (self.name, *(result.run for result in runs)),
                [_criteria(result) for result in runs],
            )
            for criterion, samples in found.items():
                samples.append(Sample(np.array([each[criterion] for each in figures], float), (key,)))
        return found

    def against(self, other: "Contender", criterion: str) -> Difference | None:
        return paired_difference(self.samples[criterion], other.samples[criterion])


def _criteria(result: Result) -> dict[str, np.ndarray]:
    records = result.records
    return {
        "unsafe": records["collision"] | records["out_of_bounds"] | result.faulty,
        "success": records["success"],
        "time": np.where(records["success"] & (not result.follows), records["time_to_goal"], np.nan),
        "error": np.where(records["success"] & result.follows, records["error"], np.nan),
    }


def loser(first: Contender, second: Contender) -> Contender | None:
    for criterion, better in CRITERIA.items():
        if (found := first.against(second, criterion)) and found.significant:
            return second if found.value * better > 0 else first
    return None


def rank(contenders: Sequence[Contender]) -> dict[str, int]:
    """The ranks of those that qualify."""
    qualified = [each for each in contenders if rate(each.samples["success"]).value >= QUALIFYING - 1e-9]
    defeats = dict.fromkeys((each.name for each in qualified), 0)
    for pair in itertools.combinations(sorted(qualified, key=lambda each: each.name), 2):
        if beaten := loser(*pair):
            defeats[beaten.name] += 1
    return {name: 1 + sum(other < count for other in defeats.values()) for name, count in defeats.items()}
