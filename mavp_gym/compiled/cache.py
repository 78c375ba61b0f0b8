"""Compiled kernels, kept in a cache folder under a hash of all that they depend on.

numba's own cache cannot hold closures, misses edits to called functions, and ignores a folder that it cannot write.
So each kernel is one entry of `storage`. It holds what numba would have stored, which is pickled machine code.
"""

import contextlib
import hashlib
import pickle
import sys
import types
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, config, serialize
from numba.core.registry import cpu_target

from mavp_gym.compiled.jit import OPTIONS, TOOLCHAIN, Kernel, fingerprint
from mavp_gym.compiled.linking import whole_program
from mavp_gym.compiled.notices import announce_compiling, announce_waiting, report_unsaved
from mavp_gym.compiled.pipeline import pipeline_for
from mavp_gym.compiled.storage import cache_folder, lock_entry, read_entries, write_entry
from mavp_gym.compiled.uncompiled import uncompiled

_loaded: dict[str, Kernel] = {}


def load_kernel(label: str, function: Kernel, *examples: Any) -> Kernel:
    """`function`, compiled for arguments of the same types as `examples` and callable from Python.

    Kernels with the same `label` share one notice that they are being compiled.
    """
    if config.DISABLE_JIT:
        return uncompiled(function)
    signature = tuple(numba.typeof(example) for example in examples)
    name = f"mavp_kernel_{_key(function, signature)}"
    if name not in _loaded:
        _loaded[name] = _load_or_build(label, name, getattr(function, "py_func", function), signature)
    return _loaded[name]


def _key(function: Kernel, signature: tuple[Any, ...]) -> str:
    toolchain = [Path(__file__).with_name(f"{module}.py").read_bytes() for module in TOOLCHAIN]
    target = cpu_target.target_context.codegen().magic_tuple()  # the processor that numba compiles for
    machine = (sys.version, numba.__version__, target, config.BOUNDSCHECK, int(config.OPT))
    described = (fingerprint(function), [str(kind) for kind in signature], toolchain, machine)
    return hashlib.sha256(repr(described).encode()).hexdigest()[:24]


def _load_or_build(label: str, name: str, function: Any, signature: tuple[Any, ...]) -> Kernel:
    # Machine code is linked by name, and closures of one factory share theirs.
    entry = types.FunctionType(
        function.__code__, function.__globals__, name, function.__defaults__, function.__closure__
    )
    entry.__qualname__, entry.__module__ = name, __name__
    kernel = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=pipeline_for(function), **OPTIONS)(
        entry
    )
    stored = kernel._cache = _Entry(name)
    with contextlib.ExitStack() as stack:
        if not stored.read():
            with announce_waiting(label):
                stack.enter_context(lock_entry(name))
            if not stored.read():  # else another process has compiled it meanwhile
                stack.enter_context(announce_compiling(label, cache_folder()))
                stack.enter_context(whole_program())
        kernel.compile(signature)
    kernel.disable_compile()
    return kernel


class _Entry(caching.NullCache):
    """One kernel's file, with the methods by which numba asks a cache for code and hands it new code."""

    def __init__(self, name: str) -> None:
        self._name, self._result = name, None

    def read(self) -> bool:
        for code in read_entries(self._name):
            with contextlib.suppress(ImportError):  # it may name a module of the user's that has been renamed
                self._result = pickle.loads(code)
                return True
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        return self._result and compiler.CompileResult._rebuild(target_context, *self._result)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            report_unsaved("it reads a global array of over 1 MB, or a pointer")
            return
        write_entry(self._name, serialize.dumps(cres._reduce()))
