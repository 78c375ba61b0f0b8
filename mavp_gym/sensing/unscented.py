"""The unscented transform, with the symmetric set of sigma points and equal weights.

Each point is a column of a matrix, so that they fly side by side in vector registers.
"""

import math
from typing import Annotated, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Params, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.compiled.unrolled import concatenate, pad, row_sums, stack, transpose, unrolled
from mavp_gym.sensing.kalman import Estimate
from mavp_gym.vehicles.base import WIND, Vehicle
from mavp_gym.vehicles.flight import Clock, dependencies, under_lag

LEAST_PIVOT = 1e-18  # a direction with less variance gets no spread


def points_shape(size: int) -> tuple[int, int]:
    """Each half of the columns holds `size` points, and then copies of the mean that do not count."""
    return size, 2 * LANES * math.ceil(size / LANES)


@unrolled
def draw_points(estimate: Estimate, scale: float, points: Array) -> None:
    """From the Cholesky factor of the covariance, which may be singular, times `scale` squared."""
    size = len(points)
    half = points.shape[1] // 2
    # Row j of `upper` is the factor's column j, times the root of its pivot.
    columns = np.arange(size)
    upper = list[Array]()
    inverses = list[float]()
    for j in range(size):
        row = estimate.covariance[j]
        for earlier, inverse in zip(upper, inverses, strict=True):
            row = row - (earlier * inverse)[j] * earlier
        upper.append(row * (columns >= j))
        inverses.append(np.less(LEAST_PIVOT, row[j]) / np.maximum(row[j], LEAST_PIVOT))
    lengths = np.sqrt(stack(inverses) * (size * scale * scale))
    for i, row in enumerate(transpose([row * lengths[j] for j, row in enumerate(upper)])):
        offsets = pad(row, half)
        points[i] = concatenate(estimate.mean[i] + offsets, estimate.mean[i] - offsets)


@unrolled
def gather_points(estimate: Estimate, scale: float, points: Array) -> None:
    """The mean and covariance of the points, once they have moved, with the `scale` undone."""
    size = len(points)
    half = points.shape[1] // 2
    counted = np.tile(np.arange(half) < size, 2)
    weight = 1.0 / (2 * size * scale * scale)
    estimate.mean[:] = mean = row_sums([points[i] * counted for i in range(size)]) / (2 * size)
    centred = [(points[i] - mean[i]) * counted for i in range(size)]
    lower = [
        pad(weight * row_sums([row * other for other in centred[: i + 1]]), size)
        for i, row in enumerate(centred)
    ]
    for i, column in enumerate(transpose(lower)):
        estimate.covariance[i] = lower[i] + column * (np.arange(size) > i)


class SigmaStates(TypedRecord):
    """The vehicle's state at each sigma point."""

    points: Annotated[Array, "size", "columns"]  # the filter's own entries
    apart: Annotated[Array, "n_apart", "columns"]  # the others that come to differ between the points
    alike: Annotated[Array, "n_alike"]  # and those that do not


class UnscentedTransform(NamedTuple):
    """A prediction, in two parts. The points are drawn at `scale` times their usual distance from the mean."""

    new_states: Kernel  # () -> states
    draw: Kernel  # (states, estimate, prior, scale)
    predict: Kernel  # (states, estimate, history, params, clock, scale)


def build_unscented_transform(vehicle: Vehicle, places: np.ndarray) -> UnscentedTransform:
    """For a filter of these entries of the state, followed by the wind."""
    own = places.tolist()
    size, columns = points_shape(len(own) + WIND.size)
    state, action, params, wind, duration = arguments = vehicle.step_symbols()
    after = vehicle.step(*arguments)
    # The other entries begin the same at all points. Those that no point affects stay so, and are flown once.
    windy = np.array(ca.which_depends(after, wind, 1, True))
    windy[own] = True
    affected = dependencies(after, state) @ windy
    others = [i for i in range(state.numel()) if i not in own]
    apart, alike = ([i for i in others if affected[i] == answer] for answer in (True, False))
    advance = translate_columns(
        "sigma_step",
        [ca.vertcat(state[own], wind), state[apart, 0], state[alike, 0], action, params, duration],
        [ca.vertcat(after[own], wind), after[apart, 0], after[alike, 0]],
        columns,
        shared=(2, 3, 4, 5, 8),
    )
    split = translate("split_state", [state], [ca.repmat(state[apart, 0], 1, columns), state[alike, 0]])
    new_states = local_record(
        SigmaStates.dtype(size=size, columns=columns, n_apart=len(apart), n_alike=len(alike))
    )

    @jit
    def step(
        x: SigmaStates, action: Array, params: Params, wind: None, duration: float, result: SigmaStates
    ) -> None:
        advance(
            x.points, x.apart, x.alike, action, params, duration, result.points, result.apart, result.alike
        )

    fly = jit(under_lag(step))

    @inline
    def draw(states: SigmaStates, estimate: Estimate, prior: Array, scale: float) -> None:
        draw_points(estimate, scale, states.points)
        split(prior, states.apart, states.alike)

    @jit
    def predict(
        states: SigmaStates, estimate: Estimate, history: Array, params: Params, clock: Clock, scale: float
    ) -> None:
        fly(states, history, params, None, clock, clock.start, clock.end)
        gather_points(estimate, scale, states.points)

    return UnscentedTransform(new_states, draw, predict)
