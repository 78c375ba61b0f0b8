"""The table reader that recordings and flight logs share."""

import math

import pytest

from mavp_gym import ConfigError
from mavp_gym.formats import tables


def read(text):
    """The numbers under a header that has the heading `speed`."""
    lines = tables.numbered_lines(text, "runs.csv", 100)
    first, delimiter = tables.find_header(lines, lambda cells: "speed" in cells)
    table = tables.TableReader("runs.csv", lines[first][0], delimiter)
    rows = table.rows(tables.without_comments(lines[first + 1 :]), 3)
    return [(table.time(time, "time"), table.number(speed, "speed")) for time, speed, *_ in rows]


@pytest.mark.parametrize(
    "text",
    [
        "time,speed,note\n1,2.5\n90,-3,done\n",
        "Top speed of each run\n\ntime;speed;note\n;;\n1;2,5;\n1:30;\u22123;;;\n",
        '% time  speed\tnote\n1 2.5 "a b c"\n  # calm\n1970-01-01T01:01:30+01:00   -3\n',
        'time|speed|note\n1|2.5|"\n0:01:30,0|-3|"\n',
    ],
    ids=["short rows", "a spreadsheet", "comments and spaces", "stray quotes"],
)
def test_each_form_gives_the_same_numbers(text):
    assert read(text) == [(1, 2.5), (90, -3)]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "null", "--", "#N/A", "#DIV/0!", "#WERT!"])
def test_a_missing_value_is_nan_and_keeps_its_row(cell):
    ((time, speed),) = read(f"time,speed,note\n{cell},2\n")
    assert math.isnan(time) and speed == 2


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,fast", "line 3: speed is 'fast', which is not a number"),
        ("1,2:30", "line 3: speed is '2:30', which is not a number"),
        ("1/2/2024 10:00,2", "line 3: time .* ISO 8601"),
        ("1,2,5,note", "line 3: expected 3 columns, and found 4. Decimal commas need quotes"),
        ('1,2.5\n2,"1,000"', "line 4: speed is '1,000'.* thousands separators"),
        ('1,"1,000.5"', "line 3: .* thousands separators"),
        ("1," + "0" * 99, "line 3: longer than the limit of 100 characters"),
    ],
)
def test_an_error_names_the_line_and_the_cause(rows, cause):
    with pytest.raises(ConfigError, match=f"runs.csv, {cause}"):
        read(f"time,speed,note\n\n{rows}\n")
