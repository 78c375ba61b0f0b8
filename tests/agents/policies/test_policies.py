"""Loading policies, policy files, and the Stable-Baselines3 adapter of the simulator."""

import json
import multiprocessing
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy, make_vec_env
from mavp_gym.agents.policies.loading import PRETRAINED
from mavp_gym.experts import make_expert
from mavp_gym.sim.seeds import TRAINING_START, training_seeds
from tests.agents.policies.graphs import SHIPPED
from tests.paths import DATA

HUMANS = "MAVPHumans-v0"
SAMPLE = DATA / "policy-v1.onnx"


@pytest.fixture(scope="module")
def env():
    return gym.make(HUMANS)


def action_of(policy, env):
    return policy.predict(env.reset(seed=3)[0])[0]


def test_names_and_presets_give_the_experts(env):
    paper = action_of(make_expert(env, config="paper"), env)
    np.testing.assert_array_equal(action_of(load_policy("nmpc:paper", env), env), paper)
    assert not np.array_equal(action_of(load_policy("NMPC", env), env), paper)
    assert not action_of(load_policy("hover", env), env).any()


def test_a_factory_is_called_with_the_environment(env, tmp_path, monkeypatch):
    (tmp_path / "my_pilot.py").write_text(
        "class Pilot:\n"
        "    def __init__(self, env): self.action = env.action_space.high\n"
        "    def predict(self, obs, state, start, deterministic): return self.action, state\n"
        "def nothing(env): return 3\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    policy = load_policy("my_pilot:Pilot", env)
    policy.reset()
    assert action_of(policy, env).tolist() == [1, 1, 1]
    for spec, cause in [("my_pilot:nothing", "no predict"), ("my_pilot:absent", "no function")]:
        with pytest.raises(ConfigError, match=cause):
            load_policy(spec, env)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("pretrianed", "Did you mean pretrained"),
        ("missing.onnx", "Cannot read"),
        ("no_such_module:make", "Cannot import no_such_module"),
        ("~no-such-user/policy.onnx", "Cannot read"),
        ("shielded", "needs a policy"),
        (str(SAMPLE.parent), "holds no best.onnx"),
    ],
)
def test_a_bad_name_says_why(env, spec, cause):
    with pytest.raises(ConfigError, match=cause):
        load_policy(spec, env)


@pytest.mark.slow
def test_a_version_1_file_acts_the_same_in_a_fresh_process_without_torch(env):
    code = (
        "import sys, gymnasium as gym; sys.modules['torch'] = None\n"
        "from mavp_gym.agents import load_policy\n"
        f"env = gym.make({HUMANS!r})\n"
        "print(load_policy(sys.argv[1], env).predict(env.reset(seed=3)[0])[0].tolist())"
    )
    printed = subprocess.run([sys.executable, "-c", code, SAMPLE], capture_output=True, text=True, check=True)
    action = action_of(load_policy(SAMPLE, env), env)
    assert action.any() and json.loads(printed.stdout) == action.tolist()


def test_a_policy_survives_a_copy_and_acts_alike_in_a_batch(env):
    policy = pickle.loads(pickle.dumps(load_policy(SAMPLE, env)))
    batch = np.array([env.reset(seed=seed)[0] for seed in range(5)])
    singly = [policy.predict(observation)[0] for observation in batch]
    np.testing.assert_allclose(policy.predict(batch)[0], singly, atol=1e-5)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_policys_action_does_not_depend_on_its_batch(name):
    envs = gym.make_vec(SHIPPED[name], 19)
    policy = load_policy(PRETRAINED / f"{name}.onnx", envs)
    actions, state = policy.predict(envs.reset(seed=0)[0])
    observations = envs.step(actions)[0]
    expected = policy.predict(observations, state)[0]
    for rows in (0, 18, slice(3, 6)):
        own = None if state is None else state[rows]
        np.testing.assert_array_equal(policy.predict(observations[rows], own)[0], expected[rows])


def test_a_policy_file_checks_its_observation(env):
    policy, observation = load_policy(SAMPLE, env), env.reset(seed=0)[0]
    observation.flags.writeable = False
    expected = policy.predict(observation)[0]
    for given in (observation.tolist(), observation.repeat(2)[::2], observation.astype(float)):
        np.testing.assert_array_equal(policy.predict(given)[0], expected, strict=True)
    with pytest.raises(ValueError, match="must be finite"):
        policy.predict(np.r_[observation[1:], np.float32("inf")])
    with pytest.raises(ValueError, match="must have shape"):
        policy.predict(observation[1:])


def send_action(policy, observation, connection):
    connection.send(policy.predict(observation)[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_policy_goes_on_from_its_memory_in_another_process(env, method):
    policy = load_policy(DATA / "policy-v2.onnx", env)
    observation = env.step(action_of(policy, env))[0]
    context = multiprocessing.get_context(method)
    here, there = context.Pipe()
    process = context.Process(target=send_action, args=(policy, observation, there))
    process.start()
    process.join(120)
    assert process.exitcode == 0
    np.testing.assert_array_equal(here.recv(), policy.predict(observation)[0])


@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="counts threads as Linux lists them")
def test_a_policy_starts_no_thread_and_prints_nothing(env, capfd):
    load_policy(SAMPLE, env)  # libraries may start threads as they are imported
    before = set(Path("/proc/self/task").iterdir())
    policy = load_policy("pretrained", env)
    action_of(policy, env)
    assert set(Path("/proc/self/task").iterdir()) <= before
    assert capfd.readouterr() == ("", "")


def test_a_policy_for_another_layout_is_refused():
    with pytest.raises(ConfigError, match=r"MAVPHumans-v0.*quad_position\[3\] where.*load_position\[3\]"):
        load_policy(SAMPLE, gym.make("MAVPTunnel-v0"))


def test_damaged_and_future_files_are_refused(env, tmp_path):
    model = onnx.load(SAMPLE)
    future = json.loads(model.metadata_props[0].value) | {"format_version": 99}
    model.metadata_props[0].value = json.dumps(future)
    files = {"format_version is 99": model.SerializeToString(), "damaged": SAMPLE.read_bytes()[:2000]}
    model.metadata_props[0].value = "[]"
    for cause, data in {**files, "metadata": model.SerializeToString(), "not an ONNX": b""}.items():
        (tmp_path / "policy.onnx").write_bytes(data)
        with pytest.raises(ConfigError, match=cause):
            load_policy(tmp_path / "policy.onnx", env)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ImportError, match=r"mavp-gym\[train\]"):
        make_vec_env(HUMANS)


def test_the_vec_env_steps_like_single_environments_across_episodes():
    venv, random = make_vec_env(HUMANS, 3, seed=5, time_limit=2), np.random.default_rng(0)
    singles = [gym.make(HUMANS, time_limit=2) for _ in range(3)]
    first = [single.reset(seed=seed)[0] for single, seed in zip(singles, training_seeds(5, 3), strict=True)]
    np.testing.assert_array_equal(venv.reset(), first)
    endings, returns = set(), np.zeros(3)
    for _ in range(100):
        actions = random.uniform(-0.2, 0.2, (3, 3)) - [[0, 0, 0], [0, 0, 0], [0, 0, 1]]  # the last one sinks
        for row, (observation, reward, done, info) in enumerate(zip(*venv.step(actions), strict=True)):
            expected, own_reward, terminated, truncated, own_info = singles[row].step(actions[row])
            returns[row] += own_reward
            assert (reward, done) == (np.float32(own_reward), terminated or truncated)
            assert info["TimeLimit.truncated"] == truncated and own_info.items() <= info.items()
            if done:
                np.testing.assert_array_equal(info["terminal_observation"], expected)
                assert info["episode"]["r"] == pytest.approx(returns[row])
                expected, returns[row] = singles[row].reset()[0], 0
                endings.add(truncated)
            np.testing.assert_array_equal(observation, expected)
    assert endings == {True, False}
    assert (venv.simulator.episodes["seed"] >= TRAINING_START).all()


def test_the_vec_env_takes_options_and_outlives_a_bad_action():
    venv = make_vec_env(HUMANS, 2, seed=0)
    venv.set_options({"goal": [1, 0, 1.5]})
    assert venv.reset()[:, venv.layout["goal"]].tolist() == [[1, 0, 1.5]] * 2
    with pytest.raises(ValueError, match="finite"):
        venv.step(np.full((2, 3), np.nan))
    assert venv.step(np.zeros((2, 3)))[0][:, venv.layout["time"]] == pytest.approx(0.05)


def test_plain_stable_baselines_trains_on_it_through_its_own_wrappers():
    venv = VecNormalize(VecMonitor(make_vec_env(HUMANS, 8, seed=0, time_limit=1)))
    model = PPO("MlpPolicy", venv, n_steps=32, n_epochs=1, seed=0).learn(256)
    assert len(model.ep_success_buffer) >= 8
    _, lengths = evaluate_policy(model, venv, 8, return_episode_rewards=True)
    assert max(lengths) == 20
