"""The room, as every vehicle's controller sees it: centred on the origin in x and y, with its floor at z = 0."""

import functools

import casadi as ca

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.vehicles.base import Expr, Parts

LOST = 0.3  # m outside the room, beyond which a decision fails


def room_gaps(room: Expr, *points: Expr) -> Expr:
    """The distance from each of the room's six sides to the nearest of the points."""
    low = ca.vertcat(-room[:2] / 2, 0)
    return ca.vertcat(functools.reduce(ca.fmin, points) - low, low + room - functools.reduce(ca.fmax, points))


def hull_gaps(room: Expr, quad: Expr, load: Expr, p: Parts, share: Expr = 1) -> tuple[Expr, Expr]:
    """`room_gaps` of the quadrotor's hull and of the load's. With a `share` of 0, of their centres."""
    half = ca.vertcat(p.quad_radius, p.quad_radius, p.quad_half_height)
    quad_gaps = room_gaps(room, quad) - share * ca.vertcat(half, half)
    load_gaps = room_gaps(room, load) - share * p.load_radius
    return quad_gaps, load_gaps


@jit
def is_lost(point: Array, room: Array) -> bool:
    lost = False
    for axis in range(3):
        half = room[axis] / 2
        middle = half if axis == 2 else 0.0
        lost |= not abs(point[axis] - middle) < half + LOST  # true of NaN too
    return lost
