"""A long calculation that is done a little at each control step.

Fatrop cannot return early and be resumed, so it runs in a thread of its own that pauses between iterations. That
thread works only while the caller waits for it, and work is counted in iterations, so no result depends on a clock.
"""

import math
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any

# Called before each iteration, and returns when there is time for one. False means that the result is not wanted.
Pause = Callable[[], bool]


def never_pause() -> bool:
    return True


class SpreadCall:
    """`function(pause)`, which must be deterministic. A copy, or a forked process, repeats the work so far."""

    def __init__(self, function: Callable[[Pause], Any]) -> None:
        self._function = function
        self._iterations = 0
        self._worker: _Worker | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_worker": None}

    def advance(self, iterations: int) -> bool:
        """Do at most this many more, and return whether the call has ended."""
        if self._worker is None or self._worker.process != os.getpid():
            self._worker = _Worker(self._function)
            weakref.finalize(self, self._worker.abandon)
        self._iterations += iterations
        return self._worker.run_until(self._iterations)

    def result(self) -> Any:
        """Once it has ended: what the function returned. What it raised is raised here."""
        assert self._worker and self._worker.ended
        if self._worker.error:
            raise self._worker.error
        return self._worker.result


class _Worker:
    def __init__(self, function: Callable[[Pause], Any]) -> None:
        self.process = os.getpid()
        self.ended = False
        self.result: Any = None
        self.error: Exception | None = None
        self._done = 0
        self._allowed = 0.0
        self._waiting = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, args=(function,), name="mavp-planner", daemon=True)

    def run_until(self, iterations: float) -> bool:
        with self._changed:
            self._allowed = iterations
            self._waiting = False
            if self._thread.ident is None:
                self._thread.start()
            self._changed.notify()
            self._changed.wait_for(lambda: self._waiting or self.ended)
        return self.ended

    def abandon(self) -> None:
        """Let the solve run out, since nothing can end a thread inside it."""
        if self.process == os.getpid() and not self.ended:
            self.run_until(math.inf)

    def _pause(self) -> bool:
        with self._changed:
            while self._done >= self._allowed:
                self._waiting = True
                self._changed.notify()
                self._changed.wait()
            self._done += 1
            return self._allowed < math.inf

    def _run(self, function: Callable[[Pause], Any]) -> None:
        try:
            self.result = function(self._pause)
        except Exception as error:
            self.error = error
        finally:
            with self._changed:
                self.ended = True
                self._changed.notify()
