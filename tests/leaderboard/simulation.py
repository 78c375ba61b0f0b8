"""How often the board's intervals hold the truth, and how often its ranking is wrong, on methods whose truth is known.

`python -m tests.leaderboard.simulation [TRIALS]` prints the table that docs/results.md condenses.
"""

import collections
import dataclasses
import itertools
import sys

import numpy as np
from scipy.special import ndtr, ndtri

from mavp_gym.evaluation.records import blank_records
from mavp_gym.evaluation.score import scores_from_config
from mavp_gym.leaderboard.jackknife import Sample
from mavp_gym.leaderboard.ranking import beats, compare
from mavp_gym.leaderboard.statistics import interquartile_mean, mean_score, median, rate

TIME_RUN_SD, TIME_EPISODE_SD = 0.05, 0.1  # of the logarithm: 0.15 s and 0.3 s of 3 s
RATE_RUN_SD = 0.2  # of the probit: 8 points at a rate of 50%, and 1.4 at 97%
# How far the worse method is behind, in the logarithm of time and the probit of success.
SLOWER, WORSE = 0.15, 0.6
TIME_LIMIT = 5  # times a task's usual time
QUANTILES = ndtri((np.arange(400) + 0.5) / 400)


@dataclasses.dataclass(frozen=True)
class Setting:
    runs: tuple[int, int]  # of the two methods
    tasks: int
    correlation: float  # between the tasks, of what a seed does to a policy
    success: float
    seeds: int = 100
    run_spread: float = 1  # times the two standard deviations above


@dataclasses.dataclass(frozen=True)
class Flown:
    """A method's episodes, and its true figures. With one run, those are the policy's."""

    samples: dict[str, list[Sample]]
    success: float
    iqm: float
    log_time: float
    score: float


def _noise(random, setting, runs):
    """Tasks x runs x seeds. Half of its variance is the same in all runs: a method has its own hard seeds."""

    def correlated(count):
        shared, own = (random.normal(size=(tasks, count, setting.seeds)) for tasks in (1, setting.tasks))
        return np.sqrt(setting.correlation) * shared + np.sqrt(1 - setting.correlation) * own

    return (correlated(1) + correlated(runs)) / np.sqrt(2)


def _scores(success, unsafe, relative_times):
    episodes = np.zeros(success.shape, blank_records((), []).dtype)
    episodes["success"] = success
    episodes["collision"] = unsafe
    episodes["time_to_goal"] = relative_times
    return scores_from_config(episodes, {"time_limit": TIME_LIMIT, "reward": {"tracking": 0}}, "time_to_goal")


def _true_score(success, log_time, time_sd):
    """Times are log-normal and independent of success, and half of the failures are unsafe."""
    time = np.exp(log_time + (time_sd**2 + TIME_EPISODE_SD**2) / 2)
    return success * (1 - time / TIME_LIMIT / 2) - 4 * (1 - success) / 2


def fly(random, setting, name, runs, slower=0.0, worse=0.0):
    rate_sd, time_sd = setting.run_spread * RATE_RUN_SD, setting.run_spread * TIME_RUN_SD
    centre = ndtri(setting.success) * np.hypot(1, rate_sd) - worse
    skill, pace = random.normal(centre, rate_sd, (runs, 1)), random.normal(slower, time_sd, (runs, 1))
    success = _noise(random, setting, runs) < skill
    unsafe = ~success & (random.random(success.shape) < 0.5)
    lengths = 3.0 * (1 + np.arange(setting.tasks))[:, None, None]
    times = lengths * np.exp(pace + TIME_EPISODE_SD * _noise(random, setting, runs))
    figures = {"unsafe": unsafe, "success": success, "time": np.where(success, times, np.nan)}
    figures["score"] = _scores(success, unsafe, times / lengths)
    samples = {key: [Sample(task.astype(float), (name,)) for task in each] for key, each in figures.items()}
    samples["error"] = [Sample(np.full((runs, 1), np.nan), (name,))]
    if runs == 1:
        share = ndtr(skill.item())
        return Flown(samples, share, share, pace.item(), _true_score(share, pace.item(), 0))
    rates = ndtr(centre + rate_sd * QUANTILES)
    share = ndtr(centre / np.hypot(1, rate_sd))
    return Flown(samples, share, rates[100:300].mean(), slower, _true_score(share, slower, time_sd))


def _told_apart(first, second):
    return beats(first.samples, second.samples) or beats(second.samples, first.samples)


def trial(random, setting):
    """Whether each interval holds the truth, and what the ranking says. None where there is no interval."""

    def holds(estimate, truth):
        return estimate and estimate.interval and estimate.interval[0] <= truth <= estimate.interval[1]

    # Single policies are equal only if they have no spread between runs.
    null = dataclasses.replace(setting, run_spread=0) if 1 in setting.runs else setting
    first = fly(random, setting if setting.runs[0] > 1 else null, "a", setting.runs[0])
    same = fly(random, setting if setting.runs[1] > 1 else null, "b", setting.runs[1])
    worse = fly(random, setting, "b", setting.runs[1], SLOWER, WORSE)
    success, lead = rate(first.samples["success"]), compare(first.samples, worse.samples)
    found = {
        "score": holds(mean_score(first.samples["score"]), first.score),
        "score difference": holds(lead["score"], first.score - worse.score),
        "rate": holds(success, first.success),
        "rate difference": holds(lead["success"], first.success - worse.success),
        "time ratio": holds(
            lead["time"].as_ratio() if "time" in lead else None, np.exp(first.log_time - worse.log_time)
        ),
        "false win": _told_apart(first, same),
    }
    if setting.runs == (1, 1):  # no false win, since the two policies do differ
        one, other = (fly(random, setting, name, 1) for name in "ab")
        found["two runs of one method told apart"] = _told_apart(one, other)
    if setting.tasks * setting.runs[0] > 1:
        found["IQM"] = holds(interquartile_mean(first.samples["success"]), first.iqm)
    if setting.tasks == 1:
        found["median time"] = holds(median(first.samples["time"][0]), 3 * np.exp(first.log_time))
    return found | {
        "true win": beats(first.samples, worse.samples),
        "rate width": success.interval[1] - success.interval[0],
    }


def simulate(setting, trials, seed=0):
    random, found = np.random.default_rng(seed), collections.defaultdict(list)
    for _ in range(trials):
        for name, value in trial(random, setting).items():
            found[name] += [] if value is None else [value]
    return {name: float(np.mean(values)) for name, values in found.items()}


def settings():
    layouts = ((1, 0.0), (4, 0.0), (4, 0.8))
    for runs, (tasks, correlation), success in itertools.product((1, 2, 3, 5), layouts, (0.5, 0.97)):
        yield Setting((runs, runs), tasks, correlation, success)
    for runs in ((2, 1), (3, 1), (5, 1), (2, 5)):  # against the MPC, and unequal numbers
        yield Setting(runs, 1, 0.0, 0.9)
    for runs, success in itertools.product((1, 3), (0.5, 0.97)):  # the short cases of `standard`
        yield Setting((runs, runs), 4, 0.8, success, seeds=20)
    yield Setting((1, 1), 4, 1.0, 0.97, seeds=20)
    for runs, spread in itertools.product((2, 3, 5), (0, 3)):
        yield Setting((runs, runs), 1, 0.0, 0.9, run_spread=spread)


if __name__ == "__main__":
    for number, each in enumerate(settings()):
        figures = simulate(each, int(sys.argv[1]) if sys.argv[1:] else 2000, seed=number)
        text = ", ".join(f"{name} {100 * value:.1f}" for name, value in figures.items())
        print(*dataclasses.astuple(each), text, sep="\t", flush=True)
