"""From log files to a vehicle's parameters, and their test."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import yaml
from pydantic import Field

from mavp_gym import schema
from mavp_gym.errors import ConfigError
from mavp_gym.fitting import plausibility, uncertainty
from mavp_gym.fitting.kalman import NOISE, LogFilter, Model, build_model
from mavp_gym.fitting.likelihood import Optimum, maximise, refit_coarsely
from mavp_gym.fitting.logs import read_log
from mavp_gym.fitting.prediction import Predictions, predict
from mavp_gym.fitting.segments import SHORTEST, Recording, split_log
from mavp_gym.fitting.uncertainty import CONFIDENCE, Estimate
from mavp_gym.fitting.unknowns import FEEDFORWARD, MAX_LAG, Unknown, is_limit, vehicle_unknowns
from mavp_gym.vehicles.base import CARTESIAN, Vehicle, VehicleConfig

MAX_SECONDS = 1800  # of all the flights that are fitted
RIVAL = 10.0  # of log-likelihood, within which another form of the model explains the flights as well
LIMIT_CHANGE = 0.1  # the least relative change that flights must show for a limit to leave its default
SAME_CABLE = 0.02  # relative
NEGLIGIBLE = 0.03  # m of error in a prediction, which deserves no warning
Paths = Sequence[str | os.PathLike[str]]


class _Timing(schema.Section):
    """What may be fixed beside the vehicle's parameters."""

    lag: Annotated[float, Field(ge=0, le=MAX_LAG)] = 0.0
    rate_feedforward: Annotated[float, Field(ge=0, le=1)] = FEEDFORWARD


@dataclass(frozen=True)
class Fit:
    vehicle: str
    parameters: dict[
        str, Estimate
    ]  # the vehicle's numbers, `lag`, and `rate_feedforward` if the logs have rates
    config: VehicleConfig
    fitted: list[Predictions]
    tested: list[Predictions]

    def to_yaml(self) -> str:
        """An environment config, with each value's interval as a comment."""

        def line(name: str, value: Any) -> str:
            text = yaml.safe_dump({name: value}, default_flow_style=True, width=1000).strip()[1:-1]
            if not (found := self.parameters.get(name)) or found.status == "held":
                return text
            if found.status in ("fixed", "assumed"):
                return f"{text}  # {found.status}"
            doubt = "" if found.status == "determined" else ", not determined"
            return f"{text}  # {found.low:.3g} to {found.high:.3g}{doubt}"

        lines = [
            f"# From `mavp fit`. The comments give {CONFIDENCE:.0%} intervals.",
            line("format_version", schema.FORMAT_VERSION),
            line("vehicle_type", self.vehicle),
            line("lag", self.parameters["lag"].value),
            "vehicle:",
            *(f"  {line(*item)}" for item in self.config.model_dump(mode="json").items()),
        ]
        return "\n".join(lines) + "\n"


def identify(
    kind: type[Vehicle], logs: Paths, tests: Paths = (), fixed: Mapping[str, Any] | None = None
) -> Fit:
    """`fixed` has the values of parameters that are known, and not to be fitted."""
    fixed = dict(fixed or {})
    config, timing = _starting_values(kind, fixed)
    model, start = build_model(kind), config.model_dump() | timing.model_dump()
    nominal = model.pack(start)
    recordings, held_out = _read(logs, tests, model, nominal)
    # A segment begins under commands from before it, which are unknown. Guessing them would bias the lag.
    segments = [segment.after(MAX_LAG) for recording in recordings for segment in recording.segments]
    has_rates = any(segment.command_rates.any() for segment in segments)
    unknowns = vehicle_unknowns(model.vehicle, config, [*fixed, *([] if has_rates else ["rate_feedforward"])])

    kalman = LogFilter(model, segments, nominal)
    own = _maximise_with_limits(kalman, unknowns, start)
    optima = [own]
    for variant in model.vehicle.variants():
        optima.append(
            maximise(LogFilter(build_model(variant), segments, nominal), own.unknowns, _without_noise(own))
        )
    best, *others = sorted(optima, key=lambda optimum: optimum.cost)
    if not best.converged:
        warnings.warn("The fit has not converged, so its values and intervals may be off.", stacklevel=1)

    parameters = {
        name: Estimate(value, value, value, "held") for name, value in start.items() if type(value) is float
    }
    if kalman.normalised.any():
        limits = [each.name for each in unknowns if is_limit(each.name)]
        parameters |= {name: replace(parameters[name], status="assumed") for name in limits}
    rivals = [each for each in others if each.cost < best.cost + RIVAL]
    parameters |= uncertainty.estimates(best, rivals, refit_coarsely(best)) if best.unknowns else {}
    parameters["cable_length"] = uncertainty.cable_length(recordings)
    _compare_cables([*recordings, *held_out], fixed.get("cable_length", parameters["cable_length"].value))
    parameters |= {
        name: Estimate(start[name], start[name], start[name], "fixed") for name in fixed if name in parameters
    }
    if not has_rates:
        del parameters["rate_feedforward"]
    parameters = {name: _rounded(each) for name, each in parameters.items()}
    if own.unknowns and all(parameters[each.name].status == "undetermined" for each in own.unknowns):
        warnings.warn(
            "These flights are too gentle, short or noisy to determine more than the cable.", stacklevel=1
        )
    config = _flyable(config, parameters)

    values = own.values | {name: each.value for name, each in parameters.items()}
    fitted, tested = (
        [predict(model, each, values, nominal) for each in group] for group in (recordings, held_out)
    )
    for predictions in (*fitted, *tested):
        figures = predictions.summary()
        worst = max(figures["load_rmse"] or 0, figures["undisturbed_rmse"] or 0)
        if worst > max(figures["constant_velocity_rmse"] or 0, NEGLIGIBLE):
            warnings.warn(
                f"The fitted values alone predict {predictions.recording.name} worse than constant velocity does. "
                "It may be of another drone, load or battery, or have been flown in wind.",
                stacklevel=1,
            )
    return Fit(kind.name, parameters, config, fitted, tested)


def _starting_values(kind: type[Vehicle], fixed: Mapping[str, Any]) -> tuple[VehicleConfig, _Timing]:
    if kind.actions[:2] != ("pitch", "roll") or len(kind.actions) < 3 or CARTESIAN.keys() - kind.state.keys():
        raise ConfigError(
            f"{kind.name} cannot be fitted. That needs a vehicle whose first actions are pitch and roll, and whose "
            "state has both bodies' positions and velocities: bebop, crazyflie, or such a one of your own."
        )
    timing = {name: fixed[name] for name in fixed.keys() & _Timing.model_fields}
    own = {name: value for name, value in fixed.items() if name not in timing}
    config = schema.check(kind.config, schema.load(kind.defaults, "vehicles") | own, f"--fix for {kind.name}")
    return config, schema.check(_Timing, timing, "--fix")


def _read(
    logs: Paths, tests: Paths, model: Model, nominal: np.ndarray
) -> tuple[list[Recording], list[Recording]]:
    hover, span = (each.full().ravel() for each in model.input_map(nominal))
    recordings, seen = list[Recording](), dict[bytes, str]()
    for index, path in enumerate([*logs, *tests]):
        log = read_log(path, model.vehicle.actions)
        plausibility.check_log(log, model.vehicle.actions, (hover, span))
        recordings.append(recording := split_log(log))
        if not recording.segments:
            reasons = "; ".join(dict.fromkeys(each.reason for each in recording.omissions))
            raise ConfigError(f"{path} has no undamaged part of {SHORTEST:g} s or more: {reasons}.")
        plausibility.check_response(log, recording, span)
        if (key := recording.segments[0].measured.tobytes()) in seen:
            if index < len(logs):
                raise ConfigError(f"{path} is the same flight as {seen[key]}. Give each once.")
            warnings.warn(
                f"The test log {path} is also fitted, so its figures flatter the model.", stacklevel=1
            )
        elif index < len(logs):
            seen[key] = str(path)
        if sum(each.used for each in recordings[: len(logs)]) > MAX_SECONDS:
            raise ConfigError(f"The logs hold more than the limit of {MAX_SECONDS} s of flight. Give fewer.")
    plausibility.check_excitation(recordings[: len(logs)], span)
    return recordings[: len(logs)], recordings[len(logs) :]


def _maximise_with_limits(kalman: LogFilter, unknowns: list[Unknown], start: dict[str, Any]) -> Optimum:
    """Limits give normalised commands their meaning. One is fitted only if the flights clearly had another."""
    limits = [each for each in unknowns if is_limit(each.name)]
    if limits and kalman.normalised.any():
        trial = maximise(kalman, unknowns, start)
        for unknown, deviation in zip(unknowns, uncertainty.deviations(trial), strict=True):
            change = abs(unknown.coordinate(trial.values[unknown.name]))
            if unknown in limits and change > max(LIMIT_CHANGE, 3 * deviation):
                limits.remove(unknown)
        start = trial.values | {each.name: each.guess for each in limits}
    return maximise(kalman, [each for each in unknowns if each not in limits], start)


def _without_noise(optimum: Optimum) -> dict[str, float]:
    """A noise model that made up for one form's errors would mislead the search for another."""
    return {name: value for name, value in optimum.values.items() if name not in NOISE}


def _compare_cables(recordings: Sequence[Recording], length: float) -> None:
    for recording in recordings:
        if abs((own := np.median(recording.distances)) / length - 1) > SAME_CABLE:
            warnings.warn(
                f"In {recording.name} the load is {own:.3f} m from the drone, and cable_length is {length:.3f} m. "
                "It may be another set-up.",
                stacklevel=1,
            )


def _rounded(estimate: Estimate) -> Estimate:
    if estimate.status in ("fixed", "held", "assumed"):
        return estimate
    value, low, high = (float(f"{each:.4g}") for each in (estimate.value, estimate.low, estimate.high))
    return Estimate(value, low, high, estimate.status)


def _flyable(config: VehicleConfig, parameters: dict[str, Estimate]) -> VehicleConfig:
    """The config with the fitted values. The drone did lift its load, so a default `max_thrust` gives way."""
    values = config.model_dump()
    values |= {name: parameters[name].value for name in values.keys() & parameters.keys()}
    try:
        return schema.check(type(config), values, "fitted vehicle")
    except ConfigError:
        if "max_thrust" not in parameters or parameters["max_thrust"].status not in ("held", "assumed"):
            raise
    growth = (values["quad_mass"] + values["load_mass"]) / (config.quad_mass + config.load_mass)
    most = values["max_thrust"] = float(f"{growth * values['max_thrust']:.3g}")
    parameters["max_thrust"] = replace(parameters["max_thrust"], value=most, low=most, high=most)
    warnings.warn(
        f"max_thrust is raised to {most:g} N, to lift the fitted masses. Fix it if you know it.", stacklevel=1
    )
    return schema.check(type(config), values, "fitted vehicle")
