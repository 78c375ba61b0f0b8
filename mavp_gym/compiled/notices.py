"""Telling the user, on stderr, about waits for the compiler that are long enough to notice.

Such a wait does not count towards a job's time limit, or a policy would be blamed for a cold cache.
"""

import contextlib
import multiprocessing
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

from mavp_gym.jobs.heartbeat import no_time_limit

NOTICE_DELAY = 2.0  # s
_printed: set[str] = set()


def announce_compiling(label: str, folder: Path) -> AbstractContextManager[None]:
    return _announce(f"compiling {label}", f", which takes up to a minute. The cache is {folder}.")


def announce_waiting(label: str) -> AbstractContextManager[None]:
    if multiprocessing.parent_process():  # the worker that compiles speaks for all
        return no_time_limit()
    return _announce(f"waiting for another process that is compiling {label}", ".")


def report_unsaved(reason: str) -> None:
    _print_once(f"compiled code is not kept, so each run compiles it again: {reason}.")


def report_exposed(folder: Path, reason: str) -> None:
    if not multiprocessing.parent_process():  # the owner speaks for its workers
        _print_once(
            f"the cache {folder} is not used, because it holds code and {reason}. A private one takes its place."
        )


@contextlib.contextmanager
def _announce(activity: str, detail: str) -> Iterator[None]:
    """If the block is slow: a spinner on a terminal, and elsewhere one line."""
    done = threading.Event()

    def watch() -> None:
        if done.wait(NOTICE_DELAY):
            return
        # A progress bar replaces sys.stderr, and would print each frame on a line of its own.
        if not (sys.stderr and sys.stderr.isatty() and sys.stderr is sys.__stderr__):
            _print_once(activity + detail)
            return
        from rich.console import Console  # here, since most runs never wait
        from rich.live import Live
        from rich.spinner import Spinner

        spinner = Spinner("line", f"mavp-gym: {activity}")
        console = Console(stderr=True)
        # The streams belong to the thread that compiles, so they are not redirected.
        with Live(spinner, console=console, transient=True, redirect_stdout=False, redirect_stderr=False):
            done.wait()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        with no_time_limit():
            yield
    finally:
        done.set()
        watcher.join()


def _print_once(message: str) -> None:
    if message not in _printed and sys.stderr:
        _printed.add(message)
        print(f"mavp-gym: {message}", file=sys.stderr, flush=True)
