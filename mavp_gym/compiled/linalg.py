"""Small dense linear algebra for kernels."""

import itertools
import math
from collections.abc import Iterator

import casadi as ca

from mavp_gym.compiled.backend.instructions import (
    DOUBLE,
    INDEX,
    Builder,
    Value,
    address,
    broadcast,
    repeat,
    variable,
    vector_of,
)
from mavp_gym.compiled.backend.intrinsics import Argument, TypingError
from mavp_gym.compiled.jit import Array, compiled_as, jit
from mavp_gym.compiled.operations import operate
from mavp_gym.compiled.processor import VECTOR_BYTES

# A product is built in tiles of this many rows and vectors, which stay in registers. AVX-512 has 32, and AVX2 16.
TILE_ROWS = 6
TILE_VECTORS = 3 if VECTOR_BYTES == 64 else 2


def _emit_tiles(builder: Builder, c: Argument, a: Argument, b: Argument, depth: Value) -> None:
    """Several times faster than loops, whose arrays might alias."""
    c_shape, a_shape, b_shape = shapes = [matrix.shape_of_floats for matrix in (c, a, b)]
    c_data, a_data, b_data = (matrix.as_pointer() for matrix in (c, a, b))
    matrices = all(len(shape) == 2 for shape in shapes) and c_data.type == a_data.type == b_data.type
    if not (matrices and a_shape[0] == b_shape[0] and a_shape[1] >= c_shape[0] and b_shape[1] == c_shape[1]):
        raise TypingError(f"add_product: the shapes and types {c}, {a} and {b} do not fit")
    rows, columns = c_shape
    real = c_data.type.pointee
    itemsize = 8 if real == DOUBLE else 4
    lanes = VECTOR_BYTES // itemsize

    def entry(data: Value, row: Value, column: Value, width: int) -> Value:
        return address(builder, data, builder.add(builder.mul(row, INDEX(width)), column))

    def vectors(first: Value, skipped: int, count: int) -> list[Value]:
        """The addresses that cover `count` numbers, which begin `skipped` after the `first`."""
        starts = range(0, count, lanes)
        return [address(builder, first, skipped + i, vector_of(min(lanes, count - i), real)) for i in starts]

    def add_tile(top: Value, left: Value, height: int, width: int) -> None:
        corner = entry(c_data, top, left, columns)
        places = [vectors(corner, i * columns, width) for i in range(height)]
        totals = [[variable(builder, builder.load(place, align=itemsize)) for place in row] for row in places]
        with repeat(builder, depth) as k:
            scales = entry(a_data, k, top, a_shape[1])
            parts = [
                builder.load(each, align=itemsize)
                for each in vectors(entry(b_data, k, left, columns), 0, width)
            ]
            for i, row in enumerate(totals):
                scale = builder.load(address(builder, scales, i))
                for total, part in zip(row, parts, strict=True):
                    term = operate(builder, ca.OP_MUL, broadcast(builder, scale, part.type), part)
                    builder.store(operate(builder, ca.OP_ADD, builder.load(total), term), total)
        for total, place in zip(itertools.chain(*totals), itertools.chain(*places), strict=True):
            builder.store(builder.load(total), place, align=itemsize)

    for left, width in _in_blocks(builder, columns, TILE_VECTORS * lanes):
        for top, height in _in_blocks(builder, rows, TILE_ROWS):
            add_tile(top, left, height, width)


def _in_blocks(builder: Builder, length: int, size: int) -> Iterator[tuple[Value, int]]:
    """The start and the size of a block: once within a loop over the whole blocks, and once for what is left."""
    count, rest = divmod(length, size)
    if count:
        with repeat(builder, INDEX(count)) as block:
            yield builder.mul(block, INDEX(size)), size
    if rest:
        yield INDEX(length - rest), rest


def _emit_add_product(builder: Builder, c: Argument, a: Argument, b: Argument) -> None:
    _emit_tiles(builder, c, a, b, INDEX(a.shape_of_floats[0]))


@compiled_as(_emit_add_product)
def add_product(c: Array, a: Array, b: Array) -> None:
    """`c += a.T @ b`, for matrices of one precision that are fields of records, so that their sizes are known.

    `a` may have spare columns.
    """
    c += a[:, : len(c)].T @ b


def _emit_add_partial_product(
    builder: Builder, c: Argument, a: Argument, b: Argument, count: Argument
) -> None:
    _emit_tiles(builder, c, a, b, count.as_index())


@compiled_as(_emit_add_partial_product)
def add_partial_product(c: Array, a: Array, b: Array, count: int) -> None:
    """`add_product` with the first `count` rows of `a` and `b`."""
    add_product(c, a[:count], b[:count])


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
