"""The line that the expert follows: the observed route, unless people call for a detour or for waiting."""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Observation, Record, TypedRecord
from mavp_gym.experts.courier.forecast import STANDING, walking_speed
from mavp_gym.experts.courier.scene import Scene, place_of
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.tasks.courier import ROUTE_POINTS, ROUTE_SPACING
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.roadmap import NO_NODE, ROADMAP, build_roadmap, find_route, trace_route
from mavp_gym.world.shapes import Place, Point, crosses, separation

N_POINTS = 1 + ROUTE_POINTS
DETOUR_MARGIN = 0.2  # m that a detour leaves to obstacles and keep-out zones


class Route(TypedRecord):
    points: Annotated[Array, N_POINTS, 3]  # m, for the drone's centre; the first is where the drone is
    distances: Annotated[Array, N_POINTS]  # m along the route to each, seen from above


class Detour(TypedRecord):
    """Working space."""

    obstacles: Annotated[Record, OBSTACLE, 2 * SLOTS]
    roadmap: Annotated[Record, ROADMAP]


@jit
def _measure(route: Route) -> None:
    route.distances[0] = 0.0
    for k in range(1, N_POINTS):
        way = separation(place_of(route.points[k - 1]), place_of(route.points[k]))
        route.distances[k] = route.distances[k - 1] + way


@jit
def read_route(route: Route, observation: Observation, drone: Place) -> None:
    copy(route.points[1:], observation.route)
    route.points[0, 0], route.points[0, 1] = drone
    route.points[0, 2] = route.points[1, 2]
    _measure(route)


@jit
def go_straight(route: Route, end: Place, height: float) -> None:
    """Make it the straight and level line to `end`."""
    for k in range(N_POINTS):
        route.points[k, 2] = height
        if k > 0:
            route.points[k, 0], route.points[k, 1] = end
    _measure(route)


@jit
def point_at(route: Route, distance: float) -> Point:
    """The point this many metres along the route, or its end."""
    k = 1
    while k < N_POINTS - 1 and route.distances[k] < distance:
        k += 1
    a, b = route.points[k - 1], route.points[k]
    share = min(
        (distance - route.distances[k - 1]) / (route.distances[k] - route.distances[k - 1] + 1e-9), 1.0
    )
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@jit
def distance_along(route: Route, place: Place) -> float:
    """In m, to the point of the route that is nearest a place."""
    least = math.inf
    result = 0.0
    for k in range(1, N_POINTS):
        a, b = route.points[k - 1], route.points[k]
        length = route.distances[k] - route.distances[k - 1]
        along = ((place[0] - a[0]) * (b[0] - a[0]) + (place[1] - a[1]) * (b[1] - a[1])) / (length + 1e-9)
        distance = route.distances[k - 1] + min(max(along, 0.0), length)
        away = separation(point_at(route, distance)[:2], place)
        if away < least:
            least = away
            result = distance
    return result


@inline
def _is_on_route(route: Route, obstacle: Record, margin: float) -> bool:
    for k in range(1, N_POINTS):
        if crosses(obstacle, place_of(route.points[k - 1]), place_of(route.points[k]), margin):
            return True
    return False


@jit
def avoid_standing_people(
    route: Route, work: Detour, scene: Scene, hull: Record, keep_out: float, longest: float
) -> None:
    """If someone stands on the route, search the task's own roadmap for a way round them to the route's end.

    It replaces the route if it is at most `longest` metres longer. A local solver could not find the way out of
    the corner between a person and a wall.
    """
    count = 0
    blocked = False
    for obstacle in scene.obstacles[: scene.count]:
        if walking_speed(obstacle) < STANDING:
            work.obstacles[count] = obstacle
            if obstacle.person:
                work.obstacles[count].person = False
                work.obstacles[count].girth += keep_out
                blocked |= _is_on_route(route, work.obstacles[count], hull.radius + DETOUR_MARGIN)
            count += 1
    if not blocked:
        return
    end = place_of(route.points[-1])
    build_roadmap(work.roadmap, work.obstacles[:count], scene.room, end, hull, DETOUR_MARGIN)
    start, first, length = find_route(work.roadmap, place_of(route.points[0]))
    if first != NO_NODE and length < route.distances[-1] + longest:
        trace_route(route.points[1:], work.roadmap, start, first, ROUTE_SPACING)
        _measure(route)
