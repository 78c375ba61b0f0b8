"""The vector registers of the processor that numba compiles for."""

import numpy as np
from numba.core.registry import cpu_target
from numpy.typing import DTypeLike

# Where registers are narrower still, LLVM splits each operation in two.
VECTOR_BYTES = 64 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 32
WIDTH = VECTOR_BYTES // 8  # doubles in a register


def aligned_zeros(count: int, dtype: DTypeLike) -> np.ndarray:
    """An array that begins at a multiple of `VECTOR_BYTES`. A vector that spans two cache lines loads slowly."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -memory.ctypes.data % VECTOR_BYTES
    return memory[start : start + size].view(dtype)
