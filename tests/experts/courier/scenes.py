"""Scenes and measurements that the tests of Courier's expert and of its safety filter share."""

import gymnasium as gym
import numpy as np

ROOM = {"room": [9, 5, 3], "start": [-3.5, 0, 0], "goal": [3.5, 0, 0]}


def courier(**keywords):
    return gym.make("MAVPCourier-v0", **keywords).unwrapped


def wall(doorway):
    """Across the middle of ROOM."""
    side = (5 - doorway) / 2
    return [{"center": [0, sign * (2.5 - side / 2), 1.5], "size": [0.15, side, 3]} for sign in (1, -1)]


def fly(env, policy, seed=0):
    """The snapshot before each step and after the last, and the last step's `info`."""
    observation, _ = env.reset(seed=seed)
    policy.reset()
    snapshots = [env.snapshot()]
    ended = False
    while not ended:
        observation, _, terminated, truncated, info = env.step(policy.predict(observation)[0])
        snapshots.append(env.snapshot())
        ended = terminated or truncated
    return snapshots, info


def column(snapshots, name):
    return np.array([getattr(snapshot, name) for snapshot in snapshots])
