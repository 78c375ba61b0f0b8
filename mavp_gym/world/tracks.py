"""Reading recordings of people: obsmat, `frame id x y`, and CSV with a header."""

import contextlib
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.formats import tables
from mavp_gym.formats.files import read_text

MAX_BYTES = 64 * 2**20
MAX_LINE_LENGTH = 10_000
MAX_TITLE_LINES = 20
MAX_COMMENTS = 1000  # above those lines, among which a header is sought
MAX_VALUE = 1e13
NAMES = {
    "frame": "frame frameid frameno framenum framenumber frameindex frameidx",
    "time": "time t timestamp seconds",
    "id": "id pid ped pedid pedestrian pedestrianid person persid personid track trackid agent agentid objectid",
    "x": "x posx xpos positionx xposition px",
    "y": "y posy ypos positiony yposition py",
}
LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
TIMES = {"s": 1.0, "sec": 1.0, "ms": 0.001}
UNITS = {"time": TIMES, "x": LENGTHS, "y": LENGTHS}
# A heading's letters and digits, in lower case: the column that it names, and the size of any unit that it names.
HEADINGS: dict[str, tuple[str, float | None]] = {
    name + unit: (column, UNITS[column][unit] if unit else None)
    for column, names in NAMES.items()
    for name in names.split()
    for unit in ("", *UNITS.get(column, ()))
}
HEADERLESS = {4: (0, 1, 2, 3), 8: (0, 1, 2, 4)}  # where frame, id, x and y are; obsmat has z before y
OBSMAT_VELOCITY = 5, 7  # where those along x and y are
NUMBER = re.compile(r"[-+\u2212]?[\d.,]{0,60}[\d.]([eE][-+]?\d+)?")
WHOLE_ENDING = re.compile(r"[.,]0*$")  # person 1.0 is person 1
RATE = r"(\d{1,9}(?:[.,]\d{1,9})?)(?: ?/ ?(\d{1,9}))?"  # such as 25, 29,97 or 30000/1001
RATE_NAME = r"(?:frame[ _-]?rate|fps|frames(?: per |/)s(?:ec|econd)?)(?: ?[(\[]\w+[)\]])?"
# On each line, the first of these forms that is found counts: `fps: 25`, `25 fps` and `fps 25`.
STATED_RATES = [
    re.compile(rf"{RATE_NAME} *[:=]\s*{RATE}", re.IGNORECASE),
    re.compile(rf"(?<![\w.]){RATE} ?(?:fps|frames(?: per |/)s)", re.IGNORECASE),
    re.compile(rf"{RATE_NAME}[\s,;\"]+{RATE}", re.IGNORECASE),
]
DEFAULT_FPS = 25.0
SAME_RATE = 0.05  # the share by which the rate that velocities imply may be off
LEAST_FPS = 1.5  # velocities that imply less are per frame, and not per second
LEAST_STEPS = 20  # from which velocities show a rate
TRANSPOSED = "The file is probably transposed: it needs one line for each person at each moment."
ROW = np.dtype(
    [("person", "i8"), ("time", "f8"), ("x", "f8"), ("y", "f8"), ("velocity", "f8", 2), ("line", "i8")]
)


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
    implied_fps: float | None  # by its velocities, if it has any that agree with its steps


@dataclass(frozen=True)
class _Format:
    delimiter: str
    width: int
    columns: dict[str, tuple[int, float]]  # the index of each, and the size of its unit
    has_header: bool
    with_unit: frozenset[str] = frozenset()  # the columns whose headings name a unit


def read_tracks(path: str | os.PathLike[str], fps: float | None = None, swapped: bool = False) -> Recording:
    """Read a recording.

    Args:
        path: The file.
        fps: Frames a second, for a file with frame numbers that does not state it. By default it is what an
            obsmat's velocities imply, or else 25.
        swapped: Whether to exchange the columns of the id and of the frame or time.
    """
    text = read_text(path, MAX_BYTES)
    try:
        lines, form = _find_rows(text, str(path), swapped)
        timed = "time" in form.columns
        stated = None if timed else _stated_rate(text.split("\n")[: lines[0][0] - 1], str(path), fps)
        rows = np.array(list(_read_rows(lines, form, str(path))), ROW)
    except ConfigError as error:
        raise ConfigError(f"{error} {TRANSPOSED}" if _is_wide(text) else str(error)) from None
    rows = np.sort(rows, order=("person", "time", "line"))
    implied = _implied_rate(rows)
    fps = None if timed else stated or fps or implied or DEFAULT_FPS
    if fps:
        rows["time"] /= fps
    rows["time"] -= rows["time"].min()
    points = np.c_[rows["x"], rows["y"]]
    repeated = (np.diff(rows["person"]) == 0) & (np.diff(rows["time"]) < 1e-6)
    for index in np.flatnonzero(repeated & np.diff(points, axis=0).any(axis=1))[:1]:
        first, second = rows["line"][index : index + 2]
        raise ConfigError(f"{path}, line {second}: line {first} has this person elsewhere at the same time.")
    rows = rows[np.r_[True, ~repeated]]
    points = points[np.r_[True, ~repeated]]
    cuts = np.flatnonzero(np.diff(rows["person"])) + 1
    return Recording(
        tracks=list(map(Track, np.split(rows["time"], cuts), np.split(points, cuts))),
        fps=fps,
        has_header=form.has_header,
        states_time=stated is not None or "time" in form.with_unit,
        states_length=form.with_unit >= {"x", "y"},
        implied_fps=implied,
    )


def _implied_rate(rows: np.ndarray) -> float | None:
    """The frame rate at which the steps best match the velocities. `rows` are sorted, and timed in frames."""
    frames = np.diff(rows["time"])
    velocities = rows["velocity"][:-1]
    usable = (np.diff(rows["person"]) == 0) & (frames > 0) & velocities.any(axis=1)
    steps = np.diff(np.c_[rows["x"], rows["y"]], axis=0)
    usable &= steps.any(axis=1)
    if usable.sum() < LEAST_STEPS:
        return None
    per_frame = steps[usable] / frames[usable, None]
    velocities = velocities[usable]
    speeds = np.linalg.norm(velocities, axis=1)
    rate = float(np.median(speeds / np.linalg.norm(per_frame, axis=1)))
    misfit = np.median(np.linalg.norm(rate * per_frame - velocities, axis=1) / speeds)
    if misfit > 0.2 or rate < LEAST_FPS:
        return None
    return DEFAULT_FPS if math.isclose(rate, DEFAULT_FPS, rel_tol=SAME_RATE) else float(f"{rate:.3g}")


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
    lines = [line for line in text.split("\n", 100) if line.strip() and not tables.COMMENT.match(line)]
    rows = [re.split(r"\s*;\s*" if ";" in line else r"[,\s]+", line.strip()) for line in lines]
    wide = min(HEADERLESS) <= len(rows) < len(rows[0]) and all(len(row) == len(rows[0]) for row in rows)
    return wide and bool(NUMBER.fullmatch(rows[0][1]))


def _find_rows(text: str, origin: str, swapped: bool) -> tuple[list[tables.Line], _Format]:
    """The lines of data, and their format. Titles may stand above the header or the data."""
    lines = tables.numbered_lines(text, origin, MAX_LINE_LENGTH)
    rows = tables.without_comments(lines)
    comments = list(itertools.takewhile(lambda line: tables.COMMENT.match(line[1]), lines))
    candidates = comments[-MAX_COMMENTS:] + rows[:MAX_TITLE_LINES]
    if found := tables.find_header(candidates, _is_header):
        index, delimiter = found
        number, header = candidates[index]
        form = _header_format(header, tables.TableReader(origin, number, delimiter))
        rows = [row for row in rows if row[0] > number and row[1] != header]
    elif rows:
        first, form = _bare_format(rows[:MAX_TITLE_LINES], origin)
        rows = rows[first:]
    if not rows:
        raise ConfigError(f"{origin} holds no rows of tracks: it is empty.")
    if swapped:
        columns = form.columns
        clock = "time" if "time" in form.columns else "frame"
        columns["id"], columns[clock] = (columns[clock][0], 1.0), (columns["id"][0], columns[clock][1])
    return rows, form


def _known_headings(cells: list[str]) -> list[tuple[int, str, float | None]]:
    """The index of each, the column that it names, and the size of any unit that it names."""
    keys = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    return [(index, *HEADINGS[key]) for index, key in enumerate(keys) if key in HEADINGS]


def _is_header(cells: list[str]) -> bool:
    columns = {column for _, column, _ in _known_headings(cells)}
    return columns >= {"id", "x", "y"} and bool(columns & {"frame", "time"})


def _header_format(header: str, table: tables.TableReader) -> _Format:
    cells = tables.without_empty_end(tables.split_header(header, table.delimiter))
    known = _known_headings(cells)
    columns = {column: (index, scale or 1.0) for index, column, scale in known}
    for index, column, _ in known:
        if (last := columns[column][0]) != index:
            raise table.error(f"{cells[index]!r} and {cells[last]!r} could each be the {column}: rename one")
    with_unit = frozenset(column for _, column, scale in known if scale)
    return _Format(table.delimiter, len(cells), columns, True, with_unit)


def _bare_format(lines: list[tables.Line], origin: str) -> tuple[int, _Format]:
    """The index of the first row of a file without a header, and its format."""
    for index, delimiter in itertools.product(range(len(lines)), (";", tables.SPACES, "\t", ",")):
        *titles, cells = (
            tables.without_empty_end(tables.split(line, delimiter)) for _, line in lines[: index + 1]
        )
        width = len(cells)
        if width in HEADERLESS and 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= width:
            # Anything that could be a header with unknown names, or a damaged row, is no title.
            if any(len(title) >= width - 1 or NUMBER.fullmatch(title[0]) for title in titles if title):
                break
            places = zip(("frame", "id", "x", "y"), HEADERLESS[width], strict=True)
            return index, _Format(delimiter, width, {name: (place, 1.0) for name, place in places}, False)
    number, line = lines[0]
    raise ConfigError(
        f"{origin}, line {number}: expected 4 columns (frame id x y), 8 columns (obsmat), or a header that "
        f"names id, x, y and frame or time, and found {line!r:.80}."
    )


def _read_rows(
    lines: list[tables.Line], form: _Format, origin: str
) -> Iterator[tuple[int, float, float, float, list[float], int]]:
    """Rows as `ROW` has them. The time is in frames, unless the file has times."""
    # Between commas, "1,234" may well be a frame or a position in millimetres.
    table = tables.TableReader(origin, lines[0][0], form.delimiter, "." if form.delimiter == "," else "")
    required = max(index for index, _ in form.columns.values()) + 1 if form.has_header else form.width

    def value(cells: list[str], column: str) -> float:
        index, scale = form.columns[column]
        cell = cells[index]
        if column == "time" and ":" in cell:  # in seconds, whatever the heading's unit
            return table.time(cell, column)
        number = table.number(cell, column)
        if not abs(number) <= MAX_VALUE:
            raise table.error(
                f"{column} is {cell!r:.40}, which is not a number between -{MAX_VALUE:g} and {MAX_VALUE:g}"
            )
        return scale * number

    def velocity(cells: list[str]) -> list[float]:
        """Zero where there is none. It only shows the frame rate, so a damaged one is no error."""
        if not form.has_header and form.width > max(OBSMAT_VELOCITY):
            with contextlib.suppress(ValueError):
                parts = [float(cells[index].replace(",", ".")) for index in OBSMAT_VELOCITY]
                if 1 / MAX_VALUE < math.hypot(*parts) < MAX_VALUE:
                    return parts
        return [0.0, 0.0]

    people: dict[float | str, int] = {}
    for cells in table.rows(lines, form.width, required):
        name = unicodedata.normalize("NFKC", cells[form.columns["id"][0]]).casefold()
        if not name or name == "nan":
            raise table.error("the id is missing")
        person = WHOLE_ENDING.sub("", name) if form.has_header else value(cells, "id")
        yield (
            people.setdefault(person, len(people)),
            value(cells, "time" if "time" in form.columns else "frame"),
            value(cells, "x"),
            value(cells, "y"),
            velocity(cells),
            table.line_number,
        )
