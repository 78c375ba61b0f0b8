"""The ranges of episode seeds, which keep training and scoring apart.

Seeds below BENCHMARK_START are for development and tuning. An episode that begins without a seed of its
own, by `reset()` or by autoreset, always takes one from TRAINING_START up.
"""

import hashlib
from typing import Any

import numpy as np

BENCHMARK_START = 1_000_000_000
VALIDATION_START = 2_000_000_000
TRAINING_START = 2**61
MAX_SEED = 2**63 - 2  # the largest that an episode keeps as it is


def check_seed(seed: Any) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"A seed is a whole number from 0 up, not {seed!r:.80}.")
    return int(seed)


def episode_seed(seed: Any) -> int:
    """The seed as an episode keeps it. One that is too large for that is hashed into the training range."""
    if (whole := check_seed(seed)) <= MAX_SEED:
        return whole
    digest = hashlib.sha256(hex(whole).encode()).digest()
    return TRAINING_START + int.from_bytes(digest) % TRAINING_START


def training_seeds(seed: int | None, count: int) -> list[int]:
    """Episode seeds from the training range, determined by `seed` or by fresh entropy."""
    random = np.random.default_rng(None if seed is None else check_seed(seed))
    return (TRAINING_START + random.integers(TRAINING_START, size=count)).tolist()
