"""CasADi's functions as LLVM instructions, on single numbers or on vectors of them."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import casadi as ca
from numpy.polynomial import Polynomial

from mavp_gym.compiled.backend.instructions import FASTMATH, Builder, Value, call, shuffle

T = TypeVar("T")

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


def replay(
    function: ca.Function,
    constant: Callable[[float], T],
    read: Callable[[int, int], T],
    apply: Callable[..., T],
) -> Iterator[tuple[int, int, T]]:
    """Run the instructions of a CasADi function on values of any kind.

    Args:
        function: A function of `SX` expressions.
        constant: It gives the value for a number.
        read: It gives the value for the index of an input, and that of one of its nonzeros.
        apply: It gives the value for one of CasADi's operations, and one or two values.

    Yields:
        The index of an output, that of one of its nonzeros, and its value, as soon as that is known.
    """
    work: dict[int, T] = {}
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        source, target = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            yield target[0], target[1], work[source[0]]
        elif op == ca.OP_CONST:
            work[target[0]] = constant(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            work[target[0]] = read(*source)
        else:
            work[target[0]] = apply(op, *(work[i] for i in source))


def swap_blocks(builder: Builder, a: Value, b: Value, size: int) -> tuple[Value, Value]:
    """In blocks of `size` lanes, exchange the odd ones of `a` with the even ones of `b`."""
    width = a.type.count
    return (
        shuffle(builder, a, b, [width + j - size if j & size else j for j in range(width)]),
        shuffle(builder, a, b, [width + j if j & size else j + size for j in range(width)]),
    )


def transpose_square(builder: Builder, rows: Sequence[Value]) -> list[Value]:
    """The columns of as many `rows` as each has lanes."""
    block = list(rows)
    for size in (1 << power for power in range(len(block).bit_length() - 1)):
        for i in range(len(block)):
            if not i & size:
                block[i], block[i + size] = swap_blocks(builder, block[i], block[i + size], size)
    return block


def _tangent(builder: Builder, angle: Value) -> Value:
    """Lambert's continued fraction, exact to rounding. A call to the C library would spill every register."""

    def multiply_add(a: Value, b: Value, c: Value) -> Value:
        return operate(builder, ca.OP_ADD, operate(builder, ca.OP_MUL, a, b), c)

    real = angle.type
    turns = operate(builder, ca.OP_FLOOR, multiply_add(angle, real(1 / math.pi), real(0.5)))
    angle = multiply_add(turns, real(-math.pi), angle)
    square = operate(builder, ca.OP_SQ, angle)
    above = Polynomial([0])
    below = Polynomial([1])
    for odd in range(21, 0, -2):
        above, below = below, odd * below - Polynomial([0, 1]) * above

    def evaluate(polynomial: Polynomial) -> Value:
        terms = map(real, polynomial.coef[::-1].tolist())
        return functools.reduce(lambda total, term: multiply_add(total, square, term), terms)

    numerator = evaluate(above)
    denominator = evaluate(below)
    return operate(builder, ca.OP_DIV, operate(builder, ca.OP_MUL, angle, numerator), denominator)


def operate(builder: Builder, op: int, a: Value, b: Value = None) -> Value:
    """CasADi's operation `op` on `a`, and on `b` if it takes two operands."""

    def apply(other: int, *operands: Value) -> Value:
        return operate(builder, other, *operands)

    zero = a.type(0.0)
    one = a.type(1.0)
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
