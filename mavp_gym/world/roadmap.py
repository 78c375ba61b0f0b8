"""The shortest route to a goal among fixed obstacles, for a drone with a load hanging under it.

What the vehicle can pass neither over nor under blocks it. The route leads along the corners of those obstacles'
octagons, which makes a visibility graph (Lozano-Perez and Wesley, 1979). Dijkstra's search gives each corner its
distance to the goal once, so the route from any place costs one pass over the corners. The other obstacles only raise
or lower the route.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.world.obstacles import Obstacle, Obstacles, Single
from mavp_gym.world.outlines import Outlines, crosses_any, pack_outlines
from mavp_gym.world.shapes import (
    CORNER_DIRECTIONS,
    CORNER_REACH,
    CORNERS,
    Place,
    Shape,
    corner,
    crosses,
    extent,
    gap_from_above,
    outwards,
    separation,
    to_world_axes,
)

MAX_OBSTACLES = 128
CRUISE_HEIGHT = 0.8  # m under the load, where nothing is in the way
SLOPE = 1.0  # of the route's climbs and descents
VERTICAL_SHARE = 2 / 3  # of the margin, that is kept above and below. A load swings sideways, and hardly up.
TOLERANCE = 1e-3  # m, so that a line along a side of an octagon does not cross it
# A shortest route only grazes a corner: the squared cosine between it and the corner's direction is at most this.
GRAZING = math.sin(math.pi / CORNERS) ** 2 + 1e-3
# The first two nodes. The second is the goal, moved out of any margin that it is in.
GOAL, NEAR_GOAL = range(2)
NO_NODE = -1
BLOCKS, UNDER_ROUTE, OVER_ROUTE = range(3)


class Hull(TypedRecord):
    """The vehicle as it hangs, in m."""

    radius: float
    above: float  # the drone's centre
    below: float


class Node(TypedRecord):
    x: Single  # m
    y: Single  # m
    outwards: Annotated[Array, np.float32, 2]  # from its obstacle; zero where a route may bend any way
    remaining: Single  # m to the goal
    next: Annotated[int, np.int32]


class Roadmap(TypedRecord):
    reach: float  # m from the route to what blocks it: the drone's radius and the margin
    over: float  # m that the drone's centre stays above what it flies over
    under: float  # m that it stays below what it flies under
    cruise: float  # m, its height in the open
    ceiling: float  # m, its greatest height
    ends: Annotated[Array, int, 3]  # of the shapes of each role, which are stored in the order of the roles
    n_outlines: int
    n_nodes: int
    outlines: Annotated[RecordArray[Outlines], MAX_OBSTACLES // LANES]  # of the shapes that block
    shapes: Annotated[RecordArray[Shape], MAX_OBSTACLES]
    nodes: Annotated[RecordArray[Node], 2 + CORNERS * MAX_OBSTACLES]  # in the order of `remaining`


HULL = Hull.dtype()
ROADMAP = Roadmap.dtype()


@inline
def _place(node: Node) -> Place:
    return float(node.x), float(node.y)


@inline
def _least_height_over(roadmap: Roadmap, obstacle: Shape) -> float:
    return obstacle.position[2] + extent(obstacle, 2) + roadmap.over


@inline
def _greatest_height_under(roadmap: Roadmap, obstacle: Shape) -> float:
    return obstacle.position[2] - extent(obstacle, 2) - roadmap.under


@inline
def _is_fixed(obstacle: Obstacle) -> bool:
    return obstacle.present and not obstacle.person


@jit
def _are_within(a: Shape, b: Shape, distance: float) -> bool:
    """Of each other, seen from above."""
    within = gap_from_above(a, (b.position[0], b.position[1])) <= 0.0
    for k in range(CORNERS):
        within |= crosses(b, corner(a, k, 0.0), corner(a, (k + 1) % CORNERS, 0.0), distance)
    return within


@jit
def _role(roadmap: Roadmap, obstacle: Obstacle, obstacles: Obstacles) -> int:
    if _greatest_height_under(roadmap, obstacle) >= roadmap.over:
        return OVER_ROUTE
    height = _least_height_over(roadmap, obstacle)
    if height > roadmap.ceiling:
        return BLOCKS
    # A table too near a lintel leaves no room to descend between the two.
    for other in obstacles:
        limit = _greatest_height_under(roadmap, other)
        needed = 2.0 * roadmap.reach + (height - limit) / SLOPE
        if _is_fixed(other) and roadmap.over <= limit < height and _are_within(obstacle, other, needed):
            return BLOCKS
    return UNDER_ROUTE


@jit
def _sort_obstacles(roadmap: Roadmap, obstacles: Obstacles) -> None:
    count = 0
    for role in (BLOCKS, UNDER_ROUTE, OVER_ROUTE):
        for obstacle in obstacles:
            if _is_fixed(obstacle) and _role(roadmap, obstacle, obstacles) == role:
                shape = roadmap.shapes[count]
                copy(shape.position, obstacle.position)
                copy(shape.half, obstacle.half)
                shape.girth = obstacle.girth
                shape.radius = obstacle.radius
                shape.cosine, shape.sine = obstacle.cosine, obstacle.sine
                count += 1
        roadmap.ends[role] = count
    roadmap.n_outlines = pack_outlines(roadmap.outlines, roadmap.shapes[: roadmap.ends[BLOCKS]])


@inline
def _is_clear(roadmap: Roadmap, a: Place, b: Place, margin: float) -> bool:
    """Whether the line from `a` to `b` keeps this margin from all that blocks."""
    return not crosses_any(roadmap.outlines[: roadmap.n_outlines], a, b, margin)


@inline
def _grazes(node: Node, dx: float, dy: float, limit: float) -> bool:
    return (dx * node.outwards[0] + dy * node.outwards[1]) ** 2 <= limit * (dx * dx + dy * dy)


@jit
def _leave_margins(roadmap: Roadmap, place: Place) -> tuple[Place, float]:
    """The place, moved out of the margins where there is room. Also a margin that lines from it can keep."""
    margin = roadmap.reach
    if not _is_clear(roadmap, place, place, roadmap.reach):
        blocking = roadmap.shapes[: roadmap.ends[BLOCKS]]
        for shape in blocking:
            if crosses(shape, place, place, roadmap.reach):
                depth = max(roadmap.reach - gap_from_above(shape, place), 0.0)
                x, y = outwards(shape, place)
                place = place[0] + depth * x, place[1] + depth * y
        for shape in blocking:
            margin = min(margin, gap_from_above(shape, place))
    return place, margin / CORNER_REACH - TOLERANCE


@inline
def _add_node(roadmap: Roadmap, place: Place, direction: Place, remaining: float, following: int) -> None:
    node = roadmap.nodes[roadmap.n_nodes]
    node.x, node.y = place
    node.outwards[0], node.outwards[1] = direction
    node.remaining = remaining
    node.next = following
    roadmap.n_nodes += 1


@jit
def _add_corners(roadmap: Roadmap, room: Array) -> None:
    reach = roadmap.reach
    for shape in roadmap.shapes[: roadmap.ends[BLOCKS]]:
        for k in range(CORNERS):
            place = corner(shape, k, reach)
            inside = abs(place[0]) <= room[0] / 2.0 - reach and abs(place[1]) <= room[1] / 2.0 - reach
            if inside and _is_clear(roadmap, place, place, reach - TOLERANCE):
                direction = to_world_axes(shape, CORNER_DIRECTIONS[k, 0], CORNER_DIRECTIONS[k, 1])
                _add_node(roadmap, place, direction, math.inf, NO_NODE)


@inline
def _swap(a: Node, b: Node) -> None:
    a.x, b.x = b.x, a.x
    a.y, b.y = b.y, a.y
    a.remaining, b.remaining = b.remaining, a.remaining
    a.next, b.next = b.next, a.next
    for axis in range(2):
        a.outwards[axis], b.outwards[axis] = b.outwards[axis], a.outwards[axis]


@jit
def _search(roadmap: Roadmap, first_margin: float) -> None:
    """Dijkstra's search from NEAR_GOAL. It sorts the nodes, and drops those from which there is no route."""
    nodes = roadmap.nodes
    for settled in range(NEAR_GOAL, roadmap.n_nodes):
        node = nodes[settled]
        here = _place(node)
        margin = first_margin if settled == NEAR_GOAL else roadmap.reach - TOLERANCE
        nearest = NO_NODE
        least = math.inf
        for j in range(settled + 1, roadmap.n_nodes):
            other = nodes[j]
            dx, dy = other.x - here[0], other.y - here[1]
            if _grazes(node, dx, dy, GRAZING) & _grazes(other, dx, dy, GRAZING) or settled == NEAR_GOAL:
                remaining = node.remaining + math.sqrt(dx * dx + dy * dy)
                if remaining < other.remaining and _is_clear(roadmap, here, _place(other), margin):
                    other.remaining = remaining
                    other.next = settled
            if other.remaining < least:
                nearest = j
                least = other.remaining
        if nearest == NO_NODE:
            roadmap.n_nodes = settled + 1
            return
        _swap(nodes[settled + 1], nodes[nearest])


@jit
def build_roadmap(
    roadmap: Roadmap, obstacles: Obstacles, room: Array, goal: Place, hull: Hull, margin: float
) -> None:
    """Plan the routes from everywhere to a goal.

    Args:
        roadmap: The record to fill.
        obstacles: Those of one episode, of which up to MAX_OBSTACLES are not people.
        room: Its length, width and height, in m.
        goal: Where the routes end, in m.
        hull: The vehicle's.
        margin: What the routes leave between the vehicle and an obstacle or a wall, in m.
    """
    roadmap.reach = hull.radius + margin
    roadmap.over = hull.below + VERTICAL_SHARE * margin
    roadmap.under = hull.above + VERTICAL_SHARE * margin
    roadmap.ceiling = room[2] - roadmap.under
    roadmap.cruise = min(hull.below + CRUISE_HEIGHT, roadmap.ceiling)
    _sort_obstacles(roadmap, obstacles)
    near_goal, first_margin = _leave_margins(roadmap, goal)
    roadmap.n_nodes = 0
    _add_node(roadmap, goal, (0.0, 0.0), 0.0, NO_NODE)
    _add_node(roadmap, near_goal, (0.0, 0.0), separation(near_goal, goal), GOAL)
    _add_corners(roadmap, room)
    _search(roadmap, first_margin)


@jit
def is_blocked(roadmap: Roadmap, place: Place) -> bool:
    """Whether a place in the room is on something that the routes go round, so that none begins or ends there."""
    blocked = False
    for shape in roadmap.shapes[: roadmap.ends[BLOCKS]]:
        blocked |= gap_from_above(shape, place) <= 0.0
    return blocked


@jit
def find_route(roadmap: Roadmap, place: Place, guess: int = NO_NODE) -> tuple[Place, int, float]:
    """The shortest route from a place in the room.

    Args:
        roadmap: As `build_roadmap` left it.
        place: In m.
        guess: The first node of the route from nearby, if there is one. It saves time.

    Returns:
        Where it begins, which is outside the margins. Then its first node, or NO_NODE if there is no route, and its
        length, in m.
    """
    start, margin = _leave_margins(roadmap, place)
    first = NO_NODE
    least = math.inf
    if guess != NO_NODE and _is_clear(roadmap, start, _place(roadmap.nodes[guess]), margin):
        first = guess
        least = roadmap.nodes[guess].remaining + separation(start, _place(roadmap.nodes[guess]))
    for j in range(NEAR_GOAL, roadmap.n_nodes):
        node = roadmap.nodes[j]
        if node.remaining >= least:
            break
        dx, dy = node.x - start[0], node.y - start[1]
        square = dx * dx + dy * dy
        # A start in the corner of an octagon grazes nothing near it, so the test is looser here.
        promising = (square < (least - node.remaining) ** 2) & (j != first)
        promising &= _grazes(node, dx, dy, 2.0 * GRAZING) | (square < roadmap.reach**2)
        if promising and _is_clear(roadmap, start, _place(node), margin):
            first = j
            least = node.remaining + math.sqrt(square)
    return start, first, least


@inline
def _ramp(roadmap: Roadmap, shape: Shape, point: Array) -> float:
    return SLOPE * max(gap_from_above(shape, (point[0], point[1])) - roadmap.reach, 0.0)


@inline
def _least_ramp(roadmap: Roadmap, shape: Shape, middle: Array, spread: float) -> float:
    """A lower bound on the `_ramp` of any point that is within `spread` of the `middle` one."""
    return _ramp(roadmap, shape, middle) - SLOPE * spread


@inline
def _set_heights(points: Array, roadmap: Roadmap, spacing: float) -> None:
    """No point is farther than `spacing` from the one before it."""
    middle = points[len(points) // 2]
    spread = spacing * (len(points) // 2)
    highest = roadmap.cruise
    for point in points:
        point[2] = roadmap.cruise
    for shape in roadmap.shapes[roadmap.ends[BLOCKS] : roadmap.ends[UNDER_ROUTE]]:
        least = _least_height_over(roadmap, shape)
        if least - _least_ramp(roadmap, shape, middle, spread) > roadmap.cruise:
            for point in points:
                point[2] = max(point[2], least - _ramp(roadmap, shape, point))
                highest = max(highest, point[2])
    for shape in roadmap.shapes[roadmap.ends[UNDER_ROUTE] : roadmap.ends[OVER_ROUTE]]:
        greatest = _greatest_height_under(roadmap, shape)
        if greatest < highest and greatest + _least_ramp(roadmap, shape, middle, spread) < highest:
            for point in points:
                point[2] = min(point[2], greatest + _ramp(roadmap, shape, point))


@jit
def trace_route(points: Array, roadmap: Roadmap, start: Place, first: int, spacing: float) -> None:
    """Fill `points` (n x 3) with the drone's places, `spacing` m apart, on a route that `find_route` gave.

    Those beyond the route's end repeat it.
    """
    here = start
    following = first
    count = 0
    covered = 0.0  # m from the start to `here`
    while following != NO_NODE and count < len(points):
        node = roadmap.nodes[following]
        way = separation(here, _place(node))
        while count < len(points) and (count + 1) * spacing < covered + way:
            share = ((count + 1) * spacing - covered) / way
            points[count, 0] = here[0] + share * (node.x - here[0])
            points[count, 1] = here[1] + share * (node.y - here[1])
            count += 1
        covered += way
        here = _place(node)
        following = node.next
    for point in points[count:]:
        point[0], point[1] = here
    _set_heights(points, roadmap, spacing)
