"""The tutorial in docs/extending.md, run from outside the package, and the errors that its readers may meet.

It runs in processes of its own, so that its id is not registered for the other tests.
"""

import ast
import importlib
import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.extend import BebopEnvConfig, BebopTask, Region, register_expert
from tests.paths import ROOT

PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
(CODE,), (COMMAND,) = (re.findall(rf"^```{kind}\n(.*?)^```", PAGE, re.S | re.M) for kind in ("python", "sh"))
CHECKS = """
import pickle
import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import check_env
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert

env = gym.make("cart:Cart-v0")
check_env(env.unwrapped, skip_render_check=True)  # which would open a window
env = gym.make("cart:Cart-v0", render_mode="rgb_array")
env.reset(seed=0)
assert env.render().std() > 0

# Through the batch, and judged here from the true state.
envs = gym.make_vec("cart:Cart-v0", num_envs=4)
expert, (observations, _) = make_expert(envs), envs.reset(seed=0)
baskets, running = [envs.unwrapped.snapshot(row).goal for row in range(4)], set(range(4))
while running:
    observations, _, terminated, truncated, info = envs.step(expert.predict(observations)[0])
    for row in running & set(np.flatnonzero(terminated | truncated)):
        now = envs.unwrapped.snapshot(row)
        assert info["is_success"][row] and now.goal[0] - baskets[row][0] >= 0.15 * now.time
        assert np.linalg.norm(now.load_position - now.goal) < 0.08
        running.remove(row)

hard = gym.make("cart:Cart-v0", lag=0.1, wind={"speed": 1})
assert run_episodes(hard, make_expert(hard), range(5))["success"].all()

observation, expert = env.reset(seed=0)[0], make_expert(env)
copy, lazy = pickle.loads(pickle.dumps(expert)), make_expert(env, config={"effort": 100})
action = expert.predict(observation)[0]
assert (copy.predict(observation)[0] == action).all()
assert np.abs(lazy.predict(observation)[0]).max() < np.abs(action).max() / 2
"""


@pytest.fixture
def python(tmp_path):
    (tmp_path / "cart.py").write_text(CODE)

    def run(*arguments, status=0):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return run


@pytest.fixture
def mavp(python):
    return lambda line, **expected: python("-m", "mavp_gym.scripts.main", *shlex.split(line), **expected)


def test_the_tutorial_is_short_and_imports_only_public_names():
    assert len(CODE.splitlines()) < 100
    nodes = list(ast.walk(ast.parse(CODE)))
    assert [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names] == ["casadi"]
    (ours,) = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.name for name in ours.names} <= set(importlib.import_module(ours.module).__all__)


def test_its_environment_passes_check_env_and_its_expert_succeeds(python):
    python("-c", CHECKS)


def test_its_command_scores_the_new_id(mavp):
    expert, hover = json.loads(mavp(COMMAND.removeprefix("PYTHONPATH=. mavp ") + " --json"))
    assert (expert["env"], expert["success_rate"], hover["success_rate"]) == ("cart:Cart-v0", 1, 0)


def test_workers_fly_it_and_a_result_alone_imports_nothing(mavp, tmp_path):
    suite = {"name": "carts", "version": 1, "episodes": 2, "tracks": {"calm": {}}}
    (tmp_path / "suite.yaml").write_text(json.dumps(suite | {"environments": [{"env": "cart:Cart-v0"}]}))
    board = json.loads(mavp("leaderboard --suite suite.yaml --workers 1 --out scores --json"))
    assert board["standings"][0]["rows"][0]["success_rate"] == 1
    assert "2 of 2 episodes agree" in mavp("verify scores --policy nmpc --suite suite.yaml")
    (tmp_path / "cart.py").write_text("raise SystemExit(7)")
    assert "give --suite" in mavp("verify scores --policy nmpc", status=1)


def test_a_tasks_constants_are_what_its_config_adds():
    class Config(BebopEnvConfig):
        pad: Region
        laps: int = 2
        offset: tuple[float, float] = (0, 0)
        label: str = ""

    settings = BebopTask.settings.fget(type("Laps", (), {"config": Config}))
    assert settings.names == ("detection_range", "pad", "laps", "offset")
    assert (settings["pad"].names, settings["laps"].kind, settings["offset"].shape) == (
        ("low", "high"),
        "i",
        (2,),
    )


def test_a_function_that_is_not_compiled_is_named():
    with pytest.raises(TypeError, match=r"Plain\.judge .* @jit"):

        class Plain(BebopTask):
            @staticmethod
            def judge(episode, settings):
                return 0


@pytest.mark.parametrize("name", ["Mine", "a:b", "pretrained", ""])
def test_an_experts_name_must_be_one_that_policy_can_select(name):
    with pytest.raises(ConfigError, match="cannot name an expert"):
        register_expert("nothing", print, name)


@pytest.mark.parametrize(
    ("env_id", "cause"),
    [
        ("absent:Cart-v0", "Cannot import absent.*PYTHONPATH"),
        ("./cart.py:Cart-v0", "not a module's name"),
        ("Cart-v0", "give module:Id-v0"),
    ],
)
def test_an_id_that_cannot_be_found_says_why(env_id, cause):
    with pytest.raises(ConfigError, match=cause):
        MAVPEnv(env_id)


def test_a_shipped_id_keeps_its_pretrained_policy_behind_a_module():
    envs = MAVPEnv("mavp_gym:MAVPHumans-v0"), MAVPEnv("MAVPHumans-v0")
    assert load_policy("pretrained", envs[0]).model == load_policy("pretrained", envs[1]).model
