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

import numpy as np

from mavp_gym.errors import ConfigError

MAGIC = b"\xbc"
MAX_EVENTS, MAX_EVENT_TYPES, MAX_VARIABLES, MAX_NAME = 1_000_000, 256, 256, 100
CLOCKS = {1: ("<u4", 1e-3), 2: ("<u8", 1e-6)}  # each version's timestamp, and its unit in s
ROWS = "fixedFrequency"  # the event that holds the flight
ID_BYTES, CHECKSUM_BYTES = 2, 4
VARIABLE = re.compile(r"(.+)\(([bBhHiIlLqQefd?])\)")


def read_sd_card(data: bytes, origin: str) -> dict[str, np.ndarray]:
    """A column for each variable, in the type that it was logged in, and `timestamp` in seconds."""
    header = _Header(data, origin)
    if (version := header.number()) not in CLOCKS:
        raise ConfigError(f"{origin} is an SD-card log of version {version}, and only 1 and 2 are known.")
    clock, tick = CLOCKS[version]
    sizes, rows = {}, None
    for _ in range(header.count(MAX_EVENT_TYPES, "event types")):
        event, name = header.number(), header.name()
        variables = [header.variable() for _ in range(header.count(MAX_VARIABLES, "variables in an event"))]
        # A variable may be listed twice, so the fields are numbered.
        kind = np.dtype([("", "<u2"), ("", clock), *(("", code) for _, code in variables)])
        if event in sizes:
            raise ConfigError(f"{origin} is damaged: its header lists event {event} twice.")
        sizes[event] = kind.itemsize
        if name == ROWS:
            rows = event, kind, [variable for variable, _ in variables]
    if rows is None:
        raise ConfigError(f"{origin} has no {ROWS} event. Put `on:{ROWS}` in the card's config.txt.")
    event, kind, names = rows
    whole = zlib.crc32(memoryview(data)[:-CHECKSUM_BYTES]) == int.from_bytes(data[-CHECKSUM_BYTES:], "little")
    end = len(data) - CHECKSUM_BYTES * whole
    starts, skipped = _find_events(data, header.place, end, sizes, event, origin)
    if not starts:
        raise ConfigError(f"{origin} holds no rows: it ends after its header, or is damaged.")
    if skipped:
        warnings.warn(f"{origin} is damaged: {skipped:,} bytes hold no event, and are skipped.", stacklevel=1)
    elif not whole:
        warnings.warn(
            f"{origin} is truncated or damaged: its checksum does not match. "
            f"It is read as far as it goes, {len(starts):,} rows.",
            stacklevel=1,
        )
    windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), kind.itemsize)
    table = windows[np.array(starts)].view(kind)[:, 0]
    _, stamps, *columns = (table[field] for field in kind.names or ())
    return dict(zip(names, columns, strict=True)) | {"timestamp": stamps * tick}


def _find_events(
    data: bytes, place: int, end: int, sizes: dict[int, int], wanted: int, origin: str
) -> tuple["array[int]", int]:
    """Where each whole event of the `wanted` type starts, and how many bytes were passed over as damaged."""

    def event_at(start: int) -> int:
        return int.from_bytes(data[start : start + ID_BYTES], "little")

    starts, skipped, lost, mark = array("q"), 0, False, wanted.to_bytes(ID_BYTES, "little")
    for _ in range(MAX_EVENTS + 1):
        if place + CHECKSUM_BYTES >= end:
            return starts, skipped
        size = sizes.get(event := event_at(place))
        # After damage, an id may be there by chance. It counts if another follows it.
        if size is None or (lost and event_at(place + size) not in sizes):
            found = data.find(mark, place + 1, end)
            resume = end if found < 0 else found
            place, skipped, lost = resume, skipped + resume - place, True
            continue
        if event == wanted and place + size <= end:
            starts.append(place)
        place, lost = place + size, False
    raise ConfigError(f"{origin} is longer than the limit of {MAX_EVENTS:,} events.")


class _Header:
    def __init__(self, data: bytes, origin: str) -> None:
        self.data, self.origin, self.place = data, origin, len(MAGIC)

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
        start, end = self.place, self.data.find(0, self.place, self.place + MAX_NAME + 1)
        if end < 0:
            raise ConfigError(
                f"{self.origin} is truncated or damaged: a name in its header does not end "
                f"within {MAX_NAME} bytes."
            )
        self.place = end + 1
        return self.data[start:end].decode("ascii", "replace")

    def variable(self) -> tuple[str, str]:
        """Its name, and NumPy's code for its type."""
        if not (match := VARIABLE.fullmatch(text := self.name())):
            raise ConfigError(f"{self.origin} is damaged: {text!r} in its header is not a name and a type.")
        return match[1], f"<{np.dtype(match[2]).kind}{struct.calcsize('<' + match[2])}"
