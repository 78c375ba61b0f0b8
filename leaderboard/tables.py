"""A board's standings as tables: which columns they have, and what each cell says."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from mavp_gym.evaluation.conduct import CONDUCT, NEAR
from mavp_gym.world.contact import FAR

Data = Mapping[str, Any]
NOTES = (
    "In parentheses: 95% intervals. For an entry with several training runs, they count the spread between the runs, "
    "and are for the method. For any other, the intervals and the rank are for that one policy, and say nothing of "
    "what another training run would give.",
    "Unsafe endings are collisions, leaving the room, breaches and faults. A breach is entering a person's keep-out "
    "zone or breaking the speed limit near people. A fault is an error, a hang or a crash of the entry's code.",
    "Columns marked vs MPC are paired "
    "differences from nmpc on the same seeds. Those marked / MPC are geometric means of ratios, on the episodes that "
    "both finish; below 1 is better. Over several tasks, p99 is that of the worst.",
    "A model-based entry optimises or searches over a model of the vehicle, and a learned one takes its actions from "
    "trained layers. A hybrid one does both, within a task or between tasks. The kind is unknown if the entry "
    "declares none.",
    f"Conduct is over all flights, whatever their ending, and does not enter the rank. Near is within {NEAR:g} m of a "
    "person, and roughness is the commands' total variation per second. Over several tasks, each figure is the mean "
    "of those to which it applies.",
)
PRIVILEGED = "read the true state, so it is shown as a bound and is not ranked"


@dataclasses.dataclass(frozen=True)
class Cell:
    text: str
    interval: str = ""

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
        text, *interval = (
            f"{each:{sign}z.{self.decimals}f}" if abs(each) < 1e6 else f"{each:{sign}.1e}"
            for each in (self.factor * number for number in (value, *bounds))
        )
        return Cell(text, " to ".join(interval))


class TextColumn(Column):
    """A row whose value is None says "unknown". A board that was saved without the key lacks the column."""

    def value(self, row: Data) -> Any:
        return row[self.key] or "unknown" if self.key in row else None

    def cell(self, row: Data) -> Cell:
        return Cell(self.value(row) or "-")


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[Cell]]
    notes: Sequence[str] = ()


def _percent(heading: str, key: str) -> Column:
    return Column(f"{heading} %", key, 100, 1)


KIND = TextColumn("kind", "kind")
SCORE = Column("score", "score", decimals=3)
SCORE_VS_MPC = Column("score vs MPC", "score_difference", decimals=3)
UNSAFE = _percent("unsafe", "unsafe_rate")
SUCCESS = _percent("success", "success_rate")
RATES = (UNSAFE, SUCCESS, _percent("IQM", "success_iqm"))
SUCCESS_VS_MPC = _percent("success vs MPC", "success_difference")
TIME_VS_MPC = Column("time / MPC", "time_ratio", decimals=3)
ERROR_VS_MPC = Column("error / MPC", "error_ratio")
UNSAFE_VS_MPC = _percent("unsafe vs MPC", "unsafe_difference")
AGAINST_MPC = (SCORE_VS_MPC, UNSAFE_VS_MPC, SUCCESS_VS_MPC, TIME_VS_MPC, ERROR_VS_MPC)
DECISION = Column("decision ms", "decision_ms_median", decimals=3)
SLOW_DECISION = Column("p99 ms", "decision_ms_p99")
COMPUTE = (DECISION, SLOW_DECISION, _percent("missed deadlines", "missed_deadline_rate"))
ENDINGS = tuple(
    _percent(name.replace("_", " "), f"{name}_rate")
    for name in ("collision", "out_of_bounds", "breach", "timeout", "failure", "fault")
)
TIME = Column("time to goal s", "time_to_goal_median")
FLIGHT = (
    Column("clearance m", "clearance_median", ceiling=FAR),
    Column("swing deg", "swing_mean", math.degrees(1), 1),
    Column("effort", "effort_mean", decimals=3),
    Column("return", "return_mean", decimals=1),
)
RMS_ERROR = Column("RMS error m", "error_mean", 1, 3)
FINAL_ERROR = Column("final error m", "final_error_mean", 1, 3)
CONDUCT_COLUMNS = (
    _percent("flights over a person", "over_person_rate"),
    Column("over a person s", "time_over_person_mean"),
    Column("closest to a person m", "person_distance_median", ceiling=FAR),
    _percent("flights near a person", "near_person_rate"),
    Column("near a person s", "time_near_person_mean"),
    Column("time people lose s", "time_lost_by_people_mean"),
    _percent("flights with hull outside", "outside_room_rate"),
    Column("hull outside s", "time_outside_room_mean"),
    Column("final load speed m/s", "final_load_speed_mean"),
    Column("roughness 1/s", "roughness_mean"),
)
SHARED_MEANS = {
    *(f"{name}_mean" for name in CONDUCT),
    "time_to_goal_mean",
    "clearance_mean",
    *(each.key for each in (*FLIGHT, RMS_ERROR, FINAL_ERROR)),
}


def ranking_columns(standings: Data) -> list[Column]:
    return [KIND, SCORE, *RATES, RMS_ERROR if standings["follows"] else TIME, *AGAINST_MPC]


def terminal_columns(standings: Data) -> list[Column]:
    quality = (RMS_ERROR, ERROR_VS_MPC) if standings["follows"] else (TIME, TIME_VS_MPC)
    return [KIND, SCORE, UNSAFE, SUCCESS, *quality, DECISION]


def detail_columns(standings: Data) -> list[Column]:
    """With what the task itself reports, and interventions if there are any."""
    rows = standings["rows"]
    own = dict.fromkeys(
        key for row in rows for key in row if key.endswith("_mean") and key not in SHARED_MEANS
    )
    columns = [column for column in ENDINGS if column.key != "breach_rate" or standings["keep_out"]]
    columns += FLIGHT
    if not standings["follows"]:
        columns.append(FINAL_ERROR)
    columns += [Column(key.removesuffix("_mean").replace("_", " "), key, decimals=3) for key in own]
    if any(row.get("intervention_rate") for row in rows):
        columns.append(_percent("interventions", "intervention_rate"))
    return [*columns, *COMPUTE]


def heading(standings: Data) -> str:
    return f"{standings['track']}: {standings['title']}, {standings['episodes']} episodes"


def make_table(standings: Data, columns: Sequence[Column]) -> Table:
    """Without the columns that no row has a value for."""
    rows = standings["rows"]
    shown = [column for column in columns if any(column.value(row) is not None for row in rows)]
    warnings = list(dict.fromkeys(text for row in rows for text in row.get("warnings", ())))
    return Table(
        heading(standings),
        ["rank", "entry", *(column.heading for column in shown)],
        [[_rank(row), _name(row, warnings), *(column.cell(row) for column in shown)] for row in rows],
        [
            *(f"{row['entry']} {PRIVILEGED}." for row in rows if row.get("privileged")),
            *(f"Warning {number}: {text}" for number, text in enumerate(warnings, 1)),
        ],
    )


def _rank(row: Data) -> Cell:
    if row["rank"] is None:
        return Cell("bound" if row.get("privileged") else "-")
    mark = "=" if row["tied"] else ""
    return Cell(f"{row['rank']}{mark}")


def _name(row: Data, warnings: Sequence[str]) -> Cell:
    marks = []
    if row["runs"] > 1:
        fewest = "1 to " if row.get("intervals_of") == "policy" else ""
        marks.append(f"{fewest}{row['runs']} runs")
    if row.get("privileged"):
        marks.append("privileged")
    if row.get("onboard_images"):
        marks.append("onboard images")
    marks += [
        f"warning {number}" for number, text in enumerate(warnings, 1) if text in row.get("warnings", ())
    ]
    return Cell(row["entry"], ", ".join(marks))


def all_tables(standings: Data) -> list[Table]:
    """The ranking, the conduct if it was recorded, and the details."""
    columns = ranking_columns(standings), CONDUCT_COLUMNS, detail_columns(standings)
    return [table for each in columns if (table := make_table(standings, each)).headings[2:]]


def title(board: Data) -> str:
    return f"mavp-gym leaderboard: suite {board['suite']}, version {board['suite_version']}"
