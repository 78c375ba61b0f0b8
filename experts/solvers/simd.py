"""The vector instructions of iLQR's backward pass.

Each function here returns a kernel function for one size and sparsity pattern. Matrices are square, and padded to a
multiple of `LANES`. The results do not depend on `LANES`, since every sum is taken in the same order.
"""

import functools
import itertools

import casadi as ca
import numpy as np

from mavp_gym.compiled.backend.instructions import (
    INDEX,
    Builder,
    Emitter,
    Value,
    address,
    broadcast,
    call_outlined,
    join,
    shuffle,
    vector_of,
)
from mavp_gym.compiled.backend.intrinsics import Argument
from mavp_gym.compiled.fingerprints import fingerprint
from mavp_gym.compiled.jit import Array, Kernel, compiled_as
from mavp_gym.compiled.operations import operate, replay, transpose_square
from mavp_gym.compiled.processor import WIDTH
from mavp_gym.vehicles.base import Expr

LANES = WIDTH
VECTOR = vector_of(LANES)
ACCUMULATORS = 12  # vectors of a product that are built at once; AVX2 has 16 registers
STRIP = 3  # of them in a row, which share each number that is loaded

# The entries of a sparse matrix: (row, column), and where in a flat array the value is.
Pattern = dict[tuple[int, int], int]


def padded(size: int) -> int:
    """The least multiple of `LANES` that holds `size` numbers."""
    return -(-size // LANES) * LANES


def _kernel(emit: Emitter, plain: Kernel) -> Kernel:
    """A function of arrays and then one integer, if any. `emit` receives a builder, and addresses for the arrays."""
    name = plain.__name__

    def call(builder: Builder, *arguments: Argument) -> None:
        values = [each.as_index() if each.is_integer else each.as_pointer() for each in arguments]
        call_outlined(builder, f"{name}_{fingerprint(emit)[:16]}", emit, values, noinline=True)

    return compiled_as(call)(plain)


def _load(builder: Builder, data: Value, offset: int) -> Value:
    return builder.load(address(builder, data, offset, VECTOR), align=8)


def _store(builder: Builder, value: Value, data: Value, offset: int) -> None:
    builder.store(value, address(builder, data, offset, VECTOR), align=8)


def _broadcast(builder: Builder, data: Value, offset: int) -> Value:
    return broadcast(builder, builder.load(address(builder, data, offset)), VECTOR)


def at_nodes(name: str, node: Expr, stage: Expr, shared: Expr, output: Expr) -> Kernel:
    """`f(plan, stages, shared, out, last)` evaluates a column at the nodes `last`, `last - 1` and so on.

    `node` and `stage` stand for all the numbers of those records. Each node gets one column of `out`.
    """
    function = ca.Function(name, [node, stage, shared], [ca.densify(output)], {"cse": True})

    def emit(builder: Builder, plan: Value, stages: Value, common: Value, out: Value, last: Value) -> None:
        indices = [builder.sub(last, INDEX(lane)) for lane in range(LANES)]
        indices = [builder.select(builder.icmp_signed("<", k, INDEX(0)), INDEX(0), k) for k in indices]
        records = [
            [address(builder, array, builder.mul(k, INDEX(function.numel_in(i)))) for k in indices]
            for i, array in enumerate((plan, stages))
        ]

        def read(argument: int, row: int) -> Value:
            if argument == len(records):
                return _broadcast(builder, common, row)
            return join(builder, [builder.load(address(builder, each, row)) for each in records[argument]])

        for _, row, value in replay(function, VECTOR, read, functools.partial(operate, builder)):
            _store(builder, value, out, row * LANES)

    def evaluate(plan: Array, stages: Array, common: Array, out: Array, last: int) -> None:
        for lane in range(LANES):
            records = (
                np.frombuffer(np.asarray(each)[max(last - lane, 0)].tobytes()) for each in (plan, stages)
            )
            out[:, lane] = function(*records, np.asarray(common)).full()[:, 0]

    return _kernel(emit, evaluate)


def scatter(pattern: Pattern, rows: int, size: int) -> Kernel:
    """`f(c, a, offset)` sets the first `rows` of `c` to the sparse matrix whose values begin at `a.flat[offset]`."""

    def emit(builder: Builder, c: Value, a: Value, offset: Value) -> None:
        values = address(builder, a, offset)
        for start in range(0, rows * size, LANES):
            _store(builder, VECTOR(0.0), c, start)
        for (row, column), place in pattern.items():
            value = builder.load(address(builder, values, place))
            builder.store(value, address(builder, c, row * size + column))

    def expand(c: Array, a: Array, offset: int) -> None:
        c[:rows] = _dense(pattern, a, offset, (rows, size))

    return _kernel(emit, expand)


def _dense(pattern: Pattern, values: Array, offset: int, shape: tuple[int, int]) -> Array:
    matrix = np.zeros(shape)
    for entry, place in pattern.items():
        matrix[entry] = values.flat[offset + place]
    return matrix


def product(pattern: Pattern, rows: int, columns: int, size: int, add_lower: bool = False) -> Kernel:
    """`f(c, a, b, offset)` sets the first `rows` and `columns` of `c` to A.T @ b, where A is sparse as in `scatter`.

    With `add_lower` it adds to the lower triangle of `c` instead, and leaves the rest undefined.
    """

    def emit(builder: Builder, c: Value, a: Value, b: Value, offset: Value) -> None:
        values = address(builder, a, offset)
        for first in range(0, columns, STRIP * LANES):
            starts = range(first, min(first + STRIP * LANES, columns), LANES)
            wanted = np.arange(first if add_lower else 0, rows)
            for group in np.array_split(wanted, -(-len(wanted) // (ACCUMULATORS // len(starts)))):
                totals = {
                    (i, start): _load(builder, c, i * size + start) if add_lower else VECTOR(0.0)
                    for i, start in itertools.product(group.tolist(), starts)
                    if start <= i or not add_lower
                }
                # Each is loaded once, or LLVM would have to find the repeats.
                number = functools.cache(functools.partial(_broadcast, builder, values))
                vector = functools.cache(functools.partial(_load, builder, b))
                for (k, i), start in itertools.product(sorted(pattern), starts):
                    if (i, start) in totals:
                        term = operate(builder, ca.OP_MUL, number(pattern[k, i]), vector(k * size + start))
                        totals[i, start] = operate(builder, ca.OP_ADD, totals[i, start], term)
                for (i, start), total in totals.items():
                    _store(builder, total, c, i * size + start)

    def multiply(c: Array, a: Array, b: Array, offset: int) -> None:
        used = sorted({k for k, _ in pattern})
        result = _dense(pattern, a, offset, (size, rows))[used].T @ np.asarray(b)[used, :columns]
        c[:rows, :columns] = result + (c[:rows, :columns] if add_lower else 0)

    return _kernel(emit, multiply)


def _transposed_block(builder: Builder, data: Value, row: int, column: int, size: int) -> list[Value]:
    """The columns of the `LANES` x `LANES` block whose corner is at `row` and `column`."""
    return transpose_square(builder, [_load(builder, data, (row + i) * size + column) for i in range(LANES)])


def transpose(rows: int, columns: int, size: int) -> Kernel:
    """`f(c, a)` sets the first `rows` and `columns` of `c` to those of a.T."""

    def emit(builder: Builder, c: Value, a: Value) -> None:
        for row, column in itertools.product(range(0, rows, LANES), range(0, columns, LANES)):
            for i, vector in enumerate(_transposed_block(builder, a, column, row, size)[: rows - row]):
                _store(builder, vector, c, (row + i) * size + column)

    def transposed(c: Array, a: Array) -> None:
        c[:rows, :columns] = a[:columns, :rows].T

    return _kernel(emit, transposed)


def symmetrise(rows: int, size: int) -> Kernel:
    """`f(c, a)` sets the first `rows` and as many columns of `c` to the symmetric matrix with a's lower triangle."""

    def emit(builder: Builder, c: Value, a: Value) -> None:
        for row, column in itertools.product(range(0, rows, LANES), repeat=2):
            upper = _transposed_block(builder, a, column, row, size) if column >= row else []
            for i in range(min(LANES, rows - row)):
                vector = _load(builder, a, (row + i) * size + column)
                if upper:
                    mask = [LANES + j if column + j > row + i else j for j in range(LANES)]
                    vector = shuffle(builder, vector, upper[i], mask)
                _store(builder, vector, c, (row + i) * size + column)

    def symmetric(c: Array, a: Array) -> None:
        c[:rows, :rows] = np.tril(a[:rows, :rows]) + np.tril(a[:rows, :rows], -1).T

    return _kernel(emit, symmetric)
