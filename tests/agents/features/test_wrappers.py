"""The wrappers, the features extractor and the reward for other people's algorithms."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from mavp_gym import ConfigError
from mavp_gym.agents import make_vec_env
from mavp_gym.agents.features import RelativeExtractor, RelativeObservation, VectorRelativeObservation
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert

HUMANS, KEYWORDS = "MAVPHumans-v0", {"features_extractor_class": RelativeExtractor}


def test_the_wrappers_agree_whatever_the_config_and_stay_in_their_space():
    env = RelativeObservation(gym.make(HUMANS))
    envs = VectorRelativeObservation(gym.make_vec(HUMANS, 3))
    rows = envs.reset(seed=0)[0]
    assert rows in envs.observation_space
    np.testing.assert_allclose(env.reset(seed=2)[0], rows[2], atol=1e-5)
    np.testing.assert_allclose(env.step([1, 0, 0])[0], envs.step(np.tile([1, 0, 0], (3, 1)))[0][2], atol=1e-5)
    raw, other = env.unwrapped.reset(seed=0)[0], RelativeObservation(gym.make(HUMANS, room=[9, 9, 3]))
    assert np.array_equal(other.observation(raw), env.observation(raw))
    with pytest.raises(ConfigError, match="another wrapper has changed them"):
        RelativeObservation(env)


def test_same_step_autoreset_hands_over_the_last_features():
    same, later = (
        VectorRelativeObservation(gym.make_vec(HUMANS, 2, autoreset_mode=mode, time_limit=0.05))
        for mode in ("SameStep", "NextStep")
    )
    for envs in (same, later):
        envs.reset(seed=0)
    first, *_, info = same.step(np.ones((2, 3)))
    np.testing.assert_allclose(np.stack(info["final_obs"]), later.step(np.ones((2, 3)))[0], atol=1e-5)
    np.testing.assert_allclose(first, later.step(np.ones((2, 3)))[0], atol=1e-5)


def test_the_extractor_ignores_the_order_of_obstacles_and_reads_raw_and_wrapped_observations_alike():
    env = RelativeObservation(gym.make(HUMANS, n_humans=8))
    raw = env.unwrapped.reset(seed=0)[0][None]
    direct, behind = (RelativeExtractor(each.observation_space) for each in (env.unwrapped, env))
    behind.load_state_dict(direct.state_dict(), strict=False)
    expected = direct(torch.tensor(raw))
    torch.testing.assert_close(behind(torch.tensor(env.observation(raw[0])[None])), expected)
    slots = env.unwrapped.layout.view(raw)["obstacles"]
    slots[:] = slots[:, ::-1].copy()
    torch.testing.assert_close(direct(torch.tensor(raw)), expected)
    slots["present"] = 0
    assert (direct(torch.tensor(raw)) - expected).abs().max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "settings"), [(PPO, {"n_steps": 16}), (SAC, {"learning_starts": 32, "buffer_size": 100})]
)
def test_a_trained_model_is_saved_and_loaded_whole(algorithm, settings, tmp_path):
    venv = make_vec_env(HUMANS, 4, seed=0)
    model = algorithm("MlpPolicy", venv, policy_kwargs=dict(KEYWORDS), **settings).learn(64)
    model.save(tmp_path / "model.zip")
    seen, loaded = venv.reset(), algorithm.load(tmp_path / "model.zip")
    assert np.array_equal(*(each.predict(seen, deterministic=True)[0] for each in (model, loaded)))


@pytest.mark.parametrize(("env_id", "count"), [(HUMANS, 1), (HUMANS, 8), ("MAVPTunnel-v0", 4)])
def test_the_extractor_refuses_normalised_observations(env_id, count):
    venv = VecNormalize(make_vec_env(env_id, count, seed=0))
    keywords = KEYWORDS | {"features_extractor_kwargs": {"env_id": env_id}}
    with pytest.raises(ConfigError, match="norm_obs=False"):
        PPO("MlpPolicy", venv, n_steps=64, policy_kwargs=keywords).learn(1)


def test_the_extractor_refuses_its_features_normalised_again():
    venv = VecNormalize(DummyVecEnv([lambda: RelativeObservation(gym.make(HUMANS))] * 4))
    with pytest.raises(ConfigError, match="norm_obs=False"):
        PPO("MlpPolicy", venv, n_steps=64, policy_kwargs=dict(KEYWORDS)).learn(1)


def test_the_extractor_takes_a_sample_of_its_space():
    for env in (gym.make(HUMANS), RelativeObservation(gym.make(HUMANS))):
        env.observation_space.seed(0)
        sample = torch.tensor(env.observation_space.sample()[None])
        assert RelativeExtractor(env.observation_space)(sample).isfinite().all()


def test_the_extractor_refuses_another_layout():
    with pytest.raises(ConfigError, match="Give the environment's env_id"):
        RelativeExtractor(gym.spaces.Box(-1, 1, (7,)))


def test_a_reward_preset_lies_under_the_weights_of_its_own_layer_and_later_ones():
    config = {"reward": {"Preset": "Training", "success": 3}}
    reward = gym.make(HUMANS, config=config, reward={"time": 2}).unwrapped.config.reward
    assert (reward.success, reward.time) == (3, 2) and reward.crash < 40
    for given, cause in (({"preset": "easy"}, "must be one of: training"), ("training", r"reward\.preset=")):
        with pytest.raises(ConfigError, match=cause):
            gym.make(HUMANS, reward=given)


@pytest.mark.slow
def test_the_training_reward_ranks_the_expert_above_hovering_and_flying_blind():
    env = gym.make(HUMANS, reward={"preset": "training"})
    expert, *others = (
        run_episodes(env, make_expert(env, name=name), range(6))["return"].mean()
        for name in ("nmpc", "hover", "straight")
    )
    assert expert > max(others)
