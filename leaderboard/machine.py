"""The hardware and the packages that flew an episode."""

import contextlib
import functools
import os
import platform
import re
from importlib import metadata
from pathlib import Path

from mavp_gym import __version__
from mavp_gym.compiled.backend.target import host_architecture
from mavp_gym.formats import schema

PACKAGES = (
    "casadi",
    "gymnasium",
    "llvmlite",
    "numba",
    "numpy",
    "onnx",
    "onnxruntime",
    "pybullet",
    "scipy",
    "torch",
)


class Machine(schema.Section):
    processor: str
    cores: int
    system: str
    packages: dict[str, str]


@functools.cache
def this_machine() -> Machine:
    packages = {"mavp-gym": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            packages[name] = metadata.version(name)
    system = f"{platform.system()} {platform.machine()}"
    return Machine(processor=_processor(), cores=os.cpu_count() or 1, system=system, packages=packages)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return f"{named[1] if named else platform.processor()} ({host_architecture()})".strip()
