"""The distance from each drone of a team to the other drones, to their cables and to the load."""

import math

from mavp_gym.compiled.jit import inline, jit
from mavp_gym.compiled.memory import local_record
from mavp_gym.vehicles.geometry import AIRFRAME, Geometry
from mavp_gym.world.contact import CABLE_RADIUS, FAR, MOST_STRIDES, SWEEP_RESOLUTION
from mavp_gym.world.shapes import Point, Shape, gap, segment_gap

EXACT_RANGE = 0.1  # m; a cable that is further from a drone is measured from the sphere that holds the drone

_new_shape = local_record(Shape.dtype(), zeroed=True)


@inline
def _seen_from(drone: int, body: int, now: Geometry, before: Geometry, back: float) -> Point:
    """A body's centre relative to a drone's, the share `back` of the way from `now` to `before`."""
    here = now.bodies[body].position
    origin = now.bodies[drone].position
    there = before.bodies[body].position
    old_origin = before.bodies[drone].position
    x = (1.0 - back) * (here[0] - origin[0]) + back * (there[0] - old_origin[0])
    y = (1.0 - back) * (here[1] - origin[1]) + back * (there[1] - old_origin[1])
    z = (1.0 - back) * (here[2] - origin[2]) + back * (there[2] - old_origin[2])
    return x, y, z


@inline
def _cable_gap(hull: Shape, a: Point, b: Point) -> float:
    x, y, z = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    share = min(max(-(a[0] * x + a[1] * y + a[2] * z) / (x * x + y * y + z * z + 1e-18), 0.0), 1.0)
    from_centre = math.sqrt((a[0] + share * x) ** 2 + (a[1] + share * y) ** 2 + (a[2] + share * z) ** 2)
    bound = from_centre - math.sqrt(hull.girth**2 + hull.half[2] ** 2) - CABLE_RADIUS
    if bound >= EXACT_RANGE:
        return bound
    return min(segment_gap(hull, a, b) - CABLE_RADIUS, EXACT_RANGE)


@inline
def _nearest_pair(now: Geometry, before: Geometry, back: float) -> tuple[float, int, int]:
    hull: Shape = _new_shape()
    nearest = FAR, 0, 0
    for i in range(len(now.bodies)):
        drone = now.bodies[i]
        if drone.kind != AIRFRAME:
            continue
        hull.girth = drone.girth
        hull.half[2] = drone.half_height
        for j in range(len(now.bodies)):
            body = now.bodies[j]
            if j > i or body.kind != AIRFRAME:
                centre = _seen_from(i, j, now, before, back)
                found = gap(hull, centre, body.girth, body.half_height) - body.radius
                if found < nearest[0]:
                    nearest = found, i, j
        for j in range(len(now.cables)):
            first, last = int(now.cables[j].start), int(now.cables[j].end)
            if i != first and i != last:
                start = _seen_from(i, first, now, before, back)
                found = _cable_gap(hull, start, _seen_from(i, last, now, before, back))
                if found < nearest[0]:
                    nearest = found, i, len(now.bodies) + j
    return nearest


@jit
def sweep_itself(now: Geometry, before: Geometry) -> tuple[float, int, int]:
    """The least distance from a drone to a part that is not its own, or 0 if it closed on the way from `before`.

    With a 0 come the indices of the drone and of that part.
    """
    reach = 0.0  # the most that any two parts have moved relative to each other
    for i in range(1, len(now.bodies)):
        a = _seen_from(0, i, now, before, 0.0)
        b = _seen_from(0, i, now, before, 1.0)
        reach = max(reach, 2.0 * math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2))
    least = FAR
    back = 0.0
    while True:
        found, drone, other = _nearest_pair(now, before, back)
        if not found > 0.0:
            return 0.0, drone, other
        least = min(least, found)
        # Nothing can have touched while the two were closing a gap of this size.
        stride = max(found, SWEEP_RESOLUTION, reach / MOST_STRIDES)
        if not stride < reach * (1.0 - back):
            return least, 0, 0
        back += stride / reach
