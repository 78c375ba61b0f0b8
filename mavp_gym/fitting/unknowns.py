"""What a fit varies, with a prior and bounds for each."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.fitting.kalman import NOISE
from mavp_gym.vehicles.base import Vehicle, VehicleConfig

MAX_LAG = 0.3  # s
LAG_SCALE = 0.05  # s that weigh as much as a factor of e in another parameter
# Standard deviations of the priors, which are normal in each parameter's logarithm, about the vehicle's default.
PRIORS = {"quad_mass": 0.2, "thrust_gain": 0.3, "tilt_gain": 0.3, "lag": 2.0}
PRIOR, LIMIT_PRIOR, NOISE_PRIOR = 1.0, 0.3, 2.0
FEEDFORWARD = 0.08  # s, the first guess of what a commanded rate adds to the commanded angle
REACH = 5.0  # how far a logarithm may go from its default's


@dataclass(frozen=True)
class Unknown:
    """A fit works on its coordinate: the logarithm of its ratio to `guess`, or for the lag a multiple of LAG_SCALE."""

    name: str
    guess: float
    prior: float
    least: float
    most: float

    def value(self, coordinate: float) -> float:
        value = LAG_SCALE * coordinate if self.name == "lag" else self.guess * math.exp(min(coordinate, 99))
        return min(max(float(value), self.least), self.most)

    def coordinate(self, value: float) -> float:
        return value / LAG_SCALE if self.name == "lag" else math.log(value / self.guess)

    @property
    def bounds(self) -> tuple[float, float]:
        if self.name == "lag":
            return 0.0, self.coordinate(self.most)
        return self.coordinate(max(self.least, self.guess * math.exp(-REACH))), min(
            self.coordinate(self.most), REACH
        )


def is_limit(name: str) -> bool:
    """A limit says what a full action commands. It is the user's choice, and no property of the drone."""
    return name.startswith(("max_", "min_"))


def vehicle_unknowns(vehicle: Vehicle, config: VehicleConfig, fixed: Collection[str]) -> list[Unknown]:
    """The positive numbers that change the motion, and the lag. The cable's length is measured instead."""
    arguments, unknowns = vehicle.step_symbols(), []
    moving = np.array(ca.which_depends(vehicle.step(*arguments), arguments[2], 1, False))
    for name, field in type(config).model_fields.items():
        guess = getattr(config, name)
        if type(guess) is float and guess > 0 and moving[vehicle.params[name]].any():
            prior = PRIORS.get(name, LIMIT_PRIOR if is_limit(name) else PRIOR)
            least, most = _bound(field, "ge", "gt", 0.0), _bound(field, "le", "lt", math.inf)
            unknowns.append(Unknown(name, guess, prior, least, most))
    unknowns.append(Unknown("rate_feedforward", FEEDFORWARD, PRIOR, 0.0, 1.0))
    unknowns.append(Unknown("lag", 0.0, PRIORS["lag"], 0.0, MAX_LAG))
    return [each for each in unknowns if each.name not in (*fixed, "cable_length")]


def noise_unknowns() -> list[Unknown]:
    return [Unknown(name, guess, NOISE_PRIOR, least, math.inf) for name, (guess, least) in NOISE.items()]


def _bound(field: Any, closed: str, opened: str, default: float) -> float:
    """From the constraints of a pydantic field."""
    found = [getattr(each, key) for each in field.metadata for key in (closed, opened) if hasattr(each, key)]
    return float(found[-1]) if found else default
