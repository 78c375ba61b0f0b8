"""What only the fit of a team needs: the checks of its flights, and what differs between its drones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting import plausibility, response
from mavp_gym.fitting.cable import cable_misalignment
from mavp_gym.fitting.floor import is_flying
from mavp_gym.fitting.kalman import thrust_ratios
from mavp_gym.fitting.segments import Recording, usable_parts
from mavp_gym.fitting.uncertainty import Estimate
from mavp_gym.logs import Flight, Log
from mavp_gym.logs.clocks import Path
from mavp_gym.sensing.setup_check import ANY_CABLE, CABLE_STRETCH
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.team import DRONE, Team, team_of

# Between the force on the load and the nearest that the cables can give. Several cables leave less room than one.
MISALIGNMENT = math.radians(2.5)


@dataclass(frozen=True)
class Drone:
    """One drone's own values, of which a config holds only the team's mean."""

    name: str
    thrust_gain: float
    cable_length: float  # m


def one_drone(kind: type[Vehicle]) -> type[Vehicle]:
    """The vehicle whose actions a log holds."""
    return type(DRONE) if issubclass(kind, Team) else kind


def sized_for(flights: Sequence[Flight]) -> type[Team]:
    """The vehicle that flew them all."""
    names = {len(flight.logs): flight.name for flight in flights}
    if len(names) > 1:
        found = ", and ".join(f"{name} has {count}" for count, name in names.items())
        raise ConfigError(f"The flights differ in their number of drones: {found}. Fit each team by itself.")
    return team_of(len(flights[0].logs))


def checked(flight: Flight, inputs: plausibility.Inputs) -> Recording:
    """Its undamaged parts, or a ConfigError if its signals are not those of a whole team.

    Args:
        flight: With its thrusts in N.
        inputs: Those of one drone.
    """
    for log in flight.logs:
        if log.normalised[0] or (log.has_thrust and log.normalised[2]):
            raise ConfigError(
                f"{log.name} has its commands as actions from -1 to 1, whose meaning depends on the drone's place "
                "in a team. Log the commanded angles and thrust."
            )
        alone = {name: heading for name, heading in log.headings.items() if not name.startswith("load_")}
        plausibility.check_log(replace(log, headings=alone), DRONE.actions, inputs)
    _check_hanging(flight)
    recording = usable_parts(flight)
    for log, own in zip(flight.logs, recording.by_drone(), strict=True):
        response.check_tilts(log, own, inputs[1])
    _require_every_drone(recording)
    # A cable pulls its drone sideways, but the cables' pulls on the whole team add up to the load's.
    response.check_response(replace(flight.logs[0], name=flight.name), recording.centre(), inputs[1])
    return recording


def _check_hanging(flight: Flight) -> None:
    """One cable of a team may be closer to level than to upright, but their mean is not."""
    cables = [_check_cable(log) for log in flight.logs]
    mean = np.mean([np.median(each, axis=0) for each in cables], axis=0)
    if (axis := "xyz"[np.abs(mean).argmax()]) != "z":
        problem = f"the load does not hang below the drones, but along {axis}"
        raise ConfigError(
            f"{flight.name}: {problem}. The axis z must point up, and no drone's log may be missing."
        )
    for log, cable in zip(flight.logs, cables, strict=True):
        if np.median(cable[:, 2]) > 0:
            advice = "that z points up, and that the markers are not swapped, in"
            plausibility.refuse(log, "the load is above the drone", "quad_z", "load_z", advice=advice)


def _check_cable(log: Log) -> np.ndarray:
    """Returns the vectors from the drone to the load, in flight."""
    rows = is_flying(log) & np.isfinite(log.load).all(axis=1)
    if not rows.any():
        raise ConfigError(f"{log.name} has no reading of the load while the drone flies.")
    cable = log.load[rows] - Path(log.time, log.quad).at(log.time[rows])
    distances = np.linalg.norm(cable, axis=1)
    length = np.median(distances)
    if not ANY_CABLE[0] <= length <= ANY_CABLE[1]:
        plausibility.refuse(log, f"the load is {length:.3g} m from the drone", "quad_z", "load_z")
    if np.median(np.abs(distances - length)) > CABLE_STRETCH * length:
        problem = "the load does not keep one distance from the drone, as on a taut cable"
        plausibility.refuse(log, problem, "quad_z", "load_z", advice="that this drone carried it, and")
    return cable


def _require_every_drone(recording: Recording) -> None:
    if (angle := cable_misalignment(*recording.positions())) > MISALIGNMENT:
        raise ConfigError(
            f"{recording.name}: the force that moves the load is {math.degrees(angle):.0f} degrees from any that these "
            f"{recording.n_drones} cables can give. A drone's log may be missing, the wind may be strong, "
            "or the markers may have different origins."
        )


def describe_drones(recordings: Sequence[Recording], parameters: Mapping[str, Estimate]) -> list[Drone]:
    """Each drone of the fitted flights."""
    distances = dict[str, list[np.ndarray]]()
    for recording in recordings:
        for name, own in zip(recording.flight.drones, recording.by_drone(), strict=True):
            distances.setdefault(name, []).append(own.distances)
    ratios = thrust_ratios({name: each.value for name, each in parameters.items()})
    return [
        Drone(
            name=name,
            thrust_gain=round(parameters["thrust_gain"].value * ratios.get(name, 1.0), 3),
            cable_length=round(float(np.median(np.concatenate(parts))), 3),
        )
        for name, parts in distances.items()
    ]
