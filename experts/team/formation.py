"""Where each drone should be, relative to the load: in a ring in the open, and in a file near a narrow opening."""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline
from mavp_gym.compiled.records import TypedRecord
from mavp_gym.experts.team.config import Formation
from mavp_gym.tasks.team_config import TeamDeliveryConfig
from mavp_gym.vehicles.team import stations

MAX_DRONES = 4
# Each drone's place along the file, in spacings from its middle. No drone passes another on the way from the ring.
FILE_ORDERS = {2: (-0.5, 0.5), 3: (0.0, -1.0, 1.0), 4: (-0.5, -1.5, 0.5, 1.5)}
# m from the wall, within which the team is in file and beyond which it is in a ring: before the wall, and after it.
CLOSING = 1.2, 2.6
OPENING = 0.6, 1.8


class Shapes(TypedRecord):
    """In m, seen from above. Without a narrow opening the two shapes are the same."""

    ring: Annotated[Array, MAX_DRONES, 2]  # each drone's place
    file: Annotated[Array, MAX_DRONES, 2]
    ring_extent: Annotated[Array, 2]  # half the length and width of the rectangle that holds the hulls
    file_extent: Annotated[Array, 2]


def pack_shapes(options: Formation, env: TeamDeliveryConfig, narrow: bool) -> dict[str, np.ndarray]:
    """The fields of `Shapes`. The file is used only if `narrow`."""
    count = env.n_drones
    radius = env.largest("quad_radius")
    directions = stations(count)[:, :2]
    ring_radius = (radius + options.ring_gap / 2) / math.sin(math.pi / count)
    ring = file = ring_radius * directions
    stagger = env.wall.opening / 2 - radius - options.side_gap if env.wall and narrow else math.inf
    if stagger < ring_radius:
        along = (2 * radius + options.file_gap) * np.array(FILE_ORDERS[count])
        file = np.c_[along, max(stagger, 0.0) * directions[:, 1]]
    shapes = {"ring": ring, "file": file}
    extents = {f"{name}_extent": np.abs(places).max(axis=0) + radius for name, places in shapes.items()}
    return {
        name: np.pad(places, ((0, MAX_DRONES - count), (0, 0))) for name, places in shapes.items()
    } | extents


@inline
def file_share(before_wall: float) -> float:
    """From 0 for the ring to 1 for the file, this many metres before the wall. Beyond it they are negative."""
    closing = (CLOSING[1] - before_wall) / (CLOSING[1] - CLOSING[0])
    opening = (OPENING[1] + before_wall) / (OPENING[1] - OPENING[0])
    return max(min(min(closing, opening), 1.0), 0.0)


@inline
def blend(ring: float, file: float, share: float) -> float:
    return ring + share * (file - ring)
