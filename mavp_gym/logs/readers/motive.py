"""The CSV export of OptiTrack's Motive. Its rows of titles make headings such as `load.Position.X`."""

import re
from pathlib import Path

from mavp_gym.errors import ConfigError
from mavp_gym.formats import tables
from mavp_gym.logs.columns import ColumnMap
from mavp_gym.logs.readers import csv_table
from mavp_gym.logs.readers.base import Format, Tables

BEGINNING = re.compile(rb"\W*Format Version,.*Take Name(?s:.*)\n,Name,")


def read(path: Path, origin: str, mapping: ColumnMap) -> Tables:
    lines, ends_whole = csv_table.read_lines(path, origin)
    titles = [tables.split(line, ",") for _, line in lines[: csv_table.MAX_TITLE_LINES]]
    header = next((index for index, cells in enumerate(titles) if cells[0] == "Frame"), None)
    bodies = next((cells for cells in titles if cells[1:2] == ["Name"]), None)
    if not header or not bodies:
        raise ConfigError(
            f"{origin} is an export of Motive without its row of headings, which begins with Frame."
        )
    unit = dict(zip(titles[0][::2], titles[0][1::2], strict=False)).get("Length Units", "")
    names = list(titles[header])
    for index, (body, measure, axis) in enumerate(
        zip(bodies, titles[header - 1], titles[header], strict=False)
    ):
        if axis in ("X", "Y", "Z", "W"):
            names[index] = f"{body}.{measure}.{axis}" + (f" ({unit})" if measure == "Position" else "")
    table = tables.TableReader(origin, lines[header][0], ",")
    return {"": csv_table.read_rows(table, names, lines[header + 1 :], ends_whole, mapping)}


FORMAT = Format(
    "an export of OptiTrack's Motive",
    lambda _, head: bool(BEGINNING.match(head)),
    read,
    ("mavp", "motive"),
    is_motion_capture=True,
)
