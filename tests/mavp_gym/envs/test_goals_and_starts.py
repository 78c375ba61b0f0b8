"""Moving the goal in mid-episode, and starting with a velocity or a swing."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.agents import make_vec_env
from mavp_gym.experts import make_expert

HUMANS = "MAVPHumans-v0"
VEHICLES = [HUMANS, "MAVPTunnel-v0", "MAVPTracking-v0", "MAVPWaypoints-v0", "MAVPThrow-v0"]
MOVING = {"quad_velocity": [0.3, -0.2, 0.1], "swing_deg": [12, -9], "swing_rate_deg": [20, 30]}


def hover(env):
    return np.zeros(env.action_space.shape, np.float32)


def cable_direction(swing_deg):
    tilt = np.radians(swing_deg)
    angle = np.linalg.norm(tilt)
    return np.r_[np.sin(angle) * tilt / angle, -np.cos(angle)]


@pytest.mark.parametrize("backend", ["native", "pybullet"])
@pytest.mark.parametrize("env_id", VEHICLES)
def test_every_vehicle_starts_moving_as_asked(env_id, backend):
    env = gym.make(env_id, backend=backend, randomize={"cable_length": 0.05}, control_period=0.005)
    info = env.reset(seed=0, options=MOVING)[1]
    now = env.unwrapped.snapshot()
    swing = np.array(MOVING["swing_deg"])
    rate = np.array(MOVING["swing_rate_deg"])
    length = now.params["cable_length"]
    turning = (cable_direction(swing + 1e-6 * rate) - cable_direction(swing - 1e-6 * rate)) / 2e-6
    assert np.degrees(info["swing"]) == pytest.approx(15)
    assert now.load_position - now.quad_position == pytest.approx(length * cable_direction(swing))
    assert now.quad_velocity == pytest.approx(MOVING["quad_velocity"], abs=1e-6)
    assert now.load_velocity - now.quad_velocity == pytest.approx(length * turning, abs=1e-6)
    env.step(hover(env))
    then = env.unwrapped.snapshot()
    assert (then.quad_position - now.quad_position) / 0.005 == pytest.approx(now.quad_velocity, abs=0.02)
    assert (then.load_position - now.load_position) / 0.005 == pytest.approx(now.load_velocity, abs=0.02)


def test_a_batch_takes_a_start_for_each_and_it_lasts_one_episode():
    velocities = [[1, 0, 0], [0, -1, 0]]
    envs = gym.make_vec(HUMANS, 2, time_limit=0.05)
    venv = make_vec_env(HUMANS, 2)
    plain = envs.layout.view(envs.reset(seed=0)[0])
    moving = envs.layout.view(envs.reset(seed=0, options={"quad_velocity": velocities})[0])
    venv.set_options([{"quad_velocity": velocity} for velocity in velocities])
    for seen in (moving, envs.layout.view(venv.reset())):
        assert seen["load_velocity"] == pytest.approx(np.array(velocities), abs=1e-6)
    assert moving["load_position"] == pytest.approx(plain["load_position"])  # the seed's own swing
    envs.step(hover(envs))
    assert not envs.layout.view(envs.step(hover(envs))[0])["quad_velocity"].any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"swing_deg": 10}, "2 finite numbers"),
        ({"swing_deg": [70, 70]}, "limit is 80"),
        ({"quad_velocity": [1e300, 0, 0]}, "limit is 30"),
        ({"quad_position": [2.9, 0, 1.5], "swing_deg": [45, 0]}, "start is not clear"),
    ],
)
def test_an_impossible_start_is_refused(humans, options, cause):
    with pytest.raises(ValueError, match=cause):
        humans.reset(seed=0, options=options)


def test_a_moved_goal_is_as_if_it_had_been_there_and_its_jump_earns_nothing(env_id):
    env = gym.make(env_id, n_humans=0)
    other = gym.make(env_id, n_humans=0)
    env.reset(seed=3)
    first = env.unwrapped.snapshot()
    goal = first.goal + 0.1 * (first.quad_position - first.goal) * [1, 1, 0]
    if env_id in ("MAVPCircle-v0", "MAVPTracking-v0", "MAVPCourier-v0"):
        with pytest.raises(ValueError, match="itself"):
            env.unwrapped.set_goal(goal)
        return
    other.reset(seed=3, options={"goal": goal})
    assert np.array_equal(other.unwrapped.snapshot().state, first.state)
    env.step(hover(env))
    np.testing.assert_array_equal(env.unwrapped.set_goal(goal), other.step(hover(env))[0])
    assert env.step(hover(env))[1] == other.step(hover(env))[1]


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_a_stay_begins_anew_at_a_moved_goal_only(backend):
    envs = gym.make_vec(HUMANS, 3, n_humans=0, backend=backend)
    here = [0, 0, 1.5]
    envs.reset(seed=0, options={"quad_position": here, "goal": here})
    successes = {}
    for step in range(1, 17):
        if step == 6:
            seen = envs.set_goal([[0.1, 0, 1.5], here, [2, 0, 1]], mask=[True, True, False])
            assert envs.layout.view(seen)["goal"][:, 0] == pytest.approx([0.1, 0, 0])
        successes |= dict.fromkeys(np.flatnonzero(envs.step(hover(envs))[4]["is_success"]), step)
    assert successes == {0: 16, 1: 10, 2: 10}


def test_sb3_moves_a_goal_by_env_method():
    venv = make_vec_env(HUMANS, 2, seed=0)
    before = venv.layout.view(venv.reset())["goal"]
    (seen,) = venv.env_method("set_goal", [0, 1, 1.5], indices=1)
    after = venv.layout.view(venv.step(np.zeros((2, 3)))[0])["goal"]
    assert seen[venv.layout["goal"]].tolist() == after[1].tolist() == [0, 1, 1.5]
    assert (after[0] == before[0]).all()


@pytest.mark.parametrize(
    ("goal", "cause"), [([9, 0, 1], "outside the room"), ([0, 0, 1.3], "not reachable"), ([0, 0], "3 finite")]
)
def test_an_impossible_goal_is_refused_and_the_episode_goes_on(goal, cause):
    env = gym.make("MAVPPillar-v0", config="potdar-pillar")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=cause):
        env.unwrapped.set_goal(goal)
    assert np.array_equal(env.step([1, 0, 0])[0], twin.step([1, 0, 0])[0])


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        ("MAVPPillar-v0", "nmpc"),
        ("MAVPPillar-v0", "pregenerated"),
        *((f"MAVP{task}-v0", "nmpc") for task in ("Tunnel", "Waypoints", "Throw")),
    ],
)
def test_experts_follow_a_moved_goal(env_id, name):
    env = gym.make(env_id)
    expert = make_expert(env, name=name)
    (observation, _) = env.reset(seed=0)
    goal = env.unwrapped.snapshot().goal.copy()
    goal[1] -= np.copysign(0.7, goal[1])
    for step in range(env.spec.max_episode_steps):
        if step == 4:
            observation = env.unwrapped.set_goal(goal)
        observation, _, terminated, _, info = env.step(expert.predict(observation)[0])
        if terminated:
            break
    end = env.unwrapped.snapshot()
    assert info["is_success"]
    assert np.linalg.norm([end.quad_position - goal, end.load_position - goal], axis=1).min() < 0.25
