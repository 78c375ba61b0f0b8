"""Which readings the filters take, and how wrong their timestamps are."""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.records import TypedRecord
from mavp_gym.config import Noise
from mavp_gym.sensing.obstacles import track_obstacle
from mavp_gym.world.obstacles import OBSTACLE, Obstacle

GATE = 0.03  # m by which a reading may miss, beyond its noise
SIGMAS = 6.0
SPEED_ERROR = 0.3  # m/s at which the gate widens while no reading is taken
UNKNOWN_SPEED = 5.0  # m/s, likewise, before the velocity is known
MOVING = 0.05  # m/s, from which a marker shows the error of its timestamps
ROUNDING = 0.003  # m from its prediction, within which a marker at rest may truly repeat its position
LONGEST_REST = 0.5  # s for which it may
TURN_GATE = 0.3  # rad
TURN_RATE = 8.0  # rad/s at which that gate widens
PERSON_GATE = 0.2  # m
PERSON_SPEED = 3.0  # m/s at which that gate widens
JUMP_READINGS = 3  # so many outliers in a row are a person who really is elsewhere
# The standard deviation of a timestamp's error, in s: before it is measured, and at most.
JITTER_PRIOR = 0.01
MAX_JITTER = 0.04
JITTER_PRIOR_WEIGHT = 0.5  # (m/s)^2, as of two readings at 0.5 m/s
JITTER_TIME = 5.0  # s over which it is averaged


class Marker(TypedRecord):
    """What is known of the readings of the drone's marker, or of the load's."""

    time: float  # s, of the last reading that was taken
    position: Annotated[Array, 3]  # m, which was this
    residual: Annotated[Array, 3]  # m, and differed by this from the estimate after it
    changed: float  # s, when it was measured. Repeats of it may have advanced `time` since.
    jitter: float  # s, the standard deviation of a timestamp's error
    squared_error: float  # m^2, a fading sum of the errors along the path
    squared_speed: float  # (m/s)^2, and of the speeds that they are in proportion to
    miss: Annotated[Array, 3]  # m, working space


class Track(TypedRecord):
    """A person or a box that is being followed."""

    obstacle: Annotated[Obstacle, OBSTACLE]
    time: float  # s, of the last reading that was taken
    outliers: int  # readings refused since then


@jit
def _dot(a: Array, b: Array) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit
def is_held(marker: Marker, time: float, reading: Array, expected: Array) -> bool:
    """A source that is polled faster than it measures, or has frozen, repeats its last value.

    The filters never take a repeat. It only shows that the marker is there, while they expect it to be at rest.
    """
    if distance(marker.position, reading) > 0.0:
        return False
    if distance(expected, reading) < ROUNDING and time - marker.changed < LONGEST_REST:
        marker.time = time
    return True


@jit
def _unexplained(miss: Array, velocity: Array, jitter: float) -> float:
    """What remains of a miss after the likeliest error of the timestamp."""
    along = _dot(miss, velocity)
    square = _dot(velocity, velocity)
    shift = min(max(along / (square + 1e-12), -SIGMAS * jitter), SIGMAS * jitter)
    return math.sqrt(max(_dot(miss, miss) - 2.0 * shift * along + shift**2 * square, 0.0))


@jit
def _estimate_jitter(marker: Marker, velocity: Array, gap: float, noise: float) -> None:
    """A timestamp's error moves a reading along the path. Unlike the model's error, it differs each time."""
    kept = math.exp(-gap / JITTER_TIME)
    square = _dot(velocity, velocity)
    error = _dot(marker.miss, velocity) ** 2 / (square + 1e-12) / 2.0 - noise**2  # two readings' errors
    marker.squared_error = kept * marker.squared_error + (error if square > MOVING**2 else 0.0)
    marker.squared_speed = kept * marker.squared_speed + square
    variance = (max(marker.squared_error, 0.0) + JITTER_PRIOR_WEIGHT * JITTER_PRIOR**2) / (
        marker.squared_speed + JITTER_PRIOR_WEIGHT
    )
    marker.jitter = min(math.sqrt(variance), MAX_JITTER)


@jit
def gate_marker(
    marker: Marker,
    time: float,
    reading: Array,
    expected: Array,
    velocity: Array,
    noise: float,
    drift: float,
    settled: bool,
) -> bool:
    """Whether to take a reading. `drift` is the acceleration by which the prediction may be wrong.

    An outlier is far from the prediction and also a jump from the last residual. So a poor model, whose error
    grows smoothly, does not have good readings refused.
    """
    gap = time - marker.time
    gate = GATE + SIGMAS * noise + gap * ((SPEED_ERROR if settled else UNKNOWN_SPEED) + drift * gap / 2.0)
    for axis in range(3):
        marker.miss[axis] = reading[axis] - expected[axis]
    from_prediction = _unexplained(marker.miss, velocity, marker.jitter)
    for axis in range(3):
        marker.miss[axis] -= marker.residual[axis]
    if min(from_prediction, _unexplained(marker.miss, velocity, marker.jitter)) > gate:
        return False
    if settled:
        _estimate_jitter(marker, velocity, gap, noise)
    return True


@jit
def take_marker(marker: Marker, time: float, reading: Array) -> None:
    marker.time = marker.changed = time
    copy(marker.position, reading)


@jit
def is_same_rotation(last: Array, reading: Array) -> bool:
    same = True
    for i in range(9):
        same &= last[i] == reading[i]
    return same


@jit
def gate_rotation(last: Array, reading: Array, gap: float) -> bool:
    """Motion capture can mistake one marker of a body for another, which turns the body at once."""
    trace = 0.0
    for i in range(9):
        trace += last[i] * reading[i]
    return (trace - 1.0) / 2.0 >= math.cos(min(TURN_GATE + TURN_RATE * gap, 3.0))


@jit
def follow(track: Track, time: float, reading: Array, noise: Noise, forget_after: float) -> bool:
    """Filter a reading of a person or a box, unless it is an outlier."""
    obstacle = track.obstacle
    gap = time - track.time
    if obstacle.seen and gap <= forget_after:
        square = 0.0
        for axis in range(2 if obstacle.person else 3):
            square += (reading[axis] - obstacle.seen_position[axis] - gap * obstacle.seen_velocity[axis]) ** 2
        if math.sqrt(square) > PERSON_GATE + SIGMAS * noise.person + PERSON_SPEED * gap:
            track.outliers += 1
            if track.outliers < JUMP_READINGS:
                return False
            obstacle.seen = False
    else:
        obstacle.seen = False
    track.time = time
    track.outliers = 0
    track_obstacle(obstacle, (reading[0], reading[1], reading[2]), noise, gap)
    return True
