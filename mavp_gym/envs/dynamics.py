"""An environment's nominal model as CasADi functions, for a controller of the user's own."""

from dataclasses import dataclass

import casadi as ca

from mavp_gym.compiled.steps import count_steps
from mavp_gym.envs.unwrapping import AnyEnv, require_raw, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout
from mavp_gym.sim.records import MAX_TICK
from mavp_gym.vehicles.base import BODIES, WIND, Expr, Vehicle, rk4
from mavp_gym.vehicles.flight import HISTORY, timing

STILL_AIR = ca.DM.zeros(WIND.size)


@dataclass(frozen=True)
class Dynamics:
    """What `dynamics` returns. Each function takes numbers or CasADi symbols, and gives columns in SI units."""

    step: ca.Function  # (x, u): the state after the action u has been held for `period`
    rate: ca.Function  # (x, u): the state's time derivative
    state: ca.Function  # (observation): the state x that it shows
    state_after_lag: ca.Function  # (observation): the state in which the next action will find the vehicle
    # (x): quad_position, quad_velocity, load_position, load_velocity and cable_end
    bodies: ca.Function
    layout: Layout  # the blocks of x
    actions: tuple[str, ...]  # the entries of u, each in [-1, 1]
    period: float  # s


def dynamics(env: AnyEnv, period: float | None = None, smooth: bool = False) -> Dynamics:
    """The equations that an environment simulates, with the nominal parameters of its config and in still air.

    Args:
        env: A single or a batched environment.
        period: The duration of `step`, in s. By default it is the control period.
        smooth: Give the model with which the experts plan. It lacks the switches that mislead a solver, so its
            cable never goes slack and its load touches nothing.
    """
    base = unwrap(env)
    require_raw(env, "The model")
    config = base.config
    period = config.control_period if period is None else period
    if not 0 < period <= 10:
        raise ConfigError(f"period is {period!r}, and must be above 0 and at most 10 s.")
    vehicle = base.task.vehicle()
    model = _Model(vehicle, ca.SX(vehicle.params.pack(config.vehicle)), smooth)
    x = vehicle.state.symbol("x")
    u = ca.SX.sym("u", len(vehicle.actions))
    observation = base.layout.symbol("observation")
    observed = observation[: vehicle.state.size]

    # The actions that are still on their way, from the oldest to the newest.
    recent = observation[base.layout["recent_actions"]].reshape((len(vehicle.actions), HISTORY))
    clock = timing(config.control_period, config.lag, vehicle.max_step)
    delayed = model.advance(observed, recent[:, clock["lag_periods"]], clock["lag_rest"])
    for age in reversed(range(clock["lag_periods"])):
        delayed = model.advance(delayed, recent[:, age], config.control_period)

    bodies = vehicle.bodies(vehicle.state.split(x), vehicle.params.split(model.params))
    return Dynamics(
        step=ca.Function("step", [x, u], [model.advance(x, u, period)], ["x", "u"], ["x_next"]),
        rate=ca.Function("rate", [x, u], [model.rate(x, u)], ["x", "u"], ["x_dot"]),
        state=ca.Function("state", [observation], [observed], ["observation"], ["x"]),
        state_after_lag=ca.Function("state_after_lag", [observation], [delayed], ["observation"], ["x"]),
        bodies=ca.Function("bodies", [x], [bodies[name] for name in BODIES], ["x"], list(BODIES)),
        layout=vehicle.state,
        actions=vehicle.actions,
        period=period,
    )


@dataclass(frozen=True)
class _Model:
    vehicle: Vehicle
    params: Expr
    smooth: bool

    def rate(self, x: Expr, u: Expr) -> Expr:
        vehicle = self.vehicle
        rate = vehicle.planning_rate if self.smooth else vehicle.rate
        return rate(vehicle.state.split(x), u, vehicle.params.split(self.params), ca.vertcat(STILL_AIR, 0))

    def advance(self, x: Expr, u: Expr, duration: float) -> Expr:
        """In the integration steps that the simulator would take."""
        if duration < 1e-9:
            return x
        ticks = count_steps(duration, MAX_TICK)
        count = ticks * count_steps(duration / ticks, self.vehicle.max_step)
        for _ in range(count):
            if self.smooth:
                x = rk4(lambda state: self.rate(state, u), x, duration / count)
            else:
                x = self.vehicle.step(x, u, self.params, STILL_AIR, duration / count)
        return x
