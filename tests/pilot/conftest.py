import functools

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.pilot import Pilot
from tests.mavp_gym.tasks.careful_pilot import CarefulPilot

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


# A short carry from a table to the floor, past an angled shelf and a pillar.
ROOM = {
    "room": [6, 4, 3],
    "start": [-1.5, 0.5, 0.5],
    "goal": [0.2, 0.5, 0],
    "time_limit": 25,
    "boxes": {
        "table": {"center": [-1.8, 0.5, 0.25], "size": [1.6, 1.6, 0.5]},
        "shelf": {"center": [1.8, -1.2, 1], "size": [1.6, 0.4, 2], "heading_deg": 40},
    },
    "cylinders": {"pillar": {"center": [1.8, 1.2, 1.5], "radius": 0.2, "height": 3}},
    "walkers": {"ann": {"path": [[-0.3, -1.2]], "speed": 0, "size": [0.44, 0.44, 1.6]}},
    "vehicle": {"load_mass": 0.2, "cable_length": 0.8},
}


@functools.cache
def courier():
    """The environment of ROOM, and a pilot for it."""
    env = gym.make("MAVPCourier-v0", config=ROOM, conditions="field").unwrapped
    return env, Pilot(env, CarefulPilot(env))


def careful(env):
    """For --policy."""
    return CarefulPilot(env)
