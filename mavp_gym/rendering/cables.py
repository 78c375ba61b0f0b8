"""The line along which pictures draw a cable."""

import math
from collections.abc import Mapping

import numpy as np

from mavp_gym.vehicles.geometry import Cable, Part, bodies_of

LEAST_SAG = 0.02  # m


def cable_curve(geometry: Mapping[str, Part], cable: Cable) -> np.ndarray:
    """Points (n x 3) from its start to its end. A slack cable sags in a parabola, but not below the floor."""
    bodies = bodies_of(geometry)
    start, end = bodies[cable.start].position, bodies[cable.end].position
    sag = 0.45 * math.sqrt(max(cable.length**2 - math.dist(start, end) ** 2, 0.0))
    shares = np.linspace(0, 1, 9 if sag > LEAST_SAG else 2)[:, None]
    points = start + shares * (end - start) - 4 * shares * (1 - shares) * [0, 0, sag]
    points[1:-1, 2] = np.maximum(points[1:-1, 2], 0)
    return points
