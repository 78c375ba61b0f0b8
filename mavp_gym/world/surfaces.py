"""What a load can rest on: the floor, and the flat tops of fixed obstacles."""

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.world.contact import LEVEL, ROOM
from mavp_gym.world.obstacles import FIXED
from mavp_gym.world.shapes import extent, gap, gap_from_above


@jit
def surface_under(obstacles: Array, x: float, y: float, z: float) -> tuple[float, int]:
    """The height of the highest surface below a point, and the index of its obstacle, or ROOM for the floor."""
    height = 0.0
    index = ROOM
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        half_height = extent(obstacle, 2)
        top = obstacle.position[2] + half_height
        # One branch that is seldom taken costs less than several that are mispredicted.
        fixed = obstacle.present & (obstacle.kind == FIXED) & (not obstacle.person)
        if fixed & (gap_from_above(obstacle, (x, y)) <= LEVEL) & (height < top) & (top <= z):
            on_top = (x - obstacle.position[0], y - obstacle.position[1], half_height)
            if gap(obstacle, on_top, 0.0, 0.0) <= LEVEL:  # the edge may be rounded
                height = top
                index = j
    return height, index
