"""Many normal random numbers at once. They are those that `rng.normal` would give one by one, up to rounding.

`queue_normals` does the part of Marsaglia's polar method that advances a stream, for any number of streams in turn.
`finish_normals` then does the slow part for all of them, in vector registers.
"""

import math
from typing import Annotated

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Stream, TypedRecord
from mavp_gym.compiled.rng import uniform

FRACTION_BITS = 52  # of a double
LEAST_MANTISSA = int(np.float64(math.sqrt(0.5)).view(np.int64))  # as bits
TERMS = 11  # of the logarithm's series, which is then exact to rounding


class Normals(TypedRecord):
    """Until they are finished, each is a point within the unit circle."""

    values: Annotated[Array, "capacity"]  # or the point's abscissa
    # Its squared radius, and the same as a mantissa near 1 times a power of two.
    square: Annotated[Array, "capacity"]
    mantissa: Annotated[Array, "capacity"]
    exponent: Annotated[Array, "capacity"]


def local_normals(most: int) -> Kernel:
    """A kernel function that gives its caller the room for these many numbers."""
    return local_record(Normals.dtype(capacity=LANES * math.ceil(most / LANES)))


def _polar_method(abscissa: ca.SX, square: ca.SX, mantissa: ca.SX, exponent: ca.SX) -> ca.SX:
    """The logarithm is a series, since the C library's would be a call for each lane."""
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0
    for k in reversed(range(TERMS)):
        series = 2 / (2 * k + 1) + ratio**2 * series
    logarithm = math.log(2) * exponent + ratio * series
    return abscissa * ca.sqrt(-2 * logarithm / square)


_point = ca.vertsplit(ca.SX.sym("point", 4))
_transform = translate_columns("polar_method", _point, [_polar_method(*_point)], LANES)


@inline
def _set_point(normals: Normals, i: int | np.uint64, abscissa: float, square: float) -> None:
    bits = np.float64(square).view(np.int64)
    exponent = (bits - LEAST_MANTISSA) >> FRACTION_BITS
    normals.values[i] = abscissa
    normals.square[i] = square
    normals.mantissa[i] = np.int64(bits - (exponent << FRACTION_BITS)).view(np.float64)
    normals.exponent[i] = exponent


@inline
def queue_normals(normals: Normals, first: int, count: int, stream: Stream) -> None:
    """Draw `count` numbers from the `stream`, for the places from `first` on."""
    i = np.uint64(first)  # an unsigned index needs no check for counting from the end
    while i < np.uint64(first + count):
        a, b = uniform(stream, -1.0, 1.0), uniform(stream, -1.0, 1.0)
        square = a * a + b * b
        _set_point(normals, i, a, square)
        # A point outside the circle is overwritten by the next. A branch on that would often be mispredicted.
        i += np.uint64((square > 0.0) & (square < 1.0))


@inline
def finish_normals(normals: Normals, count: int) -> None:
    """Make the first `count` of `normals.values` standard normal numbers."""
    for spare in range(count, count + -count % LANES):
        _set_point(normals, spare, 0.0, 0.5)
    for first in range(0, count, LANES):
        part = slice(first, first + LANES)
        values = normals.values[part]
        _transform(values, normals.square[part], normals.mantissa[part], normals.exponent[part], values)
