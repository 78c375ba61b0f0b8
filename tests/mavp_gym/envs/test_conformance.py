"""Every shipped environment conforms, and each check catches the fault that it is there for."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.envs.conformance import vehicle_problems
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.extend import Bebop, ConformanceError, check_conformance


@pytest.mark.slow
def test_every_shipped_environment_conforms(env_id):
    check_conformance(env_id)


class Sinking(Bebop):
    def rate(self, x, u, p, air):
        return super().rate(x, u - ca.DM([0, 0, 0.01]), p, air)


class TrimmedForOneLoad(Bebop):
    def rate(self, x, u, p, air):
        return super().rate(x, u + ca.vertcat(0, 0, 0.011 - p.load_mass), p, air)


class Stretching(Bebop):
    def project(self, before, after, p):
        return after + self.state.join(
            load_position=0.01 * ca.vertcat((before.load_position - before.quad_position)[:2], 0)
        )


class Reordered(Bebop):
    def observe(self, x, p):
        return {"attitude": self.attitude(x), **vars(x)}


class WronglyMirrored(Bebop):
    symmetries = {"x": ("pitch", "-roll", "climb")}


@pytest.mark.parametrize(
    ("vehicle", "found"),
    [
        (Sinking, ["hover", "hover"]),
        (TrimmedForOneLoad, ["hover"]),
        (Stretching, ["cable"]),
        (Reordered, ["observation"]),
        (WronglyMirrored, ["symmetry"]),
    ],
)
def test_a_fault_in_the_equations_fails_its_check_alone(vehicle, found, humans):
    problems = vehicle_problems(vehicle(), humans.unwrapped.config.vehicle)
    assert [problem.partition(":")[0] for problem in problems] == found


class Remembering(MAVPEnv):
    """Its rewards depend on how many episodes it has flown."""

    episodes = 0

    def reset(self, **keywords):
        self.episodes += 1
        return super().reset(**keywords)

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward + (self.episodes == 1), *rest


class OutOfRange(MAVPEnv):
    def reset(self, **keywords):
        observation, info = super().reset(**keywords)
        return observation + np.float32(1e5), info


class WithoutReward(MAVPEnv):
    def step(self, action):
        observation, _, *rest = super().step(action)
        return observation, np.inf, *rest


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        (Remembering, "seeds: "),
        (OutOfRange, "Gymnasium.*observation space"),
        (WithoutReward, "Gymnasium.*inf"),
    ],
)
def test_a_fault_in_the_episodes_is_named(faulty, cause, monkeypatch):
    spec = gym.envs.registration.EnvSpec("Faulty-v0", faulty, kwargs={"env_id": "MAVPHumans-v0"})
    monkeypatch.setitem(gym.registry, spec.id, spec)
    with pytest.raises(ConformanceError, match=cause):
        check_conformance(spec.id)
