"""The features of long training runs, which ONNX Runtime computes, against torch's."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.recipes.policy_settings import FeatureSettings
from mavp_gym.agents.training.feature_step import ROWS, FeatureStep


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"canonicalize_x": True, "memory": [0.3]}])
def test_the_exported_step_agrees_with_torch_in_a_batch_of_any_size(settings):
    envs = gym.make_vec("MAVPHumans-v0", ROWS + 1)
    features = Features(envs.unwrapped, FeatureSettings(**settings))
    plain, exported = FeatureStep(features), FeatureStep(features, exported=True)
    state = plain(envs.reset(seed=0)[0], plain.start(ROWS + 1)).state
    observations = envs.step(np.full((ROWS + 1, 3), 0.3))[0]
    actual = exported(observations, state)
    for name, expected in vars(plain(observations, state)).items():
        np.testing.assert_allclose(getattr(actual, name), expected, atol=1e-5, strict=True)
