"""Filters start and restart from measurements alone, and stay consistent when the episode's model is unknown."""

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym  # noqa: F401
from mavp_gym.experts import make_expert

MOCAP = ["Humans", "Tunnel", "Waypoints", "Throw"]
NO_DRAG = {"vehicle": {"quad_drag": 0, "load_drag": 0}}


def make(name, **keywords):
    return gym.make(f"MAVP{name}-v0", sensing="estimated", **keywords).unwrapped


def error(env, observation, block):
    return np.abs(observation[env.layout[block]] - env.simulator.episodes["bodies"][block][0]).max()


def hover(env):
    return env.step(np.zeros(env.action_space.shape))[0]


@pytest.mark.parametrize("name", [*MOCAP, "Tracking"])
def test_a_cold_start_cannot_tell_two_hidden_velocities_apart(name):
    def first_observations(env):
        return [env.reset(seed=1, options={"swing_rate_deg": [rate, 0]})[0] for rate in (0, 40)]

    assert np.array_equal(*first_observations(make(name, cold_start=True)))
    if name in MOCAP:  # the camera's filter has always begun from its first picture
        assert not np.allclose(*first_observations(make(name)), atol=0.1)


@pytest.mark.parametrize("name", MOCAP)
def test_a_cold_start_finds_the_pose_at_once_and_the_velocity_soon(name):
    env = make(name, conditions="field")
    for seed in range(5):
        observation, _ = env.reset(seed=seed, options={"quad_velocity": [0, 1.0, 0.5]})
        assert max(error(env, observation, f"{body}_position") for body in ("quad", "load")) < 0.005
        if "cable_length" in env.layout:
            length = env.snapshot().params["cable_length"]
            assert observation[env.layout["cable_length"]] == pytest.approx(length, abs=0.005)
        for _ in range(4):
            observation = hover(env)
        assert max(error(env, observation, f"{body}_velocity") for body in ("quad", "load")) < 0.12


def displace(env, offset, speed):
    """Move all that flies along y, and change its velocity, without the filters knowing."""
    state = env.simulator.episodes["state"][0]
    layout = env.task.vehicle.state
    for name, block in layout.items():
        if name.endswith(("_position", "_velocity")):
            state[block.start + 1] += offset if name.endswith("_position") else speed


@pytest.mark.parametrize("name", MOCAP)
def test_a_restart_cannot_tell_two_hidden_velocities_apart_and_recovers(name):
    """Without drag, a change of velocity moves the whole flight uniformly. Both flights end a step at one place."""
    env = make(name, **NO_DRAG)
    restarts = []
    for speed in (-0.8, 0.8):
        env.reset(seed=1)
        for _ in range(5):
            hover(env)
        displace(env, 0.3 - speed * env.config.control_period, speed)
        observation = hover(env)
        restarts.append(env.simulator.episodes["belief"][0].copy())
        assert error(env, observation, "load_position") < 0.005
        assert error(env, observation, "load_velocity") > 0.6
        for _ in range(4):
            observation = hover(env)
        assert error(env, observation, "load_velocity") < 0.05
    np.testing.assert_allclose(*restarts, atol=1e-6)


@pytest.mark.parametrize("wrong", [50.0, 1e200])
def test_filters_recover_from_a_belief_that_has_diverged(wrong):
    env = make("Humans", n_humans=0)
    env.reset(seed=0)
    env.simulator.episodes["belief"][0, env.task.vehicle.state["quad_velocity"]] = wrong
    for _ in range(8):
        observation = hover(env)
        assert error(env, observation, "quad_position") < 0.2
    assert error(env, observation, "quad_velocity") < 0.05


def test_the_cameras_filter_restarts_from_the_picture():
    env = make("Tracking")
    env.reset(seed=0, options={"swing_deg": [8, 0]})
    env.simulator.episodes["sensor"]["filter"]["covariance"] = np.nan
    assert error(env, hover(env), "load_position") < 0.025  # a hanging load would be 0.07 m off


def fly_in_the_field(name, count, steps, **keywords):
    envs = gym.make_vec(f"MAVP{name}-v0", count, conditions="field", autoreset_mode="Disabled", **keywords)
    expert = make_expert(envs)
    (observations, _) = envs.reset(seed=0)
    log = []
    for _ in range(steps):
        observations = envs.step(expert.predict(observations)[0])[0]
        log.append(envs.unwrapped.simulator.episodes.copy())
    return np.array(log)


def test_the_bebops_filters_know_their_error_in_the_field():
    episodes = fly_in_the_field("Humans", 16, 50)[3:]
    unknowns = episodes["sensor"]["unknowns"]["blocks"][..., 0]  # all seven are in the first
    bodies = episodes["sensor"]["cascade"]["next"]["filter"]
    sensitivity = unknowns["sensitivity"][..., :12, :]
    variances = np.einsum("...ii->...i", bodies["covariance"])[..., :12] + np.einsum(
        "...ij,...jk,...ik->...i", sensitivity, unknowns["covariance"][..., 0, :, :], sensitivity
    )
    squares = (episodes["belief"] - episodes["state"])[..., :12] ** 2
    ratios = np.mean(squares / variances, axis=(0, 1))
    assert ratios.min() > 0.1 and ratios.max() < 1.3
    # Differences of the readings would err by 0.03 m/s.
    assert np.sqrt(squares.mean(axis=(0, 1))).max() < 0.015


def test_the_cameras_filter_knows_its_error_in_the_field():
    """One pixel cannot show the cable's length. An error in that is a bias, which the covariance leaves out."""
    episodes = fly_in_the_field("Tracking", 8, 120, randomize={"cable_length": 0})[3:]
    bodies = episodes["bodies"]
    kalman = episodes["sensor"]["filter"]
    cable = np.concatenate(
        [bodies[f"load_{part}"] - bodies[f"quad_{part}"] for part in ("position", "velocity")], axis=-1
    )
    errors = kalman["mean"][..., :6] - cable / episodes["params"]["cable_length"][..., None]
    ratios = np.mean(errors**2 / np.einsum("...ii->...i", kalman["covariance"])[..., :6], axis=(0, 1))
    assert ratios.max() < 1.6 and ratios[[0, 1, 3, 4]].min() > 0.2


def test_in_the_field_neither_observation_nor_expert_is_told_what_the_episode_drew():
    env, other = (make("Delivery", conditions="field") for _ in range(2))
    expert = make_expert(env)
    elsewhere = make_expert(other)
    (observation, _) = env.reset(seed=3)
    other.reset(seed=4)
    for _ in range(10):
        action = expert.predict(observation)[0]
        np.testing.assert_array_equal(elsewhere.predict(observation)[0], action)
        observation = env.step(action)[0]
    for name in ("params", "clock", "gains", "applied", "air", "state", "bodies"):
        env.simulator.episodes[name] = other.simulator.episodes[name]
    np.testing.assert_array_equal(env.simulator.reset(mask=np.zeros(1, bool))[0][0], observation)
