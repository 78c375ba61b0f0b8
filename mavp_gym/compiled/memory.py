"""Working space on the stack, and fetching records before they are needed."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mavp_gym.compiled.jit import Intrinsic, Kernel
from mavp_gym.compiled.operations import INDEX, LANE
from mavp_gym.compiled.uncompiled import new_record

CACHE_LINE = 64  # bytes


def local_record(dtype: np.dtype, zeroed: bool = False) -> Kernel:
    """A kernel function that gives its caller a record, until that caller returns.

    Unless it is `zeroed`, each field must be set before it is read. In an uncompiled kernel they begin as NaN.
    """

    def allocate(typing_context: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            with builder.goto_entry_block():
                space = builder.alloca(context.get_value_type(signature.return_type).pointee)
            space.align = CACHE_LINE
            if zeroed:
                cgutils.memset(builder, builder.bitcast(space, cgutils.voidptr_t), INDEX(dtype.itemsize), 0)
            return space

        return numba.from_dtype(dtype)(), codegen

    return Intrinsic(allocate, lambda: new_record(dtype, 0 if zeroed else 0xFF), f"local {dtype} {zeroed}")


def _prefetch(typing_context: Any, record: Any, start: Any, end: Any) -> Any:
    """Have the processor fetch these bytes of a record into its cache, while it works on another."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fetch(context, builder, *values)

    return types.void(record, types.intp, types.intp), codegen


def _prefetch_following(typing_context: Any, record: Any, part: Any, start: Any, end: Any) -> Any:
    """The same for a `part` of a record, but in the next record of its array. There need not be one."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fetch(
            context, builder, values[1], *(builder.add(each, INDEX(record.size)) for each in values[2:])
        )

    return types.void(record, part, types.intp, types.intp), codegen


def _fetch(context: Any, builder: Any, record: Any, start: Any, end: Any) -> Any:
    first = builder.bitcast(record, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, LANE, LANE, LANE])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    with cgutils.for_range_slice(builder, start, end, INDEX(CACHE_LINE)) as (offset, _):
        # For reading, into the second level and beyond, as data.
        builder.call(fetch, [builder.gep(first, [offset]), LANE(0), LANE(2), LANE(1)])
    return context.get_dummy_value()


def offset_of(dtype: Any, field: str) -> int:
    return dtype.fields[field][1]


# Their source is part of every cache key, so a name will do as the digest.
prefetch = Intrinsic(_prefetch, lambda *_: None, "prefetch")
prefetch_following = Intrinsic(_prefetch_following, lambda *_: None, "prefetch_following")
