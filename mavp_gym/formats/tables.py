"""Tables of text, as spreadsheets and scripts save them. What their columns mean is for each caller to say."""

import contextlib
import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

from mavp_gym.errors import ConfigError

MAX_LINES = 500_000
DELIMITERS = (",", ";", "\t", "|")
SPACES = " "  # as a delimiter, any run of white space
SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]|#N/A"  # such as #DIV/0!
MISSING = re.compile(rf"-*|nan|n/?a|null|none|({SPREADSHEET_ERROR}).*", re.IGNORECASE)
COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})[#%]")
CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:\.\d{1,9})?)")
Line = tuple[int, str]  # its number in the file, and its text


def numbered_lines(text: str, origin: str, max_length: int) -> list[Line]:
    """The lines that hold anything. An empty text, or one beyond the limits, raises a ConfigError.

    Args:
        text: The file's text.
        origin: The file's name, for error messages.
        max_length: The most characters that a line may have.
    """
    if text.count("\n") > MAX_LINES:
        raise ConfigError(f"{origin} is longer than the limit of {MAX_LINES:,} lines.")
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > max_length:
            raise ConfigError(f"{origin}, line {number}: longer than the limit of {max_length:,} characters.")
        if line.strip(' \t,;|"`'):
            lines.append((number, line))
    if not lines:
        raise ConfigError(f"{origin} is empty.")
    return lines


def without_comments(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if not COMMENT.match(line[1])]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line. Each line is split alone, so that a stray quote cannot swallow the rows below it."""
    if delimiter == SPACES:
        if '"' not in line:
            return line.split()
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def split_header(line: str, delimiter: str) -> list[str]:
    """The headings in a line, which may be a comment, as NumPy writes it."""
    return split(re.sub(r"^\s*[#%]+", "", line), delimiter)


def without_empty_end(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def find_header(lines: Sequence[Line], score: Callable[[list[str]], int]) -> tuple[int, str] | None:
    """The index of the line and the delimiter that score best, or None if all score 0.

    Args:
        lines: Those that may be the header. Of two that score alike, the first is taken.
        score: How well some headings suit the caller.
    """

    def score_of(choice: tuple[int, str]) -> int:
        index, delimiter = choice
        return score(split_header(lines[index][1], delimiter))

    for delimiters in (DELIMITERS, [SPACES]):  # spaces also stand within headings and titles
        choices = [(index, delimiter) for index in range(len(lines)) for delimiter in delimiters]
        if choices and score_of(best := max(choices, key=score_of)):
            return best
    return None


class TableReader:
    """It reads rows, and the numbers in their cells. Its errors name the line that it has reached.

    Args:
        origin: The file's name, for error messages.
        line_number: That of the header, or else of the first row.
        delimiter: One of `DELIMITERS`, or `SPACES`.
        decimal_mark: "." or ",". By default, it is the first that a number has.
    """

    def __init__(self, origin: str, line_number: int, delimiter: str, decimal_mark: str = "") -> None:
        self.origin = origin
        self.line_number = line_number
        self.delimiter = delimiter
        self._decimal_mark = decimal_mark

    def error(self, problem: object) -> ConfigError:
        return ConfigError(f"{self.origin}, line {self.line_number}: {problem}.")

    def rows(self, lines: Sequence[Line], width: int, required: int = 0) -> Iterator[list[str]]:
        """The cells of each line, up to its last that is not empty. There must be from `required` to `width`."""
        for self.line_number, line in lines:
            cells = without_empty_end(split(line, self.delimiter))
            if not required <= len(cells) <= width:
                problem = f"expected {width} columns, and found {len(cells)}"
                if len(cells) > width and self.delimiter == ",":
                    problem += ". Decimal commas need quotes, or semicolons between the cells"
                raise self.error(problem)
            yield cells

    def number(self, cell: str, column: str) -> float:
        """The value of a cell in the column of that name. A missing value is NaN."""
        text = cell.replace("\u2212", "-").replace(",", ".")
        try:
            number = float(text)
        except ValueError:
            if MISSING.fullmatch(text):
                return math.nan
            hint = ": save it without thousands separators" if text.count(".") > 1 else ""
            raise self.error(f"{column:.80} is {cell!r:.40}, which is not a number{hint}") from None
        if "." in text:
            mark = "," if "," in cell else "."
            self._decimal_mark = self._decimal_mark or mark
            if mark != self._decimal_mark:
                raise self.error(
                    f"{column:.80} is {cell!r:.40}, but the file's decimal mark is {self._decimal_mark!r}: "
                    "save it without thousands separators"
                )
        return number

    def time(self, cell: str, column: str) -> float:
        """As `number`, but a clock's reading or an ISO 8601 date and time is also read, in seconds."""
        if ":" not in cell:
            return self.number(cell, column)
        if clock := CLOCK.fullmatch(cell.replace(",", ".")):
            return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        raise self.error(
            f"{column:.80} is {cell!r:.40}, which is neither seconds nor an ISO 8601 date and time"
        )
