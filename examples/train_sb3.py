"""Train with plain Stable-Baselines3 among people. Needs the `train` extra.

python train_sb3.py [STEPS]
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from torch import nn

from mavp_gym.agents import make_vec_env
from mavp_gym.agents.features import RelativeExtractor
from mavp_gym.evaluation import evaluate

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
# Noise that is held for 0.2 s explores. The model is scored at the usual 20 Hz, with the usual reward.
venv = make_vec_env("MAVPHumans-v0", 1024, seed=0, reward={"preset": "training"}, control_period=0.2)
network = {"features_extractor_class": RelativeExtractor, "net_arch": [128, 128], "activation_fn": nn.ReLU}
settings = {"n_steps": 16, "batch_size": 1024, "n_epochs": 2, "gamma": 0.96, "gae_lambda": 0.8, "seed": 0}
model = PPO("MlpPolicy", venv, lambda left: 2e-3 * left, policy_kwargs=network, device="cpu", **settings)
model.learn(steps)
print(f"success rate {evaluate(gym.make('MAVPHumans-v0'), model, range(200))['success_rate']:.2f}")
