"""The compiled calls that reset or step chosen rows of a batch, by running the phases on each."""

import functools
import os
from typing import Any

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, inline
from mavp_gym.compiled.linalg import all_finite, copy
from mavp_gym.compiled.memory import offset_of, prefetch
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import RecordArray
from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.records import Settings
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.options import no_options
from mavp_gym.sim.phases import (
    Phases,
    boundary_contact,
    build_phases,
    clear_contact,
    clip_observation,
    contact,
    people,
)
from mavp_gym.sim.records import record_types
from mavp_gym.sim.reward import describe, measure_swing
from mavp_gym.sim.start import OK, build_start
from mavp_gym.tasks.base import Task
from mavp_gym.world.contact import survey_obstacles
from mavp_gym.world.obstacles import OBSTACLE, TEMPLATE, TRACK_POINT, Obstacles, Template, TrackPoint

# episodes, obstacles, shared, templates, points. NumPy's types cannot say that the first holds `Episode`s.
Batch = tuple[Any, Any, Array, RecordArray[Template], RecordArray[TrackPoint]]
OBSTACLE_BYTES = OBSTACLE.itemsize


class Engine:
    """Each kernel is compiled, or read from the cache, on first use.

    `obstacles` has a row for each episode, of which the first places are used, one for each of the `templates`.
    `shared` holds the one record of settings. `outcomes` come zeroed.
    """

    def __init__(self, kind: type[Task], estimated: bool, compiled: bool) -> None:
        self._task = kind()
        self._compiled = compiled
        self._sensor = self._task.estimator() if estimated else EXACT
        self._phases = build_phases(self._task, self._sensor)
        self._label = f"the {kind.name} simulator" + (" with state estimation" if estimated else "")
        self.records = record_types(self._task, self._sensor)
        self._begin_step = _build_begin_step(self._phases)
        self._end_step = _build_end_step(self._phases, self.records.observation)

    def _load(self, function: Kernel, *more: object) -> Kernel:
        """The examples `more` stand for the arguments after `batch`."""
        if not self._compiled:
            return uncompiled(function)
        episodes = np.zeros(1, self.records.episode)
        shared = np.zeros(1, self.records.settings)
        batch = episodes, np.zeros((1, 1), OBSTACLE), shared, np.zeros(1, TEMPLATE), np.zeros(1, TRACK_POINT)
        return load_kernel(self._label, function, batch, *more)

    def _load_for_rows(self, function: Kernel, *more: object) -> Kernel:
        """The examples `more` stand for the arguments after `outcomes`."""
        return self._load(function, np.zeros(1, np.intp), np.zeros(1, self.records.outcome), *more)

    @functools.cached_property
    def reset(self) -> Kernel:
        """Begins the episodes marked `restart`, observes all the rows, and returns the worst status of a start."""
        start = build_start(self._task, self._phases)
        observing = self._phases.observing
        begin_sensing = self._sensor.begin
        judge = self._task.judge
        named = self.records.observation

        def reset(batch: Batch, rows: Array, outcomes: Array, observations: Array, options: Array) -> int:
            episodes, obstacles, shared, templates, points = batch
            settings = shared[0]
            status = OK
            outs = observations.view(named)
            for i in rows:
                episode = episodes[i]
                outcome = outcomes[i]
                own = obstacles[i, : len(templates)]
                if episode.restart:
                    status = max(status, start(episode, settings, (own, templates, points), options[i]))
                    begin_sensing(episode, settings, own)
                    judge(episode, settings)
                episode.previous = episode.geometry
                clear_contact(outcome)
                contact(outcome, episode, settings, own, 0.0)
                measure_swing(outcome, episode)
                describe(outcome, episode)
                observing(outs[i, 0], observations[i], episode, settings, own)
                clip_observation(observations[i])
            return status

        return self._load_for_rows(reset, np.zeros((1, 1), np.float32), no_options(1))

    @functools.cached_property
    def step(self) -> Kernel:
        """A whole control step. If any action of the batch is not finite, it does nothing and returns False."""
        physics = self._phases.physics
        follow_state = self._phases.follow_state
        begin_step, end_step = self._begin_step, self._end_step
        # A sensor fetches its own memory, and a task that has much reads little of it in a step.
        prefetched = offset_of(self.records.episode, "task") + min(self._task.memory.itemsize, 1024)

        def step(batch: Batch, rows: Array, outcomes: Array, observations: Array, actions: Array) -> bool:
            episodes, obstacles, shared, templates, points = batch
            if not all_finite(actions):
                return False
            settings = shared[0]
            for first in range(0, len(rows), LANES):
                group = rows[first : first + LANES]
                begin_step(batch, group, outcomes, actions)
                for tick in range(settings.ticks):
                    physics(episodes, group, settings, tick)
                    people(episodes, group, settings, obstacles, templates, points, tick)
                    for i in group:
                        episode = episodes[i]
                        outcome = outcomes[i]
                        own = obstacles[i, : episode.world.n_obstacles]
                        if tick == 0 and i + LANES < len(episodes):
                            prefetch(episodes[i + LANES], 0, prefetched)
                        follow_state(outcome, episode, own)
                        contact(outcome, episode, settings, own, settings.tick)
                end_step(batch, group, outcomes, observations)
            return True

        return self._load_for_rows(step, np.zeros((1, 1), np.float32), np.zeros((1, 1)))

    @functools.cached_property
    def try_goals(self) -> Kernel:
        """Judges copies of episodes whose goals have moved, and asks the task whether each is reachable."""
        judge = self._task.judge
        launch = self._task.launch

        def try_goals(batch: Batch, reachable: Array) -> None:
            episodes, obstacles, shared, templates, _ = batch
            for i in range(len(episodes)):
                judge(episodes[i], shared[0])
                copy(episodes[i].start, episodes[i].bodies.quad_position)
                reachable[i] = launch(episodes[i], shared[0], obstacles[i, : len(templates)], 0.0)

        return self._load(try_goals, np.zeros(1, bool))

    # The same step in three parts, for an engine that does the physics and the obstacles' contact itself.

    @functools.cached_property
    def before_ticks(self) -> Kernel:
        return self._load_for_rows(self._begin_step, np.zeros((1, 1)))

    @functools.cached_property
    def after_physics(self) -> Kernel:
        follow_state = self._phases.follow_state

        def after_physics(batch: Batch, rows: Array, outcomes: Array, tick: int) -> None:
            episodes, obstacles, shared, templates, points = batch
            for first in range(0, len(rows), LANES):
                people(episodes, rows[first : first + LANES], shared[0], obstacles, templates, points, tick)
            for i in rows:
                own = obstacles[i, : len(templates)]
                follow_state(outcomes[i], episodes[i], own)
                survey = survey_obstacles(own, episodes[i].geometry, episodes[i].previous)
                boundary_contact(outcomes[i], episodes[i], shared[0], own, survey, shared[0].tick)

        return self._load_for_rows(after_physics, 0)

    @functools.cached_property
    def after_ticks(self) -> Kernel:
        end_step = self._end_step

        def after_ticks(batch: Batch, rows: Array, outcomes: Array, observations: Array) -> None:
            for first in range(0, len(rows), LANES):
                end_step(batch, rows[first : first + LANES], outcomes, observations)

        return self._load_for_rows(after_ticks, np.zeros((1, 1), np.float32))


def _build_begin_step(phases: Phases) -> Kernel:
    command = phases.command

    @inline
    def begin_step(batch: Batch, rows: Array, outcomes: Array, actions: Array) -> None:
        episodes, _, shared, _, _ = batch
        for i in rows:
            command(episodes[i], shared[0], actions[i])
            clear_contact(outcomes[i])

    return begin_step


@inline
def _prefetch_obstacles(obstacles: Obstacles, settings: Settings) -> None:
    """Have them arrive while another episode is worked on. `walk_all` does so for the wanderers."""
    count = len(obstacles) if settings.people.reactive else len(obstacles) - settings.n_humans
    if count > 0:
        prefetch(obstacles[0], 0, count * OBSTACLE_BYTES)


def _build_end_step(phases: Phases, named: np.dtype) -> Kernel:
    sensing = phases.sensing
    scoring = phases.scoring
    observing = phases.observing

    @inline
    def end_step(batch: Batch, rows: Array, outcomes: Array, observations: Array) -> None:
        """For up to LANES `rows`."""
        episodes, obstacles, shared, _, _ = batch
        settings = shared[0]
        outs = observations.view(named)
        # Short loops keep their code in the processor's cache, and let it work on several rows at once.
        sensing(episodes, rows, settings, obstacles)
        for i in rows:
            measure_swing(outcomes[i], episodes[i])
        for i in rows:
            scoring(outcomes[i], episodes[i], settings)
        for i in rows:
            if i + LANES < len(episodes):
                _prefetch_obstacles(obstacles[i + LANES, : episodes[i + LANES].world.n_obstacles], settings)
            own = obstacles[i, : episodes[i].world.n_obstacles]
            observing(outs[i, 0], observations[i], episodes[i], settings, own)
        for i in rows:
            clip_observation(observations[i])

    return end_step


_engine = functools.cache(Engine)


def load_engine(kind: type[Task], estimated: bool) -> Engine:
    """With MAVP_UNCOMPILED=1 its kernels run as plain Python, for a debugger."""
    return _engine(kind, estimated, os.environ.get("MAVP_UNCOMPILED", "") in ("", "0"))
