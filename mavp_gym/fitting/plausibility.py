"""Checks for wrong units and axes. They use no fitted parameter."""

import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.cable import cable_misalignment, pendulum_ratio
from mavp_gym.fitting.damage import SHORTEST, tilt_of
from mavp_gym.fitting.floor import is_flying, on_floor
from mavp_gym.fitting.segments import Recording
from mavp_gym.logs import Log
from mavp_gym.sensing.setup_check import check_setup

SHORTEST_SPACING = 2e-4  # s
LONGEST_SPACING = 0.15  # s
LONGEST_DURATION = 3600.0  # s
SHORTEST_HOP = 2.0  # s in the air, of a log that has the drone on the floor too
TOO_GENTLE = "the flying is too gentle to identify anything"
FLY_BRISKLY = "Fly briskly back and forth, so that the load swings."
OF_A_TEAM = (
    "If other drones carried the load too, put all their logs in a folder, and fit that with --vehicle team."
)
RATIO = 4.0  # by which two signals that should agree may differ in size
PENDULUM_RATIO = 1.4  # by which the distance between the markers may differ from the pendulum's length
MISALIGNMENT = math.radians(7)  # between the cable and the force on the load, beyond what wind explains
Inputs = tuple[np.ndarray, np.ndarray]  # the vehicle's `input_map`: SI units at hover, and for a full action


def check_log(log: Log, actions: Sequence[str], inputs: Inputs) -> None:
    """Raise a ConfigError if a signal cannot be what its heading says."""
    spacing = max(_spacing(log, log.quad), _spacing(log, log.commands))
    duration = log.time[-1]
    if spacing > LONGEST_SPACING:
        refuse(log, f"its rows are {spacing:.3g} s apart, and the most is {LONGEST_SPACING} s", "time")
    if duration < SHORTEST and spacing >= SHORTEST_SPACING:  # its unit is not to blame
        raise ConfigError(
            f"{log.name} is too short: it lasts {duration:.3g} s, and must last {SHORTEST:g} s."
        )
    if not SHORTEST <= duration <= LONGEST_DURATION:
        refuse(
            log, f"it lasts {duration:.3g} s, and must last {SHORTEST:g} to {LONGEST_DURATION:g} s", "time"
        )
    airborne = _rows_in_flight(log)
    flying = airborne & np.isfinite(log.commands).all(axis=1)
    if flying.sum() < 2:
        raise ConfigError(f"{log.name} holds no flight: its commands are missing, or its thrust is zero.")
    for name, angle in zip(("roll", "pitch"), log.attitude[airborne].T, strict=False):
        if (usual := _usual(angle)) > math.pi / 2:
            refuse(log, f"its {name} is often beyond {usual:.3g} rad", name)
    first, last = np.flatnonzero(flying)[[0, -1]]
    _check_readings(log, first + np.flatnonzero(airborne[first : last + 1]))
    for name, values, normalised, hover, span in zip(
        actions, log.commands[flying].T, log.normalised, *inputs, strict=True
    ):
        signal = f"{'action' if normalised else 'command'}_{name}"
        usual = _usual(values)
        middle = np.median(values)
        if normalised and usual > 1.5:
            refuse(log, f"{signal} is often beyond {usual:.3g}, and must run from -1 to 1", signal)
        elif not normalised and hover and not 1 / RATIO < middle / hover < RATIO:
            problem = f"its {name} is about {middle:.3g} in SI units, and this vehicle hovers at {hover:.3g}"
            scale = "full_thrust" if log.share_unit else "quad_mass"
            refuse(log, problem, signal, advice=f"--fix {scale}, and the unit of")
        elif (
            not normalised
            and not hover
            and usual > (math.pi / 2 if name in actions[:2] else 2 * RATIO * span)
        ):
            refuse(log, f"its commanded {name} is often beyond {usual:.3g} in SI units", signal)


def _spacing(log: Log, values: np.ndarray) -> float:
    """The usual time between the rows that have them."""
    times = log.time[np.isfinite(values).all(axis=1)]
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def _rows_in_flight(log: Log) -> np.ndarray:
    floor = on_floor(log)
    seconds = np.diff(log.time)[~floor[1:]].sum()
    if floor.any() and seconds < SHORTEST_HOP:
        raise ConfigError(
            f"{log.name}: {TOO_GENTLE}. The drone is off the floor for {seconds:.1f} s. {FLY_BRISKLY}"
        )
    if not log.tracked[~floor].any():
        raise ConfigError(
            f"{log.name}: the autopilot never trusts its position. Fly with motion capture or GPS."
        )
    return is_flying(log)


def _usual(values: np.ndarray) -> float:
    """The size that one value in ten exceeds."""
    known = np.abs(values[np.isfinite(values)])
    return float(np.quantile(known, 0.9)) if len(known) else 0.0


def _check_readings(log: Log, rows: np.ndarray) -> None:
    """The check before flight."""
    roll, pitch, yaw = log.attitude[rows].T
    thrust_axis = np.c_[tilt_of(roll, pitch, yaw), np.cos(roll) * np.cos(pitch)]
    load = log.load[rows] if log.has_load else None
    if problem := check_setup(log.time[rows], log.quad[rows], load, thrust_axis):
        message = f"{log.name}: {problem.finding}. {problem.advice} See {_headings(log, problem.signals)}."
        is_beside = problem.signals in (("quad_x", "load_x"), ("quad_y", "load_y"))
        raise ConfigError(f"{message} {OF_A_TEAM}" if is_beside else message)


def check_pendulum(log: Log, recording: Recording) -> None:
    """Raise a ConfigError if the load does not swing as gravity makes a pendulum of its length swing."""
    if not log.has_load:
        return
    quads, load = recording.positions()
    ratio = pendulum_ratio(quads[:, 0], load)
    if ratio.low > PENDULUM_RATIO or ratio.high < 1 / PENDULUM_RATIO:
        distance = np.median(recording.distances)
        length = (
            f"at most {distance / ratio.low:.2g}"
            if ratio.low > 1
            else f"at least {distance / ratio.high:.2g}"
        )
        problem = f"the load is {distance:.3g} m from the drone, but swings as if on {length} m of cable"
        headings = _headings(log, ("time", "quad_z", "load_z"))
        raise ConfigError(
            f"{log.name}: {problem}. Check the markers' places, and the unit of {headings}. {OF_A_TEAM}"
        )
    if (angle := cable_misalignment(quads, load)) > MISALIGNMENT:
        raise ConfigError(
            f"{log.name}: the cable points {math.degrees(angle):.0f} degrees away from the force that moves the load. "
            f"{OF_A_TEAM} Otherwise the wind may be strong, or the two markers may have different origins."
        )


def refuse(log: Log, problem: str, *signals: str, advice: str = "the unit of") -> NoReturn:
    """Raise a ConfigError that blames the columns of these signals."""
    raise ConfigError(f"{log.name}: {problem}. Check {advice} {_headings(log, signals)}.")


def _headings(log: Log, signals: Sequence[str]) -> str:
    return " and ".join(dict.fromkeys(f"{log.headings.get(signal, signal)!r:.200}" for signal in signals))
