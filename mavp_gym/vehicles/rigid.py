"""Attitude as a unit quaternion (w, x, y, z), for the vehicles that are rigid bodies."""

import casadi as ca

from mavp_gym.layout import AXIAL, Block
from mavp_gym.vehicles.base import Expr

LEVEL = ca.DM([1, 0, 0, 0])
QUATERNION = Block(4, "", "world", {"x": "++--", "y": "+-+-"})
BODY_RATES = Block(3, "rad/s", "body", AXIAL)


def quaternion_rotation(q: Expr) -> Expr:
    """The rotation matrix from the body's frame to the world's."""
    cross = ca.skew(q[1:])
    return ca.SX.eye(3) + 2 * q[0] * cross + 2 * cross @ cross


def quaternion_rate(q: Expr, body_rates: Expr) -> Expr:
    return 0.5 * ca.vertcat(-ca.dot(q[1:], body_rates), q[0] * body_rates + ca.cross(q[1:], body_rates))


def turn(q: Expr, rotation: Expr) -> Expr:
    """The attitude after turning by a rotation vector of the body's frame."""
    half = ca.sqrt(ca.sumsqr(rotation) + 1e-24) / 2
    return ca.cos(half) * q + ca.sin(half) / half * quaternion_rate(q, rotation)


def angular_acceleration(inertia: Expr, body_rates: Expr, moment: Expr) -> Expr:
    """Euler's equation, for the three principal moments of inertia."""
    return (moment - ca.cross(body_rates, inertia * body_rates)) / inertia
