"""What the drone knows of obstacles: a constant-velocity filter for each, and the nearest few as a list."""

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.normals import finish_normals, local_normals, queue_normals
from mavp_gym.compiled.records import Record, Stream
from mavp_gym.layout import EXTENT, FLAG, LENGTH, POSITION, VELOCITY, Block, Layout
from mavp_gym.world.obstacles import FIXED, Obstacle, Obstacles
from mavp_gym.world.people import first_person
from mavp_gym.world.shapes import bounding_radius, extent, gap_from_above, to_world_axes

SLOTS = 8
SLOT = Layout(position=POSITION, velocity=VELOCITY, size=EXTENT, present=FLAG)  # of a box; or zeros
# Where people and fixed obstacles are separate lists. A person is an upright cylinder on the floor.
PERSON_SLOT = Layout(position=POSITION, velocity=VELOCITY, radius=LENGTH, present=FLAG)
FIXED_SLOT = Layout(
    position=POSITION,
    size=Block(3, "m", "body"),  # along its own axes; a cylinder's diameter comes twice
    # The cosine and the sine. Half a turn changes no shape, so the cosine is never negative.
    heading=Block(2, "", "world", {"x": "+-", "y": "+-"}),
    cylinder=FLAG,
    present=FLAG,
)
SPEED_PRIOR = 0.7  # m/s, the standard deviation of a newly seen obstacle's velocity
INDEX_MASK = 2**16 - 1  # the bits of a sorting key that hold an obstacle's index
LEAST_KEY = 1e-300  # some processors take numbers much below this for zero
SENSED_AT_ONCE = 16  # obstacles, whose errors are drawn together

_new_errors = local_normals(3 * SENSED_AT_ONCE)


@jit
def see_exactly(obstacle: Obstacle) -> None:
    for axis in range(3):
        obstacle.seen_position[axis] = obstacle.position[axis]
        obstacle.seen_velocity[axis] = obstacle.velocity[axis]


@inline
def _measured_axes(obstacle: Obstacle) -> int:
    """Fixed obstacles are known exactly, and so is a person's height."""
    return 0 if obstacle.kind == FIXED else 2 if obstacle.person else 3


@jit
def begin_covariance(covariance: Array, noise: Record) -> None:
    """Of a filter's position, of position with velocity, and of velocity, after the first measurement."""
    covariance[0] = noise.person**2
    covariance[1] = 0.0
    covariance[2] = SPEED_PRIOR**2


@inline
def advance_covariance(covariance: Array, noise: Record, period: float) -> tuple[float, float]:
    """To the next measurement. Returns that one's gains on the position and the velocity."""
    drive = noise.person_acceleration**2 * period
    position = covariance[0] + period * (2.0 * covariance[1] + period * (covariance[2] + drive / 3.0))
    cross = covariance[1] + period * (covariance[2] + drive / 2.0)
    position_gain = position / (position + noise.person**2)
    velocity_gain = cross / (position + noise.person**2)
    covariance[0] = (1.0 - position_gain) * position
    covariance[1] = (1.0 - position_gain) * cross
    covariance[2] += drive - velocity_gain * cross
    return position_gain, velocity_gain


@inline
def _sense(obstacle: Obstacle, errors: Array, noise: Record, period: float) -> None:
    """`errors` begins with a standard normal number for each of its measured axes."""
    true = obstacle.position
    x = true[0] + noise.person * errors[0]
    y = true[1] + noise.person * errors[1]
    z = true[2] + noise.person * errors[2]
    track_obstacle(obstacle, (x, y, z), noise, period)


@jit
def sense_obstacles(obstacles: Array, noise: Record, stream: Stream, period: float) -> None:
    """Take a noisy reading of each, and filter it."""
    errors = _new_errors()
    for first in range(0, len(obstacles), SENSED_AT_ONCE):
        some = obstacles[first : first + SENSED_AT_ONCE]
        count = 0
        for obstacle in some:
            count += obstacle.present * _measured_axes(obstacle)
        queue_normals(errors, 0, count, stream)
        finish_normals(errors, count)
        count = 0
        for obstacle in some:
            if not obstacle.present:
                obstacle.seen = False
            elif obstacle.kind != FIXED or not obstacle.seen:
                _sense(obstacle, errors.values[count:], noise, period)
                count += _measured_axes(obstacle)


@inline
def track_obstacle(obstacle: Obstacle, reading: tuple[float, ...], noise: Record, period: float) -> None:
    """One step of the Kalman filter, `period` after the last reading."""
    measured_axes = _measured_axes(obstacle)
    covariance = obstacle.covariance
    if not obstacle.seen:
        obstacle.seen = True
        see_exactly(obstacle)
        for axis in range(measured_axes):
            obstacle.seen_position[axis] = reading[axis]
            obstacle.seen_velocity[axis] = 0.0
        begin_covariance(covariance, noise)
        return
    position_gain, velocity_gain = advance_covariance(covariance, noise, period)
    for axis in range(measured_axes):
        expected = obstacle.seen_position[axis] + period * obstacle.seen_velocity[axis]
        surprise = reading[axis] - expected
        obstacle.seen_position[axis] = expected + position_gain * surprise
        obstacle.seen_velocity[axis] += velocity_gain * surprise


@jit
def is_person(slot: Record, person_size: Array | tuple[float, ...]) -> bool:
    """Read the obstacle's `person` flag back from an observation. `person_size` is the config's `people.size`.

    The released layout has no entry for the flag, so that exact float32 size is reserved for it.
    `list_nearest` writes it for people and for nothing else.
    """
    same = True
    for axis in range(3):
        same &= slot.size[axis] == np.float32(person_size[axis])
    return same


@inline
def _enter_key(obstacles: Obstacles, count: int, j: int, distance: float) -> None:
    """A key is a distance whose last bits are an index, which breaks ties."""
    bits = np.float64(max(distance, LEAST_KEY)).view(np.int64)
    obstacles[count].key = np.int64(bits & ~INDEX_MASK | j).view(np.float64)


@inline
def _take_nearest(obstacles: Obstacles, rank: int, count: int) -> Obstacle:
    """One round of a selection sort of the first `count` keys."""
    key = obstacles[rank].key
    for j in range(np.uint64(rank + 1), np.uint64(count)):  # an unsigned index is quicker
        other = obstacles[j]
        key, other.key = min(key, other.key), max(key, other.key)
    return obstacles[np.float64(key).view(np.int64) & INDEX_MASK]


@inline
def list_nearest(
    slots: Array, obstacles: Obstacles, origin: Array, detection_range: float, person_size: tuple[float, ...]
) -> None:
    """Fill zeroed SLOTs with the obstacles whose surface is within range, nearest first.

    A slot has no shape and no heading, so it holds a box that bounds the obstacle: for any person, the largest.
    """
    count = 0
    limit = detection_range**2
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        square = 0.0
        for axis in range(3):
            square += max(abs(origin[axis] - obstacle.seen_position[axis]) - extent(obstacle, axis), 0.0) ** 2
        _enter_key(obstacles, count, j, square)
        count += obstacle.present & (square <= limit)
    for rank in range(min(count, len(slots))):
        slot = slots[rank]
        obstacle = _take_nearest(obstacles, rank, count)
        slot.present = 1.0
        for axis in range(3):
            slot.position[axis] = obstacle.seen_position[axis]
            slot.velocity[axis] = obstacle.seen_velocity[axis]
            slot.size[axis] = person_size[axis]
        if not obstacle.person:
            for axis in range(3):
                slot.size[axis] = 2.0 * extent(obstacle, axis)
            if is_person(slot, person_size):
                slot.size[2] *= 1.0 + 2.0**-23  # the next float32 or two


@inline
def _enter_keys(obstacles: Obstacles, origin: Array, detection_range: float) -> int:
    """Those of the obstacles that are within range, seen from above. Returns how many."""
    count = 0
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        # The origin is moved by the estimate's error, in place of the obstacle.
        x = origin[0] + obstacle.position[0] - obstacle.seen_position[0]
        y = origin[1] + obstacle.position[1] - obstacle.seen_position[1]
        distance = abs(gap_from_above(obstacle, (x, y)))
        _enter_key(obstacles, count, j, distance)
        count += obstacle.present & (distance <= detection_range)
    return count


@jit
def list_people(slots: Array, obstacles: Obstacles, origin: Array, detection_range: float) -> None:
    """Fill zeroed PERSON_SLOTs with the people within range, nearest first."""
    people = obstacles[first_person(obstacles) :]
    count = _enter_keys(people, origin, detection_range)
    for rank in range(min(count, len(slots))):
        slot = slots[rank]
        person = _take_nearest(people, rank, count)
        copy(slot.position, person.seen_position)
        copy(slot.velocity, person.seen_velocity)
        slot.radius = bounding_radius(person)
        slot.present = 1.0


@jit
def list_fixed(slots: Array, obstacles: Obstacles, origin: Array, detection_range: float) -> None:
    """Fill zeroed FIXED_SLOTs with the boxes and cylinders within range, nearest first."""
    fixed = obstacles[: first_person(obstacles)]
    count = _enter_keys(fixed, origin, detection_range)
    for rank in range(min(count, len(slots))):
        slot = slots[rank]
        obstacle = _take_nearest(fixed, rank, count)
        copy(slot.position, obstacle.position)
        for axis in range(3):
            slot.size[axis] = 2.0 * (obstacle.half[axis] + (obstacle.girth if axis < 2 else 0.0))
        slot.heading[0], slot.heading[1] = to_world_axes(obstacle, 1.0, 0.0)
        slot.cylinder = obstacle.girth > 0.0
        slot.present = 1.0
