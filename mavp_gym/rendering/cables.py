"""The line along which pictures draw a cable."""

import math
from collections.abc import Mapping

import numpy as np

from mavp_gym.vehicles.geometry import Cable, Part, bodies_of

LEAST_SAG = 0.02  # m
DROOP = np.array([0.1, 0.05, -1.0])  # not quite down, so that an upright cable bows too


def cable_curve(geometry: Mapping[str, Part], cable: Cable) -> np.ndarray:
    """Points (n x 3) from its start to its end. A slack cable bows in a parabola, but not below the floor."""
    bodies = bodies_of(geometry)
    start, end = bodies[cable.start].position, bodies[cable.end].position
    chord = end - start
    sag = 0.45 * math.sqrt(max(cable.length**2 - chord @ chord, 0.0))
    if sag < LEAST_SAG:
        return np.array([start, end])
    across = DROOP - chord * (DROOP @ chord) / max(chord @ chord, 1e-12)
    across /= max(math.hypot(*across), 1e-12)
    shares = np.linspace(0, 1, 9)[:, None]
    points = start + shares * chord + 4 * shares * (1 - shares) * sag * across
    points[1:-1, 2] = np.maximum(points[1:-1, 2], 0)
    return points
