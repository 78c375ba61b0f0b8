"""The intervals against closed forms and SciPy, and their coverage in a simulation."""

import numpy as np
import pytest
from scipy import stats

from mavp_gym.evaluation.score import summarise_score
from mavp_gym.leaderboard.jackknife import Sample
from mavp_gym.leaderboard.statistics import interquartile_mean, mean_score, paired_difference, rate
from tests.leaderboard.simulation import Setting, simulate


def sample(values, name="a"):
    return Sample(np.atleast_2d(np.array(values, float)), (name,))


def test_one_policy_on_one_task_has_wilsons_interval_and_copies_of_it_add_no_episodes():
    outcomes, expected = [1] * 45 + [0] * 5, list(stats.binomtest(45, 50).proportion_ci(method="wilson"))
    assert rate([sample(outcomes)]).interval == pytest.approx(expected)
    assert rate([sample([outcomes] * 3)]).interval == pytest.approx(expected)
    assert rate([sample(outcomes)] * 6).interval == pytest.approx(expected, abs=0.005)
    assert rate([sample([1] * 90), sample([0] * 10)]).value == 0.5


@pytest.mark.parametrize(("count", "share"), [(20, 0.95), (20, 0.99), (50, 0.98), (100, 0.99), (100, 0.5)])
def test_a_rate_near_1_is_covered_where_wilsons_own_interval_falls_short(count, share):
    counts = np.arange(count + 1)
    low, high = np.transpose([rate([sample(np.arange(count) < each)]).interval for each in counts])
    assert stats.binom.pmf(counts, count, share)[(low <= share) & (share <= high)].sum() > 0.94


def test_one_policy_on_one_task_has_the_score_interval_of_eval_and_copies_of_it_add_no_episodes():
    scores = np.r_[np.linspace(0.7, 0.9, 90), [0] * 6, [-4] * 4]
    expected = summarise_score(scores)["score_ci"]
    assert mean_score([sample(scores)]).interval == pytest.approx(expected)
    assert mean_score([sample([scores] * 3)]).interval == pytest.approx(expected)
    assert mean_score([sample(scores)] * 6).interval == pytest.approx(expected, abs=0.005)


def test_two_policies_get_the_paired_t_interval_however_often_a_task_is_repeated():
    generator = np.random.default_rng(0)
    shared, gap = generator.normal(0, 10, 40), generator.normal(0.3, 1, 40)
    expected = stats.ttest_rel(shared + gap, shared).confidence_interval()
    for tasks in (1, 5):
        found = paired_difference([sample(shared + gap)] * tasks, [sample(shared, "b")] * tasks)
        assert found.value == pytest.approx(gap.mean())
        assert found.interval == pytest.approx(expected)


def test_where_only_runs_differ_two_methods_get_welchs_interval():
    first, second = [3.0, 3.3, 2.8], [3.5, 3.45, 3.7]
    found = paired_difference(
        [sample(np.c_[first] + np.zeros(30))], [sample(np.c_[second] + np.zeros(30), "b")]
    )
    assert found.interval == pytest.approx(
        stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    )


def test_one_shared_seed_or_one_run_of_several_gives_no_interval():
    found = paired_difference([sample([2, np.nan, 1])], [sample([2, 3, np.nan], "b")])
    assert (found.value, found.episodes, found.interval) == (0, 1, None)
    found = paired_difference([sample([np.arange(9), [np.nan] * 9])], [sample([-9] * 9, "b")])
    assert (found.interval, found.significant()) == (None, False)


def test_rates_that_never_differ_still_have_an_interval():
    """A true gap of 3 points shows in none of 100 episodes about one time in 20."""
    low, high = paired_difference([sample([1] * 100)], [sample([1] * 100, "b")], span=1).interval
    assert -low == high and 0.03 < high < 0.04


def test_the_interquartile_mean_drops_the_best_and_worst_quarter_of_tasks_and_runs():
    def task(*successes):
        return sample([[1] * count + [0] * (100 - count) for count in successes])

    found = interquartile_mean([task(0, 60), task(10, 70), task(80, 100), task(90, 100)])
    assert found.value == pytest.approx(0.75)
    assert found.interval[0] < 0.75 < found.interval[1]


@pytest.mark.parametrize(("runs", "power"), [(1, 0.45), (2, 0.05), (3, 0.2), (5, 0.45)])
def test_intervals_cover_the_truth_and_equal_methods_tie_but_a_better_one_wins(runs, power):
    settings = [Setting((runs, runs), 3, 0.8, 0.5), Setting((runs, runs), 1, 0.0, 0.97)]
    found = [simulate(setting, 250, seed) for seed, setting in enumerate(settings)]
    mean = {name: np.mean([each[name] for each in found if name in each]) for name in found[0] | found[1]}
    assert min(mean[name] for name in ("rate", "rate difference", "time ratio", "IQM", "median time")) >= 0.93
    assert min(mean["score"], mean["score difference"]) >= 0.93
    assert mean["false win"] <= 0.07
    assert mean["true win"] >= power
