"""LLVM's types, and the sequences of instructions that llvmlite's builder has no method for."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba.core import cgutils

Builder: TypeAlias = ir.IRBuilder
Type: TypeAlias = ir.Type
Value: TypeAlias = ir.Value
# It writes instructions with the builder that it receives first, and may return a result.
Emitter: TypeAlias = Callable[..., Value]

DOUBLE = ir.DoubleType()
BIT = ir.IntType(1)
BYTE = ir.IntType(8)
LANE = ir.IntType(32)  # a position in a vector
INDEX = ir.IntType(64)
CACHE_LINE = 64  # bytes
# Without "nnan" and "ninf", which would optimise the checks for NaN away.
FASTMATH = ("arcp", "contract", "nsz")


def vector_of(count: int, element: Type = DOUBLE) -> Type:
    """The type of a vector with `count` lanes of this `element` type."""
    return ir.VectorType(element, count)


def address(builder: Builder, data: Value, offset: int | Value, kind: Type | None = None) -> Value:
    """The address `offset` elements after `data`, as that of a value of this `kind` if one is given."""
    place = builder.gep(data, [INDEX(offset) if isinstance(offset, int) else offset], inbounds=True)
    return place if kind is None else builder.bitcast(place, kind.as_pointer())


def join(builder: Builder, numbers: Sequence[Value]) -> Value:
    """A vector of these `numbers`."""
    vector = vector_of(len(numbers))(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, LANE(lane))
    return vector


def broadcast(builder: Builder, number: Value, kind: Type) -> Value:
    """A vector of this `kind`, with the `number` in every lane."""
    first = builder.insert_element(kind(ir.Undefined), number, LANE(0))
    return shuffle(builder, first, first, [0] * kind.count)


def shuffle(builder: Builder, a: Value, b: Value, lanes: Sequence[int]) -> Value:
    """These `lanes` of two vectors, counted on from `a` into `b`."""
    return builder.shuffle_vector(a, b, vector_of(len(lanes), LANE)(list(lanes)))


def call(builder: Builder, name: str, operands: Sequence[Value]) -> Value:
    """Call the function of this `name`: one of LLVM's, or one of the C library's on each lane of the `operands`."""

    def declare(symbol: str, kind: Type) -> Value:
        signature = ir.FunctionType(kind, [kind] * len(operands))
        return cgutils.get_or_insert_function(builder.module, signature, symbol)

    real = operands[0].type
    if name.startswith("llvm."):
        suffix = ".f64" if real == DOUBLE else f".v{real.count}f64"
        return builder.call(declare(name + suffix, real), operands)
    function = declare(name, DOUBLE)
    if real == DOUBLE:
        return builder.call(function, operands)
    lanes = [[builder.extract_element(each, LANE(lane)) for lane in range(real.count)] for each in operands]
    return join(builder, [builder.call(function, numbers) for numbers in zip(*lanes, strict=True)])


def call_outlined(builder: Builder, symbol: str, emit: Emitter, values: list[Value], noinline: bool) -> Value:
    """Call a function of these `values` that returns a double. A kernel holds one copy of it, under this `symbol`.

    `emit(builder, *parameters)` writes its body. With `noinline`, LLVM may not copy that into callers.
    """
    if symbol not in builder.module.globals:
        body = ir.Function(builder.module, ir.FunctionType(DOUBLE, [value.type for value in values]), symbol)
        body.linkage = "linkonce_odr"
        if noinline:
            body.attributes.add("noinline")
        inner = Builder(body.append_basic_block())
        result = emit(inner, *body.args)
        inner.ret(DOUBLE(0.0) if result is None else result)
    return builder.call(builder.module.globals[symbol], values)


@contextlib.contextmanager
def repeat(builder: Builder, count: Value) -> Iterator[Value]:
    """The instructions of the block run `count` times. It receives the loop's index."""
    with cgutils.for_range(builder, count) as loop:
        yield loop.index


def variable(builder: Builder, value: Value) -> Value:
    """The address of a variable, which holds this `value` from here on. LLVM keeps it in a register."""
    return cgutils.alloca_once_value(builder, value)


def reserve_stack(builder: Builder, size: int, zeroed: bool) -> Value:
    """The address of `size` bytes, `zeroed` or not, that last until the function returns."""
    with builder.goto_entry_block():
        space = builder.alloca(ir.ArrayType(BYTE, size))
    space.align = CACHE_LINE
    if zeroed:
        cgutils.memset(builder, builder.bitcast(space, cgutils.voidptr_t), INDEX(size), 0)
    return space


def prefetch_bytes(builder: Builder, data: Value, start: Value, end: Value) -> None:
    """Have the processor fetch the bytes of `data` from `start` up to `end`. They need not exist."""
    first = builder.bitcast(data, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, LANE, LANE, LANE])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    with cgutils.for_range_slice(builder, start, end, INDEX(CACHE_LINE)) as (offset, _):
        # For reading, into the second level and beyond, as data.
        builder.call(fetch, [builder.gep(first, [offset]), LANE(0), LANE(2), LANE(1)])
