import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym import ConfigError
from mavp_gym.agents.features.building import DIRECTIONS, Surroundings
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.recipes.policy_settings import FeatureSettings
from mavp_gym.agents.training.privileged import true_slots


@pytest.fixture(scope="module")
def env():
    return gym.make("MAVPCourier-v0").unwrapped


def surface_points(slot):
    """A fine sample of the solid's surface, which owes nothing to the features' formulae."""
    shares = np.linspace(-0.5, 0.5, 241)
    one, other = (each.ravel() for each in np.meshgrid(shares, shares))
    ends = [np.full_like(one, side) for side in (-0.5, 0.5)]
    if slot["cylinder"]:
        around = np.c_[np.cos(2 * np.pi * one), np.sin(2 * np.pi * one)]
        faces = [np.c_[around / 2, other], *(np.c_[around * other[:, None], end] for end in ends)]
    else:
        faces = [np.roll(np.c_[one, other, end], axis, axis=1) for axis in range(3) for end in ends]
    cosine, sine = slot["heading"]
    return slot["position"] + np.vstack(faces) * slot["size"] @ [
        [cosine, sine, 0],
        [-sine, cosine, 0],
        [0, 0, 1],
    ]


@pytest.mark.parametrize("seed", range(8))
def test_the_surroundings_show_the_nearest_point_of_a_turned_box_or_a_cylinder(env, seed):
    random = np.random.default_rng(seed)
    observation = np.zeros((1, env.layout.size), np.float32)
    slot = env.layout.view(observation)["fixed_obstacles"][0, 3]
    bearing, heading = random.uniform(-np.pi, np.pi, 2)
    slot["position"] = 1.5 * np.cos(bearing), 1.5 * np.sin(bearing), random.uniform(-1, 1)
    slot["size"] = random.uniform(0.3, 1.5, 3)
    slot["heading"] = np.cos(heading), np.sin(heading)
    slot["present"] = 1
    if seed % 2:
        slot["cylinder"] = 1
        slot["size"][1] = slot["size"][0]
    points = surface_points(slot)
    nearest = points[np.linalg.norm(points, axis=1).argmin()]
    expected = np.maximum(DIRECTIONS @ nearest, 0) * 0.4 / (nearest @ nearest + 0.02)
    shown = Surroundings(env.layout.split(np.eye(env.layout.size)))(torch.from_numpy(observation))
    assert shown[0, : len(DIRECTIONS)].numpy() == pytest.approx(expected, abs=0.005)


def test_a_mirrored_building_has_the_same_features_and_mirrored_actions(env):
    features = Features(env, FeatureSettings(canonicalize_x=True, canonicalize_y=True, proximity=True))
    observations = np.array([env.reset(seed=seed)[0] for seed in range(6)])
    observations[:, env.layout["load_position"].start] += 0.01
    seen, signs = features.numpy(observations)
    assert seen.shape[1] == features.width
    for axis, flipped in (("x", [-1, 1, 1]), ("y", [1, -1, 1])):
        mirrored, other_signs = features.numpy(observations @ env.layout.mirror(axis))
        assert mirrored == pytest.approx(seen, abs=1e-5)
        assert np.array_equal(other_signs, signs * flipped)


def test_the_critic_is_shown_the_true_velocity_of_each_listed_person(env):
    env.reset(seed=1)
    for _ in range(10):
        observation = env.step([0, 0, -0.1])[0]
    people = env.layout.view(observation)["people"]
    shown = true_slots(env.simulator, observation[None], np.ones(1)).reshape(-1, len(people))
    assert people["velocity"].any()
    assert pytest.approx(people["velocity"][:, :2]) == shown[:2].T


def test_a_block_that_the_features_always_read_cannot_be_ignored(env):
    with pytest.raises(ConfigError, match="always read route"):
        Features(env, FeatureSettings(ignore=["route"]))
