"""Finding a signal among a file's tables, and converting it to SI units and our axes."""

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from mavp_gym.errors import ConfigError
from mavp_gym.logs import frames, headings
from mavp_gym.logs.columns import (
    OWN_COMMAND,
    SIGNALS,
    UNITLESS_FORMS,
    ColumnMap,
    Source,
    is_topic,
    without_version,
)
from mavp_gym.logs.readers.base import Format, Tables

MAX_VALUE = 1e6  # in SI units, of all but the time. A larger value counts as missing.
MAX_TIME = 1e20
RESTART = 0.5  # s by which the time must fall, and stay lower, to count as another flight
LONGEST_LIST = 1500  # characters of names in a message


@dataclass(frozen=True)
class Series:
    """A signal at its own rising times. An attitude is roll, pitch and perhaps yaw, or else a thrust axis."""

    time: np.ndarray  # s on the file's clock
    values: np.ndarray  # a row for each time
    headings: list[str]  # of its columns, for messages
    unit: str  # of the first of those
    source: Source


@dataclass(frozen=True)
class _Column:
    heading: str
    unit: str  # "" if neither the heading nor the mapping states one
    sign: float


class Signals:
    """The signals of one file.

    Args:
        origin: The file's name, for messages.
        kind: Its format.
        tables: What its reader gave.
        mapping: Where the signals may be.
    """

    def __init__(self, origin: str, kind: Format, tables: Tables, mapping: ColumnMap) -> None:
        self.origin = origin
        self.kind = kind
        self.time_heading = "time"
        self._tables = tables
        self._mapping = mapping
        self._axes_used: set[str | None] = set()
        self._unitless: dict[str, None] = {}
        self._clocks: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._names = {
            topic: {heading: headings.names_and_units(heading) for heading in table}
            for topic, table in tables.items()
        }

    def find(self, signal: str) -> Series | None:
        """From the first source whose values change, or else the first that has values.

        Firmware goes on logging the variables of a controller that is not in use. A signal that the user names must
        be there.
        """
        best = None
        for source, topic, columns in self._candidates(signal):
            values = self._values(signal, source, topic, columns)
            known = values[np.isfinite(values).all(axis=1)]
            changes = bool((known != known[:1]).any())
            if changes or (len(known) and not best):
                best = source, topic, columns, values
            if changes:
                break
        if not best:
            if self._mapping.own.stated().get(signal):
                raise self.missing(signal)
            return None
        source, topic, columns, values = best
        if source.form in ("xyz", "angles", *UNITLESS_FORMS):
            self._axes_used.add(source.axes)
        self._note_units(signal, source, columns)
        rows, time = self._clock(topic)
        prefix = f"{topic}." if self.kind.has_topics else ""
        names = [prefix + column.heading for column in columns]
        return Series(time, values[rows], names, columns[0].unit, source)

    def require(self, signal: str) -> Series:
        if found := self.find(signal):
            return found
        raise self.missing(signal)

    def lacking(self, signal: str) -> list[str]:
        """The columns that would complete a source of which the file has a part."""
        for source in self._mapping.sources[signal]:
            for topic in self._topics(source):
                names = [name for name in source.columns if not self._column(signal, source, topic, name)]
                if 0 < len(names) < len(source.columns):
                    return [name.removeprefix("-") for name in names]
        return []

    def missing(self, signal: str) -> ConfigError:
        """The error that says where the signal was sought, and what the file has."""
        for _, _, columns in self._candidates(signal):
            names = _listed(column.heading for column in columns)
            return ConfigError(f"{self.origin} has no values for {signal} in {names}.")
        sources = self._mapping.sources[signal]
        advice = "Say where it is with --columns."
        if lacking := self.lacking(signal):
            return ConfigError(
                f"{self.origin} has no column {_listed(lacking)}, which {signal} needs. {advice}"
            )
        if not self.kind.has_topics:
            sought = "".join(f"columns such as {_listed(each.columns)}" for each in sources[:1])
            present = f"Its columns are {_listed(name for table in self._tables.values() for name in table)}."
        elif topics := [
            (each, topic) for each in sources for topic in self._topics(each) if self._tables[topic]
        ]:
            source, topic = topics[0]
            sought = f"{_listed(source.columns)} of {topic!r:.80}"
            present = f"That topic has {_listed(self._tables[topic])}."
        else:
            sought = f"the topics {_listed(name for each in sources for name in each.topic)}"
            present = f"Its topics are {_listed(self._tables)}."
        place = f", which is sought in {sought}" if sources else ""
        return ConfigError(f"{self.origin} has no {signal}{place}. {advice} {present}")

    def finish(self) -> None:
        """Report what was assumed, and refuse axes that changed nothing."""
        axes = self._mapping.own.axes
        if axes and axes not in self._axes_used:
            raise ConfigError(
                f"--columns has `axes: {axes}`, and {self.origin} is {self.kind.name}, whose axes are known. "
                "State axes only for a signal that you map."
            )
        if self._unitless:
            names = ", ".join(f"{name:.40}" for name in self._unitless)
            warnings.warn(f"{self.origin} gives no unit for {names}. SI units are assumed.", stacklevel=1)

    def _candidates(self, signal: str) -> Iterator[tuple[Source, str, list[_Column]]]:
        for source in self._mapping.sources[signal]:
            if self.kind.has_topics and not source.topic and signal in self._mapping.own.stated():
                raise ConfigError(
                    f"{self.origin} is {self.kind.name}, so --columns must give {signal} a topic."
                )
            complete = {}
            for topic in self._topics(source):
                if columns := self._columns(signal, source, topic):
                    complete[topic] = columns
            if source.topic and len(set(map(without_version, complete))) > 1:
                raise ConfigError(
                    f"{self.origin}: {_listed(complete)} could each be {signal}. Name one with --columns."
                )
            for topic, columns in complete.items():
                yield source, topic, columns

    def _topics(self, source: Source) -> list[str]:
        """The tables that a source may be in."""
        if not source.topic:
            return [] if self.kind.has_topics else list(self._tables)
        for name in source.topic:
            topics = [topic for topic in self._tables if is_topic(topic, name)]
            if topics:
                return [topic for topic in topics if topic.strip("/") == name.strip("/")] or topics
        return []

    def _columns(self, signal: str, source: Source, topic: str) -> list[_Column] | None:
        columns = [self._column(signal, source, topic, name) for name in source.columns]
        found = [column for column in columns if column]
        return found if len(found) == len(columns) else None

    def _column(self, signal: str, source: Source, topic: str, name: str) -> _Column | None:
        key = headings.name_key(name)
        units = _units(signal, source)
        found = []
        for heading, names in self._names[topic].items():
            if key not in names:
                continue
            # A mapping that spells out the whole heading may correct its unit.
            stated = next((unit for unit in names.values() if unit in units), "")
            unit = (names[key] or source.unit or stated) if units.keys() - {headings.ACTION} else source.unit
            if unit and unit not in units and headings.bracketed(heading):
                raise ConfigError(
                    f"{self.origin}: the column {heading!r:.80} has the unit {unit!r:.20}, "
                    f"and needs one of {headings.describe(units)}."
                )
            if not unit or unit in units:
                found.append(_Column(heading, unit, -1.0 if name.startswith("-") else 1.0))
        if len(found) > 1:
            names_found = _listed(column.heading for column in found)
            raise ConfigError(f"{self.origin}: {names_found} could each be {name:.80}. Rename one.")
        return found[0] if found else None

    def _values(self, signal: str, source: Source, topic: str, columns: list[_Column]) -> np.ndarray:
        units = _units(signal, source)
        raw = np.column_stack([self._tables[topic][column.heading] for column in columns]).astype(float)
        factors = [column.sign * source.scale * units.get(column.unit, 1.0) for column in columns]
        values = (raw - source.zero) * factors
        limit = MAX_TIME if signal == "time" or source.form == "compressed" else MAX_VALUE
        return _from_form(np.where(np.abs(values) < limit, values, np.nan), source)

    def _note_units(self, signal: str, source: Source, columns: list[_Column]) -> None:
        if _units(signal, source).keys() - {headings.ACTION}:
            self._unitless |= dict.fromkeys(column.heading for column in columns if not column.unit)

    def _clock(self, topic: str) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a table that are used, and their times."""
        if topic not in self._clocks:
            for source in self._mapping.sources["time"]:
                if columns := self._columns("time", source, topic):
                    break
            else:
                raise self.missing("time")
            self._note_units("time", source, columns)
            self.time_heading = columns[0].heading
            time = self._values("time", source, topic, columns)[:, 0]
            rows = _rising_rows(time, self.origin)
            self._clocks[topic] = rows, time[rows]
        return self._clocks[topic]


def _units(signal: str, source: Source) -> headings.Units:
    if source.unit == headings.ACTION:
        return OWN_COMMAND.units
    return {} if source.form in UNITLESS_FORMS else SIGNALS.get(signal, OWN_COMMAND).units


def _from_form(values: np.ndarray, source: Source) -> np.ndarray:
    axes = source.axes or "z-up"
    match source.form:
        case "xyz" | "thrust_axis":
            return frames.vectors(values, axes)
        case "angles":
            return frames.from_angles(values, axes)
        case "xyzw":
            return frames.from_quaternions(values, axes)
        case "wxyz":
            return frames.from_quaternions(np.roll(values, -1, axis=1), axes)
        case "compressed":
            return frames.from_quaternions(frames.unpack_quaternions(values[:, 0]), axes)
        case "sum":
            return values.sum(axis=1, keepdims=True)
        case "mean":
            return values.mean(axis=1, keepdims=True)
        case "norm" | "any":
            return np.linalg.norm(values, axis=1, keepdims=True)
    return values


def _rising_rows(time: np.ndarray, origin: str) -> np.ndarray:
    """The rows that have a time, in its order. Of those with one time, the first stays."""
    rows = np.flatnonzero(np.isfinite(time))
    if not len(rows):
        raise ConfigError(f"{origin} has no rows with a time.")
    if np.sum(np.diff(time[rows]) < 0) < 0.1 * len(rows):  # otherwise they were sorted by something else
        for row in np.flatnonzero(np.diff(median_filter(time[rows], 21, mode="nearest")) < -RESTART)[:1]:
            raise ConfigError(
                f"{origin}: the time starts again near row {rows[row] + 2} of its data. Give each flight a file."
            )
    rows = rows[np.unique(time[rows], return_index=True)[1]]
    # A damaged timestamp must not become the origin.
    reach = 100 * np.ptp(np.quantile(time[rows], [0.1, 0.9], method="nearest")) + 60
    return rows[np.abs(time[rows] - np.median(time[rows])) <= reach]


def _listed(names: Iterable[str]) -> str:
    quoted = ", ".join(f"{name!r:.80}" for name in dict.fromkeys(names))
    return textwrap.shorten(quoted, LONGEST_LIST, placeholder=" and more") or "none"
