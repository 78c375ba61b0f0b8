"""What any expert works out from successive observations and the nominal config's ranges.

That is the wind, the vehicle's parameters, the actuators' gains and the lag (see `sensing.identification`), and
from them the state in which the next command will find the vehicle.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Observation
from mavp_gym.compiled.translate import translate
from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import ObserverConfig
from mavp_gym.experts.mpc.records import ObserverMemory, ObserverSettings
from mavp_gym.sensing.identification import build_identifier, equivalent_action
from mavp_gym.sensing.least_squares import (
    clear_sensitivity,
    forget,
    is_finite,
    learn_from_entry,
    place_of,
    variance_of,
)
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.flight import build_flight, timing

LEAST_WIND_PRIOR = 1.0  # m/s on each axis, even where the config has no wind
FORGETTING_TIME = 30.0  # s in which an estimate's variance would grow back to its prior's
# A fit of single steps is biased when commands react to the noise of estimated states, and cannot tell in which
# period a command took effect. So predictions then start from a state that follows the observed one with this
# time constant, in seconds.
SMOOTHING_TIME = 0.1
SCATTER_TIME = 0.3  # s over which the variance of each prediction error is averaged
FIRST_SCATTER = 10.0  # times the least standard deviation of an error, while the sensor's filters settle
JUMP = 10.0  # in any unit of the state; a prediction that misses by more says nothing about the vehicle


@dataclass(frozen=True)
class Observer:
    memory: np.dtype
    settings: np.dtype
    observe: Kernel  # (observer, observation, settings, continued)
    compensate: Kernel  # (action, observer, settings): from a planned action to the command with its effect


def observer_settings(kind: type[Vehicle], env: EnvConfig, config: ObserverConfig) -> dict[str, Any]:
    period = env.control_period
    params = env.vehicle.model_dump()
    estimated = env.sensing != "exact"
    gust_change = env.wind.gust**2 * -math.expm1(-2 * period / env.wind.gust_time)
    wind_prior = max(math.hypot(env.wind.speed / math.sqrt(2), env.wind.gust), LEAST_WIND_PRIOR)
    least = _least_errors(kind(), env)
    return {
        **{key: getattr(env, key) for key in ("lag", "lag_spread", "gain_spread", "retrim")},
        "clock": timing(period, env.lag, kind.max_step),
        "params": params,
        "spread": dict.fromkeys(params, 0.0) | env.randomize,
        "compensate_lag": config.compensate_lag,
        "compensate_actuators": config.compensate_actuators and (env.gain_spread > 0 or not env.retrim),
        "wind_prior": wind_prior if config.wind_time else 0.0,
        "wind_forgetting": -math.expm1(-period / config.wind_time) if config.wind_time else 0.0,
        "gust_change": gust_change,
        "forgetting": period / FORGETTING_TIME,
        "state_gain": -math.expm1(-period / SMOOTHING_TIME) if estimated or env.lag_spread else 1.0,
        "scatter_gain": -math.expm1(-period / SCATTER_TIME),
        "least_variance": least**2,
        "first_scatter": estimated * np.maximum(FIRST_SCATTER * least, env.noise.angle) ** 2,
    }


def _least_errors(vehicle: Vehicle, env: EnvConfig) -> np.ndarray:
    """The standard deviation that a prediction's error is taken to have at least, for each entry of the state."""
    drift = env.noise.acceleration * math.sqrt(env.control_period)
    errors = np.full(vehicle.state.size, drift)
    for spec in vehicle.filters():
        for name, weight in spec.blocks.items():
            errors[vehicle.state[name]] = weight * drift or env.noise.position
    return errors


def clock_jumped(time: Any, last_time: Any, period: float) -> Any:
    """The observation's clock shows a new episode even if the caller does not say so. For arrays too."""
    return abs(time - last_time - period) > 0.25 * period


def _translate_comparison(vehicle: Vehicle) -> Kernel:
    """`(before, predicted, observed, params, predicted)`: whether all three states are in one contact mode.

    It also replaces the prediction of the vehicle's `unpredicted` blocks with their observed values.
    """
    states = [vehicle.state.symbol(name) for name in ("before", "predicted", "observed")]
    params = vehicle.params.symbol("p")
    before, predicted, observed = map(vehicle.state.split, states)
    modes = [
        ca.SX(vehicle.contact_mode(x, vehicle.params.split(params))) for x in (before, predicted, observed)
    ]
    merged = vars(predicted) | {name: getattr(observed, name) for name in vehicle.unpredicted}
    same = ca.logic_and(modes[0] == modes[1], modes[1] == modes[2])
    return translate("compare_modes", [*states, params], [vehicle.state.join(**merged)], result=same)


@functools.cache
def build_observer(kind: type[Vehicle]) -> Observer:
    vehicle = kind()
    fly = build_flight(kind)
    identifier = build_identifier(kind)
    size = vehicle.state.size
    n_actions = len(vehicle.actions)
    invert = equivalent_action(vehicle, inverse=True)
    begin = identifier.begin
    set_model = identifier.set_model
    predict = identifier.predict
    conclude = identifier.conclude
    same_mode = _translate_comparison(vehicle)

    @inline
    def identify(observer: ObserverMemory, settings: ObserverSettings) -> None:
        """Learn from the error in predicting the last control period."""
        unknowns = observer.unknowns
        predict(unknowns, observer.smoothed, observer.history, settings)
        plausible = is_finite(unknowns)
        predicted = unknowns.predicted
        plausible &= (
            same_mode(observer.smoothed, predicted, observer.observed, observer.params, predicted) > 0.0
        )
        for i in range(size):
            plausible &= abs(observer.observed[i] - unknowns.predicted[i]) < JUMP
        if not plausible:
            copy(observer.smoothed, observer.observed)
            clear_sensitivity(unknowns)
            return
        for j in range(unknowns.count):
            is_wind = place_of(unknowns, j) >= len(unknowns.values) - 2
            gusts = settings.gust_change + settings.wind_forgetting * variance_of(unknowns, j)
            forget(unknowns, j, settings.forgetting, gusts if is_wind else 0.0)
        for i in range(size):
            error = observer.observed[i] - unknowns.predicted[i]
            observer.smoothed[i] = unknowns.predicted[i] + settings.state_gain * error
            variance = settings.least_variance[i] + observer.scatter[i]
            left = learn_from_entry(unknowns, i, error, variance, settings.state_gain)
            observer.scatter[i] += settings.scatter_gain * (left**2 - observer.scatter[i])

    @inline
    def observe(
        observer: ObserverMemory, observation: Observation, settings: ObserverSettings, continued: bool
    ) -> None:
        unknowns = observer.unknowns
        model = observer.unknowns.model
        copy(observer.history, observation.recent_actions)
        copy(observer.observed, observation.vehicle)
        if continued:
            identify(observer, settings)
        if not (continued and is_finite(unknowns)):
            begin(unknowns, settings, True, settings.wind_prior)
            copy(observer.smoothed, observer.observed)
            copy(observer.scatter, settings.first_scatter)
        conclude(unknowns, observer.smoothed)
        set_model(unknowns, observer.observed, observer.history, settings)
        observer.params = model.params
        observer.delay = model.lag if settings.compensate_lag else 0.0
        copy(observer.wind, model.wind)
        copy(observer.gains, model.gains)
        copy(observer.state, observer.observed)
        now = model.clock.period
        fly(observer.state, model.applied, model.params, model.wind, model.clock, now, now + observer.delay)

    @inline
    def compensate(action: Array, observer: ObserverMemory, settings: ObserverSettings) -> None:
        if settings.compensate_actuators:
            command = observer.command
            for i in range(n_actions):  # a plan may leave out the last actions, such as a release
                command[i] = action[i] if i < len(action) else 0.0
            invert(
                observer.state,
                command,
                observer.params,
                settings.params,
                settings.retrim,
                observer.gains,
                command,
            )
            copy(action, command)

    params = vehicle.params.dtype()
    memory = ObserverMemory.dtype(
        n_states=size, n_actions=n_actions, params=params, unknowns=identifier.memory
    )
    settings = ObserverSettings.dtype(n_states=size, params=params, spread=params)
    return Observer(memory, settings, observe, compensate)
