"""Team's expert: that it wins, and how."""

import itertools

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.evaluation import record_flight, run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.extend import ExtraTerms, Terms

ID = "MAVPTeam-v0"
SIZES = [3, *(pytest.param(count, marks=pytest.mark.slow) for count in (2, 4))]


@pytest.mark.parametrize("count", SIZES)
def test_it_narrows_the_formation_and_keeps_the_cables_taut_and_the_drones_apart(count):
    env = gym.make(ID, n_drones=count)
    layout = env.unwrapped.task.vehicle.state
    for seed in range(3):
        flight = record_flight(env, make_expert(env), seed)
        assert flight.outcome == "success"
        states = layout.view(flight.series("state"))
        drones = states["drone_positions"].reshape(len(states), count, 3)
        spans = np.linalg.norm(drones - states["load_position"][:, None], axis=2)
        assert (states["cable_lengths"] - spans).max() < 0.02
        for a, b in itertools.combinations(range(count), 2):
            assert np.linalg.norm(drones[:, a] - drones[:, b], axis=1).min() > 0.19
        widths = np.ptp(drones[..., 1], axis=1) + 0.14
        in_opening = np.abs(states["load_position"][:, 0] - flight.series("boxes")[0, 0, 0]).argmin()
        assert widths[in_opening] < 0.4 < 0.55 < widths[0]


def test_its_plan_is_what_the_simulator_does():
    env = gym.make(ID, n_humans=0, control_period=0.1)
    expert = make_expert(env)
    observation = env.reset(seed=0)[0]
    for _ in range(6):
        observation = env.step(expert.predict(observation)[0])[0]
    expert.predict(observation)
    plan = expert.plan().copy()
    for node in plan[:5]:
        observation = env.step(node["u"])[0]
    drones = env.unwrapped.layout["drone_positions"]
    assert np.abs(plan[5]["x"][drones] - plan[0]["x"][drones]).max() > 0.5
    np.testing.assert_allclose(observation[drones], plan[5]["x"][drones], atol=0.01)


def test_it_out_earns_hovering_flying_blind_and_crashing_at_once():
    env = gym.make(ID)
    seeds = range(10)
    expert, blind, hover = (
        run_episodes(env, make_expert(env, name=name), seeds) for name in ("nmpc", "straight", "hover")
    )
    env.reset(seed=0)
    steps = [env.step(-np.ones(9))]
    while not any(steps[-1][2:4]):
        steps.append(env.step(-np.ones(9)))
    crash = sum(step[1] for step in steps)
    assert expert["success"].mean() >= 0.9 and blind["success"].mean() <= 0.2
    assert expert["return"].mean() > max(hover["return"].max(), blind["return"].mean(), crash)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"conditions": "field"},
        {"wall": None},
        {"wall": {"opening": 0.35}, "n_humans": 0},
        {"wall": {"opening": 1.8}},
        {"cylinders": [{"center": [1.7, 0, 1.3], "radius": 0.25, "height": 2.6}], "n_humans": 0},
        {"walkers": [{"path": [[-1.5, 0]], "speed": 0}], "n_humans": 0, "wall": None},
        {"boxes": [{"center": [1.5, 0, 0.4], "size": [0.8, 4, 0.8]}], "n_humans": 0},
        {"goal": [-1.5, 1, 0.5], "n_humans": 0},
    ],
    ids=str,
)
def test_it_flies_other_conditions_and_scenes(keys):
    env = gym.make(ID, **keys)
    assert run_episodes(env, make_expert(env), range(10))["success"].mean() >= 0.9


class SpeedLimit(ExtraTerms):
    speed: float = 0.8

    @staticmethod
    def terms(x, u, time, seen, config):
        return Terms(constraints=(config.speed - ca.sqrt(ca.sumsqr(x.load_velocity) + 1e-6),))


@pytest.mark.slow
def test_it_keeps_a_users_constraint():
    env = gym.make(ID, n_humans=0)
    flight = record_flight(env, make_expert(env, extra=SpeedLimit()), 0)
    assert flight.outcome == "success"
    assert np.linalg.norm(flight.series("load_velocity"), axis=1).max() < 0.9
