"""The columns of a CSV file, as spreadsheets and scripts save it."""

import contextlib
import csv
import math
import re
import warnings
from array import array
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.headings import Headings

MAX_LINES, MAX_LINE_LENGTH, MAX_TITLE_LINES = 500_000, 20_000, 50
DELIMITERS = (",", ";", "\t", "|", " ")
MISSING = {"", "na", "n/a", "null", "none", "-", "--", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
# How the exports of motion-capture systems begin.
MOTION_CAPTURE = {
    "OptiTrack's Motive": re.compile(r"Format Version\W.*Take Name"),
    "Vicon": re.compile(r"(Objects|Trajectories|Segments)\W*$"),
    "Qualisys": re.compile(r"(FILE_VERSION|NO_OF_FRAMES)\s"),
}
CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:\.\d{1,9})?)")


def read_csv(text: str, origin: str, headings: Headings) -> dict[str, np.ndarray]:
    """Each column by its heading. One that `headings` does not know is left empty. An empty cell is NaN."""
    if text.count("\n") > MAX_LINES:
        raise ConfigError(f"{origin} is longer than the limit of {MAX_LINES:,} lines.")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"`')]
    if not lines:
        raise ConfigError(f"{origin} is empty.")
    for number, line in lines:
        if len(line) > MAX_LINE_LENGTH:
            raise ConfigError(
                f"{origin}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters."
            )
    for system, beginning in MOTION_CAPTURE.items():
        if beginning.match(lines[0][1]) and not _names_commands(lines[:MAX_TITLE_LINES], headings):
            raise ConfigError(
                f"{origin} is an export of {system}. That format holds positions but no commands, and both are "
                f"needed. Save them in one CSV file, with headings such as {headings.example('quad_x')!r} and "
                f"{headings.example('command_pitch')!r}."
            )
    first, delimiter = _find_header([line for _, line in lines[:MAX_TITLE_LINES]], origin, headings)
    (number, header), rows = lines[first], [row for row in lines[first + 1 :] if row[1].lstrip()[:1] != "#"]
    names = _split(header.lstrip("#% "), delimiter)
    try:
        if rows and (with_units := _with_units(names, _split(rows[0][1], delimiter), headings)):
            names, rows = with_units, rows[1:]
        wanted = {index: name for index, name in enumerate(names) if headings.meaning(name)}
        for name in wanted.values():
            if names.count(name) > 1:
                raise ConfigError(f"two columns are named {name!r:.80}")
        if len(rows) > 1 and not text.endswith("\n") and _is_cut(rows[-1][1], rows[-2][1], delimiter):
            warnings.warn(
                f"{origin} is truncated in line {rows.pop()[0]}, and is read up to there.", stacklevel=1
            )
        values, numbers = array("d"), _Numbers()
        for number, line in rows:  # noqa: B007
            if line != header:
                values.extend(numbers.of_row(_split(line, delimiter), len(names), wanted))
    except ConfigError as problem:
        raise ConfigError(f"{origin}, line {number}: {problem}.") from None
    if not values:
        raise ConfigError(f"{origin} has no rows under its header.")
    columns = np.array(values).reshape(-1, len(wanted)).T
    return dict.fromkeys(names, np.zeros(0)) | dict(zip(wanted.values(), columns, strict=True))


def _names_commands(lines: list[tuple[int, str]], headings: Headings) -> bool:
    """Whether a user has added columns of commands, and left the export's title above them."""
    cells = {cell for _, line in lines for cell in re.split(r"[,;\t|]", line)[:1000]}
    with contextlib.suppress(ConfigError):  # a wrong unit, which is reported once the header is known
        meanings = filter(None, map(headings.meaning, cells))
        return any(meaning.signal.startswith(("command_", "action_")) for meaning in meanings)
    return True


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets stays with its heading
        line = re.sub(r"\s+", " ", re.sub(r"(?<=\S) (?=[(\[])", "", line.strip()))
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_cut(line: str, before: str, delimiter: str) -> bool:
    """Whether it has fewer cells than the line before, or ends within an exponent."""
    fewer = len(_split(line, delimiter)) < len(_split(before, delimiter))
    return fewer or bool(re.search(r"\d[eE][-+]?$", line))


def _find_header(lines: list[str], origin: str, headings: Headings) -> tuple[int, str]:
    """The line and the delimiter that give the most known headings. Titles may stand above that line."""

    def known(cell: str) -> bool:
        try:
            return headings.meaning(cell) is not None
        except ConfigError:  # its unit is wrong, which is reported once the line is known
            return True

    def score(choice: tuple[int, str]) -> int:
        return sum(map(known, set(_split(lines[choice[0]], choice[1])[:1000])))

    for delimiters in (DELIMITERS[:-1], DELIMITERS[-1:]):  # spaces also stand within headings and titles
        best = max(((index, each) for index in range(len(lines)) for each in delimiters), key=score)
        if score(best) >= 3:
            return best
    examples = ", ".join(map(headings.example, ("time", "quad_x", "load_x", "command_pitch")))
    raise ConfigError(
        f"{origin} is neither an SD-card log nor CSV with a header that names columns such as {examples}. "
        f"It begins with {lines[0]!r:.80}."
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
    return joined if any(unit.lower() not in (*MISSING, "nan") for unit in units) else None


class _Numbers:
    """It notes the file's decimal marks: with two kinds, one of them separates thousands."""

    def __init__(self) -> None:
        self._marks: set[str] = set()

    def of_row(self, cells: list[str], width: int, wanted: dict[int, str]) -> Iterator[float]:
        if any(cells[width:]):
            raise ConfigError(
                f"it has {len(cells)} cells, and the header {width}. "
                "Decimal commas need quotes, or semicolons between the cells"
            )
        for index, name in wanted.items():
            yield self._number(cells[index], name) if index < len(cells) else math.nan

    def _number(self, cell: str, name: str) -> float:
        text = cell.replace("\u2212", "-").replace(",", ".")
        try:
            number = float(text)
        except ValueError:
            if text.lower() in MISSING:
                return math.nan
            if ":" in text and (seconds := _seconds(text)) is not None:
                return seconds
            hint = ": save it without thousands separators" if text.count(".") > 1 else ""
            raise ConfigError(f"{name:.80} is {cell!r:.40}, which is not a number{hint}") from None
        if "." in text:
            self._marks.add("," if "," in cell else ".")
            if len(self._marks) > 1:
                raise ConfigError(
                    f"{name:.80} is {cell!r:.40}, but the file uses both '.' and ',' in numbers: "
                    "save it without thousands separators"
                )
        return number


def _seconds(text: str) -> float | None:
    """Of a clock's reading, or of an ISO 8601 date and time."""
    if clock := CLOCK.fullmatch(text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None
