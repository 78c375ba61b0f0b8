"""Your own DAgger loop: the student flies a batch, and the expert labels what it sees. Needs the `train` extra.

python own_dagger.py [ROUNDS]
"""

import sys

import gymnasium as gym
import numpy as np
import torch

from mavp_gym.evaluation import evaluate
from mavp_gym.experts import make_expert

ENV, SCENE = "MAVPHumans-v0", {"n_humans": 0}  # these features show no people


class Student:
    def __init__(self, layout):
        self.layout = layout
        self.net = torch.nn.Sequential(torch.nn.Linear(14, 64), torch.nn.Tanh(), torch.nn.Linear(64, 3))

    def features(self, observation):
        seen = self.layout.view(observation)
        parts = (
            np.clip(seen["goal"] - seen["quad_position"], -2, 2),
            seen["load_position"] - seen["quad_position"],
            seen["quad_velocity"],
            seen["load_velocity"],
            4 * seen["attitude"],
        )
        return torch.from_numpy(np.concatenate(parts, axis=-1))

    @torch.no_grad()
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.net(self.features(observation)).clamp(-1, 1).numpy(), state

    def reset(self):
        pass


def main(rounds=5):
    torch.manual_seed(0)
    envs = gym.make_vec(ENV, num_envs=16, **SCENE)
    expert, student = make_expert(envs), Student(envs.unwrapped.layout)
    optimizer, inputs, labels = torch.optim.Adam(student.net.parameters(), lr=0.01), [], []
    observations, _ = envs.reset(seed=0)
    for index in range(rounds):
        for _ in range(100):
            advice = expert.predict(observations)[0]
            solved = ~expert.failed  # a fallback action is no label
            inputs.append(student.features(observations[solved]))
            labels.append(torch.from_numpy(advice[solved]))
            observations, *_ = envs.step(student.predict(observations)[0] if index else advice)
        x, y = torch.cat(inputs), torch.cat(labels)
        for batch in torch.randint(len(x), (300, 256)):
            optimizer.zero_grad()
            torch.nn.functional.mse_loss(student.net(x[batch]), y[batch]).backward()
            optimizer.step()
    print(f"success rate {evaluate(gym.make(ENV, **SCENE), student, range(1000, 1020))['success_rate']:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
