"""Compiled kernels, kept in a cache folder under a hash of all that they depend on.

numba's own cache cannot hold closures, misses edits to called functions, and ignores a folder that it cannot write.
So each kernel is one entry of `storage`. It holds what numba would have stored, which is pickled machine code.
"""

import contextlib
import functools
import hashlib
import sys

from mavp_gym.compiled.backend import target
from mavp_gym.compiled.backend.functions import Kernel, Program, Signature, signature_of
from mavp_gym.compiled.backend.linking import whole_program
from mavp_gym.compiled.fingerprints import fingerprint, toolchain_fingerprint
from mavp_gym.compiled.notices import announce_compiling, announce_waiting, report_unsaved
from mavp_gym.compiled.storage import cache_folder, lock_entry, read_entries, write_entry
from mavp_gym.compiled.uncompiled import uncompiled

_loaded: dict[str, Kernel] = {}


def load_kernel(label: str, function: Kernel, *examples: object) -> Kernel:
    """`function`, compiled for arguments of the same types as `examples` and callable from Python.

    Kernels with the same `label` share one notice that they are being compiled.
    """
    if target.is_disabled():
        return uncompiled(function)
    signature = signature_of(examples)
    name = f"mavp_kernel_{_key(function, signature)}"
    if name not in _loaded:
        _loaded[name] = _load_or_build(label, name, getattr(function, "py_func", function), signature)
    return _loaded[name]


def _key(function: Kernel, signature: Signature) -> str:
    compiler = (toolchain_fingerprint(), sys.version, target.describe_compiler())
    described = (fingerprint(function), [str(kind) for kind in signature], compiler)
    return hashlib.sha256(repr(described).encode()).hexdigest()[:24]


def _load_or_build(label: str, name: str, function: Kernel, signature: Signature) -> Kernel:
    program = Program(name, functools.partial(_save, name))
    with contextlib.ExitStack() as stack:
        if not program.restore(read_entries(name)):
            with announce_waiting(label):
                stack.enter_context(lock_entry(name))
            if not program.restore(read_entries(name)):  # else another process has compiled it meanwhile
                stack.enter_context(announce_compiling(label, cache_folder()))
                stack.enter_context(whole_program())
        return program.load(function, signature)


def _save(name: str, code: bytes | None) -> None:
    if code is None:
        report_unsaved("it reads a global array of over 1 MB, or a pointer")
    else:
        write_entry(name, code)
