"""Small matrix algorithms, written as for NumPy, whose rows stay in vector registers.

The function runs once while its caller is compiled, on stand-ins that write an instruction for each operation. So its
loops are unrolled, and it cannot branch on a number. In an uncompiled kernel it runs on the arrays themselves.

Multiplying a row by a NumPy mask drops the work on the vectors where that is all zero.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from mavp_gym.compiled.backend.instructions import (
    DOUBLE,
    INDEX,
    LANE,
    Builder,
    Value,
    address,
    broadcast,
    shuffle,
    vector_of,
)
from mavp_gym.compiled.backend.intrinsics import Argument, TypingError
from mavp_gym.compiled.jit import Kernel, compiled_as
from mavp_gym.compiled.operations import operate, swap_blocks, transpose_square
from mavp_gym.compiled.processor import WIDTH

# A row or a single number: NumPy's in an uncompiled kernel, and otherwise a stand-in.
Numbers: TypeAlias = Any

VECTOR = vector_of(WIDTH)
ZERO = VECTOR(None)
UFUNCS = {
    np.add: ca.OP_ADD,
    np.subtract: ca.OP_SUB,
    np.multiply: ca.OP_MUL,
    np.divide: ca.OP_DIV,
    np.sqrt: ca.OP_SQRT,
    np.maximum: ca.OP_FMAX,
    np.less: ca.OP_LT,
}


def unrolled(function: Kernel) -> Kernel:
    """Unroll a `function` of records, their fields, floats and indices. It may return a float.

    `matrix[i]` and `vector[:]` read or write a whole row, and `matrix[i, j]` and `vector[i]` one number.
    """

    def emit(builder: Builder, *arguments: Argument) -> Value:
        result = function(*(_stand_in(builder, argument) for argument in arguments))
        return DOUBLE(0.0) if result is None else result.parts[0]

    return compiled_as(emit, returns=float)(function)


def pad(row: Numbers, length: int) -> Numbers:
    """The `row` with zeros added, up to that `length`."""
    if not isinstance(row, _Values):
        return np.pad(row, (0, length - len(row)))
    spare = -len(row) % WIDTH
    parts = list(row.parts)
    if spare:
        parts[-1] = shuffle(row.builder, parts[-1], ZERO, [*range(WIDTH - spare), *[WIDTH] * spare])
    return _Values(row.builder, parts + [ZERO] * (math.ceil(length / WIDTH) - len(parts)), length)


def total(terms: Sequence[Numbers]) -> Numbers:
    """The sum of the `terms`, taken in two halves, which the processor works on at once."""
    if len(terms) < 6:
        return sum(terms[1:], terms[0]) if terms else 0.0
    return total(terms[::2]) + total(terms[1::2])


def row_sums(rows: Sequence[Numbers]) -> Numbers:
    """The sum of each of the `rows`, as one row."""
    if not isinstance(rows[0], _Values):
        return np.sum(rows, axis=1)
    builder = rows[0].builder
    parts = []
    add = functools.partial(operate, builder, ca.OP_ADD)
    for block in _blocks([functools.reduce(add, pad(row, len(row)).parts) for row in rows]):
        while (half := len(block) // 2) > 0:  # each round halves the lanes that a row takes
            block = [add(*swap_blocks(builder, block[i], block[i + half], half)) for i in range(half)]
        parts += block
    return _Values(builder, parts, len(rows))


def transpose(rows: Sequence[Numbers]) -> list[Numbers]:
    """The columns of the matrix with these `rows`."""
    if not isinstance(rows[0], _Values):
        return list(np.transpose(rows))
    builder = rows[0].builder
    columns: list[tuple[Value, ...]] = []
    for strip in zip(*(row.parts for row in rows), strict=True):
        columns += zip(*(transpose_square(builder, block) for block in _blocks(list(strip))), strict=True)
    return [_Values(builder, list(parts), len(rows)) for parts in columns[: len(rows[0])]]


def _blocks(vectors: list[Value]) -> list[list[Value]]:
    """In square blocks, of which the last is filled with zeros."""
    filled = vectors + [ZERO] * (-len(vectors) % WIDTH)
    return [filled[first : first + WIDTH] for first in range(0, len(filled), WIDTH)]


class _Values(np.lib.mixins.NDArrayOperatorsMixin):
    """A row of this `length`, as vectors whose spare lanes may hold anything; or, for length 0, one number."""

    def __init__(self, builder: Builder, parts: list[Value], length: int = 0) -> None:
        self.builder = builder
        self.parts = parts
        self.length = length

    def __len__(self) -> int:
        return self.length

    def __bool__(self) -> bool:
        raise TypingError("An unrolled function cannot branch on a number")

    def __getitem__(self, i: int) -> "_Values":
        part, lane = divmod(range(self.length)[i], WIDTH)
        return _Values(self.builder, [self.builder.extract_element(self.parts[part], LANE(lane))])

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Numbers, out: object = None
    ) -> "_Values":
        length = max(len(each) if isinstance(each, _Values | np.ndarray) else 0 for each in operands)
        results = []
        for parts in zip(*(_as_parts(self.builder, each, length) for each in operands), strict=True):
            if ufunc is np.multiply and any(part is ZERO for part in parts):
                results.append(ZERO)
            else:
                results.append(operate(self.builder, UFUNCS[ufunc], *parts))
        return _Values(self.builder, results, length)


def _as_parts(builder: Builder, value: Numbers, length: int) -> list[Value]:
    """A number is repeated to that length."""
    if isinstance(value, np.ndarray):
        vectors = pad(value.astype(float), math.ceil(len(value) / WIDTH) * WIDTH).reshape(-1, WIDTH).tolist()
        value = _Values(builder, [VECTOR(vector) if any(vector) else ZERO for vector in vectors], len(value))
    elif not isinstance(value, _Values):
        value = _Values(builder, [DOUBLE(float(value))])
    if len(value) == length:
        return value.parts
    if len(value):
        raise TypingError(f"A row of {len(value)} numbers does not fit one of {length}")
    return [broadcast(builder, value.parts[0], VECTOR)] * math.ceil(length / WIDTH)


class _Field:
    """A vector or a matrix of doubles in memory."""

    def __init__(self, builder: Builder, data: Value, shape: tuple[int, ...]) -> None:
        self.builder = builder
        self.data = data
        self.shape = shape

    def __len__(self) -> int:
        return self.shape[0]

    def _locate(self, index: Value | int | slice | tuple[Value | int, ...]) -> tuple[list[Value], int]:
        """The addresses of the vectors at an index, and their total length. That is 0 for one number."""
        indices = [i for i in (index if isinstance(index, tuple) else (index,)) if not isinstance(i, slice)]
        builder = self.builder
        first = self.data
        for axis, i in enumerate(indices):
            place = INDEX(range(self.shape[axis])[i]) if isinstance(i, int | np.integer) else i
            first = address(builder, first, builder.mul(place, INDEX(math.prod(self.shape[axis + 1 :]))))
        if len(indices) == len(self.shape):
            return [first], 0
        (length,) = self.shape[len(indices) :]
        starts = range(0, length, WIDTH)
        return [address(builder, first, i, vector_of(min(WIDTH, length - i))) for i in starts], length

    def __getitem__(self, index: Value | int | slice | tuple[Value | int, ...]) -> _Values:
        addresses, length = self._locate(index)
        parts = [self.builder.load(place, align=8) for place in addresses]
        if rest := length % WIDTH:
            lanes = [min(i, rest) for i in range(WIDTH)]
            parts[-1] = shuffle(self.builder, parts[-1], parts[-1].type(None), lanes)
        return _Values(self.builder, parts, length)

    def __setitem__(self, index: Value | int | slice | tuple[Value | int, ...], value: Numbers) -> None:
        addresses, length = self._locate(index)
        parts = list(_as_parts(self.builder, value, length))
        if rest := length % WIDTH:
            parts[-1] = shuffle(self.builder, parts[-1], parts[-1], range(rest))
        for part, place in zip(parts, addresses, strict=True):
            self.builder.store(part, place, align=8)


class _Record:
    """Its fields that are vectors or matrices of doubles."""

    def __init__(self, builder: Builder, record: Argument) -> None:
        self._builder = builder
        self._record = record

    def __getattr__(self, name: str) -> _Field:
        return _Field(self._builder, *self._record.field(name))


def _stand_in(builder: Builder, argument: Argument) -> _Record | _Field | _Values | Value:
    if argument.is_record:
        return _Record(builder, argument)
    if argument.is_array:
        return _Field(builder, argument.as_pointer(), argument.shape)
    if argument.is_integer:
        return argument.as_index()
    return _Values(builder, [argument.as_double()])
