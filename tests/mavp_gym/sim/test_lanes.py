"""An episode does not depend on its lane, on the episodes beside it, or on the processor's vector registers."""

import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym  # noqa: F401
from tests.paths import ROOT

pytestmark = pytest.mark.slow

FEW = {"n_humans": 8, "people": {"area": [6, 4]}}
PACKED = {"n_humans": 150, "room": [20, 16, 2.6], "people": {"area": [20, 16]}}
WALKERS = {
    "walkers": [{"path": [[-3, -3], [3, 3]], "loop": True}],
    "boxes": [{"center": [0, 2, 1], "size": [1, 1, 2]}],
}


def fly(env_id, seeds, steps, **keywords):
    """Every observation and reward, and the people's last positions, with a row for each seed."""
    envs = gym.make_vec(env_id, len(seeds), **keywords).unwrapped
    size = envs.single_action_space.shape
    actions = np.stack([np.random.default_rng(seed).uniform(-1, 1, (steps, *size)) for seed in seeds], axis=1)
    seen = [envs.reset(seed=list(seeds))[0]]
    for action in actions:
        seen += envs.step(action)[:2]
    people = [envs.snapshot(row).humans.ravel() for row in range(len(seeds))]
    most = max(3 * envs.config.n_humans, *map(len, people))  # Courier's episodes differ in their number
    return np.column_stack([*seen, [np.pad(each, (0, most - len(each))) for each in people]])


def assert_same_in_any_lane(env_id, steps, **keywords):
    together = fly(env_id, range(11), steps, **keywords)
    for seeds in ([9], [4, 0], [10, 7, 2, 5]):
        np.testing.assert_array_equal(fly(env_id, seeds, steps, **keywords), together[seeds])


def test_every_task_is_the_same_in_any_lane(env_id, imperfect):
    assert_same_in_any_lane(env_id, 30, **imperfect | {"lag": 0.08, "lag_spread": 0.5})


@pytest.mark.parametrize("keywords", [WALKERS, PACKED, FEW, {"control_period": 0.12}])
def test_people_walk_side_by_side_as_they_do_one_by_one(keywords):
    assert_same_in_any_lane("MAVPCrowd-v0", 100, **keywords)


def test_a_processor_without_wide_registers_flies_the_pinned_episodes_in_any_lane():
    program = f"""
from mavp_gym.compiled.processor import VECTOR_BYTES
from tests.test_pins import changes
from {__name__} import assert_same_in_any_lane
assert VECTOR_BYTES < 64
assert_same_in_any_lane("MAVPCrowd-v0", 30, conditions="field")
assert not (found := changes("MAVPHumans-v0", only="crash")), found
"""
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = subprocess.run(
        [sys.executable, "-c", program], env=generic, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
