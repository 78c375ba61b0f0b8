"""The logs of one flight, whether of one drone or of a team."""

from dataclasses import dataclass, replace
from typing import Self

from mavp_gym.logs.log import Log


@dataclass(frozen=True)
class Flight:
    """A log for each drone. Their clocks run at one rate, and the flight's time is that of the first."""

    name: str
    logs: tuple[Log, ...]
    starts: tuple[float, ...]  # s, the flight's time at each log's first row
    drones: tuple[str, ...]  # their names, which are the same in every flight of a team

    @classmethod
    def of(cls, log: Log) -> Self:
        """The flight of one drone."""
        return cls(log.name, (log,), (0.0,), ("drone",))

    def in_newtons(self, full_thrust: float) -> Self:
        """As `Log.in_newtons`."""
        return replace(self, logs=tuple(log.in_newtons(full_thrust) for log in self.logs))
