"""From episodes to the figures that people quote, with 95% confidence intervals."""

import bisect
import collections
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # without scipy.stats, which takes longer to load than a short evaluation does to fly

from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.unwrapping import AnyEnv, unwrap_for_evaluation
from mavp_gym.evaluation.conduct import PERSON_FIGURES
from mavp_gym.evaluation.episodes import Progress, run_timed
from mavp_gym.evaluation.records import ACCESS, FLAGS, figure_names, list_failures, unsafe
from mavp_gym.evaluation.score import ALPHA, episode_scores, summarise_score
from mavp_gym.policy import Policy
from mavp_gym.sim.failures import Failure
from mavp_gym.world.contact import FAR


def wilson_interval(count: int, total: int) -> list[float]:
    """Of the rate `count / total`."""
    z = float(scipy.special.ndtri(1 - ALPHA / 2))
    rate = int(count) / total
    denominator = 2 * (total + z**2)
    centre = (2 * total * rate + z**2) / denominator
    margin = z / denominator * math.sqrt(4 * total * rate * (1 - rate) + z**2)
    return [centre - margin if count else 0.0, centre + margin if count < total else 1.0]


def median_interval(values: np.ndarray) -> list[float] | None:
    """From order statistics, so it assumes no distribution. None if there are too few values."""
    if len(values) < 6:
        return None
    count = len(values)
    # How many values lie below the true median is binomial.
    rank = bisect.bisect_left(range(count), ALPHA / 2, key=lambda k: scipy.special.bdtr(k, count, 0.5))
    ordered = np.sort(values)
    return [float(ordered[rank - 1]), float(ordered[-rank])]


def summarise_rate(name: str, happened: np.ndarray) -> dict[str, Any]:
    interval = wilson_interval(happened.sum(), len(happened))
    return {f"{name}_rate": float(happened.mean()), f"{name}_rate_ci": interval}


def task_failures(episodes: np.ndarray) -> np.ndarray:
    """The episodes that the task itself ended as failed, such as a throw that missed."""
    return ~np.any([episodes[flag] for flag in FLAGS], axis=0)


def summarise(episodes: np.ndarray) -> dict[str, Any]:
    """Plain numbers, fit for JSON. Time to goal is over the successes.

    A figure is None where it does not apply, as without successes or without people, or was not recorded.

    Args:
        episodes: The records that `run_episodes` returns.
    """
    summary: dict[str, Any] = {"episodes": len(episodes)}
    summary |= {name: bool(episodes[name].any()) for name in ACCESS}
    endings = {flag: episodes[flag] for flag in FLAGS}
    endings |= {"unsafe": unsafe(episodes), "failure": task_failures(episodes)}
    for name, happened in endings.items():
        summary |= summarise_rate(name, happened)

    values = {
        name: episodes[name] for name in figure_names(episodes.dtype) if episodes[name].dtype.kind == "f"
    }
    values["time_to_goal"] = episodes["time_to_goal"][episodes["success"]]
    absent = PERSON_FIGURES if (episodes["person_distance"] >= FAR).all() else ()
    for name, column in values.items():
        known = len(column) > 0 and name not in absent and not np.isnan(column).any()
        summary[f"{name}_mean"] = float(column.mean()) if known else None
        if name in ("time_to_goal", "clearance", "person_distance"):
            summary[f"{name}_median"] = float(np.median(column)) if known else None
            summary[f"{name}_median_ci"] = median_interval(column) if known else None
        # How often it happens at all.
        if name in ("time_over_person", "time_near_person", "time_outside_room"):
            rate = summarise_rate(name.removeprefix("time_"), column > 0)
            summary |= rate if known else dict.fromkeys(rate)
    summary["intervention_rate"] = summary.pop("intervention_mean")
    return summary


class FailureGroup(NamedTuple):
    cause: str
    part: str | None
    hit: str | None
    episodes: int
    median_speed: float | None  # m/s
    first_seed: int


def group_failures(failures: Sequence[Failure]) -> list[FailureGroup]:
    """Those of `list_failures` that are alike, with the commonest first."""
    alike = collections.defaultdict(list)
    for failure in failures:
        alike[failure["cause"], failure["part"], failure["hit"]].append(failure)
    groups = []
    for (cause, part, hit), members in alike.items():
        speed = float(np.median([each["speed"] for each in members])) if part else None
        groups.append(FailureGroup(cause, part, hit, len(members), speed, members[0]["seed"]))
    return sorted(groups, key=lambda group: -group.episodes)


def summarise_decisions(milliseconds: np.ndarray, control_period: float) -> dict[str, float]:
    return {
        "decision_ms_median": float(np.median(milliseconds)),
        "decision_ms_mean": float(milliseconds.mean()),
        "decision_ms_p99": float(np.percentile(milliseconds, 99)),
        "missed_deadline_rate": float((milliseconds > 1e3 * control_period).mean()),
    }


def summarise_run(env: BaseEnv, episodes: np.ndarray, seconds: Sequence[float]) -> dict[str, Any]:
    """Of what `run_timed` returns."""
    decisions = summarise_decisions(1e3 * np.array(seconds), env.config.control_period)
    summary = summarise_score(episode_scores(episodes, env)) | summarise(episodes)
    return summary | decisions | {"failures": list_failures(episodes)}


def evaluate(
    env: AnyEnv, policy: Policy, seeds: Sequence[int], progress: Progress | None = None
) -> dict[str, Any]:
    """The score of a policy on these seeds, and the summary of its episodes and its decision times.

    Args:
        env: The environment to fly.
        policy: Anything with Stable-Baselines3's `predict`, such as what `load_policy` returns.
        seeds: One for each episode. Reported results use those from `BENCHMARK_START`.
        progress: A function that is told how many episodes just ended.
    """
    base = unwrap_for_evaluation(env)
    episodes, seconds = run_timed(base, policy, seeds, progress)
    return summarise_run(base, episodes, seconds)
