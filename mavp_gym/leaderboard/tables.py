"""A board's standings as tables, for the terminal, the page, Markdown, LaTeX and CSV."""

import csv
import dataclasses
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

from mavp_gym import markup
from mavp_gym.leaderboard.ranking import RULE

Data = Mapping[str, Any]
NOTE = (
    "In parentheses: 95% intervals. Columns marked vs MPC are paired differences from nmpc on the same seeds; "
    "negative time is quicker. Over several tasks, p99 is that of the worst."
)


@dataclasses.dataclass(frozen=True)
class Cell:
    text: str
    interval: str = ""
    order: float | str | None = None  # what the page sorts by

    def __str__(self) -> str:
        return f"{self.text} ({self.interval})" if self.interval else self.text


@dataclasses.dataclass(frozen=True)
class Column:
    heading: str
    key: str
    factor: float = 1
    decimals: int = 2
    interval: bool = True

    def cell(self, row: Data) -> Cell:
        if (value := row.get(self.key)) is None:
            return Cell("-")
        sign = "+" if self.key.endswith("_difference") else ""
        bounds = (self.interval and row.get(f"{self.key}_ci")) or ()
        text, *interval = (f"{self.factor * each:{sign}z.{self.decimals}f}" for each in (value, *bounds))
        return Cell(text, " to ".join(interval), value)


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[Cell]]


def _percent(heading: str, key: str, interval: bool = True) -> Column:
    return Column(f"{heading} %", key, 100, 1, interval)


RATES = (
    _percent("unsafe", "unsafe_rate"),
    _percent("success", "success_rate"),
    _percent("IQM", "success_iqm"),
)
AGAINST_MPC = (
    _percent("unsafe vs MPC", "unsafe_difference"),
    _percent("success vs MPC", "success_difference"),
    Column("time vs MPC s", "time_difference"),
    Column("error vs MPC m", "error_difference", decimals=3),
)
COMPUTE = (
    Column("decision ms", "decision_ms_median", decimals=3),
    Column("p99 ms", "decision_ms_p99"),
    _percent("missed deadlines", "missed_deadline_rate"),
)
ENDINGS = tuple(
    _percent(name.replace("_", " "), f"{name}_rate")
    for name in ("collision", "out_of_bounds", "timeout", "failure", "fault")
)
TIME = Column("time to goal s", "time_to_goal_median")
FLIGHT = (
    Column("clearance m", "clearance_median"),
    Column("swing deg", "swing_mean", math.degrees(1), 1),
    Column("effort", "effort_mean", decimals=3),
    Column("return", "return_mean", decimals=1),
)
RMS_ERROR, FINAL_ERROR = (
    Column("RMS error m", "error_mean", 1, 3),
    Column("final error m", "final_error_mean", 1, 3),
)
SHARED_MEANS = {
    "time_to_goal_mean",
    "clearance_mean",
    *(each.key for each in (*FLIGHT, RMS_ERROR, FINAL_ERROR)),
}


def ranking_columns(standings: Data) -> list[Column]:
    return [*RATES, RMS_ERROR if standings["follows"] else TIME, *AGAINST_MPC]


def detail_columns(standings: Data) -> list[Column]:
    """With what the task itself reports, and interventions if there are any."""
    rows = standings["rows"]
    own = dict.fromkeys(
        key for row in rows for key in row if key.endswith("_mean") and key not in SHARED_MEANS
    )
    return [
        *ENDINGS,
        *FLIGHT,
        *[FINAL_ERROR] * (not standings["follows"]),
        *(Column(key.removesuffix("_mean").replace("_", " "), key, decimals=3) for key in own),
        *[_percent("interventions", "intervention_rate")] * any(row.get("intervention_rate") for row in rows),
        *COMPUTE,
    ]


def heading(standings: Data) -> str:
    return f"{standings['track']}: {standings['title']}, {standings['episodes']} episodes"


def make_table(standings: Data, columns: Sequence[Column]) -> Table:
    """Without the columns that no row has a value for."""
    rows = standings["rows"]
    shown = [column for column in columns if any(row.get(column.key) is not None for row in rows)]
    return Table(
        heading(standings),
        ["rank", "entry", *(column.heading for column in shown)],
        [[_rank(row), _name(row), *(column.cell(row) for column in shown)] for row in rows],
    )


def _rank(row: Data) -> Cell:
    return Cell("-") if row["rank"] is None else Cell(f"{row['rank']}{'=' * row['tied']}", order=row["rank"])


def _name(row: Data) -> Cell:
    return Cell(row["entry"], f"{row['runs']} runs" if row["runs"] > 1 else "", row["entry"])


def both_tables(standings: Data) -> list[Table]:
    return [make_table(standings, columns(standings)) for columns in (ranking_columns, detail_columns)]


def title(board: Data) -> str:
    return f"mavp-gym leaderboard: suite {board['suite']}, version {board['suite_version']}"


def markdown_rows(table: Table) -> str:
    rows: list[Sequence[Any]] = [table.headings, ["---"] * len(table.headings), *table.rows]
    return "\n".join(f"| {' | '.join(markup.markdown(str(cell)) for cell in row)} |" for row in rows)


def to_markdown(board: Data) -> str:
    parts = [f"# {markup.markdown(title(board))}", RULE, NOTE]
    for standings in board["standings"]:
        parts += [f"## {markup.markdown(heading(standings))}", *map(markdown_rows, both_tables(standings))]
    return "\n\n".join(parts) + "\n"


def to_latex(board: Data) -> str:
    lines = [f"% {title(board)}", r"% Needs \usepackage{booktabs} and \usepackage{graphicx}."]
    for standings in board["standings"]:
        for table in both_tables(standings):
            cells: list[Sequence[Any]] = [table.headings, *table.rows]
            head, *rows = (" & ".join(markup.latex(str(cell)) for cell in row) + r" \\" for row in cells)
            lines += [
                "",
                r"\begin{table}[!htbp]\centering",
                rf"\caption{{{markup.latex(table.title)}}}",
                rf"\resizebox{{\ifdim\width>\linewidth\linewidth\else\width\fi}}{{!}}{{\begin{{tabular}}"
                rf"{{rl{'r' * (len(table.headings) - 2)}}}",
                r"\toprule",
                head,
                r"\midrule",
                *rows,
                r"\bottomrule",
                r"\end{tabular}}",
                r"\end{table}",
            ]
    return "\n".join(lines) + "\n"


def to_csv(board: Data) -> str:
    """Every figure, unrounded and in SI units, with a line for each entry in each table."""
    records = []
    for standings in board["standings"]:
        for row in standings["rows"]:
            record = {
                "suite": board["suite"],
                "suite_version": board["suite_version"],
                "track": standings["track"],
            }
            record |= {"tasks": standings["title"], "episodes": standings["episodes"]}
            for key, value in row.items():
                if key.endswith("_ci"):
                    record[f"{key[:-3]}_low"], record[f"{key[:-3]}_high"] = value or (None, None)
                else:
                    record[key] = " ".join(value) if isinstance(value, list) else value
            records.append({_guard(key): _guard(value) for key, value in record.items()})
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for each in records for key in each}), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def _guard(value: Any) -> Any:
    return markup.spreadsheet(value) if isinstance(value, str) else value
