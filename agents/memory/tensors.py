"""Small operations that the features share. `mavp export` has no powers and no norms."""

import numpy as np
import torch
from torch import Tensor, nn


def constant(values: np.ndarray) -> Tensor:
    return nn.Buffer(torch.tensor(values, dtype=torch.float32))


def square(values: Tensor) -> Tensor:
    return values * values


def dot(one: Tensor, other: Tensor, dim: int = 0) -> Tensor:
    return (one * other).sum(dim, keepdim=True)


def length(vector: Tensor, softness: float, dim: int = 0) -> Tensor:
    """Never less than `softness`, so that it can divide."""
    return (dot(vector, vector, dim) + softness**2).sqrt()
