"""What an expert keeps for each row of a batch, and the scratch space that the rows of a thread share."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.experts import make_expert

PILLAR = {"boxes": [{"center": [0, 0, 1.3], "size": [0.5, 0.8, 2.6], "jitter": [0.3, 0.3, 0]}], "n_humans": 3}


def scramble_scratch(expert):
    space = expert._scratches.view(np.uint8).reshape(len(expert._scratches), -1)
    space[:, expert._scratches.dtype.fields["controller"][1] :] = 0xFF  # every number is NaN, or -1


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("Delivery", {"conditions": "field"}),
        ("Delivery", PILLAR),
        pytest.param("Slalom", {}, marks=pytest.mark.slow),
        pytest.param("Courier", {}, marks=pytest.mark.slow),
        pytest.param("Team", {"conditions": "field"}, marks=pytest.mark.slow),
    ],
)
def test_a_row_depends_neither_on_the_others_nor_on_what_the_scratch_space_held(name, keywords):
    envs = gym.make_vec(f"MAVP{name}-v0", 3, **keywords)
    together = make_expert(envs)
    together.use_threads(2)
    alone = make_expert(envs)
    observations = envs.reset(seed=0)[0]
    for _ in range(40):
        actions = together.predict(observations)[0]
        scramble_scratch(alone)
        assert np.array_equal(alone.predict(observations[1])[0], actions[1])
        observations = envs.step(actions)[0]


def test_the_delivery_expert_keeps_a_tenth_of_a_megabyte_for_a_row():
    envs = gym.make_vec("MAVPDelivery-v0", 200, conditions="field")
    expert = make_expert(envs)
    observations = envs.reset(seed=0)[0]
    tracemalloc.start()
    try:
        expert.predict(observations)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak / len(observations) < 0.1 * 2**20


def test_a_batch_that_cannot_fit_is_refused_and_the_expert_flies_on():
    env = gym.make("MAVPDelivery-v0")
    expert = make_expert(env)
    observation = env.reset(seed=0)[0]
    expert.predict(observation)
    plan = expert.plan().copy()
    with pytest.raises(ConfigError, match=r"10,000,000,000,000 rows does not fit in memory.*MB for each"):
        expert._fit(10**13)
    assert (expert.plan() == plan).all()
