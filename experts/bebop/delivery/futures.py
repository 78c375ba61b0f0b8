"""Sampled futures of the people who are being tracked.

Each future draws what cannot be observed (a person's waypoint, pace and pause) so that it fits their velocity and
acceleration. It then moves everyone by the nominal config's walking model, in which they give way to each other.
"""

import math

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.records import Obstacle, Record, Stream
from mavp_gym.compiled.rng import STREAM, normal, seed_stream, uniform
from mavp_gym.experts.bebop.delivery.config import MAX_FUTURES
from mavp_gym.experts.bebop.delivery.horizon import N_CHECKS, SPANS
from mavp_gym.experts.bebop.delivery.tracks import MAX_TRACKS, STANDING
from mavp_gym.sim.records import MAX_TICK
from mavp_gym.world.contact import GOLDEN_RATIO
from mavp_gym.world.obstacles import OBSTACLE, WANDERING
from mavp_gym.world.people import (
    APPROACH_RATE,
    ARRIVED,
    REACTION_TIME,
    choose_waypoint,
    draw_pace,
    sidestep,
    wander,
)

SLOWING = 0.3  # m/s^2
BELIEF = 0.7  # the share of futures in which a person who seems to be stopping, or arriving, is

FORECAST = record(
    ("n_people", "i8"),
    ("n_futures", "i8"),
    ("paths", "f8", (MAX_FUTURES, MAX_TRACKS, 2, N_CHECKS)),  # x and y at each check
    ("walkers", OBSTACLE, (MAX_TRACKS,)),  # the rest is scratch space
    ("pushes", "f8", (MAX_TRACKS, 2)),  # the change of velocity with which each is giving way to others
    ("streams", STREAM, (MAX_TRACKS,)),
)


@jit
def _place(walker: Obstacle, track: Record) -> None:
    walker.kind, walker.present, walker.person, walker.timer = WANDERING, True, True, 0.0
    for axis in range(2):
        walker.position[axis], walker.velocity[axis] = track.position[axis], track.velocity[axis]


@jit
def _draw_acceleration(
    walker: Obstacle, track: Record, people: Record, options: Record, stream: Stream
) -> tuple[float, float, bool]:
    """And whether it is at its limit. A noisy estimate is mostly noise while small, and too small in a turn."""
    ax, ay = track.acceleration
    size = math.hypot(ax, ay) + 1e-9
    turning = size / people.max_acceleration > options.turn_threshold + options.turn_doubt * normal(stream)
    scale = people.max_acceleration / size if turning else options.trust
    for axis in range(2):
        late = options.velocity_lag * scale * track.acceleration[axis]
        velocity = track.velocity[axis] + late if turning else track.steady[axis]
        walker.velocity[axis] = velocity + options.velocity_noise * normal(stream)
    return scale * ax, scale * ay, turning


@jit
def _draw_wanted_velocity(
    walker: Obstacle,
    ax: float,
    ay: float,
    turning: bool,
    push: Array,
    people: Record,
    noise: float,
    stream: Stream,
) -> tuple[float, float]:
    """The walking model, solved for the velocity that the person is changing to."""
    east = walker.velocity[0] + REACTION_TIME * ax - push[0] + noise * normal(stream)
    north = walker.velocity[1] + REACTION_TIME * ay - push[1] + noise * normal(stream)
    size, pace, chance = people.max_acceleration, draw_pace(people, stream), uniform(stream, 0.0, 1.0)
    if not turning:
        return east, north
    # At the limit, only the direction of the change is known. It leads to rest, or to a usual pace.
    along, beside = (east * ax + north * ay) / size, (east * ay - north * ax) / size
    stopping = abs(beside) < STANDING and along < 0.0 and chance < BELIEF
    further = max(-along + (0.0 if stopping else math.sqrt(max(pace**2 - beside**2, 0.0))), 0.0)
    return east + further * ax / size, north + further * ay / size


@jit
def _to_edge(position: Array, east: float, north: float, area: Array) -> float:
    """How far a unit direction leads before it leaves the area in which people walk."""
    return min(
        (area[0] / 2 - math.copysign(1.0, east) * position[0]) / (abs(east) + 1e-9),
        (area[1] / 2 - math.copysign(1.0, north) * position[1]) / (abs(north) + 1e-9),
    )


@jit
def _draw_person(
    forecast: Record, j: int, track: Record, future: int, goal: Array, people: Record, options: Record
) -> None:
    walkers, push, stream = forecast.walkers[: forecast.n_people], forecast.pushes[j], forecast.streams[j]
    walker = walkers[j]
    # A person gets the same draws at every step, so that the search's choice does not flicker.
    seed_stream(stream, track.number, future)
    _place(walker, track)
    ax, ay, turning = _draw_acceleration(walker, track, people, options, stream)
    east, north = _draw_wanted_velocity(walker, ax, ay, turning, push, people, options.intent_noise, stream)
    # The quantiles of the time to the next turn cover their range evenly, and in another order for each person.
    quantile, chance = (
        (future * GOLDEN_RATIO + track.number * math.sqrt(2.0)) % 1.0,
        uniform(stream, 0.0, 1.0),
    )
    walker.pace = math.hypot(east, north)
    if track.stood > people.pause[1] and not turning:  # longer than any pause, so they are likely to stay
        walker.pace, walker.timer = 0.0, math.inf
        walker.anchor[0], walker.anchor[1] = walker.position[0] + 1.0, walker.position[1]
        return
    if walker.pace < STANDING:
        choose_waypoint(walker, walkers, goal, people, stream)
        walker.timer = quantile * max(
            (people.pause[0] + people.pause[1]) / 2 - track.stood / 2, people.pause[0]
        )
        return
    east, north = east / walker.pace, north / walker.pace
    away = ARRIVED + quantile * max(_to_edge(walker.position, east, north, people.area) - ARRIVED, ARRIVED)
    slowing = -(ax * east + ay * north) > max(SLOWING, 0.95 * math.hypot(ax, ay))
    if slowing and not turning and push[0] == 0.0 and chance < BELIEF:  # they are nearly there
        away = walker.pace / APPROACH_RATE
    walker.anchor[0], walker.anchor[1] = walker.position[0] + away * east, walker.position[1] + away * north


@jit
def sample_futures(
    forecast: Record, tracks: Array, goal: Array, people: Record, options: Record, delay: float
) -> None:
    """Fill `paths`, whose times count from `delay` after the observation."""
    walkers, pushes = forecast.walkers[: len(tracks)], forecast.pushes
    forecast.n_people, forecast.n_futures = len(tracks), int(options.futures)
    for j in range(len(tracks)):
        _place(walkers[j], tracks[j])
    for j in range(len(tracks)):
        pushes[j, 0], pushes[j, 1] = sidestep(j, walkers)
    for future in range(forecast.n_futures):
        for j in range(len(tracks)):
            _draw_person(forecast, j, tracks[j], future, goal, people, options)
        for check in range(N_CHECKS):
            duration = SPANS[check] + delay * (check == 0)
            for j in range(len(tracks)):
                walker, path = walkers[j], forecast.paths[future, j]
                before = walker.velocity[0], walker.velocity[1]
                wander(j, walkers, goal, people, forecast.streams[j], duration)
                for axis in range(2):
                    # `wander` moves at the final velocity, which overshoots in a step longer than the simulator's.
                    walker.position[axis] -= (
                        (duration - MAX_TICK) / 2.0 * (walker.velocity[axis] - before[axis])
                    )
                    path[axis, check] = walker.position[axis]
