"""Small dense linear algebra for kernels."""

import itertools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError

from mavp_gym.compiled.jit import FASTMATH, Array, Intrinsic, jit
from mavp_gym.compiled.operations import DOUBLE, LANE
from mavp_gym.compiled.translate import pointer_to

LANES = 8  # doubles in the widest vector register
ROWS = 3  # of a product that are built at once, and share each load
INDEX = ir.IntType(64)
CACHE_LINE = 64  # bytes


def _spread(builder: Any, number: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(LANE, kind.count)(None))


def _add_product(typing_context: Any, c: Any, a: Any, b: Any) -> Any:
    """c += a.T @ b, for matrices that are fields of records, so that their sizes are known when compiling.

    The rows of `c` are built in vector registers, several times faster than loops that might alias.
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
        chunks = [
            (start, ir.VectorType(DOUBLE, min(LANES, columns - start))) for start in range(0, columns, LANES)
        ]

        def at(data: Any, offset: int, kind: Any = DOUBLE) -> Any:
            return builder.bitcast(builder.gep(data, [INDEX(offset)]), kind.as_pointer())

        def add_rows(first: Any, count: int) -> None:
            c_rows = builder.gep(c_data, [builder.mul(first, INDEX(columns))])
            a_columns = builder.gep(a_data, [first])
            places = [[at(c_rows, i * columns + start, kind) for start, kind in chunks] for i in range(count)]
            totals = [[builder.load(place, align=8) for place in row] for row in places]
            for k in range(depth):
                b_row = [
                    builder.load(at(b_data, k * columns + start, kind), align=8) for start, kind in chunks
                ]
                for i, row in enumerate(totals):
                    scale = builder.load(at(a_columns, k * rows + i))
                    for j, part in enumerate(b_row):
                        spread = _spread(builder, scale, part.type)
                        row[j] = builder.fadd(
                            row[j], builder.fmul(spread, part, flags=FASTMATH), flags=FASTMATH
                        )
            for total, place in zip(itertools.chain(*totals), itertools.chain(*places), strict=True):
                builder.store(total, place, align=8)

        with cgutils.for_range(builder, INDEX(rows // ROWS)) as loop:
            add_rows(builder.mul(loop.index, INDEX(ROWS)), ROWS)
        add_rows(INDEX(rows - rows % ROWS), rows % ROWS)
        return context.get_dummy_value()

    return types.void(c, a, b), codegen


def _prefetch(typing_context: Any, record: Any) -> Any:
    """Have the processor fetch a record into its cache, while it works on another."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(values[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, LANE, LANE, LANE])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, record.size, CACHE_LINE):
            # For reading, into every level, as data.
            builder.call(fetch, [builder.gep(start, [INDEX(offset)]), LANE(0), LANE(3), LANE(1)])
        return context.get_dummy_value()

    return types.void(record), codegen


# Their source is part of every cache key, so a name will do as the digest.
add_product = Intrinsic(_add_product, lambda c, a, b: np.add(c, a.T @ b, out=c), "add_product")
prefetch = Intrinsic(_prefetch, lambda record: None, "prefetch")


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
