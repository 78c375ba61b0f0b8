"""Where a person wants to go, from noisy positions: a Rao-Blackwellised particle filter over the walking model.

A particle is one history of turns and pauses. Given it, a Kalman filter estimates the position, the velocity and the
wanted velocity, with the same covariance along x and y. The sensor's own filter assumes a constant velocity, and
is late in a turn. The particles are worked on side by side, a column for each.
"""

import math
from typing import Annotated, Any

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import get_column, set_column, translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.records import Record, Stream, TypedRecord
from mavp_gym.compiled.rng import seed_stream, uniform
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.delivery.config import MAX_FUTURES, Prediction
from mavp_gym.experts.delivery.settings import ForecastSettings
from mavp_gym.experts.delivery.tracks import STANDING, Track
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import Expr, Parts
from mavp_gym.world.config import People
from mavp_gym.world.people import ARRIVED, GOAL_SPACE, REACTION_TIME, draw_pace

N_PARTICLES = 96
POSITION, VELOCITY, WANTED = range(3)
# A turn is unlikely, and takes a few measurements to show. So particles that have just turned are oversampled.
OVERSAMPLING = 6.0
RECENT = 0.35  # s
LEAST_HAZARD = 0.03  # changes of mind per second
GREATEST_HAZARD = 6.0
TURN_NOISE = 0.25  # m/s about a sampled wanted velocity, which lets a few samples cover all directions

# One guess at when a person last changed their mind, with the Kalman filter that follows from it.
PARTICLE = Layout(
    position=2,  # m
    velocity=2,  # m/s
    wanted=2,  # m/s
    variances=3,  # of those three
    covariances=3,  # at the index of each, that of the other two
    elapsed=SCALAR,  # s since the last turn, or since the pause began
    weight=SCALAR,
)
_PAIRS = (VELOCITY, WANTED), (POSITION, WANTED), (POSITION, VELOCITY)  # of the `covariances`
WANTED_ROW, ELAPSED_ROW, WEIGHT_ROW = (PARTICLE[name].start for name in ("wanted", "elapsed", "weight"))
new_particle = local_record(PARTICLE.dtype())


class Belief(TypedRecord):
    """One person's particle filter, within a decision."""

    particles: Annotated[Array, PARTICLE.size, N_PARTICLES]
    chances: Annotated[Array, N_PARTICLES]  # of a turn in this period
    shares: Annotated[Array, N_PARTICLES]  # of the next decision's particles
    angles: Annotated[Array, N_PARTICLES]  # numbers in the order of the angles of the wanted turns
    order: Annotated[Array, int, N_PARTICLES]  # the particles, by that angle
    picks: Annotated[Array, int, MAX_FUTURES]  # those that futures begin from
    stream: Stream


class KeptBelief(TypedRecord):
    """The same from one decision to the next. Single precision halves what is most of an episode's memory."""

    number: int  # of the track; 0 if there is none
    stream: Stream
    estimate: Annotated[Array, 2, 2]  # as a track's
    particles: Annotated[Array, np.float32, WEIGHT_ROW, N_PARTICLES]  # resampled, and so without weights


def _to_edge(position: Expr, direction: Expr, area: Expr) -> Expr:
    """How far a unit direction leads before it leaves the area in which people walk."""
    return ca.mmin((area / 2 - ca.copysign(1, direction) * position) / (ca.fabs(direction) + 1e-9))


def _near_goal(x: Any, y: Any, goal: Any) -> Any:
    """Nobody's waypoint is there."""
    return (x - goal[0]) ** 2 + (y - goal[1]) ** 2 < (GOAL_SPACE + ARRIVED) ** 2


def _hazard(particle: Parts, goal: Expr, people: Parts) -> Expr:
    """The rate of turns and of ends of pauses. Waypoints are uniform over the area, and so are pauses' lengths."""
    pace = ca.norm_2(particle.wanted)
    within = ca.logic_and(people.pause[0] < particle.elapsed, particle.elapsed < people.pause[1])
    resuming = ca.if_else(within, 1 / (people.pause[1] - particle.elapsed), 0)
    direction = particle.wanted / pace
    ahead = particle.position + ARRIVED * direction
    near = pace * particle.elapsed + ARRIVED
    far = pace * particle.elapsed + _to_edge(particle.position, direction, people.area)
    # People outside the area are not the model's, and nothing is known of where they will turn.
    may_turn = ca.logic_and(far > near - 1, ca.logic_not(_near_goal(ahead[0], ahead[1], goal)))
    turning = ca.if_else(may_turn, 2 * near * pace / ca.fmax(far**2 - near**2, 1e-9), 0)
    return ca.fmin(ca.if_else(pace < STANDING, resuming, turning) + LEAST_HAZARD, GREATEST_HAZARD)


def _predict(particle: Parts, push: Expr, people: Parts, options: Parts, period: Expr) -> tuple[Expr, Expr]:
    """The mean, with a column for each axis, and the covariance, a period on."""
    wanted = particle.wanted + push
    change = ca.fmin(people.speed[2] / (ca.norm_2(wanted) + 1e-9), 1) * wanted - particle.velocity
    share = period * ca.fmin(1 / REACTION_TIME, people.max_acceleration / (ca.norm_2(change) + 1e-9))
    position = particle.position + period * (particle.velocity + share * change / 2)
    mean = ca.horzcat(position, particle.velocity + share * change, particle.wanted).T
    covariance = ca.diag(particle.variances)
    for index, (i, j) in enumerate(_PAIRS):
        covariance[i, j] = covariance[j, i] = particle.covariances[index]
    transition = ca.blockcat([[1, period, 0], [0, 1 - share, share], [0, 0, 1]])
    velocity_drift = options.velocity_drift**2 + options.push_drift**2 * ca.fmin(ca.sumsqr(push), 1)
    drift = ca.diag(ca.vertcat(0, velocity_drift, options.intent_drift**2))
    return mean, transition @ covariance @ transition.T + period * drift


def _correct(mean: Expr, covariance: Expr, measured: Expr, noise: Expr) -> tuple[Expr, Expr, Expr]:
    """Also the likelihood of the `measured` position, up to a constant factor."""
    variance = covariance[POSITION, POSITION] + noise**2
    innovation = measured.T - mean[POSITION, :]
    gain = covariance[:, POSITION] / variance
    # Student's t with 20 degrees of freedom, so that an outlier leaves some weight.
    likelihood = (1 + ca.sumsqr(innovation) / (20 * variance)) ** -11 / variance
    return mean + gain @ innovation, covariance - gain @ covariance[POSITION, :], likelihood


def _translate_filter() -> tuple[Kernel, Kernel]:
    """For all particles: the chance of a turn in one period; and that period's prediction and correction."""
    layouts = PARTICLE, Layout.of(People), Layout.of(Prediction)
    flat_particle, flat_people, flat_options = flat = [layout.symbol("flat") for layout in layouts]
    particle, people, options = (layout.split(each) for layout, each in zip(layouts, flat, strict=True))
    goal = ca.SX.sym("goal", 3)
    push = ca.SX.sym("push", 2)
    measured = ca.SX.sym("measured", 2)
    noise = ca.SX.sym("noise")
    period = ca.SX.sym("period")
    chance = ca.fmin(period * _hazard(particle, goal, people), 0.5)
    mean, covariance, likelihood = _correct(
        *_predict(particle, push, people, options, period), measured, noise
    )
    after = PARTICLE.join(
        position=mean[POSITION, :].T,
        velocity=mean[VELOCITY, :].T,
        wanted=mean[WANTED, :].T,
        variances=ca.diag(covariance),
        covariances=ca.vertcat(*(covariance[pair] for pair in _PAIRS)),
        elapsed=particle.elapsed + period,
        weight=particle.weight * likelihood,
    )
    for_chance = [flat_particle, goal, flat_people, period]
    for_step = [flat_particle, push, measured, noise, flat_people, flat_options, period]
    return (
        translate_columns("turn_chances", for_chance, [chance], N_PARTICLES, shared=range(1, 4)),
        translate_columns("filter_particles", for_step, [after], N_PARTICLES, shared=range(1, 7)),
    )


def _translate_to_edge() -> Kernel:
    """`(position, east, north, area)`, for the position of an obstacle."""
    position = ca.SX.sym("position", 3)
    direction = ca.SX.sym("direction", 2)
    area = ca.SX.sym("area", 2)
    distance = _to_edge(position[:2], direction, area)
    return translate("to_edge", [position, *ca.vertsplit(direction), area], result=distance)


_find_chances, _filter_particles = _translate_filter()
to_edge = _translate_to_edge()
near_goal = jit(_near_goal)


@jit
def begin_belief(belief: Belief, track: Track, covariance: Array) -> None:
    """From the sensor's estimate. Its `covariance` is that of position, of both, and of velocity."""
    seed_stream(belief.stream, track.number, 1 << 20)
    of_position, of_both, of_velocity = covariance
    particle: Record = new_particle()
    copy(particle.position, track.position)
    copy(particle.velocity, track.velocity)
    copy(particle.wanted, track.velocity)
    particle.variances[POSITION] = of_position
    particle.variances[VELOCITY] = of_velocity
    particle.variances[WANTED] = of_velocity + TURN_NOISE**2
    particle.covariances[POSITION] = of_velocity
    particle.covariances[VELOCITY] = particle.covariances[WANTED] = of_both
    particle.weight = 1.0 / N_PARTICLES
    for i in range(N_PARTICLES):
        particle.elapsed = uniform(belief.stream, RECENT, 1.5)
        set_column(belief.particles, i, particle)


@jit
def _turn(belief: Belief, index: int, goal: Array, people: People) -> None:
    stream = belief.stream
    particle: Record = new_particle()
    get_column(belief.particles, index, particle)
    walking = particle.wanted[0] ** 2 + particle.wanted[1] ** 2 > STANDING**2
    pausing = walking and uniform(stream, 0.0, 1.0) < people.pause_chance
    x = y = 0.0
    for _ in range(3):
        x = uniform(stream, -0.5, 0.5) * people.area[0]
        y = uniform(stream, -0.5, 0.5) * people.area[1]
        if not near_goal(x, y, goal):
            break
    x, y = x - particle.position[0], y - particle.position[1]
    scale = 0.0 if pausing else draw_pace(people, stream) / (math.sqrt(x * x + y * y) + 1e-9)
    particle.wanted[0] = scale * x
    particle.wanted[1] = scale * y
    particle.variances[WANTED] = 0.0 if pausing else TURN_NOISE**2
    particle.covariances[POSITION] = particle.covariances[VELOCITY] = 0.0  # both are with the wanted velocity
    particle.elapsed = 0.0
    set_column(belief.particles, index, particle)


@inline
def _oversampling(elapsed: float) -> float:
    return OVERSAMPLING if elapsed < RECENT else 1.0


@jit
def update_belief(
    belief: Belief, kept: KeptBelief, measured: Array, push: Array, goal: Array, tuning: ForecastSettings
) -> None:
    """The one that was `kept`, a period on, with a `measured` position."""
    particles = belief.particles
    weights = particles[WEIGHT_ROW]
    belief.stream = kept.stream
    copy(particles[:WEIGHT_ROW], kept.particles)
    _find_chances(particles, goal, tuning.walking, tuning.period, belief.chances)
    turns = uniform(belief.stream, 0.0, 1.0)
    for i in range(N_PARTICLES):  # the turns are systematic too
        oversampled = _oversampling(particles[ELAPSED_ROW, i])
        more = OVERSAMPLING / oversampled
        total = 1.0 + (more - 1.0) * belief.chances[i]
        weights[i] = total / oversampled
        turns += more * belief.chances[i] / total
        if turns >= 1.0:
            turns -= 1.0
            weights[i] /= more
            _turn(belief, i, goal, tuning.walking)
    noise = tuning.noise.person
    _filter_particles(
        particles, push, measured, noise, tuning.walking, tuning.prediction, tuning.period, particles
    )
    total = 0.0
    for i in range(N_PARTICLES):
        total += weights[i]
    for i in range(N_PARTICLES):
        weights[i] /= total


@jit
def summarise(belief: Belief, track: Track) -> None:
    """Put the mean into the track's `estimate`, whose rows are the particles' first."""
    for row in range(4):
        mean = 0.0
        for i in range(N_PARTICLES):
            mean += belief.particles[WEIGHT_ROW, i] * belief.particles[row, i]
        track.estimate[row // 2, row % 2] = mean


@jit
def keep_belief(kept: KeptBelief, belief: Belief, track: Track) -> None:
    """For the next decision, by systematic resampling."""
    kept.number = track.number
    kept.stream = belief.stream
    copy(kept.estimate, track.estimate)
    shares = belief.shares
    total = 0.0
    for i in range(N_PARTICLES):
        shares[i] = belief.particles[WEIGHT_ROW, i] * _oversampling(belief.particles[ELAPSED_ROW, i])
        total += shares[i]
    source = 0
    place = uniform(kept.stream, 0.0, total / N_PARTICLES)
    for i in range(N_PARTICLES):
        while source < N_PARTICLES - 1 and place > shares[source]:
            place -= shares[source]
            source += 1
        place += total / N_PARTICLES
        for row in range(WEIGHT_ROW):
            kept.particles[row, i] = belief.particles[row, source]


@inline
def _order_particles(belief: Belief, velocity: Array) -> None:
    """By the angle from `velocity` to the one that they want, from right to left. Those who stand come last."""
    angles = belief.angles
    east, north = velocity[0], velocity[1]
    if east * east + north * north < STANDING**2:
        east, north = 1.0, 0.0
    for i in range(N_PARTICLES):
        x, y = belief.particles[WANTED_ROW, i], belief.particles[WANTED_ROW + 1, i]
        along = east * x + north * y
        left = east * y - north * x
        # It rises from -2 to 2 with the angle, and vectorises, which `atan2` does not.
        angle = math.copysign(1.0 - along / (abs(along) + abs(left)), left)
        angles[i] = 1e-9 * i + (2.0 if x * x + y * y < STANDING**2 else angle)
    clear(belief.order)
    for i in range(N_PARTICLES):
        rank = 0
        for j in range(N_PARTICLES):
            rank += angles[j] < angles[i]
        belief.order[rank] = i


@jit
def pick_particles(belief: Belief, velocity: Array, count: int) -> None:
    """Set `count` of the `picks`, at evenly spaced quantiles. Such a sample changes little from step to step."""
    _order_particles(belief, velocity)
    rank = 0
    below = belief.particles[WEIGHT_ROW, belief.order[0]]
    for pick in range(count):
        while rank < N_PARTICLES - 1 and below <= (pick + 0.5) / count:
            rank += 1
            below += belief.particles[WEIGHT_ROW, belief.order[rank]]
        belief.picks[pick] = belief.order[rank]
