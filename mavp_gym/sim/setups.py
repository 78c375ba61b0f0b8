"""Which config each row of a batch runs under. A new one takes effect when the row's next episode begins."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.sim.failures import FailureNames
from mavp_gym.sim.records import Records, pack_settings
from mavp_gym.tasks.base import Task
from mavp_gym.world.scene import build_tables


@dataclass(frozen=True, eq=False)
class Setup:
    """A config, and the arrays in which kernels read it."""

    config: EnvConfig
    settings: np.ndarray  # of length one
    templates: np.ndarray  # one for each obstacle
    points: np.ndarray
    names: FailureNames


def build_setup(task: Task, config: EnvConfig, records: Records) -> Setup:
    templates, points = build_tables(config, task.reserved_obstacles(config), config.time_limit)
    names = FailureNames(task, config, len(templates))
    return Setup(config, pack_settings(task, config, records), templates, points, names)


class RowSetups:
    def __init__(self, setup: Setup, count: int) -> None:
        self.only: Setup | None = setup  # while all rows run under one and will go on doing so
        self._setups = {0: setup}
        # Each row's keys in it.
        self._running = np.zeros(count, int)
        self._upcoming = np.zeros(count, int)

    def running(self, row: int) -> Setup:
        return self._setups[self._running[row]]

    def upcoming(self, row: int) -> Setup:
        return self._setups[self._upcoming[row]]

    def assign(self, rows: np.ndarray, setup: Setup) -> None:
        key = max(self._setups) + 1
        self._setups[key] = setup
        self._upcoming[rows] = key
        self._drop_unused()

    def begin(self, mask: np.ndarray) -> None:
        """These rows have begun new episodes."""
        if not self.only:
            self._running[mask] = self._upcoming[mask]
            self._drop_unused()

    def copy_running(self, sources: np.ndarray) -> None:
        self._running = self._running[sources]
        self._drop_unused()

    def split(
        self, rows: np.ndarray, beginning: np.ndarray | None = None
    ) -> Iterator[tuple[Setup, np.ndarray]]:
        """Each setup and its share of `rows`. Where the mask `beginning` is true, the upcoming one counts."""
        if self.only:
            yield self.only, rows
            return
        keys = (self._running if beginning is None else np.where(beginning, self._upcoming, self._running))[
            rows
        ]
        for key, setup in self._setups.items():
            yield setup, rows[keys == key]

    def _drop_unused(self) -> None:
        used = np.union1d(self._running, self._upcoming).tolist()
        self._setups = {key: self._setups[key] for key in used}
        self.only = self._setups[used[0]] if len(used) == 1 else None
