import gymnasium as gym
import pytest

import mavp_gym


@pytest.fixture(params=mavp_gym.env_ids())
def env_id(request):
    return request.param


@pytest.fixture
def humans():
    return gym.make("MAVPHumans-v0")
