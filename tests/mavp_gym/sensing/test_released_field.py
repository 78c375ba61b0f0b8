"""The pinned rollouts estimate no parameter and no lag. These flights under `field` do.

tests/data/field.json holds what `fly` gave at the release before the filters worked on several episodes at once.
"""

import json

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym  # noqa: F401
from tests.paths import DATA

COUNT = 11  # a whole group of episodes, and a part of one
ROWS = [0, 5, 10]


def fly(env_id):
    """The last observations of some rows."""
    envs = gym.make_vec(env_id, COUNT, conditions="field")
    envs.reset(seed=0)
    rates = np.linspace(0.1, 0.5, 3 * COUNT).reshape(COUNT, 3)
    for step in range(90):
        observations = envs.step(0.5 * np.sin(rates * step))[0]
    return observations[ROWS]


@pytest.mark.parametrize("env_id", ["MAVPDelivery-v0", "MAVPDeliveryCrazyflie-v0"])
def test_the_field_is_observed_as_it_was_released(env_id):
    released = json.loads((DATA / "field.json").read_text())[env_id]
    np.testing.assert_allclose(fly(env_id), released, rtol=2e-6, atol=2e-6)
