"""The policies that ship."""

import gymnasium as gym
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies.loading import pretrained_index, pretrained_path
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.evaluation import run_episodes
from mavp_gym.formats import schema
from mavp_gym.sim.seeds import BENCHMARK_START


def test_an_environment_without_a_policy_says_so():
    with pytest.raises(ConfigError, match=r"No pretrained policy ships for MAVPMine-v0.*mavp train"):
        pretrained_path("MAVPMine-v0")


@pytest.mark.slow
@pytest.mark.parametrize("env_id", pretrained_index())
def test_a_shipped_policy_is_a_small_network_flies_well_and_names_its_recipe(env_id):
    two_laps = {"time_limit": 14} if env_id == "MAVPCircle-v0" else None
    env, path = gym.make(env_id, config=two_laps).unwrapped, pretrained_path(env_id)
    policy = load_policy("pretrained", env)
    assert path.stat().st_size <= 10**6 and policy.metadata.kind == "learned"
    assert load_recipe(policy.metadata.training["recipe"]) == load_recipe(path.stem)
    assert policy.metadata.training["cpu_seconds"] > 0
    assert run_episodes(env, policy, range(BENCHMARK_START, BENCHMARK_START + 64))["success"].mean() >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("track", ["table", "table-under-goal", "doorway", "recipient"])
def test_delivery_s_network_delivers_in_an_ordinary_room(track):
    env = gym.make("MAVPDelivery-v0", config=schema.load("rooms", "suites")["tracks"][track]).unwrapped
    assert run_episodes(env, load_policy("pretrained", env), range(20))["success"].mean() >= 0.8


def test_a_recipe_starts_from_the_shipped_policy_only_with_its_features_and_network():
    recipe = {"init": "pretrained", "features": {"canonicalize_x": True}, "apg": {}}
    with pytest.raises(ConfigError, match=r"needs its features.*'proximity': True"):
        Trainer.prepare(load_recipe(recipe))
    shipped = load_recipe("humans")
    matching = load_recipe(recipe, {"features": shipped.features, "network": shipped.network})
    policy = Trainer.prepare(matching).learners[0].policy
    assert policy.action_net.weight.abs().max() > 0.05  # an untrained one has about 0.002
