"""Demonstrations in Minari's format."""

import json
import shutil

import gymnasium as gym
import minari
import numpy as np
import pytest
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.agents.datasets.demonstrations import fly_demonstrations, load_demonstrations, store
from mavp_gym.experts.registry import Hover
from mavp_gym.scripts.main import build_app
from mavp_gym.sim.seeds import TRAINING_START
from tests.paths import DATA

HUMANS = "MAVPHumans-v0"
SAMPLE = DATA / "dataset-v1"


@pytest.fixture
def env():
    return gym.make(HUMANS, time_limit=0.5).unwrapped


class FailsWhileClimbing(Hover):
    def act(self, observations, starts):
        self.failed = observations[:, self.layout["time"]][:, 0] > 0.32
        return np.outer(self.failed, [0, 0, 1])


def test_minari_loads_what_collect_writes_and_episodes_replay(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    arguments = ["collect", "--episodes", "2", "--set", "n_humans=2", "--set", "wind.gust=0.3", "--json"]
    summary = json.loads(CliRunner().invoke(build_app(), arguments, catch_exceptions=False).stdout)
    assert list(minari.list_local_datasets()) == ["mavp/humans/nmpc-v0"]
    dataset = minari.load_dataset("mavp/humans/nmpc-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, summary["steps"])
    env = dataset.recover_environment()
    for episode, metadata in zip(dataset, dataset.storage.get_episode_metadata([0, 1]), strict=True):
        assert metadata["seed"] >= TRAINING_START and episode.infos["is_success"][-1]
        np.testing.assert_array_equal(env.reset(seed=int(metadata["seed"]))[0], episode.observations[0])
        for step, action in enumerate(episode.actions):
            observation, reward, terminated, *_ = env.step(action)
            np.testing.assert_array_equal(observation, episode.observations[step + 1])
            assert (reward, terminated) == (episode.rewards[step], episode.terminations[step])
    assert len(load_demonstrations("mavp/humans/nmpc-v0", env.unwrapped).actions) > 100


def test_failed_solves_never_become_labels(env, tmp_path):
    summary = store(
        env, fly_demonstrations(env, FailsWhileClimbing(env), [1, 2]), tmp_path / "set", "test-v0", "test"
    )
    labels = load_demonstrations(str(tmp_path / "set"), env).actions
    assert (summary["steps"], summary["failed_solves"], len(labels)) == (20, 6, 14) and not labels.any()


def test_a_data_set_is_replaced_only_on_request_and_only_when_complete(env, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    path = shutil.copytree(SAMPLE, tmp_path / "set")
    with pytest.raises(FileExistsError, match="--overwrite"):
        store(env, fly_demonstrations(env, Hover(env), [1]), path, "test-v0", "hover")
    with pytest.raises(KeyboardInterrupt):
        store(
            env,
            fly_demonstrations(env, Hover(env), [1]),
            path,
            "test-v0",
            "hover",
            overwrite=True,
            progress=interrupt,
        )
    assert list(tmp_path.iterdir()) == [path] and load_demonstrations(str(path), env).actions.any()
    store(env, fly_demonstrations(env, Hover(env), [1]), path, "test-v0", "hover", overwrite=True)
    assert not load_demonstrations(str(path), env).actions.any()


def test_a_data_set_for_another_environment_is_refused():
    with pytest.raises(ConfigError, match="collected in MAVPHumans-v0, and not in MAVPPillar-v0"):
        load_demonstrations(str(SAMPLE), gym.make("MAVPPillar-v0").unwrapped)


@pytest.mark.parametrize("name", ["main_data.hdf5", "metadata.json"])
def test_a_truncated_data_set_is_refused(env, tmp_path, name):
    file = shutil.copytree(SAMPLE, tmp_path / "set") / "data" / name
    file.write_bytes(file.read_bytes()[:1000])
    with pytest.raises(ConfigError, match="damaged"):
        load_demonstrations(str(tmp_path / "set"), env)
