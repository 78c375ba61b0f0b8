"""Each drone's own observation, and the PettingZoo environment."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym.envs.per_drone import DRONE_ACTION_MIRRORS, DRONE_LAYOUT, split_by_drone
from mavp_gym.experts import make_expert

pettingzoo_test = pytest.importorskip("pettingzoo.test")

ID = "MAVPTeam-v0"
SIZES = [3, *(pytest.param(count, marks=pytest.mark.slow) for count in (2, 4))]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", SIZES)
def test_it_passes_pettingzoos_own_tests(count):
    pettingzoo_test.parallel_api_test(mavp_gym.parallel_env(ID, n_drones=count))
    pettingzoo_test.parallel_seed_test(lambda: mavp_gym.parallel_env(ID, n_drones=count))


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")  # advice, such as against large bounds
def test_it_passes_them_as_an_aec_environment_too():
    from pettingzoo.utils import parallel_to_aec

    pettingzoo_test.api_test(parallel_to_aec(mavp_gym.parallel_env(ID)), num_cycles=50)
    pettingzoo_test.state_test(parallel_to_aec(mavp_gym.parallel_env(ID)), mavp_gym.parallel_env(ID))


def test_it_is_the_gymnasium_episode_and_the_expert_flies_it_from_its_state():
    team = mavp_gym.parallel_env(ID)
    env = gym.make(ID)
    expert = make_expert(team)
    team.reset(seed=4)
    env.reset(seed=4)
    while team.agents:
        action = expert.predict(team.state())[0]
        actions = dict(reversed(list(zip(team.agents, action.reshape(3, 3), strict=True))))
        _, rewards, terminated, _, infos = team.step(actions)
        observation, reward, *_, info = env.step(action)
        assert np.array_equal(team.state(), observation) and set(rewards.values()) == {reward}
    assert all(terminated.values()) and info["is_success"] and infos["drone_2"] == info
    with pytest.raises(gym.error.ResetNeeded):
        team.step(actions)


@pytest.mark.parametrize("count", SIZES)
def test_each_drone_sees_itself_the_load_and_its_neighbours_in_turn(count):
    team = mavp_gym.parallel_env(ID, n_drones=count, initial_swing_deg=0)
    team.reset(seed=0)
    actions = {agent: np.float32([0.01, 0.02, 0.03]) * (i + 1) for i, agent in enumerate(team.agents)}
    observations = team.step(actions)[0]
    now = team.gym_env.snapshot()
    places = np.array([now.geometry[f"drone {i}"].position for i in range(count)])
    for agent, place in zip(team.agents, places, strict=True):
        seen = team.layout.view(observations[agent])
        assert observations[agent] in team.observation_space(agent)
        np.testing.assert_allclose(seen["quad_position"], place, atol=1e-6)
        np.testing.assert_allclose(seen["load_position"], now.load_position, atol=1e-6)
        np.testing.assert_allclose(seen["goal"], now.goal, atol=1e-6)
        np.testing.assert_array_equal(seen["recent_actions"][:2], [actions[agent], [0, 0, 0]])
        outwards = (place - now.load_position) * [1, 1, 0]
        np.testing.assert_allclose(seen["station"], outwards / np.linalg.norm(outwards), atol=0.01)
        present = seen["neighbours"]["present"] == 1
        others = seen["neighbours"]["position"][present]
        np.testing.assert_allclose(others.sum(axis=0) + place, places.sum(axis=0), atol=1e-5)
        turns = np.cross(seen["station"], others - now.load_position)[:, 2]
        assert np.array_equal(np.sign(turns.round(1)), np.array([1, 0, -1])[present])


@pytest.mark.parametrize("count", SIZES)
def test_a_drones_mirror_rule_is_the_teams(count):
    env = gym.make(ID, n_drones=count).unwrapped
    observation = np.random.default_rng(0).normal(size=env.layout.size).astype(np.float32)
    action = np.random.default_rng(1).normal(size=3 * count)
    for axis, action_mirror in env.task.vehicle().action_mirrors.items():
        image = np.abs(action_mirror[::3, ::3]).argmax(axis=1)
        mirrored = split_by_drone(env.layout.mirror(axis) @ observation, count)
        np.testing.assert_allclose(
            mirrored[image], split_by_drone(observation, count) @ DRONE_LAYOUT.mirror(axis).T, atol=1e-6
        )
        np.testing.assert_allclose(
            (action_mirror @ action).reshape(count, 3)[image],
            action.reshape(count, 3) @ DRONE_ACTION_MIRRORS[axis],
        )


def test_bad_input_is_named_and_changes_nothing():
    team = mavp_gym.parallel_env(ID)
    team.reset(seed=0)
    before = team.state()
    good = dict.fromkeys(team.agents, (0, 0, 0))
    for actions, cause in [
        ({"drone_0": [0, 0, 0]}, "an action for each of drone_0, drone_1, drone_2"),
        (np.zeros(9), "needs a dict"),
        (good | {"drone_0": [0, 0], "drone_1": [0, 0, 0, 0]}, r"drone_0 has shape \(2,\)"),
        (good | {"drone_1": [0, np.nan, 0]}, "must be finite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            team.step(actions)
    assert np.array_equal(team.state(), before) and team.gym_env.snapshot().time == 0
    with pytest.raises(ValueError, match="no option 'gaol'"):
        team.reset(options={"gaol": [0, 0, 1]})
    with pytest.raises(ValueError, match="of 2 drones has"):
        split_by_drone(before, 2)
    with pytest.raises(mavp_gym.ConfigError, match="has a single drone"):
        mavp_gym.parallel_env("MAVPHumans-v0")


@pytest.mark.slow
def test_the_missing_extra_is_named():
    code = "import sys, mavp_gym; sys.modules['pettingzoo'] = None; mavp_gym.parallel_env()"
    assert (
        "mavp-gym[teams]"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
