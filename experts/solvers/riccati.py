"""One node of iLQR's backward pass, with inputs bounded to [-1, 1]. Here z is the state, then the input."""

import numpy as np

from mavp_gym.compiled.jit import jit, record
from mavp_gym.compiled.linalg import add_product, cholesky, clear
from mavp_gym.compiled.records import Node, Record

LANES = 4  # nodes whose dynamics are linearised at once


def scratch_type(nx: int, nu: int, n_point: int) -> np.dtype:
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
def store_value(scratch: Record) -> None:
    """The state's part of this node's cost becomes the cost to go."""
    for i in range(len(scratch.value_hessian)):
        scratch.value_gradient[i, 0] = scratch.gradient[0, i]
        for j in range(i + 1):
            scratch.value_hessian[i, j] = scratch.value_hessian[j, i] = 0.5 * (
                scratch.hessian[i, j] + scratch.hessian[j, i]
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
def _derivative(scratch: Record, node: Node, i: int) -> float:
    """Of the quadratic model along input i, at the present feedforward term."""
    nx = len(node.x)
    slope = scratch.gradient[0, nx + i]
    for j in range(len(node.u)):
        slope += scratch.hessian[nx + i, nx + j] * node.feedforward[j]
    return slope


@jit
def _solve_box_qp(scratch: Record, node: Node) -> bool:
    """The feedforward term, by an active-set method. `factor` is then that of the free inputs' Hessian."""
    nx, nu = len(node.x), len(node.u)
    clear(node.feedforward)
    for i in range(nu):
        scratch.free[i] = not (abs(node.u[i]) >= 1.0 and node.u[i] * scratch.gradient[0, nx + i] < 0.0)
    for rounds_left in range(3 * nu, -1, -1):
        for i in range(nu):
            scratch.solution[i, 0] = -scratch.free[i] * _derivative(scratch, node, i)
            for j in range(nu):
                scratch.reduced[i, j] = (
                    scratch.hessian[nx + i, nx + j] if scratch.free[i] and scratch.free[j] else 1.0 * (i == j)
                )
        if not cholesky(scratch.factor, scratch.reduced):
            return False
        _solve(scratch.factor, scratch.solution)
        share, changed = 1.0, -1
        for i in range(nu):
            now, move = node.u[i] + node.feedforward[i], scratch.solution[i, 0]
            if scratch.free[i] and move != 0.0 and abs(now + share * move) > 1.0:
                share, changed = max((np.sign(move) - now) / move, 0.0), i
        for i in range(nu):
            node.feedforward[i] += share * scratch.solution[i, 0]
        for i in range(nu):
            if (
                changed < 0
                and not scratch.free[i]
                and (node.u[i] + node.feedforward[i]) * _derivative(scratch, node, i) > 1e-12
            ):
                changed = i
        if changed < 0 or rounds_left == 0:
            break
        scratch.free[changed] = 1.0 - scratch.free[changed]
    return True


@jit
def riccati_step(scratch: Record, node: Node, dynamics: Record, damping: float) -> float:
    """Set the node's feedforward term and gain, and return the expected decrease in cost; NaN on failure."""
    nx, nu = len(node.x), len(node.u)
    clear(scratch.product)
    add_product(scratch.product, scratch.value_hessian, dynamics.jacobian)
    add_product(scratch.hessian, dynamics.jacobian, scratch.product)
    add_product(scratch.gradient, scratch.value_gradient, dynamics.jacobian)
    for i in range(nu):
        scratch.hessian[nx + i, nx + i] += damping
    if not _solve_box_qp(scratch, node):
        return np.nan

    store_value(scratch)
    expected_decrease = 0.0
    for i in range(nu):
        expected_decrease -= (
            0.5 * node.feedforward[i] * (scratch.gradient[0, nx + i] + _derivative(scratch, node, i))
        )
        for j in range(nx):
            scratch.cross[i, j] = scratch.hessian[nx + i, j]
            node.gain[i, j] = -scratch.free[i] * scratch.cross[i, j]
            scratch.value_gradient[j, 0] += scratch.cross[i, j] * node.feedforward[i]
    _solve(scratch.factor, node.gain)
    add_product(scratch.value_hessian, scratch.cross, node.gain)
    return expected_decrease
