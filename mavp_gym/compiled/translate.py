"""CasADi expressions as functions that numba kernels can call.

The instructions become LLVM IR directly: numba's front end would need minutes for a long Jacobian.
"""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import casadi as ca
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError

from mavp_gym.compiled.jit import FASTMATH, Intrinsic, Kernel
from mavp_gym.compiled.operations import DOUBLE, join, operate, split
from mavp_gym.compiled.uncompiled import evaluate


def translate(
    name: str,
    inputs: Sequence[Any],
    outputs: Sequence[Any] = (),
    add: Sequence[Any] = (),
    result: Any = None,
    lanes: int = 1,
) -> Kernel:
    """A kernel function `f(*inputs, *outputs, *add) -> result`.

    An input is a number, a contiguous array or a record of floats. Each of `outputs` overwrites its
    argument, row by row, and each of `add` is added to its argument. An output may be an input too.

    With `lanes`, each argument holds those of that many calls, one after another. They run side by side in
    vector registers, and the result is the first's.
    """
    written = [ca.densify(ca.SX(output)) for output in outputs] + [ca.SX(term) for term in add]
    returned = ca.densify(ca.SX(0 if result is None else result))
    function = ca.Function(name, list(inputs), [*written, returned], {"cse": True})
    sizes = [lanes * argument.numel() for argument in (*inputs, *written)]
    emit, plain = (functools.partial(run, function, len(outputs), lanes) for run in (_emit, evaluate))
    return as_kernel(function, f"{len(outputs)},{lanes}", sizes, emit, plain)


def as_kernel(function: ca.Function, variant: str, sizes: list[int], emit: Kernel, plain: Kernel) -> Kernel:
    """The kernel function whose arguments have these sizes, and whose code `emit(body, element types)` writes."""
    name, digest = function.name(), hashlib.sha256(f"{variant}{function.serialize()}".encode()).hexdigest()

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
            emit(body, elements)
        return builder.call(builder.module.globals[symbol], pointers)

    def call(typing_context: Any, *arguments: Any) -> Any:
        given = [_static_size(kind, size) for kind, size in zip(arguments, sizes, strict=False)]
        if len(arguments) != len(sizes) or given != sizes:
            raise TypingError(f"{name} takes arguments of sizes {sizes}, not {arguments}")
        return types.float64(types.StarArgTuple.from_types(arguments)), codegen

    return Intrinsic(call, plain, digest)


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


def _emit(function: ca.Function, overwritten: int, lanes: int, body: Any, elements: list[Any]) -> None:
    builder = ir.IRBuilder(body.append_basic_block())
    n_in, real = function.n_in(), DOUBLE if lanes == 1 else ir.VectorType(DOUBLE, lanes)

    def addresses(argument: int, index: int) -> list[Any]:
        size = function.numel_in(argument) if argument < n_in else function.numel_out(argument - n_in)
        offsets = (ir.IntType(64)(lane * size + index) for lane in range(lanes))
        return [builder.gep(body.args[argument], [offset], inbounds=True) for offset in offsets]

    def load(argument: int, index: int) -> Any:
        return join(builder, [builder.fpext(builder.load(at), DOUBLE) for at in addresses(argument, index)])

    def row_major(sparsity: ca.Sparsity) -> list[int]:
        return [row * sparsity.size2() + column for row, column in zip(*sparsity.get_triplet(), strict=True)]

    # Inputs are read first, so that an output may overwrite one.
    inputs = [[load(i, index) for index in row_major(function.sparsity_in(i))] for i in range(n_in)]
    places = [row_major(function.sparsity_out(i)) for i in range(function.n_out())]
    work: dict[int, Any] = {}
    result = DOUBLE(0.0)
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        source, target = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_CONST:
            work[target[0]] = real(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            work[target[0]] = inputs[source[0]][source[1]]
        elif op != ca.OP_OUTPUT:
            work[target[0]] = operate(builder, op, *(work[i] for i in source))
        elif target[0] == len(places) - 1:
            result = split(builder, work[source[0]])[0]
        else:
            argument, index, value = n_in + target[0], places[target[0]][target[1]], work[source[0]]
            if target[0] >= overwritten:
                value = builder.fadd(load(argument, index), value, flags=FASTMATH)
            for number, at in zip(split(builder, value), addresses(argument, index), strict=True):
                builder.store(builder.fptrunc(number, elements[argument]), at)
    builder.ret(result)
