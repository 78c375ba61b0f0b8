"""The headline tables: the model-based, the learned and the hybrid pilot side by side, unsafe rate first."""

from collections.abc import Mapping

from mavp_gym.leaderboard import tables
from mavp_gym.leaderboard.tables import Cell, Column, Data, Table

KINDS = ("model-based", "learned", "hybrid")
NOTE = (
    "In each task, a kind is represented by its entry with the highest score. "
    "Privileged entries and those of unknown kind are left out."
)


def best_of_each_kind(case: Data) -> dict[str, Data]:
    """The rows of a case's standings, by kind."""
    ranked = [row for row in case["rows"] if not row.get("privileged")]
    best = {}
    for kind in KINDS:
        if rows := [row for row in ranked if row.get("kind") == kind]:
            best[kind] = max(rows, key=lambda row: row["score"])
    return best


def side_by_side(title: str, cases: Mapping[str, Data]) -> Table:
    """A row for each case, and under each figure a column for each kind that flew.

    Args:
        title: The table's title.
        cases: The standings of single cases, by the name that their row is to have.
    """
    best = {name: best_of_each_kind(case) for name, case in cases.items()}
    kinds = [kind for kind in KINDS if any(kind in rows for rows in best.values())]
    figures = (tables.UNSAFE.heading, tables.SUCCESS.heading, "time or error")
    headings = ["task", "episodes", *(f"{figure}: {kind}" for figure in figures for kind in kinds), "entries"]
    return Table(title, headings, [_row(name, cases[name], best[name], kinds) for name in cases], [NOTE])


def _row(name: str, case: Data, best: Mapping[str, Data], kinds: list[str]) -> list[Cell]:
    rows = [best.get(kind, {}) for kind in kinds]
    quality, unit = (tables.RMS_ERROR, "m") if case["follows"] else (tables.TIME, "s")
    return [
        Cell(name),
        Cell(str(case["episodes"])),
        *(tables.UNSAFE.cell(row) for row in rows),
        *(Cell(tables.SUCCESS.cell(row).text) for row in rows),
        *(_with_unit(quality, unit, row) for row in rows),
        Cell(", ".join(row["entry"] for row in best.values())),
    ]


def _with_unit(column: Column, unit: str, row: Data) -> Cell:
    return Cell("-" if column.value(row) is None else f"{column.cell(row).text} {unit}")


def headlines(board: Data) -> dict[str, Table]:
    """By track. A track on which fewer than two kinds flew has nothing to set side by side."""
    tracks: dict[str, list[Data]] = {}
    for standings in board["standings"]:
        cases = tracks.setdefault(standings["track"], [])
        if len(standings["envs"]) == 1:
            cases.append(standings)
    found = {}
    for track, cases in tracks.items():
        if len({kind for case in cases for kind in best_of_each_kind(case)}) > 1:
            # The fullest comparisons go first.
            cases.sort(key=lambda case: (-len(best_of_each_kind(case)), -case["episodes"]))
            title = f"{track}: the kinds of pilot side by side"
            found[track] = side_by_side(title, {case["title"]: case for case in cases})
    return found
