"""The decorators of kernel functions.

Kernels work on records and arrays that the caller owns. They cannot allocate, which removes reference
counting from every call; copy arrays with `linalg.copy`, not with a slice assignment.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from mavp_gym.compiled.backend.functions import Function, Kernel
from mavp_gym.compiled.backend.instructions import Emitter
from mavp_gym.compiled.backend.intrinsics import Intrinsic
from mavp_gym.compiled.fingerprints import fingerprint

Array = np.ndarray
F = TypeVar("F", bound=Kernel)


def jit(function: F) -> F:
    """Compile `function` when a kernel first calls it. Python reaches that code through `cache.load_kernel`.

    Args:
        function: It works on numbers, arrays and records, and cannot allocate.
    """
    return _kernel_function(function, inline=False)


def inline(function: F) -> F:
    """`jit` for a `function` whose machine code is put into each caller, to save the cost of a call."""
    return _kernel_function(function, inline=True)


def _kernel_function(function: F, inline: bool) -> F:
    if function.__closure__:
        # Closures of one factory share a name, and functions are linked by name.
        function.__qualname__ += f"_{fingerprint(function)[:12]}"
    return cast(F, Function(function, inline))


def compiled_as(emit: Emitter, returns: DTypeLike | None = None) -> Callable[[F], F]:
    """Give a function a compiled form that is written as LLVM instructions. Python still runs it as it is.

    Args:
        emit: It receives a builder, and an `Argument` for each of the function's. It returns the result, if any.
        returns: The type of that result.
    """
    result = None if returns is None else np.dtype(returns)

    def decorate(plain: F) -> F:
        return cast(F, Intrinsic(emit, plain, result, fingerprint(emit)))

    return decorate


def record(*fields: tuple[Any, ...]) -> np.dtype:
    """A record type, such as a task's `memory`.

    Args:
        *fields: Each is `(name, type)` or `(name, type, shape)`, with a NumPy type such as "f8".
    """
    return np.dtype(list(fields), align=True)


def fill(target: np.ndarray, values: dict[str, Any]) -> None:
    """Set each field of the structured array `target` from the entry of `values` with its name, recursively."""
    for name in target.dtype.names or ():
        if isinstance(values[name], dict):
            fill(target[name], values[name])
        else:
            target[name] = values[name]
