"""Clearance and collisions, by Bullet's distance queries between the benchmark's true shapes."""

import math
from collections.abc import Sequence

import numpy as np

from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.rig import NO_ROTATION, Vector, quaternion_along
from mavp_gym.vehicles.base import Parts
from mavp_gym.world.contact import CABLE_RADIUS, FAR, SWEEP_RESOLUTION

Points = Sequence[Vector]  # where the quadrotor, the cable's end and the load are
FIELDS = ("present", "position", "velocity", "half", "girth", "radius")
DISTANCE = 8  # in the tuple that describes a closest point
CABLE_RESOLUTION = 0.002  # m; a shape cannot be resized, so the cable's length is rounded to this


class Contacts:
    """A collision ends the episode, so nothing is pushed, and the obstacles stay out of the dynamics."""

    def __init__(self, client: int) -> None:
        self._client = client
        self.shapes: dict[tuple[float, ...], int] = {}

    def swept_clearance(
        self, obstacles: np.ndarray, now: Points, before: Points, p: Parts, duration: float
    ) -> float:
        """The least distance to any obstacle, or 0 if anything touched one on the straight way from `before`."""
        if not len(obstacles):
            return FAR
        moved, least = max(map(math.dist, now, before)), FAR
        for bound, position, velocity, size in _by_distance(obstacles, now, p):
            reach = moved + duration * math.hypot(*velocity)
            if bound >= max(least, reach):
                continue
            shape, points, back = self._obstacle(*size), now, 0.0
            while True:
                gap = self._gap(shape, position, points, p)
                if gap <= 0.0:
                    return 0.0
                least = min(least, gap)
                # Nothing can have touched while the two were closing a gap of this size.
                back += max(gap, SWEEP_RESOLUTION) / max(reach, 1e-12)
                if back >= 1.0:
                    break
                points = [
                    [a[i] + back * (b[i] - a[i] + duration * velocity[i]) for i in range(3)]
                    for a, b in zip(now, before, strict=True)
                ]
        return least

    def _gap(self, obstacle: int, centre: Vector, points: Points, p: Parts) -> float:
        quad, end, load = points
        cable = [end[i] - quad[i] for i in range(3)]
        length = CABLE_RESOLUTION * max(round(math.hypot(*cable) / CABLE_RESOLUTION), 1)
        parts = (
            (self._shape(pb.GEOM_CYLINDER, p.quad_radius, 2 * p.quad_half_height), quad, NO_ROTATION),
            (self._shape(pb.GEOM_SPHERE, p.load_radius, 0.0), load, NO_ROTATION),
            (
                self._shape(pb.GEOM_CAPSULE, CABLE_RADIUS, length),
                [quad[i] + cable[i] / 2 for i in range(3)],
                quaternion_along(cable),
            ),
        )
        least = FAR
        for shape, position, turn in parts:
            for point in pb.getClosestPoints(
                -1, -1, least, -1, -1, shape, obstacle, position, centre, turn, NO_ROTATION, self._client
            ):
                least = min(least, point[DISTANCE])
            if least <= 0.0:
                break
        return least

    def _obstacle(self, x: float, y: float, z: float, girth: float, radius: float) -> int:
        if not girth and not radius:
            return self._shape(pb.GEOM_BOX, x, y, z)
        if not (x or y or radius):
            return self._shape(pb.GEOM_CYLINDER, girth, 2 * z)
        if not (x or y or girth):
            return self._shape(pb.GEOM_CAPSULE if z else pb.GEOM_SPHERE, radius, 2 * z)
        raise ValueError(
            "With PyBullet an obstacle must be a box, an upright cylinder, a capsule or a sphere."
        )

    def _shape(self, kind: int, *size: float) -> int:
        """`size` is a box's half extents, or the radius and the height of anything else."""
        key = kind, *size
        if key not in self.shapes:
            given = {"halfExtents": size} if kind == pb.GEOM_BOX else {"radius": size[0], "height": size[1]}
            self.shapes[key] = pb.createCollisionShape(kind, **given, physicsClientId=self._client)
        return self.shapes[key]


def _by_distance(
    obstacles: np.ndarray, points: Points, p: Parts
) -> list[tuple[float, Vector, Vector, Vector]]:
    """For each that is present: the distance between bounding boxes, which saves most queries; and its centre,
    velocity and size.
    """
    pad = max(p.quad_radius, p.quad_half_height, p.load_radius)
    (west, east), (south, north), (low, high) = [
        (min(v) - pad, max(v) + pad) for v in zip(*points, strict=True)
    ]
    found = []
    for present, centre, velocity, half, girth, radius in zip(
        *(obstacles[name].tolist() for name in FIELDS), strict=True
    ):
        if present:
            x, y, z = centre
            apart = math.hypot(
                max(west - x - half[0], x - half[0] - east, 0.0),
                max(south - y - half[1], y - half[1] - north, 0.0),
                max(low - z - half[2], z - half[2] - high, 0.0),
            )
            found.append((apart - girth - radius, centre, velocity, (*half, girth, radius)))
    return sorted(found)
