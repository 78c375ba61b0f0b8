"""A worker's process."""

import multiprocessing.util

import pytest

from mavp_gym.jobs import open_runner


def clean_up_at_exit(path):
    """As a semaphore of `multiprocessing` does."""
    multiprocessing.util.Finalize(None, path.unlink, exitpriority=0)


@pytest.mark.slow
def test_an_idle_worker_cleans_up_before_it_ends(tmp_path):
    held = tmp_path / "held"
    held.touch()
    with open_runner(1) as runner:
        list(runner.map(clean_up_at_exit, [held]))
        assert held.exists()
    assert not held.exists()
