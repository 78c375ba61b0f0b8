"""CasADi expressions as functions that numba kernels can call.

The instructions become LLVM IR directly: numba's front end would need minutes for a long Jacobian.
"""

import functools
from collections.abc import Sequence

import casadi as ca

from mavp_gym.compiled.backend.instructions import DOUBLE, Builder, Emitter, Value, address, call_outlined
from mavp_gym.compiled.backend.intrinsics import Argument, TypingError
from mavp_gym.compiled.fingerprints import fingerprint
from mavp_gym.compiled.jit import Kernel, compiled_as
from mavp_gym.compiled.operations import operate, replay
from mavp_gym.compiled.uncompiled import evaluate

MOST_INLINED = 400  # instructions


def translate(
    name: str,
    inputs: Sequence[ca.SX],
    outputs: Sequence[ca.SX] = (),
    add: Sequence[ca.SX] = (),
    result: ca.SX | None = None,
) -> Kernel:
    """A kernel function `f(*inputs, *outputs, *add) -> result`.

    Args:
        name: What errors and profiles call it.
        inputs: Symbols. The argument of each is a number, a contiguous array or a record of floats.
        outputs: Expressions that overwrite their arguments, row by row. Those may be inputs too.
        add: Expressions that are added to their arguments.
        result: A scalar expression to return. By default that is 0.
    """
    written = [ca.densify(ca.SX(output)) for output in outputs] + [ca.SX(term) for term in add]
    returned = ca.densify(ca.SX(0 if result is None else result))
    function = ca.Function(name, list(inputs), [*written, returned], {"cse": True})
    overwritten = len(outputs)

    def emit(builder: Builder, *pointers: Value) -> Value:
        return _emit(builder, function, overwritten, pointers)

    sizes = [argument.numel() for argument in (*inputs, *written)]
    return as_kernel(function, sizes, emit, functools.partial(evaluate, function, overwritten))


def as_kernel(function: ca.Function, sizes: list[int], emit: Emitter, plain: Kernel) -> Kernel:
    """A kernel function for a CasADi `function`, whose arguments hold as many numbers as `sizes` says.

    `emit(builder, *addresses)` writes its compiled form, and `plain` is its form in Python.
    """
    name = function.name()
    noinline = function.n_instructions() > MOST_INLINED

    def call(builder: Builder, *arguments: Argument) -> Value:
        fitting = [argument.size in (size, None) for argument, size in zip(arguments, sizes, strict=False)]
        if len(arguments) != len(sizes) or not all(fitting):
            raise TypingError(f"{name} takes arguments of sizes {sizes}, not {arguments}")
        pointers = [argument.as_pointer() for argument in arguments]
        symbol = "_".join([name, fingerprint(emit)[:16], *(str(each.type.pointee) for each in pointers)])
        return call_outlined(builder, symbol, emit, pointers, noinline)

    return compiled_as(call, returns=float)(plain)


def _emit(builder: Builder, function: ca.Function, overwritten: int, pointers: Sequence[Value]) -> Value:
    def load(argument: int, index: int) -> Value:
        return builder.fpext(builder.load(address(builder, pointers[argument], index)), DOUBLE)

    # Inputs are read first, so that an output may overwrite one.
    n_in = function.n_in()
    inputs = [[load(i, index) for index in _row_major(function.sparsity_in(i))] for i in range(n_in)]
    places = [_row_major(function.sparsity_out(i)) for i in range(function.n_out())]
    result = None
    apply = functools.partial(operate, builder)
    for output, nonzero, value in replay(function, DOUBLE, lambda i, k: inputs[i][k], apply):
        if output == len(places) - 1:
            result = value
            continue
        argument = n_in + output
        index = places[output][nonzero]
        if output >= overwritten:
            value = apply(ca.OP_ADD, load(argument, index), value)
        place = address(builder, pointers[argument], index)
        builder.store(builder.fptrunc(value, place.type.pointee), place)
    return result


def _row_major(sparsity: ca.Sparsity) -> list[int]:
    """The place of each nonzero in a dense matrix."""
    return [row * sparsity.size2() + column for row, column in zip(*sparsity.get_triplet(), strict=True)]
