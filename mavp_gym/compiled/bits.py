"""Comparing 64 small integers at once. The answer is a set of indices, as the bits of one integer."""

import numpy as np

from mavp_gym.compiled.backend.instructions import (
    BIT,
    BYTE,
    INDEX,
    Builder,
    Value,
    address,
    shuffle,
    vector_of,
)
from mavp_gym.compiled.backend.intrinsics import Argument
from mavp_gym.compiled.jit import Array, compiled_as
from mavp_gym.compiled.operations import LANES

WORD = 64  # bits


def _emit_truncate(builder: Builder, target: Argument, start: Argument, source: Argument) -> None:
    small = vector_of(LANES, BYTE)
    numbers = builder.load(address(builder, source.data, 0, vector_of(LANES)), align=8)
    place = address(builder, target.data, start.as_index(), small)
    builder.store(builder.fptosi(numbers, small), place, align=1)


@compiled_as(_emit_truncate)
def truncate(target: Array, start: int, source: Array) -> None:
    """Write the LANES doubles of `source` to `target`, an array of int8, from `start` on. They must fit."""
    target[start : start + LANES] = source


def _emit_overlapping(
    builder: Builder, low: Argument, high: Argument, start: Argument, own: Argument
) -> Value:
    def load(array: Argument, first: Argument, count: int) -> Value:
        loaded = builder.load(address(builder, array.data, first.as_index(), vector_of(count, BYTE)), align=1)
        return shuffle(builder, loaded, loaded, [i % count for i in range(WORD)])

    below = builder.icmp_signed("<=", load(low, start, WORD), load(high, own, LANES))
    above = builder.icmp_signed(">=", load(high, start, WORD), load(low, own, LANES))
    return builder.bitcast(builder.and_(below, above), INDEX)


@compiled_as(_emit_overlapping, returns=int)
def overlapping(low: Array, high: Array, start: int | np.integer, own: int | np.integer) -> int:
    """The set of the i for which interval `start + i` meets interval `own + i % LANES`.

    The intervals' ends are in `low` and `high`, which are arrays of int8.
    """
    others = start + np.arange(WORD)
    owners = own + np.arange(WORD) % LANES
    meet = np.asarray((low[others] <= high[owners]) & (high[others] >= low[owners]))
    return np.packbits(meet, bitorder="little").view("<i8")[0]


def _emit_lowest(builder: Builder, bits: Argument) -> Value:
    return builder.cttz(bits.as_index(), BIT(0))


@compiled_as(_emit_lowest, returns=int)
def lowest(bits: int) -> int:
    """The least index in the set `bits`. For the empty set it is WORD."""
    return (int(bits) & -int(bits)).bit_length() - 1 if bits else WORD
