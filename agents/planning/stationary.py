"""Which obstacles stay where they are: fixed boxes, and people who have stood for longer than any pause lasts."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mavp_gym.agents.memory.tensors import constant, dot
from mavp_gym.envs.common import BaseEnv
from mavp_gym.experts.delivery.intent import STANDING
from mavp_gym.experts.delivery.tracks import PAUSE_MARGIN, SPOT_RADIUS
from mavp_gym.sensing.obstacles import SLOT, SLOTS

STATE = 3  # of each obstacle: a spot, and the seconds for which it has been there
# A policy file also flies among people of other sizes than its config's, so it takes any such box for a person.
PERSON_WIDTHS = 0.2, 0.85  # m
PERSON_HEIGHTS = 0.9, 2.25  # m
MIN_SLENDERNESS = 1.9  # the height over the width
TOLERANCE = 1e-5  # m, and m/s


class Slots(NamedTuple):
    """The observation's obstacles, as (batch, slot, entry)."""

    position: Tensor
    velocity: Tensor
    size: Tensor
    present: Tensor

    @classmethod
    def of(cls, block: Tensor) -> "Slots":
        slots = block.unflatten(1, (SLOTS, SLOT.size))
        return cls(*(slots[..., SLOT[name]] for name in cls._fields))


class PersonShape(nn.Module):
    def __init__(self, env: BaseEnv) -> None:
        super().__init__()
        self.size = constant(np.array(env.config.people.size))

    def forward(self, size: Tensor) -> Tensor:
        """1 for each box that may be a person, and 0 for the others."""
        x, y, height = size.split(1, dim=2)
        width = torch.maximum(x, y)
        excesses = [
            PERSON_WIDTHS[0] - torch.minimum(x, y),
            width - PERSON_WIDTHS[1],
            PERSON_HEIGHTS[0] - height,
            height - PERSON_HEIGHTS[1],
            MIN_SLENDERNESS * width - height,
        ]
        excess = torch.cat(excesses, dim=2).amax(2, keepdim=True)
        difference = (size - self.size).abs().amax(2, keepdim=True)
        return (torch.minimum(excess, difference) < TOLERANCE).float()


class Stationary(nn.Module):
    def __init__(self, env: BaseEnv) -> None:
        super().__init__()
        self.period = env.config.control_period
        self.longest_pause = constant(np.array([env.config.people.pause[1] + PAUSE_MARGIN]))
        self.person_shape = PersonShape(env)

    def forward(self, slots: Slots, association: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """1 for each obstacle that is stationary, and the next state. `association` is that of `Memory.filter`."""
        position = slots.position[..., :2]
        spot, seconds = (association @ state).split([2, 1], dim=2)
        stayed = (dot(position - spot, position - spot, 2) < SPOT_RADIUS**2).float()
        spot = position + stayed * (spot - position)
        seconds = stayed * (seconds + self.period)
        speed = dot(slots.velocity, slots.velocity, 2).sqrt()
        standing = (speed < STANDING).float() * (seconds > self.longest_pause).float()
        fixed = (speed < TOLERANCE).float() * (1 - self.person_shape(slots.size))
        return torch.maximum(standing, fixed), torch.cat([spot, seconds], dim=2)
