"""Many calls of one CasADi function, side by side in the lanes of vector registers.

Each call has a column of every argument. Its result is the same, bit for bit, in any column and at any width.
"""

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any

import casadi as ca
from llvmlite import ir
from numba import types
from numba.core.errors import TypingError

from mavp_gym.compiled.jit import Array, Intrinsic, Kernel
from mavp_gym.compiled.operations import DOUBLE, INDEX, broadcast, call, operate
from mavp_gym.compiled.processor import WIDTH
from mavp_gym.compiled.translate import as_kernel, pointer_to
from mavp_gym.compiled.uncompiled import as_numbers, evaluate_columns

# It changes no arithmetic. To an instruction without any flag numba would add FASTMATH.
EXACT = ("afn",)


def translate_columns(
    name: str,
    inputs: Sequence[Any],
    outputs: Sequence[Any],
    columns: int,
    shared: Collection[int] = (),
    first_only: bool = False,
) -> Kernel:
    """A kernel function `f(*inputs, *outputs)` of vectors of doubles. An output may be an input too.

    Each argument is a matrix with that many `columns`, a multiple of LANES. But those at the positions `shared` are
    plain vectors that hold for all columns, and what follows from them alone is worked out once.
    """
    function = ca.Function(name, list(inputs), [ca.densify(output) for output in outputs], {"cse": True})
    widths = tuple(1 if i in shared else columns for i in range(len(inputs) + len(outputs)))
    sizes = [width * argument.numel() for width, argument in zip(widths, (*inputs, *outputs), strict=True)]
    used = 1 if first_only else columns
    emit, plain = (functools.partial(run, function, widths, used) for run in (_emit, evaluate_columns))
    return as_kernel(function, f"{widths},{used}", sizes, emit, plain)


class _ExactBuilder(ir.IRBuilder):
    """It fuses products into sums and divides by reciprocals itself. LLVM would do so differently at each width."""

    def fmul(self, a: Any, b: Any, flags: Any = ()) -> Any:
        return super().fmul(a, b, flags=EXACT)

    def fdiv(self, a: Any, b: Any, flags: Any = ()) -> Any:
        return self.fmul(a, super().fdiv(a.type(1.0), b, flags=EXACT))

    def fadd(self, a: Any, b: Any, flags: Any = ()) -> Any:
        for product, other in ((b, a), (a, b)):
            if _is_product(product):
                return call(self, "llvm.fmuladd", [*product.operands, other])
        return super().fadd(a, b, flags=EXACT)

    def fsub(self, a: Any, b: Any, flags: Any = ()) -> Any:
        if _is_product(b):
            return call(self, "llvm.fmuladd", [self.fneg(b.operands[0]), b.operands[1], a])
        return self.fadd(a, self.fneg(b))


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"


def _emit(function: ca.Function, widths: tuple[int, ...], used: int, body: Any, elements: list[Any]) -> None:
    """Shared values are single numbers, computed before a loop over the columns."""
    if any(element != DOUBLE for element in elements):
        raise TypingError(f"{function.name()} takes doubles only")
    once, loop, after = (_ExactBuilder(body.append_basic_block()) for _ in range(3))
    # Two registers' worth at once keeps the processor busy while one waits for a division. More would spill.
    lanes, n_in = math.gcd(used, 2 * WIDTH), function.n_in()
    column, real = loop.phi(INDEX), DOUBLE if lanes == 1 else ir.VectorType(DOUBLE, lanes)
    work: dict[int, tuple[Any, bool]] = {}  # a value, and whether it differs between columns
    stores = []

    def address(argument: int, row: int) -> Any:
        if widths[argument] == 1:
            return once.gep(body.args[argument], [INDEX(row)])
        offset = loop.add(column, INDEX(row * widths[argument]))
        return loop.bitcast(loop.gep(body.args[argument], [offset]), real.as_pointer())

    def in_lanes(value: Any, varies: bool) -> Any:
        if varies:
            return value
        # Adding -0 changes no number, and keeps a shared product from being fused at one width only.
        value = ir.IRBuilder.fadd(once, value, DOUBLE(-0.0), flags=EXACT)
        return value if lanes == 1 else broadcast(loop, value, real)

    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        source, target = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_CONST:
            work[target[0]] = DOUBLE(function.instruction_constant(k)), False
        elif op == ca.OP_INPUT:
            varies = widths[source[0]] > 1
            work[target[0]] = (loop if varies else once).load(address(*source), align=8), varies
        elif op == ca.OP_OUTPUT:
            stores.append((n_in + target[0], target[1], work[source[0]]))
        elif any(work[i][1] for i in source):
            work[target[0]] = operate(loop, op, *(in_lanes(*work[i]) for i in source)), True
        else:
            work[target[0]] = operate(once, op, *(work[i][0] for i in source)), False
    for argument, row, (value, varies) in stores:  # last, so that an output may overwrite an input
        if widths[argument] > 1:
            loop.store(in_lanes(value, varies), address(argument, row), align=8)
        elif varies:
            raise TypingError(f"{function.name()}: a shared output depends on a column")
        else:
            once.store(value, address(argument, row))
    following = loop.add(column, INDEX(lanes))
    column.add_incoming(INDEX(0), once.block)
    column.add_incoming(following, loop.block)
    once.branch(loop.block)
    loop.cbranch(loop.icmp_signed("<", following, INDEX(used)), loop.block, after.block)
    after.ret(DOUBLE(0.0))


def _column_copier(into_matrix: bool) -> Kernel:
    def copy_column(typing_context: Any, matrix: Any, column: Any, vector: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            top = builder.gep(pointer_to(context, builder, matrix, values[0]), [values[1]])
            first = pointer_to(context, builder, vector, values[2])
            for row in range(matrix.shape[0]):
                places = builder.gep(first, [INDEX(row)]), builder.gep(top, [INDEX(row * matrix.shape[1])])
                source, target = places if into_matrix else reversed(places)
                builder.store(builder.load(source), target)
            return context.get_dummy_value()

        return types.void(matrix, types.intp, vector), codegen

    def plain(matrix: Array, column: int, vector: Any) -> None:
        if into_matrix:
            matrix[:, column] = as_numbers(vector)[: len(matrix)]
        else:
            as_numbers(vector)[: len(matrix)] = matrix[:, column]

    return Intrinsic(copy_column, plain, f"copy_column {into_matrix}")


# Both take (matrix, column, vector): a matrix field of a record, and an array or a record of doubles.
set_column, get_column = _column_copier(True), _column_copier(False)
