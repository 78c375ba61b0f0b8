"""The processor that numba compiles for, and numba's own settings."""

import numba
from llvmlite import binding as llvm
from numba.core import config
from numba.core.registry import cpu_target


def has_feature(name: str) -> bool:
    """Whether compiled code may use an extension of the instruction set, such as "avx512f"."""
    _, _, features = cpu_target.target_context.codegen().magic_tuple()
    return f"+{name}" in features


def describe_compiler() -> str:
    """All that decides, on numba's side, which machine code a function becomes."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    return repr((numba.__version__, processor, config.BOUNDSCHECK, int(config.OPT)))


def host_architecture() -> str:
    """LLVM's name for this machine's processor, such as "znver4"."""
    return llvm.get_host_cpu_name()


def is_disabled() -> bool:
    """Whether NUMBA_DISABLE_JIT is set."""
    return bool(config.DISABLE_JIT)


def numba_cache_folder() -> str:
    """The value of NUMBA_CACHE_DIR, which may be empty."""
    return config.CACHE_DIR


def load_registries() -> None:
    """Load numba's implementations of Python's functions. That is most of the first kernel's time to load."""
    cpu_target.target_context.refresh()
