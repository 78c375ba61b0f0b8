"""From signals that each have their own times to a `Log`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.logs import frames
from mavp_gym.logs.headings import ACTION, SHARE
from mavp_gym.logs.log import Log
from mavp_gym.logs.signals import Series, Signals

ANGLES = "roll", "pitch", "yaw"
LIMITS = "max_thrust", "max_tilt_deg", "max_climb_rate"
HOLD = 0.15  # s for which a command is taken to hold, or 2.5 times its usual spacing if that is more
MARGIN = 1.0  # s beyond the drone's readings. A logger begins with each topic's last message, however old.


def own_load(signals: Signals) -> Series | None:
    """Firmware that knows of no load logs zeros in its place."""
    load = _optional(signals, "load")
    return load if load and np.nan_to_num(load.values).any() else None


def assemble(signals: Signals, actions: Sequence[str], quad: Series, load: Series | None) -> Log:
    """`actions` are the vehicle's, and begin with pitch and roll. The positions are on the clock of `signals`."""
    attitude = _attitude(signals)
    tilt = _with_yaw(signals.require("command_attitude"), attitude)
    thrust = _thrust(signals, actions[2])
    others = {name: signals.require(f"command_{name}") for name in actions[3:]}
    given = [each for each in (tilt, thrust, *others.values()) if each]
    time = _timeline(quad, [each for each in (quad, load, attitude, *given) if each])
    if len(time) < 2:
        raise ConfigError(f"{signals.origin} has fewer than two rows with a time.")

    commanded = np.isin(time, np.concatenate([each.time for each in given]))
    roll, pitch, yaw = _held(tilt, time).T
    vertical = _held(thrust, time) if thrust else np.zeros(len(time))
    commands = np.column_stack([pitch, roll, vertical, *(_held(each, time) for each in others.values())])
    normalised = [each is None or each.unit == ACTION for each in (tilt, tilt, thrust, *others.values())]
    rates = None if normalised[0] else signals.find("command_rates")

    headings = {"time": signals.time_heading}
    headings |= _headings(quad, "quad_", "xyz") | _headings(load, "load_", "xyz")
    headings |= _headings(attitude, "", ANGLES)
    for series, names in [
        (tilt, ANGLES),
        (thrust, [actions[2]]),
        *((each, [name]) for name, each in others.items()),
    ]:
        headings |= _headings(series, "action_" if series and series.unit == ACTION else "command_", names)
    return Log(
        name=signals.origin,
        start=float(time[0]),
        time=time - time[0],
        quad=_placed(quad, time),
        load=_placed(load, time),
        attitude=_placed(attitude, time),
        commands=np.where(commanded[:, None], commands, np.nan),
        command_yaw=yaw,
        command_rates=np.nan_to_num(_held(rates, time)[:, ::-1]) if rates else np.zeros((len(time), 2)),
        normalised=np.array(normalised),
        landed=_flag(signals.find("landed"), time, default=False),
        tracked=_flag(signals.find("tracked"), time, default=True),
        headings=headings,
        limits=_limits(signals),
        has_thrust=thrust is not None,
        command_sampling=_spacing(tilt)
        if signals.kind.has_topics
        else 0.0,  # loggers of topics limit their rates
        share_unit=_share_unit(thrust),
    )


def _optional(signals: Signals, signal: str) -> Series | None:
    """A signal of which only some columns are there has a misspelt one, and must not pass for absent."""
    found = signals.find(signal)
    if not found and signals.lacking(signal):
        raise signals.missing(signal)
    return found


def _attitude(signals: Signals) -> Series | None:
    found = signals.find("attitude")
    if not found:
        lacking = " and ".join(signals.lacking("attitude")[:1]) or "attitude"
        warnings.warn(
            f"{signals.origin} has no measured {lacking}, so its attitude is not used.", stacklevel=1
        )
        return None
    return _with_yaw(found, None)


def _with_yaw(series: Series, attitude: Series | None) -> Series:
    """As roll, pitch and yaw. One that states no yaw is meant at the measured one, or else at zero."""
    is_axis = series.source.form == "thrust_axis"
    if series.values.shape[1] == 3 and not is_axis:
        return series
    yaw = np.full(len(series.time), frames.heading_of_zero_yaw(series.source.axes or "z-up"))
    if attitude and (known := np.isfinite(attitude.values[:, 2])).any():
        yaw = np.interp(series.time, attitude.time[known], np.unwrap(attitude.values[known, 2]))
    values = frames.from_thrust_axis(series.values, yaw) if is_axis else np.c_[series.values, yaw]
    return replace(series, values=values)


def _thrust(signals: Signals, action: str) -> Series | None:
    """The command that lifts the vehicle. A thrust that is always zero is not the one in use."""
    found = _optional(signals, f"command_{action}")
    if found and action == "thrust" and found.unit != ACTION and not np.nan_to_num(found.values).any():
        return None
    other = {"thrust": "climb", "climb": "thrust"}.get(action)
    if not found and other and signals.find(f"command_{other}"):
        raise ConfigError(
            f"{signals.origin} has no column for command_{action}, which this vehicle takes, but one for "
            f"command_{other}. Check --vehicle."
        )
    return found


def _share_unit(thrust: Series | None) -> str:
    if not thrust or thrust.unit not in SHARE:
        return ""
    return "pwm" if thrust.unit == "pwm" else "share"


def _limits(signals: Signals) -> dict[str, float]:
    stated = {name: signals.find(name) for name in LIMITS}
    return {
        name: float(np.nanmax(each.values))
        for name, each in stated.items()
        if each and (each.values > 0).any()
    }


def _timeline(quad: Series, every: Sequence[Series]) -> np.ndarray:
    time = np.unique(np.concatenate([each.time for each in every]))
    return time[(quad.time[0] - MARGIN <= time) & (time <= quad.time[-1] + MARGIN)]


def _spacing(series: Series) -> float:
    return float(np.median(np.diff(series.time))) if len(series.time) > 1 else 0.0


def _latest(series: Series, time: np.ndarray) -> np.ndarray:
    """Its last row at each time, or else its first."""
    return np.maximum(np.searchsorted(series.time, time, "right") - 1, 0)


def _placed(series: Series | None, time: np.ndarray) -> np.ndarray:
    """Three columns, with each reading in its own row and NaN between them."""
    if not series:
        return np.full((len(time), 3), np.nan)
    rows = _latest(series, time)
    return np.where((series.time[rows] == time)[:, None], series.values[rows], np.nan)


def _held(series: Series, time: np.ndarray) -> np.ndarray:
    rows = _latest(series, time)
    age = time - series.time[rows]
    return np.where(
        ((age >= 0) & (age <= max(HOLD, 2.5 * _spacing(series))))[:, None], series.values[rows], np.nan
    )


def _flag(series: Series | None, time: np.ndarray, default: bool) -> np.ndarray:
    """It may be logged only when it changes, so it holds without end."""
    if not series:
        return np.full(len(time), default)
    known = np.isfinite(series.values[:, 0])
    series = replace(series, time=series.time[known], values=series.values[known])
    return series.values[_latest(series, time), 0] != 0 if known.any() else np.full(len(time), default)


def _headings(series: Series | None, prefix: str, names: Sequence[str]) -> dict[str, str]:
    """A form such as a quaternion has no column for each part, so all of its columns are named."""
    if not series:
        return {}
    if series.source.form in ("xyz", "angles"):
        return {prefix + name: heading for name, heading in zip(names, series.headings, strict=False)}
    return {prefix + name: ", ".join(series.headings) for name in names}
