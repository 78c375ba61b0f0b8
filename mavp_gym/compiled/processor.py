"""The vector registers of the processor that numba compiles for."""

import numpy as np
from numpy.typing import DTypeLike

from mavp_gym.compiled.backend.target import has_feature

# Where registers are narrower still, LLVM splits each operation in two.
VECTOR_BYTES = 64 if has_feature("avx512f") else 32
WIDTH = VECTOR_BYTES // 8  # doubles in a register


def aligned_zeros(count: int, dtype: DTypeLike) -> np.ndarray:
    """`count` zeros of this `dtype`, at a multiple of `VECTOR_BYTES`. A vector across two cache lines loads slowly."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -memory.ctypes.data % VECTOR_BYTES
    return memory[start : start + size].view(dtype)
