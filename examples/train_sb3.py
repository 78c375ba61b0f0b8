"""Train with plain Stable-Baselines3 among people. Needs the `train` extra.

python train_sb3.py [STEPS] [FILE.onnx]

Every command takes the saved file as its --policy.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from torch import nn

from mavp_gym.agents import make_vec_env, save_onnx
from mavp_gym.agents.features import RelativeExtractor
from mavp_gym.evaluation import evaluate

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
# Noise that is held for 0.2 s explores. The model is scored at the usual 20 Hz, with the usual reward.
venv = make_vec_env("MAVPHumans-v0", 1024, seed=0, reward={"preset": "training"}, control_period=0.2)
network = {"features_extractor_class": RelativeExtractor, "net_arch": [128, 128], "activation_fn": nn.ReLU}
model = PPO(
    "MlpPolicy",
    venv,
    learning_rate=lambda share_left: 2e-3 * share_left,
    n_steps=16,
    batch_size=1024,
    n_epochs=2,
    gamma=0.96,
    gae_lambda=0.8,
    policy_kwargs=network,
    seed=0,
    device="cpu",
)
model.learn(steps)
if len(sys.argv) > 2:
    save_onnx(model, sys.argv[2])
figures = evaluate(gym.make("MAVPHumans-v0"), model, range(200))
print(f"success rate {figures['success_rate']:.2f}")
