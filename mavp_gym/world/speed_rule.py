"""The limit on the vehicle's speed near people, in the spirit of ISO/TS 15066's speed and separation monitoring."""

import math

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.vehicles.geometry import Geometry
from mavp_gym.world.config import SpeedLimit
from mavp_gym.world.contact import CABLE_RADIUS, FAR
from mavp_gym.world.obstacles import Obstacles
from mavp_gym.world.people import first_person
from mavp_gym.world.shapes import Place, Point, gap_from_above, separation

CABLE_PIECES = 8  # a cable is checked where these meet


@inline
def allowed_speed(limit: SpeedLimit, distance: float) -> float:
    """In m/s, at a horizontal `distance` in m from a person's surface. `limit` is the config's `speed_limit`."""
    return limit.base + limit.per_metre * distance


@inline
def _nearest_person(people: Obstacles, place: Place) -> tuple[float, int]:
    """The distance to their surface, seen from above, and their index. It is infinite if nobody is there."""
    nearest = 0
    least = math.inf
    for j in range(len(people)):
        distance = gap_from_above(people[j], place) if people[j].present else math.inf
        nearest = j if distance < least else nearest
        least = min(least, distance)
    return least, nearest


@inline
def _margin(limit: SpeedLimit, distance: float, velocity: Array | Point) -> float:
    speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)
    return allowed_speed(limit, max(distance, 0.0)) - speed


@inline
def _blend(a: Array, b: Array, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@jit
def speed_margin(obstacles: Obstacles, geometry: Geometry, limit: SpeedLimit) -> tuple[float, int, int]:
    """How much faster the vehicle may go before a part of it breaks the limit.

    Args:
        obstacles: Those of one episode, with the people last.
        geometry: The vehicle's bodies and cables.
        limit: The config's `speed_limit`.

    Returns:
        That margin in m/s, at most FAR, and the indices of the part and of the person that decide it.
    """
    least = FAR, 0, 0
    bodies = geometry.bodies
    first = first_person(obstacles)
    people = obstacles[first:]
    for i in range(len(bodies)):
        body = bodies[i]
        distance, person = _nearest_person(people, (body.position[0], body.position[1]))
        if distance == math.inf:
            return least
        margin = _margin(limit, distance - body.girth - body.radius, body.velocity)
        if margin < least[0]:
            least = margin, i, first + person
    for j in range(len(geometry.cables)):
        top = bodies[int(geometry.cables[j].start)]
        bottom = bodies[int(geometry.cables[j].end)]
        offset = separation((top.position[0], top.position[1]), (bottom.position[0], bottom.position[1]))
        if offset <= top.girth:  # it hangs under the drone, and one of its bodies breaks the limit first
            continue
        distance = -math.inf
        for piece in range(CABLE_PIECES - 1, 0, -1):
            velocity = _blend(top.velocity, bottom.velocity, piece / CABLE_PIECES)
            distance -= offset / CABLE_PIECES  # nobody is nearer than this
            if _margin(limit, distance - CABLE_RADIUS, velocity) >= least[0]:
                continue
            place = _blend(top.position, bottom.position, piece / CABLE_PIECES)[:2]
            distance, person = _nearest_person(people, place)
            margin = _margin(limit, distance - CABLE_RADIUS, velocity)
            if margin < least[0]:
                least = margin, len(bodies) + j, first + person
    return least
