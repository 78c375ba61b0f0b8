import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.pilot import Pilot

ENV = "MAVPDeliveryCrazyflie-v0"  # one vehicle, so that one pilot is compiled
GOAL = 2.0, 0.0, 0.6
STILL = {"drone": (0, 0, 1.5), "attitude": (0, 0, 0), "load": (0, 0, 1.0)}


def hover(pilot, time, noise=2e-4, **others):
    """The command after two frames of a drone at rest. The people and the boxes have noise too."""
    rng = np.random.default_rng(round(1000 * time))

    def noisy(points):
        return {name: point + rng.normal(0, noise, len(point)) for name, point in points.items()}

    for stamp in (time - 0.025, time):
        seen = {name: noisy(value) if isinstance(value, dict) else value for name, value in others.items()}
        pilot.measure(stamp, **noisy(STILL) | seen)
    return pilot.command(time)


class Weave:
    """It swings the load without looking, so that all pilots of a test give the same commands."""

    def __init__(self, env):
        self.clock, self.starts = env.unwrapped.layout["time"], []

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.starts.append(bool(episode_start[0]))
        time = float(observation[self.clock][0])
        return np.array([0.4 * np.cos(1.5 * time), 0.3 * np.cos(3 * time), 0.02]), (state or 0) + 1


@pytest.fixture
def make_pilot():
    def make(policy=Weave, goal=GOAL, **keywords):
        env = gym.make(ENV, **{"conditions": "sensing"} | keywords)
        pilot = Pilot(env, policy if isinstance(policy, str) else policy(env))
        if goal:
            pilot.set_goal(goal)
        return pilot

    return make
