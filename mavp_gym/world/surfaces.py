"""What a load can rest on: the floor, and the flat tops of fixed obstacles."""

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.world.contact import LEVEL, ROOM
from mavp_gym.world.obstacles import FIXED
from mavp_gym.world.shapes import Shape, extent, gap


@inline
def _may_be_over(obstacle: Shape, x: float, y: float) -> bool:
    """Whether a place is within the box that bounds an obstacle. That is seldom so, and quick to check."""
    east = abs(x - obstacle.position[0]) - extent(obstacle, 0)
    north = abs(y - obstacle.position[1]) - extent(obstacle, 1)
    return max(east, north) <= LEVEL


@jit
def surface_under(obstacles: Array, x: float, y: float, z: float) -> tuple[float, int]:
    """The height of the highest surface below a point, and the index of its obstacle, or ROOM for the floor."""
    height = 0.0
    index = ROOM
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        if not _may_be_over(obstacle, x, y):
            continue
        half_height = extent(obstacle, 2)
        top = obstacle.position[2] + half_height
        fixed = obstacle.present and obstacle.kind == FIXED and not obstacle.person
        on_top = (x - obstacle.position[0], y - obstacle.position[1], half_height)
        if (
            fixed and height < top <= z and gap(obstacle, on_top, 0.0, 0.0) <= LEVEL
        ):  # the edge may be rounded
            height = top
            index = j
    return height, index
