"""The binary log of a Crazyflie's SD-card deck, in versions 1 and 2.

All is little-endian. After MAGIC come the version and the number of event types, as u16. A type has an id, a name and
a count of variables, each of which is "name(T)" with a code of `struct`. Names end in a zero byte. An event is its
type's id, a timestamp and the values. A CRC-32 ends the file.
"""

import re
import struct
import warnings
import zlib
from array import array
from pathlib import Path

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import read_bytes
from mavp_gym.logs.columns import ColumnMap
from mavp_gym.logs.readers.base import MAX_BYTES, MAX_EVENTS, TIME, Format, Tables

MAGIC = b"\xbc"
MAX_EVENT_TYPES = 256
MAX_VARIABLES = 256
MAX_NAME = 100
CLOCKS = {1: ("<u4", 1e-3), 2: ("<u8", 1e-6)}  # each version's timestamp, and its unit in s
ROWS = "fixedFrequency"  # the event that usually holds the flight
ID_BYTES = 2
CHECKSUM_BYTES = 4
VARIABLE = re.compile(r"(.+)\(([bBhHiIlLqQefd?])\)")


def read(path: Path, origin: str, mapping: ColumnMap) -> Tables:
    """A table for each type of event, with ROWS first."""
    data = read_bytes(path, MAX_BYTES)
    header = _Header(data, origin)
    if (version := header.number()) not in CLOCKS:
        raise ConfigError(f"{origin} is an SD-card log of version {version}, and only 1 and 2 are known.")
    clock, tick = CLOCKS[version]
    types = {}
    for _ in range(header.count(MAX_EVENT_TYPES, "event types")):
        event = header.number()
        name = header.name()
        count = header.count(MAX_VARIABLES, "variables in an event")
        variables = [parse_variable(header.name(), origin) for _ in range(count)]
        if event in types:
            raise ConfigError(f"{origin} is damaged: its header lists event {event} twice.")
        types[event] = name, [("", "<u2"), (TIME, clock), *variables]
    order = sorted(types, key=lambda event: types[event][0] != ROWS)
    sizes = {event: row_size(types[event][1]) for event in order}
    whole = zlib.crc32(memoryview(data)[:-CHECKSUM_BYTES]) == int.from_bytes(data[-CHECKSUM_BYTES:], "little")
    starts, skipped = _find_events(data, header.place, len(data) - CHECKSUM_BYTES * whole, sizes, origin)
    rows = sum(map(len, starts.values()))
    if not rows:
        raise ConfigError(f"{origin} holds no rows: it ends after its header, or is damaged.")
    if skipped:
        warnings.warn(f"{origin} is damaged: {skipped:,} bytes hold no event, and are skipped.", stacklevel=1)
    elif not whole:
        warnings.warn(
            f"{origin} is truncated or damaged: its checksum does not match. "
            f"It is read as far as it goes, {rows:,} rows.",
            stacklevel=1,
        )
    tables = {}
    for event in order:
        if starts[event]:
            name, fields = types[event]
            tables[name] = read_rows(data, np.array(starts[event]), fields)
            tables[name][TIME] = tick * tables[name][TIME]
    return tables


def parse_variable(text: str, origin: str) -> tuple[str, str]:
    """Its name, and NumPy's code for its type."""
    if not (match := VARIABLE.fullmatch(text)):
        raise ConfigError(f"{origin} is damaged: {text!r} in its header is not a name and a type.")
    return match[1], f"<{np.dtype(match[2]).kind}{struct.calcsize('<' + match[2])}"


def row_size(fields: list[tuple[str, str]]) -> int:
    return sum(np.dtype(code).itemsize for _, code in fields)


def read_rows(data: bytes, starts: np.ndarray, fields: list[tuple[str, str]]) -> dict[str, np.ndarray]:
    """A column for each field that has a name, of the rows that begin at `starts`."""
    kind = np.dtype([("", code) for _, code in fields])  # numbered, since a variable may be listed twice
    windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), kind.itemsize)
    table = windows[starts].view(kind)[:, 0]
    return {name: table[field] for (name, _), field in zip(fields, kind.names or (), strict=True) if name}


def _find_events(
    data: bytes, place: int, end: int, sizes: dict[int, int], origin: str
) -> tuple[dict[int, "array[int]"], int]:
    """Where each whole event starts, and how many bytes were damaged. After those, it seeks the first type."""

    def event_at(start: int) -> int:
        return int.from_bytes(data[start : start + ID_BYTES], "little")

    starts = {event: array("q") for event in sizes}
    mark = next(iter(sizes), 0).to_bytes(ID_BYTES, "little")
    skipped = 0
    lost = False
    for _ in range(MAX_EVENTS + 1):
        if place + CHECKSUM_BYTES >= end:
            return starts, skipped
        size = sizes.get(event := event_at(place))
        # After damage, an id may be there by chance. It counts if another follows it.
        if size is None or (lost and event_at(place + size) not in sizes):
            found = data.find(mark, place + 1, end)
            resume = end if found < 0 else found
            skipped += resume - place
            place = resume
            lost = True
            continue
        if place + size <= end:
            starts[event].append(place)
        place += size
        lost = False
    raise ConfigError(f"{origin} is longer than the limit of {MAX_EVENTS:,} events.")


class _Header:
    def __init__(self, data: bytes, origin: str) -> None:
        self.data = data
        self.origin = origin
        self.place = len(MAGIC)

    def number(self) -> int:
        if self.place + 2 > len(self.data):
            raise ConfigError(f"{self.origin} is truncated: it ends within its header.")
        self.place += 2
        return int.from_bytes(self.data[self.place - 2 : self.place], "little")

    def count(self, limit: int, what: str) -> int:
        if (count := self.number()) > limit:
            raise ConfigError(f"{self.origin} declares {count:,} {what}, more than the limit of {limit}.")
        return count

    def name(self) -> str:
        start = self.place
        end = self.data.find(0, start, start + MAX_NAME + 1)
        if end < 0:
            raise ConfigError(
                f"{self.origin} is truncated or damaged: a name in its header does not end "
                f"within {MAX_NAME} bytes."
            )
        self.place = end + 1
        return self.data[start:end].decode("ascii", "replace")


FORMAT = Format("a Crazyflie's SD-card log", lambda _, head: head.startswith(MAGIC), read, ("crazyflie",))
