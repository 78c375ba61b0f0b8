"""Many normal random numbers at once. They are those that `rng.normal` would give one by one, up to rounding.

`queue_normals` does the part of Marsaglia's polar method that advances a stream, for any number of streams in turn.
`finish_normals` then does the slow part for all of them, in vector registers.
"""

import math
from typing import Annotated

import casadi as ca
import numpy as np

from mavp_gym.compiled.backend.instructions import INDEX, LANE, Builder, address, vector_of
from mavp_gym.compiled.backend.intrinsics import Argument
from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, compiled_as, inline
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
    square: Annotated[Array, "capacity"]  # of its radius


class _Factors(TypedRecord):
    """Numbers as mantissas near 1 times powers of two."""

    mantissa: Annotated[Array, LANES]
    exponent: Annotated[Array, LANES]


_new_factors = local_record(_Factors.dtype())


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


def _emit_factorise(builder: Builder, numbers: Argument, mantissa: Argument, exponent: Argument) -> None:
    real, whole = vector_of(LANES), vector_of(LANES, INDEX)
    bits = builder.load(address(builder, numbers.data, 0, whole), align=8)
    power = builder.ashr(builder.sub(bits, whole(LEAST_MANTISSA)), whole(FRACTION_BITS))
    scaled = builder.sub(bits, builder.shl(power, whole(FRACTION_BITS)))
    builder.store(builder.bitcast(scaled, real), address(builder, mantissa.data, 0, real), align=8)
    small = builder.trunc(power, vector_of(LANES, LANE))  # not every processor converts 64-bit integers
    builder.store(builder.sitofp(small, real), address(builder, exponent.data, 0, real), align=8)


@compiled_as(_emit_factorise)
def _factorise(numbers: Array, mantissa: Array, exponent: Array) -> None:
    """LANES positive numbers, into mantissas from the root of 1/2 to that of 2, and exponents of two."""
    exponent[:] = np.floor(np.log2(numbers) + 0.5)
    mantissa[:] = numbers / 2.0**exponent


@inline
def queue_normals(normals: Normals, first: int, count: int, stream: Stream) -> None:
    """Draw `count` numbers from the `stream`, for the places from `first` on."""
    i = np.uint64(first)  # an unsigned index needs no check for counting from the end
    while i < np.uint64(first + count):
        a, b = uniform(stream, -1.0, 1.0), uniform(stream, -1.0, 1.0)
        square = a * a + b * b
        normals.values[i] = a
        normals.square[i] = square
        # A point outside the circle is overwritten by the next. A branch on that would often be mispredicted.
        i += np.uint64((square > 0.0) & (square < 1.0))


@inline
def finish_normals(normals: Normals, count: int) -> None:
    """Make the first `count` of `normals.values` standard normal numbers."""
    for spare in range(count, count + -count % LANES):
        normals.values[spare] = normals.square[spare] = 0.5
    factors = _new_factors()
    for first in range(0, count, LANES):
        values = normals.values[first : first + LANES]
        square = normals.square[first : first + LANES]
        _factorise(square, factors.mantissa, factors.exponent)
        _transform(values, square, factors.mantissa, factors.exponent, values)
