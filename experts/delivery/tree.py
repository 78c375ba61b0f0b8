"""The search of a scenario tree: the first move is the same in all futures, and the second may depend on the future.

A first move is therefore good if it leaves a way out whatever people do. The risk near an obstacle is a Gaussian
of the distance to its box, which is a factor for x times one for y. So one matrix product gives an obstacle's risk
for every pair of candidates.
"""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import add_product, clear, copy
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.experts.delivery.candidates import N_CANDIDATES, N_FIRST, N_SECOND, Axis
from mavp_gym.experts.delivery.config import Search
from mavp_gym.experts.delivery.futures import Forecast
from mavp_gym.experts.delivery.horizon import N_CHECKS, SPANS, TIMES

SQUARINGS = 5  # exp(-z) is taken as (1 - z / 32)^32, which vectorises
NEGLIGIBLE = 0.003  # a risk at one check that is too small to change a choice
SIMILAR = 0.7  # of a full input; first moves further apart are different ways round, and are not averaged


class Tree(TypedRecord):
    """The state of the search."""

    axes: Annotated[RecordArray[Axis], 2]
    # For each pair of a candidate along x and one along y.
    certain: Annotated[Array, N_CANDIDATES, N_CANDIDATES]  # the cost that is the same in all futures
    costs: Annotated[Array, N_CANDIDATES, N_CANDIDATES]  # in one group of futures
    means: Annotated[Array, N_CANDIDATES, N_CANDIDATES]  # over all groups
    least: Annotated[Array, N_CANDIDATES]
    # For each pair of first moves.
    values: Annotated[Array, N_FIRST, N_FIRST]
    # For each check.
    steepness: Annotated[Array, N_CHECKS]  # 1/m^2, of the risk's Gaussian
    weights: Annotated[Array, N_CHECKS]
    box_path: Annotated[Array, 2, N_CHECKS]  # m
    extent: Annotated[Array, 2, N_CHECKS, 2]  # m; on each axis, the least `low` and the greatest `high`
    waiting: int  # rows of the axes' `nearness` that are not yet in a product
    # The result.
    inputs: Annotated[Array, 2]
    # The pair that begins with the best first moves, and is cheapest over all futures.
    chosen: Annotated[Array, int, 2]


@jit
def _gaussian(z: float) -> float:
    value = max(1.0 - z / 2**SQUARINGS, 0.01)
    for _ in range(SQUARINGS):
        value *= value
    return value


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
        for row in range(tree.waiting, N_CHECKS):
            clear(tree.axes[0].nearness[row])
        add_product(costs, tree.axes[0].nearness, tree.axes[1].nearness)
        tree.waiting = 0


@inline
def _nearness(low: float, high: float, centre: float, half: float, steepness: float) -> float:
    gap = max(max(low - centre - half, centre - half - high), 0.0)
    return _gaussian(steepness * gap * gap)


@jit
def add_risk(tree: Tree, costs: Array, path: Array, half: Array) -> None:
    """Of an obstacle with this path and half-size. Checks at which no candidate is near it are left out."""
    for check in range(N_CHECKS):
        steepness = tree.steepness[check]
        most = tree.weights[check]
        for index in range(2):
            low, high = tree.extent[index, check]
            most *= _nearness(low, high, path[index, check], half[index], steepness)
        if most < NEGLIGIBLE:
            continue
        for index in range(2):
            axis = tree.axes[index]
            centre = path[index, check]
            size = half[index]
            row = axis.nearness[tree.waiting]
            weight = tree.weights[check] if index == 0 else 1.0
            for c in range(N_CANDIDATES):
                row[c] = weight * _nearness(axis.low[check, c], axis.high[check, c], centre, size, steepness)
        tree.waiting += 1
        if tree.waiting == N_CHECKS:
            flush_risk(tree, costs)


@jit
def begin_tree(tree: Tree) -> None:
    """Once both axes have been rolled out."""
    x, y = tree.axes[0].cost, tree.axes[1].cost
    least = min(x) + min(y)
    for i in range(N_CANDIDATES):
        for j in range(N_CANDIDATES):
            tree.certain[i, j] = x[i] + y[j] - least
            tree.means[i, j] = 0.0
    clear(tree.values)
    for index in range(2):
        for check in range(N_CHECKS):
            axis = tree.axes[index]
            extent = tree.extent[index, check]
            extent[0], extent[1] = min(axis.low[check]), max(axis.high[check])


@jit
def _add_values(tree: Tree, costs: Array, share: float, knee: float) -> None:
    """Each pair of first moves is worth its cheapest pair of second moves."""
    for first in range(N_FIRST):
        for j in range(N_CANDIDATES):
            tree.least[j] = math.inf
        for i in range(first * N_SECOND, (first + 1) * N_SECOND):
            for j in range(N_CANDIDATES):
                tree.least[j] = min(tree.least[j], costs[i, j])
        for other in range(N_FIRST):
            least = min(tree.least[other * N_SECOND : (other + 1) * N_SECOND])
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
            for j in range(N_CANDIDATES):
                tree.means[i, j] += share * tree.costs[i, j]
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
