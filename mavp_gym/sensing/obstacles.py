"""What the drone knows of obstacles: a constant-velocity filter for each, and the nearest few as a list."""

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.records import Obstacle, Record, Stream
from mavp_gym.compiled.rng import normal
from mavp_gym.layout import EXTENT, FLAG, POSITION, VELOCITY, Layout
from mavp_gym.world.obstacles import FIXED

SLOTS = 8
SLOT = Layout(position=POSITION, velocity=VELOCITY, size=EXTENT, present=FLAG)  # of a box; or zeros
SPEED_PRIOR = 0.7  # m/s, the standard deviation of a newly seen obstacle's velocity
INDEX_MASK = 2**16 - 1  # the bits of a sorting key that hold an obstacle's index


@jit
def see_exactly(obstacle: Obstacle) -> None:
    for axis in range(3):
        obstacle.seen_position[axis], obstacle.seen_velocity[axis] = (
            obstacle.position[axis],
            obstacle.velocity[axis],
        )


@inline
def _measured_axes(obstacle: Obstacle) -> int:
    """Fixed obstacles are known exactly, and so is a person's height."""
    return 0 if obstacle.kind == FIXED else 2 if obstacle.person else 3


@jit
def begin_covariance(covariance: Array, noise: Record) -> None:
    """Of a filter's position, of position with velocity, and of velocity, after the first measurement."""
    covariance[0], covariance[1], covariance[2] = noise.person**2, 0.0, SPEED_PRIOR**2


@jit
def advance_covariance(covariance: Array, noise: Record, period: float) -> tuple[float, float]:
    """To the next measurement. Returns that one's gains on the position and the velocity."""
    drive = noise.person_acceleration**2 * period
    position = covariance[0] + period * (2.0 * covariance[1] + period * (covariance[2] + drive / 3.0))
    cross = covariance[1] + period * (covariance[2] + drive / 2.0)
    position_gain, velocity_gain = (
        position / (position + noise.person**2),
        cross / (position + noise.person**2),
    )
    covariance[0], covariance[1] = (1.0 - position_gain) * position, (1.0 - position_gain) * cross
    covariance[2] += drive - velocity_gain * cross
    return position_gain, velocity_gain


@jit
def sense_obstacle(obstacle: Obstacle, noise: Record, stream: Stream, period: float) -> None:
    """Take a noisy reading, and filter it."""
    if not obstacle.present:
        obstacle.seen = False
        return
    axes, true = _measured_axes(obstacle), obstacle.position
    x = true[0] + noise.person * normal(stream) if axes > 0 else 0.0
    y = true[1] + noise.person * normal(stream) if axes > 1 else 0.0
    z = true[2] + noise.person * normal(stream) if axes > 2 else 0.0
    track_obstacle(obstacle, (x, y, z), noise, period)


@inline
def track_obstacle(obstacle: Obstacle, reading: tuple[float, ...], noise: Record, period: float) -> None:
    """One step of the Kalman filter, `period` after the last reading."""
    measured_axes, covariance = _measured_axes(obstacle), obstacle.covariance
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
def is_person(slot: Record, person_size: Array) -> bool:
    """Read the obstacle's `person` flag back from an observation. `person_size` is the config's `people.size`.

    The released layout has no entry for the flag, so that exact float32 size is reserved for it.
    `list_nearest` writes it for people and for nothing else.
    """
    same = True
    for axis in range(3):
        same &= slot.size[axis] == np.float32(person_size[axis])
    return same


@jit
def list_nearest(
    slots: Array, obstacles: Array, origin: Array, detection_range: float, person_size: Array
) -> None:
    """Fill zeroed slots with the obstacles whose surface is within range, nearest first."""
    # Positive floats are in the order of their bits. A key's last bits are an index, which breaks ties.
    count, limit = 0, detection_range**2
    for j in range(len(obstacles)):
        obstacle, square = obstacles[j], 0.0
        for axis in range(3):
            square += max(abs(origin[axis] - obstacle.seen_position[axis]) - obstacle.half[axis], 0.0) ** 2
        obstacles[count].key = np.float64(square).view(np.int64) & ~INDEX_MASK | j
        count += obstacle.present & (square <= limit)
    for rank in range(min(count, len(slots))):
        key = obstacles[rank].key
        for other in obstacles[rank + 1 : count]:
            key, other.key = min(key, other.key), max(key, other.key)
        slot, obstacle = slots[rank], obstacles[key & INDEX_MASK]
        slot.present = 1.0
        for axis in range(3):
            slot.position[axis] = obstacle.seen_position[axis]
            slot.velocity[axis] = obstacle.seen_velocity[axis]
            slot.size[axis] = 2.0 * obstacle.half[axis]
        if not obstacle.person and is_person(slot, person_size):
            slot.size[2] *= 1.0 + 2.0**-23  # the next float32 or two
