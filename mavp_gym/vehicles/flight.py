"""Integrating a vehicle under delayed commands, for the simulator, the filters and the experts alike."""

import functools
import math
from typing import Any

from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.records import Params, Record
from mavp_gym.compiled.translate import translate
from mavp_gym.vehicles.base import Vehicle

HISTORY = 8  # actions remembered, newest first; a lag of up to HISTORY - 1 control periods fits

TIMING = record(
    ("period", "f8"),  # s between actions
    ("lag_periods", "i8"),  # the lag is this many whole periods
    ("lag_rest", "f8"),  # plus this many seconds
    ("max_step", "f8"),
)


def _split_lag(lag: float, period: float) -> tuple[int, float]:
    whole = math.floor(lag / period + 1e-9)
    return whole, max(lag - whole * period, 0.0)


split_lag = jit(_split_lag)


def timing(period: float, lag: float, max_step: float) -> dict[str, Any]:
    whole, rest = _split_lag(lag, period)
    return {"period": period, "lag_periods": whole, "lag_rest": rest, "max_step": max_step}


@functools.cache
def build_flight(kind: type[Vehicle]) -> Kernel:
    """The kernel function `fly`, which advances a state in place."""
    vehicle = kind()
    arguments = vehicle.step_symbols()
    return jit(under_lag(translate(f"{vehicle.name}_step", arguments, [vehicle.step(*arguments)])))


def under_lag(step: Kernel) -> Kernel:
    """`fly`, as plain Python, for any `step(state, action, params, wind, duration, result)`."""

    def fly(
        state: Array, history: Array, params: Params, wind: Array, clock: Record, start: float, end: float
    ) -> None:
        """From `start` to `end`, in seconds since `history[0]` was commanded."""
        while end - start > 1e-9:
            # The action in force is the newest one that is at least the lag old.
            age = min(
                max(clock.lag_periods - math.floor((start - clock.lag_rest) / clock.period + 1e-9), 0),
                HISTORY - 1,
            )
            switch = (clock.lag_periods - age + 1) * clock.period + clock.lag_rest
            until = end if age == 0 else min(end, switch)
            count = max(math.ceil((until - start) / clock.max_step - 1e-9), 1)
            for _ in range(count):
                step(state, history[age], params, wind, (until - start) / count, state)
            start = until

    return fly
