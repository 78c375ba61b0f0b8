import numpy as np
import pytest

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.world.outlines import Outlines, crosses_any, pack_outlines
from mavp_gym.world.shapes import Shape

MARGIN = 0.3


def check_lines(shapes, blocks, lines, crossed):
    count = pack_outlines(blocks, shapes)
    for i in range(len(lines)):
        a, b = (lines[i, 0, 0], lines[i, 0, 1]), (lines[i, 1, 0], lines[i, 1, 1])
        crossed[i] = crosses_any(blocks[:count], a, b, MARGIN)


@pytest.mark.parametrize("count", [0, 1, 8, 9, 20])
def test_a_line_crosses_the_circles_that_it_comes_near(count):
    rng = np.random.default_rng(count)
    circles = np.zeros(count, Shape.dtype())
    circles["position"] = rng.uniform(-5, 5, (count, 3))
    circles["girth"] = rng.uniform(0.1, 0.4, count)
    lines = rng.uniform(-5, 5, (300, 2, 2))
    crossed = np.zeros(len(lines), bool)
    arguments = circles, np.zeros(3, Outlines.dtype()), lines, crossed
    load_kernel("the test", check_lines, *arguments)(*arguments)

    points = np.linspace(lines[:, 0], lines[:, 1], 400)[:, :, None]
    distances = np.linalg.norm(points - circles["position"][:, :2], axis=-1) - circles["girth"]
    least = distances.min(axis=(0, 2), initial=np.inf)
    assert crossed[least < MARGIN].all()
    assert not crossed[least > MARGIN + 0.1].any()  # an octagon's corners reach a little farther
