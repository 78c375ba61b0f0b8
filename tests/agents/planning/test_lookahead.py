"""The planning layer, its model of the vehicle and its forecast of people."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.features import calibration
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.memory.axis_model import SIGNS, AxisModel
from mavp_gym.agents.memory.axis_state import AxisState
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.planning.forecast import N_PATHS, STATE, TIMES
from mavp_gym.agents.planning.lookahead import _on_arc
from mavp_gym.agents.planning.planning_memory import PATHS
from mavp_gym.agents.policies.loading import PRETRAINED
from mavp_gym.agents.recipes.policy_settings import FeatureSettings
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.training import forecast_fit
from mavp_gym.agents.training.export import Actor
from mavp_gym.agents.training.networks import build_policy
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.agents.training.warm_start import read_actor
from mavp_gym.envs.single import MAVPEnv

DELIVERY = "MAVPDelivery-v0"
HYBRID = PRETRAINED / "hybrid.onnx"
EMPTY = {"n_humans": 0, "room": [40, 40, 9], "randomize": {"load_mass": 0, "cable_length": 0}}


def states(env, actions, every=1):
    """What `AxisState` gives along a flight that is observed at `every` step: the states and the lags."""
    memory, size = Memory(env, [0.2, 0.8], ["time", "recent_actions"], planning=True), env.layout.size
    rows = np.eye(size + memory.recalled.size)
    reader = AxisState(env, AxisModel(env), memory, env.layout.split(rows), rows[size:])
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
    recipe, env = load_recipe("hybrid", {"init": str(HYBRID)}), MAVPEnv(DELIVERY)
    features = Features(env, recipe.features)
    return recipe, env, features, read_actor(recipe, env, features)


def forecasts(recipe, env, memory, count):
    """Of every example in so many episodes: the paths, their deviations, a constant velocity's path and the truth."""
    watched, forecast = forecast_fit.watch(recipe, env, memory, list(range(count))), memory.forecast
    contexts, positions, _ = forecast_fit.unroll(forecast, watched, torch.zeros(count, 8, STATE))
    return *forecast(contexts), forecast.coast(contexts), positions


def remembered(features, flight):
    """The forecast's means and deviations along a flight, as (step, 2, slot, path, time, axis)."""
    return features.memory.replay(flight)[:, features.linear_width :].reshape(-1, *PATHS)


@pytest.fixture(scope="module")
def hovering():
    env = MAVPEnv(DELIVERY, {"sensing": "estimated"})
    return np.array([env.reset(seed=3)[0], *(env.step(np.zeros(3))[0] for _ in range(20))])


def test_the_forecast_follows_an_obstacle_from_slot_to_slot(shipped, hovering):
    _, env, features, _ = shipped
    shuffled, random = hovering.copy(), np.random.default_rng(0)
    for slots in env.layout.view(shuffled)["obstacles"][:-1]:
        slots[:] = slots[random.permutation(8)]
    expected, present = (
        remembered(features, hovering)[-1],
        env.layout.view(hovering)["obstacles"]["present"][-1] > 0,
    )
    np.testing.assert_allclose(remembered(features, shuffled)[-1], expected, atol=1e-4)
    assert abs(remembered(features, hovering[-1:])[0] - expected)[:, present].max() > 0.05


def test_a_new_episode_leaves_nothing_of_the_last_in_the_forecast(shipped, hovering):
    memory, state = shipped[2].memory, shipped[2].memory.start(1)
    outputs = []
    for observation in torch.from_numpy(hovering[[0, 1, 2, 0, 1, 2]]).split(1):
        extended, state = memory(observation, state)
        outputs.append(extended)
    np.testing.assert_array_equal(torch.cat(outputs[:3]), torch.cat(outputs[3:]))


def test_a_mirror_turns_the_paths_and_not_their_deviations(shipped, hovering):
    features = shipped[2]
    extended = features.memory.replay(hovering)
    turned = extended @ features.mirror(shipped[1], "x").observation
    before, after = (
        each[:, features.linear_width :].reshape(-1, 2, 8 * N_PATHS * len(TIMES), 2)
        for each in (extended, turned)
    )
    np.testing.assert_array_equal(after, before * [[[-1, 1]], [[1, 1]]])


@pytest.mark.parametrize("rate", [0.9, -0.5, 1e-9])
def test_a_goal_is_extrapolated_along_its_circle(rate):
    velocity, times = 1.35 * np.exp(0.4j), TIMES[:, None]
    position, *motion = (
        torch.tensor([[[each.real, each.imag]]]) for each in (1 + 2j, velocity, 1j * rate * velocity)
    )
    turn = 1j * rate * times
    expected = 1 + 2j + velocity * np.expm1(turn) / (1j * rate), 1j * rate * velocity * np.exp(turn)
    for found, each in zip(_on_arc(position, *motion, torch.tensor(times)), expected, strict=True):
        np.testing.assert_allclose(found[0], np.c_[each.real, each.imag], atol=0.03)


def test_the_layer_keeps_up_with_a_circling_goal(shipped):
    env, recipe = MAVPEnv("MAVPCircle-v0", {"n_humans": 0}), shipped[0]
    features = Features(env, recipe.features.model_copy(update={"target": ("goal", "quad_position")}))
    actor = Actor(build_policy(features, recipe.network, False), features)
    observation, state = env.reset(seed=0)[0], features.memory.start(1)
    for _ in range(160):
        with torch.inference_mode():
            actions, state = actor(torch.from_numpy(observation[None]), state)
        observation, *_, info = env.step(actions[0].numpy())
    assert info["error"] < 0.15


def test_the_forecast_beats_a_constant_velocity_and_knows_its_error(shipped):
    recipe, env, features, _ = shipped
    paths, deviations, coasting, positions = forecasts(recipe, env, features.memory, 48)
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
        load_policy(HYBRID, env).predict(observations)[0], expected.detach(), atol=1e-3
    )


@pytest.mark.slow
def test_the_forecast_phase_learns_and_resumes_and_fine_tunes(tmp_path, monkeypatch):
    for name, value in {"BATCHES": 1, "EPISODES": 384, "MINIBATCH": 16}.items():
        monkeypatch.setattr(forecast_fit, name, value)
    monkeypatch.setattr(calibration, "RANDOM_EPISODES", 4)
    ppo = {"steps": 128, "n_envs": 8, "n_steps": 8, "batch_size": 64, "critic_warmup": 64}
    recipe = load_recipe("hybrid", {"forecast": {"rounds": 2}, "training": {"scenes": [{}]}, "ppo": ppo})
    trainer = Trainer.start(recipe, tmp_path / "run")
    trainer.learners[0].advance()
    trainer._save()
    resumed = Trainer.resume(tmp_path / "run")
    torch.testing.assert_close(resumed.features.learned(), trainer.features.learned(), rtol=0, atol=0)
    resumed.learners[0].advance()
    paths, _, coasting, positions = forecasts(recipe, trainer.env, resumed.features.memory, 48)
    assert (paths.mean(1) - positions).square().mean() < 0.7 * (coasting - positions).square().mean()
    assert not resumed.features.mean.equal(trainer.features.mean)
    resumed._next_phase()
    assert resumed.learners[0].warming_up and np.isfinite(resumed.learners[0].advance()["train/value_loss"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"apg": {}}, "set apg.action_repeat to 1"),
        ({"training": {"config": {"control_period": 0.1}}}, "one control_period"),
        ({"forecast": None, "ppo": {}}, "needs a forecast"),
        ({"features": {"lookahead": False}}, "features.lookahead, which is off"),
        ({"ppo": {"curriculum": [{"config": {"control_period": 0.1}}]}}, "one control_period"),
    ],
)
def test_a_recipe_that_the_layer_cannot_follow_is_refused(change, words):
    with pytest.raises(ConfigError, match=words):
        Trainer(load_recipe("hybrid", change))


def test_the_seed_decides_the_forecasts_first_weights():
    recipes = (load_recipe("hybrid", {"seed": seed}) for seed in (0, 0, 1))
    first, again, other = (Trainer(each).features.memory.forecast.recurrence.weight for each in recipes)
    assert first.equal(again) and not first.equal(other)


@pytest.mark.slow
@pytest.mark.parametrize(
    "phase",
    [
        {
            "dagger": {
                "expert": "straight",
                "labels": 64,
                "rounds": 1,
                "updates": 3,
                "n_envs": 4,
                "batch_size": 16,
            }
        },
        {"apg": {"steps": 64, "n_envs": 4, "horizon": 4, "action_repeat": 1}},
    ],
)
def test_other_phases_train_the_network_and_leave_the_forecast(phase):
    given = {
        "init": str(HYBRID),
        "symmetry_augmentation": ["y"],
        "training": {"scenes": [{}]},
        "forecast": None,
    }
    trainer = Trainer.prepare(load_recipe("hybrid", given | phase))
    weights = trainer.learners[0].policy.action_net.weight, trainer.features.memory.forecast.recurrence.weight
    before = [each.clone() for each in weights]
    trainer.learners[0].advance()
    assert [each.equal(old) for each, old in zip(weights, before, strict=True)] == [False, True]
    assert weights[0].isfinite().all()


def test_a_data_set_whose_paths_would_fill_the_memory_is_refused(shipped):
    with pytest.raises(ConfigError, match="at most 150,000 steps"):
        shipped[2].memory.replay(np.zeros((150_001, 1), np.float32))


@pytest.mark.parametrize("env_id", [DELIVERY, "MAVPWaypoints-v0"])
def test_what_it_needs_is_named(env_id):
    settings = FeatureSettings(lookahead=True, memory=[0.5], target=("quad_position", "load_position"))
    with pytest.raises(ConfigError, match=r"lookahead needs features\.canonicalize_x"):
        Features(MAVPEnv(env_id), settings)
