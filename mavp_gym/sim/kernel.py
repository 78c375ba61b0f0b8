"""One compiled call that steps, or begins, every episode of a batch."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import all_finite, clear, copy, prefetch
from mavp_gym.compiled.records import Episode, Settings
from mavp_gym.compiled.translate import translate
from mavp_gym.sensing.sensor import EXACT, Sensor
from mavp_gym.sim.records import Records, record_types
from mavp_gym.sim.reward import describe, score
from mavp_gym.sim.start import OK, build_start
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import BODIES, Vehicle
from mavp_gym.vehicles.flight import build_flight
from mavp_gym.world.contact import FAR, outside, swept_clearance
from mavp_gym.world.motion import move_obstacles
from mavp_gym.world.obstacles import OBSTACLE, TEMPLATE, TRACK_POINT
from mavp_gym.world.wind import blow

# What a call does with the episodes that are not marked to restart.
OBSERVE, STEP, STEP_AND_MARK = range(3)  # the last marks those that end, for the next call
# Which part of a step a call takes. Another engine asks for COMMAND; then for each tick by its number, once it
# has advanced the states; and then for SCORE, once it has put the clearances into the outcomes.
WHOLE, COMMAND, SCORE = -1, -2, -3
BAD_ACTION = -1
OBSERVATION_LIMIT = np.float32(1e4)


@dataclass(frozen=True)
class Engine:
    records: Records
    advance: Kernel


@functools.cache
def load_engine(kind: type[Task], estimated: bool) -> Engine:
    task = kind()
    sensor = task.estimator() if estimated else EXACT
    records = record_types(task, sensor)
    examples = (
        np.zeros(1, records.episode),
        np.zeros((1, 1), OBSTACLE),
        np.zeros(1, records.settings),
        np.zeros(1, TEMPLATE),
        np.zeros(1, TRACK_POINT),
        np.zeros((1, 1)),
        np.zeros((1, 1), np.float32),
        np.zeros((1, 1), records.observation),
        np.zeros(1, records.outcome),
        STEP,
        WHOLE,
        0,
        1,
    )
    label = f"the {task.name} simulator" + (" with state estimation" if estimated else "")
    return Engine(records, load_kernel(label, _build_advance(task, sensor), *examples))


@jit
def remember_action(history: Array, action: Array) -> None:
    for age in range(len(history) - 1, 0, -1):
        for i in range(history.shape[1]):
            history[age, i] = history[age - 1, i]
    for i in range(history.shape[1]):
        history[0, i] = min(max(action[i], -1.0), 1.0)


@jit
def _limit(values: Array) -> None:
    for i in range(len(values)):
        values[i] = min(max(values[i], -OBSERVATION_LIMIT), OBSERVATION_LIMIT)


def _build_step(vehicle: type[Vehicle], locate: Kernel) -> tuple[Kernel, Kernel]:
    fly = build_flight(vehicle)

    @jit
    def finish_tick(
        episode: Episode, settings: Settings, obstacles: Array, templates: Array, points: Array, i: int
    ) -> bool:
        """The world catches up with the vehicle. Returns whether the room was left."""
        tick, escaped = settings.clock.period / settings.ticks, False
        if not all_finite(episode.state):  # only parameters far from any real vehicle's get here
            copy(episode.state, episode.belief)
            escaped = True
        blow(episode.air, settings.weather, tick)
        time = episode.time + (i + 1) * tick
        move_obstacles(obstacles, templates, points, settings.people, episode.world, time, tick)
        episode.spare = episode.bodies
        locate(episode.state, episode.params, episode.bodies)
        escaped |= outside(episode.bodies.quad_position, settings.room)
        return escaped | outside(episode.bodies.load_position, settings.room)

    @inline
    def step(
        episode: Episode, settings: Settings, obstacles: Array, templates: Array, points: Array
    ) -> tuple[float, bool]:
        """One control period of physics. Returns the least clearance, and whether the room was left."""
        clearance, escaped = FAR, False
        tick = settings.clock.period / settings.ticks
        for i in range(settings.ticks):
            wind = episode.air.velocity
            fly(
                episode.state, episode.history, episode.params, wind, settings.clock, i * tick, (i + 1) * tick
            )
            escaped |= finish_tick(episode, settings, obstacles, templates, points, i)
            clearance = min(
                clearance, swept_clearance(obstacles, episode.bodies, episode.spare, episode.params, tick)
            )
        return clearance, escaped

    return step, finish_tick


def build_views(vehicle: Vehicle) -> tuple[Kernel, Kernel]:
    """Kernel functions from a state and the parameters to the `BODIES`, and to the vehicle's observation."""
    state, params = vehicle.state.symbol("x"), vehicle.params.symbol("p")
    x, p = vehicle.state.split(state), vehicle.params.split(params)
    locate = translate("locate", [state, params], [BODIES.join(**vehicle.bodies(x, p))])
    return locate, translate("observe", [state, params], [ca.vertcat(*vehicle.observe(x, p).values())])


def _build_advance(task: Task, sensor: Sensor) -> Kernel:
    locate, observe_vehicle = build_views(task.vehicle())
    start, (step, finish_tick) = build_start(task, locate), _build_step(task.vehicle, locate)
    judge, observe_task, begin_sensing, sense = task.judge, task.observe, sensor.begin, sensor.update

    def advance(
        episodes: Array,
        all_obstacles: Array,
        shared: Array,
        templates: Array,
        points: Array,
        actions: Array,
        flat: Array,
        named: Array,  # the same memory as `flat`
        outcomes: Array,  # zeroed
        mode: int,
        part: int,
        first: int,
        end: int,
    ) -> int:
        """For the rows from `first` up to `end`."""
        if mode != OBSERVE and not all_finite(actions[first:end]):
            return BAD_ACTION
        settings, status = shared[0], OK
        for i in range(first, end):
            if i + 1 < end:
                prefetch(episodes[i + 1])
                for obstacle in all_obstacles[i + 1]:
                    prefetch(obstacle)
            episode, obstacles, outcome, out = episodes[i], all_obstacles[i], outcomes[i], named[i, 0]
            if part == COMMAND or part >= 0:
                if part == COMMAND and not episode.restart:
                    remember_action(episode.history, actions[i])
                elif not episode.restart:
                    outcome.out_of_bounds |= finish_tick(
                        episode, settings, obstacles, templates, points, part
                    )
                continue
            if episode.restart or mode == OBSERVE:
                if episode.restart:
                    status = max(status, start(episode, settings, obstacles, templates, points))
                    begin_sensing(episode, settings, obstacles)
                    judge(episode, settings)
                describe(
                    outcome,
                    episode,
                    swept_clearance(obstacles, episode.bodies, episode.bodies, episode.params, 0.0),
                )
            else:
                clearance = outcome.clearance
                if part == WHOLE:
                    remember_action(episode.history, actions[i])
                    clearance, outcome.out_of_bounds = step(episode, settings, obstacles, templates, points)
                episode.steps += 1
                episode.time = episode.steps * settings.clock.period
                sense(episode, settings, obstacles)
                remaining = episode.remaining
                verdict = judge(episode, settings)
                describe(outcome, episode, clearance)
                score(outcome, episode, settings, verdict, remaining - episode.remaining)
                episode.restart = mode == STEP_AND_MARK and (outcome.terminated or outcome.truncated)

            clear(flat[i])
            observe_vehicle(episode.belief, settings.params, out.vehicle)
            copy(out.recent_actions, episode.history)
            copy(out.goal, episode.goal)
            out.time = episode.time
            locate(episode.belief, settings.params, episode.spare)
            observe_task(out, episode, settings, obstacles, episode.spare)
            _limit(flat[i])
        return status

    return advance
