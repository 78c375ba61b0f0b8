"""The shipped suites, in their versions."""

import pytest
import yaml
from typer.testing import CliRunner

from mavp_gym import ConfigError, env_ids
from mavp_gym.leaderboard.results import read_result, write_result
from mavp_gym.leaderboard.suite import load_suite, shipped_suite
from mavp_gym.scripts.main import build_app
from mavp_gym.sim.seeds import BENCHMARK_START
from tests.paths import DATA, ROOT
from tests.test_docs import blocks

NAMES = ["quick", "standard", "full"]


@pytest.mark.parametrize("name", NAMES)
def test_the_tracks_are_the_conditions_and_pybullet_on_the_benchmark_seeds(name):
    suite = load_suite(name)
    cases = suite.cases()
    assert (suite.name, list(suite.tracks)) == (name, ["field", "nominal", "sensing", "shifted", "pybullet"])
    assert all(case.track in (case.config["conditions"], case.config["backend"]) for case in cases)
    assert {case.seeds.start for case in cases} == {BENCHMARK_START}
    assert len({case.config_hash for case in cases}) == 5 * len(suite.environments)
    assert {"MAVPDelivery-v0", "MAVPCourier-v0"} <= {case.env for case in cases}
    assert name == "quick" or {case.env for case in cases} == set(env_ids())


@pytest.mark.parametrize(
    ("name", "released"),
    [("quick", [1, 2, 3]), ("standard", [1, 3, 4]), ("full", [1, 2, 3]), ("scenes", [1])],
)
def test_every_released_version_is_kept(name, released):
    assert [shipped_suite(name, each).version for each in released] == released
    assert shipped_suite(name, 99) == load_suite(name)
    assert shipped_suite(f"{name}-v1", 1) is None


@pytest.mark.parametrize("name", ["quick-v2", "standard-v3", "full-v2"])
def test_the_suites_of_release_0_2_keep_their_cases_in_the_next_version(name):
    old = load_suite(name)
    earlier = {case.config_hash for case in old.cases()}
    added = {case.env for case in load_suite(old.name).cases() if case.config_hash not in earlier}
    assert added == ({"MAVPCourier-v0"} if old.name == "quick" else {"MAVPCourier-v0", "MAVPTeam-v0"})


def test_standard_shares_its_large_cases_with_courier_and_teams():
    own = {case.config_hash for name in ("courier", "teams") for case in load_suite(name).cases()}
    cases = load_suite("standard").cases(envs=["MAVPCourier-v0", "MAVPTeam-v0"])
    assert [case.track for case in cases if case.config_hash in own] == 2 * ["field"] + 2 * ["nominal"]
    assert {len(case.seeds) for case in cases if case.config_hash not in own} == {200}


def test_episodes_for_a_track_that_the_suite_lacks_are_refused():
    member = {"env": "MAVPHumans-v0", "track_episodes": {"windy": 5}}
    with pytest.raises(ConfigError, match="names the track 'windy'"):
        load_suite(
            {"name": "a", "version": 1, "episodes": 2, "tracks": {"calm": {}}, "environments": [member]}
        )


def test_the_suite_of_scenes_holds_the_documented_one():
    cases = {case.track: case for case in load_suite("scenes").cases()}
    documented = yaml.safe_load(blocks(ROOT / "docs" / "configuration.md", "yaml")[0])
    assert cases["shelf"].overrides == documented
    assert len({case.config_hash for case in cases.values()}) == len(cases)


def test_a_result_of_version_1_verifies_and_an_experts_names_the_release_if_it_does_not(tmp_path):
    def verify(path, policy):
        return CliRunner().invoke(build_app(), ["verify", str(path), "--policy", policy, "--workers", "1"])

    assert verify(DATA / "formats" / "results-quick-v1", str(DATA / "policy-v1.onnx")).exit_code == 0
    edited = read_result(DATA / "formats" / "results-v1" / "nmpc" / "windy.mavphumans-v0.0.json")
    write_result(tmp_path / "a.json", edited.model_copy(update={"policy_hash": "of an earlier expert"}))
    assert "verify it with that release" in verify(tmp_path / "a.json", "nmpc").output


def test_the_tracks_of_version_1_have_the_same_configs_in_version_2():
    old = load_suite("standard-v1").cases()
    new = {(case.track, case.env): case for case in load_suite("standard").cases()}
    for case in old:
        assert new[case.track, case.env].config | {"conditions": "nominal"} == case.config, case.env
