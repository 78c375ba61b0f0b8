"""From logs that have passed their checks to an estimate of every parameter."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mavp_gym.errors import ConfigError
from mavp_gym.fitting import consistency, uncertainty
from mavp_gym.fitting.effects import DELAYS, SLOPE
from mavp_gym.fitting.hidden_load import Explanation, explain_without_load, is_of_load
from mavp_gym.fitting.kalman import LogFilter, Model
from mavp_gym.fitting.likelihood import Optimum
from mavp_gym.fitting.prediction import Predictions, predict
from mavp_gym.fitting.segments import Recording, Segment, usable_parts
from mavp_gym.fitting.selection import select
from mavp_gym.fitting.team import one_drone
from mavp_gym.fitting.uncertainty import Estimate
from mavp_gym.fitting.unknowns import MAX_LAG, effect_unknown, is_limit, thrust_trim, vehicle_unknowns
from mavp_gym.logs import Flight, Log
from mavp_gym.logs.log import THRUST
from mavp_gym.vehicles.base import VehicleConfig

MOST_PASSES = 4


@dataclass(frozen=True)
class Estimation:
    model: Model  # of the vehicle's own form
    start: dict[str, Any]  # the defaults and the fixed values
    best: Optimum
    parameters: dict[str, Estimate]  # those that were not varied are held
    noise: dict[str, float]  # the noise model
    delays: dict[str, float]  # s, of DELAYS, that were taken out of the logs
    recordings: list[Recording]  # without those delays
    imposed: dict[str, float]  # as in `Explanation`

    @property
    def written(self) -> list[str]:
        """The names of the fitted values that go into a config."""
        keys = [*self.model.vehicle.params, *(() if "command_delay" in self.parameters else ("lag",))]
        return [each.name for each in self.best.unknowns if each.name in keys]

    def predict(self, recordings: Sequence[Recording]) -> list[Predictions]:
        """With the values of `parameters`. The recordings must be without `delays`."""
        values = self.start | self.noise | {name: each.value for name, each in self.parameters.items()}
        values |= self.imposed
        values["lag"] -= values.get("command_delay", 0.0)
        values |= {name: values[name] - delay for name, delay in self.delays.items()}
        return [predict(self.model, each, values, self.model.pack(self.start)) for each in recordings]


def estimate(
    model: Model,
    config: VehicleConfig,
    start: dict[str, Any],
    flights: Sequence[Flight],
    fixed: Collection[str],
    unloaded: bool,
) -> Estimation:
    """Fit the flights, and give each value an interval.

    Args:
        model: Of the vehicle.
        config: Its first values.
        start: Those, and a first value of all else that `LogFilter.run` needs but the noise model.
        flights: Either all have a load, or none has.
        fixed: The names of the values that are not to be varied.
        unloaded: Whether the user says that no load was carried.
    """
    names = f"{', '.join(flight.name for flight in flights):.500}"
    logs = [log for flight in flights for log in flight.logs]
    nominal = model.pack(start)
    shown = [*type(config).model_fields, "lag"]
    if any(log.command_rates.any() for log in logs):
        shown.append("rate_feedforward")
    unknowns = [each for each in vehicle_unknowns(model.vehicle, config, fixed) if each.name in shown]
    if model.vehicle.n_drones > 1:
        unknowns += map(thrust_trim, dict.fromkeys(name for flight in flights for name in flight.drones))
    lifting = one_drone(type(model.vehicle)).actions[THRUST]
    unknowns = [each for each in unknowns if _is_shown(each.name, logs, lifting)]
    if any(log.share_unit for log in logs):
        unknowns.append(effect_unknown(SLOPE))
    explanation = Explanation(unknowns, {}, {})
    if not logs[0].has_load:
        segments = [segment for flight in flights for segment in _settled(usable_parts(flight))]
        explanation = explain_without_load(
            LogFilter(model, segments, nominal), unknowns, start, fixed, unloaded
        )
        unknowns = explanation.unknowns

    # The model delays a reading to first order only. So a delay that it finds is taken out of the logs themselves.
    delays = dict.fromkeys(DELAYS, 0.0)
    remaining = dict(delays)
    for _ in range(MOST_PASSES):
        delays = {name: delays[name] + remaining[name] for name in DELAYS}
        recordings = [usable_parts(flight, **delays) for flight in flights]
        by_log = {each.name: _settled(each) for each in recordings}
        kalman = LogFilter(model, [segment for parts in by_log.values() for segment in parts], nominal)
        best, broad, rivals, noise = select(
            kalman, unknowns, start | explanation.imposed | explanation.found, nominal
        )
        remaining = {name: best.values[name] for name in DELAYS}
        if not any(remaining.values()):
            break

    singles = consistency.fit_singly(best, by_log, nominal)
    if "lag" in fixed:
        consistency.check_fixed_lag(best, names)
    consistency.check_set_up(best, delays, names)
    if not best.converged:
        raise ConfigError(f"{names}: the fit does not converge. Check the vehicle, the units and --fix.")

    parameters = {name: Estimate.exactly(start[name], "held") for name in shown if type(start[name]) is float}
    parameters |= {
        each.name: Estimate.exactly(each.guess, "assumed") for each in unknowns if is_limit(each.name)
    }
    if best.unknowns:
        parameters |= consistency.span_singles(uncertainty.estimates(best, broad, rivals), best, singles)
    parameters |= consistency.split_lag(consistency.allow_for_sampling(parameters["lag"], logs))
    for name, delay in delays.items():
        if delay:
            rest = uncertainty.estimates(broad)[name]
            whole = replace(rest, low=delay + rest.low, high=delay + rest.high)
            parameters[name] = whole.with_value(delay + remaining[name])
    if "attitude_delay" in parameters and "lag" not in fixed:  # either clock may be that of the commands
        lag = parameters["lag"]
        ends = [max(end + parameters["attitude_delay"].value, 0) for end in (lag.low, lag.high)]
        parameters["lag"] = replace(lag.spanning(*ends), status="undetermined")
    if logs[0].has_load:
        parameters["cable_length"] = _cable_length(recordings, parameters.get("marker_offset"))
    else:  # errors of the drone's model could pass for a pendulum
        for name in (each.name for each in unknowns if is_of_load(each.name)):
            parameters[name] = replace(parameters[name], status="undetermined", relative_to=())
    return Estimation(model, start, best, parameters, noise, delays, recordings, explanation.imposed)


def _is_shown(name: str, logs: Sequence[Log], lifting: str) -> bool:
    """Whether the logs' commands can show that parameter. `lifting` names the thrust's action."""
    if lifting in name.split("_") and not any(log.has_thrust for log in logs):
        return False  # the noise model stands in for the unknown command
    # Commands in SI units mean the same under any limits.
    return not is_limit(name) or any(signal.startswith("action_") for log in logs for signal in log.headings)


def _settled(recording: Recording) -> list[Segment]:
    """A segment begins under commands from before it, which are unknown. Guessing them would bias the lag."""
    return [segment.after(MAX_LAG) for segment in recording.segments]


def _cable_length(recordings: Sequence[Recording], marker_offset: Estimate | None) -> Estimate:
    found = uncertainty.cable_length([drone for each in recordings for drone in each.by_drone()])
    if marker_offset:
        pendulum = [found.value / (1 + share) for share in (marker_offset.low, marker_offset.high)]
        found = replace(found.spanning(*pendulum), status="undetermined")
    others = {each.name: each.other_length for each in recordings if each.other_length}
    if len(others) == len(recordings):  # else a log without that doubt has the same length
        for name, length in others.items():
            warnings.warn(
                f"In {name} a marker slips, and the load's swing does not show whether the cable is "
                f"{found.value:.3f} or {length:.3f} m long. The part with {found.value:.3f} m is fitted.",
                stacklevel=1,
            )
            found = replace(found.spanning(0.995 * length, 1.005 * length), status="undetermined")
    return found
