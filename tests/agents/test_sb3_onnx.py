"""`save_onnx`, against `model.predict` behind Stable-Baselines3's own wrappers."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy, make_vec_env, save_onnx
from mavp_gym.agents.features import RelativeObservation
from tests.agents.policies.exported import actions_in_c

pytestmark = pytest.mark.slow
HUMANS = "MAVPHumans-v0"
SHORT = {"n_steps": 16, "batch_size": 32, "n_epochs": 1, "seed": 0, "device": "cpu"}


class Recording(VecMonitor):
    """Keeps the raw observations."""

    def reset(self):
        self.raw = super().reset().copy()
        return self.raw.copy()

    def step_wait(self):
        self.raw, *rest = super().step_wait()
        return self.raw.copy(), *rest


def short_episodes():
    return Recording(make_vec_env(HUMANS, 2, seed=0, time_limit=0.5))


def compare(model, venv, path):
    """Over several episodes. Returns the model's actions."""
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    policy = load_policy(path, gym.make(HUMANS))
    seen = venv.reset()
    starts = np.ones(2, bool)
    state = None
    steps = []
    for _ in range(25):
        actions, state = model.predict(seen, state, starts, deterministic=True)
        np.testing.assert_allclose(policy.predict(venv.raw, episode_start=starts)[0], actions, atol=2e-5)
        steps.append((venv.raw[0], actions[0]))
        seen, _, starts, _ = venv.step(actions)
    observations, expected = map(np.array, zip(*steps, strict=True))
    np.testing.assert_allclose(actions_in_c(path, observations[:10]), expected[:10], atol=2e-5)
    assert policy.metadata.kind == "learned" and expected.std() > 0.1
    return expected


def test_recurrent_ppo_behind_a_normaliser_and_a_frame_stack(tmp_path):
    venv = VecFrameStack(VecNormalize(short_episodes(), clip_obs=2), 2)
    network = {"lstm_hidden_size": 8, "n_lstm_layers": 2, "net_arch": [8], "activation_fn": torch.nn.ELU}
    model = RecurrentPPO("MlpLstmPolicy", venv, policy_kwargs=network, **SHORT).learn(64)
    model.policy.action_net.weight.data *= 500
    save_onnx(model, tmp_path / "policy.onnx")
    compare(model, venv, tmp_path / "policy.onnx")


def test_ppo_is_clipped_and_goes_on_training(tmp_path):
    venv = VecNormalize(VecFrameStack(short_episodes(), 2))
    model = PPO("MlpPolicy", venv, use_sde=True, **SHORT).learn(64)
    model.policy.action_net.weight.data *= 200
    generator = torch.get_rng_state()
    save_onnx(model, tmp_path / "policy.onnx")
    assert model.policy.training and torch.equal(generator, torch.get_rng_state())
    assert abs(compare(model, venv, tmp_path / "policy.onnx")).max() == 1
    model.learn(32)


def test_a_loaded_sac_needs_its_normaliser(tmp_path):
    venv = VecNormalize(short_episodes())
    model = SAC("MlpPolicy", venv, learning_starts=32, batch_size=8, buffer_size=64, seed=0, device="cpu")
    model.learn(36).save(tmp_path / "model.zip")
    loaded = SAC.load(tmp_path / "model.zip", device="cpu")
    with pytest.raises(ConfigError, match="has no environment"):
        save_onnx(loaded, tmp_path / "policy.onnx")
    with pytest.raises(ConfigError, match="trained behind a VecNormalize"):
        save_onnx(loaded, tmp_path / "policy.onnx", gym.make(HUMANS))
    save_onnx(loaded, tmp_path / "policy.onnx", venv)
    compare(model, venv, tmp_path / "policy.onnx")


def test_relative_observations_are_computed_in_the_file(tmp_path, humans):
    env = RelativeObservation(humans)
    model = PPO("MlpPolicy", env, n_steps=64, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 50
    save_onnx(model, tmp_path / "policy.onnx")
    raw = np.array([humans.reset(seed=seed)[0] for seed in range(4)])
    expected = model.predict(np.array([env.observation(each) for each in raw]), deterministic=True)[0]
    actions = load_policy(tmp_path / "policy.onnx", humans).predict(raw)[0]
    np.testing.assert_allclose(actions, expected, atol=2e-5)


def test_what_the_file_could_not_repeat_is_refused(tmp_path, humans):
    path = tmp_path / "policy.onnx"
    normalised = PPO("MlpPolicy", VecNormalize(short_episodes()), **SHORT).learn(32)
    for env, cause in [
        (humans, "trained behind a VecNormalize"),
        (
            VecFrameStack(short_episodes(), 2),
            r"observes the shape \(134,\), and this environment gives \(268,\)",
        ),
        (DummyVecEnv([lambda: gym.wrappers.NormalizeObservation(humans)]), "cannot put NormalizeObservation"),
    ]:
        with pytest.raises(ConfigError, match=cause):
            save_onnx(normalised, path, env)
    with pytest.raises(TypeError, match="got ActorCriticPolicy"):
        save_onnx(normalised.policy, path)
    assert not path.exists()
