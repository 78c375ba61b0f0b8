"""Many calls of one CasADi function, side by side in the lanes of vector registers.

Each call has a column of every argument. Its result is the same, bit for bit, in any column and at any width.
"""

import functools
import math
from collections.abc import Collection, Sequence

import casadi as ca

from mavp_gym.compiled.backend.instructions import (
    DOUBLE,
    INDEX,
    Builder,
    Value,
    address,
    broadcast,
    call,
    vector_of,
)
from mavp_gym.compiled.backend.intrinsics import Argument, TypingError
from mavp_gym.compiled.jit import Array, Kernel, compiled_as
from mavp_gym.compiled.operations import operate, replay
from mavp_gym.compiled.processor import WIDTH
from mavp_gym.compiled.translate import as_kernel
from mavp_gym.compiled.uncompiled import as_numbers, evaluate_columns

# It changes no arithmetic. To an instruction without any flag numba would add FASTMATH.
EXACT = ("afn",)


def translate_columns(
    name: str,
    inputs: Sequence[ca.SX],
    outputs: Sequence[ca.SX],
    columns: int,
    shared: Collection[int] = (),
    first_only: bool = False,
) -> Kernel:
    """A kernel function `f(*inputs, *outputs)` of vectors of doubles. An output may be an input too.

    Args:
        name: What errors and profiles call it.
        inputs: Symbols, each a column.
        outputs: Expressions that overwrite their arguments.
        columns: How many columns the matrix of each argument has. It is a multiple of LANES.
        shared: The positions of the arguments that are plain vectors instead, and hold for all columns.
            What follows from them alone is worked out once.
        first_only: Whether to work on the first column alone.
    """
    function = ca.Function(name, list(inputs), [ca.densify(output) for output in outputs], {"cse": True})
    widths = tuple(1 if i in shared else columns for i in range(len(inputs) + len(outputs)))
    sizes = [width * argument.numel() for width, argument in zip(widths, (*inputs, *outputs), strict=True)]
    used = 1 if first_only else columns

    def emit(builder: Builder, *pointers: Value) -> None:
        _emit(builder, function, widths, used, pointers)

    return as_kernel(function, sizes, emit, functools.partial(evaluate_columns, function, widths, used))


class ExactBuilder(Builder):
    """It fuses products into sums and divides by reciprocals itself. LLVM would do so differently at each width."""

    def fmul(self, a: Value, b: Value, flags: Sequence[str] = ()) -> Value:
        return super().fmul(a, b, flags=EXACT)

    def fdiv(self, a: Value, b: Value, flags: Sequence[str] = ()) -> Value:
        return self.fmul(a, super().fdiv(a.type(1.0), b, flags=EXACT))

    def fadd(self, a: Value, b: Value, flags: Sequence[str] = ()) -> Value:
        for product, other in ((b, a), (a, b)):
            if _is_product(product):
                return call(self, "llvm.fmuladd", [*product.operands, other])
        return super().fadd(a, b, flags=EXACT)

    def fsub(self, a: Value, b: Value, flags: Sequence[str] = ()) -> Value:
        if _is_product(b):
            return call(self, "llvm.fmuladd", [self.fneg(b.operands[0]), b.operands[1], a])
        return self.fadd(a, self.fneg(b))


def _is_product(value: Value) -> bool:
    return getattr(value, "opname", None) == "fmul"


def _emit(
    builder: Builder, function: ca.Function, widths: tuple[int, ...], used: int, pointers: Sequence[Value]
) -> None:
    """Shared values are single numbers, computed before a loop over the columns."""
    if any(pointer.type.pointee != DOUBLE for pointer in pointers):
        raise TypingError(f"{function.name()} takes doubles only")
    once = ExactBuilder(builder.block)
    loop = ExactBuilder(builder.append_basic_block())
    # Two registers' worth at once keeps the processor busy while one waits for a division. More would spill.
    lanes = math.gcd(used, 2 * WIDTH)
    real = DOUBLE if lanes == 1 else vector_of(lanes)
    column = loop.phi(INDEX)

    def varies(value: Value) -> bool:
        return getattr(value, "parent", None) is loop.block

    def locate(argument: int, row: int) -> Value:
        if widths[argument] == 1:
            return address(once, pointers[argument], row)
        return address(loop, pointers[argument], loop.add(column, INDEX(row * widths[argument])), real)

    def in_lanes(value: Value) -> Value:
        if varies(value):
            return value
        # Adding -0 changes no number, and keeps a shared product from being fused at one width only.
        value = Builder.fadd(once, value, DOUBLE(-0.0), flags=EXACT)
        return value if lanes == 1 else broadcast(loop, value, real)

    def read(argument: int, row: int) -> Value:
        return (once if widths[argument] == 1 else loop).load(locate(argument, row), align=8)

    def apply(op: int, *operands: Value) -> Value:
        if any(map(varies, operands)):
            return operate(loop, op, *map(in_lanes, operands))
        return operate(once, op, *operands)

    # Results are stored last, so that an output may overwrite an input.
    for output, row, value in list(replay(function, DOUBLE, read, apply)):
        argument = function.n_in() + output
        if widths[argument] > 1:
            loop.store(in_lanes(value), locate(argument, row), align=8)
        elif varies(value):
            raise TypingError(f"{function.name()}: a shared output depends on a column")
        else:
            once.store(value, locate(argument, row))
    following = loop.add(column, INDEX(lanes))
    column.add_incoming(INDEX(0), once.block)
    column.add_incoming(following, loop.block)
    once.branch(loop.block)
    builder.position_at_end(builder.append_basic_block())
    loop.cbranch(loop.icmp_signed("<", following, INDEX(used)), loop.block, builder.block)


def _pairs(
    builder: Builder, matrix: Argument, column: Argument, vector: Argument
) -> list[tuple[Value, Value]]:
    """For each row, the addresses of its number in the matrix and in the vector."""
    rows, width = matrix.shape
    top = address(builder, matrix.as_pointer(), column.as_index())
    first = vector.as_pointer()
    return [(address(builder, top, row * width), address(builder, first, row)) for row in range(rows)]


def _emit_set_column(builder: Builder, matrix: Argument, column: Argument, vector: Argument) -> None:
    for target, source in _pairs(builder, matrix, column, vector):
        builder.store(builder.load(source), target)


@compiled_as(_emit_set_column)
def set_column(matrix: Array, column: int, vector: object) -> None:
    """Fill a `column` of a `matrix`, which is a field of a record, from `vector`: an array or a record of doubles."""
    matrix[:, column] = as_numbers(vector)[: len(matrix)]


def _emit_get_column(builder: Builder, matrix: Argument, column: Argument, vector: Argument) -> None:
    for source, target in _pairs(builder, matrix, column, vector):
        builder.store(builder.load(source), target)


@compiled_as(_emit_get_column)
def get_column(matrix: Array, column: int, vector: object) -> None:
    """The reverse of `set_column`: fill the start of `vector` from a `column` of the `matrix`."""
    as_numbers(vector)[: len(matrix)] = matrix[:, column]
