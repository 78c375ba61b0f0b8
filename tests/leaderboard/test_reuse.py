"""A case that was flown for one suite, or for an earlier version of it, is not flown again."""

import shutil

import pytest
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.jobs import open_runner
from mavp_gym.leaderboard.board import build_board
from mavp_gym.leaderboard.results import read_result, write_result
from mavp_gym.leaderboard.scoring import Scoring
from mavp_gym.leaderboard.suite import config_hash, load_suite
from mavp_gym.scripts.main import build_app
from tests.leaderboard.test_leaderboard import ONNX, SUITE, check, edited, score

OTHER = SUITE | {
    "name": "other",
    "tracks": {"still": {"conditions": "nominal"}, "gale": {"wind": {"speed": 3}}},
}


@pytest.fixture(scope="module")
def runner():
    with open_runner(1) as opened:
        yield opened


@pytest.fixture(scope="module")
def flown(runner, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flown")
    score(runner, folder, [ONNX], ["calm"], 2)
    return folder


@pytest.fixture
def flights(monkeypatch):
    """The tracks of the cases that are flown in full."""
    tracks = []
    job = Scoring._job

    def noted(self, attempt, seeds):
        tracks.append(attempt.case.track)
        return job(self, attempt, seeds)

    monkeypatch.setattr(Scoring, "_job", noted)
    return tracks


def test_an_identical_case_is_copied_from_another_suite_and_verifies_there(runner, flown, flights, tmp_path):
    copied = score(runner, tmp_path, [ONNX], (), 2, OTHER, reuse=[flown], recheck=True)["linear", "still"]
    assert flights == ["gale"]
    assert (copied.suite, copied.track) == ("other", "still")
    assert check(runner, copied, ONNX, 2, load_suite(OTHER)).problems == []


def test_other_episodes_and_flights_that_no_longer_hold_are_not_copied(runner, flown, flights, tmp_path):
    score(runner, tmp_path / "more", [ONNX], ["still"], 3, OTHER, reuse=[flown])
    (path,) = shutil.copytree(flown, tmp_path / "changed").glob("*/*.json")
    write_result(path, edited(read_result(path), "return", [99.0]))
    score(runner, tmp_path / "new", [ONNX], ["still"], 2, OTHER, reuse=[tmp_path / "changed"], recheck=True)
    write_result(path, read_result(path).model_copy(update={"policy_hash": "another"}))
    score(runner, tmp_path / "another", [ONNX], ["still"], 2, OTHER, reuse=[tmp_path / "changed"])
    assert flights == 3 * ["still"]


def test_the_same_boxes_in_another_order_give_other_episodes_and_are_not_copied(runner, flights, tmp_path):
    boxes = {
        name: {"center": [x, 0, 0.2], "size": [0.3, 0.3, 0.4], "jitter": [0.2, 0.5, 0]}
        for name, x in (("near", -0.5), ("far", 0.5))
    }
    suite = SUITE | {"tracks": {"one": {"boxes": boxes}, "other": {"boxes": dict(reversed(boxes.items()))}}}
    score(runner, tmp_path / "first", [ONNX], ["one"], 2, suite)
    score(runner, tmp_path / "second", [ONNX], (), 2, suite, reuse=[tmp_path / "first"])
    assert flights == ["one", "other"]


def test_a_folder_to_reuse_must_exist(runner, tmp_path):
    with pytest.raises(ConfigError, match=r"no folder .*typo"):
        score(runner, tmp_path, [ONNX], reuse=[tmp_path / "typo"])


def test_a_new_version_keeps_a_case_with_the_config_that_was_flown(runner, flown, flights, tmp_path):
    (path,) = shutil.copytree(flown, tmp_path / "results").glob("*/*.json")
    today = read_result(path)
    config = {key: value for key, value in today.config.items() if key != "speed_limit"}
    earlier_hash = config_hash(today.env, config, today.seeds)
    write_result(path, today.model_copy(update={"config": config, "config_hash": earlier_hash}))
    line = (runner, tmp_path / "results", [ONNX], ["calm"], 2, SUITE | {"version": 2})
    with pytest.raises(FileExistsError, match="the suite's version is 1 against 2"):
        score(*line)
    (kept,) = score(*line, overwrite=True).values()
    assert (flights, kept.suite_version, kept.config_hash) == ([], 2, earlier_hash)
    assert build_board([kept])["standings"][0]["config_hash"] == earlier_hash
    both = [kept, today.model_copy(update={"entry": "newer"})]
    assert build_board(both)["standings"][0]["config_hash"] == today.config_hash


def test_a_suites_name_continues_the_version_that_the_folder_holds(tmp_path):
    def fly(suite, track):
        line = f"leaderboard --suite {suite} --track {track} --env MAVPHumans-v0 --episodes 2 --workers 1"
        options = ["--policy", ONNX, "--out", str(tmp_path)]
        return CliRunner().invoke(build_app(), [*line.split(), *options], catch_exceptions=False)

    fly("quick-v2", "nominal")
    assert "Continuing version 2 of quick" in fly("quick", "shifted").output
    assert [read_result(path).suite_version for path in tmp_path.glob("*/*.json")] == [2, 2]
