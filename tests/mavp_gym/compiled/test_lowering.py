"""The package's own functions are compiled by short forms of the commonest statements. These must do as Python does."""

import numba
import numpy as np
import pytest

from mavp_gym.compiled.jit import jit, record
from mavp_gym.compiled.uncompiled import uncompiled

POINT = record(("flag", "?"), ("place", "f4", (3,)))
PAIR = record(("a", "f8"), ("b", "f8"))
TABLE = record(("count", "i2"), ("cube", "f8", (2, 3, 4)), ("points", POINT, (5,)), ("out", "f8", (12,)))


def index(table, n):
    cube = table.cube
    plane = cube[n - 3]
    table.out[0] = cube[-1, n, -n] + cube[1][2][3] + cube[0, 1][np.uint8(n)] + plane[-1, 0]
    table.out[1] = plane.size + 10 * len(plane) + 100 * plane[1].strides[0] + plane.T[3, 1] + plane[:, 1][-1]
    table.out[2] = plane.view(PAIR)[n, -1].a
    table.points[-n].place[n] = table.count
    table.points[n].flag = n
    table.points[0] = table.points[3]
    plane[0, -1] = table.points[n].flag


def calculate(table, n):
    x = table.cube[0, 0, 0]
    single = table.points[1].place[0]
    table.out[0] = x**2 + x**1 + x**11 + single**4 + n**3 + x**-2 + x**n + x**0.5 + x**0
    table.out[1] = min(x, n, single) + max(n, 1) + min(table.count, 3) + max(True, x)
    table.out[2] = max(x, np.nan)  # as in Python, the first wins unless it is beaten
    table.out[3] = min(np.nan, x)
    table.out[4] = -7 // n + 7 % -n + (n << 2) + (x > 0) * 2 + n / 4
    x *= n
    table.out[5] = x


def loop(table, n):
    last = -1
    for i in range(n):
        for j in range(i - 3, n):
            if j == -1:
                continue
            table.out[i] += j
            last = j
    for i in range(n, 0):
        table.out[5] = i
    for i in range(10, n, -3):
        table.out[6] += i
    for i in range(table.count):
        table.out[7] += i
        if i > n:
            break
    a, b = 1, 2
    while a < 40:
        a, b = b, a + b
    table.out[8] = last + 100 * a


@pytest.mark.parametrize("function", [index, calculate, loop])
def test_a_short_form_does_what_python_does(function, monkeypatch):
    monkeypatch.setattr(function, "__module__", "mavp_gym.example")
    short = jit(function)

    def run(tables):
        short(tables[0], 2)

    tables = np.zeros(1, TABLE)
    tables["count"] = 7
    tables["cube"] = np.random.default_rng(0).uniform(0.5, 1.5, (2, 3, 4))
    tables["points"]["place"] = np.random.default_rng(1).uniform(0.5, 1.5, (5, 3))
    expected = tables.copy()
    uncompiled(run)(expected)
    numba.njit(run)(tables)
    assert tables["out"] == pytest.approx(expected["out"], rel=1e-6, nan_ok=True)
    assert (tables["cube"] == expected["cube"]).all()
    assert (tables["points"] == expected["points"]).all()


def test_results_and_exceptions_come_back_through_calls():
    def inner(values, scale=2.0):
        if values[0] < 0:
            raise ValueError("negative")
        return values[0] * scale, values[0] > 1, values[1:]

    called = jit(inner)

    def outer(values, doubled):
        double, large, rest = called(values)
        return doubled * double + large + called(scale=10.0, values=rest)[0]

    outer.__module__ = "mavp_gym.example"
    short = jit(outer)
    run = numba.njit(lambda values: short(values, values[0] > 0))
    assert run(np.array([2.0, 3.0])) == 35
    with pytest.raises(ValueError, match="negative"):
        run(np.array([2.0, -3.0]))
