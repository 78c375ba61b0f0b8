"""The CSV export of Vicon's Tracker or Nexus. Its rows of titles make headings such as `load.TX`."""

import re
from pathlib import Path

from mavp_gym.errors import ConfigError
from mavp_gym.formats import tables
from mavp_gym.logs.columns import ColumnMap
from mavp_gym.logs.readers import csv_table
from mavp_gym.logs.readers.base import TIME, Format, Tables

# The kind of export, the frame rate, the objects, the headings and their units.
BEGINNING = re.compile(rb"\W*(Objects|Trajectories|Segments)\W*\n[1-9].*\n.*\nFrame,Sub Frame,.*\n.*\n")
TITLE_LINES = 5


def read(path: Path, origin: str, mapping: ColumnMap) -> Tables:
    lines, ends_whole = csv_table.read_lines(path, origin)
    if len(lines) <= TITLE_LINES:
        raise ConfigError(f"{origin} has no rows under its header.")
    _, rate, objects, names, units = (tables.split(line, ",") for _, line in lines[:TITLE_LINES])
    table = tables.TableReader(origin, lines[1][0], ",")
    frame_rate = table.number(rate[0], "the frame rate")
    body = ""
    for index, (title, unit) in enumerate(
        zip(objects + [""] * len(names), units[: len(names)], strict=False)
    ):
        body = title.rpartition(":")[2] or body  # only an object's first column names it
        if re.fullmatch("[RT]?[XYZW]", names[index]):
            names[index] = f"{body}.{names[index]} ({unit})"
    columns = csv_table.read_rows(table, names, lines[TITLE_LINES:], ends_whole, mapping, always="Frame")
    return {"": columns | {TIME: columns["Frame"] / frame_rate}}


FORMAT = Format(
    "an export of Vicon",
    lambda _, head: bool(BEGINNING.match(head)),
    read,
    ("mavp", "vicon"),
    is_motion_capture=True,
)
