"""A small network that predicts a few equally likely paths for each obstacle, and the spread about each.

People ignore the drone, so it is fitted once, by maximum likelihood, before the policy is trained.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.training.memory import Memory, constant
from mavp_gym.sensing.obstacles import SLOT, SLOTS
from mavp_gym.world.people import FORESIGHT, PERSONAL_SPACE, REACTION_TIME

TIMES = np.array([0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.55, 2.0, 2.6])  # s ahead
# In the likelihood. The paths should differ most where there is still time to react, but not much.
TIME_WEIGHTS = 0.3 * np.array([0.3, 0.5, 0.8, 1, 1, 1, 1, 0.7, 0.4, 0.2])
N_PATHS, HIDDEN = 6, 96
SCALES = 0.3 * TIMES**1.5 + 0.02  # m; about the error of a constant velocity
LEAST_SPREAD, FIRST_SPREAD = 0.06, 0.7  # shares of those
# What bring distances, a history of velocities and a position's noise to about 1.
PLACE_SCALE, CHANGE_SCALE, NOISE_SCALE = 0.5, 5.0, 25.0
LARGEST_INPUT = 3.0
SENSOR_LAG = 0.3  # s by which a filtered velocity is late
SETTLING_TIME = 1.0  # s into an episode, in which the sensor's filters converge
UPDATES, BATCH, LEARNING_RATE, MOST_GRADIENT = 20_000, 512, 5e-3, 5.0


class Forecast(nn.Module):
    """It reads an obstacle's motion and its history, its size, its place, and how close others are about to come."""

    def __init__(self, memory: Memory) -> None:
        super().__init__()
        self.layout, history = memory.layout, memory.recalled["obstacle_history"]
        self.history = slice(self.layout.size + history.start, self.layout.size + history.stop)
        self.motions = constant(_motions(memory.time_constants.numpy().ravel()))
        self.times, self.scales = constant(TIMES[:, None]), constant(SCALES[:, None])
        n_inputs = self.inputs(torch.zeros(1, self.layout.size + memory.recalled.size))[0].shape[-1]
        last = nn.Linear(HIDDEN, 2 * N_PATHS * len(TIMES) * 2)
        changes, spreads = last.bias.data.view(2, N_PATHS, len(TIMES), 2)
        changes += FIRST_SPREAD * torch.randn(N_PATHS, 1, 2)  # paths that begin alike would stay alike
        spreads += FIRST_SPREAD
        self.network = nn.Sequential(
            nn.Linear(n_inputs, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), last
        ).requires_grad_(False)

    def inputs(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """For each obstacle, what the network reads, and where a constant velocity would lead."""
        slots = observations[:, self.layout["obstacles"]].unflatten(1, (SLOTS, SLOT.size))
        position, velocity, size, present = (
            slots[..., SLOT[name]] for name in ("position", "velocity", "size", "present")
        )
        position, velocity = position[..., :2], velocity[..., :2]
        history = observations[:, self.history].unflatten(1, (-1, SLOTS)).transpose(1, 2)
        changes, noise = history[..., :-1], history[..., -1:]
        room, goal, time = (observations[:, None, self.layout[name]] for name in ("room", "goal", "time"))
        half = room[..., :2] / 2
        motions = linear(torch.cat([position, velocity, changes], dim=2), self.motions)
        read = [
            PLACE_SCALE
            * torch.cat([half - position, half + position, goal[..., :2] - position, size], dim=2),
            velocity,
            (velocity * velocity).sum(2, keepdim=True).sqrt(),
            CHANGE_SCALE * changes,
            NOISE_SCALE * noise,
            present * (1 - time / SETTLING_TIME).relu(),
            _repulsion(motions.unflatten(2, (-1, 4)), present).flatten(2),
        ]
        coasting = position[:, :, None] + self.times * velocity[:, :, None]
        return hardtanh(torch.cat(read, dim=2), -LARGEST_INPUT, LARGEST_INPUT), coasting

    def forward(self, read: Tensor, coasting: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation of a position, as (..., path, time, axis)."""
        change, spread = self.network(read).unflatten(-1, (-1, len(TIMES), 2)).split(N_PATHS, dim=-3)
        return coasting.unsqueeze(-3) + self.scales * change, self.scales * (spread.abs() + LEAST_SPREAD)

    def fit(self, read: Tensor, coasting: Tensor, positions: Tensor) -> None:
        """To examples of one obstacle each."""
        optimizer = torch.optim.Adam(self.requires_grad_().parameters(), fused=True)
        weights = torch.tensor(TIME_WEIGHTS[:, None], dtype=torch.float32)
        for update in range(updates := min(UPDATES, len(read) // 32)):
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
            rows = torch.randint(len(read), (BATCH,))
            mean, spread = self(read[rows], coasting[rows])
            surprise = ((mean - positions[rows, None]) / spread).square() / 2 + spread.log()
            optimizer.zero_grad()
            (-(weights * surprise).sum((2, 3))).logsumexp(1).mean().neg().backward()
            nn.utils.clip_grad_norm_(self.parameters(), MOST_GRADIENT)
            optimizer.step()
        self.requires_grad_(False)


def _motions(time_constants: np.ndarray) -> np.ndarray:
    """From a position, a velocity and the filters' changes of it, to a few guesses of position and velocity.

    They are the present ones, those that each filter recalls, and the present ones without the sensor's lag.
    """
    position, velocity, *changes = np.eye(2 + len(time_constants))
    rows = [position, velocity]
    for time, change in zip(time_constants, changes, strict=True):
        rows += [position - time * (velocity - change / 2), velocity - change]
    nearest = np.abs(time_constants - SENSOR_LAG).argmin()
    rows += [position, velocity + SENSOR_LAG / time_constants[nearest] * changes[nearest]]
    return np.kron(rows, np.eye(2))


def _repulsion(motions: Tensor, present: Tensor) -> Tensor:
    """Away from the others' closest approach, and stronger the closer and sooner it is. People give way so."""
    offset, drift = (motions[:, :, None] - motions[:, None]).split(2, dim=-1)
    closing, square = ((each * drift).sum(-1, keepdim=True) for each in (offset, drift))
    time = hardtanh(-closing / (square + 1e-6), 0.0, FORESIGHT)
    nearest = offset + time * drift
    miss = ((nearest * nearest).sum(-1, keepdim=True) + 1e-6).sqrt()
    strength = 2 * (PERSONAL_SPACE - miss).relu() / ((time + REACTION_TIME) * miss)
    return (strength * present[:, None, :, None] * nearest).sum(2)
