"""Choosing a model for the flights: the vehicle's form, and the limits and effects that differ from the ideal."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mavp_gym.fitting.effects import EFFECTS, SLOPE
from mavp_gym.fitting.kalman import LogFilter, build_model
from mavp_gym.fitting.likelihood import Optimum, maximise
from mavp_gym.fitting.uncertainty import estimates
from mavp_gym.fitting.unknowns import Unknown, fault_unknowns, is_limit

RIVAL = 10.0  # of log-likelihood, within which another form of the model explains the flights as well
LIMIT_CHANGE = 0.1  # the least relative change that flights must show for a limit to leave its default


class Selection(NamedTuple):
    best: Optimum  # with the unknowns that the flights need
    broad: Optimum  # the same form, with every effect and limit
    rivals: list[Optimum]  # other forms that explain the flights about as well
    noise: dict[str, float]  # the noise model for the vehicle's own form, which is the simulator's


def select(
    kalman: LogFilter, unknowns: Sequence[Unknown], start: Mapping[str, float], nominal: np.ndarray
) -> Selection:
    """`kalman` has the vehicle's own form, and `nominal` is what it was built with."""
    own = maximise(kalman, unknowns, start)
    # A noise model that made up for one form's errors would mislead the search for another.
    without_noise = {name: value for name, value in own.values.items() if name not in kalman.model.noise}
    variants = [
        maximise(LogFilter(build_model(variant), kalman.segments, nominal), unknowns, without_noise)
        for variant in kalman.model.vehicle.variants()
    ]
    plain, *others = sorted([own, *variants], key=lambda optimum: optimum.cost)
    faults = fault_unknowns(kalman.segments[0].has_load, kalman.model.vehicle.n_drones)
    broad = maximise(plain.kalman, [*unknowns, *faults], plain.values)
    best = broad
    while idle := _idle(best):  # one effect may have needed another that is now gone
        needed = [each for each in best.unknowns if each not in idle]
        if needed == list(unknowns):
            best = plain
        else:
            best = maximise(plain.kalman, needed, best.values | {each.name: each.guess for each in idle})
    rivals = [each for each in others if each.cost < plain.cost + RIVAL]
    noisy = best if plain is own else own
    return Selection(best, broad, rivals, {name: noisy.values[name] for name in kalman.model.noise})


def _idle(optimum: Optimum) -> list[Unknown]:
    """The effects and the limits that do not clearly differ from their guesses.

    `max_thrust` is a property of the drone, where the other limits are the user's choice. So it is always fitted.
    """
    tolerances = {}
    for unknown in optimum.unknowns:
        if unknown.name in EFFECTS and unknown.name != SLOPE:
            tolerances[unknown] = EFFECTS[unknown.name].tolerance
        elif is_limit(unknown.name) and unknown.name != "max_thrust":
            tolerances[unknown] = LIMIT_CHANGE * unknown.guess
    small = [each for each, most in tolerances.items() if abs(optimum.values[each.name] - each.guess) <= most]
    if len(small) == len(tolerances):
        return small
    found = estimates(optimum)
    return [each for each in tolerances if each in small or found[each.name].holds(each.guess)]
