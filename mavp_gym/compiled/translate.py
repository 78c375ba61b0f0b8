"""CasADi expressions as functions that numba kernels can call.

The instructions become LLVM IR directly: numba's front end would need minutes for a long Jacobian.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import casadi as ca
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic

from mavp_gym.compiled.jit import FASTMATH, Kernel

DOUBLE = ir.DoubleType()
ZERO, ONE = DOUBLE(0.0), DOUBLE(1.0)
ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
CALLS = {
    **{
        getattr(ca, f"OP_{name.upper()}"): f"llvm.{name}.f64"
        for name in ("sqrt", "sin", "cos", "exp", "log", "pow", "fabs", "floor", "ceil", "copysign")
    },
    **{
        getattr(ca, f"OP_{name.upper()}"): name
        for name in ("tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "log1p", "expm1")
    },
    ca.OP_CONSTPOW: "llvm.pow.f64",
}


def translate(
    name: str, inputs: Sequence[Any], outputs: Sequence[Any] = (), add: Sequence[Any] = (), result: Any = None
) -> Kernel:
    """A kernel function `f(*inputs, *outputs, *add) -> result`.

    An input is a number, a contiguous array or a record of floats. Each of `outputs` overwrites its
    argument, row by row, and each of `add` is added to its argument. An output may be an input too.
    """
    written = [ca.densify(ca.SX(output)) for output in outputs] + [ca.SX(term) for term in add]
    returned = ca.densify(ca.SX(0 if result is None else result))
    function = ca.Function(name, list(inputs), [*written, returned], {"cse": True})
    digest = hashlib.sha256(f"{len(outputs)}{function.serialize()}".encode()).hexdigest()
    sizes = [argument.numel() for argument in (*inputs, *written)]

    def codegen(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        kinds = signature.args[0].types
        values = cgutils.unpack_tuple(builder, packed[0])
        pointers = [pointer_to(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
        symbol = "_".join([name, digest[:16], *(str(element_type(kind)) for kind in kinds)])
        if symbol not in builder.module.globals:
            body = ir.Function(builder.module, ir.FunctionType(DOUBLE, [p.type for p in pointers]), symbol)
            body.linkage = "linkonce_odr"
            if function.n_instructions() > 400:
                body.attributes.add("noinline")
            elements = [context.get_value_type(element_type(kind)) for kind in kinds]
            _emit(function, body, elements, len(outputs))
        return builder.call(builder.module.globals[symbol], pointers)

    @intrinsic
    def call(typing_context: Any, *arguments: Any) -> Any:
        given = [_static_size(kind, size) for kind, size in zip(arguments, sizes, strict=False)]
        if len(arguments) != len(sizes) or given != sizes:
            raise TypingError(f"{name} takes arguments of sizes {sizes}, not {arguments}")
        return types.float64(types.StarArgTuple.from_types(arguments)), codegen

    call.digest = digest
    return call


def element_type(kind: Any) -> Any:
    """The numba type of the numbers in an argument."""
    if isinstance(kind, types.Record):
        return element_type(kind.members[0][1]) if kind.members else types.float64
    if isinstance(kind, types.Array):
        return element_type(kind.dtype)
    return kind if kind == types.float32 else types.float64


def pointer_to(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The address of an argument's first number."""
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypingError(f"A compiled function needs contiguous arrays, not {kind}")
        value = context.make_array(kind)(context, builder, value).data
    elif not isinstance(kind, types.Record):
        value = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, element_type(kind)))
    return builder.bitcast(value, context.get_value_type(element_type(kind)).as_pointer())


def _static_size(kind: Any, unknown: int) -> int:
    if isinstance(kind, types.Record):
        return kind.size // (element_type(kind).bitwidth // 8)
    if isinstance(kind, types.NestedArray):
        return kind.nitems * _static_size(kind.dtype, 1)
    return unknown if isinstance(kind, types.Array) else 1


def _emit(function: ca.Function, body: Any, elements: list[Any], overwritten: int) -> None:
    builder = ir.IRBuilder(body.append_basic_block())
    n_in = function.n_in()

    def address(argument: int, index: int) -> Any:
        return builder.gep(body.args[argument], [ir.IntType(64)(index)], inbounds=True)

    def load(argument: int, index: int) -> Any:
        return builder.fpext(builder.load(address(argument, index)), DOUBLE)

    def row_major(sparsity: ca.Sparsity) -> list[int]:
        return [row * sparsity.size2() + column for row, column in zip(*sparsity.get_triplet(), strict=True)]

    # Inputs are read first, so that an output may overwrite one.
    inputs = [[load(i, index) for index in row_major(function.sparsity_in(i))] for i in range(n_in)]
    places = [row_major(function.sparsity_out(i)) for i in range(function.n_out())]
    work: dict[int, Any] = {}
    result = ZERO
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        source, target = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_CONST:
            work[target[0]] = DOUBLE(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            work[target[0]] = inputs[source[0]][source[1]]
        elif op != ca.OP_OUTPUT:
            work[target[0]] = _operate(builder, op, *(work[i] for i in source))
        elif target[0] == len(places) - 1:
            result = work[source[0]]
        else:
            argument, index, value = n_in + target[0], places[target[0]][target[1]], work[source[0]]
            if target[0] >= overwritten:
                value = builder.fadd(load(argument, index), value, flags=FASTMATH)
            builder.store(builder.fptrunc(value, elements[argument]), address(argument, index))
    builder.ret(result)


def _operate(builder: Any, op: int, a: Any, b: Any = None) -> Any:
    def apply(other: int, *operands: Any) -> Any:
        return _operate(builder, other, *operands)

    if op in ARITHMETIC:
        return getattr(builder, ARITHMETIC[op])(a, b, flags=FASTMATH)
    if op in COMPARISONS:
        return builder.select(builder.fcmp_ordered(COMPARISONS[op], a, b), ONE, ZERO)
    if op in CALLS:
        operands = [a] if b is None else [a, b]
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(operands))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, CALLS[op]), operands)
    composites = {
        ca.OP_ASSIGN: lambda: a,
        ca.OP_NEG: lambda: builder.fneg(a),
        ca.OP_SQ: lambda: apply(ca.OP_MUL, a, a),
        ca.OP_TWICE: lambda: apply(ca.OP_ADD, a, a),
        ca.OP_INV: lambda: apply(ca.OP_DIV, ONE, a),
        ca.OP_HYPOT: lambda: apply(ca.OP_SQRT, apply(ca.OP_ADD, apply(ca.OP_SQ, a), apply(ca.OP_SQ, b))),
        ca.OP_FMIN: lambda: builder.select(builder.fcmp_ordered("<", b, a), b, a),
        ca.OP_FMAX: lambda: builder.select(builder.fcmp_ordered(">", b, a), b, a),
        ca.OP_SIGN: lambda: apply(ca.OP_SUB, apply(ca.OP_LT, ZERO, a), apply(ca.OP_LT, a, ZERO)),
        ca.OP_NOT: lambda: apply(ca.OP_EQ, a, ZERO),
        ca.OP_AND: lambda: apply(ca.OP_IF_ELSE_ZERO, a, apply(ca.OP_NE, b, ZERO)),
        ca.OP_OR: lambda: apply(ca.OP_FMAX, apply(ca.OP_NE, a, ZERO), apply(ca.OP_NE, b, ZERO)),
        ca.OP_IF_ELSE_ZERO: lambda: builder.select(builder.fcmp_ordered("!=", a, ZERO), b, ZERO),
    }
    if op not in composites:
        name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == op)
        raise NotImplementedError(f"The translator does not know CasADi's {name}.")
    return composites[op]()
