"""The experts' estimates against the simulator's hidden values, and what the experts achieve with them."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym  # noqa: F401
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert

LONGEST_PERIODS = {"Tunnel": 0.15, "Tracking": 0.1, "Waypoints": 0.08, "Throw": 0.06}


def fly(name, count, expert=None, **keywords):
    env = gym.make(f"MAVP{name}-v0", **keywords)
    return run_episodes(env, make_expert(env, config=expert), range(count))


def estimates_after(seconds, name, count, **keywords):
    envs = gym.make_vec(f"MAVP{name}-v0", count, autoreset_mode="Disabled", **keywords)
    expert = make_expert(envs)
    (observations, _) = envs.reset(seed=0)
    simulator = envs.unwrapped.simulator
    for _ in range(round(seconds / simulator.config.control_period)):
        observations = envs.step(expert.predict(observations)[0])[0]
    return expert._workspaces["observer"], simulator.episodes


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def true_lag(episodes):
    return episodes["clock"]["lag_periods"] * episodes["clock"]["period"] + episodes["clock"]["lag_rest"]


@pytest.mark.parametrize("sensing", ["exact", "estimated"])
def test_the_bebops_load_lag_gains_and_wind_are_found(sensing):
    load = {"vehicle": {"load_mass": 0.09}, "randomize": {"load_mass": 0.66, "cable_length": 0.15}}
    found, true = estimates_after(2.5, "Humans", 12, conditions="field", sensing=sensing, n_humans=0, **load)
    # Beside each limit is the error of the prior's mean.
    assert rms(found["delay"] - true_lag(true)) < 0.004  # 0.029 s
    assert rms((found["gains"] - true["gains"])[:, 0]) < 0.015  # 0.058; an empty room needs only pitch
    assert rms(found["params"]["load_mass"] - true["params"]["load_mass"]) < 0.012  # 0.034 kg
    assert rms(found["params"]["cable_length"] - true["params"]["cable_length"]) < 0.003  # 0.067 m
    assert rms(found["wind"] - true["air"]["velocity"]) < 0.35  # 0.68 m/s


@pytest.mark.parametrize("name", ["Tunnel", "Tracking", "Waypoints"])
def test_the_hover_thrust_and_the_lag_are_found(name):
    """A gain of the thrust cannot be told from a change of all the masses, but only their ratio matters."""

    def lift(each):
        params = each["params"]
        gripper = params["gripper_mass"] if name == "Waypoints" else 0
        gain = each["gains"].mean(axis=1) if name == "Waypoints" else each["gains"][:, 0]
        return gain / (params["quad_mass"] + params["load_mass"] + gripper)

    found, true = estimates_after(2, name, 4, conditions="field")
    assert rms(lift(found) / lift(true) - 1) < 0.01
    assert rms(found["delay"] - true_lag(true)) < 0.004


def test_what_is_certain_is_not_estimated():
    found, true = estimates_after(1, "Humans", 2, sensing="estimated", lag=0.1)
    assert (found["params"] == true["params"]).all()
    assert (found["gains"] == 1).all() and (found["delay"] == 0.1).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", LONGEST_PERIODS)
def test_experts_succeed_in_the_field_and_in_a_solid_room(name):
    episodes = fly(name, 3, conditions="field", solid_room=True)
    assert episodes["success"].all() and not episodes["time_outside_room"].any()


@pytest.mark.slow
def test_uncorrected_commands_miss_the_path():
    keywords = {"gain_spread": 0.1, "retrim": False, "randomize": {"load_mass": 0.3}, "time_limit": 3}
    keywords |= {"start_offset": 0, "initial_swing_deg": 0}
    corrected, plain = (
        fly("Tracking", 4, {"compensate_actuators": on}, **keywords)["error"].mean() for on in (True, False)
    )
    assert corrected < 0.5 * plain


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("Waypoints", {"room": [5.6, 4.4, 2.4]}),
        ("Tunnel", {"goal": [4.27, 1.77, 0.6]}),
    ],
)
def test_the_hull_stays_inside_a_room_that_leaves_little_space(name, keywords):
    assert fly(name, 2, solid_room=True, **keywords)["success"].all()


@pytest.mark.slow
@pytest.mark.parametrize("name", LONGEST_PERIODS)
def test_experts_work_at_short_and_long_control_periods_and_warn_beyond(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for period in (0.005, LONGEST_PERIODS[name]):
            assert fly(name, 1, control_period=period)["success"].all()
    with pytest.warns(UserWarning, match="too coarse"):
        make_expert(gym.make(f"MAVP{name}-v0", control_period=LONGEST_PERIODS[name] + 0.01))
