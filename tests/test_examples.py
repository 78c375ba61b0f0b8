"""The files in examples/, run as a user would: from a copy, outside the package.

Those that register an id or a vehicle run in processes of their own, so that the other tests do not see it.
"""

import ast
import importlib
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.paths import ROOT

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples"
TASK_CHECKS = """
import pickle
import gymnasium as gym
import numpy as np
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.extend import check_conformance

check_conformance("own_task:Cart-v0")
env = gym.make("Cart-v0", render_mode="rgb_array")
env.reset(seed=0)
assert env.render().std() > 0

# Through the batch, and judged here from the true state.
envs = gym.make_vec("Cart-v0", num_envs=4)
expert, (observations, _) = make_expert(envs), envs.reset(seed=0)
baskets, running = [envs.unwrapped.snapshot(row).goal for row in range(4)], set(range(4))
while running:
    observations, _, terminated, truncated, info = envs.step(expert.predict(observations)[0])
    for row in running & set(np.flatnonzero(terminated | truncated)):
        now = envs.unwrapped.snapshot(row)
        assert info["is_success"][row] and now.goal[0] - baskets[row][0] >= 0.15 * now.time
        assert np.linalg.norm(now.load_position - now.goal) < 0.08
        running.remove(row)

hard = gym.make("Cart-v0", lag=0.1, wind={"speed": 1})
assert run_episodes(hard, make_expert(hard), range(5))["success"].all()

observation, expert = env.reset(seed=0)[0], make_expert(env)
copy, lazy = pickle.loads(pickle.dumps(expert)), make_expert(env, config={"effort": 100})
action = expert.predict(observation)[0]
assert (copy.predict(observation)[0] == action).all()
assert np.abs(lazy.predict(observation)[0]).max() < np.abs(action).max() / 2

# Its own reward term is paid only while the load is too low, and the terms add up.
env, paid = gym.make("Cart-v0", start=[-2, 0, 1.5], basket=[0, 0, 0.6], reward={"too_low": 3}), []
env.reset(seed=0)
for climb in [-0.5] * 15 + [1] * 20:
    _, reward, _, _, info = env.step([0, 0, climb])
    paid.append(info["reward_too_low"])
    assert np.isclose(paid[-1], -3 * 0.05 * (env.unwrapped.snapshot().load_position[2] < 0.6 - 0.08))
    assert np.isclose(reward, sum(value for key, value in info.items() if key.startswith("reward_")))
assert min(paid) < 0 == paid[-1]
"""
VEHICLE_CHECKS = """
import runpy
import gymnasium as gym
import numpy as np
from mavp_gym.experts import make_expert

runpy.run_path("own_vehicle.py", run_name="__main__")
env, envs = gym.make("MAVPHumans-v0", vehicle_type="mini"), gym.make_vec("MAVPHumans-v0", 4, vehicle_type="mini")
expert, experts = make_expert(env), make_expert(envs)
observation, observations, done = env.reset(seed=2)[0], envs.reset(seed=0)[0], False
while not done:
    observation, _, terminated, truncated, info = env.step(expert.predict(observation)[0])
    observations = envs.step(experts.predict(observations)[0])[0]
    assert (observations[2] == observation).all()
    done = terminated or truncated
now = env.unwrapped.snapshot()
assert info["is_success"] and np.linalg.norm(now.quad_position - now.goal) < 0.2
assert abs(np.linalg.norm(now.quad_position - now.load_position) - 0.6) < 1e-6
"""
# Uncompiled, since a few steps do not repay a kernel.
DEFAULT_FILTER = """
import gymnasium as gym
import numpy as np

env = gym.make("own_vehicle:MAVPHumans-v0", vehicle_type="mini", n_humans=0, sensing="estimated").unwrapped
env.reset(seed=0)
errors = [env.step([0.3, -0.1, 0.1])[0][:14] - env.snapshot().state for _ in range(15)]
assert 0 < np.abs(errors[5:]).max() < 0.05
"""
FORGETFUL_TASK = """
from mavp_gym.extend import check_conformance, jit, register
from own_task import DEFAULTS, Cart

class Forgetful(Cart):
    @staticmethod
    @jit
    def draw(episode, settings, obstacles):
        episode.task.origin[0] += 0.1  # from where the last episode left it

register("Forgetful-v0", Forgetful, DEFAULTS)
check_conformance("Forgetful-v0")
"""


@pytest.fixture
def python(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)

    def run(*arguments, status=0):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return run


@pytest.fixture
def mavp(python):
    return lambda line, **expected: python("-m", "mavp_gym.scripts.main", *shlex.split(line), **expected)


@pytest.fixture
def printed(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def command(name):
    """The `mavp` command in an example's docstring."""
    return re.search(r"PYTHONPATH=\. mavp (.*)", (EXAMPLES / name).read_text(encoding="utf-8"))[1]


def success_rate(text):
    return float(re.search(r"success rate (\S+)", text)[1])


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_is_short_documented_and_imports_only_public_names(path):
    code = path.read_text(encoding="utf-8")
    assert len(code.splitlines()) < 100
    assert f"examples/{path.name}" in (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            assert not any(name.name.startswith("mavp_gym.") for name in node.names)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mavp_gym"):
            assert {name.name for name in node.names} <= set(importlib.import_module(node.module).__all__)


def test_the_expert_flies_both_vehicles(printed):
    assert printed("fly_expert.py").count("success True") == 2


def test_the_team_is_flown_through_pettingzoo(printed):
    assert "success True" in printed("fly_team.py")


def test_the_scene_is_flown(printed):
    assert success_rate(printed("own_scene.py")) >= 0.8


def test_sb3_trains_and_its_model_is_scored(printed):
    assert 0 <= success_rate(printed("train_sb3.py", "8192")) <= 1  # too few steps to learn from


def test_dagger_learns(printed):
    assert success_rate(printed("own_dagger.py")) >= 0.8


def test_backpropagation_through_the_simulator_learns(printed):
    assert success_rate(printed("own_gradients.py", "100")) >= 0.5  # half its updates


def test_the_controller_is_ranked_below_the_mpc(mavp):
    line = (
        command("own_controller.py") + " --env MAVPHumans-v0 --track nominal --episodes 10 --workers 1 --json"
    )
    rates = {row["entry"]: row["success_rate"] for row in json.loads(mavp(line))["standings"][0]["rows"]}
    assert rates.pop("nmpc") > rates.popitem()[1] > 0


def test_the_vehicle_conforms_and_flies_alike_single_and_batched(python):
    assert success_rate(python("-c", VEHICLE_CHECKS)) >= 0.9


def test_the_default_filter_estimates_the_vehicles_state(python, monkeypatch):
    monkeypatch.setenv("MAVP_UNCOMPILED", "1")
    python("-c", DEFAULT_FILTER)


def test_a_task_that_keeps_memory_between_episodes_does_not_conform(python, monkeypatch):
    monkeypatch.setenv("MAVP_UNCOMPILED", "1")
    assert "- seeds: one seed gave two" in python("-c", FORGETFUL_TASK, status=1)


def test_the_vehicles_command_flies_it(mavp):
    (expert,) = json.loads(mavp(command("own_vehicle.py") + " --episodes 5 --json"))
    assert expert["success_rate"] >= 0.8


def test_the_task_conforms_pays_its_term_and_its_expert_succeeds(python):
    python("-c", TASK_CHECKS)


def test_the_tasks_command_scores_the_new_id(mavp):
    expert, hover = json.loads(mavp(command("own_task.py") + " --json"))
    assert (expert["env"], expert["success_rate"], hover["success_rate"]) == ("own_task:Cart-v0", 1, 0)


def test_workers_fly_the_task_and_a_result_alone_imports_nothing(mavp, tmp_path):
    suite = {"name": "carts", "version": 1, "episodes": 2, "tracks": {"calm": {}}}
    (tmp_path / "suite.yaml").write_text(json.dumps(suite | {"environments": [{"env": "own_task:Cart-v0"}]}))
    board = json.loads(mavp("leaderboard --suite suite.yaml --workers 1 --out scores --json"))
    assert board["standings"][0]["rows"][0]["success_rate"] == 1
    assert "2 of 2 episodes agree" in mavp("verify scores --policy nmpc --suite suite.yaml")
    (tmp_path / "own_task.py").write_text("raise SystemExit(7)")
    assert "give --suite" in mavp("verify scores --policy nmpc", status=1)


def test_the_own_mpc_passes_the_pillar(printed):
    assert printed("own_mpc.py").startswith("success")


def test_the_own_terms_keep_the_load_from_the_spot(printed):
    assert float(re.fullmatch(r"success, .* (\S+) m from the spot\n", printed("own_terms.py"))[1]) > 0.55
