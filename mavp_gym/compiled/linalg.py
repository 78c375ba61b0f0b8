"""Small dense linear algebra for kernels."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.np.arrayobj import load_item, store_item

from mavp_gym.compiled.jit import FASTMATH, Array, Intrinsic, jit
from mavp_gym.compiled.operations import DOUBLE, INDEX, LANES, broadcast
from mavp_gym.compiled.translate import pointer_to

ROWS = 3  # of a product that are built at once, and share each load


def _chunks(length: int) -> list[tuple[int, Any]]:
    """The start and the type of each vector that a row is handled in."""
    return [(start, ir.VectorType(DOUBLE, min(LANES, length - start))) for start in range(0, length, LANES)]


def _address(builder: Any, data: Any, offset: int, kind: Any = DOUBLE) -> Any:
    return builder.bitcast(builder.gep(data, [INDEX(offset)]), kind.as_pointer())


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
        chunks, at = _chunks(columns), functools.partial(_address, builder)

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
                        spread = broadcast(builder, scale, part.type)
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


def _entries(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """An array's size, and the function that gives the address of an entry from its place in row-major order."""
    array = context.make_array(kind)(context, builder, value)

    def address(place: Any) -> Any:
        if kind.layout == "C":
            return builder.gep(array.data, [place], inbounds=True)
        indices: list[Any] = []
        for length in reversed(cgutils.unpack_tuple(builder, array.shape)[1:]):
            indices.insert(0, builder.urem(place, length))
            place = builder.udiv(place, length)
        return cgutils.get_item_pointer(context, builder, kind, array, [place, *indices])

    return INDEX(kind.nitems) if isinstance(kind, types.NestedArray) else array.nitems, address


def _copy(typing_context: Any, target: Any, source: Any) -> Any:
    """Fill `target` with the first entries of `source`, row by row."""
    if not (isinstance(target, types.Array) and isinstance(source, types.Array)):
        raise TypingError(f"copy takes two arrays, not {target} and {source}")
    if not typing_context.can_convert(source.dtype, target.dtype):
        raise TypingError(f"copy cannot turn {source.dtype} into {target.dtype}")

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (size, into), (_, out_of) = (
            _entries(context, builder, *pair) for pair in zip((target, source), values, strict=True)
        )
        with cgutils.for_range(builder, size) as loop:
            value = load_item(context, builder, source, out_of(loop.index))
            store_item(
                context,
                builder,
                target,
                context.cast(builder, value, source.dtype, target.dtype),
                into(loop.index),
            )
        return context.get_dummy_value()

    return types.void(target, source), codegen


def _plain_copy(target: Array, source: Array) -> None:
    target.flat[:] = source.flat[: target.size]


def _clear(typing_context: Any, target: Any) -> Any:
    if not isinstance(target, types.Array):
        raise TypingError(f"clear takes an array, not {target}")

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size, into = _entries(context, builder, target, values[0])
        with cgutils.for_range(builder, size) as loop:
            builder.store(context.get_data_type(target.dtype)(None), into(loop.index), align=1)
        return context.get_dummy_value()

    return types.void(target), codegen


# Their source is part of every cache key, so a name will do as the digest.
copy = Intrinsic(_copy, _plain_copy, "copy")
clear = Intrinsic(_clear, lambda target: target.fill(0), "clear")
add_product = Intrinsic(_add_product, lambda c, a, b: np.add(c, a.T @ b, out=c), "add_product")


@jit
def distance(a: Array, b: Array) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@jit
def all_finite(values: Array) -> bool:
    finite = True
    for i in range(values.size):
        finite &= math.isfinite(values.flat[i])
    return finite
