"""Where a person wants to go, from noisy positions: a Rao-Blackwellised particle filter over the walking model.

A particle is one history of turns and pauses. Given it, a Kalman filter estimates the position, the velocity and the
wanted velocity, with the same covariance along x and y. The sensor's own filter assumes a constant velocity, and
is late in a turn.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.records import RecordArray, Stream, TypedRecord
from mavp_gym.compiled.rng import seed_stream, uniform
from mavp_gym.experts.delivery.config import Prediction
from mavp_gym.experts.delivery.tracks import STANDING, Track
from mavp_gym.world.config import People
from mavp_gym.world.people import ARRIVED, GOAL_SPACE, REACTION_TIME, draw_pace

N_PARTICLES = 96
POSITION, VELOCITY, WANTED = range(3)
# A turn is unlikely, and takes a few measurements to show. So particles that have just turned are oversampled.
OVERSAMPLING = 6.0  # s
RECENT = 0.35  # s
LEAST_HAZARD, GREATEST_HAZARD = 0.03, 6.0  # changes of mind per second
TURN_NOISE = 0.25  # m/s about a sampled wanted velocity, which lets a few samples cover all directions


class Particle(TypedRecord):
    """One guess at when a person last changed their mind, with the Kalman filter that follows from it."""

    mean: Annotated[Array, 3, 2]  # of the position (m), the velocity and the wanted velocity (m/s)
    covariance: Annotated[Array, 3, 3]  # the same along x and along y
    elapsed: float  # s since the last turn, or since the pause began
    weight: float


class Belief(TypedRecord):
    """One person's particle filter."""

    number: int  # of the track; 0 if there is none
    stream: Stream
    particles: Annotated[RecordArray[Particle], N_PARTICLES]
    quantiles: Annotated[Array, N_PARTICLES]  # the weight of the particles that want to turn further right
    angles: Annotated[Array, N_PARTICLES]  # rad


@jit
def to_edge(position: Array, east: float, north: float, area: tuple[float, float]) -> float:
    """How far a unit direction leads before it leaves the area in which people walk."""
    return min(
        (area[0] / 2 - math.copysign(1.0, east) * position[0]) / (abs(east) + 1e-9),
        (area[1] / 2 - math.copysign(1.0, north) * position[1]) / (abs(north) + 1e-9),
    )


@jit
def near_goal(x: float, y: float, goal: Array) -> bool:
    """Nobody's waypoint is there."""
    return (x - goal[0]) ** 2 + (y - goal[1]) ** 2 < (GOAL_SPACE + ARRIVED) ** 2


@jit
def begin_belief(belief: Belief, track: Track, covariance: Array) -> None:
    """From the sensor's estimate. Its `covariance` is that of position, of both, and of velocity."""
    belief.number = track.number
    seed_stream(belief.stream, track.number, 1 << 20)
    for particle in belief.particles:
        particle.weight = 1.0 / N_PARTICLES
        particle.elapsed = uniform(belief.stream, RECENT, 1.5)
        for i in range(3):
            for axis in range(2):
                particle.mean[i, axis] = track.position[axis] if i == POSITION else track.velocity[axis]
            for j in range(3):
                particle.covariance[i, j] = covariance[(i > POSITION) + (j > POSITION)]
        particle.covariance[WANTED, WANTED] += TURN_NOISE**2


@jit
def _hazard(particle: Particle, goal: Array, people: People) -> float:
    """The rate of turns and of ends of pauses. Waypoints are uniform over the area, and so are pauses' lengths."""
    position = particle.mean[POSITION]
    (east, north) = particle.mean[WANTED]
    pace = math.sqrt(east * east + north * north)
    if pace < STANDING:
        within = people.pause[0] < particle.elapsed < people.pause[1]
        rate = 1.0 / (people.pause[1] - particle.elapsed) if within else 0.0
    elif near_goal(position[0] + ARRIVED * east / pace, position[1] + ARRIVED * north / pace, goal):
        rate = 0.0
    else:
        near = pace * particle.elapsed + ARRIVED
        far = pace * particle.elapsed + to_edge(position, east / pace, north / pace, people.area)
        # People outside the area are not the model's, and nothing is known of where they will turn.
        rate = 2.0 * near * pace / max(far * far - near * near, 1e-9) if far > near - 1.0 else 0.0
    return min(rate + LEAST_HAZARD, GREATEST_HAZARD)


@jit
def _turn(particle: Particle, goal: Array, people: People, stream: Stream) -> None:
    mean = particle.mean
    covariance = particle.covariance
    walking = mean[WANTED, 0] ** 2 + mean[WANTED, 1] ** 2 > STANDING**2
    pausing = walking and uniform(stream, 0.0, 1.0) < people.pause_chance
    x = y = 0.0
    for _ in range(3):
        x = uniform(stream, -0.5, 0.5) * people.area[0]
        y = uniform(stream, -0.5, 0.5) * people.area[1]
        if not near_goal(x, y, goal):
            break
    x, y = x - mean[POSITION, 0], y - mean[POSITION, 1]
    scale = 0.0 if pausing else draw_pace(people, stream) / (math.sqrt(x * x + y * y) + 1e-9)
    mean[WANTED, 0] = scale * x
    mean[WANTED, 1] = scale * y
    particle.elapsed = 0.0
    for i in range(3):
        covariance[WANTED, i] = covariance[i, WANTED] = 0.0
    covariance[WANTED, WANTED] = 0.0 if pausing else TURN_NOISE**2


@jit
def _predict(particle: Particle, push: Array, people: People, options: Prediction, period: float) -> None:
    mean = particle.mean
    covariance = particle.covariance
    x, y = mean[WANTED, 0] + push[0], mean[WANTED, 1] + push[1]
    scale = min(people.speed[2] / (math.sqrt(x * x + y * y) + 1e-9), 1.0)
    change = scale * x - mean[VELOCITY, 0], scale * y - mean[VELOCITY, 1]
    size = math.sqrt(change[0] ** 2 + change[1] ** 2) + 1e-9
    share = period * min(1.0 / REACTION_TIME, people.max_acceleration / size)
    for axis in range(2):
        mean[POSITION, axis] += period * (mean[VELOCITY, axis] + share * change[axis] / 2)
        mean[VELOCITY, axis] += share * change[axis]
    for i in range(3):
        covariance[POSITION, i] += period * covariance[VELOCITY, i]
        covariance[VELOCITY, i] += share * (covariance[WANTED, i] - covariance[VELOCITY, i])
    for i in range(3):
        covariance[i, POSITION] += period * covariance[i, VELOCITY]
        covariance[i, VELOCITY] += share * (covariance[i, WANTED] - covariance[i, VELOCITY])
    giving_way = min(push[0] ** 2 + push[1] ** 2, 1.0)
    covariance[VELOCITY, VELOCITY] += period * (
        options.velocity_drift**2 + options.push_drift**2 * giving_way
    )
    covariance[WANTED, WANTED] += period * options.intent_drift**2
    particle.elapsed += period


@jit
def _correct(particle: Particle, measured: Array, noise: float) -> None:
    mean = particle.mean
    covariance = particle.covariance
    variance = covariance[POSITION, POSITION] + noise**2
    x, y = measured[0] - mean[POSITION, 0], measured[1] - mean[POSITION, 1]
    cross = covariance[POSITION, 0], covariance[POSITION, 1], covariance[POSITION, 2]
    for i in range(3):
        mean[i, 0] += cross[i] / variance * x
        mean[i, 1] += cross[i] / variance * y
        for j in range(3):
            covariance[i, j] -= cross[i] * cross[j] / variance
    # Student's t with 20 degrees of freedom, so that an outlier leaves some weight.
    particle.weight *= (1.0 + (x * x + y * y) / (20.0 * variance)) ** -11 / variance


@jit
def _oversampling(particle: Particle) -> float:
    return OVERSAMPLING if particle.elapsed < RECENT else 1.0


@jit
def update_belief(
    belief: Belief,
    spare: RecordArray[Particle],
    measured: Array,
    push: Array,
    goal: Array,
    people: People,
    options: Prediction,
    noise: float,
    period: float,
) -> None:
    """One period on, with a position `measured` to within `noise`. `spare` is scratch space for the particles."""
    particles = belief.particles
    total = 0.0
    for i in range(N_PARTICLES):
        spare[i] = particles[i]
        total += spare[i].weight * _oversampling(spare[i])
    source = 0
    place = uniform(belief.stream, 0.0, total / N_PARTICLES)
    turns = uniform(belief.stream, 0.0, 1.0)
    for i in range(N_PARTICLES):  # systematic resampling, and systematic turns
        while source < N_PARTICLES - 1 and place > spare[source].weight * _oversampling(spare[source]):
            place -= spare[source].weight * _oversampling(spare[source])
            source += 1
        place += total / N_PARTICLES
        particles[i] = spare[source]
        particle = particles[i]
        chance = min(period * _hazard(particle, goal, people), 0.5)
        more = OVERSAMPLING / _oversampling(particle)
        particle.weight = (1.0 + (more - 1.0) * chance) / _oversampling(particle)
        turns += more * chance / (1.0 + (more - 1.0) * chance)
        if turns >= 1.0:
            turns -= 1.0
            particle.weight = particle.weight / more
            _turn(particle, goal, people, belief.stream)
        _predict(particle, push, people, options, period)
        _correct(particle, measured, noise)
    total = 0.0
    for particle in particles:
        total += particle.weight
    for particle in particles:
        particle.weight /= total


@jit
def summarise(belief: Belief, track: Track) -> None:
    """Put the mean into the track's `estimate`."""
    for i in range(2):
        for axis in range(2):
            track.estimate[i, axis] = 0.0
            for particle in belief.particles:
                track.estimate[i, axis] += particle.weight * particle.mean[i, axis]


@jit
def rank_particles(belief: Belief, velocity: Array) -> None:
    """Order them for `particle_at`, by the angle from `velocity` to the one that they want."""
    particles = belief.particles
    angles = belief.angles
    (east, north) = velocity
    if east * east + north * north < STANDING**2:
        east, north = 1.0, 0.0
    for i in range(N_PARTICLES):
        x, y = particles[i].mean[WANTED]
        standing = x * x + y * y < STANDING**2
        angles[i] = 1e-9 * i + (np.pi if standing else math.atan2(east * y - north * x, east * x + north * y))
    for i in range(N_PARTICLES):
        below = 0.0
        for j in range(N_PARTICLES):
            below += particles[j].weight * (angles[j] < angles[i])
        belief.quantiles[i] = below


@jit
def particle_at(belief: Belief, quantile: float) -> Particle:
    """Evenly spaced quantiles give a stratified sample, which changes little from step to step."""
    best = -1.0
    found = 0
    for i in range(N_PARTICLES):
        if best < belief.quantiles[i] <= quantile:
            best = belief.quantiles[i]
            found = i
    return belief.particles[found]
