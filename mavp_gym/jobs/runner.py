"""Handing jobs to workers. Only a few are under way at once, so a long list of jobs costs no memory."""

import collections
import contextlib
import functools
import itertools
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from typing import Any, TypeVar

from mavp_gym.errors import ConfigError
from mavp_gym.jobs.cluster import connect
from mavp_gym.jobs.worker import Submit, Worker, WorkerDied, prepare

Job = TypeVar("Job")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Runner:
    submit: Submit
    workers: int
    remote: bool  # the workers may not see this machine's files

    def map(self, function: Callable[[Job], Answer], jobs: Iterable[Job]) -> Iterator[Answer]:
        """`function(job)` for each job, in order. A job whose worker dies is run once more."""
        running: collections.deque[futures.Future] = collections.deque()
        for job in jobs:
            running.append(self.submit(functools.partial(_call, function), job))
            if len(running) > 4 * self.workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def supervise(
        self, supervisor: Callable[[Worker, Job], Answer], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Answer]]:
        """Each job with `supervisor(worker, job)`, as they finish. The supervisor decides what its worker runs."""
        waiting = iter(jobs)
        running = dict[futures.Future, Job]()
        while True:
            for job in itertools.islice(waiting, 2 * self.workers - len(running)):
                running[self.submit(supervisor, job)] = job
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def _call(function: Callable[[Job], Answer], worker: Worker, job: Job) -> Answer:
    try:
        return worker.call(function, job)
    except WorkerDied as error:
        raise WorkerDied(f"A job failed twice, as {error}. Is there enough memory?") from None


@contextlib.contextmanager
def open_runner(workers: int | None = None, ray: str | None = None) -> Iterator[Runner]:
    """`workers` local processes, or the Ray cluster at this address, where `workers` limits the jobs at once."""
    if workers is not None and workers < 1:
        raise ConfigError(f"There must be at least one worker, not {workers}.")
    if ray is not None:
        with connect(ray, workers) as (submit, count):
            yield Runner(submit, count, remote=True)
        return
    prepare()
    pool = [Worker() for _ in range(workers or 1)]
    idle: queue.LifoQueue[Worker] = queue.LifoQueue()
    for worker in pool:
        idle.put(worker)

    def run_on_idle_worker(supervisor: Callable[[Worker, Any], Any], job: Any) -> Any:
        worker = idle.get()
        try:
            return supervisor(worker, job)
        finally:
            idle.put(worker)

    threads = futures.ThreadPoolExecutor(len(pool))
    try:
        yield Runner(
            lambda supervisor, job: threads.submit(run_on_idle_worker, supervisor, job),
            len(pool),
            remote=False,
        )
    finally:
        for worker in pool:
            worker.close()
        threads.shutdown(cancel_futures=True)
