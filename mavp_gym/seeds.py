"""The ranges of episode seeds, which keep training and scoring apart.

Seeds below BENCHMARK_START are for development and tuning. An episode that begins without a seed of its
own, by `reset()` or by autoreset, always takes one from TRAINING_START up.
"""

import numpy as np

BENCHMARK_START = 1_000_000_000
VALIDATION_START = 2_000_000_000
TRAINING_START = 2**61
MAX_SEED = 2**63 - 2


def training_seeds(seed: int | None, count: int) -> list[int]:
    """Episode seeds from the training range, determined by `seed` or by fresh entropy."""
    return (TRAINING_START + np.random.default_rng(seed).integers(TRAINING_START, size=count)).tolist()
