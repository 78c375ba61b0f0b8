"""Both solvers on a small problem from outside the suite, against SciPy."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import fill
from mavp_gym.experts.solvers.ilqr import CONVERGED, SolverConfig, _reuse_tangents, build_ilqr
from mavp_gym.experts.solvers.problem import Problem, Terms
from mavp_gym.experts.solvers.reference import Reference
from mavp_gym.layout import SCALAR, Layout

HORIZON = 12
STEP = 0.25


class Cart(Problem):
    """A point with coupled, saturating inputs, a speed limit and a half-plane to keep out of. It is convex."""

    name = "cart"
    n_states = 4
    n_inputs = 2
    constants = Layout(goal=2)
    item = Layout(limit=SCALAR)

    def step(self, x, u, c, s):
        return x + s.duration * ca.vertcat(x[2:], u[0] + 0.5 * u[1], u[1])

    def stage_terms(self, x, u, c, s):
        return Terms(ca.vertcat(x[:2] - c.goal, 0.3 * u), (0.9 - x[2:],))

    def item_terms(self, x, c, s, item):
        return Terms(constraints=(item.limit - x[0] - x[1],))


def scipy_optimum(goal):
    def states(inputs):
        path = [np.zeros(4)]
        for u in inputs.reshape(-1, 2):
            path.append(path[-1] + STEP * np.r_[path[-1][2:], u[0] + 0.5 * u[1], u[1]])
        return np.array(path)

    def margins(inputs):
        return np.r_[(0.9 - states(inputs)[:, 2:]).ravel(), 1.5 - states(inputs)[:, :2].sum(axis=1)]

    def cost(inputs):
        return ((states(inputs)[:, :2] - goal) ** 2).sum() + 0.09 * (inputs**2).sum()

    limits = {"type": "ineq", "fun": margins}
    found = minimize(
        cost, np.zeros(2 * HORIZON), bounds=[(-1, 1)] * 2 * HORIZON, constraints=limits, tol=1e-10
    )
    assert margins(found.x).min() < 1e-6 and np.abs(found.x).max() > 1 - 1e-6  # both kinds of limit bind
    return found.fun


@pytest.mark.parametrize("goal", [(2.0, 1.0), (3.0, -2.0), (-1.0, 3.0)])
def test_both_solvers_find_the_constrained_optimum(goal):
    solver = build_ilqr(Cart)
    reference = Reference(Cart(), HORIZON, 1)
    plan = np.zeros(HORIZON + 1, solver.node)
    data = np.zeros(1, solver.data)
    stages = np.zeros(HORIZON + 1, Cart.stage.dtype())
    options = np.zeros(1, Layout.of(SolverConfig).dtype())
    stages["duration"] = STEP
    data["constants"]["goal"] = goal
    data["items"]["limit"] = 1.5
    data["n_items"] = 1
    fill(options, SolverConfig(**CONVERGED).model_dump())
    instance = (data[0], stages, 1e4)
    best = scipy_optimum(goal)
    ilqr = solver.solve

    solution = reference.solve(plan, *instance)
    assert solution.converged and reference.cost(solution.inputs, *instance) == pytest.approx(best, rel=1e-4)

    def solve(plan, data, stages, options, scratch):
        return ilqr(plan, data[0], stages, options[0], scratch[0], 1.0)

    arguments = plan, data, stages, options, np.zeros(1, solver.scratch)
    load_kernel("the cart solver", solve, *arguments)(*arguments)
    assert reference.cost(plan["u"][:-1], *instance) == pytest.approx(best, rel=1e-4)


def test_a_tangent_is_differentiated_without_cosines():
    x = ca.SX.sym("x", 2)
    terms = ca.vertcat(ca.tan(x[0]), x[0] * ca.tan(x[0] * x[1]), ca.fmax(x[1], 0) ** 3)
    slopes = ca.vec(ca.jacobian(terms, x))
    rewritten = _reuse_tangents(slopes)
    before, after = ca.Function("f", [x], [slopes, rewritten])(np.random.default_rng(0).normal(size=(2, 20)))
    assert "cos" in str(slopes) and "cos" not in str(rewritten)
    assert after.full() == pytest.approx(before.full(), rel=1e-12)


def test_ipopt_stands_in_for_fatrop(monkeypatch, capfd):
    monkeypatch.setattr(ca, "has_nlpsol", lambda name: False)
    solver = build_ilqr(Cart)
    reference = Reference(Cart(), HORIZON, 1)
    data = np.zeros(1, solver.data)
    stages = np.zeros(HORIZON + 1, Cart.stage.dtype())
    stages["duration"] = STEP
    data["constants"]["goal"] = (2, 1)
    data["items"]["limit"] = 1.5
    solution = reference.solve(np.zeros(HORIZON + 1, solver.node), data[0], stages, 1e4)
    assert reference.cost(solution.inputs, data[0], stages, 1e4) == pytest.approx(
        scipy_optimum((2, 1)), rel=1e-4
    )
    assert capfd.readouterr().out == ""
