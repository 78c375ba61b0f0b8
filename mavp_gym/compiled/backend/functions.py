"""Python functions as numba compiles them: those that kernels call, and the kernels that Python calls."""

import contextlib
import pickle
import types
from collections.abc import Callable, Iterable
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.base import BaseContext
from numba.core.errors import ForceLiteralArg, TypingError
from numba.core.registry import CPUDispatcher
from numba.core.types import Type, unliteral

from mavp_gym.compiled.backend.instructions import FASTMATH
from mavp_gym.compiled.backend.pipeline import pipeline_for

Kernel = Callable[..., Any]
Signature = tuple[Type, ...]

OPTIONS = {"fastmath": set(FASTMATH), "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def is_compiled(value: object) -> bool:
    """Whether `value` is a function that numba compiles."""
    return numba.extending.is_jitted(value)


def unwrap_compiled(function: Any) -> tuple[Kernel, str]:
    """The Python function that numba compiles for `function`, and the options with which it does, as text."""
    options = function.targetoptions | {"locals": function.locals}
    ordered = {name: sorted(each) if isinstance(each, set) else each for name, each in options.items()}
    return function.py_func, repr(sorted(ordered.items()))


def signature_of(examples: Iterable[object]) -> Signature:
    """numba's type of each of the `examples`."""
    return tuple(numba.typeof(example) for example in examples)


class Function(CPUDispatcher):
    """Compiled code calls its compiled form, and Python the function as it was written."""

    def __init__(self, function: Kernel, inline: bool) -> None:
        # Without a `forceinline` of its own, it would inherit that of its first caller.
        options = {"nopython": True, "no_cpython_wrapper": True, "forceinline": inline, **OPTIONS}
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=pipeline_for(function))

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self.py_func(*arguments, **keywords)

    def get_call_template(self, args: Signature, kws: dict[str, Type]) -> tuple[object, ...]:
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


class Program(caching.NullCache):
    """One kernel's machine code, which is either restored or compiled. To numba it is a cache with one entry.

    Args:
        name: The kernel's symbol, which no other kernel may have.
        save: It receives newly compiled code, or None if that holds addresses of this process.
    """

    def __init__(self, name: str, save: Callable[[bytes | None], None]) -> None:
        self._name = name
        self._save = save
        self._restored = None

    def restore(self, candidates: Iterable[bytes]) -> bool:
        """Take the first of the `candidates` that can be unpickled, and say whether there was one."""
        for code in candidates:
            with contextlib.suppress(ImportError):  # it may name a module of the user's that has been renamed
                self._restored = pickle.loads(code)
                return True
        return False

    def load(self, function: Kernel, signature: Signature) -> Kernel:
        """`function` for arguments of this `signature`, callable from Python. Unless restored, it is compiled now."""
        # Machine code is linked by name, and closures of one factory share theirs.
        entry = types.FunctionType(
            function.__code__, function.__globals__, self._name, function.__defaults__, function.__closure__
        )
        entry.__qualname__ = self._name
        entry.__module__ = __name__
        kernel = numba.njit(nogil=True, pipeline_class=pipeline_for(function), **OPTIONS)(entry)
        kernel._cache = self
        kernel.compile(signature)
        kernel.disable_compile()
        return kernel

    def load_overload(self, sig: Signature, target_context: BaseContext) -> compiler.CompileResult | None:
        target_context.refresh()
        return self._restored and compiler.CompileResult._rebuild(target_context, *self._restored)

    def save_overload(self, sig: Signature, cres: compiler.CompileResult) -> None:
        self._save(None if cres.library.has_dynamic_globals else serialize.dumps(cres._reduce()))
