"""A user's costs and constraints steer the shipped experts."""

import pickle

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.evaluation import record_flight
from mavp_gym.experts import make_expert
from mavp_gym.extend import ExtraTerms, Terms

EMPTY = {"n_humans": 0, "start": [-2.5, 0, 1.6], "goal": [2.5, 0, 0.9], "mirror": [False, False]}


class Spot(ExtraTerms):
    spot: tuple[float, float] = (0.0, 0.05)
    radius: float = 0.0
    swing: float = 0.0

    @staticmethod
    def terms(x, u, time, seen, config):
        distance = ca.sqrt(ca.sumsqr(x.load_position[:2] - config.spot) + 1e-9)
        offset = x.load_position[:2] - x.quad_position[:2]
        return Terms(config.swing * offset, (distance - config.radius,))


def fly(env, **numbers):
    return record_flight(env, make_expert(env, extra=Spot(**numbers)), 0)


def closest(flight):
    return np.linalg.norm(flight.series("load_position")[:, :2] - Spot().spot, axis=1).min()


def mean_swing(flight):
    return np.sqrt(np.mean([info["swing"] ** 2 for info in flight.infos]))


def test_they_steer_deliverys_search():
    env = gym.make("MAVPDelivery-v0", **EMPTY)
    plain = record_flight(env, make_expert(env), 0)
    idle = fly(env)
    round_it = fly(env, radius=0.7)
    gentle = fly(env, swing=10)
    assert np.allclose(idle.actions, plain.actions, atol=1e-3)
    assert round_it.outcome == gentle.outcome == "success"
    assert closest(plain) < 0.2 and closest(round_it) > 0.65
    assert mean_swing(gentle) < 0.7 * mean_swing(plain)

    # The search itself must choose the way round, since only it sees the people.
    expert = make_expert(env, extra=Spot(radius=0.7))
    for observation in round_it.observations[:20]:
        expert.predict(np.frombuffer(observation.tobytes(), np.float32))
    tree = expert._scratches["controller"]["tree"][0]
    path = np.transpose(
        [axis["positions"][:, chosen] for axis, chosen in zip(tree["axes"], tree["chosen"], strict=True)]
    )
    assert path[-1, 0] > 0 and np.linalg.norm(path - Spot().spot, axis=1).min() > 0.4


def test_an_extended_expert_can_be_pickled():
    env = gym.make("MAVPDelivery-v0", **EMPTY)
    expert = make_expert(env, extra=Spot(spot=(-1.8, 0), radius=0.5))
    observation = env.reset(seed=0)[0]
    action = pickle.loads(pickle.dumps(expert)).predict(observation)[0]
    assert np.array_equal(action, expert.predict(observation)[0])
    assert not np.allclose(action, make_expert(env).predict(observation)[0], atol=0.05)


def test_terms_that_cannot_act_are_refused(humans):
    class Constant(ExtraTerms):
        @staticmethod
        def terms(x, u, time, seen, config):
            return Terms(seen.quad_velocity)

    class Worded(Spot):
        side: str = "left"

    with pytest.raises(ConfigError, match=r"Constant\.terms would have no effect"):
        make_expert(humans, extra=Constant())
    with pytest.raises(ConfigError, match=r"Worded\.side must be a number"):
        make_expert(humans, extra=Worded())
    with pytest.raises(ConfigError, match="hover is no MPC"):
        make_expert(humans, name="hover", extra=Spot())
    with pytest.raises(TypeError, match="an instance"):
        make_expert(humans, extra=Spot)
