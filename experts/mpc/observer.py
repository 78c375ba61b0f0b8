"""What any expert can work out from successive observations: the wind, and the state once the lag has passed."""

import functools
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy
from mavp_gym.compiled.records import Observation, Record
from mavp_gym.config import EnvConfig
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.flight import HISTORY, TIMING, build_flight, timing

WIND_PROBE = 0.1  # m/s, the step of the finite differences
MAX_WIND = 15.0


def observer_types(vehicle: Vehicle) -> tuple[np.dtype, np.dtype]:
    """The records of an observer's memory and of its settings."""
    size = vehicle.state.size
    memory = record(
        ("state", "f8", (size,)),  # in which the next command will find the vehicle
        ("delay", "f8"),  # s from the observation until then
        ("wind", "f8", 2),
        ("observed", "f8", (size,)),
        ("history", "f8", (HISTORY, len(vehicle.actions))),
        ("predictions", "f8", (3, size)),
    )
    return memory, record(
        ("clock", TIMING), ("params", vehicle.params.dtype()), ("lag", "f8"), ("wind_gain", "f8")
    )


def observer_settings(
    vehicle: type[Vehicle], env: EnvConfig, compensate_lag: bool, wind_time: float
) -> dict[str, Any]:
    return {
        "clock": timing(env.control_period, env.lag, vehicle.max_step),
        "params": env.vehicle.model_dump(),
        "lag": env.lag if compensate_lag else 0.0,
        "wind_gain": 1 - np.exp(-env.control_period / wind_time) if wind_time else 0.0,
    }


def clock_jumped(time: Any, last_time: Any, period: float) -> Any:
    """The observation's clock shows a new episode even if the caller does not say so. For arrays too."""
    return abs(time - last_time - period) > 0.25 * period


@jit
def _correct_wind(observer: Record, observed: Array, gain: float) -> None:
    """Move towards the wind that best explains the last step, by least squares."""
    ee = en = nn = east = north = 0.0
    calm, predictions = observer.predictions[2], observer.predictions
    for i in range(len(calm)):
        e, n = (predictions[0, i] - calm[i]) / WIND_PROBE, (predictions[1, i] - calm[i]) / WIND_PROBE
        ee, en, nn = ee + e * e, en + e * n, nn + n * n
        east, north = east + e * (observed[i] - calm[i]), north + n * (observed[i] - calm[i])
    ee, nn = ee + 1e-7, nn + 1e-7  # a vehicle without drag says nothing about the wind
    scale = gain / (ee * nn - en * en)
    observer.wind[0] = min(max(observer.wind[0] + scale * (nn * east - en * north), -MAX_WIND), MAX_WIND)
    observer.wind[1] = min(max(observer.wind[1] + scale * (ee * north - en * east), -MAX_WIND), MAX_WIND)


@functools.cache
def build_observer(vehicle: type[Vehicle]) -> Kernel:
    fly = build_flight(vehicle)

    @jit
    def observe(observer: Record, observation: Observation, settings: Record, continued: bool) -> None:
        clock, wind = settings.clock, observer.wind
        copy(observer.history, observation.recent_actions)
        if continued and settings.wind_gain > 0.0:
            for probe in range(3):
                copy(observer.predictions[probe], observer.observed)
                wind[probe % 2] += WIND_PROBE * (probe < 2)
                fly(
                    observer.predictions[probe],
                    observer.history,
                    settings.params,
                    wind,
                    clock,
                    0.0,
                    clock.period,
                )
                wind[probe % 2] -= WIND_PROBE * (probe < 2)
            _correct_wind(observer, observation.vehicle, settings.wind_gain)
        if not (continued and all_finite(wind)):
            clear(wind)
        copy(observer.observed, observation.vehicle)
        copy(observer.state, observation.vehicle)
        observer.delay = settings.lag
        fly(
            observer.state,
            observer.history,
            settings.params,
            wind,
            clock,
            clock.period,
            clock.period + settings.lag,
        )

    return observe
