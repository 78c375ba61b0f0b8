"""A larger network that starts from a smaller one, and weights in float16."""

import gymnasium as gym
import numpy as np
import onnx
import pytest
import torch
from stable_baselines3 import PPO

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies.loading import pretrained_path
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.sb3 import ActorCritic, RecipeEnv
from mavp_gym.agents.training.export import Actor, export
from mavp_gym.agents.training.trainer import Trainer

ENV = "MAVPHumans-v0"
SHIPPED = load_recipe("humans")


def started_from_shipped(**network):
    recipe = {"init": "pretrained", "precision": "float32", "ppo": {"n_envs": 64}}
    larger = SHIPPED.network.model_dump() | network
    return Trainer.prepare(load_recipe(recipe, {"features": SHIPPED.features, "network": larger}))


@pytest.fixture(scope="module")
def envs():
    return gym.make_vec(ENV, num_envs=16)


@pytest.mark.parametrize(
    "network",
    [
        {"encoder": [160, 144], "hidden": [272, 288]},
        {"encoder": [128, 128, 128, 192], "hidden": [256, 320, 256]},
    ],
)
def test_a_grown_network_begins_with_the_same_actions_and_its_new_units_learn(envs, network):
    trainer = started_from_shipped(**network)
    policy = trainer.learners[0].policy
    observations = envs.reset(seed=0)[0]
    state = trainer.features.memory.start(len(observations))
    actions = Actor(policy, trainer.features)(torch.from_numpy(observations), state)[0]
    expected = load_policy("pretrained", envs).predict(observations)[0]
    np.testing.assert_allclose(actions.detach(), expected, atol=1e-4)
    actions.sum().backward()
    assert policy.mlp_extractor.policy_net[0].weight.grad[:, -16:].any()  # from the encoder's new units


@pytest.mark.parametrize("network", [{"hidden": [256]}, {"encoder": [128, 64, 128]}, {"levels": [-1, 0, 1]}])
def test_a_network_that_cannot_act_like_its_start_is_refused(network):
    with pytest.raises(ConfigError, match="needs its network"):
        started_from_shipped(**network)


@pytest.mark.slow
def test_float16_weights_halve_the_layers_and_barely_change_the_actions(envs, tmp_path):
    trainer = started_from_shipped()
    policy = trainer.learners[0].policy
    shipped = load_policy("pretrained", envs)
    path = tmp_path / "half.onnx"
    path.write_bytes(export(policy, trainer.features, shipped.metadata, float16=True))
    onnx.checker.check_model(path, full_check=True)
    saved = pretrained_path(ENV).stat().st_size - path.stat().st_size
    assert saved == pytest.approx(2 * sum(each.numel() for each in policy.actor_parameters()), rel=0.1)
    observations = envs.reset(seed=0)[0]
    actions = load_policy(path, envs).predict(observations)[0]
    np.testing.assert_allclose(actions, shipped.predict(observations)[0], atol=5e-3)


@pytest.mark.slow
def test_a_recipe_env_saves_float16_weights_too(tmp_path):
    venv = RecipeEnv("demo", {"float16_weights": True, "ppo": {"n_envs": 4}})
    venv.save_policy(
        PPO(ActorCritic, venv, n_steps=16, policy_kwargs=venv.policy_kwargs), tmp_path / "half.onnx"
    )
    stored = onnx.load(tmp_path / "half.onnx").graph.initializer
    assert {each.data_type for each in stored if each.name.endswith("action_net.weight")} == {
        onnx.TensorProto.FLOAT16
    }
