"""Small dense linear algebra for kernels."""

import itertools
import math

import casadi as ca

from mavp_gym.compiled.backend.instructions import (
    INDEX,
    Builder,
    Value,
    address,
    broadcast,
    repeat,
    vector_of,
)
from mavp_gym.compiled.backend.intrinsics import Argument, TypingError
from mavp_gym.compiled.jit import Array, compiled_as, jit
from mavp_gym.compiled.operations import LANES, operate

ROWS = 3  # of a product that are built at once, and share each load


def _emit_add_product(builder: Builder, c: Argument, a: Argument, b: Argument) -> None:
    """The rows of `c` are built in vector registers, several times faster than loops that might alias."""
    if len(c.shape) != 2 or a.shape[1:] + b.shape[1:] != c.shape or a.shape[0] != b.shape[0]:
        raise TypingError(f"add_product: the shapes {c.shape}, {a.shape} and {b.shape} do not fit")
    rows, columns = c.shape
    c_data, a_data, b_data = (matrix.as_pointer() for matrix in (c, a, b))

    def vectors_of_row(data: Value, row: int) -> list[Value]:
        return [
            address(builder, data, row * columns + start, vector_of(min(LANES, columns - start)))
            for start in range(0, columns, LANES)
        ]

    def add_rows(first: Value, count: int) -> None:
        c_rows = address(builder, c_data, builder.mul(first, INDEX(columns)))
        a_columns = address(builder, a_data, first)
        places = [vectors_of_row(c_rows, i) for i in range(count)]
        totals = [[builder.load(place, align=8) for place in row] for row in places]
        for k in range(a.shape[0]):
            b_row = [builder.load(place, align=8) for place in vectors_of_row(b_data, k)]
            for i, row in enumerate(totals):
                scale = builder.load(address(builder, a_columns, k * rows + i))
                for j, part in enumerate(b_row):
                    term = operate(builder, ca.OP_MUL, broadcast(builder, scale, part.type), part)
                    row[j] = operate(builder, ca.OP_ADD, row[j], term)
        for total, place in zip(itertools.chain(*totals), itertools.chain(*places), strict=True):
            builder.store(total, place, align=8)

    with repeat(builder, INDEX(rows // ROWS)) as group:
        add_rows(builder.mul(group, INDEX(ROWS)), ROWS)
    add_rows(INDEX(rows - rows % ROWS), rows % ROWS)


@compiled_as(_emit_add_product)
def add_product(c: Array, a: Array, b: Array) -> None:
    """`c += a.T @ b`, for matrices that are fields of records, so that their sizes are known when compiling."""
    c += a.T @ b


def _emit_copy(builder: Builder, target: Argument, source: Argument) -> None:
    if not (target.is_array and source.is_array):
        raise TypingError(f"copy takes two arrays, not {target} and {source}")
    with repeat(builder, target.count()) as place:
        target.copy_entry(place, source)


@compiled_as(_emit_copy)
def copy(target: Array, source: Array) -> None:
    """Fill one array with the first entries of another, row by row, for a compiled function.

    Args:
        target: The array to fill.
        source: An array with at least as many entries.
    """
    target.flat[:] = source.flat[: target.size]


def _emit_clear(builder: Builder, target: Argument) -> None:
    if not target.is_array:
        raise TypingError(f"clear takes an array, not {target}")
    with repeat(builder, target.count()) as place:
        target.clear_entry(place)


@compiled_as(_emit_clear)
def clear(target: Array) -> None:
    """Set every entry of the array `target` to zero."""
    target.fill(0)


@jit
def distance(a: Array, b: Array) -> float:
    """The distance between two points, for a compiled function.

    Args:
        a: Of shape (3,).
        b: Likewise, in the same unit.
    """
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@jit
def all_finite(values: Array) -> bool:
    """Whether the array `values` holds neither NaN nor an infinity."""
    finite = True
    for i in range(values.size):
        finite &= math.isfinite(values.flat[i])
    return finite
