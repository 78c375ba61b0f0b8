"""Random streams whose whole state is one field of a record (SplitMix64), so episodes share nothing."""

import math

import numpy as np

from mavp_gym.compiled.jit import jit
from mavp_gym.compiled.records import Stream

STREAM = Stream.dtype()
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@jit
def scramble(value: np.uint64) -> np.uint64:
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@jit
def seed_stream(stream: Stream, seed: int | np.uint64, purpose: int) -> None:
    """Streams of one seed with different purposes are independent."""
    stream.state = scramble(scramble(np.uint64(seed) + GOLDEN) + np.uint64(purpose))


@jit
def uniform(stream: Stream, low: float, high: float) -> float:
    """A number that is drawn uniformly, for a compiled function.

    Args:
        stream: `episode.world.stream`, which it advances.
        low: The least value.
        high: The value that it stays below.
    """
    stream.state += GOLDEN
    return low + (high - low) * (np.int64(scramble(stream.state) >> np.uint64(11)) * 2.0**-53)


@jit
def normal(stream: Stream) -> float:
    while True:
        a, b = uniform(stream, -1.0, 1.0), uniform(stream, -1.0, 1.0)
        radius = a * a + b * b
        if 0.0 < radius < 1.0:
            return a * math.sqrt(-2.0 * math.log(radius) / radius)
