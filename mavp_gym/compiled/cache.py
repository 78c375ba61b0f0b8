"""Compiled kernels, kept in a cache folder under a hash of all that they depend on.

numba's own cache cannot hold closures, misses edits to called functions, and ignores a folder that it cannot write.
So each kernel is one file here: a checksum, and then what numba would have stored, which is pickled machine code.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, config, serialize
from numba.core.registry import cpu_target

from mavp_gym.compiled.jit import OPTIONS, TOOLCHAIN, Kernel, fingerprint
from mavp_gym.compiled.linking import whole_program
from mavp_gym.compiled.notices import announce_compiling, announce_waiting, report_unsaved
from mavp_gym.compiled.pipeline import pipeline_for
from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.files import atomic_path

CHECKSUM_BYTES = hashlib.sha256().digest_size
_loaded: dict[str, Kernel] = {}


def cache_folder() -> Path:
    """Where new entries go."""
    return _folders()[0]


def _folders() -> list[Path]:
    if chosen := os.environ.get("MAVP_CACHE_DIR"):
        return [Path(chosen).expanduser()]
    usual = Path(platformdirs.user_cache_dir("mavp-gym"))
    return [Path(config.CACHE_DIR) / "mavp-gym", usual] if config.CACHE_DIR else [usual]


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
                stack.enter_context(_lock(cache_folder() / f"{name}.lock"))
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
        for folder in _folders():
            # It may be absent or unreadable, or name a module of the user's that has since been renamed.
            with contextlib.suppress(OSError, ImportError):
                data = (folder / self._name).read_bytes()
                checksum, code = data[:CHECKSUM_BYTES], data[CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(code).digest():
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
        code = serialize.dumps(cres._reduce())
        try:
            with atomic_path(cache_folder() / self._name) as draft:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
        except OSError as error:
            report_unsaved(f"{cache_folder()} cannot be written ({error.strerror}). Set MAVP_CACHE_DIR")


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[None]:
    """The system frees it if the process dies. Where there is no locking, each process compiles for itself."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            path.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(path.open("a"))
            fcntl.flock(file, fcntl.LOCK_EX)
            stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # closing is not enough after a fork
        yield
        with contextlib.suppress(OSError):
            path.unlink()
