"""A node of a plan, as the terms that users write see it."""

from types import SimpleNamespace
from typing import Any

import casadi as ca

from mavp_gym.experts.solvers.problem import Terms
from mavp_gym.vehicles.base import Expr, Parts, Vehicle


def view_state(vehicle: Vehicle, x: Expr, u: Expr, params: Expr, wind: Expr) -> Parts:
    """The vehicle's blocks of the observation, with `cable_end`, `rotation` and `angular_velocity`."""
    symbols = vehicle.state.symbol("x")  # `x` may be an expression, which cannot be differentiated by
    state = vehicle.state.split(symbols)
    p = vehicle.params.split(params)
    rotation = ca.SX(vehicle.orientation(state, p))
    turning = ca.jtimes(ca.vec(rotation), symbols, vehicle.flow(u, params, wind)(symbols)).reshape((3, 3))
    blocks = {"rotation": rotation, "angular_velocity": ca.inv_skew(turning @ rotation.T)}
    blocks |= vehicle.bodies(state, p) | vehicle.observe(state, p)
    values = ca.substitute([ca.SX(block) for block in blocks.values()], [symbols], [x])
    return SimpleNamespace(**dict(zip(blocks, values, strict=True)))


def view_config(vehicle: Vehicle, params: Expr, keep_out: Expr, numbers: Parts) -> Parts:
    """The user's `numbers`, beside the estimated `vehicle`, its `cable_range` and the scene's `keep_out`."""
    p = vehicle.params.split(params)
    given = {"vehicle": p, "cable_range": vehicle.cable_range(p), "keep_out": keep_out}
    return SimpleNamespace(**given | vars(numbers))


def checked_terms(terms: Any, origin: str) -> Terms:
    """What the user's function `origin` returned, as columns."""
    if not isinstance(terms, Terms):
        raise TypeError(f"{origin} must return Terms, not {type(terms).__name__}.")
    groups = terms.constraints if isinstance(terms.constraints, tuple | list) else (terms.constraints,)
    return Terms(ca.vec(terms.residuals), tuple(ca.vec(group) for group in groups))
