"""Differentiable distances to an obstacle. Points are given relative to its centre."""

import casadi as ca

from mavp_gym.vehicles.base import Expr


def positive(value: Expr) -> Expr:
    """max(value, 0), with no slope at zero."""
    return ca.if_else(value > 0, value, 0)


def ellipsoid(point: Expr, axes: Expr) -> Expr:
    """Eq. 16 of Potdar et al.: -1 at the centre, and 0 on the surface."""
    return ca.sumsqr(point / axes) - 1


def closest_to_ellipsoid(a: Expr, b: Expr, axes: Expr) -> Expr:
    """The point from a to b at which `ellipsoid` is least (eq. 51, with the offset from the obstacle)."""
    direction = (b - a) / axes
    return a + ca.fmin(ca.fmax(-ca.dot(a / axes, direction) / ca.sumsqr(direction), 0), 1) * (b - a)


def corner(a: Expr, b: Expr) -> Expr:
    """The signed distance from a rectangle, given how far beyond its sides a point is along each axis."""
    return ca.if_else(ca.fmin(a, b) > 1e-9, ca.sqrt(a**2 + b**2 + 1e-18), ca.fmax(a, b))


def box(point: Expr, half: Expr, radius: Expr = 0, half_height: Expr = 0) -> Expr:
    """The signed distance from a box to an upright cylinder."""
    beyond = ca.fabs(point) - half
    return corner(corner(beyond[0], beyond[1]) - radius, beyond[2] - half_height)


def closest_to_box(a: Expr, b: Expr, half: Expr) -> Expr:
    """The point from a to b that is nearest a box, or inside it.

    The squared distance has a piecewise linear slope along the way: bisect for its zero, then interpolate.
    """

    def slope(share: Expr) -> Expr:
        point = a + share * (b - a)
        return ca.dot(point - ca.fmin(ca.fmax(point, -half), half), b - a)

    low = 0
    width = 1.0
    for _ in range(4):
        width /= 2
        low = low + width * (slope(low + width) < 0)
    before, after = slope(low), slope(low + width)
    return a + (low + width * ca.fmin(ca.fmax(-before / (after - before + 1e-9), 0), 1)) * (b - a)
