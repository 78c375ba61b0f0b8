"""Comparing 64 small integers at once. The answer is a set of indices, as the bits of one integer."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from mavp_gym.compiled.jit import Array, Intrinsic
from mavp_gym.compiled.operations import DOUBLE, INDEX, LANE, LANES

WORD = 64  # bits
BYTE = ir.IntType(8)


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return builder.bitcast(first, vector.as_pointer())


def _truncate(typing_context: Any, target: Any, start: Any, source: Any) -> Any:
    """Write LANES doubles to an array of int8, from `start` on. They must fit."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles, small = ir.VectorType(DOUBLE, LANES), ir.VectorType(BYTE, LANES)
        numbers = builder.load(_vector_at(context, builder, source, values[2], INDEX(0), doubles), align=8)
        place = _vector_at(context, builder, target, values[0], values[1], small)
        builder.store(builder.fptosi(numbers, small), place, align=1)
        return context.get_dummy_value()

    return types.void(target, types.intp, source), codegen


def _plain_truncate(target: Array, start: int, source: Array) -> None:
    target[start : start + LANES] = source


def _overlapping(typing_context: Any, low: Any, high: Any, start: Any, own: Any) -> Any:
    """The set of the i for which interval `start + i` meets interval `own + i % LANES`, in arrays of int8."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def load(which: int, first: Any, count: int) -> Any:
            at = _vector_at(
                context, builder, (low, high)[which], values[which], first, ir.VectorType(BYTE, count)
            )
            loaded = builder.load(at, align=1)
            return builder.shuffle_vector(
                loaded, loaded, ir.VectorType(LANE, WORD)([i % count for i in range(WORD)])
            )

        below = builder.icmp_signed("<=", load(0, values[2], WORD), load(1, values[3], LANES))
        above = builder.icmp_signed(">=", load(1, values[2], WORD), load(0, values[3], LANES))
        return builder.bitcast(builder.and_(below, above), INDEX)

    return types.int64(low, high, types.intp, types.intp), codegen


def _plain_overlapping(low: Array, high: Array, start: int, own: int) -> np.int64:
    others, owners = start + np.arange(WORD), own + np.arange(WORD) % LANES
    meet = np.asarray((low[others] <= high[owners]) & (high[others] >= low[owners]))
    return np.packbits(meet, bitorder="little").view("<i8")[0]


def _lowest(typing_context: Any, bits: Any) -> Any:
    """The least index in a set. For the empty set it is WORD."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), codegen


# Their source is part of every cache key, so a name will do as the digest.
truncate = Intrinsic(_truncate, _plain_truncate, "truncate")
overlapping = Intrinsic(_overlapping, _plain_overlapping, "overlapping")
lowest = Intrinsic(
    _lowest, lambda bits: (int(bits) & -int(bits)).bit_length() - 1 if bits else WORD, "lowest"
)
