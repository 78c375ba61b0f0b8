"""The shape of one obstacle: how far it is from a point or a segment, and how far it extends.

Points are relative to the obstacle's centre, along the world's axes.
"""

import math

from mavp_gym.compiled.jit import inline, jit
from mavp_gym.compiled.records import Obstacle

GOLDEN_RATIO = (math.sqrt(5.0) - 1.0) / 2.0
Point = tuple[float, float, float]


@jit
def gap(obstacle: Obstacle, point: Point, girth: float, half_height: float) -> float:
    """The distance from an obstacle to an upright cylinder, whose centre is given relative to the obstacle's."""
    x, y = max(abs(point[0]) - obstacle.half[0], 0.0), max(abs(point[1]) - obstacle.half[1], 0.0)
    across = max(math.sqrt(x * x + y * y) - obstacle.girth - girth, 0.0)
    up = max(abs(point[2]) - obstacle.half[2] - half_height, 0.0)
    return math.sqrt(across * across + up * up) - obstacle.radius


@jit
def _between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@jit
def segment_bound(obstacle: Obstacle, a: Point, b: Point) -> float:
    """A lower bound on `segment_gap`: the distance to the segment's bounding box."""
    nearest = (
        min(max(min(a[0], b[0]), 0.0), max(a[0], b[0])),
        min(max(min(a[1], b[1]), 0.0), max(a[1], b[1])),
        min(max(min(a[2], b[2]), 0.0), max(a[2], b[2])),
    )
    return gap(obstacle, nearest, 0.0, 0.0)


@jit
def segment_gap(obstacle: Obstacle, a: Point, b: Point) -> float:
    """The distance to a convex shape is convex along a line, so a golden-section search finds its least."""
    outer, inner, far = 0.0, GOLDEN_RATIO, 1.0
    best = gap(obstacle, _between(a, b, inner), 0.0, 0.0)
    for _ in range(18):
        probe = outer + GOLDEN_RATIO * (inner - outer)
        value = gap(obstacle, _between(a, b, probe), 0.0, 0.0)
        if value < best:
            far, inner, best = inner, probe, value
        else:
            outer, far = far, probe
    return best


@inline
def extent(obstacle: Obstacle, axis: int) -> float:
    """Half the size, along one of the world's axes, of the box that bounds an obstacle."""
    return obstacle.half[axis] + obstacle.radius + (obstacle.girth if axis < 2 else 0.0)
