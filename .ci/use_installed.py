"""What must work in a new installation. `check-install` runs it there, in an empty folder."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym

import mavp_gym
from mavp_gym.scripts.main import build_app

EXTRAS = (
    "torch",
    "stable_baselines3",
    "onnxscript",
    "minari",
    "pybullet",
    "imageio_ffmpeg",
    "cv2",
    "ray",
    "pettingzoo",
)
COMPILERS = ("cc", "gcc", "clang", "c++", "as", "ld")
EPISODES = 3  # enough to tell a pilot from a broken one, which is all that is asked here
HUMANS = "MAVPHumans-v0"
RECIPE = {
    "env": HUMANS,
    "config": {"n_humans": 0},
    "network": {"encoder": [16], "hidden": [32]},
    "validation": {"episodes": 4, "n_evaluations": 1},
    "bc": {"dataset": "data", "updates": 50, "batch_size": 32},
    "dagger": {"labels": 200, "rounds": 2, "updates": 30, "n_envs": 4, "batch_size": 32},
    "ppo": {"steps": 512, "n_envs": 32, "n_steps": 8, "batch_size": 64, "critic_warmup": 256},
}


def mavp(line: str) -> Any:
    """In this process, which saves importing everything for each command."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        build_app()([*line.split(), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def shell(line: str, **variables: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(line.split(), env=os.environ | variables, capture_output=True, text=True)


def fly(env_id: str) -> None:
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[0] in env.observation_space
    assert env.render().std() > 0
    rows = mavp(f"eval --env {env_id} --policy nmpc --policy pretrained --episodes {EPISODES} --seed 0")
    rates = {row["policy"]: row["success_rate"] for row in rows}
    print(env_id, *(f"{name} {rate:.0%}" for name, rate in rates.items()), flush=True)
    assert rates["nmpc"] > 0 and rates["pretrained"] > 0, "a policy never succeeded"


def core(*env_ids: str) -> None:
    assert Path(mavp_gym.__file__).is_relative_to(sys.prefix), mavp_gym.__file__
    assert not (found := [*filter(find_spec, EXTRAS), *filter(shutil.which, COMPILERS)]), found

    # The other checks reuse kernels, so only this one shows that making them needs no compiler.
    done = shell("mavp eval --policy hover --episodes 1 --out scores", MAVP_CACHE_DIR="cold")
    assert done.returncode == 0 and "compiling" in done.stderr, done.stderr
    assert Path("scores/comparison.png").stat().st_size

    done = shell("mavp train demo --out run")
    assert done.returncode == 1 and "[train]" in done.stderr and "Traceback" not in done.stderr, done.stderr

    failures = []
    for env_id in env_ids or mavp_gym.env_ids():
        try:
            fly(env_id)
        except Exception as error:
            error.add_note(f"In {env_id}")
            failures.append(error)
    if failures:
        raise ExceptionGroup("Some environments do not work in the new installation", failures)


def train() -> None:
    Path("recipe.yaml").write_text(json.dumps(RECIPE))
    mavp("collect --episodes 2 --set n_humans=0 --out data")
    report = mavp("train recipe.yaml --out run")
    assert report["finished"] and list(report["phases"]) == ["bc", "dagger", "ppo"], report
    assert mavp("eval --policy run --episodes 2")[0]["episodes"] == 2
    print("A policy was trained, and flies.")


if __name__ == "__main__":
    {"core": core, "train": train}[sys.argv[1]](*sys.argv[2:])
