"""When the drone flies, and when it stands on the floor."""

import numpy as np

from mavp_gym.fitting.tracks import runs
from mavp_gym.logs import Log
from mavp_gym.sensing.setup_check import RESTING_HEIGHT

WINDOW = 0.3  # s over which the drone is still, or moves
STILL = 0.015  # m, in either half of that
MOSTLY = 0.8  # of the rows, since readings are noisy
IDLE = 0.5  # of the usual thrust, below which a drone that stays still must be standing
# Within these of where it stood, in m, its legs may touch and the floor changes its thrust.
CLEARANCE = 0.1
REACH = 0.3


def motors_off(log: Log) -> np.ndarray:
    """For each row, whether the thrust is zero. An action of zero hovers."""
    return log.held_thrust() <= 0 if "command_thrust" in log.headings else np.zeros(len(log.time), bool)


def is_flying(log: Log) -> np.ndarray:
    """For each row, whether the drone is in the air under its own thrust, and knows where."""
    return ~on_floor(log) & ~motors_off(log) & log.tracked


def on_floor(log: Log) -> np.ndarray:
    """For each row, whether the drone stands, or has not yet cleared the place where it stood."""
    floor = log.landed.copy()
    seen = np.isfinite(log.quad).all(axis=1)
    if not seen.any():
        return floor
    before, position, after = (
        np.column_stack([np.interp(log.time + shift, log.time[seen], axis) for axis in log.quad[seen].T])
        for shift in (-WINDOW / 2, 0, WINDOW / 2)
    )
    still = np.linalg.norm([before - position, after - position], axis=2).max(axis=0) < STILL
    standing = still & _idles(log, ~still)
    # A log may begin with the motors running, or hold no thrust. A hover would be higher, or not the lowest point.
    height = position[:, 2]
    lowest = (np.abs(height) < RESTING_HEIGHT) & (height < np.quantile(height, 0.01) + CLEARANCE / 2)
    for end in (log.time < WINDOW, log.time > log.time[-1] - WINDOW):
        if (still & lowest)[end].mean() > MOSTLY and np.ptp(height) > RESTING_HEIGHT:
            standing |= end
    for first, end in runs(standing):
        if not floor[first:end].all():
            floor |= _near(position, (first + end) // 2)
            floor[first:end] = True
    if (standing & lowest).any():  # it is the floor itself, which the drone may also touch elsewhere
        floor |= height < np.median(height[standing & lowest]) + CLEARANCE
    return floor


def _idles(log: Log, moving: np.ndarray) -> np.ndarray:
    """For each row, whether the thrust is far too low to hover."""
    thrust = log.held_thrust()
    usual = thrust[moving & (thrust > 0)]
    if "command_thrust" not in log.headings or not len(usual):
        return motors_off(log)
    return thrust < IDLE * np.median(usual)


def _near(position: np.ndarray, row: int) -> np.ndarray:
    """The unbroken run of rows around that one, in which the drone stays close to where it is then."""
    offset = position - position[row]
    away = np.flatnonzero((offset[:, 2] > CLEARANCE) | (np.linalg.norm(offset, axis=1) > REACH))
    near = np.zeros(len(position), bool)
    near[away[away < row].max(initial=-1) + 1 : away[away > row].min(initial=len(position))] = True
    return near
