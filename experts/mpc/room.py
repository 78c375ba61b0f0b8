"""The room, as every vehicle's controller sees it: centred on the origin in x and y, with its floor at z = 0."""

import functools

import casadi as ca

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.vehicles.base import Expr

LOST = 0.3  # m outside the room, beyond which a decision fails


def room_gaps(room: Expr, *points: Expr) -> Expr:
    """The distance from each of the room's six sides to the nearest of the points."""
    low = ca.vertcat(-room[:2] / 2, 0)
    return ca.vertcat(functools.reduce(ca.fmin, points) - low, low + room - functools.reduce(ca.fmax, points))


@jit
def is_lost(point: Array, room: Array) -> bool:
    lost = False
    for axis in range(3):
        half = room[axis] / 2
        lost |= not abs(point[axis] - half * (axis == 2)) < half + LOST
    return lost
