import gymnasium as gym
import pytest

import mavp_gym


@pytest.fixture(params=mavp_gym.env_ids())
def env_id(request):
    return request.param


@pytest.fixture
def imperfect(env_id):
    """Every imperfection at once. Circle's filters are those of the other Bebops, and not worth compiling again."""
    return {
        "sensing": "exact" if env_id == "MAVPCircle-v0" else "estimated",
        "lag": 0.12,
        "wind": {"speed": 1, "gust": 0.5},
        # A team flies near the limit of its thrust.
        "randomize": {"load_mass": 0.1 if env_id == "MAVPTeam-v0" else 0.3, "cable_length": 0.05},
    }


@pytest.fixture
def humans():
    return gym.make("MAVPHumans-v0")
