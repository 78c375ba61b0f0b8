"""A nonlinear program made of one stage repeated, solved by Fatrop, or by IPOPT where that is missing.

Only one stage is differentiated, so building takes hundredths of a second however many nodes there are.
"""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from mavp_gym.experts.solvers.reference import QUIET
from mavp_gym.vehicles.base import Expr

TOLERANCES = {"tol": 1e-4, "constr_viol_tol": 1e-6}


@dataclass(frozen=True)
class Stage:
    cost: Expr
    after: Expr = field(default_factory=lambda: ca.SX(0, 1))  # the next node's first variables, its state
    zero: Expr = field(default_factory=lambda: ca.SX(0, 1))
    positive: Expr = field(default_factory=lambda: ca.SX(0, 1))

    @property
    def rows(self) -> Expr:
        return ca.vertcat(-self.after, self.zero, self.positive)

    @property
    def upper(self) -> np.ndarray:
        return np.repeat([0, np.inf], [self.after.numel() + self.zero.numel(), self.positive.numel()])


def _differentiate(stage: Stage, node: Expr, data: list[Expr]) -> dict[str, ca.Function]:
    rows, scale = stage.rows, ca.SX.sym("scale")
    multipliers = ca.SX.sym("multipliers", rows.numel())
    hessian, slope = ca.hessian(scale * stage.cost + ca.dot(multipliers, rows), node)
    parts = {
        "cost": ([], [stage.cost]),
        "rows": ([], [rows]),
        "gradient": ([], [ca.densify(ca.gradient(stage.cost, node))]),
        "jacobian": ([], [rows, ca.jacobian(rows, node)]),
        "hessian": ([scale, multipliers], [ca.densify(slope), hessian]),
    }
    return {
        name: ca.Function(name, [node, *data, *extra], outputs, {"cse": True})
        for name, (extra, outputs) in parts.items()
    }


class Chain:
    """`steps` inner stages and a last one. Each reads its `node`, the `shared` data and its `own` number."""

    def __init__(
        self, node: Expr, shared: Expr, own: Expr, inner: Stage, last: Stage, steps: int, max_iterations: int
    ) -> None:
        size, n_state, n_rows = node.numel(), inner.after.numel(), inner.rows.numel()
        self._upper = np.r_[np.tile(inner.upper, steps), last.upper]
        w, p = ca.MX.sym("w", size * (steps + 1)), ca.MX.sym("p", shared.numel() + steps)
        scale, multipliers = ca.MX.sym("scale"), ca.MX.sym("multipliers", len(self._upper))
        nodes, common = ca.reshape(w[:-size], size, steps), p[: shared.numel()]
        each, final = (_differentiate(stage, node, [shared, own]) for stage in (inner, last))

        def call(name: str, extra: tuple[Expr, ...] = (), last_extra: tuple[Expr, ...] = ()) -> list[Expr]:
            """Each output of all stages: vectors are stacked, and matrices laid along the diagonal."""
            many = each[name].map(steps).call([nodes, common, p[shared.numel() :].T, *extra])
            one = final[name].call([w[-size:], common, 0, *last_extra])
            return [
                ca.vertcat(ca.vec(a), b) if b.is_column() else ca.diagcat(*ca.horzsplit(a, size), b)
                for a, b in zip(many, one, strict=True)
            ]

        # The defects' only term that is not a stage's own: the next node's state.
        stage, entry = np.divmod(np.arange(steps * n_state), n_state)
        places = (stage * n_rows + entry).tolist(), ((stage + 1) * size + entry).tolist()
        link = ca.DM(ca.Sparsity.triplet(len(self._upper), w.numel(), *places), 1)
        split = steps * n_rows
        rows, jacobian = call("jacobian")
        slope, hessian = call(
            "hessian", (scale, ca.reshape(multipliers[:split], n_rows, steps)), (scale, multipliers[split:])
        )
        nlp = {"x": w, "p": p, "f": ca.sum1(call("cost")[0]), "g": call("rows")[0] + link @ w}
        limits = {"print_level": 0, "max_iter": max_iterations, "mu_init": 1e-2, **TOLERANCES}
        self._solvers: dict[bytes, ca.Function] = {}
        if not ca.has_nlpsol("fatrop"):
            self._recipe = ("ipopt", nlp, {**QUIET, "ipopt": {**limits, "sb": "yes"}})
            return
        derivatives = [
            ca.Function("nlp_grad_f", [w, p], call("gradient"), ["x", "p"], ["grad_f_x"]),
            ca.Function(
                "nlp_jac_g", [w, p], [rows + link @ w, jacobian + link], ["x", "p"], ["g", "jac_g_x"]
            ),
            ca.Function(
                "nlp_hess_l",
                [w, p, scale, multipliers],
                [slope + link.T @ multipliers, hessian],
                ["x", "p", "lam_f", "lam_g"],
                ["grad_gamma_x", "hess_gamma_x_x"],
            ),
        ]
        structure = {
            "structure_detection": "manual",
            "N": steps,
            "nx": [n_state] * (steps + 1),
            "nu": [size - n_state] * (steps + 1),
            "ng": [n_rows - n_state] * steps + [last.rows.numel()],
            "cache": {function.name(): function for function in derivatives},
        }
        self._recipe = ("fatrop", nlp, {**QUIET, **structure, "fatrop": limits})

    def solve(
        self, guess: np.ndarray, low: np.ndarray, high: np.ndarray, shared: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, bool, int]:
        """From tables with a row for each node: the solution, whether it converged, and the iterations."""
        # Fatrop keeps from its first call which bounds are finite, so each such pattern needs its own solver.
        pattern = np.isfinite([low, high]).tobytes()
        if pattern not in self._solvers:
            self._solvers[pattern] = ca.nlpsol("chain", *self._recipe)
        solver = self._solvers[pattern]
        result = solver(
            x0=guess.ravel(), lbx=low.ravel(), ubx=high.ravel(), lbg=0, ubg=self._upper, p=np.r_[shared, own]
        )
        stats = solver.stats()
        return result["x"].full().reshape(guess.shape), bool(stats["success"]), int(stats["iter_count"])
