"""The results page's tables and figures from the saved summaries of `mavp report`."""

from collections.abc import Collection, Mapping
from pathlib import Path

from mavp_gym.formats import markup
from mavp_gym.leaderboard.board import read_board
from mavp_gym.leaderboard.headline import side_by_side
from mavp_gym.leaderboard.tables import Data

PILOTS = ("nmpc", "pretrained", "hybrid", "shielded:pretrained")  # those that the page names for the kinds


class Board:
    """A summary's standings, by track and task. A task is named without `MAVP` and its version."""

    def __init__(self, path: Path) -> None:
        self.summary = read_board(path)
        self._cases = {
            (each["track"], each["title"].removeprefix("MAVP").removesuffix("-v0")): each
            for each in self.summary["standings"]
        }

    def case(self, track: str, task: str) -> Data:
        return self._cases[track, task]

    def row(self, track: str, task: str, entry: str) -> Data:
        return {row["entry"]: row for row in self.case(track, task)["rows"]}[entry]

    def tracks(self, task: str, without: Collection[str] = ()) -> dict[str, Data]:
        """The standings of a task, or of "all tasks", on each track."""
        return {
            track: case
            for (track, name), case in self._cases.items()
            if name == task and track not in without
        }

    def tasks(self, track: str, without: Collection[str] = ()) -> dict[str, Data]:
        """The standings of each single task on a track."""
        single = {
            task: case
            for (name, task), case in self._cases.items()
            if name == track and len(case["envs"]) == 1
        }
        return {task: case for task, case in single.items() if task not in without}

    def rows(self, task: str, entry: str) -> list[Data]:
        """An entry's row on each track."""
        return [self.row(track, task, entry) for track in self.tracks(task)]


def kinds_table(heading: str, cases: Mapping[str, Data], intervals: bool = False) -> str:
    """The report's headline table for the page's pilots, without the columns that its text makes needless.

    Args:
        heading: That of the first column.
        cases: Standings, by the name of their row.
        intervals: Whether to give the unsafe rates' intervals.
    """
    pilots = {
        name: {**case, "rows": [row for row in case["rows"] if row["entry"] in PILOTS]}
        for name, case in cases.items()
    }
    table = side_by_side("", pilots)
    columns = {}
    for index, name in enumerate([heading, *table.headings[1:]]):
        cells = [str(row[index]) if intervals else row[index].text for row in table.rows]
        if name not in ("entries", "episodes") and set(cells) != {"-"}:
            columns[name] = cells
    headings = list(columns)
    if not any(case["follows"] for case in cases.values()):
        headings = [name.replace("time or error", "time") for name in headings]
    return markup.markdown_rows(headings, zip(*columns.values(), strict=True))
