"""The unscented transform, with the symmetric set of sigma points and equal weights.

Each point is a column of a matrix, so that they fly side by side in vector registers.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.linalg import add_product, add_scaled, clear, set_scaled, transpose
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import KalmanFilter, Params, Record
from mavp_gym.compiled.translate import translate
from mavp_gym.vehicles.base import WIND, Expr, Vehicle
from mavp_gym.vehicles.flight import dependencies, under_lag

LEAST_PIVOT = 1e-18  # a direction with less variance gets no spread


class SigmaPoints(NamedTuple):
    """The points are drawn from the covariance times `scale` squared, and `gather` undoes that."""

    shape: tuple[int, int]  # of `points`; the columns beyond twice the size hold the mean, and do not count
    draw: Kernel  # (mean, covariance, scale, points)
    gather: Kernel  # (kalman, points, scale): set the mean and covariance, once the points have moved


def _square_root(matrix: Expr, multiple: Expr) -> Expr:
    """The Cholesky factor of a multiple of a matrix that may be singular."""
    rest, factor = ca.SX(matrix), ca.SX(*matrix.shape)
    for j in range(matrix.size1()):
        row = rest[j, j:].T
        inverse = ca.if_else(row[0] > LEAST_PIVOT, 1 / row[0], 0)
        factor[j:, j] = row * ca.sqrt(multiple * inverse)
        rest[j:, j:] -= (row * inverse) @ row.T
    return factor


def build_sigma_points(size: int) -> SigmaPoints:
    count = 2 * size
    columns = math.ceil(count / LANES) * LANES
    mean, covariance, scale = ca.SX.sym("mean", size), ca.SX.sym("covariance", size, size), ca.SX.sym("scale")
    offsets = _square_root(covariance, size * scale**2)
    drawn = ca.repmat(mean, 1, columns) + ca.horzcat(offsets, -offsets, ca.SX(size, columns - count))
    new_work = local_record(record(("rows", "f8", (count, size))))

    @jit
    def gather(kalman: KalmanFilter, points: Array, scale: float) -> None:
        work = new_work()
        transpose(work.rows, points)
        set_scaled(kalman.mean, 1.0 / count, work.rows[0])
        for j in range(1, count):
            add_scaled(kalman.mean, 1.0 / count, work.rows[j])
        for j in range(count):
            add_scaled(work.rows[j], -1.0, kalman.mean)
        clear(kalman.covariance)
        add_product(kalman.covariance, work.rows, work.rows)
        for i in range(kalman.covariance.size):
            kalman.covariance.flat[i] *= 1.0 / (count * scale**2)

    return SigmaPoints((size, columns), translate("sigma_points", [mean, covariance, scale], [drawn]), gather)


def build_unscented_transform(vehicle: Vehicle, places: np.ndarray) -> Kernel:
    """A control period's prediction for a filter of these entries of the state, followed by the wind."""
    own = places.tolist()
    (size, columns), draw, gather = build_sigma_points(len(own) + WIND.size)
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
        record(
            ("points", "f8", (size, columns)),
            ("apart", "f8", (len(apart), columns)),
            ("alike", "f8", (len(alike),)),
        )
    )

    @jit
    def step(x: Record, action: Array, params: Params, wind: None, duration: float, result: Record) -> None:
        advance(
            x.points, x.apart, x.alike, action, params, duration, result.points, result.apart, result.alike
        )

    fly = jit(under_lag(step))

    @jit
    def transform(
        kalman: KalmanFilter, prior: Array, history: Array, params: Params, clock: Record, scale: float
    ) -> None:
        states = new_states()
        draw(kalman.mean, kalman.covariance, scale, states.points)
        split(prior, states.apart, states.alike)
        fly(states, history, params, None, clock, clock.start, clock.end)
        gather(kalman, states.points, scale)

    return transform
