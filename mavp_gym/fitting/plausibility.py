"""Checks for wrong units, axes and signs, and for flights that are too gentle. They use no fitted parameter."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.logs import Log
from mavp_gym.fitting.segments import MEASURED, PERIOD, SHORTEST, Recording, Segment, motors_off
from mavp_gym.vehicles.base import GRAVITY

SHORTEST_SPACING, LONGEST_SPACING, LONGEST_DURATION = 2e-4, 0.15, 3600.0  # s
CABLES = 0.05, 10.0  # m
RATIO = 4.0  # by which two signals that should agree may differ in size
DOUBTFUL_RATIO = 2.0  # of a response to its command. Feet that are read as metres give about 3.
GENTLEST = math.radians(0.75)  # the least standard deviation of the commanded pitch or roll
SMOOTHING = 0.2  # s, over which commands and motion are compared
Inputs = tuple[np.ndarray, np.ndarray]  # the vehicle's `input_map`: SI units at hover, and for a full action


def check_log(log: Log, actions: Sequence[str], inputs: Inputs) -> None:
    """Raise a ConfigError if a signal cannot be what its heading says."""
    spacing, duration = np.median(np.diff(log.time)) if len(log.time) > 1 else 0, log.time[-1]
    if spacing > LONGEST_SPACING:
        _refuse(log, f"its rows are {spacing:.3g} s apart, and the most is {LONGEST_SPACING} s", "time")
    if duration < SHORTEST and spacing >= SHORTEST_SPACING:  # its unit is not to blame
        raise ConfigError(
            f"{log.name} is too short: it lasts {duration:.3g} s, and must last {SHORTEST:g} s."
        )
    if not SHORTEST <= duration <= LONGEST_DURATION:
        _refuse(
            log, f"it lasts {duration:.3g} s, and must last {SHORTEST:g} to {LONGEST_DURATION:g} s", "time"
        )
    flying = np.isfinite(log.commands).all(axis=1) & ~motors_off(log)
    if flying.sum() < 2:
        raise ConfigError(f"{log.name} holds no flight: its commands are missing, or its thrust is zero.")
    _check_cable(log, flying)
    for name, angle in zip(("roll", "pitch"), log.attitude[flying].T, strict=False):
        if (usual := _usual(angle)) > math.pi / 2:
            _refuse(log, f"its {name} is often beyond {usual:.3g} rad", name)
    for name, values, normalised, hover, span in zip(
        actions, log.commands[flying].T, log.normalised, *inputs, strict=True
    ):
        signal, usual, middle = (
            f"{'action' if normalised else 'command'}_{name}",
            _usual(values),
            np.median(values),
        )
        if normalised and usual > 1.5:
            _refuse(log, f"{signal} is often beyond {usual:.3g}, and must run from -1 to 1", signal)
        elif not normalised and hover and not 1 / RATIO < middle / hover < RATIO:
            _refuse(
                log,
                f"its {name} is about {middle:.3g} in SI units, and this vehicle hovers at {hover:.3g}",
                signal,
            )
        elif (
            not normalised
            and not hover
            and usual > (math.pi / 2 if name in actions[:2] else 2 * RATIO * span)
        ):
            _refuse(log, f"its commanded {name} is often beyond {usual:.3g} in SI units", signal)


def _usual(values: np.ndarray) -> float:
    """The size that one value in ten exceeds."""
    known = np.abs(values[np.isfinite(values)])
    return float(np.quantile(known, 0.9)) if len(known) else 0.0


def _check_cable(log: Log, flying: np.ndarray) -> None:
    known = [np.flatnonzero(np.isfinite(body).all(axis=1)) for body in (log.quad, log.load)]
    if not all(map(len, known)):
        raise ConfigError(
            f"{log.name} has no row with a whole position of the {'load' if len(known[0]) else 'drone'}."
        )
    quad, load = (
        np.column_stack([np.interp(log.time[flying], log.time[rows], axis) for axis in body[rows].T])
        for body, rows in zip((log.quad, log.load), known, strict=True)
    )
    cable = load - quad
    distance, sizes = np.linalg.norm(cable, axis=1), np.median(np.abs(cable), axis=0)
    length, axis = np.median(distance), "xyz"[np.argmax(sizes)]
    signals = f"quad_{axis}", f"load_{axis}"
    if not CABLES[0] <= length <= CABLES[1]:
        problem = (
            f"the load is {length:.3g} m from the drone, and a cable must be {CABLES[0]} to {CABLES[1]:g} m"
        )
        _refuse(log, problem, *signals)
    if axis != "z" or np.median(cable[:, 2]) > 0:
        _refuse(
            log,
            "the load does not hang below the drone",
            *signals,
            advice="that z points up, and the unit of",
        )
    if np.median(np.abs(distance - length)) > 0.1 * length:
        _refuse(log, "the load does not keep one distance from the drone, as on a taut cable", *signals)


def check_response(log: Log, recording: Recording, span: np.ndarray) -> None:
    """Raise a ConfigError if the drone does not accelerate, or tilt, about as it is commanded to."""
    commanded, measured, accelerating = np.hstack([_tilts(segment, span) for segment in recording.segments])
    kind = "action" if log.normalised[0] else "command"
    if _exchanged(commanded, accelerating):
        problem = (
            "the drone accelerates along y when it is told to pitch, and along x when it is told to roll"
        )
        _refuse(log, problem, f"{kind}_pitch", f"{kind}_roll", advice="the order of")
    for axis, name in enumerate(("pitch", "roll")):
        signal = f"{kind}_{name}"
        for what, other, blamed in (("accelerates", accelerating, signal), ("tilts", measured, name)):
            pair = np.c_[commanded[:, axis], other[:, axis]]
            pair = pair[np.isfinite(pair).all(axis=1)]
            if len(pair) * PERIOD < 2 * SHORTEST or pair.std(axis=0).max() < 2 * GENTLEST:
                continue
            ratio = pair[:, 1].std() / max(pair[:, 0].std(), 1e-9)
            if pair.std(axis=0).min() < 1e-9:
                continue  # such as a swing that shakes a hovering drone
            agreement = np.corrcoef(pair.T)[0, 1]
            if agreement < -0.5:
                convention = (
                    "pitch accelerates towards +x" if name == "pitch" else "roll accelerates towards -y"
                )
                problem = f"the drone {what} against its commanded {name}, where a positive {convention}"
                _refuse(log, problem, blamed, advice="the sign of")
            problem = f"the drone {what} {ratio:.3g} times as much as its commanded {name} says"
            others = ("time", f"quad_{'xy'[axis]}") if other is accelerating else ()
            if agreement > 0.5 and not 1 / (2 * RATIO) < ratio < RATIO:
                _refuse(log, problem, blamed, *others)
            if agreement > 0.8 and ratio > DOUBTFUL_RATIO and not log.normalised[0]:
                warnings.warn(_blame(log, problem, blamed, *others), stacklevel=1)


def _exchanged(commanded: np.ndarray, accelerating: np.ndarray) -> bool:
    """Whether each axis follows the other's command. A late response on a circle gives one sign of each kind."""
    both = np.c_[commanded, accelerating]
    both = both[np.isfinite(both).all(axis=1)]
    if len(both) * PERIOD < 2 * SHORTEST or both.std(axis=0).min() < GENTLEST:
        return False
    agreement = np.corrcoef(both.T)[:2, 2:]
    return bool(np.abs(agreement.diagonal()).max() < 0.4 and max(agreement[0, 1], agreement[1, 0]) < -0.7)


def check_excitation(recordings: Sequence[Recording], span: np.ndarray) -> None:
    """Raise a ConfigError if all the flights are nearly hovers."""
    segments = [segment for recording in recordings for segment in recording.segments]
    tilts = [_tilts(segment, span)[0] for segment in segments]
    if (most := max(each.std(axis=0).max() for each in tilts)) < GENTLEST:
        raise ConfigError(
            f"{', '.join(each.name for each in recordings):.500}: the flying is too gentle to identify anything. "
            f"The commanded pitch and roll vary by {math.degrees(most):.2f} degrees, and must vary by "
            f"{math.degrees(GENTLEST):g} or more. Fly briskly back and forth, so that the load swings."
        )


def _tilts(segment: Segment, span: np.ndarray) -> np.ndarray:
    """The thrust axis's x and y, smoothed: as commanded, as measured, and as the drone's acceleration implies."""

    def smoothed(values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(values, SMOOTHING / PERIOD, axis=0, mode="nearest", truncate=2.5)

    scale = np.where(segment.normalised, span, 1)[:2] * [1, -1]
    acceleration = np.diff(segment.measured[:, MEASURED["quad"]][:, :2], 2, axis=0) / PERIOD**2
    commanded, measured = (
        scale * segment.mean_commands(0, 0, 1)[:, 0, :2],
        segment.measured[:, MEASURED["tilt"]],
    )
    return np.array([smoothed(each) for each in (commanded[1:-1], measured[1:-1], acceleration / GRAVITY)])


def _refuse(log: Log, problem: str, *signals: str, advice: str = "the unit of") -> None:
    raise ConfigError(_blame(log, problem, *signals, advice=advice))


def _blame(log: Log, problem: str, *signals: str, advice: str = "the unit of") -> str:
    names = " and ".join(f"{log.headings.get(signal, signal)!r:.80}" for signal in signals)
    return f"{log.name}: {problem}. Check {advice} {names}."
