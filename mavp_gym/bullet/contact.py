"""Clearance and collisions, by Bullet's distance queries between the benchmark's true shapes."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.rig import NO_ROTATION, Vector, quaternion_along
from mavp_gym.vehicles.geometry import AIRFRAME, LOAD
from mavp_gym.world.contact import CABLE_RADIUS, FAR, LEVEL, SWEEP_RESOLUTION
from mavp_gym.world.shapes import extents

Points = Sequence[Vector]  # where each body is
FIELDS = ("present", "position", "velocity", "half", "girth", "radius", "sine")
DISTANCE = 8  # in the tuple that describes a closest point
CABLE_RESOLUTION = 0.002  # m; a shape cannot be resized, so the cable's length is rounded to this


class BodyShape(NamedTuple):
    """Fields of `vehicles.geometry.BODY`."""

    girth: float
    half_height: float
    radius: float
    kind: float
    support: float


class Contacts:
    """A collision ends the episode, so nothing is pushed, and the obstacles stay out of the dynamics."""

    def __init__(self, client: int) -> None:
        self._client = client
        self.shapes: dict[tuple[float, ...], int] = {}

    def sweep(
        self, obstacles: np.ndarray, geometry: np.void, previous: np.void, duration: float
    ) -> tuple[float, tuple[int, int]]:
        """The least distance to any obstacle, or 0 if anything touched one on the straight way from `previous`.

        With a 0 come the indices of the part and the obstacle.
        """
        if not len(obstacles):
            return FAR, (0, 0)
        now = geometry["bodies"]["position"].tolist()
        before = previous["bodies"]["position"].tolist()
        columns = (geometry["bodies"][name].tolist() for name in BodyShape._fields)
        bodies = list(map(BodyShape, *columns))
        cables = [(int(start), int(end)) for start, end, _ in geometry["cables"].tolist()]
        pad = max(max(body.girth, body.half_height) + body.radius for body in bodies)
        moved = max(map(math.dist, now, before))
        least = FAR
        for bound, index, position, velocity, size, turn in _by_distance(
            obstacles, now, max(pad, CABLE_RADIUS)
        ):
            reach = moved + duration * math.hypot(*velocity)
            if bound >= max(least, reach):
                continue
            shape = self._obstacle(*size)
            points = now
            back = 0.0
            top = _top(obstacles[index])
            while True:
                gap, part = self._gap(shape, position, turn, self._parts(bodies, cables, points, top))
                if gap <= 0.0:
                    return 0.0, (part, index)
                least = min(least, gap)
                # Nothing can have touched while the two were closing a gap of this size.
                back += max(gap, SWEEP_RESOLUTION) / max(reach, 1e-12)
                if back >= 1.0:
                    break
                points = [
                    [a[i] + back * (b[i] - a[i] + duration * velocity[i]) for i in range(3)]
                    for a, b in zip(now, before, strict=True)
                ]
        return least, (0, 0)

    def _parts(
        self, bodies: Sequence[BodyShape], cables: Sequence[tuple[int, int]], points: Points, top: float
    ) -> Iterator[tuple[int, int, Vector, Vector]]:
        """The index, shape, position and rotation of each part that counts for an obstacle of this height."""
        for part, (body, point) in enumerate(zip(bodies, points, strict=True)):
            if body.kind == AIRFRAME:
                yield (
                    part,
                    self._shape(pb.GEOM_CYLINDER, body.girth, 2 * body.half_height),
                    point,
                    NO_ROTATION,
                )
            elif body.kind == LOAD and top > body.support:
                yield part, self._shape(pb.GEOM_SPHERE, body.radius, 0.0), point, NO_ROTATION
        for part, (first, last) in enumerate(cables, len(bodies)):
            span = [points[last][i] - points[first][i] for i in range(3)]
            if top <= bodies[last].support and span[2] < 0:
                continue
            length = CABLE_RESOLUTION * max(round(math.hypot(*span) / CABLE_RESOLUTION), 1)
            middle = [points[first][i] + span[i] / 2 for i in range(3)]
            yield part, self._shape(pb.GEOM_CAPSULE, CABLE_RADIUS, length), middle, quaternion_along(span)

    def _gap(
        self, obstacle: int, centre: Vector, heading: Vector, parts: Iterator[tuple[int, int, Vector, Vector]]
    ) -> tuple[float, int]:
        """The least distance, and the part that has it."""
        least = FAR
        nearest = 0
        for part, shape, position, turn in parts:
            for point in pb.getClosestPoints(
                -1, -1, least, -1, -1, shape, obstacle, position, centre, turn, heading, self._client
            ):
                if point[DISTANCE] < least:
                    least = point[DISTANCE]
                    nearest = part
            if least <= 0.0:
                break
        return least, nearest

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


def _top(obstacle: np.void) -> float:
    """The height from which a supported load passes over it. Nothing rests on a person."""
    if obstacle["person"]:
        return math.inf
    return obstacle["position"][2] + obstacle["half"][2] + obstacle["radius"] - LEVEL


def _by_distance(
    obstacles: np.ndarray, points: Points, pad: float
) -> list[tuple[float, int, Vector, Vector, Vector, Vector]]:
    """For each that is present: the distance between bounding boxes, which saves most queries; and its index,
    centre, velocity, size and rotation. No body extends more than `pad` from its point.
    """
    (west, east), (south, north), (low, high) = [
        (min(v) - pad, max(v) + pad) for v in zip(*points, strict=True)
    ]
    found = []
    rows = zip(extents(obstacles).tolist(), *(obstacles[name].tolist() for name in FIELDS), strict=True)
    for index, (bounds, present, centre, velocity, half, girth, radius, sine) in enumerate(rows):
        if present:
            x, y, z = centre
            apart = math.hypot(
                max(west - x - bounds[0], x - bounds[0] - east, 0.0),
                max(south - y - bounds[1], y - bounds[1] - north, 0.0),
                max(low - z - bounds[2], z - bounds[2] - high, 0.0),
            )
            turn = pb.getQuaternionFromEuler((0, 0, math.asin(sine))) if sine else NO_ROTATION
            found.append((apart, index, centre, velocity, (*half, girth, radius), turn))
    return sorted(found)
