"""Small matrix algorithms, written as for NumPy, whose rows stay in vector registers.

The function runs once while its caller is compiled, on stand-ins that write an instruction for each operation. So its
loops are unrolled, and it cannot branch on a number. In an uncompiled kernel it runs on the arrays themselves.

Multiplying a row by a NumPy mask drops the work on the vectors where that is all zero.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError

from mavp_gym.compiled.jit import Intrinsic, Kernel, fingerprint
from mavp_gym.compiled.operations import (
    DOUBLE,
    INDEX,
    LANE,
    broadcast,
    operate,
    shuffle,
    swap_blocks,
    transpose_square,
)
from mavp_gym.compiled.processor import WIDTH

VECTOR = ir.VectorType(DOUBLE, WIDTH)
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
    """A kernel function of records, their fields, floats and indices. It may return a float.

    `matrix[i]` and `vector[:]` read or write a whole row, and `matrix[i, j]` and `vector[i]` one number.
    """

    def codegen(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        pairs = zip(signature.args[0].types, cgutils.unpack_tuple(builder, packed[0]), strict=True)
        result = function(*(_stand_in(context, builder, *pair) for pair in pairs))
        return DOUBLE(0.0) if result is None else result.parts[0]

    def call(typing_context: Any, *arguments: Any) -> Any:
        for kind in arguments:
            if not isinstance(kind, types.Record | types.NestedArray | types.Number):
                raise TypingError(f"{function.__name__} needs sizes that are known, and was given {kind}")
        return types.float64(types.StarArgTuple.from_types(arguments)), codegen

    return Intrinsic(call, function, fingerprint(function))


def pad(row: Any, length: int) -> Any:
    """The row with zeros added, up to that length."""
    if not isinstance(row, _Values):
        return np.pad(row, (0, length - len(row)))
    spare, parts = -len(row) % WIDTH, list(row.parts)
    if spare:
        parts[-1] = shuffle(row.builder, parts[-1], ZERO, [*range(WIDTH - spare), *[WIDTH] * spare])
    return _Values(row.builder, parts + [ZERO] * (math.ceil(length / WIDTH) - len(parts)), length)


def concatenate(first: Any, second: Any) -> Any:
    """Of two rows, the first of which fills whole vectors."""
    if not isinstance(first, _Values):
        return np.concatenate([first, second])
    return _Values(first.builder, first.parts + second.parts, len(first) + len(second))


def stack(numbers: Sequence[Any]) -> Any:
    builders = [number.builder for number in numbers if isinstance(number, _Values)]
    if not builders:
        return np.array(numbers)
    parts = [ZERO] * math.ceil(len(numbers) / WIDTH)
    for i, number in enumerate(numbers):
        value = number.parts[0] if isinstance(number, _Values) else DOUBLE(number)
        parts[i // WIDTH] = builders[0].insert_element(parts[i // WIDTH], value, LANE(i % WIDTH))
    return _Values(builders[0], parts, len(numbers))


def total(terms: Sequence[Any]) -> Any:
    """A sum that is taken in two halves, which the processor works on at once."""
    if len(terms) < 6:
        return sum(terms[1:], terms[0]) if terms else 0.0
    return total(terms[::2]) + total(terms[1::2])


def row_sums(rows: Sequence[Any]) -> Any:
    """The sum of each row, as one row."""
    if not isinstance(rows[0], _Values):
        return np.sum(rows, axis=1)
    builder, parts = rows[0].builder, []
    add = functools.partial(operate, builder, ca.OP_ADD)
    for block in _blocks([functools.reduce(add, pad(row, len(row)).parts) for row in rows]):
        while (half := len(block) // 2) > 0:  # each round halves the lanes that a row takes
            block = [add(*swap_blocks(builder, block[i], block[i + half], half)) for i in range(half)]
        parts += block
    return _Values(builder, parts, len(rows))


def transpose(rows: Sequence[Any]) -> list[Any]:
    """The columns, as rows."""
    if not isinstance(rows[0], _Values):
        return list(np.transpose(rows))
    builder, columns = rows[0].builder, list[Any]()
    for strip in zip(*(row.parts for row in rows), strict=True):
        columns += zip(*(transpose_square(builder, block) for block in _blocks(list(strip))), strict=True)
    return [_Values(builder, list(parts), len(rows)) for parts in columns[: len(rows[0])]]


def _blocks(vectors: list[Any]) -> list[list[Any]]:
    """In square blocks, of which the last is filled with zeros."""
    filled = vectors + [ZERO] * (-len(vectors) % WIDTH)
    return [filled[first : first + WIDTH] for first in range(0, len(filled), WIDTH)]


class _Values(np.lib.mixins.NDArrayOperatorsMixin):
    """A row of this `length`, as vectors whose spare lanes may hold anything; or, for length 0, one number."""

    def __init__(self, builder: Any, parts: list[Any], length: int = 0) -> None:
        self.builder, self.parts, self.length = builder, parts, length

    def __len__(self) -> int:
        return self.length

    def __bool__(self) -> bool:
        raise TypingError("An unrolled function cannot branch on a number")

    def __getitem__(self, i: int) -> "_Values":
        part, lane = divmod(range(self.length)[i], WIDTH)
        return _Values(self.builder, [self.builder.extract_element(self.parts[part], LANE(lane))])

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = None) -> "_Values":
        length = max(len(each) if isinstance(each, _Values | np.ndarray) else 0 for each in operands)
        parts = zip(*(_as_parts(self.builder, each, length) for each in operands), strict=True)
        results = [
            ZERO
            if ufunc is np.multiply and any(part is ZERO for part in each)
            else operate(self.builder, UFUNCS[ufunc], *each)
            for each in parts
        ]
        return _Values(self.builder, results, length)


def _as_parts(builder: Any, value: Any, length: int) -> list[Any]:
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

    def __init__(self, builder: Any, data: Any, shape: tuple[int, ...]) -> None:
        self.builder, self.data, self.shape = builder, builder.bitcast(data, DOUBLE.as_pointer()), shape

    def __len__(self) -> int:
        return self.shape[0]

    def _locate(self, index: Any) -> tuple[list[Any], int]:
        """The addresses of the vectors at an index, and their total length. That is 0 for one number."""
        indices = [i for i in (index if isinstance(index, tuple) else (index,)) if not isinstance(i, slice)]
        builder, first = self.builder, self.data
        for axis, i in enumerate(indices):
            place = i if isinstance(i, ir.Value) else INDEX(range(self.shape[axis])[i])
            first = builder.gep(first, [builder.mul(place, INDEX(math.prod(self.shape[axis + 1 :])))])
        if len(indices) == len(self.shape):
            return [first], 0
        (length,) = self.shape[len(indices) :]
        kinds = {
            start: ir.VectorType(DOUBLE, min(WIDTH, length - start)) for start in range(0, length, WIDTH)
        }
        return [
            builder.bitcast(builder.gep(first, [INDEX(i)]), kind.as_pointer()) for i, kind in kinds.items()
        ], length

    def __getitem__(self, index: Any) -> _Values:
        addresses, length = self._locate(index)
        parts = [self.builder.load(address, align=8) for address in addresses]
        if rest := length % WIDTH:
            parts[-1] = shuffle(
                self.builder, parts[-1], parts[-1].type(None), [min(i, rest) for i in range(WIDTH)]
            )
        return _Values(self.builder, parts, length)

    def __setitem__(self, index: Any, value: Any) -> None:
        addresses, length = self._locate(index)
        parts = list(_as_parts(self.builder, value, length))
        if rest := length % WIDTH:
            parts[-1] = shuffle(self.builder, parts[-1], parts[-1], range(rest))
        for part, address in zip(parts, addresses, strict=True):
            self.builder.store(part, address, align=8)


class _Record:
    """Its fields that are vectors or matrices of doubles."""

    def __init__(self, builder: Any, kind: Any, data: Any) -> None:
        self._builder, self._kind, self._data = builder, kind, data

    def __getattr__(self, name: str) -> _Field:
        first = cgutils.get_record_member(self._builder, self._data, self._kind.offset(name), DOUBLE)
        return _Field(self._builder, first, _shape(self._kind.typeof(name)))


def _shape(kind: Any) -> tuple[int, ...]:
    if not isinstance(kind, types.NestedArray) or kind.dtype != types.float64:
        raise TypingError(f"An unrolled function takes arrays of doubles, not {kind}")
    return kind.shape


def _stand_in(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Record):
        return _Record(builder, kind, value)
    if isinstance(kind, types.NestedArray):
        return _Field(builder, context.make_array(kind)(context, builder, value).data, _shape(kind))
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.intp)
    return _Values(builder, [context.cast(builder, value, kind, types.float64)])
