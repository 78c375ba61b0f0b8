"""The planning layer, its model of the vehicle and its forecast of people."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.training import calibration
from mavp_gym.agents.training.axis_model import SIGNS, AxisModel
from mavp_gym.agents.training.axis_state import AxisState
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.export import Actor
from mavp_gym.agents.training.features import Features
from mavp_gym.agents.training.forecast import TIMES
from mavp_gym.agents.training.memory import Memory
from mavp_gym.agents.training.networks import build_policy
from mavp_gym.agents.training.recipe import FeatureSettings, load_recipe
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.agents.training.warm_start import read_actor
from mavp_gym.envs.single import MAVPEnv

DELIVERY = "MAVPDelivery-v0"
EMPTY = {"n_humans": 0, "room": [40, 40, 9], "randomize": {"load_mass": 0, "cable_length": 0}}


def states(env, actions, every=1):
    """What `AxisState` gives along a flight that is observed at `every` step: the states and the lags."""
    memory, size = Memory(env, [0.2, 0.8], ["time", "recent_actions"], lag=True), env.layout.size
    rows = np.eye(size + memory.recalled.size)
    reader = AxisState(env, memory, env.layout.split(rows), rows[size:])
    flight = [env.reset(seed=0, options={"quad_position": [0, 0, 4]})[0], *(env.step(a)[0] for a in actions)]
    return [each.numpy() for each in reader(torch.from_numpy(memory.replay(np.array(flight[::every]))))]


def level_actions(inputs, repeats):
    return np.c_[inputs * SIGNS, np.zeros(len(inputs))].repeat(repeats, axis=0)


@pytest.mark.parametrize("env_id", [DELIVERY, "MAVPDeliveryCrazyflie-v0"])
def test_the_linear_model_predicts_the_simulator(env_id):
    env, inputs = MAVPEnv(env_id, EMPTY), np.random.default_rng(0).uniform(-0.1, 0.3, (5, 2))
    flown = states(env, level_actions(inputs, 5))[0]
    state, transition = flown[0, :-2], AxisModel(env).transition(0.25)
    for each in inputs:
        state = transition @ np.r_[state, 0, 0, each]
    assert abs(flown[-1, :2]).min() > 0.04
    np.testing.assert_allclose(state[:8], flown[-1, :8], atol=0.01)


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize("periods", [0, 1, 3])
def test_the_lag_is_found_and_the_state_is_that_at_its_end(periods, every):
    actions = level_actions(np.random.default_rng(1).uniform(-0.4, 0.4, (20, 2)), 2)
    late, lags = states(MAVPEnv(DELIVERY, EMPTY | {"lag": 0.05 * periods}), actions, every)
    assert lags[-1, 0] == pytest.approx(0.05 * periods, abs=0.005)
    # From rest, a lag only delays the flight.
    np.testing.assert_allclose(late[-1, :8], states(MAVPEnv(DELIVERY, EMPTY), actions)[0][-1, :8], atol=0.01)


def test_the_wind_is_found_from_the_drift():
    env = MAVPEnv(DELIVERY, EMPTY | {"wind": {"speed": 1.5, "direction_deg": 90}})
    vehicle = env.config.vehicle
    push = 1.5 * vehicle.quad_drag / (vehicle.quad_mass + vehicle.load_mass)
    np.testing.assert_allclose(states(env, np.tile([0.2, 0.1, 0], (80, 1)))[0][-1, -2:], [0, push], atol=0.06)


@pytest.fixture(scope="module")
def shipped():
    recipe, env = load_recipe("delivery", {"init": "pretrained"}), MAVPEnv(DELIVERY)
    features = Features(env, recipe.features)
    return recipe, env, features, read_actor(recipe, env, features)


def test_the_forecast_beats_a_constant_velocity_and_knows_its_error(shipped):
    recipe, env, features, _ = shipped
    examples = calibration._watch(recipe, env, features, list(range(48)))
    read, coasting, positions = map(torch.cat, zip(*examples, strict=True))
    paths, deviations = features.lookahead.forecast(read, coasting)
    errors = [(each - positions).square().mean((0, 2)).sqrt() for each in (paths.mean(1), coasting)]
    assert (errors[0] < 0.8 * errors[1])[TIMES >= 0.5].all()
    # A calibrated forecast's quantile at the truth is uniform.
    quantiles = torch.special.ndtr((positions[:, None] - paths) / deviations).mean(1)[:, TIMES == 1]
    for share in (0.1, 0.5, 0.9):
        assert (quantiles < share).float().mean() == pytest.approx(share, abs=0.05)


def test_an_untrained_network_takes_the_suggested_action_and_that_delivers(shipped):
    recipe, _, features, _ = shipped
    actor, envs = Actor(build_policy(features, recipe.network, False), features), gym.make_vec(DELIVERY, 16)
    observations, state = envs.reset(seed=0)[0], features.memory.start(16)
    live, successes = np.ones(16, bool), 0
    while live.any():
        with torch.inference_mode():
            actions, state = actor(torch.from_numpy(observations), state)
        observations, _, terminated, truncated, info = envs.step(actions.numpy())
        successes += (info["is_success"] & live).sum()
        live &= ~(terminated | truncated)
    assert successes >= 13


def test_the_shipped_file_acts_like_the_torch_policy(shipped):
    recipe, env, features, weights = shipped
    policy, observations = (
        build_policy(features, recipe.network, False),
        gym.make_vec(DELIVERY, 32).reset(seed=0)[0],
    )
    policy.load_state_dict(weights, strict=False)
    expected = Actor(policy, features)(torch.from_numpy(observations), features.memory.start(32))[0]
    np.testing.assert_allclose(
        load_policy("pretrained", env).predict(observations)[0], expected.detach(), atol=1e-3
    )


def test_a_run_fits_the_forecast_and_its_checkpoint_keeps_it(tmp_path, monkeypatch):
    for name, value in {"FORECAST_BATCHES": 1, "FORECAST_EPISODES": 48, "RANDOM_EPISODES": 4}.items():
        monkeypatch.setattr(calibration, name, value)
    recipe = load_recipe("delivery", {"practice": {"scenes": [{}]}, "ppo": {"n_envs": 8, "batch_size": 64}})
    trainer = Trainer.start(recipe, tmp_path / "run")
    trainer._save()
    features = Trainer.resume(tmp_path / "run").features
    examples = calibration._watch(recipe, trainer.env, features, list(range(16)))
    read, coasting, positions = map(torch.cat, zip(*examples, strict=True))
    mean = features.lookahead.forecast(read, coasting)[0].mean(1)
    assert (mean - positions).square().mean() < 0.7 * (coasting - positions).square().mean()


@pytest.mark.parametrize(
    "change", [{"ppo": {"action_repeat": 5}}, {"practice": {"config": {"control_period": 0.1}}}]
)
def test_a_rate_at_which_the_lag_cannot_be_found_is_refused(shipped, change):
    recipe = load_recipe("delivery", change)
    with pytest.raises(ConfigError, match="one control_period"):
        TrainingEnv(recipe, recipe.ppo, shipped[2], np.random.default_rng(0))


@pytest.mark.parametrize("env_id", [DELIVERY, "MAVPWaypoints-v0"])
def test_what_it_needs_is_named(env_id):
    settings = FeatureSettings(lookahead=True, memory=[0.5], target=("quad_position", "load_position"))
    with pytest.raises(ConfigError, match=r"lookahead needs features\.mirror"):
        Features(MAVPEnv(env_id), settings)
