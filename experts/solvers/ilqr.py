"""The real-time solver: control-limited iLQR (Tassa, Mansard and Todorov, 2014) with a Gauss-Newton Hessian.

Input bounds are exact. Other constraints cost a quadratic penalty, which becomes an augmented Lagrangian only
with `rounds` above 1: the multipliers start from zero at every control step.

A plan is an array of nodes. It always obeys the dynamics, since every update is a closed-loop rollout.
"""

import functools
import math
from dataclasses import dataclass
from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.operations import replay
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.solvers.problem import Expressions, Problem, Terms
from mavp_gym.experts.solvers.records import Node, Plan, ProblemData, Scratch
from mavp_gym.experts.solvers.riccati import build_riccati
from mavp_gym.experts.solvers.simd import LANES, at_nodes, padded
from mavp_gym.formats.schema import NonNegative, Positive, Section
from mavp_gym.vehicles.base import Expr

MAX_PENALTY = 1e8
MIN_DAMPING = 1e-7
STEP_SIZES = (1.0, 0.5, 0.2, 0.06, 0.015)


class SolverConfig(Section):
    iterations: Annotated[int, Field(ge=1, le=10_000)] = 3  # of iLQR, at most, in each round
    rounds: Annotated[int, Field(ge=1, le=100)] = 1  # of the augmented Lagrangian; 1 is a plain penalty
    tolerance: NonNegative = 1e-3  # a round ends when the expected decrease is below this share of the cost
    penalty: Positive = 100.0  # the weight on the square of a constraint's violation, in the first round
    # The factor on that penalty from one round to the next.
    penalty_growth: Annotated[float, Field(ge=1)] = 1.0
    slack_weight: Positive = 10_000.0  # the cost of a unit of violation, and so the largest multiplier


CONVERGED = {"iterations": 200, "rounds": 14, "tolerance": 1e-9, "penalty_growth": 2.5}


@dataclass(frozen=True)
class ILQR:
    """The solver of one problem: its record types, and its kernel functions."""

    node: np.dtype
    data: np.dtype  # the run-time data of one solve, apart from the stages
    scratch: np.dtype  # temporary storage of the backward pass
    rollout: Kernel
    solve: Kernel
    backward_pass: Kernel


@jit
def accept(plan: Plan) -> None:
    """Make the last rollout the plan."""
    for node in plan:
        copy(node.x, node.trial_x)
        copy(node.u, node.trial_u)


@jit
def clear_plan(plan: Plan) -> None:
    for node in plan:
        clear(node.x)
        clear(node.u)
        clear(node.gain)
        clear(node.feedforward)
        clear(node.multipliers)
        clear(node.item_multipliers)


@jit
def _blend(target: Array, a: Array, b: Array, share: float) -> None:
    for i in range(target.size):
        target.flat[i] = a.flat[i] + share * (b.flat[i] - a.flat[i])


@jit
def shift(plan: Plan, stages: Array, elapsed: float) -> None:
    """The warm start: the plan as it looks `elapsed` later, with its last input held."""
    last = len(plan) - 1
    j = 0
    for k in range(last + 1):
        time = stages[k].time + elapsed
        while j < last - 1 and stages[j + 1].time <= time + 1e-9:
            j += 1
        share = (time - stages[j].time) / stages[j].duration
        node = plan[k]
        before = plan[j]
        after = plan[min(j + 1, last - 1)]
        if k < last:
            _blend(node.x, before.x, plan[j + 1].x, min(share, 1.0))
            _blend(node.u, before.u, after.u, share)
            _blend(node.gain, before.gain, after.gain, share)
        clear(node.multipliers)
        clear(node.item_multipliers)


class _Penalised:
    """Terms with their constraints as an augmented Lagrangian, and the Gauss-Newton model of that in `z`."""

    def __init__(self, terms: Terms, z: Expr, penalty: Expr, limit: Expr) -> None:
        count = terms.stacked.numel()
        self.multipliers = multipliers = ca.SX.sym("m", max(count, 1))
        violation = ca.fmax(0, multipliers[:count].reshape((count, 1)) * (0.5 / penalty) - terms.stacked)
        # A zero multiplier on a constraint that holds exactly must not count as active.
        residuals = ca.vertcat(terms.residuals, ca.sqrt(penalty) * ca.if_else(violation > 0, violation, 0))
        jacobian = ca.jacobian(residuals, z)
        self.cost = ca.sumsqr(residuals)
        self.hessian = 2 * jacobian.T @ jacobian
        self.gradient = 2 * residuals.T @ jacobian
        self.updated = ca.fmin(2 * penalty * violation, limit) if count else multipliers


def _precompute(expressions: list[Expr], constants: Expr) -> tuple[list[Expr], Expr, Expr]:
    """Take out all that depends on `constants` alone: what remains, its new symbols, and their values."""
    expressions = [ca.SX(expression) for expression in expressions]
    column = ca.cse(ca.vertcat(*(ca.vec(expression.nz[:]) for expression in expressions)))
    column, symbols, values = ca.extract_parametric(column, constants)
    parts = ca.vertsplit(column, np.cumsum([0, *(expression.nnz() for expression in expressions)]).tolist())
    remaining = [ca.SX(old.sparsity(), new) for old, new in zip(expressions, parts, strict=True)]
    return remaining, ca.vertcat(constants, *symbols), ca.vertcat(constants, *values)


def _reuse_tangents(column: Expr) -> Expr:
    """CasADi's derivative of tan is 1 / cos^2, which calls the C library for each lane. This uses 1 + tan^2."""
    symbols = ca.vertcat(*ca.symvar(column))
    function = ca.Function("f", [symbols], [ca.densify(column)])

    def apply(op: int, *operands: Expr) -> Expr:
        *first, last = operands
        if op in (ca.OP_DIV, ca.OP_INV) and last.is_op(ca.OP_SQ) and last.dep().is_op(ca.OP_COS):
            return math.prod(first) * (1 + ca.tan(last.dep().dep()) ** 2)
        return (ca.SX.binary if first else ca.SX.unary)(op, *operands)

    result = ca.SX(column.shape[0], 1)
    for _, row, value in replay(function, ca.SX, lambda _, index: symbols[index], apply):
        result[row] = value
    return result


def _translate_feedback(nx: int, nu: int) -> Kernel:
    x, planned, u, feedforward = (ca.SX.sym("v", size) for size in (nx, nx, nu, nu))
    gain = ca.SX.sym("gain", nu, nx)
    step_size = ca.SX.sym("step_size")
    terms = [u + step_size * feedforward, *(gain[:, j] * (x[j] - planned[j]) for j in range(nx))]
    while len(terms) > 1:  # in pairs, since a rollout waits for each sum in turn
        terms = [*terms[2:], terms[0] + terms[1]]
    clipped = ca.fmin(ca.fmax(terms[0], -1), 1)
    return translate("feedback", [x, planned, u, feedforward, gain, step_size], [clipped])


def _pad(matrix: Expr, rows: int, columns: int) -> Expr:
    return ca.diagcat(matrix, ca.SX(rows - matrix.size1(), columns - matrix.size2()))


@functools.cache
def build_ilqr(kind: type[Problem]) -> ILQR:
    problem = kind()
    nx = problem.n_states
    nu = problem.n_inputs
    e = Expressions(problem)
    z = ca.vertcat(e.x, e.u)
    weight = ca.SX.sym("penalty")
    limit = ca.SX.sym("limit")
    stage, item = (_Penalised(terms, z, weight, limit) for terms in (e.stage_terms, e.item_terms))
    # CasADi chooses by the number of sweeps, but the reverse mode is often shorter even so.
    jacobian = min(
        (ca.jacobian(e.after, z, {"allow_forward": allow}) for allow in (True, False)), key=ca.n_nodes
    )
    riccati = build_riccati(jacobian, stage.hessian, stage.gradient)
    size = padded(nx + nu)
    load_cost = riccati.load_cost
    store_value = riccati.store_value
    riccati_step = riccati.step
    node = Node.dtype(
        nx=nx,
        nu=nu,
        n_constraints=stage.multipliers.numel(),
        max_items=problem.max_items,
        n_item_constraints=item.multipliers.numel(),
    )
    first_fields = ca.vertcat(z, stage.multipliers)
    whole_node = ca.vertcat(first_fields, ca.SX.sym("unused", node.itemsize // 8 - first_fields.numel()))

    item_hessian = _pad(ca.tril(item.hessian), size, size)
    item_gradient = _pad(item.gradient, 1, size)
    frequent = [
        e.after,
        stage.cost,
        _reuse_tangents(riccati.derivatives),
        e.item_matters,
        item.cost,
        item_hessian,
        item_gradient,
    ]
    remaining, shared, shared_values = _precompute(frequent, ca.vertcat(e.c, weight))
    after, cost_of_stage, derivatives, item_matters, cost_of_item, *model_of_item = remaining
    stage_inputs = [e.x, e.u, shared, e.s]
    item_inputs = [e.x, shared, e.s, e.item]
    precompute = translate("precompute", [e.c, weight], [shared_values])
    feedback = _translate_feedback(nx, nu)
    step = translate("step", stage_inputs, [after])
    stage_cost = translate("stage_cost", [*stage_inputs, stage.multipliers], result=cost_of_stage)
    stage_update = translate("stage_multipliers", [*stage_inputs, stage.multipliers, limit], [stage.updated])
    differentiate = at_nodes("differentiate", whole_node, e.s, shared, derivatives)
    matters = translate("matters", item_inputs, result=item_matters)
    item_cost = translate("item_cost", [*item_inputs, item.multipliers], result=cost_of_item)
    item_model = translate("item_model", [*item_inputs, item.multipliers], add=model_of_item)
    item_update = translate("item_multipliers", [*item_inputs, item.multipliers, limit], [item.updated])

    @jit
    def rollout(
        plan: Plan, data: ProblemData, stages: Array, penalty: float, step_size: float, cost_limit: float
    ) -> float:
        """The forward pass from `data.state`, into the trial fields. Its cost, or infinity above `cost_limit`."""
        cost = 0.0
        c = data.precomputed
        precompute(data.constants, penalty, c)
        copy(plan[0].trial_x, data.state)
        for k in range(len(plan)):
            node = plan[k]
            s = stages[k]
            x = node.trial_x
            if k < len(plan) - 1:
                feedback(x, node.x, node.u, node.feedforward, node.gain, step_size, node.trial_u)
                step(x, node.trial_u, c, s, plan[k + 1].trial_x)
            cost += stage_cost(x, node.trial_u, c, s, node.multipliers)
            node.active_items = 0
            n_items = data.n_items if k > 0 else 0  # the first state is given, so it avoids nothing
            for i in range(n_items):
                if matters(x, c, s, data.items[i]):
                    extra = item_cost(x, c, s, data.items[i], node.item_multipliers[i])
                    cost += extra
                    node.active_items |= (extra > 0.0) << i
            if not cost < cost_limit:
                return math.inf
        return cost

    @jit
    def backward_pass(
        plan: Plan, data: ProblemData, stages: Array, damping: float, scratch: Scratch
    ) -> float:
        """Set feedforward terms and gains about the accepted rollout. Returns the expected decrease, or NaN."""
        expected_decrease = 0.0
        c = data.precomputed
        for k in range(len(plan) - 1, -1, -1):
            node = plan[k]
            s = stages[k]
            lane = (len(plan) - 1 - k) % LANES
            if lane == 0:
                differentiate(plan, stages, c, scratch.derivatives, k)
            load_cost(scratch, lane)
            for i in range(data.n_items):
                if node.active_items >> i & 1:
                    multipliers = node.item_multipliers[i]
                    item_model(node.x, c, s, data.items[i], multipliers, scratch.hessian, scratch.gradient)
            if k == len(plan) - 1:
                store_value(scratch)
            else:
                expected_decrease += riccati_step(scratch, node, lane, damping)
        return expected_decrease

    @inline
    def update_multipliers(plan: Plan, data: ProblemData, stages: Array, limit: float) -> None:
        """The augmented Lagrangian's step. No multiplier rises above `limit`."""
        c = data.precomputed
        for k in range(len(plan)):
            node = plan[k]
            stage_update(node.x, node.u, c, stages[k], node.multipliers, limit, node.multipliers)
            if k > 0:
                for i in range(data.n_items):
                    multipliers = node.item_multipliers[i]
                    item_update(node.x, c, stages[k], data.items[i], multipliers, limit, multipliers)

    @inline
    def solve(
        plan: Plan,
        data: ProblemData,
        stages: Array,
        options: SolverConfig,
        scratch: Scratch,
        penalty_scale: float,
    ) -> float:
        """Solve from the plan as a guess, with the penalty scaled by `penalty_scale`.

        Returns the augmented cost, which is infinite if the guess diverges.
        """
        penalty = penalty_scale * options.penalty
        cost = math.inf
        for _ in range(int(options.rounds)):
            cost = rollout(plan, data, stages, penalty, 0.0, math.inf)
            if cost == math.inf:
                break
            accept(plan)
            damping = MIN_DAMPING
            for _ in range(int(options.iterations)):
                expected_decrease = backward_pass(plan, data, stages, damping, scratch)
                if expected_decrease <= options.tolerance * cost and damping <= 1e-3 * (1.0 + cost):
                    break
                taken = 0.0
                for step_size in STEP_SIZES:
                    trial = rollout(plan, data, stages, penalty, step_size, cost)
                    if trial < cost:
                        cost = trial
                        taken = step_size
                        accept(plan)
                        break
                if taken == 0.0:
                    rollout(plan, data, stages, penalty, 0.0, math.inf)  # restores `active_items`
                damping = max(0.2 * damping, MIN_DAMPING) if taken >= 0.5 else max(8.0 * damping, 1e-3 * cost)
                if damping > 1e6 * (1.0 + cost):
                    break
            if options.rounds > 1:
                update_multipliers(plan, data, stages, options.slack_weight)
            penalty = min(penalty * options.penalty_growth, MAX_PENALTY)
        return cost

    data = ProblemData.dtype(
        nx=nx,
        constants=problem.constants.dtype(),
        items=problem.item.dtype(),
        max_items=problem.max_items,
        n_shared=shared.numel(),
    )
    return ILQR(node, data, riccati.scratch, rollout, solve, backward_pass)
