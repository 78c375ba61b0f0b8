"""The reference solver: multiple shooting with exact Hessians and real slacks, solved to convergence."""

import functools
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.experts.solvers.problem import Expressions, Problem

MAX_ITERATIONS = 300
QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False, "calc_lam_p": False}


@dataclass(frozen=True)
class Solution:
    states: np.ndarray
    inputs: np.ndarray  # one row fewer
    converged: bool


class Reference:
    """The problem for one horizon and one number of items."""

    def __init__(self, problem: Problem, horizon: int, n_items: int) -> None:
        self.n_items = n_items
        e = Expressions(problem)
        items = ca.SX.sym("items", problem.item.size, n_items)
        item_terms = ca.Function(
            "item", [e.x, e.c, e.s, e.item], [e.item_terms.residuals, e.item_terms.stacked]
        )
        each = [item_terms(e.x, e.c, e.s, items[:, i]) for i in range(n_items)]
        stage_groups = list(e.stage_terms.constraints)
        inputs = [e.x, e.u, e.c, e.s, items]
        shared = [ca.vertcat(*(limits for _, limits in each))] if n_items and e.item_terms.constraints else []
        stage_cost = ca.sumsqr(e.stage_terms.residuals)
        first = ca.Function("first", inputs, [stage_cost, *stage_groups])
        later = ca.Function(
            "later", inputs, [stage_cost + sum(ca.sumsqr(r) for r, _ in each), *stage_groups, *shared]
        )
        step = ca.Function("step", [e.x, e.u, e.c, e.s], [e.after])

        start = ca.SX.sym("start", problem.n_states)
        stages = ca.SX.sym("stages", problem.stage.size, horizon + 1)
        weight = ca.SX.sym("slack_weight")
        xs = [ca.SX.sym("x", problem.n_states) for _ in range(horizon + 1)]
        us = [ca.SX.sym("u", problem.n_inputs) for _ in range(horizon)]
        # Fatrop finds the stages from this order: state, input, slacks; then dynamics, other constraints.
        variables: list[tuple[ca.SX, float, float]] = []
        constraints: list[tuple[ca.SX, float]] = []
        guess = []
        smooth = 0
        slack_total = 0
        violation = 0
        for k, x in enumerate(xs):
            u = us[k] if k < horizon else ca.SX.zeros(problem.n_inputs)
            cost, *groups = (later if k else first).call([x, u, e.c, stages[:, k], items])
            slacks = ca.SX.sym("slack", len(groups))
            needed = ca.vertcat(ca.SX(0, 1), *(ca.fmax(0, -ca.mmin(group)) for group in groups))
            variables.append((x, -np.inf, np.inf))
            guess.append(x)
            if k < horizon:
                variables.append((u, -1, 1))
                guess.append(u)
                constraints.append((xs[k + 1] - step(x, u, e.c, stages[:, k]), 0))
            variables.append((slacks, 0, np.inf))
            guess.append(needed)
            if k == 0:
                constraints.append((x - start, 0))
            constraints += [(group + slacks[i], np.inf) for i, group in enumerate(groups)]
            smooth += cost
            slack_total += ca.sum1(slacks)
            violation += ca.sum1(needed)

        w = ca.vertcat(*(v for v, _, _ in variables))
        p = ca.vertcat(start, e.c, ca.vec(stages), ca.vec(items), weight)
        path = [ca.horzcat(*xs), ca.horzcat(*us)]
        self._guess = ca.Function("guess", [*path, p], [ca.vertcat(*guess)])
        self._cost = ca.Function("cost", [*path, p], [smooth + weight * violation])
        self._path = ca.Function("path", [w], path)
        self._step = step
        self._nlp = {
            "x": w,
            "p": p,
            "f": smooth + weight * slack_total,
            "g": ca.vertcat(*(g for g, _ in constraints)),
        }
        self._bounds: dict[str, Any] = {
            "lbx": np.concatenate([np.full(v.numel(), low) for v, low, _ in variables]),
            "ubx": np.concatenate([np.full(v.numel(), high) for v, _, high in variables]),
            "lbg": 0,
            "ubg": np.concatenate([np.full(g.numel(), high) for g, high in constraints]),
        }

    @functools.cached_property
    def _fatrop(self) -> ca.Function:
        options = {"print_level": 0, "max_iter": MAX_ITERATIONS, "tol": 1e-6, "mu_init": 1e-2}
        structure = {"structure_detection": "auto", "equality": (self._bounds["ubg"] == 0).tolist()}
        return ca.nlpsol("reference", "fatrop", self._nlp, {**QUIET, **structure, "fatrop": options})

    @functools.cached_property
    def _ipopt(self) -> ca.Function:
        options = {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERATIONS, "tol": 1e-6, "mu_init": 1e-2}
        return ca.nlpsol("reference", "ipopt", self._nlp, {**QUIET, "ipopt": options})

    def _parameters(self, data: np.void, stages: np.ndarray, slack_weight: float) -> np.ndarray:
        parts = data["state"], data["constants"], stages, data["items"][: self.n_items]
        return np.concatenate([*(np.frombuffer(part.tobytes()) for part in parts), [slack_weight]])

    def solve(self, plan: np.ndarray, data: np.void, stages: np.ndarray, slack_weight: float) -> Solution:
        """From a plan of the real-time solver's as the guess. IPOPT is used where Fatrop is missing."""
        p = self._parameters(data, stages, slack_weight)
        solver = self._fatrop if ca.has_nlpsol("fatrop") else self._ipopt
        result = solver(x0=self._guess(plan["x"].T, plan["u"][:-1].T, p), p=p, **self._bounds)
        states, inputs = (part.full().T for part in self._path(result["x"]))
        return Solution(states, np.clip(inputs, -1, 1), bool(solver.stats()["success"]))

    def cost(self, inputs: np.ndarray, data: np.void, stages: np.ndarray, slack_weight: float) -> float:
        """The problem's objective for a rollout of these inputs, with the smallest feasible slacks."""
        states = [ca.DM(data["state"])]
        constants = np.frombuffer(data["constants"].tobytes())
        for u, stage in zip(inputs, stages, strict=False):
            states.append(self._step(states[-1], u, constants, np.frombuffer(stage.tobytes())))
        return float(self._cost(ca.horzcat(*states), inputs.T, self._parameters(data, stages, slack_weight)))


@functools.lru_cache(maxsize=16)
def build_reference(kind: type[Problem], horizon: int, n_items: int) -> Reference:
    return Reference(kind(), horizon, n_items)
