"""From log files to a vehicle's parameters, and their test."""

import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mavp_gym.errors import ConfigError
from mavp_gym.fitting import airframe, consistency, plausibility, response
from mavp_gym.fitting.cable import LASTING_STRETCH
from mavp_gym.fitting.defaults import prefer_defaults
from mavp_gym.fitting.effects import EFFECTS
from mavp_gym.fitting.estimation import estimate
from mavp_gym.fitting.kalman import build_model
from mavp_gym.fitting.logs import Log, read_log
from mavp_gym.fitting.prediction import Predictions
from mavp_gym.fitting.result import Fit
from mavp_gym.fitting.segments import Recording, usable_parts
from mavp_gym.fitting.uncertainty import Estimate
from mavp_gym.fitting.unknowns import FEEDFORWARD, MAX_LAG, WEIGHED
from mavp_gym.formats import schema
from mavp_gym.vehicles.base import CARTESIAN, Vehicle, VehicleConfig
from mavp_gym.vehicles.crazyflie_firmware import FULL_THRUST

MAX_SECONDS = 1800  # of all the flights that are fitted
NEGLIGIBLE = 0.03  # m of error in a prediction
Paths = Sequence[str | os.PathLike[str]]


class _Logging(schema.Section):
    """What may be fixed beside the vehicle's parameters."""

    lag: Annotated[float, Field(ge=0, le=MAX_LAG)] = 0.0
    rate_feedforward: Annotated[float, Field(ge=0, le=1)] = FEEDFORWARD
    full_thrust: schema.Positive = FULL_THRUST


def identify(
    kind: type[Vehicle], logs: Paths, tests: Paths = (), fixed: Mapping[str, Any] | None = None
) -> Fit:
    """Fit a vehicle to flights. Logs that would give a wrong result raise a ConfigError that names the cause.

    Args:
        kind: The vehicle's class.
        logs: The files to fit.
        tests: Files that are only predicted.
        fixed: The values of parameters that are known, in SI units.
    """
    fixed = dict(fixed or {})
    config, logging = _starting_values(kind, fixed)
    model = build_model(kind)
    start = config.model_dump() | logging.model_dump() | dict.fromkeys(EFFECTS, 0.0)
    nominal = model.pack(start)
    hover, span = (each.full().ravel() for each in model.input_map(nominal))
    read, recordings = _read([*logs, *tests], len(logs), kind, (hover, span), logging.full_thrust)
    recordings = recordings[: len(logs)]
    response.check_excitation(recordings, span)
    consistency.require_one_cable(recordings)
    if WEIGHED not in fixed:
        airframe.require_usual_weight(recordings, hover[2])

    found = prefer_defaults(estimate(model, config, start, read[: len(logs)], fixed))
    parameters = _complete(found.parameters, read[: len(logs)], start, fixed)
    found = replace(found, parameters=parameters)
    held_out = [usable_parts(log, **found.delays) for log in read[len(logs) :]]
    _compare_cables([*found.recordings, *held_out], parameters["cable_length"].value)
    fitted = found.predict(found.recordings)
    tested = found.predict(held_out)
    _judge(fitted, tested)
    if found.written and all(parameters[name].status == "undetermined" for name in found.written):
        warnings.warn(
            "These flights are too gentle, short or noisy to determine more than the cable.", stacklevel=1
        )
    config = airframe.fitted_config(config, parameters)
    return Fit(kind.name, parameters, config, fitted, tested, airframe.masses_to_hold(config))


def _starting_values(kind: type[Vehicle], fixed: Mapping[str, Any]) -> tuple[VehicleConfig, _Logging]:
    if kind.actions[:2] != ("pitch", "roll") or len(kind.actions) < 3 or CARTESIAN.keys() - kind.state.keys():
        raise ConfigError(
            f"{kind.name} cannot be fitted. That needs a vehicle whose first actions are pitch and roll, and whose "
            "state has both bodies' positions and velocities: bebop, crazyflie, or such a one of your own."
        )
    logging = {name: fixed[name] for name in fixed.keys() & _Logging.model_fields}
    own = {name: value for name, value in fixed.items() if name not in logging}
    return airframe.starting_config(kind, own), schema.check(_Logging, logging, "--fix")


def _read(
    paths: Paths, fitted: int, kind: type[Vehicle], inputs: plausibility.Inputs, full_thrust: float
) -> tuple[list[Log], list[Recording]]:
    """Each log as it is, and its undamaged parts. The first `fitted` are to be fitted."""
    logs, recordings = list[Log](), list[Recording]()
    seen = dict[bytes, str]()
    for index, path in enumerate(paths):
        log = read_log(path, kind.actions, full_thrust)
        plausibility.check_log(log, kind.actions, inputs)
        recording = usable_parts(log)
        response.check_response(log, recording, inputs[1])
        plausibility.check_pendulum(log, recording)
        if (key := recording.segments[0].measured.tobytes()) in seen:
            if index < fitted:
                raise ConfigError(f"{path} is the same flight as {seen[key]}. Give each once.")
            warnings.warn(
                f"The test log {path} is also fitted, so its figures flatter the model.", stacklevel=1
            )
        elif index < fitted:
            seen[key] = str(path)
        logs.append(log)
        recordings.append(recording)
        if sum(each.used for each in recordings[:fitted]) > MAX_SECONDS:
            raise ConfigError(f"The logs hold more than the limit of {MAX_SECONDS} s of flight. Give fewer.")
    return logs, recordings


def _complete(
    estimates: Mapping[str, Estimate], logs: Sequence[Log], start: Mapping[str, Any], fixed: Collection[str]
) -> dict[str, Estimate]:
    """With what the user and the logs state, and rounded."""
    parameters = dict(estimates)
    parameters |= {name: Estimate.exactly(start[name], "fixed") for name in fixed if name in parameters}
    parameters |= airframe.logged_limits(logs, parameters)
    if any(log.has_16_bit_thrust for log in logs):
        status = "fixed" if "full_thrust" in fixed else "assumed"
        parameters["full_thrust"] = Estimate.exactly(start["full_thrust"], status)
        if {"thrust_gain", "max_thrust"} <= parameters.keys():
            parameters |= airframe.from_16_bit_thrust(parameters)
    return {name: _rounded(each) for name, each in parameters.items()}


def _compare_cables(recordings: Sequence[Recording], length: float) -> None:
    for recording in recordings:
        if abs((own := np.median(recording.distances)) / length - 1) > LASTING_STRETCH:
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
        name, figures = predictions.recording.name, predictions.summary()
        baseline = max(figures["constant_velocity_rmse"] or 0, NEGLIGIBLE)
        if index < len(fitted) and (figures["load_rmse"] or 0) > baseline:
            raise ConfigError(
                f"The fitted model predicts {name} worse than constant velocity does, so its values mean nothing. "
                "Check the vehicle and --fix, and that the logged commands are those that the drone followed."
            )
        if max(figures["load_rmse"] or 0, figures["undisturbed_rmse"] or 0) > baseline:
            warnings.warn(
                f"The fitted values alone predict {name} worse than constant velocity does. "
                "It may be of another drone, load or battery, or have been flown in wind.",
                stacklevel=1,
            )
