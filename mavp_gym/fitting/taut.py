"""The equations that a fit uses for a vehicle whose cable can go slack."""

import functools
from typing import Any

from mavp_gym.vehicles.attitude import AttitudeQuadrotor
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.quadrotor import Quadrotor


@functools.cache
def with_taut_cable(kind: type[Vehicle]) -> type[Vehicle]:
    """Only the parts of a flight in which the load hangs are fitted, and a switch there would mislead the filter."""
    if not issubclass(kind, Quadrotor):
        return kind
    rigid: dict[str, Any] = {
        name: getattr(AttitudeQuadrotor, name) for name in ("state", "max_step", "step", "project", "rest")
    }
    return type(f"Taut{kind.__name__}", (kind,), rigid | {"rate": kind.taut_rate})
