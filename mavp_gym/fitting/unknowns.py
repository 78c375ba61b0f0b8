"""What a fit varies, with a prior and bounds for each."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.fitting.effects import EFFECTS, OF_THE_LOAD, SLOPE
from mavp_gym.fitting.kalman import THRUST_TRIM
from mavp_gym.vehicles.base import Vehicle, VehicleConfig

MAX_LAG = 0.3  # s
FIRST_LAGS = 0.0, 0.05, 0.1, 0.15, 0.2, 0.25, -0.05, -0.1, -0.15, -0.2, -0.25  # s
LAG_SCALE = 0.05  # s that weigh as much as a factor of e in another parameter
# Standard deviations of the priors, which are normal in each parameter's logarithm, about the vehicle's default.
PRIORS = {"quad_mass": 0.2, "thrust_gain": 0.3, "tilt_gain": 0.3}
PRIOR = 1.0
LIMIT_PRIOR = 0.3
NOISE_PRIOR = 2.0
WEIGHED = "quad_mass"  # flights show only ratios of forces and masses, so one of them has to be known
FEEDFORWARD = 0.08  # s, the first guess of what a commanded rate adds to the commanded angle
TRIM_PRIOR = 0.04  # the share by which the thrusts of a team's drones usually differ
REACH = 5.0  # how far a logarithm may go from its default's


@dataclass(frozen=True)
class Unknown:
    """A fit works on its coordinate: the logarithm of its ratio to `guess`, or with a `unit` a multiple of that."""

    name: str
    guess: float
    prior: float  # the standard deviation of the coordinate
    least: float
    most: float
    unit: float | None = None  # of one that may be zero or negative, whose guess is zero
    peaks: tuple[float, ...] = ()  # values to try first, if its likelihood can have several peaks

    def value(self, coordinate: float) -> float:
        value = self.unit * coordinate if self.unit else self.guess * math.exp(min(coordinate, 99))
        return min(max(float(value), self.least), self.most)

    def coordinate(self, value: float) -> float:
        return value / self.unit if self.unit else math.log(value / self.guess)

    @property
    def bounds(self) -> tuple[float, float]:
        if self.unit:
            return self.coordinate(self.least), self.coordinate(self.most)
        least = max(self.least, self.guess * math.exp(-REACH))
        return self.coordinate(least), min(self.coordinate(self.most), REACH)


# From a command's stamp to its effect. It is negative if the commands are stamped late.
LAG = Unknown("lag", 0.0, 2.0, -MAX_LAG, MAX_LAG, LAG_SCALE, FIRST_LAGS)


def is_limit(name: str) -> bool:
    """A limit says what a full action commands. It gives actions from -1 to 1 their meaning."""
    return name.startswith(("max_", "min_"))


def vehicle_unknowns(vehicle: Vehicle, config: VehicleConfig, fixed: Collection[str]) -> list[Unknown]:
    """The positive numbers that change the motion, and the lag.

    The cable's length is measured instead, and a team's formation only says what a zero action commands.
    """
    arguments = vehicle.step_symbols()
    unknowns = []
    moving = np.array(ca.which_depends(vehicle.step(*arguments), arguments[2], 1, False))
    for name, field in type(config).model_fields.items():
        guess = getattr(config, name)
        if type(guess) is float and guess > 0 and moving[vehicle.params[name]].any():
            prior = PRIORS.get(name, LIMIT_PRIOR if is_limit(name) else PRIOR)
            least = _bound(field, "ge", "gt", 0.0)
            most = _bound(field, "le", "lt", math.inf)
            unknowns.append(Unknown(name, guess, prior, least, most))
    unknowns.append(Unknown("rate_feedforward", FEEDFORWARD, PRIOR, 0.0, 1.0))
    unknowns.append(LAG)
    return [each for each in unknowns if each.name not in (*fixed, "cable_length", "formation_deg")]


def hidden_cable(guess: float) -> Unknown:
    """The length of a cable whose load is not measured, which shows in the period of its swing."""
    lengths = tuple(guess * 1.3**power for power in range(-4, 5))
    return Unknown("cable_length", guess, PRIOR, guess / 4, guess * 4, peaks=lengths)


def thrust_trim(drone: str) -> Unknown:
    return Unknown(THRUST_TRIM + drone, 0.0, 1.0, -0.3, 0.3, TRIM_PRIOR)


def effect_unknown(name: str) -> Unknown:
    effect = EFFECTS[name]
    return Unknown(name, 0.0, 1.0, -2 * effect.limit, 2 * effect.limit, effect.prior)


def fault_unknowns(has_load: bool, n_drones: int) -> list[Unknown]:
    """The effects that a set-up may or may not have. One needs a free pendulum, and one a team."""
    unseen = [SLOPE]
    if not has_load:
        unseen += OF_THE_LOAD
    unseen.append("marker_offset" if n_drones > 1 else "hidden_lean")
    return [effect_unknown(name) for name in EFFECTS if name not in unseen]


def noise_unknowns(noise: Mapping[str, tuple[float, float]]) -> list[Unknown]:
    return [Unknown(name, guess, NOISE_PRIOR, least, math.inf) for name, (guess, least) in noise.items()]


def _bound(field: Any, closed: str, opened: str, default: float) -> float:
    """From the constraints of a pydantic field."""
    found = [getattr(each, key) for each in field.metadata for key in (closed, opened) if hasattr(each, key)]
    return float(found[-1]) if found else default
