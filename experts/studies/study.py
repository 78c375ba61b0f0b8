"""What a reproduction hands to `mavp reproduce`.

A study is a module of this package with a function `run(folder, quick, report) -> list[Table]`. It draws its
plots into `folder`, does a small fraction of the work if `quick`, and calls `report` with what it is doing.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Report = Callable[[str], None]
Cell = str | float | int | None


@dataclass(frozen=True)
class Table:
    """The paper's figures beside ours, and why they differ."""

    title: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""


class Timed:
    """A policy that notes the processor time of each decision."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.milliseconds: list[float] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.policy, name)

    def predict(self, *arguments: Any, **keywords: Any) -> Any:
        before = time.thread_time()
        result = self.policy.predict(*arguments, **keywords)
        self.milliseconds.append(1e3 * (time.thread_time() - before))
        return result
