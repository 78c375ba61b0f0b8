"""Compiling the simulator on a second core, while this process compiles a policy."""

import contextlib
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator

import numpy as np

from mavp_gym.evaluation.conduct import ConductMeter
from mavp_gym.sim.simulator import Simulator

DELAY = 2.0  # s; a block that ends sooner has found its kernels in the cache


@contextlib.contextmanager
def precompiling(simulator: Simulator, cores: int) -> Iterator[list[subprocess.Popen[bytes]]]:
    """If the block is slow, another process puts the simulator's kernels in the cache. It yields those it starts.

    The cache's locks keep both from compiling the same kernel. If the other fails, this one compiles as usual.
    """
    started: list[subprocess.Popen[bytes]] = []
    if cores < 2 or simulator.bullet:
        yield started
        return
    task = type(simulator.task)
    config = simulator.config

    def start() -> None:
        # A task that cannot be imported by name cannot be pickled.
        with contextlib.suppress(OSError, pickle.PicklingError, AttributeError):
            message = pickle.dumps(sys.path) + pickle.dumps((task, config))
            program = (
                "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
                f"import {__name__} as m; m.run()"
            )
            quiet = subprocess.DEVNULL
            started.append(
                subprocess.Popen(
                    [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
                )
            )
            assert started[0].stdin
            with started[0].stdin as pipe:
                pipe.write(message)

    timer = threading.Timer(DELAY, start)
    timer.start()
    try:
        yield started
    finally:
        timer.cancel()
        timer.join()
        for process in started:
            process.kill()
            process.wait()


def run() -> None:
    """The other process."""
    task, config = pickle.load(sys.stdin.buffer)
    simulator = Simulator(task, config, 1)
    simulator.reset()
    shape = simulator.action_space.shape
    simulator.step(np.zeros(shape), shape, autoreset=False)
    ConductMeter(simulator)  # which loads a kernel of its own
