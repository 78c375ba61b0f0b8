"""The features, the networks on them, and their export."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import pytest
import torch

from mavp_gym.agents.features.mirror import mirror_of
from mavp_gym.agents.features.obstacles import SLOT_WIDTH
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.policy_file import Metadata, OnnxPolicy
from mavp_gym.agents.recipes.policy_settings import FeatureSettings, Network
from mavp_gym.agents.training.export import export
from mavp_gym.agents.training.networks import build_policy
from mavp_gym.agents.training.optimizer import orthogonalise

HUMANS = "MAVPHumans-v0"


def flown(env_id, **keywords):
    envs = gym.make_vec(env_id, num_envs=32, **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return envs, [envs.step(0.5 * envs.action_space.sample())[0] for _ in range(6)][-1]


def random_policy(envs, observations, **settings):
    torch.manual_seed(0)
    features = Features(envs, FeatureSettings(**settings))
    features.calibrate(observations)
    student = build_policy(features, Network(encoder=[16, 16], hidden=[32], action_scale=0.5), False)
    torch.nn.init.normal_(student.action_net.weight, std=0.1)
    metadata = Metadata(env=envs.env_id, interface=Interface.of(envs))
    return features, student, OnnxPolicy(envs, export(student, features, metadata))


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [HUMANS, "MAVPTunnel-v0", "MAVPTracking-v0", "MAVPWaypoints-v0"])
def test_the_file_acts_like_the_torch_policy(env_id):
    envs, observations = flown(env_id)
    features, student, policy = random_policy(envs, observations, canonicalize_x=env_id == HUMANS)
    seen, signs = features.numpy(observations)
    expected = student.predict(seen, deterministic=True)[0] * signs
    assert expected.std(axis=0).min() > 0.01
    np.testing.assert_allclose(policy.predict(observations)[0], expected, atol=1e-5)


@pytest.mark.slow
def test_a_file_holds_its_own_weights_and_nothing_of_this_machine():
    envs, observations = flown(HUMANS)
    features, student, first = random_policy(envs, observations)
    before = first.predict(observations)[0]
    student.action_net.weight.data.neg_()
    model = export(student, features, first.metadata)
    np.testing.assert_allclose(OnnxPolicy(envs, model).predict(observations)[0], -before, atol=1e-6)
    onnx.checker.check_model(model, full_check=True)
    assert b".py" not in model and str(Path(torch.__file__).parent).encode() not in model


def test_the_order_of_obstacles_and_what_empty_slots_hold_change_nothing():
    envs, observations = flown(HUMANS)
    policy, changed = random_policy(envs, observations)[2], observations.copy()
    slots, random = envs.layout.view(changed)["obstacles"], np.random.default_rng(0)
    slots["position"][slots["present"] == 0] = [0.3, 0.2, 1.0]
    slots[:] = random.permuted(slots, axis=1)
    actions = policy.predict(observations)[0]
    np.testing.assert_allclose(policy.predict(changed)[0], actions, atol=1e-6)
    slots["present"] = 0
    assert np.abs(policy.predict(changed)[0] - actions).max() > 0.01


def test_features_do_not_change_when_the_whole_scene_moves_in_a_large_room():
    envs, observations = flown(HUMANS, room=[40, 40, 2.6])
    features, moved = Features(envs, FeatureSettings()), observations.copy()
    named = envs.layout.view(moved)
    for points in (named["quad_position"], named["load_position"], named["goal"]):
        points += [3, -2, 0]
    named["obstacles"]["position"] += [3, -2, 0]
    np.testing.assert_allclose(features.numpy(moved)[0], features.numpy(observations)[0], atol=1e-4)


def test_an_obstacle_s_features_predict_the_closest_approach():
    envs, _ = flown(HUMANS)
    features, observation = Features(envs, FeatureSettings()), np.zeros((1, envs.layout.size), np.float32)
    named = envs.layout.view(observation)
    named["quad_velocity"] = [3, 0, 0]
    named["obstacles"][0, 0] = ([2, 0.5, 0], [-1, 0, 0], [0.4, 0.4, 1.8], 1)
    row = features.numpy(observation)[0][0, features.own_width :].reshape(SLOT_WIDTH, -1)[:, 0]
    np.testing.assert_allclose(row[:6], [1.8, 0.3, -0.9, 2.2, 0.7, 0.9], atol=1e-6)
    np.testing.assert_allclose(row[12:16], [0, 0.5, 0.5, -0.5], atol=0.02)  # the miss, and -time


def test_the_camera_drone_is_symmetric_in_y():
    env = gym.make("MAVPTracking-v0", initial_swing_deg=0).unwrapped
    mirror, actions = mirror_of(env, "y"), np.random.default_rng(0).uniform(-0.3, 0.3, (10, 4))
    own = slice(env.layout["time"].start)  # the path, which comes after, is not mirrored

    def fly(y, actions):
        env.reset(seed=0, options={"quad_position": [0.5, y, 2]})
        return [env.step(action)[0] for action in actions][-1]

    expected = fly(0.4, actions) @ mirror.observation
    np.testing.assert_allclose(fly(-0.4, actions @ mirror.action)[own], expected[own], atol=1e-5)


@pytest.mark.parametrize("axis", "xy")
@pytest.mark.parametrize("env_id", [HUMANS, "MAVPThrow-v0"])
def test_the_mirror_is_a_symmetry_of_the_simulator(env_id, axis):
    env = gym.make(env_id, n_humans=0).unwrapped
    mirror, goal = mirror_of(env, axis), [2, -0.3, 1.2 if env_id == HUMANS else 0]
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (10, *env.action_space.shape))

    def fly(signs, actions):
        env.reset(options={"quad_position": signs * [-1, 0.4, 1.5], "goal": signs * goal})
        return [env.step(action)[0] for action in actions][-1]

    reflected = fly(np.array([-1 if name == axis else 1 for name in "xyz"]), actions @ mirror.action)
    np.testing.assert_allclose(reflected, fly(np.ones(3), actions) @ mirror.observation, atol=1e-5)


@pytest.mark.slow
def test_a_mirrored_policy_flies_both_ways_alike():
    envs, observations = flown(HUMANS)
    policy, mirror = random_policy(envs, observations, canonicalize_x=True)[2], mirror_of(envs, "x")
    reflected = policy.predict(observations @ mirror.observation)[0]
    np.testing.assert_allclose(reflected @ mirror.action, policy.predict(observations)[0], atol=1e-6)


def test_orthogonalising_keeps_the_singular_vectors_and_evens_out_the_values():
    matrix = torch.randn(40, 20, generator=torch.Generator().manual_seed(0)) * torch.logspace(0, 1, 20)
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    values = left.T @ orthogonalise(matrix) @ right.T
    assert (values - torch.eye(20)).abs().max() < 0.35
    assert (values - values.diag().diag()).abs().max() < 1e-3
