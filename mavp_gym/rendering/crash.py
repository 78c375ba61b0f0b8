"""Where in a snapshot a failure happened."""

import math

import numpy as np

from mavp_gym.rendering.cables import cable_curve
from mavp_gym.rendering.solids import Solid, obstacles, people, room_solid
from mavp_gym.sim.failures import CAUSES, KEEP_OUT, SPEED_LIMIT, Failure
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.geometry import Airframe, Cable
from mavp_gym.world.contact import CABLE_RADIUS, SIDES

CABLE_POINTS = 50


def locate(snapshot: Snapshot, failure: Failure) -> tuple[np.ndarray, Solid]:
    """The point of the failure's part that is nearest to what it hit, and that thing. A side of the room is flat."""
    points, reach = _outline(snapshot, failure["part"])
    solid = _find_hit(snapshot, failure, points)
    offsets = np.array([_nearest_point(solid, point) - point for point in points])
    if failure["cause"] in (CAUSES[KEEP_OUT], CAUSES[SPEED_LIMIT]):  # rules that take no notice of height
        offsets[:, 2] = 0
    nearest = np.linalg.norm(offsets, axis=1).argmin()
    towards = offsets[nearest]
    share = min(1.0, float(np.linalg.norm(reach * towards) / (towards @ towards + 1e-12)))
    return points[nearest] + share * towards, solid


def _outline(snapshot: Snapshot, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Points (n x 3) along a part, and how far it reaches from them along each axis."""
    part = snapshot.geometry[name]
    if isinstance(part, Cable):
        curve = cable_curve(snapshot.geometry, part)
        places = np.linspace(0, len(curve) - 1, CABLE_POINTS)
        points = np.transpose([np.interp(places, range(len(curve)), column) for column in curve.T])
        return points, np.full(3, CABLE_RADIUS)
    half_height = part.half_height if isinstance(part, Airframe) else part.radius
    return part.position[None], np.array([part.radius, part.radius, half_height])


def _find_hit(snapshot: Snapshot, failure: Failure, points: np.ndarray) -> Solid:
    """`points` are those of the part that hit it."""
    room = room_solid(snapshot.room)
    centre = snapshot.hit_centre
    if centre is None and failure["hit"] in snapshot.geometry:  # another part of the vehicle
        others, reach = _outline(snapshot, failure["hit"])
        nearest = min(others, key=lambda other: np.linalg.norm(points - other, axis=1).min())
        return Solid("cylinder", nearest - reach, nearest + reach)
    if centre is None:
        return _side(room, SIDES.index(failure["hit"]))

    def distances(solid: Solid) -> tuple[float, float]:
        """A solid may be cut off at the room's sides, which moves its centre."""
        return round(math.dist(_nearest_point(solid, centre), centre), 6), math.dist(solid.centre, centre)

    # A recorded person may have left by the end of the step.
    return min([*obstacles(snapshot, room), *people(snapshot)], key=distances, default=room)


def _side(room: Solid, index: int) -> Solid:
    axis, upper = divmod(index, 2)
    low, high = room.low.copy(), room.high.copy()
    low[axis] = high[axis] = room.high[axis] if upper else room.low[axis]
    return Solid("box", low, high)


def _nearest_point(solid: Solid, point: np.ndarray) -> np.ndarray:
    half = (solid.high - solid.low) / 2
    local = solid.rotation.T @ (point - solid.centre)
    if solid.shape != "box":
        rounded = slice(3 if solid.shape == "sphere" else 2)
        local[rounded] *= half[0] / max(float(np.linalg.norm(local[rounded])), half[0])
    return solid.centre + solid.rotation @ np.clip(local, -half, half)
