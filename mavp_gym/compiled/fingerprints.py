"""A hash of everything that a function's machine code depends on."""

import functools
import hashlib
import types
from pathlib import Path

import casadi as ca
import numpy as np

from mavp_gym.compiled.backend.functions import Kernel, is_compiled, unwrap_compiled
from mavp_gym.compiled.backend.intrinsics import Intrinsic

# The modules that shape every kernel's code. Their source is part of every cache key.
TOOLCHAIN = (
    "backend.functions",
    "backend.inference",
    "backend.instructions",
    "backend.intrinsics",
    "backend.linking",
    "backend.lowering",
    "backend.pipeline",
    "bits",
    "columns",
    "fingerprints",
    "jit",
    "linalg",
    "memory",
    "operations",
    "processor",
    "translate",
    "unrolled",
)
_TOOLCHAIN_MODULES = {f"{__package__}.{name}" for name in TOOLCHAIN}


@functools.cache
def toolchain_fingerprint() -> str:
    """A hash of the source of the modules in `TOOLCHAIN`."""
    files = [Path(__file__).parent / f"{name.replace('.', '/')}.py" for name in TOOLCHAIN]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def fingerprint(function: Kernel) -> str:
    """A hash of the code of `function`, and of every function and constant that it reaches."""
    return hashlib.sha256(_describe(function, {}).encode()).hexdigest()


def _describe(value: object, seen: dict[int, str]) -> str:
    if isinstance(value, Intrinsic):
        return value.digest
    if is_compiled(value):
        function, options = unwrap_compiled(value)
        return _describe(function, seen) + options
    if isinstance(value, types.FunctionType):
        if value.__module__ in _TOOLCHAIN_MODULES and not value.__closure__:
            return f"{value.__module__}.{value.__qualname__}"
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
    if isinstance(value, ca.Function):
        return value.serialize()
    return repr(value)


def _describe_function(function: types.FunctionType, seen: dict[int, str]) -> str:
    code = function.__code__
    names = _names_in(code)
    reached = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        reached[name] = cell.cell_contents
    for prefix, module in list(reached.items()):
        if isinstance(module, types.ModuleType) and module.__name__ not in ("casadi", "math", "numpy"):
            reached |= {f"{prefix}.{name}": getattr(module, name) for name in names if hasattr(module, name)}
    return _describe((code, function.__defaults__, tuple(sorted(reached.items()))), seen)


def _names_in(code: types.CodeType) -> set[str]:
    """Its globals and attributes, with those of its comprehensions and inner functions."""
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*inner)
