"""Flights whose logs have no load. The drone flew alone, or else its motion shows a load that was not tracked."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from mavp_gym.fitting.kalman import HIDDEN_LOAD, LogFilter
from mavp_gym.fitting.likelihood import maximise
from mavp_gym.fitting.unknowns import Unknown, hidden_cable

EVIDENCE = 10.0  # of log-likelihood, by which one explanation must beat the other
# A drone alone is the same equations with a load that is too light to matter, and damped so that it stays calm.
LIGHTEST = 1e-5  # of the drone's mass
DAMPING = 2.0  # 1/s


class Explanation(NamedTuple):
    unknowns: list[Unknown]
    imposed: dict[str, float]  # values that the model needs, and that are no estimates
    found: dict[str, float]  # those of the first fit, from which the next begins


def is_of_load(name: str) -> bool:
    return name.startswith(("load_", "cable_"))


def explain_without_load(
    kalman: LogFilter,
    unknowns: Sequence[Unknown],
    start: Mapping[str, Any],
    fixed: Collection[str],
    unloaded: bool,
) -> Explanation:
    """Fit both explanations, and keep the likelier. Between equals, a `load_mass` that the user fixed decides.

    Args:
        kalman: The filter over the flights.
        unknowns: Those of a fit with a tracked load.
        start: The first value of every parameter.
        fixed: The names of those that the user knows.
        unloaded: Whether the user says that there was no load.
    """
    of_drone = [each for each in unknowns if not is_of_load(each.name)]
    mass = LIGHTEST * start["quad_mass"]
    alone = {name: DAMPING * mass for name in start if name.startswith("load_") and name.endswith("_drag")}
    alone |= {"load_mass": mass, HIDDEN_LOAD: 1.0}
    if unloaded:
        return Explanation(of_drone, alone, {})
    without = maximise(kalman, of_drone, {**start, **alone})

    # The drone feels too little of the load's drag to show it.
    of_both = [*of_drone, *(each for each in unknowns if each.name == "load_mass")]
    if "cable_length" not in fixed:
        of_both.append(hidden_cable(start["cable_length"]))
    carrying = maximise(kalman, of_both, {**start, HIDDEN_LOAD: 1.0, "lag": without.values["lag"]})
    if without.cost - carrying.cost > (-EVIDENCE if "load_mass" in fixed else EVIDENCE):
        warnings.warn(
            "The logs have no load, and the drone is taken to have carried one that was not tracked. Only its pull "
            "on the drone shows it, so give its positions with --load or --columns. "
            "If there was none, pass --fix load_mass=0.",
            stacklevel=1,
        )
        return Explanation(of_both, {HIDDEN_LOAD: 1.0}, carrying.values)
    advice = "The fixed load_mass is only written to the config."
    if "load_mass" not in fixed:
        advice = (
            "If it carried one, pass --load, --columns or --fix load_mass. If not, --fix load_mass=0 says so."
        )
    warnings.warn(
        f"The logs have no load, and the drone's motion shows none, so it is taken to have flown alone. {advice}",
        stacklevel=1,
    )
    return Explanation(of_drone, alone, without.values)
