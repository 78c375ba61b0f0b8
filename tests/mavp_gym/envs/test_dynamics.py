"""`mavp_gym.dynamics`, against the simulator."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym import ConfigError

IDS = [f"MAVP{name}-v0" for name in ("Humans", "DeliveryCrazyflie", "Tunnel", "Tracking", "Throw", "Courier")]


def numbers(column):
    return column.full().ravel()


def wander(env, steps):
    """Each observation and true state, and the action that follows."""
    observation = env.reset(seed=0)[0]
    for action in np.random.default_rng(0).uniform(-0.1, 0.1, (steps, *env.action_space.shape)):
        yield observation, env.unwrapped.snapshot(), action
        observation = env.step(action)[0]


@pytest.mark.parametrize("env_id", IDS)
def test_a_step_of_the_model_is_one_of_the_environment(env_id):
    spreads = dict.fromkeys(gym.make(env_id).unwrapped.config.randomize, 0)
    env = gym.make(env_id, randomize=spreads)
    model = mavp_gym.dynamics(env)
    expected = None
    for observation, now, action in wander(env, 8):
        assert numbers(model.state(observation)) == pytest.approx(now.state, rel=1e-6, abs=1e-6)
        assert numbers(model.bodies(x=now.state)["load_position"]) == pytest.approx(now.load_position)
        if expected is not None:
            assert numbers(expected) == pytest.approx(now.state, abs=1e-9)
        expected = model.step(now.state, action)


@pytest.mark.parametrize("smooth", [False, True])
def test_the_rate_is_the_limit_of_a_short_step_and_takes_symbols(smooth):
    env = gym.make("MAVPHumans-v0", vehicle={"load_mass": 0.1})
    model = mavp_gym.dynamics(env, period=1e-6, smooth=smooth)
    *_, (_, now, action) = wander(env, 5)
    u = ca.MX.sym("u", len(model.actions))
    slope = ca.Function("slope", [u], [(model.step(now.state, u) - now.state) / 1e-6])
    assert numbers(slope(action)) == pytest.approx(numbers(model.rate(now.state, action)), abs=1e-3)


def test_the_state_after_the_lag_is_the_one_that_the_next_action_meets():
    env = gym.make("MAVPHumans-v0", lag=0.15)
    model = mavp_gym.dynamics(env)
    steps = list(wander(env, 12))
    for (observation, _, _), (_, later, _) in zip(steps, steps[3:], strict=False):
        assert numbers(model.state_after_lag(observation)) == pytest.approx(later.state, abs=1e-5)


def test_what_would_mislead_is_refused(humans):
    with pytest.raises(ConfigError, match="period is 0"):
        mavp_gym.dynamics(humans, period=0)
    with pytest.raises(ConfigError, match="NormalizeObservation"):
        mavp_gym.dynamics(gym.wrappers.NormalizeObservation(humans))
