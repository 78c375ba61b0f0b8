"""A nonlinear program made of one stage repeated, solved by Fatrop, or by IPOPT where that is missing.

Only one stage is differentiated, so building takes hundredths of a second however many nodes there are.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.experts.slack.spread import Pause, never_pause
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
    rows = stage.rows
    scale = ca.SX.sym("scale")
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


class _IterationHook(ca.Callback):
    """Calls `pause`. Fatrop has no callback for its iterations, so an input of the Hessian passes through this."""

    def __init__(self) -> None:
        super().__init__()
        self.pause: Pause = never_pause
        self.construct("hook", {})

    def eval(self, arguments: list[ca.DM]) -> list[int]:
        self.pause()  # a solve cannot be ended from here, as CasADi swallows any exception
        return [arguments[0]]

    def attach(self, hessian: ca.Function) -> ca.Function:
        w, p, scale, multipliers = inputs = hessian.mx_in()
        outputs = hessian.call([w, p, self(scale), multipliers])
        return ca.Function(hessian.name(), inputs, outputs, hessian.name_in(), hessian.name_out())


class Chain:
    """`steps` inner stages and a last one. Each reads its `node`, the `shared` data and its `own` number."""

    def __init__(
        self, node: Expr, shared: Expr, own: Expr, inner: Stage, last: Stage, steps: int, max_iterations: int
    ) -> None:
        size = node.numel()
        n_state = inner.after.numel()
        n_rows = inner.rows.numel()
        self._upper = np.r_[np.tile(inner.upper, steps), last.upper]
        w = ca.MX.sym("w", size * (steps + 1))
        p = ca.MX.sym("p", shared.numel() + steps)
        scale = ca.MX.sym("scale")
        multipliers = ca.MX.sym("multipliers", len(self._upper))
        nodes = ca.reshape(w[:-size], size, steps)
        common = p[: shared.numel()]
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
        self._idle: dict[bytes, list[tuple[ca.Function, _IterationHook]]] = defaultdict(list)
        self._recipe: tuple[str, dict[str, Expr], dict[str, Any]]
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

    def idle_solvers(self, low: np.ndarray, high: np.ndarray) -> list[tuple[ca.Function, _IterationHook]]:
        """Those for such bounds that no paused solve is using. One is built if there is none."""
        # Fatrop keeps from its first call which bounds are finite, so each such pattern needs its own solver.
        idle = self._idle[np.isfinite([low, high]).tobytes()]
        if not idle:
            (name, nlp, options) = self._recipe
            hook = _IterationHook()
            if cache := options.get("cache"):
                options = options | {"cache": cache | {"nlp_hess_l": hook.attach(cache["nlp_hess_l"])}}
            idle.append((ca.nlpsol("chain", name, nlp, options), hook))
        return idle

    def solve(
        self,
        guess: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        shared: np.ndarray,
        own: np.ndarray,
        pause: Pause,
    ) -> tuple[np.ndarray, bool, int]:
        """From tables with a row for each node: the solution, whether it converged, and the iterations.

        Fatrop calls `pause` in each iteration. IPOPT does not.
        """
        idle = self.idle_solvers(low, high)
        solver, hook = idle.pop()
        hook.pause = pause
        result = solver(
            x0=guess.ravel(), lbx=low.ravel(), ubx=high.ravel(), lbg=0, ubg=self._upper, p=np.r_[shared, own]
        )
        stats = solver.stats()
        idle.append((solver, hook))
        return result["x"].full().reshape(guess.shape), bool(stats["success"]), int(stats["iter_count"])
