"""One node of iLQR's backward pass, with inputs bounded to [-1, 1]. Here z is the state, then the input."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Kernel, jit
from mavp_gym.compiled.linalg import clear
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.solvers import simd
from mavp_gym.experts.solvers.records import Node, Scratch, padded_record
from mavp_gym.vehicles.base import Expr

MIN_PIVOT = 1e-18


@dataclass(frozen=True)
class Riccati:
    """The kernel functions for one problem's sparsity. A `lane` is a node's column of `scratch.derivatives`."""

    derivatives: Expr  # such a column: the nonzeros of the dynamics' Jacobian and of the cost's model
    scratch: np.dtype
    load_cost: Kernel  # (scratch, lane): sets `hessian` and `gradient` to those of the node's stage cost
    store_value: Kernel  # (scratch): the state's part of them becomes the cost to go
    step: Kernel  # (scratch, node, lane, damping): sets the node's feedforward term and gain, and the cost to go


def _build_box_qp(nx: int, nu: int, size: int) -> Kernel:
    rows, columns = (nx + each for each in np.tril_indices(nu))
    hessian = ca.SX.sym("H", ca.Sparsity.triplet(size, size, rows.tolist(), columns.tolist()))
    gradient = ca.SX.sym("g", size)
    feedforward = ca.SX.sym("k", nu)
    free = ca.SX.sym("free", nu)
    inputs = slice(nx, nx + nu)
    curvature = ca.tril2symm(hessian[inputs, inputs])
    slope = gradient[inputs] + curvature @ feedforward
    both_free = free @ free.T
    pivots, *factors = ca.ldl(ca.if_else(both_free, curvature, ca.SX.eye(nu)), False)
    inverse = -both_free * ca.ldl_solve(ca.SX.eye(nu), pivots, *factors)
    model = [hessian, gradient, feedforward]
    definite = ca.logic_all(pivots > MIN_PIVOT)
    newton_step = translate("newton_step", [*model, free], [inverse, inverse @ slope], result=definite)
    predict = translate("predict", model, [slope], result=ca.dot(feedforward, gradient[inputs] + slope) / 2)

    @jit
    def solve_box_qp(scratch: Scratch, node: Node) -> bool:
        """The feedforward term, by an active-set method. It also sets `inverse`."""
        clear(node.feedforward)
        for i in range(nu):
            scratch.free[i] = not (abs(node.u[i]) >= 1.0 and node.u[i] * scratch.gradient[0, nx + i] < 0.0)
        for rounds_left in range(3 * nu, -1, -1):
            if not newton_step(
                scratch.hessian,
                scratch.gradient,
                node.feedforward,
                scratch.free,
                scratch.inverse,
                scratch.move,
            ):
                return False
            share = 1.0
            changed = -1
            for i in range(nu):
                now = node.u[i] + node.feedforward[i]
                move = scratch.move[i]
                if scratch.free[i] and move != 0.0 and abs(now + share * move) > 1.0:
                    share = max((np.sign(move) - now) / move, 0.0)
                    changed = i
            for i in range(nu):
                node.feedforward[i] += share * scratch.move[i]
            scratch.change = predict(scratch.hessian, scratch.gradient, node.feedforward, scratch.slope)
            for i in range(nu):
                if (
                    changed < 0
                    and not scratch.free[i]
                    and (node.u[i] + node.feedforward[i]) * scratch.slope[i] > 1e-12
                ):
                    changed = i
            if changed < 0 or rounds_left == 0:
                break
            scratch.free[changed] = 1.0 - scratch.free[changed]
        return True

    return solve_box_qp


def build_riccati(jacobian: Expr, hessian: Expr, gradient: Expr) -> Riccati:
    """From the dynamics' Jacobian, and the stage cost's Hessian and gradient (a row), all with respect to z."""
    nx, nz = jacobian.shape
    nu = nz - nx
    size = simd.padded(nz)
    matrices = jacobian, ca.tril(hessian), gradient
    firsts = np.cumsum([0, *(matrix.nnz() for matrix in matrices)]).tolist()
    dynamics, curvature, slope = (
        {
            entry: n * simd.LANES
            for n, entry in enumerate(zip(*matrix.sparsity().get_triplet(), strict=True), first)
        }
        for matrix, first in zip(matrices, firsts, strict=False)
    )
    load_hessian = simd.scatter(curvature, nz, size)
    load_gradient = simd.scatter(slope, 1, size)
    times_jacobian = simd.product(dynamics, nz, nx + 1, size)
    transpose = simd.transpose(nx + 1, nz, size)
    symmetrise = simd.symmetrise(nx, size)
    add_times_jacobian = simd.product(dynamics, nz, nz, size, add_lower=True)
    # The Hessian's last rows are the cross terms between input and state.
    times_cross = simd.product({(nx + k, i): k * nu + i for k, i in np.ndindex(nu, nu)}, nu, nx, size)
    cross = {(k, i): (nx + k) * size + i for k, i in np.ndindex(nu, nx)}
    add_cross_times = simd.product(cross, nx, nx, size, add_lower=True)
    solve_box_qp = _build_box_qp(nx, nu, size)

    @jit
    def load_cost(scratch: Scratch, lane: int) -> None:
        load_hessian(scratch.hessian, scratch.derivatives, lane)
        load_gradient(scratch.gradient, scratch.derivatives, lane)

    @jit
    def store_value(scratch: Scratch) -> None:
        symmetrise(scratch.value, scratch.hessian)
        for i in range(nx):
            scratch.value[i, nx] = scratch.gradient[0, i]

    @jit
    def step(scratch: Scratch, node: Node, lane: int, damping: float) -> float:
        """Returns the expected decrease in cost, or NaN on failure."""
        times_jacobian(scratch.product, scratch.derivatives, scratch.value, lane)
        transpose(scratch.value, scratch.product)  # over what is no longer needed, to stay in the cache
        add_times_jacobian(scratch.hessian, scratch.derivatives, scratch.value, lane)
        for i in range(nz):
            scratch.gradient[0, i] += scratch.value[nx, i]
        for i in range(nu):
            scratch.hessian[nx + i, nx + i] += damping
        if not solve_box_qp(scratch, node):
            return np.nan

        times_cross(scratch.gain, scratch.inverse, scratch.hessian, 0)
        add_cross_times(scratch.hessian, scratch.hessian, scratch.gain, 0)
        for i in range(nu):
            move = node.feedforward[i]
            for j in range(nx):
                scratch.gradient[0, j] += scratch.hessian[nx + i, j] * move
            for j in range(nx):
                node.gain[i, j] = scratch.gain[i, j]
        store_value(scratch)
        return -scratch.change

    derivatives = ca.vertcat(*(ca.vec(matrix.nz[:]) for matrix in matrices))
    scratch = padded_record(Scratch.fields(nu=nu, size=size, n_derivatives=firsts[-1], lanes=simd.LANES))
    return Riccati(derivatives, scratch, load_cost, store_value, step)
