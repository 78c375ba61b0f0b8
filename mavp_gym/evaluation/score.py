"""The one number by which policies are ranked.

It is a mean over episodes, so a policy that flies as one pilot in some episodes and as another in the rest, at random,
scores between the two.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.evaluation.records import unsafe
from mavp_gym.tasks.base import RankingFigure

BEST_SCORE = 1.0
UNSAFE_SCORE = -4.0
MAX_DEDUCTION = 0.5  # from a success that uses all of its time, or of its allowed error
ALLOWED_ERROR_KEYS = ("max_error", "max_mean_error")  # of a task's config
ERROR_SCALE = 1.0  # m; without such a key, this error loses half of MAX_DEDUCTION
ALPHA = 0.05  # intervals are 95%


def episode_scores(episodes: np.ndarray, env: AnyEnv) -> np.ndarray:
    """The score of each episode, from -4 to 1. A policy's score is their mean.

    A success scores 1 minus half its time over the time limit or, in a task that is ranked by error, half its error
    over the allowed error. An unsafe ending scores -4, and any other 0.

    Args:
        episodes: The records that `run_episodes` returns, of shape (n,).
        env: The single or batched environment in which they were flown.
    """
    base = unwrap(env)
    return scores_from_config(episodes, base.config.model_dump(), base.task.ranked_by)


def scores_from_config(
    episodes: np.ndarray, config: Mapping[str, Any], ranked_by: RankingFigure
) -> np.ndarray:
    """`episode_scores` from what a result file holds, whose task need not be installed."""
    if ranked_by == "error":
        used = _share_of_allowed_error(np.abs(episodes["error"]), config)
    else:
        used = episodes["time_to_goal"] / config["time_limit"]
    # Circle limits its mean error, so the root mean square of a success can be above the limit.
    of_success = BEST_SCORE - MAX_DEDUCTION * np.clip(used, 0, 1)
    return np.select([unsafe(episodes), episodes["success"]], [UNSAFE_SCORE, of_success], 0.0)


def _share_of_allowed_error(errors: np.ndarray, config: Mapping[str, Any]) -> np.ndarray:
    for key in ALLOWED_ERROR_KEYS:
        allowed = config.get(key)
        if isinstance(allowed, int | float) and allowed > 0:
            return errors / allowed
    return errors / (errors + ERROR_SCALE)


def score_margins(score: float, t_margin: float, episodes: float) -> tuple[float, float]:
    """How far the interval of a mean score reaches below it, and above it.

    A t interval is far too narrow when no episode happened to be unsafe. This is Wilson's, for a bounded figure: each
    end is tested with the variance that the episodes would have if enough of them had the extreme score on that side.
    """
    weight = scipy.special.ndtri(ALPHA / 2) ** 2 / episodes

    def margin(room: float) -> float:
        """The positive root of m^2 = (1 - m / room) (t_margin^2 + weight m room)."""
        if room <= 0:
            return 0.0
        linear = weight * room - t_margin**2 / room
        return float(linear + math.sqrt(linear**2 + 4 * (1 + weight) * t_margin**2)) / float(2 + 2 * weight)

    return margin(score - UNSAFE_SCORE), margin(BEST_SCORE - score)


def t_quantile(degrees: float) -> float:
    return float(scipy.special.stdtrit(degrees, 1 - ALPHA / 2))


def summarise_score(scores: np.ndarray) -> dict[str, Any]:
    """The mean and its 95% interval, which one episode does not have."""
    score = float(scores.mean())
    count = len(scores)
    if count < 2:
        return {"score": score, "score_ci": None}
    t_margin = t_quantile(count - 1) * math.sqrt(scores.var(ddof=1) / count)
    below, above = score_margins(score, t_margin, count)
    return {"score": score, "score_ci": [score - below, score + above]}
