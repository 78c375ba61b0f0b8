import gymnasium as gym
import numpy as np
import pytest


@pytest.fixture(scope="session")
def observations():
    """The start of one episode of MAVPHumans-v0."""
    env = gym.make("MAVPHumans-v0")
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (12, 3))
    return np.array([env.step(action)[0] for action in actions])
