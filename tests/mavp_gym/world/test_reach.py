"""The bound on how far people walk, which spares most starts the check that moves them ahead."""

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym  # noqa: F401
from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.world.people import stay_outside

COUNT = 16
TICK = 0.05  # s


@uncompiled
def is_sure(obstacles, settings, centre, radius, time):
    return stay_outside(obstacles, centre, radius, settings[0].people, time, TICK)


@pytest.mark.parametrize("ticks", [1, 10, 30])
def test_nobody_enters_a_circle_that_all_were_sure_to_stay_outside(ticks):
    envs = gym.make_vec("MAVPDelivery-v0", COUNT, autoreset_mode="Disabled").unwrapped
    envs.reset(seed=0)
    simulator = envs.simulator
    first = simulator.obstacles.copy()
    paths = []
    for _ in range(ticks):
        envs.step(np.zeros((COUNT, 3)))
        paths.append(simulator.obstacles["position"][..., :2].copy())
    half_diagonal = np.hypot(*envs.config.people.size[:2]) / 2
    sure = 0
    for row in range(COUNT):
        for centre in np.random.default_rng(row).uniform(-6, 6, (10, 2)):
            nearest = np.linalg.norm(np.array(paths)[:, row] - centre, axis=-1).min() - half_diagonal
            assert not is_sure(first[row], simulator.settings, centre, nearest, ticks * TICK)
            sure += is_sure(first[row], simulator.settings, centre, nearest - ticks * TICK, ticks * TICK)
    assert sure > 5 * COUNT  # so the bound is of some use
