"""Running jobs in local processes or on a Ray cluster. Functions and jobs must be picklable."""

from mavp_gym.jobs.runner import Runner, open_runner
from mavp_gym.jobs.worker import Worker, WorkerDied, WorkerHung, expect_progress

__all__ = ["Runner", "Worker", "WorkerDied", "WorkerHung", "expect_progress", "open_runner"]
