"""Checks that the drone moves about as it is told to, and that it is told to move. They use no fitted parameter."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.damage import SHORTEST
from mavp_gym.fitting.frozen import DRAG_RATES, LOAD_SHARES
from mavp_gym.fitting.plausibility import FLY_BRISKLY, RATIO, TOO_GENTLE, refuse
from mavp_gym.fitting.segments import MEASURED, Recording
from mavp_gym.fitting.tracks import PERIOD, acceleration, smoothed, velocity
from mavp_gym.logs import Log
from mavp_gym.vehicles.base import GRAVITY

GENTLEST = math.radians(0.75)  # the least standard deviation of the commanded pitch or roll
SMOOTHING = 0.2  # s, over which commands and motion are compared
TEAM_SMOOTHING = (
    0.03  # s. A team carries its load gently, while its drones tilt quickly to keep their places.
)
GREATEST_GAIN = 2.0  # of the measured tilt to the commanded one
# What a fit can allow for: the delay from a command to the force in s, and the angle between them in rad.
USUAL_DELAYS = -0.2, 0.5
HEADING = math.radians(20)
FURTHEST_DELAY = 3.0  # s, either way, that is searched
GOOD_MATCH = 0.8  # a correlation


class _Signals(NamedTuple):
    """Smoothed x and y at every period from the first segment to the last. NaN is where there is none."""

    commanded: np.ndarray  # of the thrust axis
    measured: np.ndarray  # likewise
    quad_acceleration: np.ndarray  # in g
    load_acceleration: np.ndarray
    quad_velocity: np.ndarray  # in g times seconds


def _signals(recording: Recording, span: np.ndarray, smoothing: float = SMOOTHING) -> _Signals:
    begin = recording.segments[0].time[0]
    count = round((recording.segments[-1].time[-1] - begin) / PERIOD) + 2
    table = np.full((len(_Signals._fields), count, 2), np.nan)
    for segment in recording.segments:
        scale = np.where(segment.normalised, span, 1)[:2] * [1, -1]
        quad, load = (segment.measured[:, MEASURED[body]][:, :2] / GRAVITY for body in ("quad", "load"))
        signals = _Signals(
            commanded=scale * segment.mean_commands(0, 0, 1)[1:-1, 0, :2],
            measured=segment.measured[1:-1, MEASURED["tilt"]],
            quad_acceleration=acceleration(quad),
            load_acceleration=acceleration(load),
            quad_velocity=velocity(quad),
        )
        first = round((segment.time[0] - begin) / PERIOD)
        table[:, first : first + len(quad) - 2] = [smoothed(each, smoothing) for each in signals]
    return _Signals(*table)


def check_response(log: Log, recording: Recording, span: np.ndarray) -> None:
    """Raise a ConfigError if the drone does not accelerate, or tilt, about as it is commanded to.

    `span` is what a full action commands, in SI units.
    """
    signals = _signals(recording, span)
    kind = "action" if log.normalised[0] else "command"
    commands = f"{kind}_pitch", f"{kind}_roll"
    _check_alignment(log, signals, signals.commanded, "commands", commands)
    if _exchanged(signals.commanded, signals.quad_acceleration):
        problem = (
            "the drone accelerates along y when it is told to pitch, and along x when it is told to roll"
        )
        refuse(log, problem, *commands, advice="the order of")
    for axis, name in enumerate(("pitch", "roll")):
        _check_axis(log, signals, axis, name, commands[axis])
    _check_alignment(log, signals, signals.measured, "measured tilts", ("pitch", "roll"))


def check_tilts(log: Log, recording: Recording, span: np.ndarray) -> None:
    """The part of `check_response` that holds for one drone of a team, whose cable pulls it sideways."""
    signals = _signals(recording, span)
    signals = signals._replace(quad_acceleration=np.full_like(signals.measured, np.nan))
    for axis, name in enumerate(("pitch", "roll")):
        _check_axis(log, signals, axis, name, f"command_{name}")


def _check_axis(log: Log, signals: _Signals, axis: int, name: str, command: str) -> None:
    """The sign and the size of the response to one command."""
    responses = (
        ("accelerates", signals.quad_acceleration, RATIO, (command, "time", f"quad_{'xy'[axis]}")),
        ("tilts", signals.measured, RATIO if log.normalised[0] else GREATEST_GAIN, (name,)),
    )
    for what, response, greatest, blamed in responses:
        pair = np.c_[signals.commanded[:, axis], response[:, axis]]
        pair = pair[np.isfinite(pair).all(axis=1)]
        if len(pair) * PERIOD < 2 * SHORTEST or pair.std(axis=0).max() < 2 * GENTLEST:
            continue
        if pair.std(axis=0).min() < 1e-9:
            continue  # such as a swing that shakes a hovering drone
        ratio = pair[:, 1].std() / pair[:, 0].std()
        agreement = np.corrcoef(pair.T)[0, 1]
        if agreement < -0.5:
            convention = "pitch accelerates towards +x" if name == "pitch" else "roll accelerates towards -y"
            problem = f"the drone {what} against its commanded {name}, where a positive {convention}"
            refuse(log, problem, blamed[0], advice="the sign of")
        if agreement > 0.5 and not 1 / (2 * RATIO) < ratio < greatest:
            refuse(log, f"the drone {what} {ratio:.3g} times as much as its commanded {name} says", *blamed)


def _check_alignment(log: Log, signals: _Signals, tilt: np.ndarray, what: str, blamed: Sequence[str]) -> None:
    """Raise a ConfigError if the motion matches `tilt` far better once that is turned, or moved in time."""
    known = tilt[np.isfinite(tilt + signals.quad_acceleration).all(axis=1)]
    if len(known) * PERIOD < 2 * SHORTEST or known.std(axis=0).max() < 2 * GENTLEST:
        return
    delays, matches = _correlations(tilt, signals)
    in_time = (USUAL_DELAYS[0] <= delays) & (delays <= USUAL_DELAYS[1])
    aligned = np.abs(matches) * np.cos(np.maximum(np.abs(np.angle(matches)) - HEADING, 0))
    as_given = max(aligned[:, in_time].max(), 0)
    turned = matches[:, in_time].ravel()[np.abs(matches[:, in_time]).argmax()]
    shifted = matches.real.max(axis=0)
    # Each explanation is judged by the share of the variance that it leaves.
    left_turned = 1 - abs(turned) ** 2
    left_shifted = 1 - shifted.max() ** 2
    least = min(left_turned, left_shifted)
    if least > 1 - GOOD_MATCH**2 or 1 - as_given**2 < 2 * least + 0.05:
        return
    problems = []
    advice = []
    if left_turned < 2 * least + 0.02:
        angle = 5 * round(math.degrees(np.angle(turned)) / 5)
        side = "left" if angle > 0 else "right"
        problems.append(
            f"the heading is off by about {abs(angle)} degrees, as the drone accelerates that far to the {side} "
            f"of its {what}"
        )
        advice.append("that a yaw of zero faces +x, and the signs and order of")
    if left_shifted < 2 * least + 0.02:  # on a circle, both explain the motion
        delay = delays[shifted.argmax()]
        problems.append(
            f"the drone moves about {abs(delay):.1f} s {'after' if delay > 0 else 'before'} its {what}, "
            f"so these are stamped too {'early' if delay > 0 else 'late'}"
        )
        advice.append("the clock of")
    refuse(log, "; or else ".join(problems), *blamed, advice=", and ".join(advice))


def _correlations(tilt: np.ndarray, signals: _Signals) -> tuple[np.ndarray, np.ndarray]:
    """Delays in s, and for each guess of the load's share and the drag a row of correlations of the force with `tilt`.

    They are complex. The angle is that by which the force lies to the left of the tilt.
    """
    as_complex = np.array([1, 1j])
    quad = signals.quad_acceleration
    load = np.where(np.isnan(signals.load_acceleration), quad, signals.load_acceleration)
    forces = [
        (1 - share) * quad + share * load + drag * signals.quad_velocity
        for share, drag in itertools.product(LOAD_SHARES, DRAG_RATES)
    ]
    cause = tilt @ as_complex
    effects = np.array(forces) @ as_complex
    reach = round(FURTHEST_DELAY / PERIOD)
    shifts = np.arange(-reach, reach + 1)
    matches = np.zeros((len(effects), len(shifts)), complex)
    padded = np.pad(cause, reach, constant_values=np.nan)
    has_effect = np.isfinite(effects[0])
    enough = 0.6 * np.isfinite(cause[has_effect]).sum()  # or a match may be chance
    for column, shift in enumerate(shifts):
        earlier = padded[reach - shift :][: len(cause)]
        rows = has_effect & np.isfinite(earlier)
        if rows.sum() >= enough:
            before = earlier[rows] - earlier[rows].mean()
            after = effects[:, rows] - effects[:, rows].mean(axis=1, keepdims=True)
            sizes = np.linalg.norm(before) * np.linalg.norm(after, axis=1)
            matches[:, column] = after @ before.conj() / np.maximum(sizes, 1e-12)
    return PERIOD * shifts, matches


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
    smoothing = SMOOTHING if recordings[0].n_drones == 1 else TEAM_SMOOTHING
    drones = [drone for each in recordings for drone in each.by_drone()]
    most = max(np.nanstd(_signals(each, span, smoothing).commanded, axis=0).max() for each in drones)
    if most >= GENTLEST:
        return
    advice = FLY_BRISKLY
    if most == 0:
        advice += " If it did, log the commands of the controller that flew it."
    if reasons := "; ".join(dict.fromkeys(reason for each in recordings for reason in each.reasons)):
        advice += f" Parts were left out: {reasons}."
    raise ConfigError(
        f"{', '.join(each.name for each in recordings):.500}: {TOO_GENTLE}. "
        f"The commanded pitch and roll vary by {math.degrees(most):.2f} degrees, and must vary by "
        f"{math.degrees(GENTLEST):g} or more. {advice}"
    )
