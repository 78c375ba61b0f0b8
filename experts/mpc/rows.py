"""The memory that an expert or a safety filter keeps for each row of a batch."""

import math

import numpy as np

from mavp_gym.errors import ConfigError


def allocate_rows(count: int, *parts: tuple[tuple[int, ...], np.dtype]) -> list[np.ndarray]:
    """An array of zeros with `count` rows for each of the `parts`, which give a row's shape and type."""
    try:
        return [np.zeros((count, *shape), dtype) for shape, dtype in parts]
    except MemoryError:
        row = sum(math.prod(shape) * dtype.itemsize for shape, dtype in parts)
        raise ConfigError(
            f"A batch of {count:,} rows does not fit in memory. This policy keeps {row / 1e6:.2g} MB for each, "
            f"which makes {count * row / 1e9:,.1f} GB. Use fewer environments."
        ) from None
