"""Small dense linear algebra for kernels."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic

from mavp_gym.compiled.jit import FASTMATH, Array, jit
from mavp_gym.compiled.translate import DOUBLE, pointer_to

LANES = 8  # doubles in the widest vector register


@intrinsic
def add_product(typing_context: Any, c: Any, a: Any, b: Any) -> Any:
    """c += a.T @ b, for matrices that are fields of records, so that their sizes are known when compiling.

    Each row of `c` is built in vector registers, several times faster than loops that might alias.
    """
    if not all(isinstance(matrix, types.NestedArray) and matrix.ndim == 2 for matrix in (c, a, b)):
        raise TypingError("add_product takes matrix fields of records")
    (depth, rows), columns = a.shape, b.shape[1]
    if b.shape[0] != depth or tuple(c.shape) != (rows, columns):
        raise TypingError(f"add_product: the shapes {c.shape}, {a.shape} and {b.shape} do not fit")

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        c_data, a_data, b_data = (
            pointer_to(context, builder, *pair) for pair in zip((c, a, b), values, strict=True)
        )
        index, lane = ir.IntType(64), ir.IntType(32)
        chunks = [
            (start, ir.VectorType(DOUBLE, min(LANES, columns - start))) for start in range(0, columns, LANES)
        ]

        def vector_at(data: Any, offset: int, kind: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index(offset)]), kind.as_pointer())

        with cgutils.for_range(builder, index(rows)) as loop:
            c_row = builder.gep(c_data, [builder.mul(loop.index, index(columns))])
            a_column = builder.gep(a_data, [loop.index])
            for start, kind in chunks:
                total = builder.load(vector_at(c_row, start, kind), align=8)
                for k in range(depth):
                    scale = builder.load(builder.gep(a_column, [index(k * rows)]))
                    first = builder.insert_element(kind(ir.Undefined), scale, lane(0))
                    spread = builder.shuffle_vector(first, first, ir.VectorType(lane, kind.count)(None))
                    row = builder.load(vector_at(b_data, k * columns + start, kind), align=8)
                    total = builder.fadd(total, builder.fmul(spread, row, flags=FASTMATH), flags=FASTMATH)
                builder.store(total, vector_at(c_row, start, kind), align=8)
        return context.get_dummy_value()

    return types.void(c, a, b), codegen


add_product.digest = "add_product"  # its source is part of every cache key


@jit
def copy(target: Array, source: Array) -> None:
    for i in range(target.size):
        target.flat[i] = source.flat[i]


@jit
def clear(target: Array) -> None:
    for i in range(target.size):
        target.flat[i] = 0


@jit
def distance(a: Array, b: Array) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@jit
def all_finite(values: Array) -> bool:
    finite = True
    for i in range(values.size):
        finite &= math.isfinite(values.flat[i])
    return finite


@jit
def cholesky(lower: Array, matrix: Array) -> bool:
    """Factor a symmetric matrix. A pivot that is not positive gives a zero column and the answer False."""
    definite = True
    for j in range(len(matrix)):
        inverse = 0.0
        for i in range(j, len(matrix)):
            value = matrix[i, j]
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            if i == j:
                if value > 1e-18:
                    inverse = 1.0 / math.sqrt(value)
                else:
                    definite = False
            lower[j, i] = 0.0
            lower[i, j] = value * inverse
    return definite
