"""The same jobs as Ray tasks. Each Ray worker keeps a `Worker`, so that faults are handled as they are locally."""

import atexit
import contextlib
import functools
import logging
import os
import socket
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any
from urllib.parse import urlsplit

from mavp_gym import __version__
from mavp_gym.errors import ConfigError, needs_extra
from mavp_gym.jobs.warning_log import record_warnings, repeat_warnings
from mavp_gym.jobs.worker import Submit, Worker

CONNECT_SECONDS = 5


@contextlib.contextmanager
def connect(address: str, limit: int | None) -> Iterator[tuple[Submit, int]]:
    """How to submit a job, and how many run at once. It joins a running cluster, and never starts one."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    with needs_extra("cluster", "ray"):
        import ray
    if address != "auto":
        _require_listener(address)
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except RuntimeError as error:  # as when the cluster has another version of Ray or of Python
        raise ConnectionError(f"Cannot join the Ray cluster at {address}: {error}") from None
    try:
        cores = int(ray.cluster_resources().get("CPU", 0))
        if not cores:
            raise ConfigError(f"The Ray cluster at {address} has no CPUs.")
        count = min(limit or cores, cores)
        task = ray.remote(num_cpus=1, max_retries=3, scheduling_strategy="SPREAD")(_run)

        def run(supervisor: Callable[[Worker, Any], Any], job: Any) -> Any:
            try:
                answer, warned = ray.get(task.remote(__version__, supervisor, job))
            except ray.exceptions.RayTaskError as error:
                raise error.cause from None
            except ray.exceptions.RayError as error:
                raise ConnectionError(f"Ray lost a job: {error}") from None
            repeat_warnings(warned)
            return answer

        threads = futures.ThreadPoolExecutor(count)
        try:
            yield (lambda supervisor, job: threads.submit(run, supervisor, job)), count
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    finally:
        ray.shutdown()


def _require_listener(address: str) -> None:
    """Ray itself would go on trying for many minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host = parts.hostname
        port = parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise ConfigError(f"A Ray address is HOST:PORT, ray://HOST:PORT or auto, not {address!r}.")
    try:
        socket.create_connection((host, port), CONNECT_SECONDS).close()
    except OSError as error:
        raise ConnectionError(f"No Ray cluster answers at {address}: {error.strerror or error}.") from None


@functools.cache
def _worker() -> Worker:
    worker = Worker()
    atexit.register(worker.close)
    return worker


def _run(version: str, supervisor: Callable[[Worker, Any], Any], job: Any) -> tuple[Any, list[str]]:
    if version != __version__:
        raise ConfigError(f"{socket.gethostname()} has mavp-gym {__version__}, and this run needs {version}.")
    with record_warnings(show=lambda text: None) as warned:
        return supervisor(_worker(), job), warned
