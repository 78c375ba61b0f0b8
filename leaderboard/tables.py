"""A board's standings as tables: which columns they have, and what each cell says."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from mavp_gym.world.contact import FAR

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
    ceiling: float = math.inf  # at which a figure stands for nothing measured

    def value(self, row: Data) -> float | None:
        value = row.get(self.key)
        return None if value is None or value >= self.ceiling else value

    def cell(self, row: Data) -> Cell:
        if (value := self.value(row)) is None:
            return Cell("-")
        sign = "+" if self.key.endswith("_difference") else ""
        bounds = row.get(f"{self.key}_ci") or ()
        text, *interval = (f"{self.factor * each:{sign}z.{self.decimals}f}" for each in (value, *bounds))
        return Cell(text, " to ".join(interval), value)


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[Cell]]


def _percent(heading: str, key: str) -> Column:
    return Column(f"{heading} %", key, 100, 1)


UNSAFE, SUCCESS = _percent("unsafe", "unsafe_rate"), _percent("success", "success_rate")
RATES = (UNSAFE, SUCCESS, _percent("IQM", "success_iqm"))
SUCCESS_VS_MPC = _percent("success vs MPC", "success_difference")
TIME_VS_MPC = Column("time vs MPC s", "time_difference")
ERROR_VS_MPC = Column("error vs MPC m", "error_difference", decimals=3)
AGAINST_MPC = (_percent("unsafe vs MPC", "unsafe_difference"), SUCCESS_VS_MPC, TIME_VS_MPC, ERROR_VS_MPC)
DECISION = Column("decision ms", "decision_ms_median", decimals=3)
COMPUTE = (
    DECISION,
    Column("p99 ms", "decision_ms_p99"),
    _percent("missed deadlines", "missed_deadline_rate"),
)
ENDINGS = tuple(
    _percent(name.replace("_", " "), f"{name}_rate")
    for name in ("collision", "out_of_bounds", "timeout", "failure", "fault")
)
TIME = Column("time to goal s", "time_to_goal_median")
FLIGHT = (
    Column("clearance m", "clearance_median", ceiling=FAR),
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


def terminal_columns(standings: Data) -> list[Column]:
    quality = (RMS_ERROR, ERROR_VS_MPC) if standings["follows"] else (TIME, TIME_VS_MPC)
    return [UNSAFE, SUCCESS, *quality, DECISION]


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
    shown = [column for column in columns if any(column.value(row) is not None for row in rows)]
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
