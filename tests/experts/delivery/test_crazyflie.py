"""The Delivery expert on the Crazyflie."""

import gymnasium as gym
import pytest

import mavp_gym  # noqa: F401
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert

pytestmark = pytest.mark.slow

ENV = "MAVPDeliveryCrazyflie-v0"


@pytest.mark.parametrize("keywords", [{}, {"conditions": "field"}, {"control_period": 0.08}], ids=str)
def test_it_delivers(keywords):
    env = gym.make(ENV, **keywords)
    episodes = run_episodes(env, make_expert(env), range(5))
    assert episodes["success"].sum() >= 4 and not episodes["time_outside_room"].any()


def test_a_longer_control_period_warns():
    with pytest.warns(UserWarning, match="too coarse"):
        make_expert(gym.make(ENV, control_period=0.1))
