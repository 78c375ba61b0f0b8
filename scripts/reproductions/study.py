"""What a reproduction hands to `mavp reproduce`.

A study is a module of this package with a function `run(folder, quick, report) -> list[Table]`. It draws its
plots into `folder`, does a small fraction of the work if `quick`, and calls `report` with what it is doing.
"""

from collections.abc import Callable
from dataclasses import dataclass

Report = Callable[[str], None]
Cell = str | float | int | None


@dataclass(frozen=True)
class Table:
    """The paper's figures beside ours, and why they differ."""

    title: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""
