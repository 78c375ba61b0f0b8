"""The `jit` decorator for kernel functions, and the fingerprint of everything that one depends on.

Kernels work on records and arrays that the caller owns. They cannot allocate, which removes reference
counting from every call; copy arrays with `linalg.copy`, not with a slice assignment.
"""

import hashlib
import inspect
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.core.errors import ForceLiteralArg, TypingError
from numba.core.extending import _Intrinsic, is_jitted
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

from mavp_gym.compiled.pipeline import pipeline_for

Array = np.ndarray
Kernel = Callable[..., Any]
F = TypeVar("F", bound=Kernel)

# The modules that shape every kernel's code. Their source is part of every cache key.
TOOLCHAIN = (
    "bits",
    "cache",
    "columns",
    "jit",
    "linalg",
    "linking",
    "memory",
    "operations",
    "pipeline",
    "processor",
    "translate",
    "unrolled",
)
_TOOLCHAIN_MODULES = {f"{__package__}.{name}" for name in TOOLCHAIN}
# Without "nnan" and "ninf", which would optimise the checks for NaN away.
FASTMATH = ("arcp", "contract", "nsz")
OPTIONS: dict[str, Any] = {"fastmath": set(FASTMATH), "error_model": "numpy", "_nrt": False}


class _Function(CPUDispatcher):
    """Compiled code calls its compiled form, and Python the function as it was written."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One compiled form serves all constant arguments, unless the function needs their values."""
        general = tuple(map(unliteral, args))
        try:
            template, signature, args, kws = super().get_call_template(general, kws)
        except (TypingError, ForceLiteralArg):
            if general == tuple(args):
                raise
            template, signature, args, kws = super().get_call_template(args, kws)
        # numba would weigh the forms for other records too, and warn where one begins like this one.
        template.cases = [case for case in template.cases if case.args == tuple(args)] or template.cases
        return template, signature, args, kws


class Intrinsic(_Intrinsic):
    """A function whose compiled form is LLVM instructions, from a numba intrinsic's `definition`.

    Python calls `plain` in its place. `digest` stands for it in fingerprints.
    """

    def __init__(self, definition: Kernel, plain: Kernel, digest: str) -> None:
        super().__init__(definition.__name__, definition)
        self.py_func, self.digest = plain, digest
        self._register()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)


def jit(function: F) -> F:
    """Compile `function` when a kernel first calls it. Python reaches that code through `cache.load_kernel`."""
    return _kernel_function(function, forceinline=False)  # or it would inherit that from its first caller


def inline(function: F) -> F:
    """`jit` for a function whose machine code is put into each caller, to save the cost of a call."""
    return _kernel_function(function, forceinline=True)


def _kernel_function(function: F, forceinline: bool) -> F:
    if function.__closure__:
        # Closures of one factory share a name, and functions are linked by name.
        function.__qualname__ += f"_{fingerprint(function)[:12]}"
    options = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}
    options["forceinline"] = forceinline
    return cast(
        F, _Function(function, locals={}, targetoptions=options, pipeline_class=pipeline_for(function))
    )


def record(*fields: tuple[Any, ...]) -> np.dtype:
    """A record type from `(name, type)` and `(name, type, shape)` fields."""
    return np.dtype(list(fields), align=True)


def fill(target: np.ndarray, values: dict[str, Any]) -> None:
    """Set each field of a structured array from the value of the same name, recursively."""
    for name in target.dtype.names or ():
        if isinstance(values[name], dict):
            fill(target[name], values[name])
        else:
            target[name] = values[name]


def fingerprint(function: Any) -> str:
    """A hash of a function's code and of every function and constant that it reaches."""
    return hashlib.sha256(_describe(function, {}).encode()).hexdigest()


def _describe(value: Any, seen: dict[int, str]) -> str:
    if is_jitted(value):
        value = value.py_func
    if isinstance(value, types.FunctionType):
        if value.__module__ in _TOOLCHAIN_MODULES and not value.__closure__:
            return value.__qualname__
        if id(value) not in seen:
            seen[id(value)] = value.__name__
            seen[id(value)] = hashlib.sha256(_describe_function(value, seen).encode()).hexdigest()
        return seen[id(value)]
    if isinstance(value, types.CodeType):
        return f"{value.co_code!r}{value.co_names}{_describe(value.co_consts, seen)}"
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, tuple):
        return f"({','.join(_describe(item, seen) for item in value)})"
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes()!r}"
    return str(getattr(value, "digest", None) or repr(value))


def _describe_function(function: types.FunctionType, seen: dict[int, str]) -> str:
    outer = inspect.getclosurevars(function)
    reached = {**outer.globals, **outer.nonlocals}
    names = function.__code__.co_names
    for prefix, module in list(reached.items()):
        if isinstance(module, types.ModuleType) and module.__name__ not in ("math", "numpy"):
            reached |= {f"{prefix}.{name}": getattr(module, name) for name in names if hasattr(module, name)}
    return _describe((function.__code__, function.__defaults__, tuple(sorted(reached.items()))), seen)
