"""A small network that predicts where each obstacle will be, and how sure that is.

People ignore the drone, so it is fitted once, by maximum likelihood, before the policy is trained.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.training.memory import constant, slot_rows
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.vehicles.base import Parts

TIMES = np.array([0.25, 0.5, 0.75, 1.0, 1.3, 1.65, 2.1, 2.6])  # s ahead
HIDDEN = 64
SCALES = 0.3 * TIMES**1.5  # m; about the error of a constant velocity
LEAST_SPREAD, LABEL_NOISE = 0.1, 0.02  # a share of those; and m, added to the spread in the likelihood
# What bring distances, a history of velocities and a position's noise to about 1.
PLACE_SCALE, CHANGE_SCALE, NOISE_SCALE = 0.5, 5.0, 25.0
LARGEST_INPUT = 2.0
UPDATES, BATCH, LEARNING_RATE = 8000, 512, 6e-3


class Forecast(nn.Module):
    """It reads an obstacle's velocity and its history, its size, and its place in the room and beside the goal."""

    def __init__(self, parts: Parts, history: np.ndarray) -> None:
        super().__init__()
        slot = slot_rows(parts.obstacles)
        history = history.reshape(-1, SLOTS, history.shape[1])
        position, half = slot.position[:2], parts.room[:2, None] / 2
        places = [half - position, half + position, parts.goal[:2, None] - position, slot.size]
        recalled = [CHANGE_SCALE * history[:-1], NOISE_SCALE * history[-1:]]
        inputs = np.vstack([PLACE_SCALE * np.vstack(places), slot.velocity[:2], *recalled])
        coasting = position + TIMES[:, None, None, None] * slot.velocity[:2]
        self.matrix = constant(inputs.transpose(1, 0, 2).reshape(-1, position.shape[-1]))
        self.coasting = constant(coasting.transpose(2, 0, 1, 3).reshape(-1, position.shape[-1]))
        self.scales = constant(SCALES[:, None])
        self.network = nn.Sequential(
            nn.Linear(len(inputs), HIDDEN),
            nn.ReLU(),
            nn.Linear(HIDDEN, HIDDEN),
            nn.ReLU(),
            nn.Linear(HIDDEN, 2 * len(TIMES) * 2),
        ).requires_grad_(False)

    def inputs(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """For each obstacle, what the network reads, and where a constant velocity would lead."""
        read = hardtanh(linear(observations, self.matrix), -LARGEST_INPUT, LARGEST_INPUT)
        coasting = linear(observations, self.coasting).unflatten(1, (SLOTS, len(TIMES), 2))
        return read.unflatten(1, (SLOTS, -1)), coasting

    def forward(self, read: Tensor, coasting: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation of a position, as (..., time, axis)."""
        change, spread = self.network(read).unflatten(-1, (-1, 2)).split(len(TIMES), dim=-2)
        return coasting + self.scales * change, self.scales * (spread.abs() + LEAST_SPREAD)

    def fit(self, read: Tensor, coasting: Tensor, positions: Tensor) -> None:
        """To examples of one obstacle each."""
        optimizer = torch.optim.Adam(self.requires_grad_().parameters(), foreach=True)
        for update in range(updates := min(UPDATES, len(read) // 32)):
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
            rows = torch.randint(len(read), (BATCH,))
            mean, spread = self(read[rows], coasting[rows])
            optimizer.zero_grad()
            nn.functional.gaussian_nll_loss(mean, positions[rows], (spread + LABEL_NOISE) ** 2).backward()
            optimizer.step()
        self.requires_grad_(False)
