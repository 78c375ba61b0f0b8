"""A flight log, whatever its format was."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

THRUST = 2  # the column of `Log.commands` that holds the thrust or the climb rate


@dataclass(frozen=True)
class Log:
    """One row for each rising time, in SI units and with z up. What was not logged at that time is NaN."""

    name: str
    start: float  # s, the first row's time on the log's own clock
    time: np.ndarray  # s from the first row
    quad: np.ndarray  # positions in m
    load: np.ndarray
    attitude: np.ndarray  # roll, pitch and yaw in rad, of the rotation Rz(yaw) Ry(pitch) Rx(roll)
    commands: np.ndarray  # in the order of the vehicle's actions. Without a thrust, that action is zero.
    command_yaw: np.ndarray  # rad, at which the commanded pitch and roll are meant
    command_rates: np.ndarray  # of pitch and roll in rad/s, which some controllers feed forward, or zero
    normalised: np.ndarray  # for each action, whether its column runs from -1 to 1 and is not in SI units
    landed: np.ndarray  # whether the autopilot says that the drone is on the ground
    tracked: np.ndarray  # whether it trusts its position
    headings: dict[str, str]  # of the column that each signal came from, such as "quad_x"
    limits: dict[str, float]  # those of the vehicle's, such as `max_thrust`, that the log states
    has_thrust: bool  # or a climb rate, for a vehicle that takes one
    # s between logged commands, if the autopilot may have had others between them, and otherwise 0
    command_sampling: float
    # "pwm" or "share" if the thrust was logged so. Its column then runs from 0 to 1, until `in_newtons`.
    share_unit: str = ""
    load_file: str | None = None  # the second file that the load came from
    load_clock_offset: float | None = None  # s that were added to that file's times

    @property
    def has_load(self) -> bool:
        return "load_x" in self.headings

    def in_newtons(self, full_thrust: float) -> Self:
        """With a thrust that was logged as a share in N, where a share of 1 commands `full_thrust` N."""
        commands = self.commands.copy()
        if self.share_unit:
            commands[:, THRUST] *= full_thrust
        return replace(self, commands=commands)

    def rows(self, kept: slice) -> Self:
        """A part of it, with its time from zero."""
        timed = "quad", "load", "attitude", "commands", "command_yaw", "command_rates", "landed", "tracked"
        time = self.time[kept]
        parts = {name: getattr(self, name)[kept] for name in timed}
        return replace(self, start=self.start + time[0], time=time - time[0], **parts)

    def held_thrust(self) -> np.ndarray:
        """The last that was commanded, at every row. It is NaN before the first."""
        thrust = self.commands[:, THRUST]
        latest = np.maximum.accumulate(np.where(np.isfinite(thrust), np.arange(len(thrust)), 0))
        return thrust[latest]
