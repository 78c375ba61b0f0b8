"""The shape of one obstacle. All that compiled code knows of shapes is here.

Every shape is a box that is turned about the vertical, widened sideways by `girth`, and then in all directions by
`radius`. An upright cylinder has only a half-height and a girth, and a sphere only a radius.
Points are relative to the obstacle's centre, along the world's axes, unless a function says otherwise.

To add a shape that this form covers, give it a section in `config.py` and a template in `scene.py`. Pictures
(`rendering/solids.py`) and PyBullet (`bullet/contact.py`) each pick their own primitive from the same numbers.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.records import TypedRecord

GOLDEN_RATIO = (math.sqrt(5.0) - 1.0) / 2.0
Point = tuple[float, float, float]
Place = tuple[float, float]  # x and y
# A shape from above: its centre, the cosine and sine of its heading, half its length and width, and what widens it.
Outline = tuple[float, float, float, float, float, float, float]

# Seen from above, an obstacle and a margin round it fit in an octagon. Routes lead along its corners.
CORNERS = 8
_ANGLES = (np.arange(CORNERS) + 0.5) * math.tau / CORNERS
CORNER_DIRECTIONS = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]  # outwards, along the obstacle's own axes
CORNER_REACH = 1.0 / math.cos(math.pi / CORNERS)  # of a corner, as a multiple of the margin


class Shape(TypedRecord):
    """Lengths are in m."""

    position: Annotated[Array, 3]  # of its centre, in the room
    half: Annotated[Array, 3]  # of the box, along its own axes
    girth: float
    radius: float
    cosine: float  # of its heading, which is within a quarter turn of +x; unused where the sine is zero
    sine: float


@inline
def _cosine(obstacle: Shape) -> float:
    """A record of zeros is not turned. No true cosine is below this bound, and it takes no branch."""
    return max(obstacle.cosine, 1.0 - abs(obstacle.sine))


@inline
def _turn_back(cosine: float, sine: float, x: float, y: float) -> Place:
    return cosine * x + sine * y, cosine * y - sine * x


@inline
def _to_own_axes(obstacle: Shape, x: float, y: float) -> Place:
    return _turn_back(_cosine(obstacle), obstacle.sine, x, y)


@inline
def to_world_axes(obstacle: Shape, x: float, y: float) -> Place:
    """A vector that is given along the obstacle's own axes."""
    cosine = _cosine(obstacle)
    return cosine * x - obstacle.sine * y, cosine * y + obstacle.sine * x


@inline
def _beyond_box(obstacle: Shape, x: float, y: float) -> Place:
    """How far a place is beyond the sides of the box, along each of its own axes."""
    return max(abs(x) - obstacle.half[0], 0.0), max(abs(y) - obstacle.half[1], 0.0)


@inline
def _across(obstacle: Shape, x: float, y: float, girth: float) -> float:
    """The horizontal part of `gap`, for a place that is given along the obstacle's own axes."""
    x, y = _beyond_box(obstacle, x, y)
    return max(math.sqrt(x * x + y * y) - obstacle.girth - girth, 0.0)


@inline
def _own_gap(obstacle: Shape, point: Point, girth: float, half_height: float) -> float:
    """`gap`, for a point that is given along the obstacle's own axes."""
    across = _across(obstacle, point[0], point[1], girth)
    up = max(abs(point[2]) - obstacle.half[2] - half_height, 0.0)
    return math.sqrt(across * across + up * up) - obstacle.radius


@inline
def _own_point(obstacle: Shape, point: Point) -> Point:
    if obstacle.sine == 0.0:  # in most scenes nothing is turned
        return point
    x, y = _to_own_axes(obstacle, point[0], point[1])
    return x, y, point[2]


@jit
def gap(obstacle: Shape, point: Point, girth: float, half_height: float) -> float:
    """The distance from an obstacle to an upright cylinder, whose centre is given relative to the obstacle's."""
    return _own_gap(obstacle, _own_point(obstacle, point), girth, half_height)


@inline
def gap_from_above(obstacle: Shape, place: Place) -> float:
    """`gap` to a place in the room, seen from above. It is at most 0 over the obstacle."""
    x, y = _to_own_axes(obstacle, place[0] - obstacle.position[0], place[1] - obstacle.position[1])
    return _across(obstacle, x, y, 0.0) - obstacle.radius


@jit
def _between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@inline
def segment_bound(obstacle: Shape, a: Point, b: Point) -> float:
    """A lower bound on `segment_gap`: the distance to the segment's bounding box."""
    a, b = _own_point(obstacle, a), _own_point(obstacle, b)
    nearest = (
        min(max(min(a[0], b[0]), 0.0), max(a[0], b[0])),
        min(max(min(a[1], b[1]), 0.0), max(a[1], b[1])),
        min(max(min(a[2], b[2]), 0.0), max(a[2], b[2])),
    )
    return _own_gap(obstacle, nearest, 0.0, 0.0)


@jit
def segment_gap(obstacle: Shape, a: Point, b: Point) -> float:
    """The distance to a convex shape is convex along a line, so a golden-section search finds its least."""
    a, b = _own_point(obstacle, a), _own_point(obstacle, b)
    outer = 0.0
    inner = GOLDEN_RATIO
    far = 1.0
    best = _own_gap(obstacle, _between(a, b, inner), 0.0, 0.0)
    for _ in range(18):
        probe = outer + GOLDEN_RATIO * (inner - outer)
        value = _own_gap(obstacle, _between(a, b, probe), 0.0, 0.0)
        if value < best:
            far = inner
            inner = probe
            best = value
        else:
            outer = far
            far = probe
    return best


@inline
def extent(obstacle: Shape, axis: int) -> float:
    """Half the size, along one of the world's axes, of the box that bounds an obstacle."""
    half = obstacle.half[axis]
    if axis == 2:
        return half + obstacle.radius
    if obstacle.sine != 0.0:  # in most scenes nothing is turned
        half = abs(obstacle.cosine) * half + abs(obstacle.sine) * obstacle.half[1 - axis]
    return half + obstacle.radius + obstacle.girth


def extents(obstacles: np.ndarray) -> np.ndarray:
    """`extent` along each axis (n x 3), of an array of n obstacles."""
    sine = np.abs(obstacles["sine"])[:, None]
    cosine = np.where(sine == 0.0, 1.0, np.abs(obstacles["cosine"])[:, None])
    half = obstacles["half"]
    across = cosine * half[:, :2] + sine * half[:, 1::-1] + obstacles["girth"][:, None]
    return np.c_[across, half[:, 2]] + obstacles["radius"][:, None]


@inline
def bounding_radius(obstacle: Shape) -> float:
    """Of the circle that holds an obstacle, seen from above."""
    return math.sqrt(obstacle.half[0] ** 2 + obstacle.half[1] ** 2) + obstacle.girth + obstacle.radius


@jit
def outwards(obstacle: Shape, place: Place) -> Place:
    """The unit vector in which a place in the room gets away from an obstacle fastest, seen from above."""
    x, y = _to_own_axes(obstacle, place[0] - obstacle.position[0], place[1] - obstacle.position[1])
    along, across = _beyond_box(obstacle, x, y)
    if along == 0.0 and across == 0.0:  # it is over the box, and leaves by the nearest side
        along = 1.0 if obstacle.half[0] - abs(x) < obstacle.half[1] - abs(y) else 0.0
        across = 1.0 - along
    length = math.sqrt(along * along + across * across)
    return to_world_axes(obstacle, math.copysign(along / length, x), math.copysign(across / length, y))


@inline
def corner(obstacle: Shape, index: int, margin: float) -> Place:
    """The place in the room of one of the CORNERS of an obstacle's octagon, counted anticlockwise."""
    reach = CORNER_REACH * (margin + obstacle.girth + obstacle.radius)
    along = CORNER_DIRECTIONS[index, 0]
    across = CORNER_DIRECTIONS[index, 1]
    x, y = to_world_axes(
        obstacle,
        math.copysign(obstacle.half[0], along) + reach * along,
        math.copysign(obstacle.half[1], across) + reach * across,
    )
    return obstacle.position[0] + x, obstacle.position[1] + y


@inline
def _both_beyond(a: float, b: float, limit: float) -> bool:
    return (min(a, b) > limit) | (max(a, b) < -limit)


@inline
def outline_of(obstacle: Shape) -> Outline:
    centre = obstacle.position
    half = obstacle.half
    rounding = obstacle.girth + obstacle.radius
    return centre[0], centre[1], _cosine(obstacle), obstacle.sine, half[0], half[1], rounding


@inline
def crosses(obstacle: Shape, a: Place, b: Place, margin: float) -> bool:
    """Whether the line between two places in the room comes within `margin` of an obstacle, seen from above."""
    return crosses_outline(outline_of(obstacle), a, b, margin)


@inline
def crosses_outline(outline: Outline, a: Place, b: Place, margin: float) -> bool:
    """It looks for a separating axis, and so also counts some lines that end in the corners of the octagon."""
    x, y, cosine, sine, length, width, rounding = outline
    ax, ay = _turn_back(cosine, sine, a[0] - x, a[1] - y)
    bx, by = _turn_back(cosine, sine, b[0] - x, b[1] - y)
    reach = margin + rounding
    diagonal = length + width + math.sqrt(2.0) * reach
    dx, dy = bx - ax, by - ay
    beside = abs(ax * dy - ay * dx) - length * abs(dy) - width * abs(dx)  # times the line's length
    # All five axes are tried, since branches between them would be mispredicted.
    apart = _both_beyond(ax, bx, length + reach) | _both_beyond(ay, by, width + reach)
    apart |= _both_beyond(ax + ay, bx + by, diagonal) | _both_beyond(ax - ay, bx - by, diagonal)
    apart |= (beside > 0.0) & (beside * beside > reach * reach * (dx * dx + dy * dy))
    return not apart


@inline
def separation(a: Place, b: Place) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)
