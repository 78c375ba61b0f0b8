"""Goal-directed assistive steering (Potdar et al., appendix G)."""

import math

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import clear
from mavp_gym.compiled.records import Record
from mavp_gym.experts.solvers.records import ProblemData

NEAR_GOAL = 0.5  # m; steering is off within this, where the direction to the goal changes quickly


@jit
def _obstructs(item: Record, origin: Array, east: float, north: float, reach: float) -> bool:
    """Whether a ray meets the obstacle's bounding ellipsoid, both seen from above."""
    a = math.sqrt(3.0) * item.half[0] + item.margin
    b = math.sqrt(3.0) * item.half[1] + item.margin
    x = (origin[0] - item.position[0]) / a
    y = (origin[1] - item.position[1]) / b
    dx = east / a
    dy = north / b
    along = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy), 0.0), reach)
    return along > 0.0 and (x + along * dx) ** 2 + (y + along * dy) ** 2 < 1.0


@jit
def steer(
    heading: Array, data: ProblemData, origin: Array, goal: Array, directions: int, reach: float
) -> None:
    """Eq. 64: of evenly spaced directions, the free one that is nearest the goal's. Zero if there is none."""
    clear(heading)
    to_east, to_north = goal[0] - origin[0], goal[1] - origin[1]
    away = math.hypot(to_east, to_north)
    if away <= NEAR_GOAL:
        return
    best = -math.inf
    for i in range(directions):
        east = math.cos(2.0 * math.pi * i / directions)
        north = math.sin(2.0 * math.pi * i / directions)
        free = True
        for j in range(data.n_items):
            free &= not _obstructs(data.items[j], origin, east, north, min(reach, away))
        if free and east * to_east + north * to_north > best:
            heading[0] = east
            heading[1] = north
            best = east * to_east + north * to_north
