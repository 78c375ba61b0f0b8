"""The vector instructions of iLQR's backward pass.

Each function here returns a kernel function for one size and sparsity pattern. Matrices are square, and padded to a
multiple of `LANES`. The results do not depend on `LANES`, since every sum is taken in the same order.
"""

import hashlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mavp_gym.compiled.jit import Array, Intrinsic, Kernel
from mavp_gym.compiled.operations import DOUBLE, broadcast, join, operate, shuffle, transpose_square
from mavp_gym.compiled.processor import WIDTH
from mavp_gym.compiled.translate import pointer_to
from mavp_gym.vehicles.base import Expr

LANES = WIDTH
VECTOR, INDEX = ir.VectorType(DOUBLE, LANES), ir.IntType(64)
ACCUMULATORS = 12  # vectors of a product that are built at once; AVX2 has 16 registers
STRIP = 3  # of them in a row, which share each number that is loaded
SOURCE = Path(__file__).read_bytes()

# The entries of a sparse matrix: (row, column), and where in a flat array the value is.
Pattern = dict[tuple[int, int], int]


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def _kernel(emit: Callable[..., None], plain: Kernel, *constants: Any) -> Kernel:
    """A function of arrays and then one integer, if any. `emit` receives a builder, and pointers for the arrays."""
    digest = hashlib.sha256(SOURCE + repr((emit.__qualname__, LANES, constants)).encode()).hexdigest()

    def codegen(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        values = [
            context.cast(builder, value, kind, types.int64)
            if isinstance(kind, types.Integer)
            else pointer_to(context, builder, kind, value)
            for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        body = cgutils.get_or_insert_function(builder.module, kind, f"{plain.__name__}_{digest[:16]}")
        if body.is_declaration:
            body.linkage = "linkonce_odr"
            body.attributes.add("noinline")
            inner = ir.IRBuilder(body.append_basic_block())
            emit(inner, *body.args)
            inner.ret_void()
        builder.call(body, values)
        return context.get_dummy_value()

    def call(typing_context: Any, *arguments: Any) -> Any:
        return types.void(types.StarArgTuple.from_types(arguments)), codegen

    return Intrinsic(call, plain, digest)


def _number(builder: Any, data: Any, offset: int) -> Any:
    return builder.gep(data, [INDEX(offset)], inbounds=True)


def _load(builder: Any, data: Any, offset: int) -> Any:
    return builder.load(builder.bitcast(_number(builder, data, offset), VECTOR.as_pointer()), align=8)


def _store(builder: Any, value: Any, data: Any, offset: int) -> None:
    builder.store(value, builder.bitcast(_number(builder, data, offset), VECTOR.as_pointer()), align=8)


def _broadcast(builder: Any, data: Any, offset: int) -> Any:
    return broadcast(builder, builder.load(_number(builder, data, offset)), VECTOR)


def at_nodes(name: str, node: Expr, stage: Expr, shared: Expr, output: Expr) -> Kernel:
    """`f(plan, stages, shared, out, last)` evaluates a column at the nodes `last`, `last - 1` and so on.

    `node` and `stage` stand for all the numbers of those records. Each node gets one column of `out`.
    """
    function = ca.Function(name, [node, stage, shared], [ca.densify(output)], {"cse": True})

    def emit(builder: Any, plan: Any, stages: Any, common: Any, out: Any, last: Any) -> None:
        indices = [builder.sub(last, INDEX(lane)) for lane in range(LANES)]
        indices = [builder.select(builder.icmp_signed("<", k, INDEX(0)), INDEX(0), k) for k in indices]
        records = [
            [builder.gep(array, [builder.mul(k, INDEX(symbol.numel()))]) for k in indices]
            for array, symbol in ((plan, node), (stages, stage))
        ]
        work: dict[int, Any] = {}
        for k in range(function.n_instructions()):
            op = function.instruction_id(k)
            source, target = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_OUTPUT:
                _store(builder, work[source[0]], out, target[1] * LANES)
            elif op == ca.OP_CONST:
                work[target[0]] = VECTOR(function.instruction_constant(k))
            elif op != ca.OP_INPUT:
                work[target[0]] = operate(builder, op, *(work[i] for i in source))
            elif source[0] == len(records):
                work[target[0]] = _broadcast(builder, common, source[1])
            else:
                numbers = [builder.load(_number(builder, each, source[1])) for each in records[source[0]]]
                work[target[0]] = join(builder, numbers)

    def evaluate(plan: Array, stages: Array, common: Array, out: Array, last: int) -> None:
        for lane in range(LANES):
            records = (
                np.frombuffer(np.asarray(each)[max(last - lane, 0)].tobytes()) for each in (plan, stages)
            )
            out[:, lane] = function(*records, np.asarray(common)).full()[:, 0]

    return _kernel(emit, evaluate, function.serialize())


def scatter(pattern: Pattern, rows: int, size: int) -> Kernel:
    """`f(c, a, offset)` sets the first `rows` of `c` to the sparse matrix whose values begin at `a.flat[offset]`."""

    def emit(builder: Any, c: Any, a: Any, offset: Any) -> None:
        values = builder.gep(a, [offset])
        for start in range(0, rows * size, LANES):
            _store(builder, VECTOR(0.0), c, start)
        for (row, column), place in pattern.items():
            builder.store(
                builder.load(_number(builder, values, place)), _number(builder, c, row * size + column)
            )

    def expand(c: Array, a: Array, offset: int) -> None:
        c[:rows] = _dense(pattern, a, offset, (rows, size))

    return _kernel(emit, expand, pattern, rows, size)


def _dense(pattern: Pattern, values: Array, offset: int, shape: tuple[int, int]) -> Array:
    matrix = np.zeros(shape)
    for entry, place in pattern.items():
        matrix[entry] = values.flat[offset + place]
    return matrix


def product(pattern: Pattern, rows: int, columns: int, size: int, add_lower: bool = False) -> Kernel:
    """`f(c, a, b, offset)` sets the first `rows` and `columns` of `c` to A.T @ b, where A is sparse as in `scatter`.

    With `add_lower` it adds to the lower triangle of `c` instead, and leaves the rest undefined.
    """

    def emit(builder: Any, c: Any, a: Any, b: Any, offset: Any) -> None:
        values = builder.gep(a, [offset])
        for first in range(0, columns, STRIP * LANES):
            starts = range(first, min(first + STRIP * LANES, columns), LANES)
            wanted = np.arange(first if add_lower else 0, rows)
            for group in np.array_split(wanted, -(-len(wanted) // (ACCUMULATORS // len(starts)))):
                totals = {
                    (i, start): _load(builder, c, i * size + start) if add_lower else VECTOR(0.0)
                    for i, start in itertools.product(group.tolist(), starts)
                    if start <= i or not add_lower
                }
                for (k, i), start in itertools.product(sorted(pattern), starts):
                    if (i, start) in totals:
                        factors = (
                            _broadcast(builder, values, pattern[k, i]),
                            _load(builder, b, k * size + start),
                        )
                        term = operate(builder, ca.OP_MUL, *factors)
                        totals[i, start] = operate(builder, ca.OP_ADD, totals[i, start], term)
                for (i, start), total in totals.items():
                    _store(builder, total, c, i * size + start)

    def multiply(c: Array, a: Array, b: Array, offset: int) -> None:
        used = sorted({k for k, _ in pattern})
        result = _dense(pattern, a, offset, (size, rows))[used].T @ np.asarray(b)[used, :columns]
        c[:rows, :columns] = result + (c[:rows, :columns] if add_lower else 0)

    return _kernel(emit, multiply, pattern, rows, columns, size, add_lower)


def _transposed_block(builder: Any, data: Any, row: int, column: int, size: int) -> list[Any]:
    """The columns of the `LANES` x `LANES` block whose corner is at `row` and `column`."""
    return transpose_square(builder, [_load(builder, data, (row + i) * size + column) for i in range(LANES)])


def transpose(rows: int, columns: int, size: int) -> Kernel:
    """`f(c, a)` sets the first `rows` and `columns` of `c` to those of a.T."""

    def emit(builder: Any, c: Any, a: Any) -> None:
        for row, column in itertools.product(range(0, rows, LANES), range(0, columns, LANES)):
            for i, vector in enumerate(_transposed_block(builder, a, column, row, size)[: rows - row]):
                _store(builder, vector, c, (row + i) * size + column)

    def transposed(c: Array, a: Array) -> None:
        c[:rows, :columns] = a[:columns, :rows].T

    return _kernel(emit, transposed, rows, columns, size)


def symmetrise(rows: int, size: int) -> Kernel:
    """`f(c, a)` sets the first `rows` and as many columns of `c` to the symmetric matrix with a's lower triangle."""

    def emit(builder: Any, c: Any, a: Any) -> None:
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

    return _kernel(emit, symmetric, rows, size)
