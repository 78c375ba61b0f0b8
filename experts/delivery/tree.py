"""The search of a scenario tree: the first move is the same in all futures, and the second may depend on the future.

A first move is therefore good if it leaves a way out whatever people do. The risk near an obstacle is a Gaussian
of the distance to its box, which is a factor for x times one for y. So one matrix product gives an obstacle's risk
for every pair of candidates. Those products are most of a decision's work, so they are in single precision.
"""

import math
from typing import Annotated, Any

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import add_partial_product, clear, copy
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.experts.delivery.candidates import N_CANDIDATES, N_COLUMNS, N_FIRST, N_SECOND, Axis
from mavp_gym.experts.delivery.config import Search
from mavp_gym.experts.delivery.futures import Forecast
from mavp_gym.experts.delivery.horizon import N_CHECKS, SPANS, TIMES
from mavp_gym.experts.solvers.records import padded_record

ORDER = 32  # exp(-z) is taken as (1 - z / 32)^32, which vectorises
LEAST_BASE = np.float32(0.3)  # of that power, so that a product of two does not underflow
NEGLIGIBLE = 0.003  # a risk at one check that is too small to change a choice
SIMILAR = 0.7  # of a full input; first moves further apart are different ways round, and are not averaged
MOST_WAITING = 64  # factors of the risk that are multiplied at once


class Tree(TypedRecord):
    """The state of the search. What is read in vectors comes first, so that it stays aligned."""

    # For each pair of a candidate along x and one along y.
    certain: Annotated[Array, np.float32, N_CANDIDATES, N_COLUMNS]  # the cost that is the same in all futures
    costs: Annotated[Array, np.float32, N_CANDIDATES, N_COLUMNS]  # in one group of futures
    means: Annotated[Array, np.float32, N_CANDIDATES, N_COLUMNS]  # over all groups
    # The factors of the risk, with a row for each obstacle and check.
    x_factors: Annotated[Array, np.float32, MOST_WAITING, N_COLUMNS]
    y_factors: Annotated[Array, np.float32, MOST_WAITING, N_COLUMNS]
    least: Annotated[Array, np.float32, N_COLUMNS]
    axes: Annotated[RecordArray[Axis], padded_record(Axis.fields()), 2]
    waiting: int  # rows of the factors that are not yet in a product
    # For each pair of first moves.
    values: Annotated[Array, N_FIRST, N_FIRST]
    # For each check.
    steepness: Annotated[Array, N_CHECKS]  # 1/m^2, of the risk's Gaussian
    weights: Annotated[Array, N_CHECKS]
    bounds: Annotated[Array, N_CHECKS]  # on one obstacle's risk, for any pair
    box_path: Annotated[Array, 2, N_CHECKS]  # m
    lowest: Annotated[Array, 2, N_CHECKS]  # m, each axis's least `low`
    highest: Annotated[Array, 2, N_CHECKS]  # m, and its greatest `high`
    # The result.
    inputs: Annotated[Array, 2]
    # The pair that begins with the best first moves, and is cheapest over all futures.
    chosen: Annotated[Array, int, 2]


@inline
def _gaussian(z: Any) -> Any:
    """In the precision of `z`."""
    return max(np.float32(1) - z / np.float32(ORDER), LEAST_BASE) ** ORDER


@jit
def set_risk(
    tree: Tree, radius: float, risk_range: float, inflation: float, weight: float, discount_rate: float
) -> None:
    """For the obstacles that are added next: `weight` a second where the quadrotor's centre is `radius` from one."""
    for check in range(N_CHECKS):
        time = TIMES[check]
        tree.steepness[check] = min(1.0 / (2.0 * radius * (risk_range + inflation * time)), 8.0 / radius**2)
        at_radius = _gaussian(tree.steepness[check] * radius**2)
        tree.weights[check] = weight * SPANS[check] / (1.0 + discount_rate * time) ** 2 / at_radius


@jit
def flush_risk(tree: Tree, costs: Array) -> None:
    """Add the rows that `add_risk` has left waiting."""
    if tree.waiting > 0:
        add_partial_product(costs, tree.x_factors, tree.y_factors, tree.waiting)
        tree.waiting = 0


@inline
def _nearness(low: Any, high: Any, least: Any, most: Any, steepness: Any) -> Any:
    """Of the span from `low` to `high` to that from `least` to `most`."""
    gap = max(low - most, least - high, np.float32(0))
    return _gaussian(steepness * gap * gap)


@inline
def _set_factors(tree: Tree, index: int, check: int, centre: float, half: float) -> None:
    """The next row, for one axis. That along x carries the weight."""
    axis = tree.axes[index]
    factors = tree.x_factors if index == 0 else tree.y_factors
    row = factors[tree.waiting]
    weight = np.float32(tree.weights[check] if index == 0 else 1.0)
    steepness = np.float32(tree.steepness[check])
    least, most = np.float32(centre - half), np.float32(centre + half)
    for c in range(N_COLUMNS):
        row[c] = weight * _nearness(axis.low[check, c], axis.high[check, c], least, most, steepness)


@jit
def add_risk(tree: Tree, costs: Array, path: Array, half: Array) -> None:
    """Of an obstacle with this path and half-size. Checks at which no candidate is near it are left out."""
    copy(tree.bounds, tree.weights)
    for index in range(2):
        size = half[index]
        for check in range(N_CHECKS):
            centre = path[index, check]
            low, high = tree.lowest[index, check], tree.highest[index, check]
            tree.bounds[check] *= _nearness(low, high, centre - size, centre + size, tree.steepness[check])
    for check in range(N_CHECKS):
        if tree.bounds[check] >= NEGLIGIBLE:
            for index in range(2):
                _set_factors(tree, index, check, path[index, check], half[index])
            tree.waiting += 1
            if tree.waiting == MOST_WAITING:
                flush_risk(tree, costs)


@jit
def begin_tree(tree: Tree) -> None:
    """Once both axes have been rolled out."""
    x, y = tree.axes[0].cost, tree.axes[1].cost
    least = min(x) + min(y)
    for i in range(N_CANDIDATES):
        along_x = x[i] - least
        for j in range(N_COLUMNS):
            tree.certain[i, j] = along_x + y[j]
    clear(tree.means)
    clear(tree.values)
    tree.waiting = 0
    for index in range(2):
        axis = tree.axes[index]
        for check in range(N_CHECKS):
            tree.lowest[index, check] = min(axis.low[check])
            tree.highest[index, check] = max(axis.high[check])


@jit
def _add_values(tree: Tree, costs: Array, share: float, knee: float) -> None:
    """Each pair of first moves is worth its cheapest pair of second moves."""
    for first in range(N_FIRST):
        copy(tree.least, costs[first * N_SECOND])
        for i in range(first * N_SECOND + 1, (first + 1) * N_SECOND):
            for j in range(N_COLUMNS):
                tree.least[j] = min(tree.least[j], costs[i, j])
        for other in range(N_FIRST):
            least = tree.least[other * N_SECOND]
            for second in range(1, N_SECOND):
                least = min(least, tree.least[other * N_SECOND + second])
            tree.values[first, other] += share * knee * math.log1p(least / knee)


@jit
def add_people(tree: Tree, forecast: Forecast, half: Array, radius: float, options: Search) -> None:
    """Those who may move. `radius` is the distance that the quadrotor's centre must keep from a person's box.

    Sets `values`.
    """
    for first in range(0, forecast.n_futures, int(options.group)):
        count = min(int(options.group), forecast.n_futures - first)
        set_risk(
            tree, radius, options.risk_range, options.inflation, options.risk / count, options.discount_rate
        )
        copy(tree.costs, tree.certain)
        for future in range(first, first + count):
            for person in range(forecast.n_people):
                if not forecast.stationary[person]:
                    add_risk(tree, tree.costs, forecast.paths[future, person], half)
        flush_risk(tree, tree.costs)
        share = count / forecast.n_futures
        _add_values(tree, tree.costs, (1.0 - options.open_loop) * share, options.log_knee)
        for i in range(N_CANDIDATES):
            for j in range(N_COLUMNS):
                tree.means[i, j] += np.float32(share) * tree.costs[i, j]
    _add_values(tree, tree.means, options.open_loop, options.log_knee)


@jit
def choose(tree: Tree, temperature: float) -> None:
    """Sets `inputs` and `chosen`."""
    x = tree.axes[0].inputs[0, ::N_SECOND]
    y = tree.axes[1].inputs[0, ::N_SECOND]
    values = tree.values
    best_x = best_y = 0
    for i in range(N_FIRST):
        for j in range(N_FIRST):
            if values[i, j] < values[best_x, best_y]:
                best_x, best_y = i, j
    total = sum_x = sum_y = 0.0
    for i in range(N_FIRST):
        for j in range(N_FIRST):
            if abs(x[i] - x[best_x]) < SIMILAR and abs(y[j] - y[best_y]) < SIMILAR:
                weight = math.exp((values[best_x, best_y] - values[i, j]) / temperature)
                total += weight
                sum_x += weight * x[i]
                sum_y += weight * y[j]
    tree.inputs[0], tree.inputs[1] = sum_x / total, sum_y / total

    chosen = tree.chosen
    chosen[0], chosen[1] = best_x * N_SECOND, best_y * N_SECOND
    for i in range(best_x * N_SECOND, (best_x + 1) * N_SECOND):
        for j in range(best_y * N_SECOND, (best_y + 1) * N_SECOND):
            if tree.means[i, j] < tree.means[chosen[0], chosen[1]]:
                chosen[0], chosen[1] = i, j
