"""From log files to a vehicle's parameters, and their test."""

import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mavp_gym.errors import ConfigError
from mavp_gym.fitting import airframe, consistency, plausibility, response, team, thrust
from mavp_gym.fitting.cable import LASTING_STRETCH
from mavp_gym.fitting.defaults import prefer_defaults
from mavp_gym.fitting.effects import EFFECTS
from mavp_gym.fitting.estimation import estimate
from mavp_gym.fitting.kalman import HIDDEN_LOAD, THRUST_TRIM, build_model
from mavp_gym.fitting.prediction import Predictions
from mavp_gym.fitting.result import Fit
from mavp_gym.fitting.segments import Recording, usable_parts
from mavp_gym.fitting.uncertainty import Estimate
from mavp_gym.fitting.unknowns import FEEDFORWARD, MAX_LAG, WEIGHED
from mavp_gym.formats import schema
from mavp_gym.logs import Flight, Log, load_columns, read_log, with_load_files
from mavp_gym.logs.log import THRUST
from mavp_gym.logs.naming import match_drones
from mavp_gym.logs.team import read_team_flight
from mavp_gym.vehicles.base import CARTESIAN, Vehicle, VehicleConfig
from mavp_gym.vehicles.crazyflie_firmware import FULL_THRUST
from mavp_gym.vehicles.team import Team

MAX_SECONDS = 1800  # of all the flights that are fitted
NEGLIGIBLE = 0.03  # m of error in a prediction
TEAM_CABLES = 0.05  # the share by which a cable of a team may differ from the config's, which is for all
Paths = Sequence[str | os.PathLike[str]]


class _Logging(schema.Section):
    """What may be fixed beside the vehicle's parameters."""

    lag: Annotated[float, Field(ge=0, le=MAX_LAG)] = 0.0
    rate_feedforward: Annotated[float, Field(ge=0, le=1)] = FEEDFORWARD
    full_thrust: schema.Positive = FULL_THRUST


def identify(
    kind: type[Vehicle],
    logs: Paths,
    tests: Paths = (),
    fixed: Mapping[str, Any] | None = None,
    columns: schema.Source | None = None,
    load_files: Paths = (),
) -> Fit:
    """Fit a vehicle to flights. Logs that would give a wrong result raise a ConfigError that names the cause.

    Args:
        kind: The vehicle's class. The size of a team is taken from its flights.
        logs: The files to fit. For a team they are folders, each with a log for each drone of one flight.
        tests: Others that are only predicted.
        fixed: The values of parameters that are known, in SI units. A `load_mass` of 0 says that there was no load.
        columns: A mapping from the logs' columns to our signals, or its file.
        load_files: None, or a file with the load's positions for each of `logs` and then each of `tests`.
    """
    fixed = dict(fixed or {})
    unloaded = type(fixed.get("load_mass")) in (int, float) and fixed["load_mass"] == 0
    if unloaded:
        del fixed["load_mass"]
    config, logging = _starting_values(kind, fixed)  # what is wrong with these is said before any log is read
    flights = _read([*logs, *tests], kind, columns, load_files)
    if issubclass(kind, Team):
        kind = team.sized_for(flights)
        flights = match_drones(flights)
        config, logging = _starting_values(kind, fixed)
    actions = team.one_drone(kind).actions
    model = build_model(kind)
    start = config.model_dump() | logging.model_dump() | dict.fromkeys([*EFFECTS, HIDDEN_LOAD], 0.0)
    hover, span = (each.full().ravel()[: len(actions)] for each in model.input_map(model.pack(start)))
    if kind.n_drones > 1:
        hover[:THRUST] = 0.0  # the lean of a resting formation is no scale for a command

    has_load = flights[0].logs[0].has_load
    if unloaded and has_load:
        raise ConfigError(f"load_mass is fixed at 0, and {flights[0].name} has a load's position.")
    scale = thrust.choose_scale(_logs_of(flights), kind, start, fixed)
    flights = [flight.in_newtons(scale.full_thrust) for flight in flights]
    fitted_flights = flights[: len(logs)]
    fitted_logs = _logs_of(fitted_flights)
    recordings = _checked(flights, len(logs), actions, (hover, span))[: len(logs)]
    response.check_excitation(recordings, span)
    if WEIGHED not in fixed:
        airframe.require_usual_weight(kind, fitted_logs, recordings, hover[THRUST])
    if has_load and kind.n_drones == 1:
        consistency.require_one_cable(recordings)
    _mention_missing_thrust(_logs_of(flights), actions[THRUST])

    held = fixed.keys() - ({"thrust_gain"} if scale.basis == "unknown" else set())
    found = prefer_defaults(estimate(model, config, start, fitted_flights, held, unloaded))
    found = replace(found, parameters=_complete(found.parameters, fitted_logs, start, held))
    held_out = [usable_parts(flight, **found.delays) for flight in flights[len(logs) :]]
    if has_load:
        _compare_cables([*found.recordings, *held_out], found.parameters["cable_length"].value)
    fitted = found.predict(found.recordings)
    tested = found.predict(held_out)
    _judge(fitted, tested)
    if found.written and all(found.parameters[name].status == "undetermined" for name in found.written):
        rest = "more than the cable" if has_load else "anything"
        warnings.warn(f"These flights are too gentle, short or noisy to determine {rest}.", stacklevel=1)

    parameters = dict(found.parameters)
    scaled = thrust.from_shares(parameters, scale, fitted_logs, start, fixed)
    parameters |= {name: _rounded(each) for name, each in scaled.items()}
    if "max_thrust" in scaled:
        parameters |= airframe.within_thrust(kind, parameters, has_load)
    drones = team.describe_drones(found.recordings, parameters) if kind.n_drones > 1 else []
    parameters = {name: each for name, each in parameters.items() if not name.startswith(THRUST_TRIM)}
    config = airframe.fitted_config(kind, config, parameters)
    held_masses = airframe.masses_to_hold(kind, config)
    return Fit(kind.name, parameters, config, fitted, tested, held_masses, tuple(drones))


def _starting_values(kind: type[Vehicle], fixed: Mapping[str, Any]) -> tuple[VehicleConfig, _Logging]:
    drone = team.one_drone(kind)
    if (
        drone.actions[:2] != ("pitch", "roll")
        or len(drone.actions) < 3
        or CARTESIAN.keys() - drone.state.keys()
    ):
        raise ConfigError(
            f"{kind.name} cannot be fitted. That needs a vehicle whose first actions are pitch and roll, and whose "
            "state has both bodies' positions and velocities: bebop, crazyflie, quadrotor, team, "
            "or such a one of your own."
        )
    if issubclass(kind, Team) and "n_drones" in fixed:
        raise ConfigError("n_drones cannot be fixed. It is the number of logs in a flight's folder.")
    logging = {name: fixed[name] for name in fixed.keys() & _Logging.model_fields}
    own = {name: value for name, value in fixed.items() if name not in logging}
    return airframe.starting_config(kind, own), schema.check(_Logging, logging, "--fix")


def _read(
    paths: Paths, kind: type[Vehicle], columns: schema.Source | None, load_files: Paths
) -> list[Flight]:
    mapping = load_columns(columns)
    actions = team.one_drone(kind).actions
    sources = with_load_files(paths, load_files)
    if issubclass(kind, Team):
        return [read_team_flight(folder, actions, mapping, second) for folder, second in sources]
    logs = [read_log(path, actions, mapping, second) for path, second in sources]
    consistency.require_all_or_no_loads(logs)
    return [Flight.of(log) for log in logs]


def _logs_of(flights: Sequence[Flight]) -> list[Log]:
    return [log for flight in flights for log in flight.logs]


def _checked(
    flights: Sequence[Flight], fitted: int, actions: Sequence[str], inputs: plausibility.Inputs
) -> list[Recording]:
    """The undamaged parts of each flight. The first `fitted` are to be fitted, and `inputs` are one drone's."""
    recordings = list[Recording]()
    seen = dict[bytes, str]()
    for index, flight in enumerate(flights):
        recording = (
            team.checked(flight, inputs) if len(flight.logs) > 1 else _checked_alone(flight, actions, inputs)
        )
        # A team's samples depend on the order of its files.
        key = b"".join(sorted(log.quad.tobytes() for log in flight.logs))
        if len(flight.logs) == 1:
            key = recording.segments[0].measured.tobytes()
        if key in seen:
            if index < fitted:
                raise ConfigError(f"{flight.name} is the same flight as {seen[key]}. Give each once.")
            warnings.warn(
                f"The test log {flight.name} is also fitted, so its figures flatter the model.", stacklevel=1
            )
        elif index < fitted:
            seen[key] = flight.name
        recordings.append(recording)
        if sum(each.used for each in recordings[:fitted]) > MAX_SECONDS:
            raise ConfigError(f"The logs hold more than the limit of {MAX_SECONDS} s of flight. Give fewer.")
    return recordings


def _checked_alone(flight: Flight, actions: Sequence[str], inputs: plausibility.Inputs) -> Recording:
    (log,) = flight.logs
    plausibility.check_log(log, actions, inputs)
    recording = usable_parts(flight)
    response.check_response(log, recording, inputs[1])
    plausibility.check_pendulum(log, recording)
    return recording


def _mention_missing_thrust(logs: Sequence[Log], action: str) -> None:
    if names := ", ".join(log.name for log in logs if not log.has_thrust):
        warnings.warn(
            f"There is no commanded {action} in {names:.500}, so that shows nothing of the response to it. "
            "If a column has it, name that with --columns.",
            stacklevel=1,
        )


def _complete(
    estimates: Mapping[str, Estimate], logs: Sequence[Log], start: Mapping[str, Any], fixed: Collection[str]
) -> dict[str, Estimate]:
    """With what the user and the logs state, and rounded."""
    parameters = dict(estimates)
    parameters |= {name: Estimate.exactly(start[name], "fixed") for name in fixed if name in parameters}
    parameters |= airframe.logged_limits(logs, parameters)
    return {name: _rounded(each) for name, each in parameters.items()}


def _compare_cables(recordings: Sequence[Recording], length: float) -> None:
    tolerance = LASTING_STRETCH if recordings[0].n_drones == 1 else TEAM_CABLES
    for recording in (drone for each in recordings for drone in each.by_drone()):
        if abs((own := np.median(recording.distances)) / length - 1) > tolerance:
            warnings.warn(
                f"In {recording.name} the load is {own:.3f} m from the drone, and cable_length is {length:.3f} m. "
                "It may be another set-up.",
                stacklevel=1,
            )


def _rounded(estimate: Estimate) -> Estimate:
    if estimate.status in ("fixed", "held", "assumed"):
        return estimate
    value, low, high = (float(f"{each:.4g}") for each in (estimate.value, estimate.low, estimate.high))
    best_fit = estimate.best_fit and float(f"{estimate.best_fit:.4g}")
    return replace(estimate, value=value, low=low, high=high, best_fit=best_fit)


def _judge(fitted: Sequence[Predictions], tested: Sequence[Predictions]) -> None:
    """Refuse a model that cannot predict the very flights that it was fitted to."""
    for index, predictions in enumerate([*fitted, *tested]):
        name = predictions.recording.name
        forecast = predictions.judged
        baseline = max(forecast.rmse(forecast.constant_velocity) or 0, NEGLIGIBLE)
        error = forecast.rmse(forecast.model) or 0
        if index < len(fitted) and error > baseline:
            raise ConfigError(
                f"The fitted model predicts {name} worse than constant velocity does, so its values mean nothing. "
                "Check the vehicle and --fix, and that the logged commands are those that the drone followed."
            )
        # The drones of a team each have trims of their own, which only the offsets hold.
        undisturbed = forecast.rmse(forecast.undisturbed) if predictions.recording.n_drones == 1 else 0
        if max(error, undisturbed or 0) > baseline:
            warnings.warn(
                f"The fitted values alone predict {name} worse than constant velocity does. "
                "It may be of another drone, load or battery, or have been flown in wind.",
                stacklevel=1,
            )
