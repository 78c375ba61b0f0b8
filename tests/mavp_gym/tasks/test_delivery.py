"""What counts as delivered, and the load that each episode draws."""

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym  # noqa: F401
from tests.paths import SHARED

FIXED = {"n_humans": 0, "vehicle": {"cable_length": 0.75}, "start": [0, 0, 1.5], "time_limit": 3}


def fly_still(seed=0, **keywords):
    env = gym.make("MAVPDelivery-v0", **FIXED | keywords).unwrapped
    env.reset(seed=seed)
    states = [env.snapshot()]
    ended = False
    while not ended:
        _, _, *ends, info = env.step(np.zeros(3))
        states = [*states, env.snapshot()]
        ended = any(ends)
    return states, info


@pytest.mark.parametrize(
    ("goal", "delivered"), [([0.14, 0, 0.75], True), ([0.16, 0, 0.75], False), ([0, 0, 1.5], False)]
)
def test_the_goal_is_the_loads(goal, delivered):
    states, info = fly_still(goal=goal, initial_swing_deg=0)
    assert info["is_success"] == delivered
    assert states[-1].time == pytest.approx(0.5 if delivered else 3)


def test_a_load_that_swings_through_the_goal_is_not_delivered():
    near_but_fast = 0
    for seed in range(20):
        states, info = fly_still(seed, goal=[0, 0, 0.75], initial_swing_deg=12)
        near = np.array([np.linalg.norm(s.load_position - s.goal) < 0.15 for s in states])
        there = near & [np.linalg.norm(s.load_velocity) < 0.25 for s in states]
        stays = np.flatnonzero(np.convolve(there, np.ones(11), "valid") == 11)
        assert stays.tolist() == ([len(states) - 11] if info["is_success"] else [])
        near_but_fast += near.all() and not info["is_success"]
    assert near_but_fast


def test_each_episode_draws_a_real_load_unless_the_user_gives_one():
    def drawn(**keywords):
        envs = gym.make_vec("MAVPDelivery-v0", 400, **keywords).unwrapped
        envs.reset(seed=0)
        params = envs.simulator.episodes["params"]
        return [[params[name].min(), params[name].max()] for name in ("load_mass", "cable_length")]

    for conditions in ("nominal", "shifted"):
        assert np.allclose(drawn(conditions=conditions), [[0.03, 0.15], [0.6, 0.9]], atol=0.004)
    assert np.allclose(drawn(vehicle={"load_mass": 0.05}), [[0.05, 0.05], [0.6, 0.9]], atol=0.004)


@pytest.mark.parametrize("tracks", [None, SHARED / "pedestrians/zara03-xy.txt"])
def test_the_crowd_has_its_hall_and_half_as_much_time_again(tracks):
    if tracks and not tracks.exists():
        pytest.skip("needs the shared recordings")
    crowd, delivery = (
        gym.make(f"MAVP{name}-v0", tracks=tracks).unwrapped.config for name in ("Crowd", "DeliveryCrowd")
    )
    assert (delivery.room, delivery.start, delivery.n_humans) == (crowd.room, crowd.start, crowd.n_humans)
    assert delivery.time_limit == 1.5 * crowd.time_limit
    assert (delivery.goal.low[2], delivery.goal.high[2], delivery.keep_out) == (0.4, 1.0, 0.15)


def test_the_crazyflie_brings_its_own_loads_to_the_bebops_scenes():
    room, hall, weighed = (
        gym.make(f"MAVP{name}-v0", vehicle_type="crazyflie", **keywords).unwrapped.config
        for name, keywords in [
            ("Delivery", {}),
            ("DeliveryCrowd", {}),
            ("Delivery", {"vehicle": {"load_mass": 0.004}}),
        ]
    )
    own = gym.make("MAVPDeliveryCrazyflie-v0").unwrapped.config
    assert room == own and (hall.vehicle, hall.randomize, hall.n_humans) == (own.vehicle, own.randomize, 20)
    assert (weighed.largest("load_mass"), weighed.largest("cable_length")) == pytest.approx((0.004, 0.6))
