"""Sampled futures of the people who are being tracked.

Each future draws what cannot be observed (a person's waypoint, pace and pause) so that it fits what has been: their
velocity and acceleration or, with noisy sensing, their particle filter. It then moves everyone by the nominal
config's walking model, in which they give way to each other. Stationary people are not that model's, and stay put.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.columns import get_column
from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record, RecordArray, Stream, TypedRecord
from mavp_gym.compiled.rng import normal, seed_stream, uniform
from mavp_gym.experts.delivery.config import MAX_FUTURES
from mavp_gym.experts.delivery.horizon import N_CHECKS, SPANS
from mavp_gym.experts.delivery.intent import (
    POSITION,
    VELOCITY,
    WANTED,
    Belief,
    KeptBelief,
    begin_belief,
    keep_belief,
    near_goal,
    new_particle,
    pick_particles,
    summarise,
    to_edge,
    update_belief,
)
from mavp_gym.experts.delivery.settings import ForecastSettings
from mavp_gym.experts.delivery.tracks import MAX_TRACKS, STANDING, Track, Tracker, is_stationary, track_people
from mavp_gym.sensing.obstacles import SLOTS, advance_covariance, begin_covariance
from mavp_gym.sim.records import MAX_TICK
from mavp_gym.world.config import People
from mavp_gym.world.obstacles import OBSTACLE, WANDERING, Obstacle
from mavp_gym.world.people import (
    APPROACH_RATE,
    ARRIVED,
    REACTION_TIME,
    WalkerLanes,
    choose_waypoint,
    decide,
    draw_pace,
    load_walker,
    sidestep,
    store_walker,
    translate_walking,
)
from mavp_gym.world.shapes import GOLDEN_RATIO

TURNING = 0.95  # the share of the greatest acceleration from which a person is taken to turn
SLOWING = 0.3  # m/s^2
LIKELY = 0.7  # the share of futures in which a person who seems to be stopping, or arriving, is
LONG_WALK = 100.0  # m; after one, the next waypoint is equally likely anywhere ahead


_give_way, _, _steer = translate_walking(first_only=False)


class PeopleMemory(TypedRecord):
    """What is kept of people from one decision to the next."""

    tracker: Tracker
    beliefs: Annotated[RecordArray[KeptBelief], SLOTS]  # of those in view; the others' filters begin anew
    sensor_covariance: Annotated[Array, 3]  # of a filter that has run since the episode began


class Forecast(TypedRecord):
    """The sampled futures of one decision, and the space in which they are made. LANES of them move side by side."""

    lanes: Annotated[RecordArray[WalkerLanes], MAX_TRACKS]
    push: Annotated[Array, 2, LANES]  # m/s by which one person gives way, in each future
    stepped: Annotated[Array, 4, LANES]  # and their motion a step later
    beliefs: Annotated[RecordArray[Belief], MAX_TRACKS]  # each track's
    walkers: Annotated[Array, OBSTACLE, LANES, MAX_TRACKS]
    streams: Annotated[RecordArray[Stream], LANES, MAX_TRACKS]
    pushes: Annotated[Array, MAX_TRACKS, 2]  # m/s by which each is giving way to others now
    measured: Annotated[Array, 2]  # m
    # The result.
    n_people: int
    n_futures: int
    paths: Annotated[Array, MAX_FUTURES, MAX_TRACKS, 2, N_CHECKS]  # m, x and y at each check
    stationary: Annotated[Array, np.uint8, MAX_TRACKS]  # 1 for those whose path is one point in all futures


@inline
def _place(walker: Obstacle, position: Array, velocity: Array) -> None:
    walker.kind = WANDERING
    walker.present = True
    walker.person = True
    walker.timer = 0.0
    for axis in range(2):
        walker.position[axis] = position[axis]
        walker.velocity[axis] = velocity[axis]


@jit
def _find_pushes(forecast: Forecast, tracks: RecordArray[Track]) -> None:
    walkers = forecast.walkers[0][: len(tracks)]
    for j in range(len(tracks)):
        _place(walkers[j], tracks[j].estimate[POSITION], tracks[j].estimate[VELOCITY])
    for j in range(len(tracks)):
        forecast.pushes[j, 0], forecast.pushes[j, 1] = sidestep(j, walkers)


@inline
def _kept_for(track: Track, memory: PeopleMemory) -> int:
    """The index of the belief that goes on with this `track`, or -1."""
    for index in range(SLOTS):
        if track.followed and memory.beliefs[index].number == track.number:
            return index
    return -1


@jit
def _filter_people(
    forecast: Forecast, memory: PeopleMemory, goal: Array, tuning: ForecastSettings, gain: float
) -> None:
    """Give each track a particle filter, and improve its `estimate` by that. `gain` is that of the sensor's filter."""
    tracks = memory.tracker.tracks[: memory.tracker.count]
    for track in tracks:
        kept = _kept_for(track, memory)
        if kept >= 0:
            copy(track.estimate, memory.beliefs[kept].estimate)
    _find_pushes(forecast, tracks)
    for j in range(len(tracks)):
        track = tracks[j]
        belief = forecast.beliefs[j]
        kept = _kept_for(track, memory)
        if kept >= 0:
            # The sensor's filter moved its estimate by a known share of the way to the measurement.
            for axis in range(2):
                forecast.measured[axis] = track.position[axis] + (1.0 / gain - 1.0) * track.correction[axis]
            update_belief(belief, memory.beliefs[kept], forecast.measured, forecast.pushes[j], goal, tuning)
        else:
            begin_belief(belief, track, memory.sensor_covariance)
        summarise(belief, track)
    for j in range(SLOTS):
        memory.beliefs[j].number = 0
        if j < len(tracks):
            keep_belief(memory.beliefs[j], forecast.beliefs[j], tracks[j])


@jit
def follow_people(
    forecast: Forecast,
    memory: PeopleMemory,
    slots: Array,
    origin: Array,
    goal: Array,
    tuning: ForecastSettings,
    starting: bool,
) -> None:
    """Take in an observation's obstacle `slots`, as seen from the `origin`. It must come before `sample_futures`."""
    if starting:
        memory.tracker.count = memory.tracker.appeared = 0
    track_people(memory.tracker, slots, origin, tuning)
    if not tuning.estimated:
        return
    gain = 1.0
    if starting:
        begin_covariance(memory.sensor_covariance, tuning.noise)
    else:
        gain = advance_covariance(memory.sensor_covariance, tuning.noise, tuning.period)[0]
    _filter_people(forecast, memory, goal, tuning, gain)


@jit
def _wanted_from_acceleration(
    track: Track, push: Array, people: People, stream: Stream
) -> tuple[float, float, bool]:
    """The walking model, solved for the velocity that a person is changing to. And whether they are arriving."""
    ax, ay = track.acceleration
    size = math.hypot(ax, ay)
    pace = draw_pace(people, stream)
    chance = uniform(stream, 0.0, 1.0)
    east = track.velocity[0] + REACTION_TIME * ax - push[0]
    north = track.velocity[1] + REACTION_TIME * ay - push[1]
    if size < TURNING * people.max_acceleration:
        slowing = -(ax * east + ay * north) > math.hypot(east, north) * max(SLOWING, 0.95 * size)
        return east, north, slowing and push[0] == 0.0 and chance < LIKELY
    # At the limit, only the direction of the change is known. It leads to rest, or to a usual pace.
    along = (east * ax + north * ay) / size
    beside = (east * ay - north * ax) / size
    stopping = abs(beside) < STANDING and along < 0.0 and chance < LIKELY
    further = max(-along + (0.0 if stopping else math.sqrt(max(pace**2 - beside**2, 0.0))), 0.0)
    return east + further * ax / size, north + further * ay / size, False


@jit
def _wanted_from_particle(
    walker: Obstacle, particle: Record, spread: float, stream: Stream
) -> tuple[float, float]:
    """Place the walker too. The errors in position, velocity and wanted velocity go together."""
    _place(walker, particle.position, particle.velocity)
    x, y = spread * normal(stream), spread * normal(stream)
    for axis in range(2):
        walker.position[axis] += (x, y)[axis] * math.sqrt(particle.variances[POSITION])
        walker.velocity[axis] += (x, y)[axis] * math.sqrt(particle.variances[VELOCITY])
    deviation = math.sqrt(particle.variances[WANTED])
    return particle.wanted[0] + x * deviation, particle.wanted[1] + y * deviation


@jit
def _draw_person(
    forecast: Forecast, j: int, track: Track, future: int, goal: Array, tuning: ForecastSettings
) -> None:
    walkers = forecast.walkers[future % LANES][: forecast.n_people]
    stream = forecast.streams[future % LANES, j]
    walker = walkers[j]
    people = tuning.walking
    options = tuning.prediction
    _place(walker, track.estimate[POSITION], track.estimate[VELOCITY])
    if forecast.stationary[j]:
        clear(walker.velocity)
        return
    # A person gets the same draws at every step, so that the search's choice does not flicker.
    seed_stream(stream, track.number, future)
    # The quantiles of the time to the next turn cover their range evenly, and in another order for each person.
    quantile = (future * GOLDEN_RATIO + track.number * math.sqrt(2.0)) % 1.0
    if tuning.estimated:
        rank = (future + 5 * track.number) % forecast.n_futures
        particle: Record = new_particle()
        get_column(forecast.beliefs[j].particles, forecast.beliefs[j].picks[rank], particle)
        east, north = _wanted_from_particle(walker, particle, options.spread, stream)
        stood = particle.elapsed
        walked = particle.elapsed * math.hypot(east, north)
        arriving = False
    else:
        east, north, arriving = _wanted_from_acceleration(track, forecast.pushes[j], people, stream)
        speed = math.hypot(track.velocity[0], track.velocity[1])
        braked = max(people.speed[1] - speed, 0.0) / people.max_acceleration
        stood = track.stood + braked
        walked = LONG_WALK
    if math.hypot(east, north) < STANDING:
        choose_waypoint(walker, walkers, goal, people, stream)
        shortest, longest = max(people.pause[0] - stood, 0.0), people.pause[1] - stood
        # One who has stood for longer than any pause is likely to stay.
        walker.timer = shortest + quantile * (longest - shortest) if longest > 0.0 else math.inf
        return
    east += options.intent_noise * normal(stream)
    north += options.intent_noise * normal(stream)
    walker.pace = math.hypot(east, north)
    east, north = east / walker.pace, north / walker.pace
    near = walked + ARRIVED
    far = walked + max(to_edge(walker.position, east, north, people.area), 2 * ARRIVED)
    for _ in range(3):
        away = math.sqrt(near**2 + quantile * (far**2 - near**2)) - walked
        away = walker.pace / APPROACH_RATE if arriving else away
        x, y = walker.position[0] + away * east, walker.position[1] + away * north
        walker.anchor[0] = x
        walker.anchor[1] = y
        quantile = (quantile + GOLDEN_RATIO) % 1.0
        if not near_goal(x, y, goal):
            return


@jit
def _walk(forecast: Forecast, j: int, count: int, goal: Array, people: People, duration: float) -> None:
    """One person's step, in the first `count` lanes."""
    own = forecast.lanes[j]
    for lane in range(count):
        walkers = forecast.walkers[lane][: forecast.n_people]
        decide(walkers[j], walkers, goal, people, forecast.streams[lane, j], duration)
        load_walker(own, lane, walkers[j])
    clear(forecast.push)
    for k in range(forecast.n_people):
        if k != j:
            other = forecast.lanes[k]
            _give_way(own.motion, other.motion, other.present, forecast.push, forecast.push)
    stepped = forecast.stepped
    _steer(own.motion, own.wish, forecast.push, people.speed[2], people.max_acceleration, duration, stepped)
    for axis in range(2):
        for lane in range(LANES):
            # The step is at the final velocity, which overshoots if it is longer than the simulator's.
            change = stepped[2 + axis, lane] - own.motion[2 + axis, lane]
            stepped[axis, lane] -= (duration - MAX_TICK) / 2.0 * change
    copy(own.motion, stepped)
    for lane in range(count):
        store_walker(own, lane, forecast.walkers[lane, j])


@jit
def sample_futures(
    forecast: Forecast, tracker: Tracker, goal: Array, tuning: ForecastSettings, delay: float
) -> None:
    """Fill `paths`, whose times count from `delay` after the observation."""
    tracks = tracker.tracks[: tracker.count]
    forecast.n_people = len(tracks)
    forecast.n_futures = int(tuning.prediction.futures)
    _find_pushes(forecast, tracks)
    for j in range(len(tracks)):
        forecast.stationary[j] = is_stationary(tracks[j], tuning.walking)
        if tuning.estimated:
            pick_particles(forecast.beliefs[j], tracks[j].estimate[VELOCITY], forecast.n_futures)
    for first in range(0, forecast.n_futures, LANES):
        count = min(LANES, forecast.n_futures - first)
        for j in range(len(tracks)):
            for lane in range(count):
                _draw_person(forecast, j, tracks[j], first + lane, goal, tuning)
                load_walker(forecast.lanes[j], lane, forecast.walkers[lane, j])
        for check in range(N_CHECKS):
            duration = SPANS[check] + delay if check == 0 else SPANS[check]
            for j in range(len(tracks)):
                if not forecast.stationary[j]:
                    _walk(forecast, j, count, goal, tuning.walking, duration)
                for lane in range(count):
                    for axis in range(2):
                        forecast.paths[first + lane, j, axis, check] = forecast.lanes[j].motion[axis, lane]
