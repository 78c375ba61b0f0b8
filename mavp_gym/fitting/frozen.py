"""Variables that a logger goes on writing, though nothing updates them any more."""

import itertools

import numpy as np

from mavp_gym.fitting.tracks import (
    GRAVITY_UP,
    LONGEST_HOLD,
    PERIOD,
    Track,
    acceleration,
    runs,
    smoothed,
    velocity,
)
from mavp_gym.logs import Log
from mavp_gym.vehicles.crazyflie_firmware import LEE_THRUST

SETTLING = 0.5  # s within which a drone has followed a command
SHORTEST_FREEZE = 1.0  # s
THRUST_CHANGE = 0.05  # m/s^2, as a standard deviation, that a constant thrust cannot explain
TILT_CHANGE = 0.05  # rad of command that cannot leave the attitude as it is
SMOOTHING = 0.2  # s
# Between them, these span the usual vehicles.
LOAD_SHARES = 0.0, 0.1, 0.2, 0.35, 0.5  # of the whole mass
DRAG_RATES = 0.0, 0.5, 1.0  # 1/s


def frozen_thrust(log: Log, quad: Track, load: Track, off: np.ndarray) -> np.ndarray:
    """For each row, whether its thrust repeats one value though the true command must have changed.

    That shows in the drone's motion, or in a thrust that otherwise changes all the time, and is not at its limit.
    """
    frozen = np.zeros(len(log.time), bool)
    heading = log.headings.get("command_thrust") or log.headings.get("action_thrust")
    if heading is None:
        return frozen
    rows = np.flatnonzero(np.isfinite(log.commands[:, 2]) & ~off)
    thrust = log.commands[rows, 2]
    repeats = np.diff(thrust) == 0
    never_repeats = LEE_THRUST in heading.lower()
    holds = np.diff(log.time[rows[1:][~repeats]])
    restless = len(holds) > 2 / LONGEST_HOLD and np.quantile(holds, 0.9) < LONGEST_HOLD
    limits = np.quantile(thrust, [0, 1]) if len(rows) else np.zeros(2)
    for first, last in rows[runs(repeats)]:
        start, end = log.time[[first, last]]
        saturated = log.share_unit and restless and log.commands[first, 2] == limits[1]
        if end - start >= SHORTEST_FREEZE and not saturated:
            times = np.arange(start + SETTLING, end, PERIOD)
            stopped = never_repeats or (restless and log.commands[first, 2] not in limits)
            frozen[first : last + 1] = stopped or _thrust_changes(quad.at(times), load.at(times))
    return frozen


def _thrust_changes(quad: np.ndarray, load: np.ndarray) -> bool:
    """Whether the force on both bodies together changes its size, whatever their masses and drag."""
    changes = []
    for share, drag in itertools.product(LOAD_SHARES, DRAG_RATES):
        centre = (1 - share) * quad + share * load
        force = acceleration(centre) + drag * velocity(centre) + GRAVITY_UP
        edge = round(2 * SMOOTHING / PERIOD)  # where the filter leaves the noise in
        size = np.linalg.norm(smoothed(force, SMOOTHING), axis=1)[edge:-edge]
        size = size[np.isfinite(size)]
        changes.append(size.std() if len(size) else 0.0)
    return bool(min(changes) > THRUST_CHANGE)


def frozen_attitude(log: Log, tilt: Track) -> list[tuple[float, float]]:
    """The spans in which the measured attitude repeats one value while its commands change."""
    spans = []
    for start, end in tilt.frozen:
        commands = log.commands[slice(*np.searchsorted(log.time, [start, end - SETTLING])), :2]
        commands = commands[np.isfinite(commands).all(axis=1)]
        if len(commands) and np.ptp(commands, axis=0).max() > TILT_CHANGE:
            spans.append((start, end))
    return spans
