"""Reading a list in the observation, such as its people, as tensors of (feature, slot, batch)."""

from collections.abc import Sequence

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


def slot_matrix(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """One matrix for `read_slots`. Each block is a matrix's rows, as (entry, slot, column)."""
    return np.concatenate(blocks).reshape(-1, blocks[0].shape[-1])


def read_slots(values: Tensor, sizes: list[int]) -> list[Tensor]:
    """From a batch's product with a `slot_matrix`, each of its blocks. `sizes` are their numbers of entries."""
    entries = sum(sizes)
    by_slot = values.reshape(-1, entries, values.shape[1] // entries)
    return by_slot.permute(1, 2, 0).contiguous().split(sizes)


class SlotReader(nn.Module):
    """Linear functions of the observation, each with a value for every slot."""

    def __init__(self, *blocks: np.ndarray) -> None:
        super().__init__()
        self.sizes = [len(block) for block in blocks]
        self.slots = blocks[0].shape[1]
        matrix = slot_matrix(blocks)
        used = np.flatnonzero(matrix.any(axis=0))  # few are, so leaving out the rest saves time and space
        self.columns = nn.Buffer(torch.from_numpy(used))
        self.matrix = constant(matrix[:, used])

    def forward(self, observations: Tensor) -> list[Tensor]:
        used = observations.index_select(1, self.columns)
        return read_slots(linear(used, self.matrix), self.sizes)
