"""The ranking rule, on results that are made up for the purpose."""

import json

import numpy as np
import pytest

from mavp_gym import ConfigError, formats
from mavp_gym.leaderboard.board import build_board, read_comparable
from mavp_gym.leaderboard.results import Result, write_result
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
    values |= {"episodes": episodes, "faults": faults, "config_hash": hashed}
    return Result.model_validate(formats.RESULT.upgrade(values, entry))


def with_conduct(result, privileged=False, warnings=(), **columns):
    """As today's release records it. Each column is given as one value, or as a list."""
    columns = dict.fromkeys(result.unrecorded, 0) | {"privileged": privileged} | columns
    episodes = {name: np.broadcast_to(each, len(result.seeds)).tolist() for name, each in columns.items()}
    changes = {"episodes": result.episodes | episodes, "privileged": privileged, "warnings": list(warnings)}
    return Result.model_validate(result.model_dump() | changes)


def rows(*results):
    return {row["entry"]: row for row in build_board(results)["standings"][0]["rows"]}


def ranks(*results):
    return {name: (row["rank"], row["tied"]) for name, row in rows(*results).items()}


def test_entries_are_ranked_by_their_mean_score():
    found = rows(
        made_up("reckless", "s" * 170 + "c" * 30, times=1.5),
        made_up("shy", "s" * 120 + "t" * 80, times=1.5),
        made_up("slow", "s" * 200, times=9.0),
        made_up("quick", "s" * 200, times=3.0),
    )
    assert [(name, row["rank"]) for name, row in found.items()] == [
        ("quick", 1),
        ("slow", 2),
        ("shy", 3),
        ("reckless", 4),
    ]
    assert [row["score"] for row in found.values()] == pytest.approx([0.9, 0.7, 0.57, 0.2075])


def test_a_fault_is_as_bad_as_a_crash_and_standing_still_scores_0():
    found = rows(
        made_up("a", "s" * 60 + "f" * 40), made_up("b", "s" * 60 + "c" * 40), made_up("hover", "t" * 100)
    )
    assert found["a"]["score"] == found["b"]["score"] == pytest.approx(-1.06)
    assert (found["hover"]["score"], found["hover"]["rank"], found["a"]["rank"]) == (0, 1, 2)


@pytest.mark.parametrize("unsafe", [0.02, 0.12, 0.18, 0.5])
@pytest.mark.parametrize("one_in", [2, 7])
def test_mixing_a_pilot_with_hovering_never_beats_both(unsafe, one_in):
    """The mixture flies in one episode of every few, and meets there what the pilot meets on average."""
    crashes = round(100 * unsafe)
    endings = "c" * crashes + "s" * (100 - crashes)
    found = rows(
        made_up("pilot", endings * one_in),
        made_up("hover", "t" * 100 * one_in),
        made_up("mixture", endings + "t" * 100 * (one_in - 1)),
    )
    assert found["mixture"]["score"] == pytest.approx(found["pilot"]["score"] / one_in)
    assert list(found)[1] == "mixture"
    assert found["mixture"]["rank"] >= min(found["pilot"]["rank"], found["hover"]["rank"])


def test_a_wide_interval_does_not_lift_an_entry_above_a_higher_score():
    erratic = [made_up("erratic", ending * 200, run=run) for run, ending in enumerate("st")]
    found = ranks(made_up("quick", "s" * 200), made_up("slow", "s" * 200, 9.0), *erratic)
    assert found == {"quick": (1, False), "slow": (2, True), "erratic": (2, True)}


@pytest.mark.parametrize(
    ("kinds", "overall"),
    [
        (("learned", "learned"), "learned"),
        (("learned", "hybrid"), "hybrid"),
        (("learned", "model-based"), "hybrid"),
        (("learned", None), None),
    ],
)
def test_an_entry_is_learned_over_all_tasks_only_if_it_is_on_each(kinds, overall):
    results = [
        made_up("a", "ss", env=env, kind=kind)
        for env, kind in zip(("MAVPHumans-v0", "MAVPPillar-v0"), kinds, strict=True)
    ]
    assert [each["rows"][0]["kind"] for each in build_board(results)["standings"]] == [overall, *kinds]


@pytest.mark.parametrize(
    ("policy", "env", "release", "kind"),
    [
        ("nmpc:paper", "Humans", "0.1.0", "model-based"),
        ("shielded:straight", "Humans", "0.2.0", "model-based"),
        ("pretrained", "Circle", "0.1.0", "learned"),
        ("pretrained", "Circle", "0.2.0", "hybrid"),
        ("pretrained", "Humans", "0.2.0", "learned"),
        ("pretrained:MAVPDelivery-v0", "Humans", "0.2.0", "hybrid"),
        ("pretrained:MAVPHumans-v0", "Delivery", "0.2.0", "learned"),
        ("shielded:pretrained", "Humans", "0.1.0", "hybrid"),
        ("runs/mine", "Humans", "0.2.0", None),
        ("shielded:mine:make", "Humans", "0.2.0", None),
    ],
)
def test_a_result_without_a_kind_gets_the_one_that_follows_from_its_policy(policy, env, release, kind):
    machines = [TEMPLATE["machines"][0] | {"packages": {"mavp-gym": release}}]
    assert (
        rows(made_up("a", "ss", policy=policy, env=f"MAVP{env}-v0", machines=machines))["a"]["kind"] == kind
    )


def test_a_keep_out_breach_is_unsafe():
    trespasser = with_conduct(made_up("a", "s" * 80 + "-" * 20), breach=[False] * 80 + [True] * 20)
    found = rows(trespasser, made_up("b", "s" * 50 + "t" * 50))
    assert [found["a"][key] for key in ("rank", "unsafe_rate", "breach_rate", "failure_rate")] == [
        2,
        0.2,
        0.2,
        0,
    ]


def test_a_privileged_entry_is_never_ranked_and_is_never_the_reference():
    honest, quick = made_up("nmpc", "s" * 20), made_up("oracle", "s" * 20, 1.5)
    found = rows(honest, with_conduct(quick, privileged=True))
    assert [(name, row["rank"]) for name, row in found.items()] == [("nmpc", 1), ("oracle", None)]
    assert found["oracle"]["time_ratio"] == pytest.approx(0.5)
    assert "time_ratio" not in rows(with_conduct(honest, privileged=True), quick)["oracle"]


def test_conduct_is_averaged_over_the_tasks_to_which_it_applies():
    people = with_conduct(made_up("a", "ss", env="MAVPHumans-v0"), time_over_person=[0, 3], roughness=1)
    found = rows(people, with_conduct(made_up("a", "ss"), person_distance=10, roughness=2))["a"]
    assert [found[key] for key in ("time_over_person_mean", "over_person_rate", "roughness_mean")] == [
        1.5,
        0.5,
        1.5,
    ]
    assert "roughness_mean" not in rows(people, made_up("a", "ss"))["a"]


def test_a_difference_that_chance_explains_is_a_tie():
    jitter = np.random.default_rng(2).normal(0, 0.3, 100)
    first, second = made_up("a", "s" * 100), made_up("b", "c" * 4 + "s" * 96, 3 + jitter - jitter[4:].mean())
    assert ranks(first, second, made_up("c", "s" * 100, 12.0)) == {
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


def test_a_long_task_does_not_outweigh_the_others():
    """4 s saved of 10 is less than a quarter lost on each of three short tasks."""
    envs = [f"MAVP{name}-v0" for name in ("Crowd", "Humans", "Pillar", "Slalom")]
    found = rows(
        *(made_up("nmpc", "s" * 20, time, env=env) for env, time in zip(envs, (10, 2, 2, 2), strict=True)),
        *(made_up("b", "s" * 20, time, env=env) for env, time in zip(envs, (6, 2.5, 2.5, 2.5), strict=True)),
    )
    assert found["b"]["time_difference"] < 0
    assert found["b"]["time_ratio"] == pytest.approx((0.6 * 1.25**3) ** 0.25)


def test_a_lead_within_the_spread_between_runs_is_a_tie_and_each_row_says_what_its_intervals_are_of():
    runs = [made_up("b", "s" * 500, time, run=run) for run, time in enumerate((1.0, 2.2, 3.05))]
    baseline = made_up("nmpc", "s" * 500)
    found = rows(baseline, *runs)
    assert [(found[name]["rank"], found[name]["intervals_of"]) for name in ("b", "nmpc")] == [
        (1, "method"),
        (1, "policy"),
    ]
    low, high = found["b"]["time_to_goal_median_ci"]
    assert low < 1.0 and high > 3.05
    assert ranks(baseline, runs[0]) == {"b": (1, False), "nmpc": (2, False)}


def test_an_entry_that_lacks_a_task_is_still_ranked_over_those_that_it_flew():
    envs = ["MAVPDelivery-v0", "MAVPHumans-v0", "MAVPPillar-v0"]
    results = [made_up("a", "ss", env=env) for env in envs] + [
        made_up("b", "ss", env=env) for env in envs[1:]
    ]
    shown = build_board(results, by_case=False)["standings"]
    assert [(each["title"], len(each["envs"]), len(each["rows"])) for each in shown] == [
        ("all tasks", 3, 1),
        ("tasks flown by b", 2, 2),
    ]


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
