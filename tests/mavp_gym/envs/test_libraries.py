"""What we assume of Gymnasium, Stable-Baselines3, Minari, ONNX Runtime, PyBullet and Ray."""

import os
import subprocess
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy, make_vec_env
from mavp_gym.agents.datasets.demonstrations import fly_demonstrations, load_demonstrations, store
from mavp_gym.agents.policies.loading import PRETRAINED
from mavp_gym.agents.policies.policy_file import open_session, read_metadata
from mavp_gym.envs.per_drone import split_by_drone
from mavp_gym.jobs import open_runner
from mavp_gym.sim.seeds import TRAINING_START
from tests.paths import DATA

HUMANS = "MAVPHumans-v0"
POLICY = DATA / "policy-v1.onnx"


def native_and_sync(env_id, mode, **keywords):
    return (
        gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords),
        gym.make_vec(env_id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **keywords),
    )


def fly_alike(ours, theirs, steps):
    """Each step's two results, once their observations, rewards and flags have been found equal."""
    np.testing.assert_array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    actions = np.zeros(ours.action_space.shape, np.float32)
    actions[0] = -1  # one crashes, so that the episodes fall out of step
    for _ in range(steps):
        mine = ours.step(actions)
        other = theirs.step(actions)
        for a, b in zip(mine[:4], other[:4], strict=True):
            np.testing.assert_array_equal(a, b)
        yield mine, other
        if ours.metadata["autoreset_mode"] is AutoresetMode.DISABLED and (ended := mine[2] | mine[3]).any():
            np.testing.assert_array_equal(
                *(env.reset(options={"reset_mask": ended})[0] for env in (ours, theirs))
            )


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", [HUMANS, "MAVPCircle-v0", "MAVPTracking-v0"])
def test_max_episode_steps_truncates_a_batch_as_time_limit_does(env_id, mode):
    steps = [mine for mine, _ in fly_alike(*native_and_sync(env_id, mode, max_episode_steps=30), 100)]
    assert sum(step[3].sum() for step in steps) >= 3


def test_a_step_limit_of_minus_one_is_none_and_other_nonsense_is_refused():
    envs = gym.make_vec(HUMANS, 2, max_episode_steps=-1)
    envs.reset(seed=0)
    assert not envs.step(np.zeros((2, 3)))[3].any()
    for steps in (0, 2.5, "9"):
        with pytest.raises(ConfigError, match="max_episode_steps"):
            gym.make_vec(HUMANS, 2, max_episode_steps=steps)


def test_indices_are_not_taken_for_a_reset_mask():
    envs = gym.make_vec(HUMANS, 2)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="reset_mask must be booleans"):
        envs.reset(options={"reset_mask": np.array([0, 1])})


def test_gymnasiums_vector_wrappers_see_what_they_see_in_its_own_batch():
    batches = native_and_sync(HUMANS, AutoresetMode.NEXT_STEP, time_limit=2)
    for mine, other in fly_alike(*map(wrappers.DictInfoToList, batches), 50):
        for failure in (info["failure"] for info in mine[4] if "failure" in info):
            if np.isnan(failure["speed"]):  # as a batch marks a missing one
                failure["speed"] = None
        assert mine[4] == other[4]
    ours, theirs = (wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(envs)) for envs in batches)
    list(fly_alike(ours, theirs, 90))
    assert len(ours.return_queue) >= 6 and ours.return_queue == theirs.return_queue


def test_a_spec_makes_the_same_environment_again():
    env = gym.make(HUMANS, n_humans=2, wind={"gust": 0.3})
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    batch = gym.make_vec(gym.make_vec(env.spec, 2).spec)
    assert env.unwrapped.config == again.unwrapped.config == batch.config and batch.num_envs == 2


def test_an_attribute_cannot_be_set_for_part_of_an_sb3_batch():
    venv = make_vec_env(HUMANS, 2)
    venv.set_attr("note", 1)
    with pytest.raises(ValueError, match="all of them"):
        venv.set_attr("note", 2, indices=0)
    assert venv.get_attr("note") == [1, 1]


def test_evaluate_policy_gives_the_true_return_behind_vec_normalize():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecNormalize

    hover = SimpleNamespace(predict=lambda observations, **_: (np.zeros((len(observations), 3)), None))
    venv = make_vec_env(HUMANS, 2, seed=0, n_humans=0, time_limit=2, reward={"progress": 0})
    assert evaluate_policy(hover, VecNormalize(venv), 4) == pytest.approx((-0.5 * 2, 0))


@pytest.mark.parametrize(
    "seed", [np.uint8(255), np.uint32(2**32 - 1), np.int64(2**63 - 2), np.uint64(2**64 - 1), 2**64, 10**50]
)
def test_any_whole_number_is_a_seed(humans, seed):
    singles = [humans.reset(seed=each)[0] for each in (seed, int(seed) + 1, int(seed) + 2)]
    kept = humans.unwrapped.snapshot().seed
    assert len({each.tobytes() for each in [*singles, humans.reset(seed=0)[0]]}) == 4
    assert kept == int(seed) + 2 or kept >= TRAINING_START
    np.testing.assert_array_equal(humans.reset(seed=kept)[0], singles[2])
    np.testing.assert_array_equal(gym.make_vec(HUMANS, 3).reset(seed=seed)[0], singles)
    np.testing.assert_array_equal(gym.make_vec(HUMANS, 1).reset(seed=np.array([seed]))[0], singles[:1])
    np.testing.assert_array_equal(*(make_vec_env(HUMANS, 2, each).reset() for each in (seed, int(seed))))


@pytest.mark.parametrize("seed", [-1, 1.5])
def test_nothing_else_is(humans, seed):
    for begin in (humans.reset, gym.make_vec(HUMANS, 2).reset, make_vec_env(HUMANS, 2).seed):
        with pytest.raises(ValueError, match="whole number from 0 up"):
            begin(seed=seed)


def test_minaris_collector_resets_with_its_own_seeds_and_options(humans, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr("secrets.randbits", lambda bits: 2**bits - 1)
    env = minari.DataCollector(gym.make(HUMANS), record_infos=True)
    np.testing.assert_array_equal(env.reset()[0], humans.reset(seed=2**64 - 1)[0])
    np.testing.assert_array_equal(env.reset(options={"minari_autoseed": False})[0], humans.reset()[0])


def test_minaris_own_tools_list_and_combine_our_data_sets(tmp_path, monkeypatch):
    import minari.cli

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make(HUMANS, time_limit=0.5).unwrapped
    names = ["mavp/one-v0", "mavp/two-v0"]
    for seed, name in enumerate(names):
        store(env, fly_demonstrations(env, load_policy("hover", env), [seed]), tmp_path / name, name, "hover")
    assert (
        "mavp/one-v0" in CliRunner().invoke(minari.cli.app, ["list", "local"], catch_exceptions=False).stdout
    )
    minari.combine_datasets([minari.load_dataset(name) for name in names], "mavp/both-v0")
    assert len(load_demonstrations("mavp/both-v0", env).actions) == 20


@pytest.mark.parametrize("path", sorted(PRETRAINED.glob("*.onnx")), ids=lambda path: path.stem)
def test_onnx_runtime_reads_a_shipped_policy_as_the_standard_does(path):
    import onnx.reference

    onnx.checker.check_model(path, full_check=True)
    session = open_session(path.read_bytes())
    env_id = read_metadata(session, path.name).env
    feed = {"observation": gym.make_vec(env_id, 16).reset(seed=0)[0]}
    if path.stem == "team":  # which is the policy of one drone
        feed["observation"] = split_by_drone(feed["observation"], 3)[:, 0]
    feed |= {each.name: np.zeros((16, each.shape[1]), np.float32) for each in session.get_inputs()[1:]}
    (expected,) = onnx.reference.ReferenceEvaluator(str(path)).run(["action"], feed)
    assert (np.abs(expected) < 1).any()
    np.testing.assert_allclose(session.run(["action"], feed)[0], expected, atol=1e-3)


@pytest.mark.slow
def test_onnx_runtime_is_told_to_send_no_telemetry_before_it_is_imported():
    code = (
        "import os, sys\n"
        "from mavp_gym.agents.policies.policy_file import open_session\n"
        "def watch(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'onnxruntime':\n"
        "        print(os.environ['ORT_DISABLE_TELEMETRY'])\n"
        "assert 'onnxruntime' not in sys.modules\n"
        "sys.addaudithook(watch)\n"
        "open_session(open(sys.argv[1], 'rb').read())"
    )
    unset = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    done = subprocess.run([sys.executable, "-c", code, POLICY], env=unset, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "1\n"), done.stderr


def test_a_session_that_fails_prints_nothing(monkeypatch, capsys, humans):
    load_policy(POLICY, humans)

    def fail(*_):
        raise RuntimeError("no such operator")

    monkeypatch.setattr("onnxruntime.InferenceSession._create_inference_session", fail)
    with pytest.raises(ConfigError, match="no such operator"):
        load_policy(POLICY, humans)
    assert capsys.readouterr().out == ""


@pytest.mark.slow
def test_a_pybullet_that_does_not_load_is_not_called_missing(tmp_path):
    (tmp_path / "pybullet.py").write_text("raise ImportError('numpy.core.multiarray failed to import')")
    command = [sys.executable, "-c", "import mavp_gym.bullet.client"]
    last = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr.splitlines()[-1]
    assert "installed but does not load" in last and "multiarray" in last


@pytest.mark.slow
def test_a_cluster_of_another_version_is_a_connection_error(monkeypatch):
    def refuse(**_):
        raise RuntimeError("Version mismatch")  # as in ray._private.utils.check_version_info

    monkeypatch.setitem(sys.modules, "ray", SimpleNamespace(init=refuse))
    with pytest.raises(ConnectionError, match=r"Cannot join .*Version mismatch"), open_runner(ray="auto"):
        pass
