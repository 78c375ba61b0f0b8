"""What only a fresh process can show: memory and start-up."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mavp_gym.scripts.benchmarks.measurement import HUMANS, Measurement
from mavp_gym.scripts.benchmarks.simulation import BATCH, batch_rates

LARGE_BATCH = 10 * BATCH
FIRST_STEP = f"""
import gymnasium, mavp_gym
env = gymnasium.make({HUMANS!r})
env.reset(seed=0)
env.step([0, 0, 0])
"""


def _python(code: str, *arguments: str, **environment: str) -> tuple[float, str]:
    """The seconds that a new interpreter takes over `code`, and what it prints."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], env=os.environ | environment, capture_output=True, text=True
    )
    if done.returncode:
        raise ChildProcessError(f"A measuring process failed: {done.stderr[-1000:]}")
    return time.perf_counter() - start, done.stdout


def run_mavp(*arguments: str, prelude: str = "", **environment: str) -> tuple[float, str]:
    """The same for the `mavp` command, after some code."""
    return _python(f"{prelude}\nfrom mavp_gym.scripts.main import main\nmain()", *arguments, **environment)


def peak_megabytes() -> float | None:
    """Linux's own count comes first, because its `ru_maxrss` begins at the parent's."""
    status = Path("/proc/self/status")
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return 1024e-6 * int(peak[1])
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1e-6 if sys.platform == "darwin" else 1024e-6
    )


def print_scaling() -> None:
    print(json.dumps([*batch_rates(HUMANS, BATCH, LARGE_BATCH), peak_megabytes()]))


def memory() -> Iterator[Measurement]:
    _python(FIRST_STEP)  # so that no compiler's memory is counted
    small, large, peak = json.loads(_python(f"import {__name__} as here; here.print_scaling()")[1])
    if peak is not None:
        yield Measurement(f"{HUMANS} x {LARGE_BATCH}, peak memory, MB", peak, at_most=1000)
    yield Measurement(f"share of the rate at {BATCH} that it keeps, %", 100 * large / small, at_least=70)


def startup() -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (_python(FIRST_STEP, MAVP_CACHE_DIR=cache)[0] for _ in range(4))
    yield Measurement("import, make and first step, warm cache, s", sorted(warm)[1], at_most=3)
    yield Measurement("import, make and first step, empty cache, s", cold, at_most=60)
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(2) as pool:
        before = _children_seconds()
        list(pool.map(lambda _: _python(FIRST_STEP, MAVP_CACHE_DIR=cache), range(2)))
        together = _children_seconds() - before
    if together > 0:  # Windows does not count it
        yield Measurement(
            "processor time of two that start together, over one's time", together / cold, at_most=1.5
        )
    with tempfile.TemporaryDirectory() as folder:
        fly = ("fly", "--no-gif", "--overwrite", "--out", f"{folder}/flight")
        first, later = (run_mavp(*fly, MAVP_CACHE_DIR=f"{folder}/cache")[0] for _ in range(2))
    yield Measurement("compiling in the first mavp fly, s", first - later, at_most=16.5)


def _children_seconds() -> float:
    return os.times().children_user + os.times().children_system
