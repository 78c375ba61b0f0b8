"""Mirror symmetry: what is learned about a scene also holds for its reflection."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from mavp_gym.agents.memory.tensors import constant
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError


@dataclass(frozen=True)
class Mirror:
    """The matrices that reflect rows of observations and of actions."""

    observation: np.ndarray
    action: np.ndarray


def mirror_of(env: BaseEnv, axis: str) -> Mirror:
    """The reflection that negates `axis`, "x" or "y"."""
    agent = Agent.of(env)
    if axis not in agent.action_mirrors:
        allowed = f"in {', '.join(agent.action_mirrors)} only" if agent.action_mirrors else "in no axis"
        name = env.task.vehicle.name
        raise ConfigError(f"By its symmetries, the vehicle {name} can be mirrored {allowed}.")
    return Mirror(agent.layout.mirror(axis), agent.action_mirrors[axis])


class Reflection(nn.Module):
    """Mirrors the observations in which one quantity is negative: the way to the goal in x, or the drone's y.

    The goal's side is no use in y. It changes during a flight, and a frame that turned over with it would make the
    policy dither in front of an obstacle.
    """

    def __init__(self, mirror: Mirror, quantity: np.ndarray) -> None:
        super().__init__()
        if not mirror.action.diagonal().all() or np.count_nonzero(mirror.observation, axis=1).max() > 1:
            raise ConfigError(
                "features.canonicalize_x and canonicalize_y cannot swap rotors, or mix entries. "
                "Use symmetry_augmentation instead."
            )
        self.quantity = constant(quantity[:1])
        self.observation = constant(mirror.observation.sum(axis=1, keepdims=True) - 1)
        self.swaps = not mirror.observation.diagonal().all()  # as a drone's neighbours change places
        if self.swaps:
            self.sources = nn.Buffer(torch.tensor(np.abs(mirror.observation).argmax(axis=1)))
        self.action = constant(mirror.action.diagonal()[:, None] - 1)

    def negative(self, observations: Tensor) -> Tensor:
        return (linear(observations.detach()[:, : self.quantity.shape[1]], self.quantity) < 0).float()

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        negative = self.negative(observations)
        # Signs of 1 or -1. In a policy file, a product is quicker than `where`.
        observation_signs = linear(negative, self.observation, torch.ones(len(self.observation)))
        action_signs = linear(negative, self.action, torch.ones(len(self.action)))
        if self.swaps:
            observations = (1 - negative) * observations + negative * observations.index_select(
                1, self.sources
            )
        return observations * observation_signs, action_signs
