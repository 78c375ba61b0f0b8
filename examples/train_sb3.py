"""Train with plain Stable-Baselines3, in an empty room. Needs the `train` extra.

python train_sb3.py [STEPS]
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from mavp_gym.agents import make_vec_env
from mavp_gym.evaluation import evaluate

ENV, EASY = "MAVPHumans-v0", {"n_humans": 0, "goal_radius": 0.5, "hold_time": 0, "time_limit": 8}


class Normalised:
    """The model behind the normalisation that it was trained with."""

    def __init__(self, model):
        self.model, self.normalise = model, model.get_vec_normalize_env().normalize_obs

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.model.predict(self.normalise(observation), deterministic=deterministic)

    def reset(self):
        pass


def main(steps=1_000_000):
    # With the default cost of a crash, a beginner learns to wait.
    envs = VecNormalize(make_vec_env(ENV, n_envs=256, seed=0, reward={"crash": 2}, **EASY))
    model = PPO(
        "MlpPolicy", envs, n_steps=32, batch_size=1024, n_epochs=4, learning_rate=1e-3, seed=0, device="cpu"
    )
    model.learn(steps)
    print(f"success rate {evaluate(gym.make(ENV, **EASY), Normalised(model), range(50))['success_rate']:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
