"""Reading recordings of people: obsmat, `frame id x y`, and CSV with a header."""

import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.files import read_text

MAX_BYTES, MAX_LINES, MAX_TITLE_LINES, MAX_VALUE = 64 * 2**20, 500_000, 20, 1e13
MAX_LINE_LENGTH = 10_000
NAMES = {
    "frame": "frame frameid frameno framenum framenumber frameindex frameidx",
    "time": "time t timestamp seconds",
    "id": "id pid ped pedid pedestrian pedestrianid person persid personid track trackid agent agentid objectid",
    "x": "x posx xpos positionx xposition px",
    "y": "y posy ypos positiony yposition py",
}
LENGTHS, TIMES = {"m": 1.0, "cm": 0.01, "mm": 0.001}, {"s": 1.0, "sec": 1.0, "ms": 0.001}
UNITS = {"time": TIMES, "x": LENGTHS, "y": LENGTHS}
# A heading's letters and digits, in lower case: the column that it names, and the size of any unit that it names.
HEADINGS: dict[str, tuple[str, float | None]] = {
    name + unit: (column, UNITS[column][unit] if unit else None)
    for column, names in NAMES.items()
    for name in names.split()
    for unit in ("", *UNITS.get(column, ()))
}
HEADERLESS = {4: (0, 1, 2, 3), 8: (0, 1, 2, 4)}  # where frame, id, x and y are; obsmat has z before y
NUMBER = re.compile(r"[-+\u2212]?[\d.,]{1,60}([eE][-+]?\d+)?")
COMMENT = re.compile(r"\s*[#%](?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0! or #N/A
RATE = r"(\d{1,9}(?:[.,]\d{1,9})?)(?: ?/ ?(\d{1,9}))?"  # such as 25, 29,97 or 30000/1001
RATE_NAME = r"(?:frame[ _-]?rate|fps|frames(?: per |/)s(?:ec|econd)?)(?: ?[(\[]\w+[)\]])?"
# On each line, the first of these forms that is found counts: `fps: 25`, `25 fps` and `fps 25`.
STATED_RATES = [
    re.compile(rf"{RATE_NAME} *[:=]\s*{RATE}", re.IGNORECASE),
    re.compile(rf"(?<![\w.]){RATE} ?(?:fps|frames(?: per |/)s)", re.IGNORECASE),
    re.compile(rf"{RATE_NAME}[\s,;\"]+{RATE}", re.IGNORECASE),
]
DEFAULT_FPS = 25.0
TRANSPOSED = "The file is probably transposed: it needs one line for each person at each moment."
ROW = np.dtype([("person", "i8"), ("time", "f8"), ("x", "f8"), ("y", "f8"), ("line", "i8")])


@dataclass(frozen=True)
class Track:
    """Where one person was: strictly rising times (s), and a position (m) for each."""

    times: np.ndarray
    points: np.ndarray

    def at(self, times: np.ndarray | float) -> np.ndarray:
        return np.stack([np.interp(times, self.times, axis) for axis in self.points.T], axis=-1)


@dataclass(frozen=True)
class Recording:
    """A track for each person, timed from the file's first moment, and how much of its scale the file states."""

    tracks: list[Track]
    fps: float | None  # by which frames became seconds; None for a file with times
    has_header: bool
    states_time: bool  # its frame rate, or the unit of its times
    states_length: bool  # the unit of its positions


@dataclass(frozen=True)
class _Format:
    delimiter: str | None  # None for any white space
    width: int
    columns: dict[str, tuple[int, float]]  # the index of each, and the size of its unit
    has_header: bool
    with_unit: frozenset[str] = frozenset()  # the columns whose headings name a unit


class _BadLine(Exception):
    """What is wrong with the line being read."""


def read_tracks(path: str | os.PathLike[str], fps: float | None = None, swapped: bool = False) -> Recording:
    """Read a recording.

    Args:
        path: The file.
        fps: Frames a second, for a file with frame numbers that does not state it. By default 25.
        swapped: Whether to exchange the columns of the id and of the frame or time.
    """
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_LINES:
        raise ConfigError(f"{path} is longer than the limit of {MAX_LINES:,} lines.")
    try:
        lines, form = _find_rows(text, str(path), swapped)
        timed = "time" in form.columns
        stated = None if timed else _stated_rate(text.split("\n")[: lines[0][0] - 1], str(path), fps)
        fps = stated or fps or DEFAULT_FPS
        rows = np.array(list(_read_rows(lines, form, str(path), fps)), ROW)
    except ConfigError as error:
        raise ConfigError(f"{error} {TRANSPOSED}" if _is_wide(text) else str(error)) from None
    rows = np.sort(rows, order=("person", "time", "line"))
    rows["time"] -= rows["time"].min()
    points = np.c_[rows["x"], rows["y"]]
    repeated = (np.diff(rows["person"]) == 0) & (np.diff(rows["time"]) < 1e-6)
    for index in np.flatnonzero(repeated & np.diff(points, axis=0).any(axis=1))[:1]:
        first, second = rows["line"][index : index + 2]
        raise ConfigError(f"{path}, line {second}: line {first} has this person elsewhere at the same time.")
    rows, points = rows[np.r_[True, ~repeated]], points[np.r_[True, ~repeated]]
    cuts = np.flatnonzero(np.diff(rows["person"])) + 1
    return Recording(
        tracks=list(map(Track, np.split(rows["time"], cuts), np.split(points, cuts))),
        fps=None if timed else fps,
        has_header=form.has_header,
        states_time=stated is not None or "time" in form.with_unit,
        states_length=form.with_unit >= {"x", "y"},
    )


def _stated_rate(preamble: list[str], origin: str, given: float | None) -> float | None:
    """The frame rate in the comments and titles above the first row. `given` may only choose among several."""
    rates = set()
    for line in preamble:
        found = (form.findall(line) for form in STATED_RATES)
        for count, seconds in next(filter(None, found), []):
            rate = float(count.replace(",", ".")) / max(int(seconds or 1), 1)
            if rate > 0:
                rates.add(rate)
    if not rates:
        return None
    listed = " and ".join(f"{rate:g}" for rate in sorted(rates))
    if given is not None:
        rates = {rate for rate in rates if math.isclose(rate, given, rel_tol=0.002)}  # 29.97 is 30
        if not rates:
            raise ConfigError(
                f"{origin} states a frame rate of {listed}, but fps is {given:g}. Leave out fps, or correct the file."
            )
    elif len(rates) > 1:
        raise ConfigError(f"{origin} states the frame rates {listed}. Set fps to that of its frame numbers.")
    return max(rates)


def looks_transposed(path: str | os.PathLike[str]) -> bool:
    return _is_wide(read_text(path, MAX_BYTES))


def _is_wide(text: str) -> bool:
    """Whether it has a line for each quantity, more columns than that, and no header."""
    lines = [line for line in text.split("\n", 100) if line.strip() and not COMMENT.match(line)]
    rows = [re.split(r"\s*;\s*" if ";" in line else r"[,\s]+", line.strip()) for line in lines]
    wide = min(HEADERLESS) <= len(rows) < len(rows[0]) and all(len(row) == len(rows[0]) for row in rows)
    return wide and bool(NUMBER.fullmatch(rows[0][1]))


def _find_rows(text: str, origin: str, swapped: bool) -> tuple[list[tuple[int, str]], _Format]:
    """The numbered lines of data, and their format."""
    lines = list(_content(text, origin))
    try:
        first, form = _find_format([line for _, line in lines[:MAX_TITLE_LINES]]) if lines else (0, None)
    except (_BadLine, csv.Error) as problem:
        raise ConfigError(f"{origin}, line {lines[0][0]}: {problem}.") from None
    if form is None or first == len(lines):
        raise ConfigError(f"{origin} holds no rows of tracks: it is empty.")
    if swapped:
        columns, clock = form.columns, "time" if "time" in form.columns else "frame"
        columns["id"], columns[clock] = (columns[clock][0], 1.0), (columns["id"][0], columns[clock][1])
    return lines[first:], form


def _read_rows(
    lines: list[tuple[int, str]], form: _Format, origin: str, fps: float
) -> Iterator[tuple[int, float, float, float, int]]:
    people: dict[float | str, int] = {}
    marks: set[str] = set()
    for number, line in lines:
        try:
            person, time, x, y = _read_row(_split(line, form.delimiter), form, fps, marks)
        except (_BadLine, csv.Error) as problem:
            raise ConfigError(f"{origin}, line {number}: {problem}.") from None
        yield people.setdefault(person, len(people)), time, x, y, number


def _content(text: str, origin: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without blanks and comments, but for a header in a comment, as numpy writes it."""
    first = True
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise ConfigError(
                f"{origin}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters."
            )
        comment = COMMENT.match(line)
        content = line[comment.end() if comment else 0 :].strip(" ")
        if content.strip(' \t,;"') and (not comment or (first and _header_format(content))):
            first = False
            yield number, content


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    quoted = '"' in line
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if quoted
        else line.split(delimiter)
    )
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _find_format(lines: list[str]) -> tuple[int, _Format]:
    """The format, and the index of the first row of data. Titles may stand above the header or the data."""
    for index, line in enumerate(lines):
        if form := _header_format(line):
            return index + 1, form
    for index, line in enumerate(lines):
        if form := _bare_format(line):
            # Anything that could be a header with unknown names, or a damaged row, is no title.
            above = [_split(title, form.delimiter) for title in lines[:index]]
            if all(len(cells) < form.width - 1 and not NUMBER.fullmatch(cells[0]) for cells in above):
                return index, form
            break
    raise _BadLine(
        "expected 4 columns (frame id x y), 8 columns (obsmat), or a header that names id, x, y and "
        f"frame or time, and found {lines[0]!r:.80}"
    )


def _header_format(line: str) -> _Format | None:
    for delimiter in (";", "\t", ",", None):
        cells = _split(line, delimiter)
        if columns := _read_header(cells):
            with_unit = frozenset(column for column, (_, scale) in columns.items() if scale)
            scaled = {column: (index, scale or 1.0) for column, (index, scale) in columns.items()}
            return _Format(delimiter, len(cells), scaled, True, with_unit)
    return None


def _bare_format(line: str) -> _Format | None:
    for delimiter in (";", None, "\t", ","):
        cells = _split(line, delimiter)
        if len(cells) in HEADERLESS and 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= len(cells):
            places = zip(("frame", "id", "x", "y"), HEADERLESS[len(cells)], strict=True)
            return _Format(delimiter, len(cells), {name: (place, 1.0) for name, place in places}, False)
    return None


def _read_header(cells: list[str]) -> dict[str, tuple[int, float | None]] | None:
    keys = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    found = [(index, *HEADINGS[key]) for index, key in enumerate(keys) if key in HEADINGS]
    columns = {column: (index, scale) for index, column, scale in found}
    if not (columns.keys() >= {"id", "x", "y"} and columns.keys() & {"frame", "time"}):
        return None
    for index, column, _ in found:
        if (last := columns[column][0]) != index:
            raise _BadLine(f"{cells[index]!r} and {cells[last]!r} could each be the {column}: rename one")
    return columns


def _read_row(
    cells: list[str], form: _Format, fps: float, marks: set[str]
) -> tuple[float | str, float, float, float]:
    needed = max(index for index, _ in form.columns.values()) + 1 if form.has_header else form.width
    if not needed <= len(cells) <= form.width:
        raise _BadLine(f"expected {form.width} columns, and found {len(cells)}")

    def value(column: str) -> float:
        index, scale = form.columns[column]
        if column == "time" and ":" in cells[index]:
            return _moment(cells[index])
        return scale * _number(cells[index], column, form.delimiter != ",", marks)

    name = unicodedata.normalize("NFKC", cells[form.columns["id"][0]]).casefold()
    if not name or name == "nan":
        raise _BadLine("the id is missing")
    person = re.sub(r"[.,]0*$", "", name) if form.has_header else value("id")
    return person, value("time") if "time" in form.columns else value("frame") / fps, value("x"), value("y")


def _number(cell: str, column: str, decimal_comma: bool, marks: set[str]) -> float:
    """`marks` collects the file's decimal marks: with two kinds, one of them separates thousands."""
    text = cell.replace("\u2212", "-")
    try:
        number = float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        raise _BadLine(f"{column} is {cell!r:.40}, which is not a number") from None
    if not math.isfinite(number) or abs(number) > MAX_VALUE:
        raise _BadLine(f"{column} is {cell!r:.40}, and must be finite and at most {MAX_VALUE:g} in size")
    marks.update(mark for mark in ".," if mark in cell)
    if len(marks) > 1:
        raise _BadLine(
            f"{column} is {cell!r:.40}, but the file uses both '.' and ',' in numbers: "
            "save it without thousands separators"
        )
    return number


def _moment(cell: str) -> float:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise _BadLine(
            f"time is {cell!r:.40}, which is neither seconds nor an ISO 8601 date and time"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
