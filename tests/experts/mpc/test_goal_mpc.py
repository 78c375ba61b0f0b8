"""The MPC for any vehicle, on the pulley. tests/test_examples.py flies it on a user's vehicle."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert

PERSON = [0.4, 0.4, 1.8]


def pulley(env_id="MAVPHumans-v0", **keywords):
    return gym.make(env_id, vehicle_type="pulley", **keywords)


@pytest.mark.slow
def test_it_avoids_the_people_that_it_hits_when_blind():
    env = pulley()
    expert, blind = (
        run_episodes(env, make_expert(env, name=name), range(20)) for name in ("nmpc", "straight")
    )
    assert expert["success"].sum() >= 19 and blind["collision"].sum() >= 8


def test_it_goes_round_a_pillar():
    env = pulley("MAVPPillar-v0")
    assert run_episodes(env, make_expert(env), range(5))["success"].all()


def test_a_box_of_exactly_a_persons_size_gets_no_keep_out_zone():
    def nearest(**obstacle):
        env = pulley(
            n_humans=0, room=[8, 5, 2.6], start=[-3, 0, 1.5], goal=[3, 0, 1.5], keep_out=0.6, **obstacle
        )
        expert = make_expert(env)
        (observation, _) = env.reset(seed=0)
        gaps = []
        done = False
        while not done:
            observation, _, terminated, truncated, info = env.step(expert.predict(observation)[0])
            gaps.append(np.linalg.norm(env.unwrapped.snapshot().quad_position[:2] - [0, 0.1]))
            done = terminated or truncated
        assert info["is_success"]
        return min(gaps)

    box = nearest(boxes=[{"center": [0, 0.1, 0.9], "size": PERSON}])
    person = nearest(walkers=[{"path": [[0, 0.1]]}])
    assert box < 0.2 + 0.6 + 0.2 < person


def test_a_copy_acts_alike_and_a_lost_drone_is_flagged():
    env = pulley()
    expert = make_expert(env)
    (observation, _) = env.reset(seed=0)
    copy = pickle.loads(pickle.dumps(expert))
    assert (copy.predict(observation)[0] == expert.predict(observation)[0]).all() and not expert.failed.any()
    observation[env.unwrapped.layout["quad_position"]] += 300
    assert expert.predict(observation)[0] in env.action_space and expert.failed.all()
