"""A cable that stays taut between two point masses, for states with Cartesian coordinates for both."""

import casadi as ca

from mavp_gym.vehicles.base import Expr, Parts


def cable_pull(x: Parts, p: Parts, quad_free: Expr, load_free: Expr) -> Expr:
    """The cable's force on the quadrotor, given both bodies' accelerations without it.

    It is what keeps the cable's length: the second derivative of the squared length is zero.

    Args:
        x: The state, with both bodies' positions and velocities.
        p: The vehicle's parameters.
        quad_free: The quadrotor's acceleration without the cable, in m/s^2.
        load_free: The load's.

    Returns:
        In N, a column of length 3.
    """
    reduced_mass = 1 / (1 / p.quad_mass + 1 / p.load_mass)
    return reduced_mass * free_stretch(x, quad_free, load_free) * (x.load_position - x.quad_position)


def free_stretch(x: Parts, quad_free: Expr, load_free: Expr) -> Expr:
    """How the bodies would accelerate apart without the cable, as a share of their distance, in 1/s^2."""
    cable = x.load_position - x.quad_position
    swing = x.load_velocity - x.quad_velocity
    return (ca.dot(cable, load_free - quad_free) + ca.sumsqr(swing)) / ca.sumsqr(cable)


def keep_cable_length(before: Parts, x: Parts, p: Parts) -> dict[str, Expr]:
    """What to add to each block of `x` to undo the stretch of one integration step.

    The length is the state's own, not the parameter's, so filters and experts follow a measured one.

    Args:
        before: The state before the step, with both bodies' positions and velocities.
        x: The state after it.
        p: The vehicle's parameters.
    """
    cable = x.load_position - x.quad_position
    direction = cable / ca.norm_2(cable)
    excess = cable - ca.norm_2(before.load_position - before.quad_position) * direction
    stretching = ca.dot(x.load_velocity - x.quad_velocity, direction) * direction
    share = p.load_mass / (p.quad_mass + p.load_mass)  # leaves the centre of mass alone
    return {
        "quad_position": share * excess,
        "quad_velocity": share * stretching,
        "load_position": (share - 1) * excess,
        "load_velocity": (share - 1) * stretching,
    }
