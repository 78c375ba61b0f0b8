"""Starting from a policy for another vehicle."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym import ConfigError
from mavp_gym.agents.training.recipe import load_recipe
from mavp_gym.agents.training.trainer import Trainer

SMALL = {"init": "pretrained", "practice": {"scenes": [{}]}, "validation": {"scenes": [{}]}}


def test_the_bebops_policy_flies_the_crazyflie_before_any_training():
    trainer = Trainer.prepare(load_recipe("crazyflie", SMALL))
    features, policy = trainer.features, trainer.learners[0].policy
    envs = gym.make_vec("MAVPDeliveryCrazyflie-v0", 32)
    observations, state = envs.reset(seed=0)[0], features.memory.start(32)
    live, arrived = np.ones(32, bool), 0
    while live.any():
        extended, state = features.memory(torch.tensor(observations), state)
        seen, signs = features.numpy(extended.numpy())
        observations, _, terminated, truncated, info = envs.step(
            policy.predict(seen, deterministic=True)[0] * signs
        )
        arrived += (info["is_success"] & live).sum()
        live &= ~(terminated | truncated)
    assert arrived >= 20


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"init": None}, "there is no init"),
        ({"init_env": None, "init": "pretrained:MAVPDelivery-v0"}, "cannot fly"),
    ],
)
def test_another_layout_needs_both_keys(changes, cause):
    with pytest.raises(ConfigError, match=cause):
        Trainer.prepare(load_recipe("crazyflie", SMALL | changes))
