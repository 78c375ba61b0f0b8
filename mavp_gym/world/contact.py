"""Distances between the true shapes of the vehicle and the obstacles, and swept collision checks."""

import math
from typing import Any

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import distance
from mavp_gym.compiled.records import Bodies, Obstacle, Params
from mavp_gym.world.shapes import Point, extent, gap, segment_bound, segment_gap

FAR = 10.0  # m; clearances are capped at this
CABLE_RADIUS = 0.002
SWEEP_RESOLUTION = 0.002  # m; as the cable is the thinnest part, no wall is thin enough to slip through
MOST_STRIDES = 1000  # in a sweep, which matters only beyond 2 m a tick


@jit
def system_gap(
    obstacle: Obstacle, quad: Point, cable_end: Point, load: Point, shape: Params, enough: float
) -> float:
    """The distance from an obstacle to the quadrotor, cable and load; exact wherever it is below `enough`."""
    least = min(
        gap(obstacle, quad, shape.quad_radius, shape.quad_half_height),
        gap(obstacle, load, 0.0, 0.0) - shape.load_radius,
    )
    bound = segment_bound(obstacle, quad, cable_end) - CABLE_RADIUS
    if bound >= min(least, enough):
        return min(least, bound)
    return min(least, segment_gap(obstacle, quad, cable_end) - CABLE_RADIUS)


@jit
def _relative(
    obstacle: Obstacle, now: Array, before: Array, back: float, duration: float, flat: bool
) -> Point:
    """A point as the obstacle saw it, the share `back` of the last tick ago; if `flat`, at its own height."""
    return (
        now[0] - obstacle.position[0] + back * (before[0] - now[0] + duration * obstacle.velocity[0]),
        now[1] - obstacle.position[1] + back * (before[1] - now[1] + duration * obstacle.velocity[1]),
        0.0
        if flat
        else now[2] - obstacle.position[2] + back * (before[2] - now[2] + duration * obstacle.velocity[2]),
    )


@inline
def _footprint(bodies: Bodies, shape: Params, axis: int) -> tuple[float, float]:
    """The middle and the half width of the quadrotor, cable and load along a horizontal axis."""
    quad, end, load = bodies.quad_position[axis], bodies.cable_end[axis], bodies.load_position[axis]
    wide = max(shape.quad_radius, CABLE_RADIUS)
    low = min(min(quad - wide, end - CABLE_RADIUS), load - shape.load_radius)
    high = max(max(quad + wide, end + CABLE_RADIUS), load + shape.load_radius)
    return (low + high) / 2.0, (high - low) / 2.0


@inline
def _squared_bound(obstacle: Obstacle, x: tuple[float, float], y: tuple[float, float]) -> float:
    """The square of a lower bound on `system_gap`, from the vehicle's `_footprint`."""
    east = max(abs(x[0] - obstacle.position[0]) - x[1] - extent(obstacle, 0), 0.0)
    north = max(abs(y[0] - obstacle.position[1]) - y[1] - extent(obstacle, 1), 0.0)
    return east * east + north * north


@jit
def _sweep(
    obstacles: Array, now: Bodies, before: Bodies, shape: Params, duration: float, flat: bool, margin: float
) -> float:
    """The least gap less `margin`, or 0 if it closed on the straight way from `before`.

    If `flat`, only people count, and heights do not.
    """
    moved = max(
        distance(now.quad_position, before.quad_position),
        distance(now.load_position, before.load_position),
        distance(now.cable_end, before.cable_end),
    )
    # Beginning with the obstacle that seems nearest lets the bound rule out most of the others.
    x, y = _footprint(now, shape, 0), _footprint(now, shape, 1)
    nearest, least_bound = 0, math.inf
    for j in range(len(obstacles)):
        bound = _squared_bound(obstacles[j], x, y)
        nearest, least_bound = j if bound < least_bound else nearest, min(least_bound, bound)
    least = FAR
    for j in range(len(obstacles)):
        obstacle = obstacles[nearest - j]
        if not obstacle.present or (flat and not obstacle.person):
            continue
        velocity = obstacle.velocity
        reach = moved + duration * (abs(velocity[0]) + abs(velocity[1]) + abs(velocity[2]))
        if _squared_bound(obstacle, x, y) > (max(least, reach) + margin) ** 2:
            continue
        back = 0.0
        while True:
            found = -margin + system_gap(
                obstacle,
                _relative(obstacle, now.quad_position, before.quad_position, back, duration, flat),
                _relative(obstacle, now.cable_end, before.cable_end, back, duration, flat),
                _relative(obstacle, now.load_position, before.load_position, back, duration, flat),
                shape,
                max(least, reach) + margin,
            )
            if not found > 0.0:
                return 0.0
            least = min(least, found)
            # Nothing can have touched while the two were closing a gap of this size.
            stride = max(found, SWEEP_RESOLUTION, reach / MOST_STRIDES)
            if not stride < reach * (1.0 - back):
                break
            back += stride / reach
    return least


@jit
def swept_clearance(obstacles: Array, now: Bodies, before: Bodies, shape: Params, duration: float) -> float:
    """The least distance to any obstacle, or 0 if anything touched one on the straight way from `before`."""
    return _sweep(obstacles, now, before, shape, duration, False, 0.0)


@jit
def keep_out_clearance(
    obstacles: Array, now: Bodies, before: Bodies, shape: Params, duration: float, keep_out: float
) -> float:
    """The least horizontal distance to a person's keep-out zone, or 0 if any part entered one on the way."""
    return _sweep(obstacles, now, before, shape, duration, True, keep_out)


@jit
def footprint_gap(obstacle: Obstacle, bodies: Bodies, shape: Params) -> float:
    """The distance from an obstacle to the quadrotor, cable and load, seen from above. At most 0 over it."""
    quad = _relative(obstacle, bodies.quad_position, bodies.quad_position, 0.0, 0.0, True)
    end = _relative(obstacle, bodies.cable_end, bodies.cable_end, 0.0, 0.0, True)
    load = _relative(obstacle, bodies.load_position, bodies.load_position, 0.0, 0.0, True)
    return system_gap(obstacle, quad, end, load, shape, FAR)


@jit
def hanging_clearance(obstacle: Obstacle, position: Array | Point, shape: Params) -> float:
    """The distance from an obstacle to a vehicle that hangs still with its quadrotor at `position`."""
    centre = obstacle.position
    quad = (position[0] - centre[0], position[1] - centre[1], position[2] - centre[2])
    load = (quad[0], quad[1], quad[2] - shape.cable_length)
    return system_gap(obstacle, quad, load, load, shape, FAR)


def hull_gap(centre: Any, radius: float, half_height: float, room: Any) -> float:
    """The distance from an upright cylinder or a sphere to the room's nearest side; negative beyond it."""
    sideways = min(room[0] / 2 - abs(centre[0]), room[1] / 2 - abs(centre[1])) - radius
    return min(sideways, min(centre[2], room[2] - centre[2]) - half_height)


_hull_gap = jit(hull_gap)


@jit
def room_gap(bodies: Bodies, shape: Params, room: Array) -> float:
    """`hull_gap` of the quadrotor and the load. The room is convex, so there is nothing to sweep.

    A load that has been released is meant to land, so only the cable's end must stay off the floor.
    """
    load = bodies.load_position
    return min(
        _hull_gap(bodies.quad_position, shape.quad_radius, shape.quad_half_height, room),
        _hull_gap(bodies.cable_end, shape.load_radius, shape.load_radius, room),
        _hull_gap((load[0], load[1], max(load[2], room[2] / 2)), shape.load_radius, shape.load_radius, room),
    )


@jit
def outside(point: Array, room: Array) -> bool:
    return not (abs(point[0]) <= room[0] / 2 and abs(point[1]) <= room[1] / 2 and 0.0 <= point[2] <= room[2])
