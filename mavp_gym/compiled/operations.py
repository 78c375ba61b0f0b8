"""CasADi's scalar operations as LLVM instructions, on single numbers or on vectors of them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Polynomial

from mavp_gym.compiled.jit import FASTMATH

DOUBLE = ir.DoubleType()
LANE, INDEX = ir.IntType(32), ir.IntType(64)
LANES = 8  # doubles in the widest vector register
ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
CALLS = {
    **{
        getattr(ca, f"OP_{name.upper()}"): f"llvm.{name}"
        for name in ("sqrt", "sin", "cos", "exp", "log", "pow", "fabs", "floor", "ceil", "copysign")
    },
    **{
        getattr(ca, f"OP_{name.upper()}"): name
        for name in ("asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "log1p", "expm1")
    },
    ca.OP_CONSTPOW: "llvm.pow",
}


def split(builder: Any, value: Any) -> list[Any]:
    """The number in each lane."""
    if value.type == DOUBLE:
        return [value]
    return [builder.extract_element(value, LANE(lane)) for lane in range(value.type.count)]


def join(builder: Any, numbers: list[Any]) -> Any:
    if len(numbers) == 1:
        return numbers[0]
    value = ir.VectorType(DOUBLE, len(numbers))(ir.Undefined)
    for lane, number in enumerate(numbers):
        value = builder.insert_element(value, number, LANE(lane))
    return value


def broadcast(builder: Any, number: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, LANE(0))
    return shuffle(builder, first, first, [0] * kind.count)


def shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    """These lanes of two vectors, counted on from `a` into `b`."""
    return builder.shuffle_vector(a, b, ir.VectorType(LANE, len(lanes))(list(lanes)))


def swap_blocks(builder: Any, a: Any, b: Any, size: int) -> tuple[Any, Any]:
    """In blocks of `size` lanes, exchange the odd ones of `a` with the even ones of `b`."""
    width = a.type.count
    return (
        shuffle(builder, a, b, [width + j - size if j & size else j for j in range(width)]),
        shuffle(builder, a, b, [width + j if j & size else j + size for j in range(width)]),
    )


def transpose_square(builder: Any, rows: Sequence[Any]) -> list[Any]:
    """The columns of as many vectors as each has lanes."""
    block = list(rows)
    for size in (1 << power for power in range(len(block).bit_length() - 1)):
        for i in range(len(block)):
            if not i & size:
                block[i], block[i + size] = swap_blocks(builder, block[i], block[i + size], size)
    return block


def call(builder: Any, name: str, operands: list[Any]) -> Any:
    """A function of LLVM's, or one of the C library's on each lane."""

    def declare(symbol: str, kind: Any) -> Any:
        return cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * len(operands)), symbol
        )

    real = operands[0].type
    if name.startswith("llvm."):
        return builder.call(
            declare(name + (".f64" if real == DOUBLE else f".v{real.count}f64"), real), operands
        )
    by_lane = zip(*(split(builder, operand) for operand in operands), strict=True)
    return join(builder, [builder.call(declare(name, DOUBLE), numbers) for numbers in by_lane])


def _tangent(builder: Any, angle: Any) -> Any:
    """Lambert's continued fraction, exact to rounding. A call to the C library would spill every register."""

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return operate(builder, ca.OP_ADD, operate(builder, ca.OP_MUL, a, b), c)

    real = angle.type
    turns = operate(builder, ca.OP_FLOOR, multiply_add(angle, real(1 / math.pi), real(0.5)))
    angle = multiply_add(turns, real(-math.pi), angle)
    square = operate(builder, ca.OP_SQ, angle)
    above, below = Polynomial([0]), Polynomial([1])
    for odd in range(21, 0, -2):
        above, below = below, odd * below - Polynomial([0, 1]) * above
    numerator, denominator = (
        functools.reduce(
            lambda total, term: multiply_add(total, square, term), map(real, side.coef[::-1].tolist())
        )
        for side in (above, below)
    )
    return operate(builder, ca.OP_DIV, operate(builder, ca.OP_MUL, angle, numerator), denominator)


def operate(builder: Any, op: int, a: Any, b: Any = None) -> Any:
    def apply(other: int, *operands: Any) -> Any:
        return operate(builder, other, *operands)

    zero, one = a.type(0.0), a.type(1.0)
    if op in ARITHMETIC:
        return getattr(builder, ARITHMETIC[op])(a, b, flags=FASTMATH)
    if op in COMPARISONS:
        return builder.select(builder.fcmp_ordered(COMPARISONS[op], a, b), one, zero)
    if op in CALLS:
        return call(builder, CALLS[op], [a] if b is None else [a, b])
    composites = {
        ca.OP_ASSIGN: lambda: a,
        ca.OP_TAN: lambda: _tangent(builder, a),
        ca.OP_NEG: lambda: builder.fneg(a),
        ca.OP_SQ: lambda: apply(ca.OP_MUL, a, a),
        ca.OP_TWICE: lambda: apply(ca.OP_ADD, a, a),
        ca.OP_INV: lambda: apply(ca.OP_DIV, one, a),
        ca.OP_HYPOT: lambda: apply(ca.OP_SQRT, apply(ca.OP_ADD, apply(ca.OP_SQ, a), apply(ca.OP_SQ, b))),
        ca.OP_FMIN: lambda: builder.select(builder.fcmp_ordered("<", b, a), b, a),
        ca.OP_FMAX: lambda: builder.select(builder.fcmp_ordered(">", b, a), b, a),
        ca.OP_SIGN: lambda: apply(ca.OP_SUB, apply(ca.OP_LT, zero, a), apply(ca.OP_LT, a, zero)),
        ca.OP_NOT: lambda: apply(ca.OP_EQ, a, zero),
        ca.OP_AND: lambda: apply(ca.OP_IF_ELSE_ZERO, a, apply(ca.OP_NE, b, zero)),
        ca.OP_OR: lambda: apply(ca.OP_FMAX, apply(ca.OP_NE, a, zero), apply(ca.OP_NE, b, zero)),
        ca.OP_IF_ELSE_ZERO: lambda: builder.select(builder.fcmp_ordered("!=", a, zero), b, zero),
    }
    if op not in composites:
        name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == op)
        raise NotImplementedError(f"The translator does not know CasADi's {name}.")
    return composites[op]()
