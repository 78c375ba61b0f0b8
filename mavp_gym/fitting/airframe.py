"""What flights cannot show of a vehicle: its weight, its sizes and its limits."""

import math
import warnings
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.segments import Recording
from mavp_gym.fitting.thrust import is_firmware_setpoint
from mavp_gym.fitting.uncertainty import Estimate
from mavp_gym.fitting.unknowns import WEIGHED
from mavp_gym.formats import schema
from mavp_gym.logs import Log
from mavp_gym.sim.conditions import SHIFTED_PARAMETERS
from mavp_gym.sim.resolve import resolve
from mavp_gym.vehicles.base import GRAVITY, Vehicle, VehicleConfig
from mavp_gym.vehicles.team import Team, TeamOfThree

SIZES = "quad_radius", "quad_half_height", "load_radius"
MEASURED_BY_HAND = *SIZES, "load_mass", "cable_length"  # if the flights do not show them
SAME_AIRFRAME = 2.0  # the ratio of masses within which a drone is taken to be as large as the default one
LOAD_SHARE = 0.5  # of the thrust beyond the drone's weight, that a default load may take
SAME_WEIGHT = 1.5  # the ratio of thrusts within which a weak battery or a heavy load may be the cause


def has_usual_mass(kind: type[Vehicle]) -> bool:
    """Whether it is one make of drone, and does not stand for any."""
    return WEIGHED in schema.load(kind.defaults, "vehicles")


def starting_config(kind: type[Vehicle], fixed: Mapping[str, Any]) -> VehicleConfig:
    """The defaults under the fixed values. For another airframe, masses and drag begin in proportion to its mass."""
    stated = schema.load(kind.defaults, "vehicles")
    if not has_usual_mass(kind):  # its config scales the rest with what is given
        return schema.check(kind.config, stated | dict(fixed), f"--fix for {kind.name}")
    defaults = schema.check(kind.config, stated, kind.name).model_dump()
    if issubclass(kind, Team):
        defaults["load_mass"] *= kind.n_drones / TeamOfThree.n_drones
    mass = fixed.get(WEIGHED)
    growth = mass / defaults[WEIGHED] if isinstance(mass, int | float) and mass > 0 else 1.0
    if not 1 / SAME_AIRFRAME < growth < SAME_AIRFRAME:
        if lacking := [name for name in (*SIZES, "max_thrust") if name in defaults and name not in fixed]:
            options = " ".join(f"--fix {name}={'METRES' if name in SIZES else 'NEWTONS'}" for name in lacking)
            raise ConfigError(
                f"A drone of {mass:g} kg is not built like the {kind.name} of {defaults[WEIGHED]:g} kg, and flights "
                f"cannot show its sizes or its greatest thrust. Use --vehicle quadrotor, or pass {options}"
            )
        scaled = [name for name in defaults if name.endswith(("_mass", "_drag"))]
        defaults = defaults | {name: growth * defaults[name] for name in scaled}
    return schema.check(kind.config, defaults | dict(fixed), f"--fix for {kind.name}")


def require_usual_weight(
    kind: type[Vehicle], logs: Sequence[Log], recordings: Sequence[Recording], hover: float
) -> None:
    """For a drone that was not weighed, and is taken to hover at about `hover` newtons."""
    advice = f"Flights cannot show a mass, so weigh the drone and pass --fix {WEIGHED}=KG."
    if not has_usual_mass(kind):
        raise ConfigError(f"A {kind.name} may be of any size. {advice}")
    for log in logs:
        if log.share_unit and not is_firmware_setpoint(log, kind):
            raise ConfigError(
                f"{log.name} has its thrust as a share, and may be of any drone. {advice} "
                f"If it is no {kind.name}, pass --vehicle quadrotor too."
            )
    for recording in (drone for each in recordings for drone in each.by_drone()):
        if hover and not recording.segments[0].normalised[2]:
            thrust = np.median(np.concatenate([each.commands[:, 2] for each in recording.segments]))
            if not 1 / SAME_WEIGHT < thrust / hover < SAME_WEIGHT:
                raise ConfigError(
                    f"{recording.name} hovers at {thrust:.3g} N, and the default vehicle at {hover:.3g} N. {advice}"
                )


def logged_limits(logs: Sequence[Log], parameters: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The least that the logs state for each limit that would otherwise be held at its default."""
    found = {}
    for name, estimate in parameters.items():
        if estimate.status == "held" and (stated := [log.limits[name] for log in logs if name in log.limits]):
            found[name] = Estimate.exactly(min(stated), "fixed")
    return found


def within_thrust(
    kind: type[Vehicle], parameters: Mapping[str, Estimate], load_is_known: bool
) -> dict[str, Estimate]:
    """Smaller values for the defaults that the fitted `max_thrust` cannot bear: the load's mass, and the tilt."""
    max_thrust = parameters["max_thrust"].value
    found = {} if load_is_known else _load_within(max_thrust, parameters)
    return found | _tilt_within(kind, max_thrust, {**parameters, **found})


def _load_within(max_thrust: float, parameters: Mapping[str, Estimate]) -> dict[str, Estimate]:
    load = parameters["load_mass"]
    most = float(f"{LOAD_SHARE * (max_thrust / GRAVITY - parameters[WEIGHED].value):.2g}")
    if load.status != "held" or not 0 < most < load.value:
        return {}
    warnings.warn(
        f"With {max_thrust:.3g} N, the drone has too little thrust for the default load. "
        f"A load_mass of {most:g} kg is written.",
        stacklevel=1,
    )
    return {"load_mass": Estimate.exactly(most, "held")}


def _tilt_within(
    kind: type[Vehicle], max_thrust: float, parameters: Mapping[str, Estimate]
) -> dict[str, Estimate]:
    """A smaller `max_tilt_deg`, if the drone could not hold its height at the default's pitch and roll."""
    tilt = parameters.get("max_tilt_deg")
    weight = GRAVITY * (parameters["quad_mass"].value + parameters["load_mass"].value)
    if issubclass(kind, Team):
        values = SimpleNamespace(**{name: each.value for name, each in parameters.items()})
        weight = float(kind().resting_trim(values)[0][2])
    most = math.floor(math.degrees(math.acos(math.sqrt(min(weight / (0.99 * max_thrust), 1)))))
    if not tilt or tilt.status != "held" or not 0 < most < tilt.value:
        return {}
    warnings.warn(
        f"With this load and {max_thrust:.3g} N, the drone holds its height only up to {most} degrees of pitch and "
        "roll. That is written as max_tilt_deg.",
        stacklevel=1,
    )
    return {"max_tilt_deg": Estimate.exactly(float(most), "fixed")}


def _checked(kind: type[Vehicle], values: Mapping[str, Any]) -> VehicleConfig:
    """A team's lift is checked by its environment. Whether it also fits that scene is for the user's config to say."""
    config = schema.check(kind.config, values, "fitted vehicle")
    if issubclass(kind, Team):
        try:
            resolve("MAVPTeam-v0", None, {"n_drones": kind.n_drones, "vehicle": dict(values)})
        except ConfigError as problem:
            if "cannot lift" in str(problem):
                raise
    return config


def masses_to_hold(kind: type[Vehicle], config: VehicleConfig) -> tuple[str, ...]:
    """Those that episodes must not vary, because the drone could not lift the heaviest that `field` draws."""
    values = config.model_dump()

    def can_lift(*varied: str) -> bool:
        heaviest = {name: values[name] * (1 + SHIFTED_PARAMETERS[name]) for name in varied}
        try:
            _checked(kind, values | heaviest)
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


def fitted_config(
    kind: type[Vehicle], start: VehicleConfig, parameters: Mapping[str, Estimate]
) -> VehicleConfig:
    values = start.model_dump()
    values |= {name: parameters[name].value for name in values.keys() & parameters.keys()}
    try:
        return _checked(kind, values)
    except ConfigError as problem:
        if "cannot lift" not in str(problem):
            raise
        raise ConfigError(
            f"{problem}. Pass your drone's with --fix max_thrust=NEWTONS, or a smaller --fix max_tilt_deg=DEGREES."
        ) from None
