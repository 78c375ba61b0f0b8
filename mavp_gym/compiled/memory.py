"""Working space on the stack, and fetching records before they are needed."""

import numpy as np

from mavp_gym.compiled.backend.instructions import INDEX, Builder, Value, prefetch_bytes, reserve_stack
from mavp_gym.compiled.backend.intrinsics import Argument
from mavp_gym.compiled.jit import Kernel, compiled_as
from mavp_gym.compiled.uncompiled import new_record


def local_record(dtype: np.dtype, zeroed: bool = False) -> Kernel:
    """A kernel function that gives its caller a record of this `dtype`, until that caller returns.

    Unless it is `zeroed`, each field must be set before it is read. In an uncompiled kernel they begin as NaN.
    """

    def emit(builder: Builder) -> Value:
        return reserve_stack(builder, dtype.itemsize, zeroed)

    @compiled_as(emit, returns=dtype)
    def allocate() -> object:
        return new_record(dtype, 0 if zeroed else 0xFF)

    return allocate


def _emit_prefetch(builder: Builder, record: Argument, start: Argument, end: Argument) -> None:
    prefetch_bytes(builder, record.value, start.as_index(), end.as_index())


@compiled_as(_emit_prefetch)
def prefetch(record: object, start: int, end: int) -> None:
    """Have the processor fetch the bytes of a `record` from `start` up to `end`, while it works on another."""


def _emit_following(
    builder: Builder, record: Argument, part: Argument, start: Argument, end: Argument
) -> None:
    first, last = (builder.add(each.as_index(), INDEX(record.nbytes)) for each in (start, end))
    prefetch_bytes(builder, part.value, first, last)


@compiled_as(_emit_following)
def prefetch_following(record: object, part: object, start: int, end: int) -> None:
    """`prefetch` for a `part` of a `record`, but in the next record of its array. There need not be one."""


def offset_of(dtype: np.dtype, field: str) -> int:
    """The byte at which a `field` begins, in a record of this `dtype`."""
    assert dtype.fields is not None
    return dtype.fields[field][1]
