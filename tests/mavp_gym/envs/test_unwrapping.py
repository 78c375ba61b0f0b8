"""Environments behind wrappers and in other processes."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy, make_differentiable_env, make_vec_env
from mavp_gym.evaluation import evaluate, record_flight, run_episodes
from mavp_gym.experts import SafetyFilter, make_expert
from mavp_gym.experts.registry import Hover

HUMANS = "MAVPHumans-v0"


def single():
    return gym.make(HUMANS, time_limit=0.1)


def batch(**keywords):
    return gym.make_vec(HUMANS, 2, time_limit=0.1, **keywords)


def sb3():
    return make_vec_env(HUMANS, 2, time_limit=0.1)


def subprocesses(*inner):
    return batch(vectorization_mode="async", vector_kwargs={"context": "fork"}, wrappers=inner)


class Halved(gym.ActionWrapper):
    def action(self, action):
        return action / 2


CHANGING = {
    "NormalizeObservation": lambda: wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(single())),
    "FrameStackObservation": lambda: wrappers.FrameStackObservation(single(), 2),
    "RescaleAction": lambda: wrappers.RescaleAction(single(), np.float32(0), np.float32(1)),
    "DtypeObservation": lambda: wrappers.DtypeObservation(single(), np.int32),
    "TransformObservation": lambda: wrappers.vector.TransformObservation(batch(), lambda seen: 2 * seen),
    "Halved": lambda: batch(vectorization_mode="sync", wrappers=[Halved]),
    "StickyAction": lambda: subprocesses(lambda env: wrappers.StickyAction(env, 0.5)),
    "VecNormalize": lambda: vec_env.VecMonitor(vec_env.VecNormalize(sb3())),
    "VecFrameStack": lambda: vec_env.VecFrameStack(sb3(), 2),
    "DelayObservation": lambda: vec_env.DummyVecEnv([single, lambda: wrappers.DelayObservation(single(), 1)]),
}
HARMLESS = [
    lambda: Monitor(wrappers.NormalizeReward(wrappers.TimeLimit(wrappers.Autoreset(single()), 9))),
    lambda: wrappers.ClipAction(wrappers.RescaleAction(single(), np.float32(-1), np.float32(1))),
    lambda: wrappers.FlattenObservation(wrappers.DtypeObservation(single(), np.float64)),
    lambda: wrappers.vector.RecordEpisodeStatistics(wrappers.vector.ClipAction(batch())),
    lambda: vec_env.VecCheckNan(vec_env.VecNormalize(sb3(), norm_obs=False)),
    lambda: subprocesses(wrappers.ClipAction, wrappers.RecordEpisodeStatistics),
    lambda: subprocesses(lambda env: wrappers.RescaleAction(env, np.float32(-1), np.float32(1))),
]


def refusals_of_each_use(env):
    hover = make_expert(single(), name="hover")
    found = []
    for use in (
        lambda: make_expert(env, name="hover"),
        lambda: load_policy("hover", env),
        lambda: load_policy("pretrained", env),
        lambda: Hover(env),
        lambda: evaluate(env, hover, [0]),
        lambda: run_episodes(env, hover, [0]),
        lambda: record_flight(env, hover, 0),
    ):
        try:
            use()
            found.append("")
        except ConfigError as error:
            found.append(str(error))
    env.close()
    return found


@pytest.mark.parametrize("name", CHANGING)
def test_a_wrapper_that_changes_observations_or_actions_is_refused_by_name(name):
    for message in refusals_of_each_use(CHANGING[name]()):
        assert f" {name}." in message or f"out {name}:" in message


@pytest.mark.parametrize("make", HARMLESS)
def test_harmless_wrappers_are_accepted(make):
    assert not any(refusals_of_each_use(make()))


def test_the_safety_filter_refuses_what_is_inside_it_and_evaluation_the_filter():
    with pytest.raises(ConfigError, match=r"needs raw.*Halved"):
        SafetyFilter(Halved(single()))
    said = refusals_of_each_use(SafetyFilter(single()))
    assert not any(said[:4]) and all("leave out SafetyFilter" in message for message in said[4:])


class Disguised(gym.Wrapper):
    """It changes observations without being an ObservationWrapper, and keeps the space."""

    def __init__(self, env, change):
        super().__init__(env)
        self.change = change

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return self.change(observation), info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return self.change(observation), *rest


def standardised(env):
    """With the statistics of earlier flights, as a trained normaliser has them."""
    envs = gym.make_vec(HUMANS, 8)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    seen = np.vstack([envs.step(0.1 * envs.action_space.sample())[0] for _ in range(100)])
    return Disguised(env, lambda observation: (observation - seen.mean(axis=0)) / (seen.std(axis=0) + 0.1))


def fly(env, policy, steps):
    observation = env.reset() if isinstance(env, vec_env.VecEnv) else env.reset(seed=0)[0]
    for _ in range(steps):
        observation = env.step(policy.predict(observation)[0])[0]


@pytest.mark.parametrize("name", ["nmpc", "pretrained"])
@pytest.mark.parametrize(
    ("make", "wrap", "culprit"),
    [
        (single, wrappers.NormalizeObservation, "NormalizeObservation"),
        (batch, wrappers.vector.NormalizeObservation, "NormalizeObservation"),
        (lambda: vec_env.DummyVecEnv([single]), vec_env.VecNormalize, "VecNormalize"),
        (sb3, vec_env.VecNormalize, "VecNormalize"),
        (single, standardised, "Disguised"),
    ],
)
def test_a_normaliser_that_is_added_later_is_refused_within_ten_decisions(name, make, wrap, culprit):
    env = make()
    policy = load_policy(name, env)
    with pytest.raises(ConfigError, match=f"seems changed by {culprit}"):
        fly(wrap(env), policy, 10)


def test_noisy_observations_and_samples_of_the_space_are_still_accepted():
    random = np.random.default_rng(0)
    env = Disguised(gym.make(HUMANS), lambda seen: seen + random.normal(0, 0.1, seen.shape))
    policy = load_policy("pretrained", env)
    fly(env, policy, 10)
    for observation in (env.observation_space.sample(), np.zeros(env.observation_space.shape)):
        assert np.isfinite(policy.predict(observation)[0]).all()


@pytest.mark.parametrize("library", ["gymnasium", "sb3"])
def test_an_expert_is_made_for_envs_in_other_processes(library):
    def make():
        return gym.make(HUMANS, vehicle={"max_tilt_deg": 5})

    if library == "gymnasium":
        envs = gym.vector.AsyncVectorEnv([make] * 2, context="fork")
        observations = envs.reset(seed=0)[0]
    else:
        envs = vec_env.SubprocVecEnv([make] * 2, "fork")
        envs.seed(0)
        observations = envs.reset()
    actions = make_expert(envs).predict(observations)[0]
    envs.step(actions)
    envs.close()
    assert np.array_equal(actions, make_expert(make()).predict(observations)[0])
    assert not np.array_equal(actions, make_expert(single()).predict(observations)[0])


def test_an_expert_is_made_for_the_differentiable_env():
    env = make_differentiable_env(HUMANS, 2)
    observations = env.reset(seed=0)[0].detach().numpy()
    assert np.array_equal(*(make_expert(each).predict(observations)[0] for each in (env, batch())))


def test_a_message_names_the_vehicle_only_if_it_is_not_the_ids_own():
    with pytest.raises(ConfigError, match="MAVPDeliveryCrazyflie-v0 has no expert"):
        make_expert(gym.make("MAVPDeliveryCrazyflie-v0"), name="absent")
    with pytest.raises(ConfigError, match="MAVPDelivery-v0 with vehicle_type=crazyflie has no expert"):
        make_expert(gym.make("MAVPDelivery-v0", vehicle_type="crazyflie"), name="absent")
