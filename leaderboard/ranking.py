"""The ranking rule."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from mavp_gym.agents.policies.kinds import combined_kind
from mavp_gym.evaluation.records import unsafe
from mavp_gym.leaderboard.jackknife import Sample
from mavp_gym.leaderboard.results import Result
from mavp_gym.leaderboard.statistics import (
    FEWEST_SEEDS,
    SCORE_SPAN,
    Difference,
    mean_score,
    paired_difference,
)
from mavp_gym.policy import PolicyKind

SPANS = {"score": SCORE_SPAN, "unsafe": 1.0, "success": 1.0}  # the most by which two episodes can differ
RATIOS = ("time", "error")  # compared by logarithms, so that a long task weighs no more than a short one
SMALLEST = 1e-6  # s or m; stands for 0 in a ratio
RULE = (
    "Entries are ranked by their mean score. A success scores 1 minus half its time over the time limit or, in tasks "
    "ranked by error, half its error over the allowed error. An unsafe ending (a collision, leaving the room, "
    "breaking a person's keep-out zone or the speed limit near people, or a fault) scores -4, and any other 0. "
    "One entry beats another if the 95% interval of their "
    f"paired difference in score is above 0, and they differ on {FEWEST_SEEDS} or more seeds. An entry shares the rank "
    "above it, marked =, unless an entry of that rank beats it. A shared rank does not show that entries are equal. "
    "A privileged entry, which read the true state, is not ranked."
)
Samples = Mapping[str, Sequence[Sample]]  # for each figure, those of the cases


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

    @property
    def kind(self) -> PolicyKind | None:
        return combined_kind(result.kind for result in self.results)

    @functools.cached_property
    def samples(self) -> Samples:
        figures = [[_figures(result) for result in runs] for runs in self.cases]
        return {
            name: [self.sample([run[name] for run in runs]) for runs in figures] for name in (*SPANS, *RATIOS)
        }

    def sample(self, runs: Sequence[np.ndarray]) -> Sample:
        return Sample(np.array(runs, float), (self.name,))


def _figures(result: Result) -> dict[str, np.ndarray]:
    records = result.records
    return {
        "score": result.scores,
        "unsafe": unsafe(records) | result.faulty,
        "success": records["success"],
        "time": np.where(records["success"] & (not result.follows), records["time_to_goal"], np.nan),
        "error": np.where(records["success"] & result.follows, records["error"], np.nan),
    }


def compare(first: Samples, second: Samples) -> dict[str, Difference]:
    """First minus second, in each figure that both have values for. Of the `RATIOS`, it is the logarithms'."""
    found = {name: paired_difference(first[name], second[name], span) for name, span in SPANS.items()}
    found |= {name: paired_difference(_logarithms(first[name]), _logarithms(second[name])) for name in RATIOS}
    return {name: difference for name, difference in found.items() if difference}


def _logarithms(samples: Sequence[Sample]) -> list[Sample]:
    return [Sample(np.log(np.maximum(sample.values, SMALLEST)), sample.runs) for sample in samples]


def beats(first: Samples, second: Samples) -> bool:
    """Whether the first's score is higher by more than chance explains."""
    lead = paired_difference(first["score"], second["score"], SCORE_SPAN)
    return lead is not None and lead.value > 0 and lead.significant()


def rank(contenders: Sequence[Contender]) -> dict[str, int]:
    """The ranks of those that are not privileged. A lower score never has a better rank, however wide its interval."""
    ranked = [each for each in contenders if not each.privileged]
    scores = {each.name: mean_score(each.samples["score"]).value for each in ranked}
    ranks: dict[str, int] = {}
    tied: list[Contender] = []
    for place, contender in enumerate(sorted(ranked, key=lambda each: -scores[each.name]), 1):
        if any(beats(other.samples, contender.samples) for other in tied):
            tied = []
        ranks[contender.name] = place - len(tied)
        tied.append(contender)
    return ranks
