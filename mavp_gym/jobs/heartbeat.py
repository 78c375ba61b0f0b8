"""How a job tells its worker's owner that it has not hung. Outside a worker nobody listens."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

# The places in a heartbeat.
COUNT = 0  # of progress reports
LIMIT = 1  # the seconds allowed until the next

_heartbeat: Any = [0.0, math.inf]


def report_to(heartbeat: Any) -> None:
    """Use this array, which the owner shares."""
    global _heartbeat
    _heartbeat = heartbeat


def expect_progress(seconds: float) -> None:
    """Inside a job: its worker is killed unless this is called again, or the job ends, within `seconds`."""
    _heartbeat[LIMIT] = seconds
    _heartbeat[COUNT] += 1


@contextlib.contextmanager
def no_time_limit() -> Iterator[None]:
    """For work that is not the job's own. Afterwards the job's limit starts again."""
    limit = _heartbeat[LIMIT]
    expect_progress(math.inf)
    try:
        yield
    finally:
        expect_progress(limit)
