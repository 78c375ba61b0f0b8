"""The plain row of features for each obstacle. `features.proximity` has a finer one."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.memory.slots import read_slots, slot_matrix, split_slots
from mavp_gym.agents.memory.tensors import constant, dot, length
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.vehicles.base import Parts

OBSTACLE_RANGE = 2.5  # m beyond which farther makes no difference
CHANGE_SCALE = 3.0  # brings an obstacle's changes of velocity to about 1
NOISE_SCALE = 8.0  # and the noise of its position
NEAR = 0.3  # m; directions fade out within about this distance
LOOK_AHEAD = 2.0  # s
SLOT_WIDTH = 21  # without memory; the last is 1 for an empty slot


class ObstacleFeatures(nn.Module):
    """Each box's faces, velocity, nearest point and closest approach, and what the memory recalls of it.

    Tensors are (feature, slot, batch): with the long axis last, every operation is vectorised.
    """

    def __init__(self, parts: Parts, history: np.ndarray, slots: int) -> None:
        super().__init__()
        slot = split_slots(SLOT, parts.obstacles)
        centre = slot.position - parts.quad_position[:, None]
        half = slot.size / 2
        level = centre * np.array([1, 1, 0])[:, None, None]
        drift = slot.velocity - parts.quad_velocity[:, None]
        history = history.reshape(len(history) // slots, slots, history.shape[1])
        self.width = SLOT_WIDTH + len(history)
        recalled = [CHANGE_SCALE * history[:-1], NOISE_SCALE * history[-1:]]
        blocks = (
            centre - half,
            centre + half,
            slot.velocity,
            drift,
            level,
            np.vstack([half[2:], *recalled, -slot.present]),
        )
        self.sizes = [len(block) for block in blocks]
        self.matrix = constant(slot_matrix(blocks))
        # The last feature, which marks an empty slot, is 1 - present.
        self.offset = constant(np.arange(len(self.matrix)) >= len(self.matrix) - slots)

    def forward(self, observations: Tensor) -> Tensor:
        values = linear(observations, self.matrix, self.offset)
        low, high, velocity, drift, level, others = read_slots(values, self.sizes)
        gap = torch.minimum(low.relu(), high)  # to the box's nearest point
        distance = length(gap, NEAR)
        direction = gap / distance
        # How long ago the centres were closest, seen from above, if nothing changes its velocity.
        since = hardtanh(dot(level, drift) / (dot(drift, drift) + 0.1), -LOOK_AHEAD, 0.0)
        miss = level - drift * since
        approach = [miss[:2], length(miss, 0.1), since]
        nearness = [distance, torch.div(2 * NEAR, distance), dot(direction, drift)]
        rows = torch.cat([low, high, velocity, direction, *approach, *nearness, others])
        return hardtanh(rows, -OBSTACLE_RANGE, OBSTACLE_RANGE)
