"""The process that compiles the simulator beside a policy."""

import time

import pytest

from mavp_gym.scripts import precompile

pytestmark = pytest.mark.slow


def test_a_slow_block_has_the_simulator_run_elsewhere(humans, monkeypatch):
    monkeypatch.setattr(precompile, "DELAY", 0)
    with precompile.precompiling(humans.unwrapped.simulator, cores=2) as started:
        deadline = time.monotonic() + 60
        while not started and time.monotonic() < deadline:
            time.sleep(0.01)
        assert started[0].wait() == 0


def test_a_quick_block_starts_nothing(humans, monkeypatch):
    monkeypatch.setattr(precompile, "DELAY", 600)
    with precompile.precompiling(humans.unwrapped.simulator, cores=2) as started:
        pass
    assert not started
