"""Learn to deliver an unknown load under lag, by backpropagation through the simulator. Needs the `train` extra.

python own_gradients.py [UPDATES]
"""

import sys

import gymnasium as gym
import torch

from mavp_gym.agents import make_differentiable_env
from mavp_gym.evaluation import evaluate

ENV, CONFIG = "MAVPDelivery-v0", {"n_humans": 0, "lag": 0.1, "control_period": 0.1, "time_limit": 12}
HORIZON = 20


class Policy(torch.nn.Module):
    def __init__(self, layout):
        super().__init__()
        self.layout = layout
        self.net = torch.nn.Sequential(torch.nn.Linear(14, 64), torch.nn.Tanh(), torch.nn.Linear(64, 3))
        for weights in self.net[-1].parameters():  # begin by hovering
            torch.nn.init.zeros_(weights)

    def forward(self, observation):
        seen = {name: observation[..., part] for name, part in self.layout.items()}
        to_goal, cable = seen["goal"] - seen["load_position"], seen["load_position"] - seen["quad_position"]
        features = [(2 * to_goal).tanh(), 3 * cable, seen["quad_velocity"], seen["load_velocity"]]
        return self.net(torch.cat([*features, 5 * seen["attitude"]], dim=-1)).tanh()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self(torch.from_numpy(observation)).detach().numpy(), None

    def reset(self):
        pass


def main(updates=200):
    torch.manual_seed(0)
    env = make_differentiable_env(ENV, n_envs=64, **CONFIG)
    policy, goal, load = Policy(env.layout), env.layout["goal"], env.layout["load_position"]
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.01, betas=(0.7, 0.95))
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.1, updates)
    env.reset(seed=1000)
    for _ in range(updates):
        observation, loss = env.detach(), 0.0
        for _ in range(HORIZON):
            step = env.step(policy(observation))
            observation = step.observation
            distance = (step.state[:, goal] - step.state[:, load]).norm(dim=1)
            speed = step.state[:, env.layout["load_velocity"]].square().sum(dim=1)
            loss += (distance + 0.2 * speed + step.collision_cost).mean()
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    print(f"success rate {evaluate(gym.make(ENV, **CONFIG), policy, range(50))['success_rate']:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
