"""`threads=` changes no bit of any result."""

import copy
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.experts import make_expert
from mavp_gym.jobs.threads import share_rows


def fly(env_id, threads, count=300, steps=60):
    envs, random = gym.make_vec(env_id, count, threads=threads, time_limit=1.0), np.random.default_rng(0)
    seen = [envs.reset(seed=0)[0]]
    for _ in range(steps):
        *arrays, info = envs.step(random.uniform(-1, 1, envs.action_space.shape))
        if failure := info.pop("failure", None):
            seen += [failure["speed"], failure["hit"].astype(str)]
        seen += [*arrays, *info.values()]
    return b"".join(array.tobytes() for array in seen)


@pytest.mark.parametrize("env_id", ["MAVPHumans-v0", "MAVPCrowd-v0", "MAVPWaypoints-v0"])
def test_a_batch_is_the_same_with_any_number_of_threads(env_id):
    assert fly(env_id, 1) == fly(env_id, 2) == fly(env_id, 5)


def test_an_expert_is_the_same_with_any_number_of_threads():
    envs = gym.make_vec("MAVPHumans-v0", 9)
    alone, shared = make_expert(envs), copy.deepcopy(make_expert(envs, threads=3))
    observations, _ = envs.reset(seed=0)
    for _ in range(30):
        actions = alone.predict(observations)[0]
        assert np.array_equal(actions, shared.predict(observations)[0])
        observations = envs.step(actions)[0]


def test_one_bad_action_stops_every_thread():
    envs = gym.make_vec("MAVPHumans-v0", 500, threads=2)
    envs.reset(seed=0)
    actions = np.ones((500, 3))
    actions[-1, 0] = np.nan
    with pytest.raises(ValueError, match="environment 499"):
        envs.step(actions)
    assert all(envs.unwrapped.snapshot(row).time == 0 for row in (0, 250, 499))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_work_in_a_forked_child():
    expected = fly("MAVPHumans-v0", 2, steps=3)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fly, ("MAVPHumans-v0", 2, 300, 3)).get(120) == expected


def test_blocks_cover_each_row_once():
    for count, threads, least in np.random.default_rng(0).integers(1, (500, 9, 70), (100, 3)).tolist():
        blocks = share_rows(lambda *block: block, count, threads, least)
        assert sorted(row for first, end, _ in blocks for row in range(first, end)) == list(range(count))
        assert max(thread for *_, thread in blocks) < threads


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True, 10**6])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(ConfigError, match="threads"):
        gym.make_vec("MAVPHumans-v0", 2, threads=threads)
    with pytest.raises(ConfigError, match="threads"):
        make_expert(gym.make("MAVPHumans-v0"), name="hover", threads=threads)
