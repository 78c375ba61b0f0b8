"""Functions whose compiled form is written as LLVM instructions, and the arguments that they receive."""

import functools
import inspect
from typing import TypeAlias

import numba
import numpy as np
from numba import types
from numba.core import cgutils, errors
from numba.core.base import BaseContext
from numba.core.extending import _Intrinsic
from numba.core.typing import Context, Signature
from numba.np.arrayobj import load_item, store_item

from mavp_gym.compiled.backend.functions import Kernel
from mavp_gym.compiled.backend.instructions import DOUBLE, INDEX, Builder, Emitter, Value, address

# An emitter raises it for arguments that do not fit. numba adds the place of the call.
TypingError: TypeAlias = errors.TypingError


class Intrinsic(_Intrinsic):
    """A function that Python runs as `plain`, and compiled code as the instructions of `emit(builder, *arguments)`.

    It `returns` a value of that type, if any. `digest` stands for it in fingerprints.
    """

    def __init__(self, emit: Emitter, plain: Kernel, returns: np.dtype | None, digest: str) -> None:
        parameters = inspect.signature(emit)
        packed = any(each.kind is each.VAR_POSITIONAL for each in parameters.parameters.values())

        def lower(context: BaseContext, builder: Builder, signature: Signature, values: list[Value]) -> Value:
            kinds = signature.args
            if packed:
                kinds = kinds[0].types
                values = cgutils.unpack_tuple(builder, values[0])
            arguments = [Argument(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
            result = emit(builder, *arguments)
            return context.get_dummy_value() if returns is None else result

        @functools.wraps(emit)  # from whose parameters numba learns the keywords
        def define(context: Context, *given: types.Type, **named: types.Type) -> tuple[Signature, Kernel]:
            kinds = parameters.bind(context, *given, **named).args[1:]
            if packed:
                kinds = (types.StarArgTuple.from_types(kinds),)
            result = types.void if returns is None else numba.from_dtype(returns)
            return result(*kinds), lower

        super().__init__(emit.__name__, define)
        functools.update_wrapper(self, plain)  # so that its docstring and its signature show
        self.py_func = plain
        self.digest = digest
        self._register()

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self.py_func(*arguments, **keywords)


class Argument:
    """A number, an array or a record that compiled code passes. For a record, `value` is its address."""

    def __init__(self, context: BaseContext, builder: Builder, kind: types.Type, value: Value) -> None:
        self._context = context
        self._builder = builder
        self._kind = kind
        self.value = value
        self.is_integer = isinstance(kind, types.Integer)
        self.is_record = isinstance(kind, types.Record)
        self.is_array = isinstance(kind, types.Array)
        if self.is_array:
            self._array = context.make_array(kind)(context, builder, value)

    def __repr__(self) -> str:
        return str(self._kind)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of an array of doubles which is a field of a record. No other is known when compiling."""
        return _known_shape(self._kind)

    @property
    def shape_of_floats(self) -> tuple[int, ...]:
        """`shape`, for an array of either precision."""
        return _known_shape(self._kind, (types.float32, types.float64))

    @property
    def size(self) -> int | None:
        """How many floats it holds, or None for an array whose size is not known when compiling."""
        return _known_size(self._kind)

    @property
    def nbytes(self) -> int:
        """The size of a record."""
        return self._kind.size

    @property
    def data(self) -> Value:
        """The address of an array's first entry."""
        return self._array.data

    def as_index(self) -> Value:
        """A number, as a 64-bit integer."""
        return self._context.cast(self._builder, self.value, self._kind, types.intp)

    def as_double(self) -> Value:
        """A number, as a double."""
        return self._context.cast(self._builder, self.value, self._kind, types.float64)

    def as_pointer(self) -> Value:
        """The address of its first float. A single number is put on the stack."""
        element = _float_type(self._kind)
        if self.is_array:
            if self._kind.layout != "C":
                raise TypingError(f"A compiled function needs contiguous arrays, not {self}")
            first = self.data
        elif self.is_record:
            first = self.value
        else:
            number = self._context.cast(self._builder, self.value, self._kind, element)
            first = cgutils.alloca_once_value(self._builder, number)
        return self._builder.bitcast(first, self._context.get_value_type(element).as_pointer())

    def field(self, name: str) -> tuple[Value, tuple[int, ...]]:
        """The address and the shape of a record's array of doubles with this `name`."""
        first = cgutils.get_record_member(self._builder, self.value, self._kind.offset(name), DOUBLE)
        return first, _known_shape(self._kind.typeof(name))

    def count(self) -> Value:
        """The number of an array's entries."""
        return INDEX(self._kind.nitems) if isinstance(self._kind, types.NestedArray) else self._array.nitems

    def copy_entry(self, place: Value, source: "Argument") -> None:
        """Set an array's entry at this `place`, counted row by row, to that of the array `source`."""
        own = self._kind.dtype
        other = source._kind.dtype
        if not self._context.typing_context.can_convert(other, own):
            raise TypingError(f"copy cannot turn {other} into {own}")
        value = load_item(self._context, self._builder, source._kind, source._entry(place))
        value = self._context.cast(self._builder, value, other, own)
        store_item(self._context, self._builder, self._kind, value, self._entry(place))

    def clear_entry(self, place: Value) -> None:
        """Set an array's entry at this `place`, counted row by row, to zero."""
        zero = self._context.get_data_type(self._kind.dtype)(None)
        self._builder.store(zero, self._entry(place), align=1)

    def _entry(self, place: Value) -> Value:
        builder = self._builder
        if self._kind.layout == "C":
            return address(builder, self.data, place)
        indices: list[Value] = []
        for length in reversed(cgutils.unpack_tuple(builder, self._array.shape)[1:]):
            indices.insert(0, builder.urem(place, length))
            place = builder.udiv(place, length)
        return cgutils.get_item_pointer(self._context, builder, self._kind, self._array, [place, *indices])


def _float_type(kind: types.Type) -> types.Type:
    """The type of the numbers in an argument."""
    if isinstance(kind, types.Record):
        return _float_type(kind.members[0][1]) if kind.members else types.float64
    if isinstance(kind, types.Array):
        return _float_type(kind.dtype)
    return kind if kind == types.float32 else types.float64


def _known_shape(kind: types.Type, elements: tuple[types.Type, ...] = (types.float64,)) -> tuple[int, ...]:
    if not isinstance(kind, types.NestedArray) or kind.dtype not in elements:
        raise TypingError(f"This function takes arrays of doubles that are fields of records, not {kind}")
    return tuple(kind.shape)


def _known_size(kind: types.Type) -> int | None:
    if isinstance(kind, types.Record):
        return kind.size // (_float_type(kind).bitwidth // 8)
    if isinstance(kind, types.NestedArray):
        return kind.nitems * _known_size(kind.dtype)
    return None if isinstance(kind, types.Array) else 1
