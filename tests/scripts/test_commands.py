"""`mavp list`, `fly`, `eval`, `reproduce` and `bench`."""

import json
import re
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import mavp_gym
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.rendering.onboard import FEATURE
from mavp_gym.scripts import benchmarks
from mavp_gym.scripts.bench import PARTS_HELP
from mavp_gym.scripts.common import markdown_table
from mavp_gym.scripts.reproductions.study import Table
from mavp_gym.sim.seeds import BENCHMARK_START


def test_list_names_every_environment_and_its_policies(mavp):
    rows = json.loads(mavp("list --json"))
    assert [row["id"] for row in rows] == mavp_gym.env_ids()
    assert {"nmpc", "straight", "hover", "pretrained"} <= set(rows[0]["policies"])
    assert "MAVPThrow-v0" in mavp("list")


def test_fly_saves_the_cameras_pictures(mavp, tmp_path):
    pytest.importorskip("cv2")
    mavp("fly --env MAVPTracking-v0 --set sensing=vision --set time_limit=0.1 --no-gif")
    with Image.open(tmp_path / "runs/fly/camera.png") as sheet:
        assert FEATURE in {colour for _, colour in sheet.getcolors(2**16)}


def test_fly_saves_its_results_and_never_over_others(mavp, tmp_path):
    summary = json.loads(mavp("fly --seed 4 --set time_limit=0.3 --json"))
    assert (summary["outcome"], summary["steps"], summary["time_to_goal"]) == ("timeout", 6, None)
    assert {path.name for path in (tmp_path / "runs/fly").iterdir()} == {
        "summary.json",
        "flight.csv",
        "flight.gif",
        "trajectory.png",
    }
    assert "--overwrite" in mavp("fly --out runs/fly", fails=True)
    assert "success" in mavp("fly --set n_humans=0 --no-gif")
    assert json.loads((tmp_path / "runs/fly/summary.json").read_text())["seed"] == 4
    assert json.loads((tmp_path / "runs/fly-2/summary.json").read_text())["config"]["n_humans"] == 0


def test_eval_scores_policies_on_the_seeds_that_it_names(mavp, tmp_path):
    line = "eval --policy straight --policy hover --episodes 8 --seed 7 --set n_humans=2 --set time_limit=5"
    straight, hover = json.loads(mavp(f"{line} --json --out scores"))
    env = gym.make("MAVPHumans-v0", n_humans=2, time_limit=5).unwrapped
    episodes = run_episodes(env, make_expert(env, name="straight"), range(7, 15))
    assert straight["return_mean"] == pytest.approx(episodes["return"].mean())
    assert (hover["policy"], hover["success_rate"], hover["time_to_goal_median"]) == ("hover", 0, None)
    assert hover["success_rate_ci"] == pytest.approx([0, 1.96**2 / (8 + 1.96**2)], abs=1e-4)
    assert json.loads((tmp_path / "scores/results.json").read_text())["results"] == [straight, hover]
    row = r"\| hover \| model-based \| -?\d\.\d{3} \(.*?\) \| 0\.0 \(0\.0 to 32\.4\) \|"
    assert re.search(row, (tmp_path / "scores/results.md").read_text())
    assert (tmp_path / "scores/comparison.png").read_bytes().startswith(b"\x89PNG")


def test_eval_defaults_to_the_benchmark_seeds_and_writes_nothing(mavp, tmp_path):
    assert f"from seed {BENCHMARK_START}" in mavp("eval --policy hover --episodes 1")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fly --env MAVPHuman-v0", "MAVPHumans-v0"),
        ("fly --set n_human=3", "n_humans"),
        ("fly --set vehicle.load_mass=-1", "load_mass"),
        ("fly --env MAVPCrowd-v0 --set tracks=absent.txt", "absent.txt"),
        ("eval --config absent.yaml", "absent.yaml"),
        ("eval --policy hover --policy nonsense --out scores", "nonsense"),
        ("bench --only single,nonsense", "nonsense"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(mavp, tmp_path, line, cause):
    (message,) = [text for text in mavp(line, fails=True).splitlines() if not text.startswith("mavp-gym:")]
    assert message.startswith("error: ")
    assert cause in message
    assert not any(tmp_path.iterdir())


def test_reproduce_prints_and_saves_a_studys_tables(mavp, monkeypatch, tmp_path):
    def run(folder, quick, report):
        report("working")
        return [Table("Sweep", ["paper", "ours", "quick"], [[np.int64(3), np.nan, quick]], "Why.")]

    monkeypatch.setitem(sys.modules, "mavp_gym.scripts.reproductions.oh", types.SimpleNamespace(run=run))
    assert json.loads(mavp("reproduce oh --quick --json"))["tables"][0]["rows"] == [[3, None, True]]
    assert "| 3 | - | True |" in (tmp_path / "runs/reproduce-oh/results.md").read_text()
    assert "Sweep" in mavp("reproduce oh")


def test_bench_sets_figures_beside_their_targets(mavp, monkeypatch):
    assert all(part in PARTS_HELP for part in benchmarks.PARTS)
    ours, theirs, share = json.loads(mavp("bench --only single --json"))
    assert share["value"] == pytest.approx(100 * ours["value"] / theirs["value"])
    figures = [
        benchmarks.Measurement("a", 1, at_least=2),
        benchmarks.Measurement("b", 1, at_most=2),
        benchmarks.Measurement("c", 1),
    ]
    monkeypatch.setitem(benchmarks.PARTS, "single", lambda: figures)
    assert [row["met"] for row in json.loads(mavp("bench --only single --json"))] == [False, True, None]


def test_names_stay_text_in_markdown():
    assert r"| a\_b\|c \<i\> |" in markdown_table("Title", ["name"], [["a_b|c\n<i>"]])


def test_eval_prints_the_causes_and_a_command_that_replays_one(mavp):
    line = "eval --policy straight --episodes 6 --seed 3 --set n_humans=8"
    (failure, *others) = json.loads(mavp(f"{line} --json"))[0]["failures"]
    alike = [each for each in (failure, *others) if each["part"] == failure["part"]]
    printed = mavp(line)
    assert re.search(rf"straight +collision +{failure['part']} +person +{len(alike)} ", printed)
    replayed = json.loads(mavp(re.search(r"^mavp (fly .*)", printed, re.M)[1] + " --no-gif --json"))
    assert replayed["failure"] in (failure, *others)
