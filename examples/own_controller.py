"""Your own controller on the leaderboard: a PD controller that steps aside from obstacles. From this folder:

PYTHONPATH=. mavp leaderboard --suite quick --policy own_controller:make --policy nmpc --out scores
"""

import numpy as np

from mavp_gym import ConfigError


class PotentialField:
    """It acts on one observation at a time, and knows nothing else."""

    def __init__(self, layout):
        self.layout = layout

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = self.layout.view(observation)
        to_goal = seen["goal"] - seen["quad_position"]
        wanted = 1.5 * to_goal / max(np.linalg.norm(to_goal), 1.0)  # m/s
        for obstacle in seen["obstacles"][seen["obstacles"]["present"] > 0]:
            away = (seen["quad_position"] - obstacle["position"] - 0.5 * obstacle["velocity"])[:2]
            distance = np.linalg.norm(away) + 1e-6
            wanted[:2] += 3.0 * max(1.2 - distance, 0.0) * away / distance
        forward, left, _ = wanted - seen["quad_velocity"]
        return np.clip([forward, -left, wanted[2]], -1, 1), state  # pitch, roll and climb

    def reset(self):
        pass


def make(env):
    if env.unwrapped.task.vehicle.actions != ("pitch", "roll", "climb"):
        raise ConfigError("This controller flies only the Bebop.")  # the leaderboard skips the case
    return PotentialField(env.unwrapped.layout)
