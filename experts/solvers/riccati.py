"""One node of the backward Riccati sweep, with inputs bounded to [-1, 1]. Here z is the state, then the input."""

import numpy as np

from mavp_gym.compiled.jit import jit, record
from mavp_gym.compiled.linalg import add_product, cholesky, clear
from mavp_gym.compiled.records import Node, Record

LANES = 4  # nodes whose dynamics are linearised at once


def sweep_type(nx: int, nu: int, n_point: int) -> np.dtype:
    nz = nx + nu
    return record(
        ("hessian", "f8", (nz, nz)),  # of this node's cost, and then of its cost to go
        ("gradient", "f8", (1, nz)),
        ("points", "f8", (LANES, n_point)),  # all that the dynamics' Jacobian depends on
        ("dynamics", record(("jacobian", "f8", (nx, nz))), (LANES,)),
        ("value_hessian", "f8", (nx, nx)),  # of the next node's cost to go
        ("value_gradient", "f8", (nx, 1)),
        ("product", "f8", (nx, nz)),
        ("cross", "f8", (nu, nx)),
        ("reduced", "f8", (nu, nu)),
        ("factor", "f8", (nu, nu)),
        ("free", "f8", (nu,)),  # 1 for an input that is off its bounds
        ("solution", "f8", (nu, 1)),
    )


@jit
def keep_value(sweep: Record) -> None:
    """The state's part of this node's cost becomes the cost to go."""
    for i in range(len(sweep.value_hessian)):
        sweep.value_gradient[i, 0] = sweep.gradient[0, i]
        for j in range(i + 1):
            sweep.value_hessian[i, j] = sweep.value_hessian[j, i] = 0.5 * (
                sweep.hessian[i, j] + sweep.hessian[j, i]
            )


@jit
def _solve(factor: np.ndarray, columns: np.ndarray) -> None:
    """In place, given the Cholesky factor."""
    size, count = columns.shape
    for i in range(size):
        for k in range(i):
            for j in range(count):
                columns[i, j] -= factor[i, k] * columns[k, j]
        for j in range(count):
            columns[i, j] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            for j in range(count):
                columns[i, j] -= factor[k, i] * columns[k, j]
        for j in range(count):
            columns[i, j] /= factor[i, i]


@jit
def _slope(sweep: Record, node: Node, i: int) -> float:
    """Of the quadratic model along input i, at the present correction."""
    nx = len(node.x)
    slope = sweep.gradient[0, nx + i]
    for j in range(len(node.u)):
        slope += sweep.hessian[nx + i, nx + j] * node.correction[j]
    return slope


@jit
def _bounded_correction(sweep: Record, node: Node) -> bool:
    """An active-set method. It leaves the factor of the free inputs' Hessian behind."""
    nx, nu = len(node.x), len(node.u)
    clear(node.correction)
    for i in range(nu):
        sweep.free[i] = not (abs(node.u[i]) >= 1.0 and node.u[i] * sweep.gradient[0, nx + i] < 0.0)
    for rounds_left in range(3 * nu, -1, -1):
        for i in range(nu):
            sweep.solution[i, 0] = -sweep.free[i] * _slope(sweep, node, i)
            for j in range(nu):
                sweep.reduced[i, j] = (
                    sweep.hessian[nx + i, nx + j] if sweep.free[i] and sweep.free[j] else 1.0 * (i == j)
                )
        if not cholesky(sweep.factor, sweep.reduced):
            return False
        _solve(sweep.factor, sweep.solution)
        share, changed = 1.0, -1
        for i in range(nu):
            now, move = node.u[i] + node.correction[i], sweep.solution[i, 0]
            if sweep.free[i] and move != 0.0 and abs(now + share * move) > 1.0:
                share, changed = max((np.sign(move) - now) / move, 0.0), i
        for i in range(nu):
            node.correction[i] += share * sweep.solution[i, 0]
        for i in range(nu):
            if (
                changed < 0
                and not sweep.free[i]
                and (node.u[i] + node.correction[i]) * _slope(sweep, node, i) > 1e-12
            ):
                changed = i
        if changed < 0 or rounds_left == 0:
            break
        sweep.free[changed] = 1.0 - sweep.free[changed]
    return True


@jit
def riccati_step(sweep: Record, node: Node, dynamics: Record, damping: float) -> float:
    """Set the node's correction and gain, and return the fall in cost that they promise; NaN on failure."""
    nx, nu = len(node.x), len(node.u)
    clear(sweep.product)
    add_product(sweep.product, sweep.value_hessian, dynamics.jacobian)
    add_product(sweep.hessian, dynamics.jacobian, sweep.product)
    add_product(sweep.gradient, sweep.value_gradient, dynamics.jacobian)
    for i in range(nu):
        sweep.hessian[nx + i, nx + i] += damping
    if not _bounded_correction(sweep, node):
        return np.nan

    keep_value(sweep)
    expected_decrease = 0.0
    for i in range(nu):
        expected_decrease -= 0.5 * node.correction[i] * (sweep.gradient[0, nx + i] + _slope(sweep, node, i))
        for j in range(nx):
            sweep.cross[i, j] = sweep.hessian[nx + i, j]
            node.gain[i, j] = -sweep.free[i] * sweep.cross[i, j]
            sweep.value_gradient[j, 0] += sweep.cross[i, j] * node.correction[i]
    _solve(sweep.factor, node.gain)
    add_product(sweep.value_hessian, sweep.cross, node.gain)
    return expected_decrease
