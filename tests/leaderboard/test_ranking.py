"""Statistics against closed forms, and the ranking rule on results that are made up for the purpose."""

import json

import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.leaderboard.board import build_board, read_comparable
from mavp_gym.leaderboard.results import Result, write_result
from mavp_gym.leaderboard.statistics import Sample, interquartile_mean, paired_difference, rate
from mavp_gym.leaderboard.suite import config_hash
from tests.paths import DATA

TEMPLATE = json.loads((DATA / "result-v1.json").read_text())


def made_up(entry, endings, times=3.0, **changes):
    """`endings` has a letter for each episode: success, collision, timeout or fault."""
    values = TEMPLATE | {"entry": entry, "policy": entry, "policy_hash": entry, "replays": []} | changes
    seeds = range(values["first_seed"], values["first_seed"] + len(endings))
    episodes = {name: column[:1] * len(endings) for name, column in TEMPLATE["episodes"].items()}
    episodes |= {name: [end == name[0] for end in endings] for name in ("success", "collision", "timeout")}
    episodes |= {"seed": list(seeds), "time_to_goal": np.broadcast_to(times, len(endings)).tolist()}
    faults = {seed: "<b>why</b>" for seed, end in zip(seeds, endings, strict=True) if end == "f"}
    hashed = config_hash(values["env"], values["config"], seeds)
    return Result.model_validate(values | {"episodes": episodes, "faults": faults, "config_hash": hashed})


def rows(*results):
    return {row["entry"]: row for row in build_board(results)["standings"][0]["rows"]}


def ranks(*results):
    return {name: (row["rank"], row["tied"]) for name, row in rows(*results).items()}


def sample(values, name="a"):
    return Sample(np.atleast_2d(np.array(values, float)), (name,))


def test_rates_have_wilsons_interval_and_runs_add_no_episodes():
    z, share, count = 1.959964, 0.9, 50
    half = z * np.sqrt(share * (1 - share) / count + z**2 / (4 * count**2))
    expected = (share + z**2 / (2 * count) + np.array([-half, half])) / (1 + z**2 / count)
    outcomes = [1] * 45 + [0] * 5
    assert rate([sample(outcomes)]).interval == pytest.approx(expected)
    assert rate([sample([outcomes] * 3)]).interval == pytest.approx(expected)
    assert rate([sample([1] * 90), sample([0] * 10)]).value == 0.5


def test_pairing_removes_what_the_seeds_have_in_common():
    generator = np.random.default_rng(0)
    shared, gap = generator.normal(0, 10, 400), generator.normal(0.3, 1, 400)
    found = paired_difference([sample(shared + gap)], [sample(shared, "b")])
    assert found.value == pytest.approx(gap.mean())
    assert found.interval == pytest.approx(gap.mean() + np.array([-1.96, 1.96]) * gap.std() / 20, abs=0.015)


def test_one_shared_episode_gives_no_interval():
    found = paired_difference([sample([2, np.nan, 1])], [sample([2, 3, np.nan], "b")])
    assert (found.value, found.episodes, found.interval) == (0, 1, None)


def test_training_runs_that_disagree_widen_the_interval():
    noise = np.random.default_rng(1).normal(0, 0.1, (4, 200))
    baseline = [sample(np.zeros(200), "b")]
    assert paired_difference([sample(noise + 0.2)], baseline).significant
    assert not paired_difference([sample(noise + np.c_[[-1, 0, 0.4, 1.4]])], baseline).significant


def test_the_interquartile_mean_drops_the_best_and_worst_quarter_of_tasks_and_runs():
    def task(*successes):
        return sample([[1] * count + [0] * (100 - count) for count in successes])

    found = interquartile_mean([task(0, 60), task(10, 70), task(80, 100), task(90, 100)])
    assert found.value == pytest.approx(0.75)
    assert found.interval[0] < 0.75 < found.interval[1]


def test_safety_comes_before_success_and_success_before_speed():
    reckless = made_up("reckless", "s" * 85 + "c" * 15, times=1.0)
    shy, slow = made_up("shy", "s" * 60 + "t" * 40, times=2.0), made_up("slow", "s" * 100, times=9.0)
    assert ranks(reckless, shy, slow) == {"slow": (1, False), "shy": (2, False), "reckless": (3, False)}


def test_a_fault_is_as_bad_as_a_crash_and_standing_still_is_not_ranked():
    found = ranks(
        made_up("a", "s" * 80 + "f" * 20), made_up("b", "s" * 50 + "t" * 50), made_up("hover", "t" * 100)
    )
    assert found == {"b": (1, False), "a": (2, False), "hover": (None, False)}


def test_a_difference_that_chance_explains_is_a_tie():
    jitter = np.random.default_rng(2).normal(0, 0.3, 100)
    first, second = made_up("a", "s" * 100), made_up("b", "c" * 4 + "s" * 96, 3 + jitter - jitter[4:].mean())
    assert ranks(first, second, made_up("c", "s" * 100, 4.0)) == {
        "a": (1, True),
        "b": (1, True),
        "c": (3, False),
    }


def test_time_is_compared_on_the_episodes_that_both_finish():
    """An entry that finishes only the short episodes has the better median, and is slower on each."""
    lengths = np.repeat([2.0, 8.0], 20)
    found = rows(made_up("nmpc", "s" * 40, lengths), made_up("picky", "s" * 20 + "t" * 20, lengths + 0.5))
    assert found["picky"]["time_to_goal_median"] < found["nmpc"]["time_to_goal_median"]
    assert (found["picky"]["time_difference"], found["picky"]["time_episodes"]) == (0.5, 20)
    assert found["picky"]["success_difference"] == -0.5


def test_an_entry_is_ranked_only_on_tasks_that_it_flew_all_of():
    results = [made_up("a", "ss"), made_up("a", "sc", env="MAVPHumans-v0"), made_up("b", "ss")]
    tables = {
        each["title"]: [row["entry"] for row in each["rows"]] for each in build_board(results)["standings"]
    }
    assert tables == {"all tasks": ["a"], "MAVPHumans-v0": ["a"], "MAVPPillar-v0": ["a", "b"]}


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (made_up("b", "ss", suite_version=2, track="other"), "the suite's version is 1 against 2"),
        (made_up("b", "ss", config=TEMPLATE["config"] | {"lag": 0.1}), "config.lag is 0.0 against 0.1"),
        (made_up("b", "sss"), "the number of episodes is 2 against 3"),
        (made_up("b", "ss", first_seed=5), "the first seed is"),
        (made_up("a", "ss", policy_hash="other"), "different policies, both named 'a'"),
    ],
)
def test_results_that_cannot_be_compared_are_refused_with_the_difference(tmp_path, other, named):
    write_result(tmp_path / "one.json", made_up("a", "ss"))
    write_result(tmp_path / "two.json", other)
    assert len(read_comparable([tmp_path / "one.json"] * 2)) == 1
    with pytest.raises(ConfigError, match=f"one.json and .*two.json .*{named}"):
        read_comparable([tmp_path / "one.json", tmp_path / "two.json"])
