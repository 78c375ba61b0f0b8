"""The network that turns a row of features for each obstacle into one vector."""

import itertools
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from mavp_gym.agents.features.obstacles import SLOT_WIDTH
from mavp_gym.agents.features.relative import MAX_DEVIATIONS, Features

EMPTY_WEIGHT = -1e4  # of the feature that marks an empty slot, which switches every unit off


def feature_space(features: Features, privileged: tuple[int, int] = (0, 0)) -> spaces.Box:
    width = features.width + privileged[0] + privileged[1] * features.slots
    return spaces.Box(-MAX_DEVIATIONS, MAX_DEVIATIONS, (width,), np.float32)


class SetEncoder(BaseFeaturesExtractor):
    """One small network looks at each obstacle, and each of its outputs keeps its greatest value.

    So neither the order of the obstacles nor the number of empty slots changes the result. It reads the first
    `own_width` features and the last `slot_width` x `slots`. Whatever lies between them is for a critic.
    """

    def __init__(
        self, space: spaces.Box, own_width: int, slots: int, widths: list[int], slot_width: int = SLOT_WIDTH
    ) -> None:
        super().__init__(space, own_width + (widths[-1] if slots else 0))
        self.own_width = own_width
        self.slots = slots
        self.slot_width = slot_width
        if slots:
            self.context = nn.Linear(own_width, widths[0])
            self.first = nn.Linear(slot_width - 1, widths[0], bias=False)
            # Without biases, an empty slot stays at zero.
            self.later = nn.ModuleList(nn.Linear(*pair, bias=False) for pair in itertools.pairwise(widths))

    def forward(self, features: Any) -> torch.Tensor:
        """Flat features, or their `Features.parts`, which saves joining and splitting them."""
        device = (features[0] if isinstance(features, tuple) else features).device
        kind = torch.bfloat16 if torch.is_autocast_enabled(device.type) else torch.float32
        parts = features if isinstance(features, tuple) else self._split(features.to(kind))
        own = parts[0].to(kind)
        if not self.slots:
            return own
        slots = parts[1]
        exporting = torch.compiler.is_exporting()
        if not exporting:  # the last slots are often empty in the whole batch
            occupied = (slots[-1].amin(dim=1) < 0.5).nonzero()
            needed = int(occupied[-1]) + 1 if len(occupied) else 1
            slots = slots[:, :needed]
        first = nn.functional.pad(self.first.weight, (0, 1), value=EMPTY_WEIGHT)
        rows = slots.permute(1, 2, 0).to(kind, memory_format=torch.contiguous_format).contiguous()
        hidden = nn.functional.linear(rows, first).add_(self.context(own))
        for layer in self.later:
            hidden = layer(hidden.relu_())
        pooled = hidden.amax(dim=0).relu() if exporting else _MaxPool.apply(hidden)
        return torch.cat([own, pooled], dim=1)

    def _split(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        slots = features[:, features.shape[1] - self.slot_width * self.slots :]
        return features[:, : self.own_width], slots.T.unflatten(0, (self.slot_width, self.slots))


class _MaxPool(torch.autograd.Function):
    """`amax(dim=0).relu()`. The backward pass of torch's own takes longer than all the encoder's layers."""

    @staticmethod
    def forward(ctx: Any, hidden: torch.Tensor) -> torch.Tensor:
        greatest = hidden.amax(dim=0).relu_()
        ctx.save_for_backward(hidden, greatest)
        return greatest

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> torch.Tensor:
        hidden, greatest = ctx.saved_tensors
        return torch.eq(hidden, greatest, out=torch.empty_like(hidden)).mul_(gradient)
