"""The unscented transform, with the symmetric set of sigma points and equal weights.

The filters of up to LANES episodes are predicted together. Each has a lane of the vector registers, which is the last
axis of every array here, so that one instruction serves them all. No filter's result depends on its lane.
"""

import itertools
import math
from typing import Annotated, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import set_column, translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Params, RecordArray, TypedRecord
from mavp_gym.compiled.stages import MOST_BLOCKS, split_off, translate_stages
from mavp_gym.compiled.unrolled import Numbers, total, unrolled
from mavp_gym.sensing.kalman import Estimate
from mavp_gym.vehicles.base import WIND, Vehicle
from mavp_gym.vehicles.flight import HISTORY, Clock, dependencies, next_interval

LEAST_PIVOT = 1e-18  # a direction with less variance gets no spread
USUAL_STEPS = 2  # of a prediction, since a lag divides the period


class SigmaPoints(TypedRecord):
    """A point's rows are the filter's entries, and then any others of the state that come to differ between points."""

    scale: Annotated[Array, LANES]  # the points lie at this share of their usual distance from the mean
    mean: Annotated[Array, "size", LANES]
    covariance: Annotated[Array, "size", "size", LANES]  # its lower triangle
    values: Annotated[Array, "count", "rows", LANES]
    aside: Annotated[Array, "n_aside", "rows", LANES]  # see `_set_aside`


def points_type(size: int, rows: int) -> np.dtype:
    return SigmaPoints.dtype(
        size=size, count=2 * size, rows=rows, n_aside=LANES * math.ceil(2 * size / LANES)
    )


@unrolled
def load_estimate(points: SigmaPoints, lane: int, estimate: Estimate, scale: float) -> None:
    points.scale[lane] = scale
    for i in range(len(points.mean)):
        points.mean[i, lane] = estimate.mean[i]
        for j in range(i + 1):
            points.covariance[i, j, lane] = estimate.covariance[i, j]


@unrolled
def store_estimate(points: SigmaPoints, lane: int, estimate: Estimate) -> None:
    for i in range(len(points.mean)):
        estimate.mean[i] = points.mean[i, lane]
        for j in range(i + 1):
            estimate.covariance[i, j] = estimate.covariance[j, i] = points.covariance[i, j, lane]


@unrolled
def draw_points(points: SigmaPoints) -> None:
    """From the Cholesky factor of the covariance, which may be singular, and which the factor replaces."""
    size = len(points.mean)
    factor = points.covariance
    distance = math.sqrt(size) * points.scale[:]
    for j in range(size):
        column = [points.covariance[i, j] for i in range(j, size)]
        for k in range(j):
            column = [entry - factor[j, k] * factor[i, k] for i, entry in enumerate(column, j)]
        pivot = column[0]
        inverse_root = np.less(LEAST_PIVOT, pivot) / np.sqrt(np.maximum(pivot, LEAST_PIVOT))
        for i in range(j):
            points.values[2 * j, i] = points.values[2 * j + 1, i] = points.mean[i]
        for i, entry in enumerate(column, j):
            factor[i, j] = entry = entry * inverse_root
            points.values[2 * j, i] = points.mean[i] + distance * entry
            points.values[2 * j + 1, i] = points.mean[i] - distance * entry


@unrolled
def _centre(points: SigmaPoints, i: int) -> None:
    """Find the mean of one entry, and subtract it from the points."""
    count = len(points.values)
    points.mean[i] = mean = total([points.values[k, i] for k in range(count)]) * (1.0 / count)
    for k in range(count):
        points.values[k, i] = points.values[k, i] - mean


@unrolled
def _gather_four(points: SigmaPoints, top: int, bottom: int, left: int, right: int) -> None:
    """The covariances where two rows meet two columns. Each number that is loaded then serves twice."""
    count = len(points.values)
    corners = [(i, j) for i in (top, bottom) for j in (left, right)]
    # The even and the odd points are summed apart, so that no sum waits for the last.
    sums: dict[tuple[int, int], Numbers] = {}
    for k, (corner, (i, j)) in itertools.product(range(count), enumerate(corners)):
        product = points.values[k, i] * points.values[k, j]
        sums[corner, k % 2] = product if k < 2 else sums[corner, k % 2] + product
    weight = 1.0 / (count * points.scale[:] * points.scale[:])
    for corner, (i, j) in enumerate(corners):
        points.covariance[i, j] = weight * (sums[corner, 0] + sums[corner, 1])


@jit
def gather_points(points: SigmaPoints) -> None:
    """The mean and covariance of the points, once they have moved, with the `scale` undone."""
    size = len(points.mean)
    for i in range(size):
        _centre(points, i)
    for i in range(0, size, 2):
        for j in range(0, i + 1, 2):
            _gather_four(points, i, min(i + 1, size - 1), j, min(j + 1, size - 1))


@unrolled
def _copy_point(target: Array, to_block: int, to_lane: int, source: Array, block: int, lane: int) -> None:
    for row in range(source.shape[1]):
        target[to_block, row, to_lane] = source[block, row, lane]


@inline
def _blocks_aside(points: SigmaPoints) -> int:
    """How many of them one filter's points take."""
    return len(points.aside) // LANES


@jit
def _set_aside(points: SigmaPoints, lane: int) -> None:
    """Copy one filter's points to its blocks of `aside`, where each has a lane. Spare lanes repeat the last point."""
    first = lane * _blocks_aside(points)
    for k in range(_blocks_aside(points) * LANES):
        point = min(k, len(points.values) - 1)
        _copy_point(points.aside, first + k // LANES, k % LANES, points.values, point, lane)


@jit
def _put_back(points: SigmaPoints, lane: int) -> None:
    first = lane * _blocks_aside(points)
    for k in range(len(points.values)):
        _copy_point(points.values, k, lane, points.aside, first + k // LANES, k % LANES)


class Course(TypedRecord):
    """How far one filter's points have flown under its commands."""

    history: Annotated[Array, HISTORY, "n_actions"]
    clock: Clock  # its `start` moves to the end of each interval that is begun
    steps_left: int  # in that interval
    flying: bool


class SigmaFlights(TypedRecord):
    """All that a prediction works on."""

    points: SigmaPoints
    # What all of a filter's points have in common.
    state: Annotated[Array, "n_states", LANES]  # only its entries that no point affects are kept up
    action: Annotated[Array, "n_actions", LANES]
    params: Annotated[Array, "n_params", LANES]
    duration: Annotated[Array, 1, LANES]  # s, of the integration step
    terms: Annotated[Array, "n_terms", LANES]  # of the equations, that follow from those alone
    courses: Annotated[RecordArray[Course], LANES]


class UnscentedTransform(NamedTuple):
    """Every lane must be loaded, so the spare ones repeat the last filter. `store_estimate` reads a result."""

    new_flights: Kernel  # () -> flights
    load: Kernel  # (flights, lane, estimate, scale, prior, history, params, clock)
    predict: Kernel  # (flights, count of the filters, arguments for `meanwhile`)


@inline
def _begin_steps(flights: SigmaFlights) -> bool:
    """Set each lane's action and duration for its next integration step. False if no lane has one left."""
    flying = False
    for lane, course in enumerate(flights.courses):
        clock = course.clock
        if course.steps_left == 0 and clock.end - clock.start > 1e-9:
            age, until, course.steps_left = next_interval(clock, clock.start, clock.end)
            set_column(flights.action, lane, course.history[age])
            flights.duration[0, lane] = (until - clock.start) / course.steps_left
            clock.start = until
        course.flying = course.steps_left > 0
        course.steps_left -= course.flying
        flying |= course.flying
    return flying


def build_unscented_transform(vehicle: Vehicle, places: np.ndarray, meanwhile: Kernel) -> UnscentedTransform:
    """For a filter of these entries of the state, followed by the wind.

    Flying the points reads little memory, so `meanwhile(share, shares, *arguments)` can fetch what is needed next.
    It is called once for each of the shares, unless the flight is short.
    """
    own = places.tolist()
    size = len(own) + WIND.size
    state, action, params, wind, duration = arguments = vehicle.step_symbols()
    after = vehicle.step(*arguments)
    # The other entries begin the same at all points. Those that no point affects stay so, and are flown once.
    windy = np.array(ca.which_depends(after, wind, 1, True))
    windy[own] = True
    affected = dependencies(after, state) @ windy
    others = [i for i in range(state.numel()) if i not in own]
    apart, alike = ([i for i in others if affected[i] == answer] for answer in (True, False))

    point = ca.vertcat(state[own], wind, state[apart, 0])
    moved = ca.vertcat(after[own], wind, after[apart, 0])
    moved, symbols, terms = split_off(moved, ca.vertcat(state[alike, 0], action, params, duration))
    advance = translate_stages("sigma_step", point, symbols, moved)
    turns = math.ceil(2 * size / MOST_BLOCKS)  # the calls of it that one step takes
    common_after = ca.SX(state)
    common_after[alike, 0] = after[alike, 0]
    advance_common = translate_columns(
        "common_step", [state, action, params, duration], [common_after, terms], LANES
    )
    layout = SigmaFlights.dtype(
        points=points_type(size, point.numel()),
        n_states=state.numel(),
        n_actions=action.numel(),
        n_params=params.numel(),
        n_terms=terms.numel(),
        courses=Course.dtype(n_actions=action.numel()),
    )

    @inline
    def load(
        flights: SigmaFlights,
        lane: int,
        estimate: Estimate,
        scale: float,
        prior: Array,
        history: Array,
        params: Params,
        clock: Clock,
    ) -> None:
        load_estimate(flights.points, lane, estimate, scale)
        set_column(flights.state, lane, prior)
        set_column(flights.params, lane, params)
        course = flights.courses[lane]
        copy(course.history, history)
        course.clock = clock
        course.steps_left = 0

    @unrolled
    def draw_other_entries(points: SigmaPoints, flights: SigmaFlights) -> None:
        for row, entry in enumerate(apart, size):
            for k in range(2 * size):
                points.values[k, row] = flights.state[entry]

    @inline
    def advance_alone(flights: SigmaFlights) -> None:
        """One filter leaves the other lanes idle, so its points fly in those."""
        points = flights.points
        _set_aside(points, 0)
        for first in range(0, _blocks_aside(points), MOST_BLOCKS):
            advance(points.aside[first:], min(_blocks_aside(points) - first, MOST_BLOCKS), flights.terms)
        _put_back(points, 0)

    @inline
    def advance_together(flights: SigmaFlights, count: int, step: int, arguments: tuple[object, ...]) -> None:
        """Now and then a lag is whole periods, and so takes a step less. Those points wait aside."""
        points = flights.points
        for lane in range(count):
            if not flights.courses[lane].flying:
                _set_aside(points, lane)
        for turn in range(turns):
            if step < USUAL_STEPS:
                meanwhile(step * turns + turn, USUAL_STEPS * turns, *arguments)
            first = turn * MOST_BLOCKS
            advance(points.values[first:], min(2 * size - first, MOST_BLOCKS), flights.terms)
        for lane in range(count):
            if not flights.courses[lane].flying:
                _put_back(points, lane)

    @jit
    def predict(flights: SigmaFlights, count: int, arguments: tuple[object, ...]) -> None:
        draw_points(flights.points)
        draw_other_entries(flights.points, flights)
        step = 0
        while _begin_steps(flights):
            state = flights.state
            advance_common(state, flights.action, flights.params, flights.duration, state, flights.terms)
            if count == 1:
                advance_alone(flights)
            else:
                advance_together(flights, count, step, arguments)
            step += 1
        gather_points(flights.points)

    return UnscentedTransform(local_record(layout), load, predict)
