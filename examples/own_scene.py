"""Your own scene: a shelf, a porter on a fixed round, and two people who wander. It could also be a YAML file."""

import gymnasium as gym

from mavp_gym.evaluation import evaluate
from mavp_gym.experts import make_expert

SCENE = {
    "room": [10, 6, 3],
    "time_limit": 30,
    "start": [-4, 1, 1.5],  # a point, or a region to draw from:
    "goal": {"low": [4, -2, 1.2], "high": [4.5, 2, 1.8]},
    "boxes": {"shelf": {"center": [1, 0, 1.25], "size": [0.5, 3, 2.5], "jitter": [0.5, 0.5, 0]}},
    "walkers": {"porter": {"path": [[-1, -2], [-1, 2]], "speed": 1.0, "loop": True}},
    "n_humans": 2,
    "people": {"area": [10, 6]},
}

if __name__ == "__main__":
    env = gym.make("MAVPHumans-v0", config=SCENE)
    print(f"success rate {evaluate(env, make_expert(env), range(10))['success_rate']:.2f}")
