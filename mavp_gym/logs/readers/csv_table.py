"""A log in CSV, as people save it."""

import math
import re
import warnings
from array import array
from pathlib import Path

import numpy as np

from mavp_gym import formats
from mavp_gym.errors import ConfigError
from mavp_gym.formats import tables
from mavp_gym.formats.files import decode_any_text, read_bytes
from mavp_gym.logs import headings
from mavp_gym.logs.columns import ColumnMap
from mavp_gym.logs.readers.base import MAX_BYTES, Format, Tables, UnknownFormatError

MAX_LINE_LENGTH = 20_000
MAX_TITLE_LINES = 50
MAX_COLUMNS = 1000  # that are searched for known headings
FEWEST_KNOWN = 3  # headings that make a line the header
VERSION = "format_version"  # the column in which `mavp fly` states it


def read(path: Path, origin: str, mapping: ColumnMap) -> Tables:
    lines, ends_whole = read_lines(path, origin)
    first, delimiter = _find_header(lines[:MAX_TITLE_LINES], mapping)
    number, header = lines[first]
    rows = [row for row in tables.without_comments(lines[first + 1 :]) if row[1] != header]
    if delimiter == tables.SPACES:  # a unit in brackets stays with its heading
        header = re.sub(r"(?<=\S) (?=[(\[])", "", header)
    names = tables.split_header(header, delimiter)
    if rows and (with_units := _with_units(names, tables.split(rows[0][1], delimiter))):
        names = with_units
        del rows[0]
    table = tables.TableReader(origin, number, delimiter)
    columns = read_rows(table, names, rows, ends_whole, mapping, always=VERSION)
    if VERSION in columns:
        newest = round(np.nanmax(columns[VERSION].clip(max=1e6), initial=1))
        formats.FLIGHT_LOG.stated_version({VERSION: newest}, origin)  # refuses a newer one
    return {"": columns}


def read_lines(path: Path, origin: str) -> tuple[list[tables.Line], bool]:
    """The lines that hold anything, and whether the last of them has its line ending."""
    data = _without_unwritten_end(read_bytes(path, MAX_BYTES), origin)
    try:
        text = decode_any_text(data, origin)
    except ConfigError:
        raise UnknownFormatError(f"It is not text, and begins with {data[:8]!r}.") from None
    return tables.numbered_lines(text, origin, MAX_LINE_LENGTH), text.endswith("\n")


def read_rows(
    table: tables.TableReader,
    names: list[str],
    rows: list[tables.Line],
    ends_whole: bool,
    mapping: ColumnMap,
    always: str | None = None,
) -> dict[str, np.ndarray]:
    """Each column by its name. Only `always` and those that the mapping wants are read. An empty cell is NaN."""
    if not rows:
        raise ConfigError(f"{table.origin} has no rows under its header.")
    if len(rows) > 1 and not ends_whole and _is_cut(rows[-1][1], rows[-2][1], table.delimiter):
        warnings.warn(
            f"{table.origin} is truncated in line {rows[-1][0]}, and is read up to there.", stacklevel=1
        )
        rows = rows[:-1]
    wanted = {}
    for index, name in enumerate(names):
        signal = mapping.signal_of(name)
        if name in wanted:
            raise table.error(f"two columns are named {name!r:.80}")
        if signal or name == always:
            wanted[name] = index, table.time if signal == "time" else table.number
    values = array("d")
    for cells in table.rows(rows, len(names)):
        for name, (index, parse) in wanted.items():
            values.append(parse(cells[index], name) if index < len(cells) else math.nan)
    columns = dict(zip(wanted, np.array(values).reshape(len(rows), len(wanted)).T, strict=True))
    return dict.fromkeys(names, np.zeros(0)) | columns


def _without_unwritten_end(data: bytes, origin: str) -> bytes:
    """A logger that loses power leaves zero bytes in place of the rest of its text. UTF-16 has them throughout."""
    written = data.rstrip(b"\0")
    if len(written) == len(data) or b"\0" in written or b"\n" not in written:
        return data
    warnings.warn(f"{origin} is truncated: it ends in zero bytes, and is read up to there.", stacklevel=1)
    return written[: written.rindex(b"\n") + 1]


def _is_cut(line: str, before: str, delimiter: str) -> bool:
    """Whether it has fewer cells than the line before, or ends within an exponent."""
    fewer = len(tables.split(line, delimiter)) < len(tables.split(before, delimiter))
    return fewer or bool(re.search(r"\d[eE][-+]?$", line))


def _find_header(lines: list[tables.Line], mapping: ColumnMap) -> tuple[int, str]:
    """The line and the delimiter that give the most known headings. Titles may stand above that line."""

    def score(cells: list[str]) -> int:
        count = sum(mapping.signal_of(cell) is not None for cell in set(cells[:MAX_COLUMNS]))
        return count if count >= FEWEST_KNOWN else 0

    if found := tables.find_header(lines, score):
        return found
    raise UnknownFormatError(
        f"It begins with {lines[0][1]!r:.200}, and has no header with columns such as 'time (s)' and 'quad_x (m)'. "
        "If it is CSV with other headings, name them with --columns."
    )


def _with_units(names: list[str], cells: list[str]) -> list[str] | None:
    """The headings with their units, if `cells` is a row of units under the header."""
    if any(re.match(r"[-+.,]*\d", cell) and cell != "1" for cell in cells):
        return None
    units = [cell.strip("()[]-") for cell in cells] + [""] * len(names)
    if all(map(tables.MISSING.fullmatch, units)):
        return None
    return [
        name if unit in ("", "1") or any(headings.names_and_units(name).values()) else f"{name} ({unit})"
        for name, unit in zip(names, units, strict=False)
    ]


FORMAT = Format("CSV", lambda path, _: not path.is_dir(), read, ("mavp", "crazyflie"))
