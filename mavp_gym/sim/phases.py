"""The phases of a control step, as kernel functions of one episode. Both engines call them, in this order:

    command, then for each tick (physics, people, contact), then sensing, scoring and observing.

`physics`, `people` and `sensing` take up to LANES episodes, and move them side by side in vector registers.
PyBullet takes the place of `physics`, and of `contact` with obstacles.
"""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.records import Observation, RecordArray
from mavp_gym.compiled.translate import translate
from mavp_gym.records import Episode, Outcome, Settings
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.sim.resting import build_resting, refuse_touch_down
from mavp_gym.sim.reward import describe, score, with_term
from mavp_gym.tasks.base import COLLISION, NO_CAUSE, Task
from mavp_gym.vehicles.base import BODIES, Vehicle
from mavp_gym.vehicles.flight import add_flight, build_flights, read_flight
from mavp_gym.vehicles.geometry import pack_geometry
from mavp_gym.world.contact import (
    FAR,
    ITSELF,
    NO_PART,
    Survey,
    leaves_room,
    note_room_touch,
    note_touch,
    room_gap,
    survey_obstacles,
    sweep,
)
from mavp_gym.world.crowds import walk_all
from mavp_gym.world.motion import begin_moving
from mavp_gym.world.obstacles import Obstacles, Template, TrackPoint
from mavp_gym.world.people import first_person
from mavp_gym.world.reactive import move_reactive
from mavp_gym.world.self_contact import sweep_itself
from mavp_gym.world.speed_rule import speed_margin
from mavp_gym.world.wind import blow

OBSERVATION_LIMIT = np.float32(1e4)


@dataclass(frozen=True)
class Phases:
    """Those that depend on the vehicle, the task or the sensor."""

    place: Kernel  # (episode, obstacles): the bodies and the geometry of an episode's first state
    actuate: Kernel  # (episode, settings, command, applied)
    command: Kernel
    physics: Kernel
    follow_state: Kernel
    sensing: Kernel
    scoring: Kernel
    observing: Kernel


@jit
def remember_action(history: Array, action: Array) -> None:
    _make_room(history)
    for i in range(history.shape[1]):
        history[0, i] = min(max(action[i], -1.0), 1.0)


@jit
def _make_room(history: Array) -> None:
    for age in range(len(history) - 1, 0, -1):
        for i in range(history.shape[1]):
            history[age, i] = history[age - 1, i]


@inline
def people(
    episodes: Array,
    rows: Array,
    settings: Settings,
    obstacles: Array,
    templates: RecordArray[Template],
    points: RecordArray[TrackPoint],
    tick: int,
) -> None:
    """People, swaying boxes and gusts advance to the end of this tick. `obstacles` is the whole batch's."""
    blow(episodes, rows, settings.weather, settings.tick)
    first = end = 0
    for i in rows:
        episode = episodes[i]
        end = episode.world.n_obstacles
        own: Obstacles = obstacles[i][:end]
        time = episode.time + (tick + 1) * settings.tick
        first = begin_moving((own, templates, points), settings.people, episode.world, time, settings.tick)
        if settings.people.reactive:
            keep_out = max(settings.keep_out, 0.0)
            move_reactive(own, episode.geometry, settings.people, episode.world, keep_out, settings.tick)
    walk_all(obstacles, rows, first, end, settings.people, settings.tick)


@inline
def clear_contact(outcome: Outcome) -> None:
    outcome.clearance = outcome.keep_out_clearance = outcome.speed_margin = FAR


@inline
def boundary_contact(
    outcome: Outcome,
    episode: Episode,
    settings: Settings,
    obstacles: Obstacles,
    survey: Survey,
    duration: float,
) -> None:
    """The room, the keep-out zones and the speed limit, over the last `duration`. Both engines share these rules.

    The `survey` is of all the obstacles.
    """
    now = episode.geometry
    room = episode.world.room
    if leaves_room(now, room) and not outcome.out_of_bounds:
        outcome.out_of_bounds = True
        note_room_touch(episode.exit, now, room, False)
    if settings.solid_room:
        found = room_gap(now, room)
        if found <= 0.0 < outcome.clearance:
            note_room_touch(episode.collision, now, room, True)
        outcome.clearance = min(outcome.clearance, max(found, 0.0))
    if settings.keep_out >= 0.0:
        first = first_person(obstacles)
        crowd = obstacles[first:]
        if first > 0:
            survey = survey_obstacles(crowd, now, episode.previous)
        found, part, person = sweep(crowd, survey, now, episode.previous, duration, True, settings.keep_out)
        if found <= 0.0 < outcome.keep_out_clearance:
            note_touch(episode.breach, now, part, first + person)
        outcome.keep_out_clearance = min(outcome.keep_out_clearance, found)
    if settings.speed_limit.base > 0.0:
        found, part, person = speed_margin(obstacles, now, settings.speed_limit)
        if found < 0.0 <= outcome.speed_margin and outcome.keep_out_clearance > 0.0:
            note_touch(episode.breach, now, part, person)
        outcome.speed_margin = min(outcome.speed_margin, found)


@inline
def contact(
    outcome: Outcome, episode: Episode, settings: Settings, obstacles: Obstacles, duration: float
) -> None:
    """Lower the outcome's clearances to the least of the last `duration`."""
    survey = survey_obstacles(obstacles, episode.geometry, episode.previous)
    found, part, obstacle = sweep(obstacles, survey, episode.geometry, episode.previous, duration, False, 0.0)
    if found <= 0.0 < outcome.clearance:
        note_touch(episode.collision, episode.geometry, part, obstacle)
    outcome.clearance = min(outcome.clearance, found)
    boundary_contact(outcome, episode, settings, obstacles, survey, duration)


@inline
def clip_observation(flat: Array) -> None:
    for i in range(len(flat)):
        flat[i] = min(max(flat[i], -OBSERVATION_LIMIT), OBSERVATION_LIMIT)


def build_views(vehicle: Vehicle) -> tuple[Kernel, Kernel]:
    """Kernel functions from a state and the parameters to the `BODIES`, and to the vehicle's observation."""
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    x = vehicle.state.split(state)
    p = vehicle.params.split(params)
    locate = translate("locate", [state, params], [BODIES.join(**vehicle.bodies(x, p))])
    return locate, translate("observe", [state, params], [ca.vertcat(*vehicle.observe(x, p).values())])


def build_geometry(vehicle: Vehicle) -> Kernel:
    """The kernel function from a state and the parameters to a `Geometry`."""
    state, params, parts = vehicle.symbolic_geometry
    return translate("geometry", [state, params], [pack_geometry(parts)])


def _build_actuate(vehicle: Vehicle) -> Kernel:
    state, action, params, *_ = vehicle.step_symbols()
    trimmed = vehicle.params.symbol("trimmed")
    gains = ca.SX.sym("gains", action.numel())
    x = vehicle.state.split(state)
    split = vehicle.params.split
    equivalent = translate(
        "actuate",
        [state, action, trimmed, params, gains],
        [vehicle.actuate(x, action, split(trimmed), split(params), gains)],
    )

    @jit
    def actuate(episode: Episode, settings: Settings, command: Array, applied: Array) -> None:
        if settings.retrim and settings.gain_spread == 0.0:
            copy(applied, command)
        else:
            trim = episode.params if settings.retrim else settings.params
            equivalent(episode.state, command, trim, episode.params, episode.gains, applied)

    return actuate


def _with_self_contact(follow_state: Kernel) -> Kernel:
    """For a team, whose drones can hit each other. Both engines share this rule."""

    @inline
    def follow_team(outcome: Outcome, episode: Episode, obstacles: Obstacles) -> None:
        follow_state(outcome, episode, obstacles)
        found, drone, other = sweep_itself(episode.geometry, episode.previous)
        if found <= 0.0 < outcome.clearance:
            note_touch(episode.collision, episode.geometry, drone, ITSELF)
            episode.collision.side = other
        outcome.clearance = min(outcome.clearance, found)

    return follow_team


def build_phases(task: Task, sensor: Sensor) -> Phases:
    locate, observe_vehicle = build_views(task.vehicle())
    actuate = _build_actuate(task.vehicle())
    new_flights, fly = build_flights(task.vehicle)
    judge = task.judge
    observe_task = task.observe
    update_together = sensor.update_together
    update_sensor = sensor.update
    load_part = task.vehicle().part_names.index("load") if task.load_may_rest else 0
    find_geometry = build_geometry(task.vehicle())
    begin_resting, clear_touches, follow_load = build_resting(task)

    @inline
    def place(episode: Episode, obstacles: Obstacles) -> None:
        locate(episode.state, episode.params, episode.bodies)
        find_geometry(episode.state, episode.params, episode.geometry)
        begin_resting(episode, obstacles)

    @inline
    def command(episode: Episode, settings: Settings, action: Array) -> None:
        remember_action(episode.history, action)
        _make_room(episode.applied)
        actuate(episode, settings, episode.history[0], episode.applied[0])
        clear_touches(episode)

    @inline
    def physics(episodes: Array, rows: Array, settings: Settings, tick: int) -> None:
        flights = new_flights()
        start = tick * settings.tick
        end = (tick + 1) * settings.tick
        for i in rows:
            e = episodes[i]
            add_flight(flights, e.state, e.applied, e.params, e.air.velocity, e.clock, start, end)
        fly(flights)
        for lane in range(len(rows)):
            read_flight(flights, lane, episodes[rows[lane]].state)

    @inline
    def follow_state(outcome: Outcome, episode: Episode, obstacles: Obstacles) -> None:
        """Put the bodies where either engine's physics has left the state."""
        if not all_finite(episode.state):  # only parameters far from any real vehicle's get here
            copy(episode.state, episode.belief)
            outcome.out_of_bounds = True
            episode.exit.part = NO_PART
        episode.previous = episode.geometry
        locate(episode.state, episode.params, episode.bodies)
        find_geometry(episode.state, episode.params, episode.geometry)
        follow_load(outcome, episode, obstacles)

    @inline
    def sensing(episodes: Array, rows: Array, settings: Settings, obstacles: Array) -> None:
        for i in rows:
            episodes[i].steps += 1
            episodes[i].time = episodes[i].steps * settings.clock.period
        update_together(episodes, rows, settings)
        for i in rows:
            update_sensor(episodes[i], settings, obstacles[i, : episodes[i].world.n_obstacles])

    @inline
    def scoring(outcome: Outcome, episode: Episode, settings: Settings) -> None:
        remaining = episode.remaining
        episode.cause = NO_CAUSE
        verdict = judge(episode, settings)
        if verdict == COLLISION and outcome.clearance > 0.0:
            refuse_touch_down(outcome, episode, load_part)
        elif verdict == COLLISION:  # something else has collided first
            episode.cause = NO_CAUSE
        describe(outcome, episode)
        score(outcome, episode, settings, verdict, remaining - episode.remaining)
        episode.restart = outcome.terminated or outcome.truncated

    @inline
    def observing(
        out: Observation, flat: Array, episode: Episode, settings: Settings, obstacles: Obstacles
    ) -> None:
        """`flat` is the same memory as `out`. `clip_observation` must follow."""
        clear(flat)
        observe_vehicle(episode.belief, settings.params, out.vehicle)
        copy(out.recent_actions, episode.history)
        copy(out.goal, episode.goal)
        out.time = episode.time
        locate(episode.belief, settings.params, episode.seen)
        observe_task(out, episode, settings, obstacles, episode.seen)

    all_scoring = functools.reduce(with_term, task.reward_terms, scoring)
    follow = _with_self_contact(follow_state) if task.vehicle.n_drones > 1 else follow_state
    return Phases(place, actuate, command, physics, follow, sensing, all_scoring, observing)
