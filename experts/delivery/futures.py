"""Sampled futures of the people who are being tracked.

Each future draws what cannot be observed (a person's waypoint, pace and pause) so that it fits what has been: their
velocity and acceleration or, with noisy sensing, their particle filter. It then moves everyone by the nominal
config's walking model, in which they give way to each other. Stationary people are not that model's, and stay put.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import clear
from mavp_gym.compiled.records import RecordArray, Stream, TypedRecord
from mavp_gym.compiled.rng import normal, seed_stream, uniform
from mavp_gym.experts.delivery.config import MAX_FUTURES
from mavp_gym.experts.delivery.horizon import N_CHECKS, SPANS
from mavp_gym.experts.delivery.intent import (
    N_PARTICLES,
    POSITION,
    VELOCITY,
    WANTED,
    Belief,
    Particle,
    begin_belief,
    near_goal,
    particle_at,
    rank_particles,
    summarise,
    to_edge,
    update_belief,
)
from mavp_gym.experts.delivery.settings import ForecastSettings
from mavp_gym.experts.delivery.tracks import MAX_TRACKS, STANDING, Track, Tracker, is_stationary
from mavp_gym.sensing.obstacles import advance_covariance, begin_covariance
from mavp_gym.sim.records import MAX_TICK
from mavp_gym.world.config import People
from mavp_gym.world.obstacles import OBSTACLE, WANDERING, Obstacle
from mavp_gym.world.people import (
    APPROACH_RATE,
    ARRIVED,
    REACTION_TIME,
    choose_waypoint,
    draw_pace,
    sidestep,
    wander,
)
from mavp_gym.world.shapes import GOLDEN_RATIO

TURNING = 0.95  # the share of the greatest acceleration from which a person is taken to turn
SLOWING = 0.3  # m/s^2
LIKELY = 0.7  # the share of futures in which a person who seems to be stopping, or arriving, is
LONG_WALK = 100.0  # m; after one, the next waypoint is equally likely anywhere ahead


class Forecast(TypedRecord):
    """The sampled futures, and the filters that they are drawn from."""

    n_people: int
    n_futures: int
    paths: Annotated[Array, MAX_FUTURES, MAX_TRACKS, 2, N_CHECKS]  # m, x and y at each check
    stationary: Annotated[Array, np.uint8, MAX_TRACKS]  # 1 for those whose path is one point in all futures
    beliefs: Annotated[RecordArray[Belief], MAX_TRACKS]
    belief_of: Annotated[Array, int, MAX_TRACKS]  # each track's, or -1
    sensor_covariance: Annotated[Array, 3]  # of a filter that has run since the episode began
    # The rest is scratch space.
    walkers: Annotated[RecordArray[Obstacle], OBSTACLE, MAX_TRACKS]
    pushes: Annotated[Array, MAX_TRACKS, 2]  # m/s by which each is giving way to others
    streams: Annotated[RecordArray[Stream], MAX_TRACKS]
    particles: Annotated[RecordArray[Particle], N_PARTICLES]
    measured: Annotated[Array, 2]  # m


@jit
def _place(walker: Obstacle, estimate: Array) -> None:
    walker.kind = WANDERING
    walker.present = True
    walker.person = True
    walker.timer = 0.0
    for axis in range(2):
        walker.position[axis] = estimate[POSITION, axis]
        walker.velocity[axis] = estimate[VELOCITY, axis]


@jit
def _find_pushes(forecast: Forecast, tracks: RecordArray[Track]) -> None:
    walkers = forecast.walkers[: len(tracks)]
    for j in range(len(tracks)):
        _place(walkers[j], tracks[j].estimate)
    for j in range(len(tracks)):
        forecast.pushes[j, 0], forecast.pushes[j, 1] = sidestep(j, walkers)


@jit
def filter_people(
    forecast: Forecast, tracker: Tracker, goal: Array, tuning: ForecastSettings, starting: bool, period: float
) -> None:
    """Keep a particle filter for each person in view, and improve the tracks' `estimate` by it."""
    tracks = tracker.tracks[: tracker.count]
    beliefs = forecast.beliefs
    gain = 1.0
    if starting:
        begin_covariance(forecast.sensor_covariance, tuning.noise)
    else:
        gain = advance_covariance(forecast.sensor_covariance, tuning.noise, period)[0]
    for j in range(len(tracks)):
        forecast.belief_of[j] = -1
    for b in range(MAX_TRACKS):
        number = beliefs[b].number
        beliefs[b].number = 0
        for j in range(len(tracks)):
            if tracks[j].followed and tracks[j].number == number:
                forecast.belief_of[j] = b
                beliefs[b].number = number
                summarise(beliefs[b], tracks[j])
    _find_pushes(forecast, tracks)
    free = 0
    for j in range(len(tracks)):
        track = tracks[j]
        if forecast.belief_of[j] >= 0:
            # The sensor's filter moved its estimate by a known share of the way to the measurement.
            for axis in range(2):
                forecast.measured[axis] = track.position[axis] + (1.0 / gain - 1.0) * track.correction[axis]
            update_belief(
                beliefs[forecast.belief_of[j]],
                forecast.particles,
                forecast.measured,
                forecast.pushes[j],
                goal,
                tuning.walking,
                tuning.prediction,
                tuning.noise.person,
                period,
            )
        else:
            while beliefs[free].number > 0:
                free += 1
            forecast.belief_of[j] = free
            begin_belief(beliefs[free], track, forecast.sensor_covariance)
        summarise(beliefs[forecast.belief_of[j]], track)
        rank_particles(beliefs[forecast.belief_of[j]], track.estimate[VELOCITY])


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
    walker: Obstacle, particle: Particle, spread: float, stream: Stream
) -> tuple[float, float]:
    """Place the walker too. The errors in position, velocity and wanted velocity go together."""
    _place(walker, particle.mean)
    x, y = spread * normal(stream), spread * normal(stream)
    for axis in range(2):
        walker.position[axis] += (x, y)[axis] * math.sqrt(particle.covariance[POSITION, POSITION])
        walker.velocity[axis] += (x, y)[axis] * math.sqrt(particle.covariance[VELOCITY, VELOCITY])
    deviation = math.sqrt(particle.covariance[WANTED, WANTED])
    return particle.mean[WANTED, 0] + x * deviation, particle.mean[WANTED, 1] + y * deviation


@jit
def _draw_person(
    forecast: Forecast, j: int, track: Track, future: int, goal: Array, tuning: ForecastSettings
) -> None:
    walkers = forecast.walkers[: forecast.n_people]
    stream = forecast.streams[j]
    walker = walkers[j]
    people = tuning.walking
    options = tuning.prediction
    if forecast.stationary[j]:
        _place(walker, track.estimate)
        clear(walker.velocity)
        return
    # A person gets the same draws at every step, so that the search's choice does not flicker.
    seed_stream(stream, track.number, future)
    # The quantiles of the time to the next turn cover their range evenly, and in another order for each person.
    quantile = (future * GOLDEN_RATIO + track.number * math.sqrt(2.0)) % 1.0
    if tuning.estimated:
        rank = (future + 5 * track.number) % forecast.n_futures
        particle = particle_at(forecast.beliefs[forecast.belief_of[j]], (rank + 0.5) / forecast.n_futures)
        east, north = _wanted_from_particle(walker, particle, options.spread, stream)
        stood = particle.elapsed
        walked = particle.elapsed * math.hypot(east, north)
        arriving = False
    else:
        _place(walker, track.estimate)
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
def sample_futures(
    forecast: Forecast, tracker: Tracker, goal: Array, tuning: ForecastSettings, delay: float
) -> None:
    """Fill `paths`, whose times count from `delay` after the observation."""
    tracks = tracker.tracks[: tracker.count]
    walkers = forecast.walkers[: tracker.count]
    forecast.n_people = len(tracks)
    forecast.n_futures = int(tuning.prediction.futures)
    _find_pushes(forecast, tracks)
    for j in range(len(tracks)):
        forecast.stationary[j] = is_stationary(tracks[j], tuning.walking)
    for future in range(forecast.n_futures):
        for j in range(len(tracks)):
            _draw_person(forecast, j, tracks[j], future, goal, tuning)
        for check in range(N_CHECKS):
            duration = SPANS[check] + delay if check == 0 else SPANS[check]
            for j in range(len(tracks)):
                walker = walkers[j]
                path = forecast.paths[future, j]
                before = walker.velocity[0], walker.velocity[1]
                if not forecast.stationary[j]:
                    wander(j, walkers, goal, tuning.walking, forecast.streams[j], duration)
                for axis in range(2):
                    # `wander` moves at the final velocity, which overshoots in a step longer than the simulator's.
                    change = walker.velocity[axis] - before[axis]
                    walker.position[axis] -= (duration - MAX_TICK) / 2.0 * change
                    path[axis, check] = walker.position[axis]
