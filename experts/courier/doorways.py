"""Yielding in doorways: the drone waits at one side while somebody comes through from the other.

A doorway is any place on the route, between two obstacles, where the drone and a person could not pass each other.
"""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.records import TypedRecord
from mavp_gym.experts.courier.config import People
from mavp_gym.experts.courier.forecast import STANDING, stops_people, walking_speed
from mavp_gym.experts.courier.route import Route, go_straight, point_at
from mavp_gym.experts.courier.scene import Scene, place_of
from mavp_gym.world.obstacles import Obstacle
from mavp_gym.world.shapes import Place, crosses, gap_from_above, outwards

# All in m.
SEARCH_STEP = 0.2  # along the route
SEARCH_RANGE = 2.6
PASSING_ROOM = 1.1  # that a person and the margins need, beside the drone and the keep-out zone
COMMITTED = (
    0.5  # from the hull to the doorway, within which the drone goes on, as the quickest way to clear it
)
# From the doorway's middle to the hull of a drone that waits.
WAITING_DEPTH = 0.9
WAITING_SIDE = 1.0
WAITING_MARGIN = 0.2  # from that hull to any obstacle
AIM = 0.6  # beside the doorway, within which a person's course counts as leading through it
PASSING_SPEED = 0.8  # m/s, at which the drone would reach the doorway
HOLD_TIME = 0.3  # s for which it goes on yielding, so that a noisy track does not make it dither
OPPOSITE = -0.8  # the cosine between the directions from its two sides, at most


class Doorway(TypedRecord):
    middle: Annotated[Array, 2]  # m
    across: Annotated[Array, 2]  # a unit vector
    through: Annotated[Array, 2]  # a unit vector, in the route's direction
    width: float  # m
    waited: float  # s for which the drone has yielded here
    quiet: float  # s since anybody was last coming through


@inline
def _in_doorway_axes(doorway: Doorway, x: float, y: float) -> Place:
    """A vector's parts through the doorway and across it."""
    return x * doorway.through[0] + y * doorway.through[1], x * doorway.across[0] + y * doorway.across[1]


@jit
def _narrow(doorway: Doorway, scene: Scene, place: Place, onwards: Place) -> None:
    """Make it the gap at this place of the route, if that is narrower. `onwards` is a later place."""
    for i in range(scene.n_fixed):
        one = scene.obstacles[i]
        to_one = gap_from_above(one, place)
        if not (0.0 < to_one < doorway.width and stops_people(one)):
            continue
        for other in scene.obstacles[:i]:
            to_other = gap_from_above(other, place)
            if not (to_other > 0.0 and to_one + to_other < doorway.width and stops_people(other)):
                continue
            a, b = outwards(one, place), outwards(other, place)
            if a[0] * b[0] + a[1] * b[1] > OPPOSITE:
                continue
            doorway.width = to_one + to_other
            for axis in range(2):
                doorway.middle[axis] = place[axis] - (to_one * a[axis] + to_other * b[axis]) / 2.0
            x, y = to_one * a[0] - to_other * b[0], to_one * a[1] - to_other * b[1]
            length = math.hypot(x, y)
            doorway.across[0], doorway.across[1] = x / length, y / length
            side = math.copysign(1.0, (onwards[0] - place[0]) * y - (onwards[1] - place[1]) * x)
            doorway.through[0], doorway.through[1] = side * y / length, -side * x / length


@jit
def _is_coming_through(doorway: Doorway, person: Obstacle, within: float) -> bool:
    """Whether they stand in it, or will reach it from the far side in the next `within` seconds."""
    x = person.position[0] - doorway.middle[0]
    y = person.position[1] - doorway.middle[1]
    beyond, aside = _in_doorway_axes(doorway, x, y)
    onwards, sideways = _in_doorway_axes(doorway, person.velocity[0], person.velocity[1])
    distance = math.hypot(x, y)
    if distance < doorway.width / 2.0:
        return onwards < STANDING
    speed = walking_speed(person)
    if beyond < 0.0 or onwards > 0.0 or speed < STANDING:
        return False
    closing = -(beyond * onwards + aside * sideways) / distance
    miss = abs(beyond * sideways - aside * onwards) / speed
    return miss < doorway.width / 2.0 + AIM and distance < within * closing


@jit
def _is_clear(scene: Scene, start: Place, end: Place, radius: float) -> bool:
    """Whether a drone can fly straight to `end`, and wait there."""
    reach = radius + WAITING_MARGIN
    clear = abs(end[0]) < scene.room[0] / 2.0 - reach and abs(end[1]) < scene.room[1] / 2.0 - reach
    for obstacle in scene.obstacles[: scene.n_fixed]:
        if stops_people(obstacle):
            clear &= not (crosses(obstacle, start, end, radius) or crosses(obstacle, end, end, reach))
    return clear


@jit
def yield_in_doorway(
    route: Route,
    doorway: Doorway,
    scene: Scene,
    radius: float,
    keep_out: float,
    options: People,
    period: float,
) -> bool:
    """Lead the route to a waiting place, if somebody will come through the doorway ahead. Returns whether it did.

    Args:
        route: The route.
        doorway: As the last call left it.
        scene: What the drone sees.
        radius: The drone's, in m.
        keep_out: The width of each person's zone, in m.
        options: The expert's settings.
        period: Since the last call, in s.
    """
    widest = 2.0 * radius + keep_out + PASSING_ROOM
    doorway.width = widest
    doorway.quiet += period
    for step in range(1 + int(min(SEARCH_RANGE, route.distances[-1]) / SEARCH_STEP)):
        distance = step * SEARCH_STEP
        _narrow(doorway, scene, point_at(route, distance)[:2], point_at(route, distance + SEARCH_STEP)[:2])
    if doorway.width == widest:
        doorway.waited = 0.0
        return False
    drone = place_of(route.points[0])
    beyond, aside = _in_doorway_axes(doorway, drone[0] - doorway.middle[0], drone[1] - doorway.middle[1])
    if beyond > 0.0 or (beyond > -radius - COMMITTED and abs(aside) < doorway.width / 2.0):
        return False
    within = min(options.yield_time, (math.hypot(beyond, aside) + radius) / PASSING_SPEED)
    for person in scene.obstacles[scene.n_fixed : scene.count]:
        if options.yield_time > 0.0 and _is_coming_through(doorway, person, within):
            doorway.quiet = 0.0
    if doorway.quiet > HOLD_TIME or doorway.waited >= options.patience:
        return False
    doorway.waited += period

    own_side = math.copysign(radius + WAITING_SIDE, aside)
    depth = radius + WAITING_DEPTH
    for back, side in ((depth, own_side), (depth, -own_side), (2.0 * depth, 0.0)):
        x = doorway.middle[0] - back * doorway.through[0] + side * doorway.across[0]
        y = doorway.middle[1] - back * doorway.through[1] + side * doorway.across[1]
        if _is_clear(scene, drone, (x, y), radius):
            go_straight(route, (x, y), route.points[0, 2])
            return True
    go_straight(route, drone, route.points[0, 2])
    return True
