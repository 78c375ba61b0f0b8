"""A measured figure beside its target."""

import sys
from dataclasses import dataclass

HUMANS = "MAVPHumans-v0"
COURIER = "MAVPCourier-v0"
TEAM = "MAVPTeam-v0"


def skip(extra: str) -> None:
    print(f'Skipped: this part needs pip install "mavp-gym[{extra}]"', file=sys.stderr)


@dataclass(frozen=True)
class Measurement:
    """`name` includes the unit. With neither bound there is no target."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str | None:
        if self.at_least is not None:
            return f">= {round(self.at_least, 1):,g}"
        return None if self.at_most is None else f"<= {self.at_most:,g}"

    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return bool(self.value >= self.at_least)
        return None if self.at_most is None else bool(self.value <= self.at_most)
