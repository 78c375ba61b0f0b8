"""Running a `Pilot` on the log of a real flight, which another controller flew."""

import os
from typing import Any

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.floor import is_flying
from mavp_gym.fitting.unknowns import FEEDFORWARD
from mavp_gym.formats.schema import Source
from mavp_gym.logs import Log, load_columns, read_log
from mavp_gym.logs.clocks import Path
from mavp_gym.pilot.commands import Command, Units
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.pilot.readings import check_number
from mavp_gym.sensing.setup_check import check_setup
from mavp_gym.vehicles.crazyflie_firmware import FULL_THRUST

AHEAD = 0.1  # s
FIRST_CHECK = 0.2  # s at the start of a log, in which a pilot may wait to see that the feed is live
WINDOWS = 0.03, 0.05, 0.1, 0.2  # s of past readings, through which a constant velocity is fitted
LONGEST_GAP = 0.06  # s between the two readings that a prediction is compared with
ROUNDING = 1e-6  # s within which a row is at the time of a command
TAUT = 0.95  # of the usual distance between the bodies, beyond which the load has left the floor
MAX_DURATION = 3600.0  # s


def _sent_commands(log: Log, units: Units) -> np.ndarray:
    """In SI units. A rate that the controller fed forward acts as a lead on its angle."""
    commands = np.where(log.normalised, units.to_si(log.commands), log.commands)
    commands[:, :2] += FEEDFORWARD * log.command_rates
    return commands


def _constant_velocity(load: Path, now: float, window: float) -> np.ndarray:
    """From the line through at least two readings."""
    first, end = np.searchsorted(load.time, [now - window, now], "right")
    recent = slice(max(min(first, end - 2), 0), end)
    return np.polyfit(load.time[recent] - now - AHEAD, load.positions[recent], 1)[1]


def _check_setup(pilot: Pilot, log: Log, rows: np.ndarray) -> None:
    roll, pitch, _ = log.attitude[rows].T
    thrust_axis = np.c_[np.sin(pitch) * np.cos(roll), -np.sin(roll), np.cos(pitch) * np.cos(roll)]
    readings = log.time[rows], log.quad[rows], log.load[rows], thrust_axis
    if problem := check_setup(*readings, cable=pilot.cable_limits, room=pilot.config.room):
        raise ConfigError(f"{log.name}: {problem.finding}. {problem.advice}")


def _in_newtons(pilot: Pilot, log: Log, full_thrust: float | None) -> Log:
    if full_thrust is None:
        is_firmware = log.share_unit == "pwm" and pilot.config.vehicle_type == "crazyflie"
        return log.in_newtons(
            FULL_THRUST if is_firmware else getattr(pilot.config.vehicle, "max_thrust", 1.0)
        )
    if not log.share_unit or check_number(full_thrust, "full_thrust") <= 0:
        raise ConfigError(
            f"full_thrust must be positive, and is for a thrust that {log.name} has as a share or PWM."
        )
    return log.in_newtons(full_thrust)


def _flight(pilot: Pilot, log: Log) -> Log:
    """From when the load first hangs until it last does. A log that fails the check before flight is refused."""
    if not log.has_load:
        raise ConfigError(
            f"{log.name} has no position of the load, which a pilot needs. Give it with --load."
        )
    if log.time[-1] > MAX_DURATION:
        raise ConfigError(f"{log.name} lasts {log.time[-1]:.0f} s, and the limit is {MAX_DURATION:.0f} s.")
    flying = is_flying(log)
    if not flying.any():
        raise ConfigError(f"{log.name} holds no flight: the drone stays on the floor.")
    _check_setup(pilot, log, flying)
    if flying.all():
        return log
    seen = np.isfinite(log.quad).all(axis=1)
    quad = np.column_stack([np.interp(log.time, log.time[seen], axis) for axis in log.quad[seen].T])
    distance = np.where(flying, np.linalg.norm(log.load - quad, axis=1), np.nan)
    first, last = np.flatnonzero(distance >= TAUT * np.nanmedian(distance))[[0, -1]]
    return log.rows(slice(first, last + 1))


def replay(
    pilot: Pilot,
    path: str | os.PathLike[str],
    columns: Source | None = None,
    load_file: str | os.PathLike[str] | None = None,
    full_thrust: float | None = None,
) -> dict[str, Any]:
    """The pilot gets each row as it is, and is told the commands that were really sent. It sees no later row.

    Its prediction of the load is compared with a constant velocity, both its own and the best line's.

    Args:
        pilot: It is reset first.
        path: A flight log, in any format that `mavp fit` reads. It is used from take-off.
        columns: A mapping from the log's columns to our signals, or its file.
        load_file: A second file with the load's positions, on any clock.
        full_thrust: The N that a share of 1 or a full PWM commands. By default it is the vehicle's `max_thrust`,
            or what stock firmware means on a Crazyflie.
    """
    units = pilot.units
    log = read_log(path, units.names, load_columns(columns), load_file)
    log = _flight(pilot, _in_newtons(pilot, log, full_thrust))
    pilot.reset(seed=0)  # for a goal
    pilot.site.forget_episode()
    commanded = np.isfinite(log.commands).all(axis=1)
    sent_at = log.time[commanded]
    sent = _sent_commands(log, units)[commanded]
    load = Path(log.time, log.load)  # without the repeats by a logger that is faster than the sensor
    times = load.time
    fed = 0
    commands = list[Command]()
    errors = []

    def report(since: float, until: float) -> None:
        """The mean of the commands that were in force. Each holds until the next."""
        first, end = np.searchsorted(sent_at, [since + ROUNDING, until])
        if len(known := sent[max(first - 1, 0) : end]):
            pilot.override(dict(zip(units.names, known.mean(axis=0), strict=True)))

    for now in np.arange(0, log.time[-1], pilot.period):
        rows = range(fed, fed := int(np.searchsorted(log.time, now + ROUNDING)))
        for row in rows:
            pilot.measure(log.time[row], drone=log.quad[row], attitude=log.attitude[row], load=log.load[row])
        if commands:  # for the period that has ended
            report(now - pilot.period, now - ROUNDING)
        commands.append(pilot.command(now))
        report(now, now + ROUNDING)
        present = pilot.estimate()
        future = pilot.estimate(AHEAD)
        past, after = np.searchsorted(times, [now, now + AHEAD], "right")
        if (
            present
            and future
            and past > 2
            and after < len(times)
            and np.ptp(times[after - 1 : after + 1]) < LONGEST_GAP
        ):
            true = load.at(np.array([now + AHEAD]))
            straight = present["load_position"] + AHEAD * present["load_velocity"]
            lines = [_constant_velocity(load, now, window) for window in WINDOWS]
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
