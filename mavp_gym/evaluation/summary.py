"""From episodes to the figures that people quote, with 95% confidence intervals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy  # scipy.stats takes a second to load, and does so on first use

from mavp_gym.evaluation.episodes import FIGURES, FLAGS, run_episodes, time_decisions
from mavp_gym.policy import Policy, unwrap


def wilson_interval(count: int, total: int) -> list[float]:
    interval = scipy.stats.binomtest(int(count), int(total)).proportion_ci(method="wilson")
    return [float(interval.low), float(interval.high)]


def median_interval(values: np.ndarray) -> list[float] | None:
    """From order statistics, so it assumes no distribution. None if there are too few values."""
    if len(values) < 6:
        return None
    interval = scipy.stats.quantile_test(values).confidence_interval()
    return [float(interval.low), float(interval.high)]


def summarise_rate(name: str, happened: np.ndarray) -> dict[str, Any]:
    interval = wilson_interval(happened.sum(), len(happened))
    return {f"{name}_rate": float(happened.mean()), f"{name}_rate_ci": interval}


def task_failures(episodes: np.ndarray) -> np.ndarray:
    """The episodes that the task itself ended as failed, such as a throw that missed."""
    return ~np.any([episodes[flag] for flag in FLAGS], axis=0)


def summarise(episodes: np.ndarray) -> dict[str, Any]:
    """Plain numbers, fit for JSON. Time to goal is over the successes, and None if there are none."""
    summary: dict[str, Any] = {"episodes": len(episodes)}
    for flag in FLAGS:
        summary |= summarise_rate(flag, episodes[flag])
    summary |= summarise_rate("failure", task_failures(episodes))
    times = episodes["time_to_goal"][episodes["success"]]
    for name, values in (("time_to_goal", times), ("clearance", episodes["clearance"])):
        summary[f"{name}_median"] = float(np.median(values)) if len(values) else None
        summary[f"{name}_median_ci"] = median_interval(values)
    summary["time_to_goal_mean"] = float(times.mean()) if len(times) else None
    names = episodes.dtype.names or ()
    for name in names[names.index(FIGURES[1]) :]:
        summary[f"{name}_mean"] = float(episodes[name].mean())
    summary["intervention_rate"] = summary.pop("intervention_mean")
    return summary


def summarise_decisions(milliseconds: np.ndarray, control_period: float) -> dict[str, float]:
    return {
        "decision_ms_median": float(np.median(milliseconds)),
        "decision_ms_mean": float(milliseconds.mean()),
        "decision_ms_p99": float(np.percentile(milliseconds, 99)),
        "missed_deadline_rate": float((milliseconds > 1e3 * control_period).mean()),
    }


def evaluate(
    env: Any, policy: Policy, seeds: Sequence[int], progress: Callable[[int], Any] | None = None
) -> dict[str, Any]:
    """The summary of a policy's episodes on these seeds, and of its decision times."""
    episodes = run_episodes(env, policy, seeds, progress)
    return summarise(episodes) | summarise_decisions(
        time_decisions(env, policy, seeds), unwrap(env).config.control_period
    )
