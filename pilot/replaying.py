"""Running a `Pilot` on the log of a real flight, which another controller flew."""

import os
from typing import Any

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.logs import Log, read_log
from mavp_gym.fitting.unknowns import FEEDFORWARD
from mavp_gym.pilot.commands import Command, Units
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.sensing.setup_check import check_setup

AHEAD = 0.1  # s
FIRST_CHECK = 0.2  # s at the start of a log, in which a pilot may wait to see that the feed is live
WINDOWS = 0.03, 0.05, 0.1, 0.2  # s of past readings, through which a constant velocity is fitted
LONGEST_GAP = 0.06  # s between the two readings that a prediction is compared with
ROUNDING = 1e-6  # s within which a row is at the time of a command
MAX_DURATION = 3600.0  # s


def _sent_commands(log: Log, units: Units) -> np.ndarray:
    """In SI units. A rate that the controller fed forward acts as a lead on its angle."""
    commands = np.where(log.normalised, units.to_si(log.commands), log.commands)
    commands[:, :2] += FEEDFORWARD * log.command_rates
    return commands


def _load_readings(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Their times and positions, without the repeats of a moving load by a logger that is faster than the sensor."""
    valid = np.isfinite(log.load).all(axis=1)
    times, positions = log.time[valid], log.load[valid]
    new = np.diff(positions, axis=0, prepend=np.nan).any(axis=1)
    return times[new], positions[new]


def _constant_velocity(times: np.ndarray, positions: np.ndarray, now: float, window: float) -> np.ndarray:
    """From the line through at least two readings."""
    first, end = np.searchsorted(times, [now - window, now], "right")
    recent = slice(max(min(first, end - 2), 0), end)
    return np.polyfit(times[recent] - now - AHEAD, positions[recent], 1)[1]


def _check_setup(pilot: Pilot, log: Log) -> None:
    roll, pitch, _ = log.attitude.T
    thrust_axis = np.c_[np.sin(pitch) * np.cos(roll), -np.sin(roll), np.cos(pitch) * np.cos(roll)]
    cable, room = pilot.cable_limits, pilot.config.room
    if problem := check_setup(log.time, log.quad, log.load, thrust_axis, cable=cable, room=room):
        raise ConfigError(f"{log.name}: {problem.finding}. {problem.advice}")


def replay(pilot: Pilot, path: str | os.PathLike[str]) -> dict[str, Any]:
    """The pilot gets each row as it is, and is told the commands that were really sent. It sees no later row.

    Its prediction of the load is compared with a constant velocity, both its own and the best line's.

    Args:
        pilot: It is reset first.
        path: A flight log.
    """
    units, log = pilot.units, read_log(path, pilot.units.names)
    if log.time[-1] > MAX_DURATION:
        raise ConfigError(f"{log.name} lasts {log.time[-1]:.0f} s, and the limit is {MAX_DURATION:.0f} s.")
    _check_setup(pilot, log)
    pilot.reset(seed=0)
    sent, (times, positions), fed = _sent_commands(log, units), _load_readings(log), 0
    commands, errors = list[Command](), []

    def report(rows: np.ndarray) -> None:
        if len(known := rows[np.isfinite(rows).all(axis=1)]):
            pilot.override(dict(zip(units.names, known.mean(axis=0), strict=True)))

    for now in np.arange(0, log.time[-1], pilot.period):
        rows = range(fed, fed := int(np.searchsorted(log.time, now + ROUNDING)))
        for row in rows:
            pilot.measure(log.time[row], drone=log.quad[row], attitude=log.attitude[row], load=log.load[row])
        if commands:  # for the period that has ended. A row's command holds until the next row.
            report(sent[max(rows.start - 1, 0) : np.searchsorted(log.time, now - ROUNDING)])
        commands.append(pilot.command(now))
        report(sent[rows[-1:]])
        present, future = pilot.estimate(), pilot.estimate(AHEAD)
        past, after = np.searchsorted(times, [now, now + AHEAD], "right")
        if (
            present
            and future
            and past > 2
            and after < len(times)
            and np.ptp(times[after - 1 : after + 1]) < LONGEST_GAP
        ):
            true = [np.interp(now + AHEAD, times, column) for column in positions.T]
            straight = present["load_position"] + AHEAD * present["load_velocity"]
            lines = [_constant_velocity(times, positions, now, window) for window in WINDOWS]
            errors.append(np.array([future["load_position"], straight, *lines]) - true)
    if not errors:
        reason = commands[-1].reason if commands else ""
        raise ConfigError(f"{log.name} has no stretch in which the load could be predicted. {reason}".strip())
    model, own, *fitted = np.sqrt(np.square(errors).sum(axis=2).mean(axis=0)).tolist()
    return {
        "commands": len(commands),
        "finite": bool(np.isfinite([list(command.values.values()) for command in commands]).all()),
        "hovers": sum(command.status != "flying" for command in commands if command.time >= FIRST_CHECK),
        "failure": next((command.reason for command in commands if command.status == "failed"), ""),
        "predictions": len(errors),
        "load_rmse": model,
        "own_velocity_rmse": own,
        "constant_velocity_rmse": min(fitted),
        **pilot.diagnostics(),
    }
