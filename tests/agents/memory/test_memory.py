"""The filters that give a policy its memory, and policy files with a state."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import signal

from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.policy_file import Metadata, OnnxPolicy
from mavp_gym.agents.recipes.policy_settings import FeatureSettings, Network
from mavp_gym.agents.training.export import export
from mavp_gym.agents.training.networks import build_policy
from mavp_gym.evaluation import run_episodes

SETTINGS = FeatureSettings(canonicalize_x=True, memory=[0.2, 0.8], clearance_map=True)


@pytest.fixture(scope="module")
def env():
    return gym.make("MAVPHumans-v0", n_humans=6, time_limit=1.5).unwrapped


def flight(env, seed):
    actions = np.random.default_rng(seed).uniform(-0.4, 0.4, (25, 3))
    return np.array([env.reset(seed=seed)[0], *(env.step(action)[0] for action in actions)])


def recalled(memory, observations):
    return memory.recalled.view(memory.replay(observations)[:, memory.layout.size :].copy())


def at_rest(env, times):
    observations = np.zeros((len(times), env.layout.size), np.float32)
    env.layout.view(observations)["time"] = times
    return observations


@pytest.fixture(scope="module")
def trained(env):
    torch.manual_seed(0)
    features = Features(env, SETTINGS)
    features.calibrate(features.memory.replay(flight(env, 0)))
    student = build_policy(features, Network(encoder=[16], hidden=[16], action_scale=0.3), False)
    torch.nn.init.normal_(student.action_net.weight, std=0.2)
    metadata = Metadata(env=env.env_id, interface=Interface.of(env))
    return features, student, OnnxPolicy(env, export(student, features, metadata))


@pytest.mark.parametrize("period", [0.05, 0.1])
def test_a_filter_is_the_same_high_pass_at_any_rate(env, period):
    times = np.arange(0, 3, period)
    observations, speed = at_rest(env, times), np.sin(2 * times)
    env.layout.view(observations)["quad_velocity"][:, 0] = speed
    expected = signal.lsim(([0.5, 0], [0.5, 1]), speed, times)[1]
    np.testing.assert_allclose(
        recalled(Memory(env, [0.5]), observations)["changes"][:, 0], expected, atol=0.005
    )


def test_a_persons_history_follows_them_from_slot_to_slot(env):
    times = np.arange(0, 2, 0.05)
    observations = at_rest(env, times)
    slots = env.layout.view(observations)["obstacles"]
    slots["present"][:, :2], slots["position"][:, 1, 1] = 1, 2
    slots["position"][:, 0, 0], slots["velocity"][:, 0, 0] = 0.25 * times**2, 0.5 * times
    slots[20:, :2] = slots[20:, 1::-1].copy()
    along_x = recalled(Memory(env, [0.2]), observations)["obstacle_history"][:, :2]
    # The filter's output settles at the acceleration times its time constant.
    np.testing.assert_allclose(along_x[[19, 20, -1]], [[0.1, 0], [0, 0.1], [0, 0.1]], atol=0.002)


def test_a_new_episode_forgets_the_last(env):
    memory = Memory(env, [0.5])
    first, second = flight(env, 0), flight(env, 1)
    state = memory.start(1)
    for observation in (*first, *second):
        latest, state = memory(torch.from_numpy(observation[None]), state)
    np.testing.assert_allclose(latest[0], memory.replay(second)[-1], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("axis", "xy")
def test_remembering_and_mirroring_commute(env, trained, axis):
    features, observations = trained[0], flight(env, 2)
    reflected = features.memory.replay(observations @ env.layout.mirror(axis))
    expected = features.memory.replay(observations) @ features.mirror(env, axis).observation
    np.testing.assert_allclose(reflected, expected, atol=1e-5)


@pytest.mark.slow
def test_the_file_acts_like_the_torch_policy_along_a_flight_and_needs_its_past(env, trained):
    (features, student, policy), observations = trained, flight(env, 3)
    seen, signs = features.numpy(features.memory.replay(observations))
    expected, actions, state = student.predict(seen, deterministic=True)[0] * signs, [], None
    policy.reset()
    for observation in observations:
        action, state = policy.predict(observation, state)
        actions.append(action)
    assert policy.metadata.state_size > 0
    np.testing.assert_allclose(actions, expected, atol=1e-4)
    forgetful = policy.predict(observations[-1], state, episode_start=np.array([True]))[0]
    assert np.abs(forgetful - expected[-1]).max() > 0.01
    with pytest.raises(ValueError, match="The state must be None, or finite with the shape"):
        policy.predict(observations[0], np.zeros(3))


@pytest.mark.slow
def test_an_episodes_score_depends_on_no_other_in_its_batch(env, trained):
    together = run_episodes(env, trained[2], range(5))
    assert together[3].tolist() == run_episodes(env, trained[2], [3])[0].tolist()
