"""The columns of a flight log in CSV."""

import contextlib
import math
import re
import warnings
from array import array

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.headings import Headings
from mavp_gym.formats import tables

MAX_LINE_LENGTH = 20_000
MAX_TITLE_LINES = 50
# How the exports of motion-capture systems begin.
MOTION_CAPTURE = {
    "OptiTrack's Motive": re.compile(r"Format Version\W.*Take Name"),
    "Vicon": re.compile(r"(Objects|Trajectories|Segments)\W*$"),
    "Qualisys": re.compile(r"(FILE_VERSION|NO_OF_FRAMES)\s"),
}


def read_csv(text: str, origin: str, headings: Headings) -> dict[str, np.ndarray]:
    """Each column by its heading. One that `headings` does not know is left empty. An empty cell is NaN."""
    lines = tables.numbered_lines(text, origin, MAX_LINE_LENGTH)
    _refuse_motion_capture(lines[:MAX_TITLE_LINES], origin, headings)
    first, delimiter = _find_header(lines[:MAX_TITLE_LINES], origin, headings)
    number, header = lines[first]
    rows = [row for row in tables.without_comments(lines[first + 1 :]) if row[1] != header]
    table = tables.TableReader(origin, number, delimiter)
    if delimiter == tables.SPACES:  # a unit in brackets stays with its heading
        header = re.sub(r"(?<=\S) (?=[(\[])", "", header)
    names = tables.split_header(header, delimiter)
    try:
        if rows and (with_units := _with_units(names, tables.split(rows[0][1], delimiter), headings)):
            names = with_units
            del rows[0]
        signals = {name: meaning.signal for name in names if (meaning := headings.meaning(name))}
    except ConfigError as problem:
        raise table.error(problem) from None
    if not rows:
        raise ConfigError(f"{origin} has no rows under its header.")
    if len(rows) > 1 and not text.endswith("\n") and _is_cut(rows[-1][1], rows[-2][1], delimiter):
        warnings.warn(
            f"{origin} is truncated in line {rows.pop()[0]}, and is read up to there.", stacklevel=1
        )
    return dict.fromkeys(names, np.zeros(0)) | _read_columns(table, rows, names, signals)


def _read_columns(
    table: tables.TableReader, rows: list[tables.Line], names: list[str], signals: dict[str, str]
) -> dict[str, np.ndarray]:
    """The columns whose headings are the keys of `signals`."""
    wanted = []
    for name, signal in signals.items():
        if names.count(name) > 1:
            raise table.error(f"two columns are named {name!r:.80}")
        wanted.append((names.index(name), name, table.time if signal == "time" else table.number))
    values = array("d")
    for cells in table.rows(rows, len(names)):
        for index, name, read in wanted:
            values.append(read(cells[index], name) if index < len(cells) else math.nan)
    return dict(zip(signals, np.array(values).reshape(len(rows), len(wanted)).T, strict=True))


def _refuse_motion_capture(lines: list[tables.Line], origin: str, headings: Headings) -> None:
    for system, beginning in MOTION_CAPTURE.items():
        if beginning.match(lines[0][1]) and not _names_commands(lines, headings):
            raise ConfigError(
                f"{origin} is an export of {system}. That format holds positions but no commands, and both are "
                f"needed. Save them in one CSV file, with headings such as {headings.example('quad_x')!r} and "
                f"{headings.example('command_pitch')!r}."
            )


def _names_commands(lines: list[tables.Line], headings: Headings) -> bool:
    """Whether a user has added columns of commands, and left the export's title above them."""
    cells = {cell for _, line in lines for cell in re.split(r"[,;\t|]", line)[:1000]}
    with contextlib.suppress(ConfigError):  # a wrong unit, which is reported once the header is known
        meanings = filter(None, map(headings.meaning, cells))
        return any(meaning.signal.startswith(("command_", "action_")) for meaning in meanings)
    return True


def _is_cut(line: str, before: str, delimiter: str) -> bool:
    """Whether it has fewer cells than the line before, or ends within an exponent."""
    fewer = len(tables.split(line, delimiter)) < len(tables.split(before, delimiter))
    return fewer or bool(re.search(r"\d[eE][-+]?$", line))


def _find_header(lines: list[tables.Line], origin: str, headings: Headings) -> tuple[int, str]:
    """The line and the delimiter that give the most known headings. Titles may stand above that line."""

    def known(cell: str) -> bool:
        try:
            return headings.meaning(cell) is not None
        except ConfigError:  # its unit is wrong, which is reported once the line is known
            return True

    def score(cells: list[str]) -> int:
        count = sum(map(known, set(cells[:1000])))
        return count if count >= 3 else 0

    if found := tables.find_header(lines, score):
        return found
    examples = ", ".join(map(headings.example, ("time", "quad_x", "load_x", "command_pitch")))
    raise ConfigError(
        f"{origin} is neither an SD-card log nor CSV with a header that names columns such as {examples}. "
        f"It begins with {lines[0][1]!r:.80}."
    )


def _with_units(names: list[str], cells: list[str], headings: Headings) -> list[str] | None:
    """The headings with their units, if `cells` is a row of units under the header."""
    if any(re.match(r"[-+.,]*\d", cell) and cell != "1" for cell in cells):
        return None
    units = [cell.strip("()[]-") for cell in cells] + [""] * len(names)
    found = [headings.meaning(name) for name in names]
    joined = [
        f"{name} ({unit})" if unit and meaning and meaning.scale is None else name
        for name, unit, meaning in zip(names, units, found, strict=False)
    ]
    return None if all(map(tables.MISSING.fullmatch, units)) else joined
