"""Whether the logs are all of one vehicle, on one clock, as a single fit takes them to be."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.cable import LASTING_STRETCH
from mavp_gym.fitting.effects import EFFECTS, SLOPE
from mavp_gym.fitting.hidden_load import is_of_load
from mavp_gym.fitting.kalman import LogFilter
from mavp_gym.fitting.likelihood import Optimum, maximise
from mavp_gym.fitting.segments import Recording, Segment
from mavp_gym.fitting.uncertainty import DETERMINED, Estimate, estimates
from mavp_gym.fitting.unknowns import LAG, LAG_SCALE, MAX_LAG, WEIGHED
from mavp_gym.logs import Log

# The ratio by which a value may differ between flights of one vehicle. The battery changes the thrust's gain.
SAME_GAIN = 1.15
SAME_OTHER = 1.4
SAME_LAG = 0.02  # s
ADVICE = "They are of different drones, loads or tunings, so fit them separately."


def require_all_or_no_loads(logs: Sequence[Log]) -> None:
    names = {log.has_load: log.name for log in logs}
    if len(names) > 1:
        raise ConfigError(
            f"{names[True]} has the load's position, and {names[False]} does not. Give it for all logs, "
            "or leave it out of all with `load: null` in --columns."
        )


def require_one_cable(recordings: Sequence[Recording]) -> None:
    lengths = sorted((float(np.median(each.distances)), each.name) for each in recordings)
    shortest, first = lengths[0]
    longest, second = lengths[-1]
    if longest > (1 + LASTING_STRETCH) * shortest:
        raise ConfigError(
            f"The cable is {shortest:.3f} m long in {first}, and {longest:.3f} m in {second}. {ADVICE}"
        )


def fit_singly(
    joint: Optimum, logs: dict[str, list[Segment]], nominal: np.ndarray
) -> list[dict[str, Estimate]]:
    """Each log's own values, on the scale of the joint fit's masses. It refuses logs that contradict each other."""
    unknowns = [each for each in joint.unknowns if each.name != WEIGHED]
    if len(logs) < 2 or not unknowns:
        return []
    model = joint.kalman.model
    singles = {
        log: estimates(maximise(LogFilter(model, segments, nominal), unknowns, joint.values))
        for log, segments in logs.items()
    }
    # The drag of one real drone differs tenfold between gentle and brisk flights.
    telling = [
        each.name for each in unknowns if each.name in model.vehicle.params and "drag" not in each.name
    ]
    if not joint.kalman.segments[0].has_load:  # a load that is only inferred must not refuse a log
        telling = [name for name in telling if not is_of_load(name)]
    for (first, one), (second, other) in itertools.combinations(singles.items(), 2):
        if names := [name for name in telling if _contradict(name, one[name], other[name])]:
            differences = "; ".join(
                f"{name} is {one[name].value:.3g} and {other[name].value:.3g}" for name in names
            )
            raise ConfigError(f"{first} and {second} disagree: {differences}. {ADVICE}")
    return list(singles.values())


def _contradict(name: str, one: Estimate, other: Estimate) -> bool:
    lower, higher = sorted((one, other), key=lambda each: each.value)
    usual = SAME_GAIN if name.endswith("gain") else SAME_OTHER
    return lower.high < higher.low and higher.value > usual * lower.value


def span_singles(
    parameters: dict[str, Estimate], joint: Optimum, singles: Sequence[dict[str, Estimate]]
) -> dict[str, Estimate]:
    """Where one log determines a value of its own, or rules the joint one out, the interval spans that log's too."""
    found = dict(parameters)
    for unknown, single in itertools.product(joint.unknowns, singles):
        name = unknown.name
        own = single.get(name)
        if own and (own.status == "determined" or not own.holds(joint.values[name])):
            found[name] = found[name].spanning((own.value + own.low) / 2, (own.value + own.high) / 2)
            if abs(unknown.coordinate(own.value) - joint.coordinates()[name]) > DETERMINED / 2:
                found[name] = replace(found[name], status="undetermined", relative_to=())
    return found


def check_set_up(best: Optimum, delays: Mapping[str, float], names: str) -> None:
    """Name each effect that the flights show, and refuse those that the fit cannot allow for.

    `delays` are those that were taken out of the logs before that fit.
    """
    if abs(best.values["lag"]) > 0.99 * MAX_LAG and LAG in best.unknowns:
        order = "after" if best.values["lag"] > 0 else "before"
        raise ConfigError(
            f"{names}: the drone responds {MAX_LAG:g} s or more {order} its commands. Check that the commands "
            "and the positions are stamped by one clock, and check the heading."
        )
    totals = {name: best.values[name] + delays.get(name, 0.0) for name in EFFECTS}
    shown = {name: value for name, value in totals.items() if value}
    if abs(totals[SLOPE]) <= EFFECTS[SLOPE].tolerance:
        shown.pop(SLOPE, None)
    for name, value in shown.items():
        if abs(best.values[name]) > EFFECTS[name].limit:
            raise ConfigError(
                f"{names}: {EFFECTS[name].describe(value)}. That is more than a fit can allow for."
            )
    for name, value in shown.items():
        warnings.warn(
            f"In these flights {EFFECTS[name].describe(value)}. The fit allows for that as {name}, "
            "and the simulator does not.",
            stacklevel=1,
        )


def check_fixed_lag(best: Optimum, names: str) -> None:
    """A wrong lag is made up for by the responses, and commands that are stamped late look like one."""
    free = maximise(best.kalman, [*best.unknowns, LAG], best.values | {"lag": 0.0})
    fixed = best.values["lag"]
    found = estimates(free)["lag"]
    if not found.low - SAME_LAG <= fixed <= found.high + SAME_LAG:
        order = "after" if found.value > 0 else "before"
        raise ConfigError(
            f"{names}: the commands act {abs(found.value):.2g} s {order} their stamps, "
            f"and lag is fixed at {fixed:g} s. Check their clock, or do not fix the lag."
        )


def allow_for_sampling(lag: Estimate, logs: Sequence[Log]) -> Estimate:
    """A sample of a faster command, when it is held, is late by up to half the time between samples."""
    hidden = max(log.command_sampling for log in logs) / 2
    wider = replace(lag, high=lag.high + hidden)
    return replace(wider, status="undetermined", relative_to=()) if hidden > DETERMINED * LAG_SCALE else wider


def split_lag(total: Estimate) -> dict[str, Estimate]:
    """No drone acts before it is told to. If it seems to, its commands are stamped late, and hide the true lag."""
    if total.high >= 0 or total.value > -SAME_LAG:
        return {
            "lag": replace(total, value=max(total.value, 0), low=max(total.low, 0), high=max(total.high, 0))
        }
    warnings.warn(
        f"The commands are stamped at least {-total.value:.2g} s late. The fit allows for that as command_delay, "
        "but cannot determine the lag.",
        stacklevel=1,
    )
    return {
        "lag": Estimate(0.0, 0.0, MAX_LAG, "undetermined"),
        "command_delay": Estimate(-total.value, -total.high, MAX_LAG - total.low, "undetermined"),
    }
