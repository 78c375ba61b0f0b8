"""A process that runs one call at a time, and whose death or hanging its owner survives."""

import math
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent import futures
from typing import Any

from mavp_gym.jobs.heartbeat import LIMIT, report_to
from mavp_gym.jobs.warning_log import record_warnings, repeat_warnings

POLL = 0.1  # s
EXIT_TIME = 2.0  # s that an idle process gets to end by itself
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_starting = threading.Lock()


class WorkerDied(ChildProcessError):
    pass


class WorkerHung(ChildProcessError):
    pass


def prepare() -> Any:
    """Begin importing the simulator in a server that workers are forked from, so that each starts quickly."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["mavp_gym.jobs.preload"])
    unset = [name for name in THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))  # there is a worker for each core
    try:
        forkserver.ensure_running()
    finally:
        for name in unset:
            del os.environ[name]
    return context


class Worker:
    """Its process starts with the first call, and again after it was lost."""

    def __init__(self) -> None:
        self._process: Any = None
        self._closed = False
        self._busy = False

    def _start(self) -> None:
        with _starting:
            if self._closed:
                raise InterruptedError("The run has ended.")
            context = prepare()
            self._connection, theirs = context.Pipe()
            self._heartbeat = context.RawArray("d", 2)
            process = context.Process(target=_serve, args=(theirs, self._heartbeat), name="mavp-worker")
            process.start()
            self._process = process
            theirs.close()

    def call(self, function: Callable[..., Any], *arguments: Any, retries: int = 1) -> Any:
        """What the function returns, raises and warns of. If the process dies, the call is repeated in a new one."""
        while True:
            self._busy = True
            try:
                return self._call(function, arguments)
            except WorkerDied:
                if not retries:
                    raise
                retries -= 1
            finally:
                self._busy = False

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if self._process is None:
            self._start()
        value: Any
        try:
            self._heartbeat[LIMIT] = math.inf
            self._connection.send((function, arguments))
            silence = self._wait()
            failed, value, warned = self._connection.recv() if silence is None else (False, None, [])
        except (EOFError, OSError):
            self._process.join(1)  # for its own exit status
            raise WorkerDied(f"its process ended with {self._discard()}") from None
        if silence is not None:
            self._discard()
            raise WorkerHung(f"no answer within {silence:g} s")
        repeat_warnings(warned)
        if failed:
            raise value
        return value

    def _wait(self) -> float | None:
        """None once there is an answer, or the limit that passed. Time spent suspended does not count."""
        seen = self._heartbeat[:]
        quiet = 0.0
        while not self._connection.poll(POLL):
            if self._closed:
                raise EOFError
            now = self._heartbeat[:]  # a new limit may be read before its count, and is progress too
            quiet = quiet + POLL if now == seen else 0.0
            seen = now
            if quiet > now[LIMIT]:
                return now[LIMIT]
        return None

    def _discard(self) -> str:
        process = self._process
        self._process = None
        process.kill()
        process.join()
        self._connection.close()
        code = process.exitcode
        return f"signal {-code}" if code < 0 else f"status {code}"

    def close(self) -> None:
        """For good. It may be called from another thread, whose call then fails."""
        with _starting:
            self._closed = True
            if (process := self._process) is not None:
                if not self._busy:  # a killed process would leak the semaphores that its libraries have made
                    self._connection.close()
                    process.join(EXIT_TIME)
                process.kill()


def _serve(connection: Any, heartbeat: Any) -> None:
    report_to(heartbeat)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the owner, who then ends this process
    os.dup2(2, 1)  # whatever a job prints must not end up among the results
    threading.Thread(target=_end_with_owner, daemon=True).start()
    while True:
        try:
            function, arguments = connection.recv()
        except EOFError:
            return
        with record_warnings(show=lambda text: None) as warned:  # the owner shows them
            try:
                answer = False, function(*arguments)
            except Exception as error:
                error.add_note(f"In the worker: {traceback.format_exc()}")
                answer = True, error
        sys.stdout.flush()
        connection.send((*answer, warned))


def _end_with_owner() -> None:
    owner = multiprocessing.parent_process()
    assert owner is not None
    owner.join()
    os._exit(1)


Submit = Callable[[Callable[[Worker, Any], Any], Any], futures.Future]
