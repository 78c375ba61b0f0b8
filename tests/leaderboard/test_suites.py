"""The shipped suites, in their versions."""

import pytest

from mavp_gym.leaderboard.suite import load_suite, shipped_suite
from mavp_gym.seeds import BENCHMARK_START

NAMES = ["quick", "standard", "full"]


@pytest.mark.parametrize("name", NAMES)
def test_the_tracks_are_the_conditions_and_pybullet_on_the_benchmark_seeds(name):
    suite = load_suite(name)
    cases = suite.cases()
    assert (suite.name, list(suite.tracks)) == (name, ["field", "nominal", "sensing", "shifted", "pybullet"])
    assert all(case.track in (case.config["conditions"], case.config["backend"]) for case in cases)
    assert {case.seeds.start for case in cases} == {BENCHMARK_START}
    assert len({case.config_hash for case in cases}) == 5 * len(suite.environments)
    assert "MAVPDelivery-v0" in {case.env for case in cases}
    assert name == "quick" or len(suite.environments) == 14


@pytest.mark.parametrize("name", NAMES)
def test_every_version_is_kept(name):
    latest = load_suite(name).version
    assert [shipped_suite(name, each).version for each in range(1, latest + 2)] == [
        *range(1, latest + 1),
        latest,
    ]
    assert shipped_suite(f"{name}-v1", 1) is None


def test_the_tracks_of_version_1_have_the_same_configs_in_version_2():
    old = load_suite("standard-v1").cases()
    new = {(case.track, case.env): case for case in load_suite("standard").cases()}
    for case in old:
        assert new[case.track, case.env].config | {"conditions": "nominal"} == case.config, case.env
