"""A flight log of either kind, as signals in SI units."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from mavp_gym import formats
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation import flight_log
from mavp_gym.fitting import sd_card
from mavp_gym.fitting.csv_log import read_csv
from mavp_gym.fitting.headings import ANGLES, COMMAND_RATES, FIRMWARE, Headings, Meaning
from mavp_gym.formats.files import decode_any_text, read_bytes
from mavp_gym.vehicles.crazyflie_firmware import FULL_THRUST

MAX_BYTES = 64 * 2**20
MAX_VALUE = 1e6  # in SI units, of all but the time. A larger value counts as missing.
MAX_TIME = 1e20
RESTART = 0.5  # s by which the time must fall, and stay lower, to count as another flight
QUATERNION = ("qx", "qy", "qz", "qw")


@dataclass(frozen=True)
class Log:
    """One row for each rising time. What the log lacks is NaN."""

    name: str
    time: np.ndarray  # s from the first row
    quad: np.ndarray  # positions in m
    load: np.ndarray
    attitude: np.ndarray  # roll, pitch and yaw in rad, of the rotation Rz(yaw) Ry(pitch) Rx(roll)
    commands: np.ndarray  # in the order of the vehicle's actions
    command_yaw: np.ndarray
    command_rates: (
        np.ndarray
    )  # of pitch and roll in rad/s, which some controllers feed forward; otherwise zero
    normalised: np.ndarray  # for each action, whether its column runs from -1 to 1 and is not in SI units
    headings: dict[str, str]  # of the column that each signal came from
    limits: dict[str, float]  # those of the vehicle's, such as `max_thrust`, that the log states

    @property
    def has_16_bit_thrust(self) -> bool:
        """Whether its thrust was converted to newtons from the firmware's setpoint."""
        return "thrust_share" in self.headings


def read_log(path: str | os.PathLike[str], actions: Sequence[str], full_thrust: float = FULL_THRUST) -> Log:
    """An SD-card log, which is known by its content, or CSV.

    Args:
        path: The file.
        actions: The names of the vehicle's actions.
        full_thrust: The thrust in N that the firmware means by 65,535, for a log that has it as such a number.
    """
    data, origin, headings = read_bytes(path, MAX_BYTES), str(path), Headings(actions)
    if data.startswith(sd_card.MAGIC):
        columns = sd_card.read_sd_card(data, origin)
        columns["time (s)"] = columns.pop("timestamp")
        columns = {name: column for name, column in columns.items() if "." in name or name == "time (s)"}
    else:
        columns = read_csv(decode_any_text(_without_unwritten_end(data, origin), origin), origin, headings)
    with np.errstate(all="ignore"):  # a damaged log may hold any bit pattern
        return _assemble(_Signals(columns, origin, headings), actions, full_thrust)


def _without_unwritten_end(data: bytes, origin: str) -> bytes:
    """A logger that loses power leaves zero bytes in place of the rest of its text. UTF-16 has them throughout."""
    written = data.rstrip(b"\0")
    if len(written) == len(data) or b"\0" in written or b"\n" not in written:
        return data
    warnings.warn(f"{origin} is truncated: it ends in zero bytes, and is read up to there.", stacklevel=1)
    return written[: written.rindex(b"\n") + 1]


class _Signals:
    def __init__(self, columns: dict[str, np.ndarray], origin: str, headings: Headings) -> None:
        self.origin, self.used, self.unitless = origin, dict[str, str](), list[str]()
        self._columns, self._headings = columns, headings
        self._sources: dict[str, dict[str, tuple[str, Meaning]]] = {"": {}}
        self._sources |= {meaning.source: {} for meaning in FIRMWARE.values()}
        for heading in columns:
            try:
                meaning = headings.meaning(heading)
            except ConfigError as problem:
                raise ConfigError(f"{origin}: {problem}.") from None
            if meaning:
                first, _ = self._sources[meaning.source].setdefault(meaning.signal, (heading, meaning))
                if first != heading:
                    raise ConfigError(
                        f"{origin}: {first!r:.80} and {heading!r:.80} could each be {meaning.signal}. Rename one."
                    )

    @property
    def from_firmware(self) -> bool:
        return any(found for source, found in self._sources.items() if source)

    def find(self, *signals: str) -> np.ndarray | None:
        """Columns from the first source that has them all. The firmware logs zeros for a part that is not in use."""
        for source, found in self._sources.items():
            if not found.keys() >= set(signals):
                continue
            names, meanings = zip(*(found[signal] for signal in signals), strict=True)
            values = np.column_stack([self._columns[name] for name in names]).astype(float)
            if np.isfinite(values).any() and (not source or np.nan_to_num(values).any()):
                self.used |= dict(zip(signals, names, strict=True))
                self.unitless += [
                    name for name, each in zip(names, meanings, strict=True) if each.scale is None
                ]
                values *= [meaning.scale or 1.0 for meaning in meanings]
                limit = MAX_TIME if signals[0] in ("time", "packed_quaternion") else MAX_VALUE
                return np.where(np.abs(values) < limit, values, np.nan)
        return None

    def require(self, *signals: str) -> np.ndarray:
        if (values := self.find(*signals)) is not None:
            return values
        present = max(self._sources.values(), key=lambda found: len(found.keys() & set(signals)))
        if not (lacking := [signal for signal in signals if signal not in present]):
            names = ", ".join(f"{present[signal][0]!r:.80}" for signal in signals)
            raise ConfigError(f"{self.origin} has no values, or only zeros, for {names}.")
        for heading in self._columns:
            if problem := self._headings.near_miss(heading, lacking[0]):
                raise ConfigError(f"{self.origin}: {problem}.")
        variables = [name for name, meaning in FIRMWARE.items() if meaning.signal == lacking[0]]
        ways = [f"a column {self._headings.example(lacking[0])!r}"]
        if lacking[0].startswith("command_"):
            ways.append(f"{lacking[0].replace('command', 'action')!r} from -1 to 1")
        if lacking[0] == "command_thrust":
            variables.append("controller.cmd_thrust")
        if lacking[0].startswith("load_"):
            ways = [f"{ways[0]} from motion capture, since stock firmware does not know where the load is"]
            ways.append(f"a custom build's {' or '.join(variables)}")
        elif variables:
            ways.append(f"the firmware's {' or '.join(variables)}")
        raise ConfigError(
            f"{self.origin} has no column for {', '.join(lacking)}. It needs {', or '.join(ways)}."
        )


def _assemble(signals: _Signals, actions: Sequence[str], full_thrust: float) -> Log:
    if (versions := signals.find("format_version")) is not None:
        newest = round(np.nanmax(versions, initial=1))
        formats.FLIGHT_LOG.stated_version({"format_version": newest}, signals.origin)  # refuses a newer one
    time = signals.require("time")[:, 0]
    quad, load = (signals.require(*(f"{body}_{axis}" for axis in "xyz")) for body in ("quad", "load"))
    if signals.used["time"] in signals.unitless and signals.from_firmware:
        time = _in_seconds(time, signals)
    commands, normalised = _commands(signals, actions, full_thrust)
    attitude, yaw = _attitude(signals, len(time)), signals.find("command_yaw")
    rates = None if normalised[0] else signals.find(*COMMAND_RATES)
    stated = {name: signals.find(name) for name in flight_log.LIMITS}
    if signals.unitless:
        names = ", ".join(f"{name:.40}" for name in signals.unitless)
        warnings.warn(f"{signals.origin} gives no unit for {names}. SI units are assumed.", stacklevel=1)
    rows = _rising_rows(time, signals.origin)
    return Log(
        name=signals.origin,
        time=time[rows] - time[rows[0]],
        quad=quad[rows],
        load=load[rows],
        attitude=attitude[rows],
        commands=commands[rows],
        command_yaw=attitude[rows, 2] if yaw is None else yaw[rows, 0],
        command_rates=np.zeros((len(rows), 2)) if rates is None else np.nan_to_num(rates[rows]),
        normalised=normalised,
        headings=signals.used,
        limits={
            name: float(np.nanmax(column))
            for name, column in stated.items()
            if column is not None and (column > 0).any()
        },
    )


def _in_seconds(time: np.ndarray, signals: _Signals) -> np.ndarray:
    """Bitcraze's tools save the firmware's variables beside a timestamp in milliseconds, and give no unit."""
    steps = np.abs(np.diff(time[np.isfinite(time)]))
    if not len(steps) or np.median(steps) < 1:
        return time
    signals.unitless.remove(heading := signals.used["time"])
    warnings.warn(
        f"{signals.origin} gives no unit for {heading:.40}. Milliseconds are assumed.", stacklevel=1
    )
    return time / 1000


def _commands(signals: _Signals, actions: Sequence[str], full_thrust: float) -> tuple[np.ndarray, np.ndarray]:
    """SI units are preferred. Pitch and roll are sought together, as one of them may well be zero throughout."""
    columns, normalised = [], list[bool]()
    for names in (actions[:2], *([name] for name in actions[2:])):
        physical = [f"command_{name}" for name in names]
        found = signals.find(*physical)
        if found is None and "thrust" in names and (share := signals.find("thrust_share")) is not None:
            found = full_thrust * share
            signals.used["command_thrust"] = signals.used["thrust_share"]
        normalised += [found is None] * len(names)
        if found is None:
            found = signals.find(*(f"action_{name}" for name in names))
        columns.append(signals.require(*physical) if found is None else found)
    return np.hstack(columns), np.array(normalised)


def _attitude(signals: _Signals, rows: int) -> np.ndarray:
    angles = np.full((rows, 3), np.nan)
    if (tilt := signals.find(*ANGLES[:2])) is not None:
        yaw = signals.find("yaw")
        return np.c_[tilt, np.zeros(rows) if yaw is None else yaw]
    quaternions = signals.find(*QUATERNION)
    if quaternions is None and (packed := signals.find("packed_quaternion")) is not None:
        quaternions = _unpack_quaternions(np.nan_to_num(packed[:, 0]).astype(np.uint32))
    if quaternions is None:
        lacking = " and ".join(name for name in ANGLES[:2] if signals.find(name) is None)
        warnings.warn(
            f"{signals.origin} has no measured {lacking or 'attitude'}, so its attitude is not used.",
            stacklevel=1,
        )
    elif (valid := np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1).any():
        with warnings.catch_warnings(action="ignore"):  # of gimbal lock
            angles[valid] = Rotation.from_quat(quaternions[valid]).as_euler("xyz")
    return angles


def _unpack_quaternions(packed: np.ndarray) -> np.ndarray:
    """The top two bits say which of x, y, z and w is largest. Each other has a sign, and 9 bits up to sqrt(1/2)."""
    fields = packed[:, None] >> np.array([20, 10, 0], np.uint32)
    others = np.where(fields & 512, -1.0, 1.0) * (fields & 511) * (np.sqrt(0.5) / 511)
    largest = (packed >> 30)[:, None] == np.arange(4)
    quaternions = np.empty(largest.shape)
    quaternions[~largest], quaternions[largest] = others.ravel(), np.sqrt(1 - (others**2).sum(axis=1))
    return quaternions


def _rising_rows(time: np.ndarray, origin: str) -> np.ndarray:
    """The rows that have a time, in its order. Of those with one time, the first stays."""
    rows = np.flatnonzero(np.isfinite(time))
    if len(rows) < 2:
        raise ConfigError(f"{origin} has fewer than two rows with a time.")
    if np.mean(np.diff(time[rows]) < 0) < 0.1:  # otherwise they were sorted by something else
        for row in np.flatnonzero(np.diff(median_filter(time[rows], 21, mode="nearest")) < -RESTART)[:1]:
            raise ConfigError(
                f"{origin}: the time starts again near row {rows[row] + 2} of its data. Give each flight a file."
            )
    rows = rows[np.unique(time[rows], return_index=True)[1]]
    # A damaged timestamp must not become the origin.
    reach = 100 * np.ptp(np.quantile(time[rows], [0.1, 0.9], method="nearest")) + 60
    return rows[np.abs(time[rows] - np.median(time[rows])) <= reach]
