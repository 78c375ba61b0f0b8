"""The geometry that features are made of. Unless `dim` says otherwise, a vector's entries are the first axis."""

import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from mavp_gym.agents.memory.tensors import dot, square

LARGEST = 3.0  # of any feature of an obstacle
HORIZON = 2.0  # s within which a closest approach counts


def nearness(distance: Tensor, scale: float) -> Tensor:
    """1 at no distance, and a quarter at `scale`."""
    return square(1 / (1 + square(distance / scale)))


def smallness(vector: Tensor, scale: float, dim: int = 0) -> Tensor:
    """`nearness` of a vector's length. It takes no root, whose gradient at zero would be NaN."""
    return square(1 / (1 + dot(vector, vector, dim) / scale**2))


def cross(one: Tensor, other: Tensor) -> Tensor:
    return one[:1] * other[1:] - one[1:] * other[:1]


def closest_approach(offset: Tensor, drift: Tensor) -> tuple[Tensor, Tensor]:
    """When two points are closest if neither changes its velocity, and their offset then."""
    time = hardtanh(-dot(offset, drift) / (dot(drift, drift) + 0.05), 0.0, HORIZON)
    return time, offset + time * drift


def to_box(centre: Tensor, half: Tensor) -> Tensor:
    """From the origin to the nearest point of a box whose edges are along the axes."""
    return torch.minimum((centre - half).relu(), centre + half)
