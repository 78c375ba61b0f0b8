"""A problem whose state, inputs and dynamics are those of a vehicle."""

from typing import ClassVar

import casadi as ca

from mavp_gym.experts.solvers.problem import Problem
from mavp_gym.vehicles.base import Expr, Parts, Vehicle, rk4


class VehicleProblem(Problem):
    """Its constants include the vehicle's `params`, and the `wind`."""

    vehicle: ClassVar[Vehicle]

    def __init_subclass__(cls) -> None:
        cls.n_states = cls.vehicle.state.size
        cls.n_inputs = len(cls.vehicle.actions)

    def step(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Expr:
        vehicle = self.vehicle
        p = self.vehicle.params.split(c.params)
        air = ca.vertcat(c.wind, 0)
        # Without the simulator's projection: the cable drifts by well under a millimetre over a horizon.
        return rk4(lambda at: vehicle.planning_rate(vehicle.state.split(at), u, p, air), x, s.duration)
