"""Tasks as plain Python, against their compiled form."""

import sys

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.tasks.navigation import Navigation

pytestmark = pytest.mark.slow


def fly(env_id, **keywords):
    env = gym.make(env_id, **keywords)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (3, *env.action_space.shape))
    first = env.reset(seed=5)[0]
    steps = [env.step(action) for action in actions]
    return np.array([first, *(step[0] for step in steps)]), [[step[1], *step[4].values()] for step in steps]


def assert_same_uncompiled(monkeypatch, env_id, **keywords):
    observations, outcomes = fly(env_id, **keywords)
    monkeypatch.setenv("MAVP_UNCOMPILED", "1")
    plain = fly(env_id, **keywords)
    assert plain[0] == pytest.approx(observations, abs=1e-5)
    assert np.array(plain[1]) == pytest.approx(np.array(outcomes), abs=1e-6)


def test_every_task_gives_the_same_episode_uncompiled(env_id, monkeypatch):
    assert_same_uncompiled(monkeypatch, env_id)


def test_so_do_the_filters(monkeypatch):
    assert_same_uncompiled(monkeypatch, "MAVPHumans-v0", conditions="field")


def test_a_debugger_stops_in_a_tasks_functions_and_reads_its_records(monkeypatch):
    monkeypatch.setenv("MAVP_UNCOMPILED", "1")
    wanted = {getattr(Navigation, name).py_func.__code__ for name in ("draw", "judge", "observe")}
    stops = {}

    def debugger(frame, event, argument):
        if frame.f_code in wanted:
            stops[frame.f_code.co_name] = repr(frame.f_locals["episode"])

    env = gym.make("MAVPHumans-v0", n_humans=0)
    before = sys.gettrace()
    sys.settrace(debugger)
    try:
        env.reset(seed=7)
    finally:
        sys.settrace(before)
    assert stops.keys() == {"draw", "judge", "observe"}
    assert all("seed=7," in text for text in stops.values())
