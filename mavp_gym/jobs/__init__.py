"""Running jobs in local processes or on a Ray cluster. Functions and jobs must be picklable."""

from mavp_gym.jobs.heartbeat import expect_progress as expect_progress
from mavp_gym.jobs.runner import Runner as Runner
from mavp_gym.jobs.runner import open_runner as open_runner
from mavp_gym.jobs.worker import Worker as Worker
from mavp_gym.jobs.worker import WorkerDied as WorkerDied
from mavp_gym.jobs.worker import WorkerHung as WorkerHung
