"""What flights cannot show of a vehicle: its weight, its sizes and its limits."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.logs import Log
from mavp_gym.fitting.segments import Recording
from mavp_gym.fitting.uncertainty import Estimate
from mavp_gym.fitting.unknowns import WEIGHED
from mavp_gym.formats import schema
from mavp_gym.sim.conditions import SHIFTED_PARAMETERS
from mavp_gym.vehicles.base import GRAVITY, Vehicle, VehicleConfig
from mavp_gym.vehicles.crazyflie_firmware import FULL_THRUSTS, HIGHEST_SETPOINT

SIZES = "quad_radius", "quad_half_height", "load_radius"
SAME_AIRFRAME = 2.0  # the ratio of masses within which a drone is taken to be as large as the default one
SAME_WEIGHT = 1.5  # the ratio of thrusts within which a weak battery or a heavy load may be the cause


def starting_config(kind: type[Vehicle], fixed: Mapping[str, Any]) -> VehicleConfig:
    """The defaults under the fixed values. For another airframe, masses and drag begin in proportion to its mass."""
    defaults = schema.check(kind.config, schema.load(kind.defaults, "vehicles"), kind.name).model_dump()
    mass = fixed.get(WEIGHED)
    growth = mass / defaults[WEIGHED] if isinstance(mass, int | float) and mass > 0 else 1.0
    if not 1 / SAME_AIRFRAME < growth < SAME_AIRFRAME:
        if lacking := [name for name in (*SIZES, "max_thrust") if name in defaults and name not in fixed]:
            options = " ".join(f"--fix {name}={'METRES' if name in SIZES else 'NEWTONS'}" for name in lacking)
            raise ConfigError(
                f"A drone of {mass:g} kg is not built like the {kind.name} of {defaults[WEIGHED]:g} kg, and flights "
                f"cannot show its sizes or its greatest thrust. Pass {options}"
            )
        scaled = [name for name in defaults if name.endswith(("_mass", "_drag"))]
        defaults = defaults | {name: growth * defaults[name] for name in scaled}
    return schema.check(kind.config, defaults | dict(fixed), f"--fix for {kind.name}")


def require_usual_weight(recordings: Sequence[Recording], hover: float) -> None:
    """For a drone that was not weighed, and is taken to hover at about `hover` newtons."""
    for recording in recordings:
        if hover and not recording.segments[0].normalised[2]:
            thrust = np.median(np.concatenate([each.commands[:, 2] for each in recording.segments]))
            if not 1 / SAME_WEIGHT < thrust / hover < SAME_WEIGHT:
                raise ConfigError(
                    f"{recording.name} hovers at {thrust:.3g} N, and the default vehicle at {hover:.3g} N. "
                    f"Flights cannot show a mass, so weigh the drone and pass --fix {WEIGHED}=KG."
                )


def logged_limits(logs: Sequence[Log], parameters: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The least that the logs state for each limit that would otherwise be held at its default."""
    found = {}
    for name, estimate in parameters.items():
        if estimate.status == "held" and (stated := [log.limits[name] for log in logs if name in log.limits]):
            found[name] = Estimate.exactly(min(stated), "fixed")
    return found


def from_16_bit_thrust(parameters: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Such a log shows only the product of `thrust_gain` and `full_thrust`, which is the thrust that there is."""
    found = {}
    gain, full = parameters["thrust_gain"], parameters["full_thrust"]
    if parameters["max_thrust"].status == "held":
        most = HIGHEST_SETPOINT * full.value
        status = "determined" if gain.status == "fixed" else gain.status
        found["max_thrust"] = Estimate(
            most * gain.value, most * gain.low, most * gain.high, status, gain.relative_to
        )
        found |= _tilt_within(found["max_thrust"].value, parameters)
    if full.status == "assumed" and gain.status != "fixed":
        least, greatest = FULL_THRUSTS
        wider = gain.spanning(gain.low * full.value / greatest, gain.high * full.value / least)
        if gain.status != "undetermined":
            wider = replace(wider, status="relative", relative_to=(*gain.relative_to, "full_thrust"))
        found["thrust_gain"] = wider
    return found


def _tilt_within(max_thrust: float, parameters: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """A smaller `max_tilt_deg`, if the drone could not hold its height at the default's pitch and roll."""
    tilt = parameters.get("max_tilt_deg")
    weight = GRAVITY * (parameters["quad_mass"].value + parameters["load_mass"].value)
    most = math.floor(math.degrees(math.acos(math.sqrt(min(weight / (0.99 * max_thrust), 1)))))
    if not tilt or tilt.status != "held" or not 0 < most < tilt.value:
        return {}
    warnings.warn(
        f"With this load and {max_thrust:.3g} N, the drone holds its height only up to {most} degrees of pitch and "
        "roll. That is written as max_tilt_deg.",
        stacklevel=1,
    )
    return {"max_tilt_deg": Estimate.exactly(float(most), "fixed")}


def masses_to_hold(config: VehicleConfig) -> tuple[str, ...]:
    """Those that episodes must not vary, because the drone could not lift the heaviest that `field` draws."""
    values = config.model_dump()

    def can_lift(*varied: str) -> bool:
        heaviest = {name: values[name] * (1 + SHIFTED_PARAMETERS[name]) for name in varied}
        try:
            schema.check(type(config), values | heaviest, "vehicle")
        except ConfigError:
            return False
        return True

    if can_lift("quad_mass", "load_mass"):
        return ()
    held = ("quad_mass",) if can_lift("load_mass") else ("quad_mass", "load_mass")
    warnings.warn(
        f"This drone has little thrust to spare, so its config keeps conditions from varying {' and '.join(held)}.",
        stacklevel=1,
    )
    return held


def fitted_config(start: VehicleConfig, parameters: Mapping[str, Estimate]) -> VehicleConfig:
    values = start.model_dump()
    values |= {name: parameters[name].value for name in values.keys() & parameters.keys()}
    try:
        return schema.check(type(start), values, "fitted vehicle")
    except ConfigError as problem:
        if "cannot lift" not in str(problem):
            raise
        raise ConfigError(
            f"{problem}. Pass your drone's with --fix max_thrust=NEWTONS, or a smaller --fix max_tilt_deg=DEGREES."
        ) from None
