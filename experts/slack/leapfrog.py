"""The time step of the planner and the tracker: second order, and with no modes.

The cable acts as one impulse at each node, which covers both steady tension and a snap. A node's velocities
are those before its impulse; `settle` turns them into the true ones.
"""

import casadi as ca

from mavp_gym.vehicles.base import Expr, Parts
from mavp_gym.vehicles.rigid import quaternion_rate
from mavp_gym.vehicles.slack import (
    MOTION,
    end_mass,
    free_acceleration,
    quad_acceleration,
    rotor_angular_acceleration,
    split_by_mass,
)

# m. An iterate may put the load on the quadrotor. The unit vector's derivatives must stay bounded there, or Fatrop
# tries for ever to regularise its linear system, whatever its limit on iterations.
LEAST_DISTANCE = 0.05


def reduced_mass(p: Parts) -> Expr:
    return 1 / (1 / p.quad_mass + 1 / end_mass(p))


def cable_of(x: Parts) -> tuple[Expr, Expr]:
    """The distance from the quadrotor to the load, and the unit vector."""
    cable = x.load_position - x.quad_position
    distance = ca.sqrt(ca.fmax(ca.sumsqr(cable), LEAST_DISTANCE**2))
    return distance, cable / distance


def leapfrog_step(x: Parts, thrusts: Expr, impulse: Expr, p: Parts, air: Expr, duration: Expr) -> Expr:
    """The next node. `impulse` is the cable's, over the reduced mass: the change in the ends' closing speed."""
    half = duration / 2
    on_quad, on_load = split_by_mass(-impulse * cable_of(x)[1], p)
    quad = x.quad_velocity + on_quad + half * quad_acceleration(x.attitude, x.quad_velocity - air, thrusts, p)
    load = x.load_velocity + on_load + half * free_acceleration(x.load_velocity - air, end_mass(p), p)
    rates = x.body_rates + half * rotor_angular_acceleration(x.body_rates, thrusts, p)
    turn = duration**2 * ca.sumsqr(rates) / 16  # the Cayley transform keeps the quaternion's length
    attitude = ((1 - turn) * x.attitude + duration * quaternion_rate(x.attitude, rates)) / (1 + turn)
    return MOTION.join(
        quad_position=x.quad_position + duration * quad,
        quad_velocity=quad + half * quad_acceleration(attitude, quad - air, thrusts, p),
        attitude=attitude,
        body_rates=x.body_rates + duration * rotor_angular_acceleration(rates, thrusts, p),
        load_position=x.load_position + duration * load,
        load_velocity=load + half * free_acceleration(load - air, end_mass(p), p),
    )


def settle(state: Expr, taut: Expr, p: Parts) -> Expr:
    """Where `taut` is 1, the state with the ends no longer parting."""
    x = MOTION.split(state)
    direction = cable_of(x)[1]
    on_quad, on_load = split_by_mass(
        -taut * ca.dot(x.load_velocity - x.quad_velocity, direction) * direction, p
    )
    return state + MOTION.join(quad_velocity=on_quad, load_velocity=on_load)


def needed_impulse(x: Parts, thrusts: Expr, p: Parts, air: Expr, duration: Expr) -> Expr:
    """The complementarity condition in closed form: the least impulse that keeps the next node within reach."""
    free = MOTION.split(leapfrog_step(x, thrusts, 0, p, air, duration))
    cable = free.load_position - free.quad_position
    along = ca.dot(cable, cable_of(x)[1])
    allowed = ca.sqrt(ca.fmax(p.cable_length**2 - ca.sumsqr(cable) + along**2, 1e-4))
    return ca.fmax(along - allowed, 0) / duration
