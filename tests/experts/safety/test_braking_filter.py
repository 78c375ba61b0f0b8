import pickle

import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.evaluation import run_episodes
from mavp_gym.evaluation.records import unsafe
from mavp_gym.experts import SafetyFilter, make_expert
from mavp_gym.experts.safety.safety_filter import Shielded
from tests.experts.courier.scenes import ROOM, courier


class Random:
    def reset(self):
        self.generator = np.random.default_rng(0)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.generator.uniform(-1, 1, 3), None


class Sabotaged:
    """The expert, until `time`. From then on it holds one action."""

    def __init__(self, env, time, action):
        self.expert = make_expert(env)
        self.clock = env.layout["time"].start
        self.time = time
        self.action = np.array(action, float)

    def reset(self):
        self.expert.reset()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.expert.predict(observation)[0] if observation[
            self.clock
        ] < self.time else self.action, None


@pytest.mark.parametrize("name", ["straight", "random"])
def test_it_saves_pilots_who_ignore_the_rules(name):
    env = courier(conditions="field", time_limit=12)
    pilot = Random() if name == "random" else make_expert(env, name=name)
    assert unsafe(run_episodes(env, pilot, range(10))).sum() >= 8
    assert not unsafe(run_episodes(env, Shielded(env, pilot), range(10))).any()


@pytest.mark.parametrize(
    ("time", "action"),
    [
        (0, [1, 0, -0.15]),  # drags the load along the floor
        (3, [0, 0, -0.6]),  # drops it on the way
        (7, [0, 0, -0.6]),  # and on the mark
        (3, [0, 0, 1]),  # into the ceiling
        (3, [0, 1, 0.1]),  # into a wall
    ],
)
def test_it_prevents_each_kind_of_contact(time, action):
    env = courier(**ROOM, conditions="field", time_limit=11)
    pilot = Sabotaged(env, time, action)
    assert run_episodes(env, pilot, range(2))["collision"].all()
    assert not unsafe(run_episodes(env, Shielded(env, pilot), range(2))).any()


def test_it_stops_short_of_someone_who_stands():
    env = courier(**ROOM, walkers=[{"path": [[0, 0]], "speed": 0}], conditions="field", time_limit=6)
    assert run_episodes(env, load_policy("straight", env), range(2))["breach"].all()
    assert run_episodes(env, load_policy("shielded:straight", env), range(2))["timeout"].all()


def test_it_lets_the_expert_do_the_job():
    env = courier(conditions="field")
    alone, shielded = (
        run_episodes(env, load_policy(spec, env), range(10)) for spec in ("nmpc", "shielded:nmpc")
    )
    assert shielded["success"].all() and shielded["intervention"].mean() < 0.15
    assert np.median(shielded["time_to_goal"]) < 1.15 * np.median(alone["time_to_goal"])


def test_the_wrapper_changes_only_the_actions_that_it_reports():
    env = SafetyFilter(courier(**ROOM))
    recent = env.unwrapped.layout["recent_actions"].start
    env.reset(seed=0)
    action = np.array([0, 0, 0.03], np.float32)
    reports = []
    for _ in range(160):
        observation, _, terminated, _, info = env.step(action)
        assert not terminated
        assert np.array_equal(observation[recent : recent + 3], action) != info["intervened"]
        reports.append(info["intervened"])
    assert not any(reports[20:30]) and any(reports[100:])  # it has reached the ceiling
    assert env.intervention_rate == pytest.approx(np.mean(reports))


def test_its_planned_path_is_a_stop_and_a_copy_goes_on_alike():
    env = courier(**ROOM)
    pilot = load_policy("shielded:straight", env)
    observation, _ = env.reset(seed=0)
    for _ in range(70):
        observation = env.step(pilot.predict(observation)[0])[0]
    speeds = np.linalg.norm(np.diff(pilot.planned_path()["load_position"], axis=0), axis=1) / 0.05
    assert speeds[0] > 1 and speeds[-1] < 0.2
    copy = pickle.loads(pickle.dumps(pilot.shield))
    assert np.array_equal(copy.filter(observation, [1, 1, 1]), pilot.shield.filter(observation, [1, 1, 1]))


def test_bad_input_is_refused_or_flagged():
    env = courier()
    shield = SafetyFilter(env).shield
    good, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match="3 finite numbers"):
        shield.filter(good, [0, np.nan, 0])
    with pytest.raises(ConfigError, match="horizon"):
        SafetyFilter(env, {"horizon": 10})
    for hopeless in (np.zeros_like(good), np.full_like(good, 1e30)):
        assert shield.filter(hopeless, [0, 0, 0]) in env.action_space and shield.failed.all()
