"""Fitting the unknowns of `identification` to a filter's innovations, by recursive least squares.

Unknowns are kept in blocks of LANES, so that a vector register holds one number of each. Only the blocks that are in
use cost time. Unknown j has lane `j % LANES` of block `j // LANES`, and all the numbers of a spare lane are zero.
"""

from typing import Annotated, NamedTuple

import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import all_finite, clear
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record, RecordArray, TypedRecord
from mavp_gym.compiled.unrolled import row_sums, total, unrolled
from mavp_gym.sensing.kalman import Correction
from mavp_gym.vehicles.base import WIND
from mavp_gym.vehicles.flight import HISTORY, Clock

OUTLIER = 3.0  # standard deviations; a larger innovation is taken to be that much noisier


class Model(TypedRecord):
    """The vehicle as it is estimated."""

    params: Record
    gains: Annotated[Array, "n_actions"]
    lag: float  # s
    wind: Annotated[Array, WIND.size]  # m/s
    clock: Clock
    applied: Annotated[Array, HISTORY, "n_actions"]  # the actions that the recent commands amount to


class UnknownsBlock(TypedRecord):
    place: Annotated[Array, LANES]  # each unknown's index in `values`
    probe: Annotated[Array, LANES]  # the step of its finite differences
    change: Annotated[Array, LANES]  # what has been learned, and not yet added to the estimates
    slope: Annotated[Array, LANES]  # of the innovation that is being taken in,
    spread: Annotated[Array, LANES]  # and the covariance with it
    # Of the caller's state, and of its own wind estimate.
    sensitivity: Annotated[Array, "n_filtered", LANES]
    covariance: Annotated[Array, "n_blocks", LANES, LANES]  # with each unknown of each block


class Unknowns(TypedRecord):
    model: Model
    count: int  # of the unknowns, which are the values that have a spread
    values: Annotated[Array, "n_values"]  # the estimates
    nominal: Annotated[Array, "n_values"]  # their priors' means,
    deviation: Annotated[Array, "n_values"]  # standard deviations
    reach: Annotated[Array, "n_values"]  # and half ranges
    predicted: Annotated[Array, "n_states"]
    blocks: Annotated[RecordArray[UnknownsBlock], "n_blocks"]  # with at least one spare lane


@inline
def blocks_in_use(memory: Unknowns) -> int:
    return (memory.count + LANES - 1) // LANES


@inline
def place_of(memory: Unknowns, j: int) -> int:
    """The index of unknown j in `values`."""
    return int(memory.blocks[j // LANES].place[j % LANES])


@inline
def variance_of(memory: Unknowns, j: int) -> float:
    return memory.blocks[j // LANES].covariance[j // LANES, j % LANES, j % LANES]


@inline
def set_variance(memory: Unknowns, j: int, variance: float) -> None:
    memory.blocks[j // LANES].covariance[j // LANES, j % LANES, j % LANES] = variance


def list_variances(memory: np.void) -> list[tuple[int, float]]:
    """`place_of` and `variance_of` for each unknown of a NumPy record."""
    blocks = memory["blocks"]
    places = blocks["place"].ravel()[: memory["count"]].astype(int)
    variances = np.einsum("bbii->bi", blocks["covariance"]).ravel()
    return list(zip(places.tolist(), variances.tolist(), strict=False))


@inline
def forget(memory: Unknowns, j: int, share: float, variance: float) -> None:
    """Add a share of its prior's variance to an unknown's, and `variance`, but never exceed the prior's."""
    prior = memory.deviation[place_of(memory, j)] ** 2
    set_variance(memory, j, min(variance_of(memory, j) + share * prior + variance, prior))


@jit
def is_finite(memory: Unknowns) -> bool:
    """Whether the sensitivities are, and all that has been learned from them."""
    finite = True
    for block in memory.blocks[: blocks_in_use(memory)]:
        finite &= all_finite(block.sensitivity) & all_finite(block.change)
    return finite


@jit
def clear_sensitivity(memory: Unknowns) -> None:
    for block in memory.blocks:
        clear(block.sensitivity)


@unrolled
def _add_spread(block: UnknownsBlock, other: UnknownsBlock, b: int) -> None:
    """The share of block `b`, which is `other`."""
    shares = [other.slope[lane] * block.covariance[b, lane] for lane in range(LANES)]
    block.spread[:] = block.spread[:] + total(shares)


@unrolled
def _along_slope(block: UnknownsBlock, numbers: Array) -> float:
    return row_sums([block.slope[:] * numbers[:]])[0]


@unrolled
def _add_change(block: UnknownsBlock, scale: float) -> None:
    block.change[:] = block.change[:] + scale * block.spread[:]


@unrolled
def _shrink_covariance(block: UnknownsBlock, other: UnknownsBlock, b: int, weight: float) -> None:
    gain = weight * block.spread[:]
    for lane in range(LANES):
        block.covariance[b, lane] = block.covariance[b, lane] - other.spread[lane] * gain


@inline
def _learn(blocks: RecordArray[UnknownsBlock], innovation: float, variance: float) -> float:
    """Take in one innovation, whose `slope` is in the blocks. Returns what is left of it."""
    explained = 0.0
    for block in blocks:
        clear(block.spread)
        for b, other in enumerate(blocks):
            _add_spread(block, other, b)
        explained += _along_slope(block, block.spread)
        innovation -= _along_slope(block, block.change)
    weight = 1.0 / max(variance + explained, innovation * innovation / OUTLIER**2)
    for block in blocks:
        _add_change(block, innovation * weight)
        for b, other in enumerate(blocks):
            _shrink_covariance(block, other, b, weight)
    return innovation * (1.0 - explained * weight)


@unrolled
def _follow_entry(block: UnknownsBlock, i: int, gain: float) -> None:
    block.slope[:] = block.sensitivity[i]
    block.sensitivity[i] = (1.0 - gain) * block.sensitivity[i]


@jit
def learn_from_entry(memory: Unknowns, i: int, error: float, variance: float, gain: float) -> float:
    """Take in the `error` in predicting entry i of the state, of which the caller corrects the share `gain`.

    Returns what is left of the error.
    """
    blocks = memory.blocks[: blocks_in_use(memory)]
    for block in blocks:
        _follow_entry(block, i, gain)
    return _learn(blocks, error, variance)


class Learning(NamedTuple):
    """What follows a Kalman filter's correction."""

    slopes: np.dtype  # of the working space, which holds each innovation's sensitivity to the unknowns
    follow_correction: Kernel  # (memory, correction, slopes): correct the sensitivities as it did the state
    learn_from: Kernel  # (memory, correction, slopes, m): then take in each innovation m, in turn


def build_learning(unknowns: np.dtype, columns: np.ndarray, pattern: np.ndarray) -> Learning:
    """For a filter whose entries have these `columns` in a sensitivity, and this `pattern` of measurements."""
    measurements = len(pattern)
    slopes_type = record(("rows", "f8", (*unknowns["blocks"].shape, measurements, LANES)))

    @unrolled
    def correct_sensitivity(block: UnknownsBlock, correction: Correction, slopes: Record, b: int) -> None:
        rows = [block.sensitivity[column] for column in columns]
        for m in range(measurements):
            slope = total([correction.sensitivity[m, i] * rows[i] for i in np.flatnonzero(pattern[m])])
            slopes.rows[b, m] = slope
            rows = [row - correction.gain[m, i] * slope for i, row in enumerate(rows)]
        for column, row in zip(columns, rows, strict=True):
            block.sensitivity[column] = row

    @unrolled
    def take_slope(block: UnknownsBlock, slopes: Record, b: int, m: int) -> None:
        block.slope[:] = slopes.rows[b, m]

    @inline
    def follow_correction(memory: Unknowns, correction: Correction, slopes: Record) -> None:
        for b in range(blocks_in_use(memory)):
            correct_sensitivity(memory.blocks[b], correction, slopes, b)

    @inline
    def learn_from(memory: Unknowns, correction: Correction, slopes: Record, m: int) -> None:
        blocks = memory.blocks[: blocks_in_use(memory)]
        for b, block in enumerate(blocks):
            take_slope(block, slopes, b, m)
        if len(blocks) == 1:  # the usual case, for which the compiler then removes the loops
            _learn(memory.blocks[:1], correction.innovation[m], correction.variance[m])
        elif len(blocks) > 1:
            _learn(blocks, correction.innovation[m], correction.variance[m])

    return Learning(slopes_type, follow_correction, learn_from)
