"""The Bebop's experts and the safety filter on the quadrotor."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import SafetyFilter, make_expert
from mavp_gym.experts.safety.safety_filter import Shielded

HEAVY = {"quad_mass": 1.5, "quad_radius": 0.33, "max_thrust": 32, "max_tilt_deg": 20, "load_mass": 0.3}


def make(env_id="MAVPDelivery-v0", vehicle_type="quadrotor", **keywords):
    return gym.make(env_id, vehicle_type=vehicle_type, **keywords)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("nmpc", {}), ("oracle", {}), ("nmpc", {"conditions": "field", "vehicle": HEAVY, "n_humans": 3})],
    ids=["nmpc", "oracle", "heavy in the field"],
)
def test_it_delivers(name, keywords):
    env = make(**keywords)
    assert run_episodes(env, make_expert(env, name=name), range(5))["success"].sum() >= 4


def test_the_expert_finds_the_way_round_walls_and_the_baseline_does_not():
    env = make("MAVPSlalom-v0")
    assert run_episodes(env, make_expert(env), range(3))["success"].all()
    assert run_episodes(env, make_expert(env, name="straight"), range(3))["collision"].all()


def test_the_papers_ellipsoids_are_refused():
    with pytest.raises(ConfigError, match="quadrotor's expert needs the setting `geometry: box`"):
        make_expert(make(), config="paper")


@pytest.mark.parametrize("thrust", [-1, 1])
@pytest.mark.parametrize("vehicle_type", ["quadrotor", "crazyflie"])
def test_the_safety_filter_keeps_it_off_the_floor_the_ceiling_and_the_walls(vehicle_type, thrust):
    plain = make(vehicle_type=vehicle_type, conditions="field", n_humans=0, time_limit=4)
    for env, crashes in ((plain, True), (SafetyFilter(plain), False)):
        env.reset(seed=0)
        ends = ()
        while not any(ends):
            _, _, *ends, info = env.step(np.array([0.5, 0, thrust]))
        assert info["collision"] == crashes


def test_the_safety_filter_lets_the_expert_fly_with_a_wrong_trim():
    env = make(conditions="field", n_humans=0)
    policy = load_policy("shielded:nmpc", env)
    assert run_episodes(env, policy, range(4))["success"].all()
    assert policy.shield.interventions < 0.25 * policy.shield.decisions


class Climb:
    """It has no memory, so the safety filter rolls it out."""

    memoryless = True

    def __init__(self, env):
        self.layout = env.unwrapped.layout

    def reset(self):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        velocity = self.layout.view(observation)["quad_velocity"]
        return np.clip((np.array([0, 0, 1.5]) - velocity) * [0.5, -0.5, 0.5], -1, 1), state


def test_the_backup_rollout_stops_a_climb_below_the_ceiling():
    env = make(n_humans=0, time_limit=4)
    assert run_episodes(env, Climb(env), range(2))["collision"].all()
    assert not run_episodes(env, Shielded(env, Climb(env)), range(2))["collision"].any()
