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

from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import ProblemData, Record
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.solvers.problem import Expressions, Problem, Terms
from mavp_gym.experts.solvers.riccati import LANES, riccati_step, scratch_type, store_value
from mavp_gym.schema import NonNegative, Positive, Section
from mavp_gym.vehicles.base import Expr

MAX_PENALTY = 1e8
MIN_DAMPING = 1e-7
STEP_SIZES = (1.0, 0.5, 0.2, 0.06, 0.015)


class SolverConfig(Section):
    iterations: Annotated[int, Field(ge=1, le=10_000)] = 3  # at most, in each round
    rounds: Annotated[int, Field(ge=1, le=100)] = 1  # of the augmented Lagrangian; 1 is a plain penalty
    tolerance: NonNegative = 1e-3  # a round ends when the expected decrease is below this share of the cost
    penalty: Positive = 100.0  # on the square of a constraint's violation, in the first round
    penalty_growth: Annotated[float, Field(ge=1)] = 1.0  # from one round to the next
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
def accept(plan: Array) -> None:
    """Make the last rollout the plan."""
    for node in plan:
        copy(node.x, node.trial_x)
        copy(node.u, node.trial_u)


@jit
def clear_plan(plan: Array) -> None:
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
def shift(plan: Array, stages: Array, elapsed: float) -> None:
    """The warm start: the plan as it looks `elapsed` later, with its last input held."""
    last, j = len(plan) - 1, 0
    for k in range(last + 1):
        time = stages[k].time + elapsed
        while j < last - 1 and stages[j + 1].time <= time + 1e-9:
            j += 1
        share = (time - stages[j].time) / stages[j].duration
        node, before, after = plan[k], plan[j], plan[min(j + 1, last - 1)]
        if k < last:
            _blend(node.x, before.x, plan[j + 1].x, min(share, 1.0))
            _blend(node.u, before.u, after.u, share)
            _blend(node.gain, before.gain, after.gain, share)
        clear(node.multipliers)
        clear(node.item_multipliers)


def _translate_terms(
    name: str, terms: Terms, z: Expr, inputs: list[Expr]
) -> tuple[int, Kernel, Kernel, Kernel]:
    """The number of multipliers, and functions for the cost, its Gauss-Newton model and the multiplier update."""
    count = terms.stacked.numel()
    multipliers, penalty, limit = ca.SX.sym("m", max(count, 1)), ca.SX.sym("penalty"), ca.SX.sym("limit")
    violation = ca.fmax(0, multipliers[:count].reshape((count, 1)) / (2 * penalty) - terms.stacked)
    # A zero multiplier on a constraint that holds exactly must not count as active.
    residuals = ca.vertcat(terms.residuals, ca.sqrt(penalty) * ca.if_else(violation > 0, violation, 0))
    jacobian = ca.jacobian(residuals, z)
    inputs = [*inputs, multipliers, penalty]
    updated = ca.fmin(2 * penalty * violation, limit) if count else multipliers
    return (
        multipliers.numel(),
        translate(f"{name}_cost", inputs, result=ca.sumsqr(residuals)),
        translate(f"{name}_model", inputs, add=[2 * jacobian.T @ jacobian, 2 * residuals.T @ jacobian]),
        translate(f"{name}_multipliers", [*inputs, limit], [updated]),
    )


@functools.cache
def build_ilqr(kind: type[Problem]) -> ILQR:
    problem = kind()
    nx, nu, e = problem.n_states, problem.n_inputs, Expressions(problem)
    z, stage_inputs, item_inputs = ca.vertcat(e.x, e.u), [e.x, e.u, e.c, e.s], [e.x, e.c, e.s, e.item]
    step = translate("step", stage_inputs, [e.after])
    jacobian = ca.jacobian(e.after, z)
    point = ca.vertcat(*ca.symvar(ca.vertcat(z, ca.vec(jacobian))))
    gather = translate("gather", stage_inputs, [point])
    linearise = translate("linearise", [point], [jacobian], lanes=LANES)
    matters = translate("matters", item_inputs, result=e.item_matters)
    n_stage, stage_cost, stage_model, stage_update = _translate_terms("stage", e.stage_terms, z, stage_inputs)
    n_item, item_cost, item_model, item_update = _translate_terms("item", e.item_terms, z, item_inputs)

    @jit
    def rollout(
        plan: Array, data: ProblemData, stages: Array, penalty: float, step_size: float, cost_limit: float
    ) -> float:
        """The forward pass from `data.state`, into the trial fields. Its cost, or infinity above `cost_limit`."""
        cost, c = 0.0, data.constants
        copy(plan[0].trial_x, data.state)
        for k in range(len(plan)):
            node, s = plan[k], stages[k]
            x = node.trial_x
            if k < len(plan) - 1:
                for i in range(nu):
                    u = node.u[i] + step_size * node.feedforward[i]
                    for j in range(nx):
                        u += node.gain[i, j] * (x[j] - node.x[j])
                    node.trial_u[i] = min(max(u, -1.0), 1.0)
                step(x, node.trial_u, c, s, plan[k + 1].trial_x)
            cost += stage_cost(x, node.trial_u, c, s, node.multipliers, penalty)
            node.active_items = 0
            for i in range(data.n_items if k > 0 else 0):
                if matters(x, c, s, data.items[i]):
                    extra = item_cost(x, c, s, data.items[i], node.item_multipliers[i], penalty)
                    cost += extra
                    node.active_items |= (extra > 0.0) << i
            if not cost < cost_limit:
                return math.inf
        return cost

    @jit
    def backward_pass(
        plan: Array, data: ProblemData, stages: Array, penalty: float, damping: float, scratch: Record
    ) -> float:
        """Set feedforward terms and gains about the accepted rollout. Returns the expected decrease, or NaN."""
        expected_decrease, c = 0.0, data.constants
        for k in range(len(plan) - 1, -1, -1):
            node, s = plan[k], stages[k]
            clear(scratch.hessian)
            clear(scratch.gradient)
            stage_model(node.x, node.u, c, s, node.multipliers, penalty, scratch.hessian, scratch.gradient)
            for i in range(data.n_items):
                if node.active_items >> i & 1:
                    multipliers = node.item_multipliers[i]
                    item_model(
                        node.x, c, s, data.items[i], multipliers, penalty, scratch.hessian, scratch.gradient
                    )
            if k == len(plan) - 1:
                store_value(scratch)
            else:
                lane = (len(plan) - 2 - k) % LANES
                if lane == 0:
                    for back in range(LANES):
                        j = max(k - back, 0)
                        gather(plan[j].x, plan[j].u, c, stages[j], scratch.points[back])
                    linearise(scratch.points, scratch.dynamics)
                expected_decrease += riccati_step(scratch, node, scratch.dynamics[lane], damping)
        return expected_decrease

    @inline
    def solve(
        plan: Array, data: ProblemData, stages: Array, options: Record, scratch: Record, penalty_scale: float
    ) -> float:
        """Solve from the plan as a guess, with the penalty scaled by `penalty_scale`.

        Returns the augmented cost, which is infinite if the guess diverges.
        """
        penalty, cost, c = penalty_scale * options.penalty, math.inf, data.constants
        for _ in range(int(options.rounds)):
            cost = rollout(plan, data, stages, penalty, 0.0, math.inf)
            if cost == math.inf:
                break
            accept(plan)
            damping = MIN_DAMPING
            for _ in range(int(options.iterations)):
                expected_decrease = backward_pass(plan, data, stages, penalty, damping, scratch)
                if expected_decrease <= options.tolerance * cost and damping <= 1e-3 * (1.0 + cost):
                    break
                taken = 0.0
                for step_size in STEP_SIZES:
                    trial = rollout(plan, data, stages, penalty, step_size, cost)
                    if trial < cost:
                        cost, taken = trial, step_size
                        accept(plan)
                        break
                if taken == 0.0:
                    rollout(plan, data, stages, penalty, 0.0, math.inf)  # restores `active_items`
                damping = max(0.2 * damping, MIN_DAMPING) if taken >= 0.5 else max(8.0 * damping, 1e-3 * cost)
                if damping > 1e6 * (1.0 + cost):
                    break
            for k in range(len(plan) if options.rounds > 1 else 0):
                node, s, limit = plan[k], stages[k], options.slack_weight
                stage_update(node.x, node.u, c, s, node.multipliers, penalty, limit, node.multipliers)
                for i in range(data.n_items if k > 0 else 0):
                    multipliers = node.item_multipliers[i]
                    item_update(node.x, c, s, data.items[i], multipliers, penalty, limit, multipliers)
            penalty = min(penalty * options.penalty_growth, MAX_PENALTY)
        return cost

    node = record(
        *((name, "f8", (nx,)) for name in ("x", "trial_x")),
        *((name, "f8", (nu,)) for name in ("u", "trial_u", "feedforward")),
        ("gain", "f8", (nu, nx)),
        ("multipliers", "f8", (n_stage,)),
        ("item_multipliers", "f8", (problem.max_items, n_item)),
        ("active_items", "i8"),  # a bit for each item that costs something here
    )
    data = record(
        ("state", "f8", (nx,)),
        ("constants", problem.constants.dtype()),
        ("items", problem.item.dtype(), (problem.max_items,)),
        ("n_items", "i8"),
    )
    return ILQR(node, data, scratch_type(nx, nu, point.numel()), rollout, solve, backward_pass)
