"""The translator against CasADi, and the linear algebra against NumPy."""

import casadi as ca
import numba
import numpy as np
import pytest

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import record
from mavp_gym.compiled.linalg import add_partial_product, add_product, clear, copy
from mavp_gym.compiled.translate import translate
from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.compiled.unrolled import pad, row_sums, total, transpose, unrolled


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
        out = np.zeros(values.numel())
        total = np.ones(jacobian.shape)
        assert compiled(point, out, total) == pytest.approx(point.prod())
        assert out == pytest.approx(expected(point)[0].full()[:, 0], rel=1e-12)
        assert total == pytest.approx(1 + expected(point)[1].full(), rel=1e-9)


def test_library_calls_work_in_every_lane_and_the_tangent_holds_everywhere():
    x = ca.SX.sym("x", 2)
    values = ca.vertcat(ca.tan(x[0]), ca.atan2(x[0], x[1]), ca.fmax(ca.sin(x[1]), 0) * ca.sqrt(x[0] ** 2), 3)
    function = translate_columns("f", [x], [values], 8)
    compiled = numba.njit(lambda points, out: function(points, out))
    for points in np.random.default_rng(0).uniform(-7, 7, (100, 2, 8)):
        out = np.zeros((4, 8))
        (a, b) = points
        compiled(points, out)
        expected = np.c_[np.tan(a), np.arctan2(a, b), np.maximum(np.sin(b), 0) * abs(a), [3] * 8].T
        assert out == pytest.approx(expected, rel=1e-11)


def test_columns_agree_with_casadi_and_one_alone_gives_the_same_bits():
    x = ca.SX.sym("x", 2)
    k = ca.SX.sym("k", 2)
    y = ca.vertcat(x[0] * x[1] + k[0] * k[1] - x[0] / k[0], ca.tan(x[0]) * ca.exp(x[1]) - x[0] * k[1])
    every, first = (translate_columns("f", [x, k], [y], 24, [1], alone) for alone in (False, True))
    compiled = numba.njit(lambda a, b, shared: every(a, shared, a) + first(b, shared, b))
    points = np.random.default_rng(0).uniform(-1, 1, (2, 24))
    shared = np.array([0.3, 0.7])
    expected = ca.Function("f", [x, k], [y])(points, shared).full()
    for column in range(24):
        together = points.copy()
        alone = np.roll(points, -column, axis=1)
        compiled(together, alone, shared)
        assert together == pytest.approx(expected, rel=1e-11)
        assert (alone[:, 0] == together[:, column]).all()


@pytest.mark.parametrize("real", ["f4", "f8"])
def test_products_agree_with_numpy(real):
    data = np.zeros(1, record(("a", real, (5, 16)), ("b", real, (5, 101)), ("c", real, (14, 101))))
    for name in "abc":
        data[name] = np.random.default_rng(ord(name)).normal(size=data[name].shape)
    a, b, c = (data[name][0].copy() for name in "abc")

    def run(rows):
        add_product(rows[0].c, rows[0].a, rows[0].b)
        add_partial_product(rows[0].c, rows[0].a, rows[0].b, 2)

    numba.njit(run)(data)
    assert data["c"][0] == pytest.approx(c + (a.T @ b + a[:2].T @ b[:2])[:14], abs=1e-5)


@pytest.mark.parametrize("size", [1, 8, 11])
def test_an_unrolled_function_does_what_numpy_does(size):
    @unrolled
    def function(data, j, scale):
        rows = [data.matrix[i] / np.sqrt(np.maximum(data.vector[:], 0.5)) + 1 for i in range(size)]
        data.vector[:] = row_sums(rows) * rows[0][0] * (np.arange(size) // 8 != 1)
        data.wide[:] = pad(total(rows) + scale - transpose(rows)[-1], 16 + size)
        data.matrix[0] = rows[0] * (np.arange(size) != 3)
        data.matrix[j] = scale
        return rows[0][size - 1] * np.less(0, scale)

    wide = 16 + size
    kind = record(("matrix", "f8", (size, size)), ("vector", "f8", (size,)), ("wide", "f8", (wide,)))
    numbers, plain = np.tile(np.random.default_rng(0).normal(size=kind.itemsize // 8), (2, 1))

    def run(rows):
        return function(rows[0], size // 2, 0.3)

    assert numba.njit(run)(numbers.view(kind)) == pytest.approx(uncompiled(run)(plain.view(kind)))
    assert numbers == pytest.approx(plain)


@pytest.mark.parametrize("compiled", [False, True])
def test_copy_and_clear_take_any_layout_and_type(compiled):
    def run(target, source):
        copy(target=target[:, 1:3], source=source.T)
        clear(target[1:, ::3])

    target, source = np.ones((3, 4), np.float32), np.arange(8).reshape(2, 4)
    (numba.njit(run) if compiled else run)(target, source)
    assert target.tolist() == [[1, 0, 4, 1], [0, 1, 5, 0], [0, 2, 6, 0]]
