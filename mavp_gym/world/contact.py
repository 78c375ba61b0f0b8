"""Distances from a vehicle's bodies and cables to the obstacles and the room, and swept collision checks.

A part's index counts the bodies of a `Geometry` first, and then its cables.
"""

import math
from typing import Any

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import distance
from mavp_gym.compiled.records import Params, TypedRecord
from mavp_gym.vehicles.base import VehicleConfig
from mavp_gym.vehicles.geometry import GRIPPER, BodyRecord, Geometry
from mavp_gym.world.obstacles import Obstacle
from mavp_gym.world.shapes import Place, Point, Shape, extent, gap, segment_bound, segment_gap, separation

FAR = 10.0  # m; clearances are capped at this
CABLE_RADIUS = 0.002
SWEEP_RESOLUTION = 0.002  # m; as the cable is the thinnest part, no wall is thin enough to slip through
MOST_STRIDES = 1000  # in a sweep, which matters only beyond 2 m a tick
LEVEL = 1e-6  # m within which two surfaces are equally high
ROOM = -1  # in the place of an obstacle's index: a wall, the floor or the ceiling
ITSELF = -2  # and another part of the vehicle
NO_PART = -1
SIDES = ("west wall", "east wall", "south wall", "north wall", "floor", "ceiling")  # low and high x, y and z
FLOOR = SIDES.index("floor")
# The most that a body has moved in m, a bound on the obstacles' speed in m/s, the index of the obstacle with the least
# `key`, and the second least.
Survey = tuple[float, float, int, float]


class Touch(TypedRecord):
    """What met what."""

    part: int
    obstacle: int  # or ROOM, or ITSELF
    side: int  # for ROOM, the index in SIDES; for ITSELF, that of the other part
    speed: float  # m/s, the part's


@inline
def _body_gap(obstacle: Obstacle, body: BodyRecord, centre: Point) -> float:
    return gap(obstacle, centre, body.girth, body.half_height) - body.radius


@inline
def _cable_gap(obstacle: Shape, start: Point, end: Point, enough: float) -> float:
    """It is exact wherever it is below `enough`."""
    bound = segment_bound(obstacle, start, end) - CABLE_RADIUS
    if bound >= enough:
        return bound
    return segment_gap(obstacle, start, end) - CABLE_RADIUS


@inline
def _relative(
    obstacle: Obstacle, now: BodyRecord, before: BodyRecord, back: float, duration: float, flat: bool
) -> Point:
    """A body's centre as the obstacle saw it, the share `back` of `duration` ago; if `flat`, at its own height."""
    here = now.position
    there = before.position
    x = here[0] - obstacle.position[0] + back * (there[0] - here[0] + duration * obstacle.velocity[0])
    y = here[1] - obstacle.position[1] + back * (there[1] - here[1] + duration * obstacle.velocity[1])
    z = here[2] - obstacle.position[2] + back * (there[2] - here[2] + duration * obstacle.velocity[2])
    return x, y, 0.0 if flat else z


@inline
def nearest_part(
    obstacle: Obstacle,
    now: Geometry,
    before: Geometry,
    back: float,
    duration: float,
    flat: bool,
    enough: float,
) -> tuple[float, int]:
    """The distance from an obstacle to the vehicle, and the part that is nearest.

    What lies no higher than a body's `support` does not count for it, nor for a cable that rises from it.

    Args:
        obstacle: Where it is now.
        now: The vehicle now.
        before: The vehicle `duration` ago.
        back: The share of that time by which to go back from now. All moves in straight lines.
        duration: In s.
        flat: Whether to measure as seen from above.
        enough: The distance is exact below this, in m, and a lower bound beyond it.
    """
    top = math.inf if obstacle.person else obstacle.position[2] + extent(obstacle, 2) - LEVEL
    least = math.inf
    nearest = 0
    for i in range(len(now.bodies)):
        body = now.bodies[i]
        if body.kind == GRIPPER or top <= body.support:
            continue
        found = _body_gap(obstacle, body, _relative(obstacle, body, before.bodies[i], back, duration, flat))
        if found < least:
            least = found
            nearest = i
    for j in range(len(now.cables)):
        first, last = int(now.cables[j].start), int(now.cables[j].end)
        if top <= now.bodies[last].support and now.bodies[first].position[2] > now.bodies[last].position[2]:
            continue
        start = _relative(obstacle, now.bodies[first], before.bodies[first], back, duration, flat)
        end = _relative(obstacle, now.bodies[last], before.bodies[last], back, duration, flat)
        found = _cable_gap(obstacle, start, end, min(least, enough))
        if found < least:
            least = found
            nearest = len(now.bodies) + j
    return least, nearest


@inline
def _footprint(geometry: Geometry, axis: int) -> tuple[float, float]:
    """The middle and the half width of the whole vehicle along a horizontal axis."""
    low, high = math.inf, -math.inf
    for i in range(len(geometry.bodies)):
        body = geometry.bodies[i]
        reach = max(body.girth + body.radius, CABLE_RADIUS)
        low = min(low, body.position[axis] - reach)
        high = max(high, body.position[axis] + reach)
    return (low + high) / 2.0, (high - low) / 2.0


@inline
def bounding_circle(geometry: Geometry) -> tuple[Place, float]:
    """The centre and the radius of a circle that holds the whole vehicle, seen from above."""
    centre = _footprint(geometry, 0)[0], _footprint(geometry, 1)[0]
    radius = 0.0
    for body in geometry.bodies:
        reach = max(body.girth + body.radius, CABLE_RADIUS)
        radius = max(radius, separation(centre, (body.position[0], body.position[1])) + reach)
    return centre, radius


@inline
def _squared_bound(obstacle: Obstacle, x: tuple[float, float], y: tuple[float, float]) -> float:
    """The square of a lower bound on the distance to the vehicle, from its `_footprint`."""
    east = max(abs(x[0] - obstacle.position[0]) - x[1] - extent(obstacle, 0), 0.0)
    north = max(abs(y[0] - obstacle.position[1]) - y[1] - extent(obstacle, 1), 0.0)
    return east * east + north * north


@inline
def _greatest_speed(obstacle: Obstacle) -> float:
    """An upper bound, in m/s."""
    return abs(obstacle.velocity[0]) + abs(obstacle.velocity[1]) + abs(obstacle.velocity[2])


@inline
def survey_obstacles(obstacles: Array, now: Geometry, before: Geometry) -> Survey:
    """Put the square of a lower bound on each obstacle's distance in its `key`, for `sweep`."""
    moved = 0.0
    for i in range(len(now.bodies)):
        moved = max(moved, distance(now.bodies[i].position, before.bodies[i].position))
    x, y = _footprint(now, 0), _footprint(now, 1)
    nearest = 0
    least_bound = second_bound = math.inf
    fastest = 0.0
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        obstacle.key = _squared_bound(obstacle, x, y)
        nearest = j if obstacle.key < least_bound else nearest
        second_bound = min(second_bound, max(least_bound, obstacle.key))
        least_bound = min(least_bound, obstacle.key)
        fastest = max(fastest, _greatest_speed(obstacle))
    return moved, fastest, nearest, second_bound


@inline
def sweep(
    obstacles: Array,
    survey: Survey,
    now: Geometry,
    before: Geometry,
    duration: float,
    flat: bool,
    margin: float,
) -> tuple[float, int, int]:
    """The least distance less `margin`, or 0 if it closed on the straight way from `before`, `duration` s ago.

    If `flat`, only people count, and heights do not. With a 0 come the indices of the part and the obstacle.
    """
    # Beginning with the obstacle that seems nearest lets the bounds rule out most of the others.
    moved, fastest, nearest, second_bound = survey
    least = FAR
    longest_reach = moved + duration * fastest
    for j in range(len(obstacles)):
        obstacle = obstacles[nearest - j]
        limit = (max(least, longest_reach) + margin) ** 2
        if j > 0 and second_bound > limit:
            break
        if obstacle.key > limit or not obstacle.present or (flat and not obstacle.person):
            continue
        reach = moved + duration * _greatest_speed(obstacle)
        back = 0.0
        while True:
            found, part = nearest_part(
                obstacle, now, before, back, duration, flat, max(least, reach) + margin
            )
            found -= margin
            if not found > 0.0:
                return 0.0, part, (nearest - j) % len(obstacles)
            least = min(least, found)
            # Nothing can have touched while the two were closing a gap of this size.
            stride = max(found, SWEEP_RESOLUTION, reach / MOST_STRIDES)
            if not stride < reach * (1.0 - back):
                break
            back += stride / reach
    return least, 0, 0


@jit
def swept_clearance(obstacles: Array, now: Geometry, before: Geometry, duration: float) -> float:
    """The least distance to any obstacle, or 0 if anything touched one on the straight way from `before`."""
    return sweep(obstacles, survey_obstacles(obstacles, now, before), now, before, duration, False, 0.0)[0]


@jit
def keep_out_clearance(
    obstacles: Array, now: Geometry, before: Geometry, duration: float, keep_out: float
) -> float:
    """The least horizontal distance to a person's keep-out zone, or 0 if any part entered one on the way."""
    return sweep(obstacles, survey_obstacles(obstacles, now, before), now, before, duration, True, keep_out)[
        0
    ]


@jit
def footprint_gap(obstacle: Obstacle, geometry: Geometry) -> float:
    """The distance from an obstacle to the whole vehicle, seen from above. It is at most 0 over the obstacle."""
    return nearest_part(obstacle, geometry, geometry, 0.0, 0.0, True, FAR)[0]


@inline
def _speed(body: BodyRecord) -> float:
    return math.sqrt(body.velocity[0] ** 2 + body.velocity[1] ** 2 + body.velocity[2] ** 2)


@jit
def part_speed(geometry: Geometry, part: int) -> float:
    """In m/s. A cable's is that of its faster end."""
    bodies = geometry.bodies
    if part < len(bodies):
        return _speed(bodies[part])
    cable = geometry.cables[part - len(bodies)]
    return max(_speed(bodies[int(cable.start)]), _speed(bodies[int(cable.end)]))


@jit
def note_touch(touch: Touch, geometry: Geometry, part: int, obstacle: int) -> None:
    """Fill `touch`. For ROOM it is one of the floor."""
    touch.part = part
    touch.obstacle = obstacle
    touch.side = FLOOR
    touch.speed = part_speed(geometry, part)


@jit
def hanging_clearance(obstacle: Shape, position: Array | Point, shape: Params | VehicleConfig) -> float:
    """The distance from an obstacle to one quadrotor that hovers at `position`, with its load hanging still."""
    centre = obstacle.position
    quad = (position[0] - centre[0], position[1] - centre[1], position[2] - centre[2])
    load = (quad[0], quad[1], quad[2] - shape.cable_length)
    least = min(
        gap(obstacle, quad, shape.quad_radius, shape.quad_half_height),
        gap(obstacle, load, 0.0, 0.0) - shape.load_radius,
    )
    return min(least, _cable_gap(obstacle, quad, load, min(least, FAR)))


def hull_gap(centre: Any, radius: float, half_height: float, room: Any) -> float:
    """The distance from an upright cylinder or a sphere to the room's nearest side; negative beyond it."""
    sideways = min(room[0] / 2 - abs(centre[0]), room[1] / 2 - abs(centre[1])) - radius
    return min(sideways, min(centre[2], room[2] - centre[2]) - half_height)


_hull_gap = jit(hull_gap)


@jit
def room_gap(geometry: Geometry, room: Array) -> float:
    """The least `hull_gap` of any body. The room is convex, so no cable is nearer.

    The floor does not count for a body that has a `support`.
    """
    least = math.inf
    for i in range(len(geometry.bodies)):
        body = geometry.bodies[i]
        height = max(body.position[2], room[2] / 2) if body.support >= 0.0 else body.position[2]
        centre = (body.position[0], body.position[1], height)
        found = _hull_gap(centre, body.girth + body.radius, body.half_height + body.radius, room)
        least = min(least, found)
    return least


@jit
def note_room_touch(touch: Touch, geometry: Geometry, room: Array, hulls: bool) -> None:
    """Fill `touch` with the body and the side that overlap most, measured from the hulls or from the centres."""
    least = math.inf
    for i in range(len(geometry.bodies)):
        body = geometry.bodies[i]
        for side in range(len(SIDES)):
            if (side == FLOOR and hulls and body.support >= 0.0) or (body.kind == GRIPPER and not hulls):
                continue
            axis = side // 2
            low = 0.0 if axis == 2 else -room[axis] / 2
            found = body.position[axis] - low if side % 2 == 0 else low + room[axis] - body.position[axis]
            if hulls:
                found -= body.radius + (body.half_height if axis == 2 else body.girth)
            if found < least:
                least = found
                note_touch(touch, geometry, i, ROOM)
                touch.side = side


@jit
def outside(point: Array, room: Array) -> bool:
    return not (abs(point[0]) <= room[0] / 2 and abs(point[1]) <= room[1] / 2 and 0.0 <= point[2] <= room[2])


@inline
def leaves_room(geometry: Geometry, room: Array) -> bool:
    """Whether the centre of a drone or a load is outside."""
    left = False
    for i in range(len(geometry.bodies)):
        body = geometry.bodies[i]
        left |= body.kind != GRIPPER and outside(body.position, room)
    return left
