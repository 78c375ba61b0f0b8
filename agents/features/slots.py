"""Reading a list in the observation, such as its people, as tensors of (feature, slot, batch)."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from mavp_gym.agents.memory.tensors import constant
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import Parts


def split_slots(row: Layout, rows: np.ndarray) -> Parts:
    """A matrix's rows for a list in the observation, as each part of its `row` with (entry, slot, column)."""
    return row.split(rows.reshape(-1, row.size, rows.shape[-1]).transpose(1, 0, 2))


class SlotReader(nn.Module):
    """Linear functions of the observation, each with a value for every slot."""

    def __init__(self, *blocks: np.ndarray) -> None:
        """Each block is a matrix's rows, as (entry, slot, column)."""
        super().__init__()
        self.sizes = [len(block) for block in blocks]
        self.slots = blocks[0].shape[1]
        matrix = np.concatenate(blocks).reshape(-1, blocks[0].shape[-1])
        used = np.flatnonzero(matrix.any(axis=0))  # few are, so leaving out the rest saves time and space
        self.columns = nn.Buffer(torch.from_numpy(used))
        self.matrix = constant(matrix[:, used])

    def forward(self, observations: Tensor) -> list[Tensor]:
        used = observations.index_select(1, self.columns)
        values = linear(used, self.matrix).reshape(-1, sum(self.sizes), self.slots)
        return values.permute(1, 2, 0).contiguous().split(self.sizes)
