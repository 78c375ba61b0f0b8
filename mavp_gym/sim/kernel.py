"""The compiled calls that reset or step chosen rows of a batch, by running the phases on each."""

import functools
import os
from typing import NamedTuple

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.linalg import all_finite, prefetch
from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.phases import boundary_contact, build_phases, clear_contact, contact, people
from mavp_gym.sim.records import record_types
from mavp_gym.sim.reward import describe
from mavp_gym.sim.start import OK, build_start
from mavp_gym.tasks.base import Task
from mavp_gym.world.obstacles import OBSTACLE, TEMPLATE, TRACK_POINT


class Batch(NamedTuple):
    """The arrays that every kernel of this module takes first."""

    episodes: Array
    obstacles: Array  # a row for each episode
    settings: Array  # of length one
    templates: Array
    points: Array


class Engine:
    """Each kernel is compiled, or read from the cache, on first use. `outcomes` come zeroed."""

    def __init__(self, kind: type[Task], estimated: bool, compiled: bool) -> None:
        self._task, self._compiled = kind(), compiled
        self._sensor = self._task.estimator() if estimated else EXACT
        self._phases = build_phases(self._task, self._sensor)
        self._label = f"the {kind.name} simulator" + (" with state estimation" if estimated else "")
        self.records = record_types(self._task, self._sensor)

    def _load(self, function: Kernel, *more: object) -> Kernel:
        if not self._compiled:
            return uncompiled(function)
        batch = Batch(
            np.zeros(1, self.records.episode),
            np.zeros((1, 1), OBSTACLE),
            np.zeros(1, self.records.settings),
            np.zeros(1, TEMPLATE),
            np.zeros(1, TRACK_POINT),
        )
        rows, outcomes = np.zeros(1, np.intp), np.zeros(1, self.records.outcome)
        return load_kernel(self._label, function, *batch, rows, outcomes, *more)

    @functools.cached_property
    def reset(self) -> Kernel:
        """Begins the episodes marked `restart`, observes all the rows, and returns the worst status of a start."""
        start, observing = build_start(self._task, self._phases), self._phases.observing
        begin_sensing, judge, named = self._sensor.begin, self._task.judge, self.records.observation

        def reset(
            episodes: Array,
            obstacles: Array,
            shared: Array,
            templates: Array,
            points: Array,
            rows: Array,
            outcomes: Array,
            observations: Array,
        ) -> int:
            settings, status, outs = shared[0], OK, observations.view(named)
            for i in rows:
                episode, outcome = episodes[i], outcomes[i]
                if episode.restart:
                    status = max(status, start(episode, settings, obstacles[i], templates, points))
                    begin_sensing(episode, settings, obstacles[i])
                    judge(episode, settings)
                episode.previous = episode.bodies
                clear_contact(outcome)
                contact(outcome, episode, settings, obstacles[i], 0.0)
                describe(outcome, episode)
                observing(outs[i, 0], observations[i], episode, settings, obstacles[i])
            return status

        return self._load(reset, np.zeros((1, 1), np.float32))

    @functools.cached_property
    def step(self) -> Kernel:
        """A whole control step. If any action of the batch is not finite, it does nothing and returns False."""
        phases, named = self._phases, self.records.observation
        command, physics, follow_state = phases.command, phases.physics, phases.follow_state
        sensing, scoring, observing = phases.sensing, phases.scoring, phases.observing

        def step(
            episodes: Array,
            obstacles: Array,
            shared: Array,
            templates: Array,
            points: Array,
            rows: Array,
            outcomes: Array,
            observations: Array,
            actions: Array,
        ) -> bool:
            if not all_finite(actions):
                return False
            settings, outs = shared[0], observations.view(named)
            for i in rows:
                if i + 1 < len(episodes):
                    prefetch(episodes[i + 1])
                    for obstacle in obstacles[i + 1]:
                        prefetch(obstacle)
                episode, outcome = episodes[i], outcomes[i]
                command(episode, settings, actions[i])
                clear_contact(outcome)
                for tick in range(settings.ticks):
                    physics(episode, settings, tick)
                    follow_state(outcome, episode)
                    people(episode, settings, obstacles[i], templates, points, tick)
                    contact(outcome, episode, settings, obstacles[i], settings.tick)
                sensing(episode, settings, obstacles[i])
                scoring(outcome, episode, settings)
                observing(outs[i, 0], observations[i], episode, settings, obstacles[i])
            return True

        return self._load(step, np.zeros((1, 1), np.float32), np.zeros((1, 1)))

    # The same step in three parts, for an engine that does the physics and the obstacles' contact itself.

    @functools.cached_property
    def before_ticks(self) -> Kernel:
        command = self._phases.command

        def before_ticks(
            episodes: Array,
            obstacles: Array,
            shared: Array,
            templates: Array,
            points: Array,
            rows: Array,
            outcomes: Array,
            actions: Array,
        ) -> None:
            for i in rows:
                command(episodes[i], shared[0], actions[i])
                clear_contact(outcomes[i])

        return self._load(before_ticks, np.zeros((1, 1)))

    @functools.cached_property
    def after_physics(self) -> Kernel:
        follow_state = self._phases.follow_state

        def after_physics(
            episodes: Array,
            obstacles: Array,
            shared: Array,
            templates: Array,
            points: Array,
            rows: Array,
            outcomes: Array,
            tick: int,
        ) -> None:
            for i in rows:
                follow_state(outcomes[i], episodes[i])
                people(episodes[i], shared[0], obstacles[i], templates, points, tick)
                boundary_contact(outcomes[i], episodes[i], shared[0], obstacles[i], shared[0].tick)

        return self._load(after_physics, 0)

    @functools.cached_property
    def after_ticks(self) -> Kernel:
        sensing, scoring, observing = self._phases.sensing, self._phases.scoring, self._phases.observing
        named = self.records.observation

        def after_ticks(
            episodes: Array,
            obstacles: Array,
            shared: Array,
            templates: Array,
            points: Array,
            rows: Array,
            outcomes: Array,
            observations: Array,
        ) -> None:
            outs = observations.view(named)
            for i in rows:
                sensing(episodes[i], shared[0], obstacles[i])
                scoring(outcomes[i], episodes[i], shared[0])
                observing(outs[i, 0], observations[i], episodes[i], shared[0], obstacles[i])

        return self._load(after_ticks, np.zeros((1, 1), np.float32))


_engine = functools.cache(Engine)


def load_engine(kind: type[Task], estimated: bool) -> Engine:
    """With MAVP_UNCOMPILED=1 its kernels run as plain Python, for a debugger."""
    return _engine(kind, estimated, os.environ.get("MAVP_UNCOMPILED", "") in ("", "0"))
