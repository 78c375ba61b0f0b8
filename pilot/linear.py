"""A vehicle's equations, linearised about a hover, for the fallback and the monitor."""

import casadi as ca
import numpy as np

from mavp_gym.compiled.steps import count_steps
from mavp_gym.config import EnvConfig
from mavp_gym.vehicles.base import CARTESIAN, UP, Vehicle, rk4


class LinearModel:
    """Over one control period, a deviation x from the hover becomes `a @ x + b @ action`."""

    def __init__(self, vehicle: Vehicle, config: EnvConfig) -> None:
        p = vehicle.params.split(ca.SX(vehicle.params.pack(config.vehicle)))
        state, action, _, wind, _ = vehicle.step_symbols()
        count = count_steps(config.control_period, vehicle.max_step)

        def rate(state: ca.SX) -> ca.SX:
            return vehicle.planning_rate(vehicle.state.split(state), action, p, ca.vertcat(wind, 0))

        after = state
        for _ in range(count):
            after = rk4(rate, after, config.control_period / count)
        parts = vehicle.state.split(state)
        outputs = {name: vehicle.bodies(parts, p)[name] for name in CARTESIAN}
        outputs["thrust_axis"] = vehicle.orientation(parts, p)[:, 2]
        slopes = [ca.jacobian(each, state) for each in (after, *outputs.values())]
        linearise = ca.Function("linearise", [state, action, wind], [ca.jacobian(after, action), *slopes])
        self._change = ca.Function("change", [state, action, wind], [after - state])
        self._hover = ca.evalf(vehicle.rest(p, ca.DM.zeros(3), -UP))
        self.b, self.a, *rows = (each.full() for each in linearise(self._hover, 0, 0))
        self.outputs = dict(zip(outputs, rows, strict=True))  # each one's change, for a change of the state

        position, p.cable_length = ca.SX.sym("position", 3), ca.SX.sym("length")
        rest = vehicle.rest(p, position, -UP)
        self._rest = ca.Function("rest", [position, p.cable_length], [rest])
        self.translation = ca.evalf(ca.jacobian(rest, position)).full()  # of the state, per metre

    def rest(self, position: np.ndarray, length: float) -> np.ndarray:
        """The state that hovers at `position`, with a cable of this length."""
        return self._rest(position, length).full().ravel()

    def disturbance(self, wind: np.ndarray) -> np.ndarray:
        """What this wind adds to the state in a period."""
        return self._change(self._hover, 0, wind).full().ravel()
