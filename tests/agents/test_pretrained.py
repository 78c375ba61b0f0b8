"""The policies that ship."""

import gymnasium as gym
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.loading import pretrained_index, pretrained_path
from mavp_gym.agents.training.recipe import load_recipe
from mavp_gym.evaluation import run_episodes
from mavp_gym.seeds import BENCHMARK_START


def test_an_environment_without_a_policy_says_so():
    with pytest.raises(ConfigError, match=r"No pretrained policy ships for MAVPMine-v0.*mavp train"):
        pretrained_path("MAVPMine-v0")


@pytest.mark.parametrize("env_id", pretrained_index())
def test_a_shipped_policy_is_small_flies_well_and_names_its_recipe(env_id):
    env, path = gym.make(env_id).unwrapped, pretrained_path(env_id)
    policy = load_policy("pretrained", env)
    assert path.stat().st_size <= 10**6
    assert load_recipe(policy.metadata.training["recipe"]) == load_recipe(path.stem)
    assert policy.metadata.training["cpu_seconds"] > 0
    assert run_episodes(env, policy, range(BENCHMARK_START, BENCHMARK_START + 64))["success"].mean() >= 0.8
