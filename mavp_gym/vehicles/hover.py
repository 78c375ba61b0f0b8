"""A vehicle's equations, linearised about a hover, for the experts and for a pilot's fallback and monitor."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from mavp_gym.compiled.steps import count_steps
from mavp_gym.vehicles.base import CARTESIAN, UP, Expr, Vehicle, VehicleConfig, rk4

Dynamics = Callable[[Expr, Expr, Expr, Expr], Expr]  # of the state, the action, the parameters and the wind


def about_hover(vehicle: Vehicle, dynamics: Dynamics, axes: Sequence[list[int]] | None = None) -> ca.Function:
    """From the parameters and the wind to [A B c]: the slopes of `dynamics` in a hover, and its value there.

    Args:
        vehicle: Whose state and action the slopes are for.
        dynamics: Such as the state's rate, or the state a step later.
        axes: For each action, the places in the state that it alone moves. There is then a matrix for each.
    """
    state, action, params, wind, _ = vehicle.step_symbols()
    value = dynamics(state, action, params, wind)
    if axes is None:
        parts = [(value, ca.vertcat(state, action))]
    else:
        parts = [(value[places], ca.vertcat(state[places], action[axis])) for axis, places in enumerate(axes)]
    matrices = [ca.horzcat(ca.jacobian(rows, variables), rows) for rows, variables in parts]
    hover = vehicle.rest(vehicle.params.split(params), ca.DM.zeros(3), -UP)
    at_hover = ca.substitute(matrices, [state, action], [hover, ca.SX.zeros(action.numel())])
    return ca.Function("about_hover", [params, wind], at_hover)


class LinearModel:
    """Over one `period`, in s, a deviation x from the hover becomes `a @ x + b @ action`."""

    def __init__(self, vehicle: Vehicle, config: VehicleConfig, period: float) -> None:
        self.layout = vehicle.state
        self._params = vehicle.params.pack(config)
        size = vehicle.state.size
        count = count_steps(period, vehicle.max_step)

        def advance(state: Expr, action: Expr, params: Expr, wind: Expr) -> Expr:
            p = vehicle.params.split(params)
            air = ca.vertcat(wind, 0)
            after = state
            for _ in range(count):
                after = rk4(
                    lambda at: vehicle.planning_rate(vehicle.state.split(at), action, p, air),
                    after,
                    period / count,
                )
            return after

        def locate(state: Expr, action: Expr, params: Expr, wind: Expr) -> Expr:
            x = vehicle.state.split(state)
            p = vehicle.params.split(params)
            bodies = vehicle.bodies(x, p)
            return ca.vertcat(*(bodies[name] for name in CARTESIAN), vehicle.orientation(x, p)[:, 2])

        self._transition = about_hover(vehicle, advance)
        self.a, self.b, _ = np.hsplit(self._transition(self._params, 0).full(), [size, -1])
        slopes = about_hover(vehicle, locate)(self._params, 0).full()[:, :size]
        names = (*CARTESIAN, "thrust_axis")
        # For a change of the state.
        self.outputs = dict(zip(names, np.vsplit(slopes, len(names)), strict=True))

        p = vehicle.params.split(ca.SX(self._params))
        p.cable_length = ca.SX.sym("length")
        position = ca.SX.sym("position", 3)
        rest = vehicle.rest(p, position, -UP)
        self._rest = ca.Function("rest", [position, p.cable_length], [rest])
        self._hover = self.rest(np.zeros(3), config.cable_length)
        self.translation = ca.evalf(ca.jacobian(rest, position)).full()  # of the state, per metre

    def rest(self, position: np.ndarray, length: float) -> np.ndarray:
        """The state that hovers at `position`, with a cable of this length."""
        return self._rest(position, length).full().ravel()

    def disturbance(self, wind: np.ndarray) -> np.ndarray:
        """What this wind adds to the state in a period."""
        return self._transition(self._params, wind)[:, -1].full().ravel() - self._hover
