"""Collecting Python warnings, so that each is shown once and saved with the result that it casts doubt on."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

# A policy may warn at every step, with another number each time.
MAX_WARNINGS = 100
MAX_LENGTH = 1000
_logs: list[list[str]] = []


@contextlib.contextmanager
def record_warnings(show: Callable[[str], Any] | None = None) -> Iterator[list[str]]:
    """The distinct warnings raised in the block. Each goes once to `show`, or else where it would have gone."""
    log: list[str] = []
    outer = warnings.showwarning

    def note(message: Any, *origin: Any) -> None:
        text = " ".join(str(message).split())[:MAX_LENGTH].encode(errors="replace").decode()
        if text in log or len(log) >= MAX_WARNINGS:
            return
        log.append(text)
        if show:
            show(text)
        else:
            outer(message, *origin)

    with warnings.catch_warnings():
        # Ours belong to the result, even where PYTHONWARNINGS=ignore is set to quieten libraries.
        warnings.filterwarnings("default", category=UserWarning, module=r"mavp_gym\b")
        warnings.showwarning = note  # type: ignore[assignment]
        _logs.append(log)
        try:
            yield log
        finally:
            _logs.pop()


def recorded_warnings() -> list[str]:
    """All so far, of the command or of the worker's job that is running."""
    return list(_logs[0]) if _logs else []


def repeat_warnings(texts: Iterable[str]) -> None:
    """Raise here what was recorded in another process."""
    for text in texts:
        warnings.warn(text, stacklevel=1)
