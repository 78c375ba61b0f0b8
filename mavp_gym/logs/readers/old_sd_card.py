"""The log of a Crazyflie's SD-card deck, from firmware that had no events.

A byte counts the variables, and each is "name(T)," with a code of `struct`. The first is `tick`, in ms. Then come
blocks, each of a byte that counts its rows, and those rows. A CRC-32 follows the header and each block.
"""

import re
import warnings
import zlib
from pathlib import Path

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import read_bytes
from mavp_gym.logs.columns import ColumnMap
from mavp_gym.logs.readers import sd_card
from mavp_gym.logs.readers.base import MAX_BYTES, MAX_EVENTS, TIME, Format, Tables

BEGINNING = re.compile(rb".tick\(I\),", re.DOTALL)
INTACT = 0xFFFFFFFF  # the CRC-32 of a block together with its checksum


def read(path: Path, origin: str, mapping: ColumnMap) -> Tables:
    data = read_bytes(path, MAX_BYTES)
    *texts, rest = data[1:].split(b",", max(data[0], 1))
    fields = [
        sd_card.parse_variable(text[: sd_card.MAX_NAME].decode("ascii", "replace"), origin) for text in texts
    ]
    size = sd_card.row_size(fields)
    place = len(data) - len(rest) + sd_card.CHECKSUM_BYTES
    starts: list[int] = []
    while place < len(data):
        rows_end = place + 1 + data[place] * size
        end = rows_end + sd_card.CHECKSUM_BYTES
        if zlib.crc32(data[place:end]) != INTACT:
            break
        starts += range(place + 1, rows_end, size)
        place = end
        if len(starts) > MAX_EVENTS:
            raise ConfigError(f"{origin} is longer than the limit of {MAX_EVENTS:,} events.")
    if not starts:
        raise ConfigError(f"{origin} holds no rows: it ends after its header, or is damaged.")
    if place < len(data):
        warnings.warn(
            f"{origin} is truncated or damaged after {len(starts):,} rows, and is read up to there.",
            stacklevel=1,
        )
    columns = sd_card.read_rows(data, np.array(starts), fields)
    return {"": columns | {TIME: columns["tick"] / 1000}}


FORMAT = Format(sd_card.FORMAT.name, lambda _, head: bool(BEGINNING.match(head)), read, ("crazyflie",))
