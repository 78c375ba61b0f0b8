"""The limit on the vehicle's speed near people, in the spirit of ISO/TS 15066's speed and separation monitoring."""

import math

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.vehicles.geometry import Geometry
from mavp_gym.world.config import SpeedLimit
from mavp_gym.world.contact import CABLE_RADIUS, FAR
from mavp_gym.world.obstacles import Obstacles
from mavp_gym.world.people import first_person
from mavp_gym.world.shapes import Place, gap_from_above, separation

CABLE_PIECES = 8  # a cable is checked where these meet


@inline
def allowed_speed(limit: SpeedLimit, distance: float) -> float:
    """In m/s, at a horizontal `distance` in m from a person's surface. `limit` is the config's `speed_limit`."""
    return limit.base + limit.per_metre * distance


@inline
def _point_margin(
    people: Obstacles, place: Place, width: float, velocity: tuple[float, float, float], limit: SpeedLimit
) -> tuple[float, int]:
    nearest = 0
    least = math.inf
    for j in range(len(people)):
        distance = gap_from_above(people[j], place) - width if people[j].present else math.inf
        nearest = j if distance < least else nearest
        least = min(least, distance)
    if least == math.inf:
        return FAR, 0
    speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)
    return allowed_speed(limit, max(least, 0.0)) - speed, nearest


@inline
def _blend(a: Array, b: Array, share: float) -> tuple[float, float, float]:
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
        place = body.position[0], body.position[1]
        velocity = body.velocity[0], body.velocity[1], body.velocity[2]
        margin, person = _point_margin(people, place, body.girth + body.radius, velocity, limit)
        if margin < least[0]:
            least = margin, i, first + person
    for j in range(len(geometry.cables)):
        top, bottom = bodies[int(geometry.cables[j].start)], bodies[int(geometry.cables[j].end)]
        offset = separation((top.position[0], top.position[1]), (bottom.position[0], bottom.position[1]))
        if offset <= top.girth:  # it hangs under the drone, and one of its bodies breaks the limit first
            continue
        for piece in range(1, CABLE_PIECES):
            place = _blend(top.position, bottom.position, piece / CABLE_PIECES)[:2]
            velocity = _blend(top.velocity, bottom.velocity, piece / CABLE_PIECES)
            margin, person = _point_margin(people, place, CABLE_RADIUS, velocity, limit)
            if margin < least[0]:
                least = margin, len(bodies) + j, first + person
    return least
