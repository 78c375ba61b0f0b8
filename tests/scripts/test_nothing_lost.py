"""Repeated options, two runs at once, killed runs and full disks."""

import contextlib
import errno
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.core import TyperOption

from mavp_gym.formats.outputs import OutputTaken, claim_folder
from mavp_gym.scripts.main import build_app
from tests.paths import DATA

SHORT = "--policy hover --set time_limit=0.2"
WRITERS = {
    "fly": f"fly {SHORT} --no-gif",
    "eval": f"eval {SHORT} --episodes 2",
    "collect": f"collect {SHORT} --episodes 2",
    "report": f"report {DATA / 'result-v1.json'} --no-replays",
}
SLOW_WRITERS = {
    "leaderboard": "leaderboard --suite quick --env MAVPHumans-v0 --policy hover",
    "export": "export pretrained",
    "fit": "fit flight.csv",
    "plan": "plan triangle",
    "reproduce": "reproduce oh --quick",
    "train": "train demo",
    "resume": "train --resume",
    "seeds": "train demo --seeds 0,1 --resume",
}


@contextlib.contextmanager
def other_run(folder):
    """A process that is half-way through writing to the folder. It is killed at the end of the block."""
    program = """
import pathlib, sys
from mavp_gym.formats.outputs import claim_folder, draft_of
with claim_folder(pathlib.Path(sys.argv[1]), overwrite=True) as folder, draft_of(folder) as draft:
    (draft / "half").write_text("its data")
    print(draft / "half", flush=True)
    sys.stdin.read()
"""
    command = [sys.executable, "-c", program, str(folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Path(process.stdout.readline().strip())
        finally:
            process.kill()


@contextlib.contextmanager
def files_limited_to(size):
    """Writes fail as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_room_and_a_vehicle_combine(mavp, tmp_path):
    (tmp_path / "room.yaml").write_text("room: [8, 4, 3]\nn_humans: 1")
    (tmp_path / "vehicle.yaml").write_text("vehicle: {quad_mass: 0.6}\nn_humans: 2")
    mavp(f"{WRITERS['eval']} --config room.yaml --config vehicle.yaml --out scores")
    config = json.loads((tmp_path / "scores/results.json").read_text())["config"]
    assert (config["room"], config["vehicle"]["quad_mass"], config["n_humans"]) == ([8, 4, 3], 0.6, 2)


def test_no_option_of_any_command_drops_a_value():
    checked = 0
    for name, command in typer.main.get_command(build_app()).commands.items():
        for option in command.params:
            if isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                line = [option.opts[0], *["1"] * option.nargs, option.opts[0], *["2"] * option.nargs]
                with pytest.raises(Exception, match=f"{option.opts[0]} is given more than once"):
                    command.make_context(name, line)
                checked += 1
    assert checked > 50


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fly --gif --no-gif", "--gif or --no-gif is given more than once"),
        ("eval --set wind.speed=1 --set wind.speed=2", "wind.speed is given twice, as 1 and as 2"),
        ("fly --backend native --set backend=pybullet", "backend is given twice"),
        ("train demo --seed 1 --set seed=2", "seed is given twice"),
    ],
)
def test_two_values_for_one_setting_are_refused(mavp, line, message):
    assert message in mavp(line, fails=True)


def test_a_value_may_be_repeated_and_a_section_set_in_parts(mavp):
    mavp(f"{WRITERS['eval']} --episodes 2 --set time_limit=0.2 --set wind.speed=1 --set wind.gust=0.1")


@pytest.mark.slow
def test_a_second_writer_is_refused_and_the_first_loses_nothing(mavp, tmp_path):
    with other_run(tmp_path / "out") as half:
        for name, line in (WRITERS | SLOW_WRITERS).items():
            force = "" if "--resume" in line else "--overwrite"
            assert "Another run is writing to out" in mavp(f"{line} --out out {force}", fails=True), name
        assert half.read_text() == "its data"


@pytest.mark.slow
def test_a_seed_that_is_being_trained_is_not_resumed_with_the_others(mavp, tmp_path):
    with other_run(tmp_path / "out/seed-1"):
        assert "Another run is writing to out/seed-1" in mavp(
            f"{SLOW_WRITERS['seeds']} --out out", fails=True
        )


@pytest.mark.slow
def test_runs_without_a_folder_each_get_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with other_run(tmp_path / "runs/fly"), claim_folder(None, "fly") as folder:
        assert folder == Path("runs/fly-2")
        with pytest.raises(OutputTaken), claim_folder(folder):
            pass


@pytest.mark.slow
def test_the_same_command_cleans_up_after_a_killed_run(mavp, tmp_path):
    with other_run(tmp_path / "out") as half:
        assert half.exists()
    mavp(f"{WRITERS['collect']} --out out")
    assert [path.name for path in tmp_path.glob("**/.*")] == []
    assert json.loads((tmp_path / "out/data/metadata.json").read_text())["total_episodes"] == 2


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_one_line_and_changes_nothing(mavp, tmp_path, name):
    line = f"{WRITERS[name]} --out new/out"
    mavp(f"{WRITERS[name]} --out old")
    before = contents(tmp_path)
    with files_limited_to(12_000):
        assert f"error: Cannot write to new/out: {os.strerror(errno.EFBIG)}.\n" in mavp(line, fails=True)
        mavp(f"{WRITERS[name]} --out old --overwrite", fails=True)
    assert contents(tmp_path) == before and not (tmp_path / "new").exists()
    mavp(line)


def test_training_that_fails_before_its_first_checkpoint_leaves_nothing(mavp, tmp_path):
    with files_limited_to(12_000):
        assert "error: Cannot write to out" in mavp("train demo --set ppo.n_envs=512 --out out", fails=True)
    assert not (tmp_path / "out").exists()


def test_another_flights_gif_does_not_stay_beside_a_new_summary(mavp, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("flight.gif", "notes.txt"):
        (tmp_path / "out" / name).write_text("earlier")
    mavp(f"{WRITERS['fly']} --out out --overwrite")
    names = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert names == [
        "flight.csv",
        "notes.txt",
        "summary.json",
        "trajectory.png",
    ]


def test_seeds_of_two_recipes_do_not_share_a_folder(mavp, tmp_path):
    (tmp_path / "out/seed-2").mkdir(parents=True)
    (tmp_path / "out/seed-2/recipe.yaml").write_text("base: demo\nseed: 2\nconfig: {n_humans: 1}")
    said = mavp("train demo --seeds 0,1 --out out --overwrite", fails=True)
    assert "out/seed-2 began with other settings for config" in said
