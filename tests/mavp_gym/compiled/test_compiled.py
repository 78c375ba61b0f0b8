"""The translator against CasADi, and the linear algebra against NumPy."""

import casadi as ca
import numba
import numpy as np
import pytest

from mavp_gym.compiled.jit import record
from mavp_gym.compiled.linalg import add_product, cholesky
from mavp_gym.compiled.translate import translate


def test_translated_functions_agree_with_casadi():
    x = ca.SX.sym("x", 2)
    a, b = x[0], x[1]
    values = ca.vertcat(
        *(
            f(a)
            for f in (
                ca.sin,
                ca.cos,
                ca.tan,
                ca.asin,
                ca.acos,
                ca.atan,
                ca.tanh,
                ca.exp,
                ca.fabs,
                ca.sign,
                ca.floor,
            )
        ),
        *(f(a, b) for f in (ca.atan2, ca.fmin, ca.fmax, ca.hypot)),
        ca.log(b**2) / b + ca.fabs(a) ** 1.5 - 1 / a,
        ca.if_else(ca.logic_or(a < b, ca.logic_and(a >= 0, b != 0)), 2 * a, ca.sqrt(-a)),
    )
    jacobian = ca.jacobian(values, x)
    expected = ca.Function("f", [x], [values, jacobian])
    function = translate("f", [x], [values], add=[jacobian], result=a * b)
    compiled = numba.njit(lambda *arguments: function(arguments[0], arguments[1], arguments[2]))
    for point in np.random.default_rng(0).uniform(-1, 1, (50, 2)):
        out, total = np.zeros(values.numel()), np.ones(jacobian.shape)
        assert compiled(point, out, total) == pytest.approx(point.prod())
        assert out == pytest.approx(expected(point)[0].full()[:, 0], rel=1e-12)
        assert total == pytest.approx(1 + expected(point)[1].full(), rel=1e-9)


def test_lanes_give_what_single_calls_give_and_the_tangent_holds_everywhere():
    x = ca.SX.sym("x", 2)
    values = ca.vertcat(ca.tan(x[0]), ca.atan2(x[0], x[1]), ca.fmax(ca.sin(x[1]), 0) * ca.sqrt(x[0] ** 2), 3)
    function = translate("f", [x], [values], lanes=4)
    compiled = numba.njit(lambda points, out: function(points, out))
    for points in np.random.default_rng(0).uniform(-7, 7, (200, 4, 2)):
        out, (a, b) = np.zeros((4, 4)), points.T
        compiled(points, out)
        expected = np.c_[np.tan(a), np.arctan2(a, b), np.maximum(np.sin(b), 0) * abs(a), [3] * 4]
        assert out == pytest.approx(expected, rel=1e-11)


def test_products_and_factors_agree_with_numpy():
    rng = np.random.default_rng(0)
    data = np.zeros(
        1,
        record(("a", "f8", (5, 11)), ("b", "f8", (5, 11)), ("c", "f8", (11, 11)), ("lower", "f8", (11, 11))),
    )
    data["a"] = data["b"] = rng.normal(size=(5, 11))
    data["c"] = np.eye(11)

    @numba.njit
    def run(rows):
        add_product(rows[0].c, rows[0].a, rows[0].b)
        return cholesky(rows[0].lower, rows[0].c)

    assert run(data)
    expected = np.eye(11) + data["a"][0].T @ data["a"][0]
    assert data["c"][0] == pytest.approx(expected)
    assert data["lower"][0] == pytest.approx(np.linalg.cholesky(expected))
