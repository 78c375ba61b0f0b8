"""The score of an episode, and the interval of a mean score."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from mavp_gym.evaluation import episode_scores, evaluate, run_episodes
from mavp_gym.evaluation.records import UNSAFE, blank_records
from mavp_gym.evaluation.score import scores_from_config, summarise_score
from mavp_gym.evaluation.summary import median_interval, wilson_interval
from mavp_gym.experts import make_expert


def successes(figure, values):
    episodes = blank_records((), range(len(values)))
    episodes["success"] = True
    episodes[figure] = values
    return episodes


def test_a_success_loses_half_of_its_share_of_the_time_limit():
    env = gym.make("MAVPHumans-v0", time_limit=10)
    assert episode_scores(successes("time_to_goal", [0, 4, 10, 10.05]), env).tolist() == [1, 0.8, 0.5, 0.5]


@pytest.mark.parametrize(("ending", "score"), [*((name, -4) for name in UNSAFE), ("timeout", 0), (None, 0)])
def test_an_unsafe_ending_scores_minus_4_and_any_other_failure_0(ending, score):
    episodes = blank_records((), [0])
    if ending:
        episodes[ending] = True
    assert episode_scores(episodes, gym.make("MAVPHumans-v0")).tolist() == [score]


@pytest.mark.parametrize(("name", "key"), [("Circle", "max_mean_error"), ("Tracking", "max_error")])
def test_a_task_that_is_ranked_by_error_is_scored_by_its_allowed_error(name, key):
    env = gym.make(f"MAVP{name}-v0", **{key: 0.5})
    assert episode_scores(successes("error", [0, 0.25, 0.6]), env).tolist() == [1, 0.75, 0.5]


def test_a_task_without_an_allowed_error_still_prefers_a_smaller_error():
    scores = scores_from_config(successes("error", [0, 1, 3, 7]), {"reward": {"tracking": 0}}, "error")
    assert scores.tolist() == [1, 0.75, 0.625, 0.5625]


def test_evaluate_gives_the_mean_of_the_episodes_scores():
    env = gym.make("MAVPHumans-v0")
    policy = make_expert(env, name="straight")
    scores = episode_scores(run_episodes(env, policy, range(8)), gym.make_vec("MAVPHumans-v0", 2))
    assert scores.min() == -4 and scores.max() > 0.5
    assert evaluate(env, policy, range(8))["score"] == scores.mean()


def test_episodes_of_only_the_best_and_worst_score_have_wilsons_interval():
    wilson = np.array(stats.binomtest(190, 200).proportion_ci(method="wilson"))
    assert summarise_score(np.repeat([1.0, -4.0], [190, 10]))["score_ci"] == pytest.approx(
        5 * wilson - 4, abs=0.002
    )
    assert summarise_score(np.array([0.9])) == {"score": 0.9, "score_ci": None}


@pytest.mark.parametrize(("count", "unsafe"), [(20, 0.05), (100, 0.01), (100, 0.03), (200, 0.01), (200, 0.2)])
def test_the_interval_allows_for_unsafe_endings_that_are_too_rare_to_be_seen(count, unsafe):
    crashes = np.arange(count + 1)
    intervals = [summarise_score(np.where(np.arange(count) < each, -4, 0.85))["score_ci"] for each in crashes]
    low, high = np.transpose(intervals)
    truth = 0.85 * (1 - unsafe) - 4 * unsafe
    assert stats.binom.pmf(crashes, count, unsafe)[(low <= truth) & (truth <= high)].sum() > 0.92


@pytest.mark.parametrize("total", [6, 7, 8, 9, 25, 100, 1001, 20_000])
def test_the_intervals_of_rates_and_medians_are_scipys(total):
    for count in (0, 1, total // 3, total):
        expected = stats.binomtest(count, total).proportion_ci(method="wilson")
        assert wilson_interval(count, total) == pytest.approx(expected, abs=1e-15)
    values = np.random.default_rng(total).normal(size=total)
    assert median_interval(values) == list(stats.quantile_test(values).confidence_interval())
