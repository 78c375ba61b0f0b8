"""A recurrent network that predicts a few equally likely paths for each obstacle, and the spread about each.

A gated unit follows each obstacle from one observation to the next. From its state, the network estimates how the
obstacles will meet one another, and then their paths. Tensors are (..., slot, feature), in the world's frame.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh

from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.memory.tensors import constant, dot, length
from mavp_gym.agents.planning.stationary import Slots
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.world.people import FORESIGHT, PERSONAL_SPACE, REACTION_TIME

TIMES = np.array([0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.55, 2.0, 2.6])  # s ahead
N_PATHS = 6
STATE = 48
ENCODED = 48
HIDDEN = 96
N_ESTIMATES = 3  # of an obstacle's position and velocity, with each of which it meets the others
SCALES = 0.3 * TIMES**1.5 + 0.02  # m; about the error of a constant velocity
MIN_SPREAD = 0.06  # as a fraction of those
FIRST_SPREAD = 0.7  # likewise, before training
# What bring distances, a history of velocities and a position's noise to about 1.
PLACE_SCALE = 0.5
CHANGE_SCALE = 5.0
NOISE_SCALE = 25.0
LARGEST_INPUT = 3.0
SENSOR_LAG = 0.3  # s by which a filtered velocity is late
SETTLING_TIME = 1.0  # s into an episode, in which the sensor's filters converge
# The parts of what `Forecast.scene` returns.
MOTION = slice(0, 4)
PRESENT = slice(4, 5)
INPUTS = slice(5, None)


class Forecast(nn.Module):
    def __init__(self, memory: Memory) -> None:
        super().__init__()
        self.layout = memory.layout
        history = memory.recalled["obstacle_history"]
        self.history = slice(self.layout.size + history.start, self.layout.size + history.stop)
        time_constants = memory.time_constants.numpy().ravel()
        nearest = int(np.abs(time_constants - SENSOR_LAG).argmin())
        self.lag_change = slice(2 * nearest, 2 * nearest + 2)
        self.lag_gain = SENSOR_LAG / float(time_constants[nearest])
        self.times = constant(TIMES[:, None])
        self.scales = constant(SCALES[:, None])
        n_inputs = self.scene(torch.zeros(1, self.history.stop))[..., INPUTS].shape[-1]
        self.encoder = nn.Sequential(nn.Linear(n_inputs, ENCODED), nn.ReLU(), nn.Linear(ENCODED, 2 * STATE))
        self.recurrence = nn.Linear(STATE, 2 * STATE, bias=False)
        gates: Tensor = self.encoder.get_parameter("2.bias").data[:STATE]
        gates.copy_(torch.linspace(-3, 1, STATE))  # so that they begin with memories of 1 to 20 steps
        self.estimates = nn.Linear(STATE, 4 * N_ESTIMATES)
        last = nn.Linear(HIDDEN, 2 * N_PATHS * len(TIMES) * 2)
        changes, spreads = last.bias.data.view(2, N_PATHS, len(TIMES), 2)
        changes += FIRST_SPREAD * torch.randn(N_PATHS, 1, 2)  # paths that begin alike would stay alike
        spreads += FIRST_SPREAD
        first = nn.Linear(n_inputs + STATE + 2 * N_ESTIMATES, HIDDEN)
        self.decoder = nn.Sequential(first, nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), last)
        self.requires_grad_(False)

    def scene(self, observations: Tensor) -> Tensor:
        """All that does not depend on the weights, from what `Memory.filter` returns."""
        position, velocity, size, present = Slots.of(observations[:, self.layout["obstacles"]])
        position = position[..., :2]
        velocity = velocity[..., :2]
        history = observations[:, self.history].unflatten(1, (-1, SLOTS)).transpose(1, 2)
        changes = history[..., :-1]
        noise = history[..., -1:]
        room, goal, time = (observations[:, None, self.layout[name]] for name in ("room", "goal", "time"))
        half = room[..., :2] / 2
        motion = torch.cat([position, velocity], dim=2)
        without_lag = torch.cat([position, velocity + self.lag_gain * changes[..., self.lag_change]], dim=2)
        places = [half - position, half + position, goal[..., :2] - position, size]
        inputs = [
            PLACE_SCALE * torch.cat(places, dim=2),
            velocity,
            length(velocity, 0.0, dim=2),
            CHANGE_SCALE * changes,
            NOISE_SCALE * noise,
            present * (1 - time / SETTLING_TIME).relu(),
            _repulsion(torch.stack([motion, without_lag], dim=2), present),
        ]
        bounded = hardtanh(torch.cat(inputs, dim=2), -LARGEST_INPUT, LARGEST_INPUT)
        return torch.cat([motion, present, bounded], dim=2)

    def encode(self, scene: Tensor) -> Tensor:
        return self.encoder(scene[..., INPUTS])

    def update(self, encoded: Tensor, association: Tensor, state: Tensor) -> Tensor:
        """One control period. `association` takes each obstacle's state to its new slot."""
        state = association @ state
        gate, candidate = (encoded + self.recurrence(state)).split(STATE, dim=2)
        return state + gate.sigmoid() * (candidate.tanh() - state)

    def context(self, scene: Tensor, state: Tensor) -> Tensor:
        """What `forward` reads, after which an obstacle no longer depends on the others."""
        motions = scene[:, :, None, MOTION] + self.estimates(state).unflatten(2, (N_ESTIMATES, 4))
        return torch.cat([scene, state, _repulsion(motions, scene[..., PRESENT])], dim=2)

    def coast(self, scene: Tensor) -> Tensor:
        """Where a constant velocity leads, as (..., time, axis)."""
        position, velocity = scene[..., None, MOTION].split(2, dim=-1)
        return position + self.times * velocity

    def forward(self, context: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation of a position, as (..., path, time, axis)."""
        outputs = self.decoder(context[..., INPUTS]).unflatten(-1, (-1, len(TIMES), 2))
        change, spread = outputs.split(N_PATHS, dim=-3)
        mean = self.coast(context).unsqueeze(-3) + self.scales * change
        return mean, self.scales * (spread.abs() + MIN_SPREAD)


def _repulsion(motions: Tensor, present: Tensor) -> Tensor:
    """Away from the others' closest approach, and stronger the closer and sooner it is. People give way so.

    `motions` are (batch, slot, estimate, position and velocity).
    """
    # With the batch as the last axis, every operation is vectorised.
    motions = motions.permute(3, 2, 1, 0).contiguous()
    present = present[..., 0].T
    offset, drift = (motions[:, :, :, None] - motions[:, :, None]).split(2)
    time = hardtanh(-dot(offset, drift) / (dot(drift, drift) + 1e-3), 0.0, FORESIGHT)
    nearest = offset + time * drift
    miss = length(nearest, 0.05)
    strength = 2 * (PERSONAL_SPACE - miss).relu() / ((time + REACTION_TIME) * miss)
    return (strength * present * nearest).sum(3).flatten(0, 1).permute(2, 1, 0)
