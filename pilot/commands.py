"""Between a policy's actions and commands in physical units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.pilot.markers import has_heading
from mavp_gym.pilot.readings import check_number
from mavp_gym.vehicles.base import Vehicle

Status = Literal["flying", "waiting", "stale", "failed"]
TABLE_ROWS = 2001  # of the actions whose commands are tabulated, to go back from a command


@dataclass(frozen=True, eq=False)
class Command:
    """What to send to the drone. Unless `status` is "flying" it is the fallback's, and `reason` says why."""

    time: float  # s, on the clock of the measurements
    values: dict[str, float]  # in SI units, by the names of the vehicle's actions
    # The yaw in rad, less any error that was found in it, at which `values` has any pitch and roll.
    heading: float
    action: np.ndarray  # the same command as the environment would take it
    status: Status  # "flying" while the policy is in control
    reason: str = ""  # why it is not
    arrived: bool = False  # by the estimate, the task is complete


def heading_of(rotation: np.ndarray) -> float:
    return math.atan2(rotation[1, 0], rotation[0, 0])


def turn_tilt(pitch: float, roll: float, angle: float) -> tuple[float, float]:
    """The pitch and roll that give the same thrust axis after the drone has yawed by `angle`."""
    x = math.sin(pitch) * math.cos(roll)
    y = -math.sin(roll)
    z = math.cos(pitch) * math.cos(roll)
    cos, sin = math.cos(angle), math.sin(angle)
    return math.atan2(cos * x + sin * y, z), math.asin(sin * x - cos * y)


class Units:
    """A model without a heading is commanded as if it faced +x, and the real drone as it does face."""

    def __init__(self, kind: type[Vehicle], config: EnvConfig) -> None:
        vehicle = kind()
        self.names = kind.actions
        action = ca.SX.sym("u", len(self.names))
        p = vehicle.params.split(ca.SX(vehicle.params.pack(config.vehicle)))
        commands = ca.Function("commands", [action], [vehicle.actuator_inputs(action, p)])
        self._actions = np.linspace(-1, 1, TABLE_ROWS)
        self._table = commands(np.tile(self._actions, (len(self.names), 1))).full()
        self.tilts = {"pitch", "roll"} <= set(self.names) and not has_heading(kind)

    def to_si(self, actions: np.ndarray) -> np.ndarray:
        """For one action, or a row for each."""
        parts = zip(np.transpose(actions), self._table, strict=True)
        return np.transpose([np.interp(u, self._actions, row) for u, row in parts])

    def to_values(self, action: np.ndarray, heading: float, mirrored: bool = False) -> dict[str, float]:
        """A `mirrored` drone rolls against its command."""
        values = dict(zip(self.names, self.to_si(action).tolist(), strict=True))
        values = self._turned(values, heading)
        if mirrored:
            values["roll"] = -values["roll"]
        return values

    def to_action(self, values: Mapping[str, float], heading: float, mirrored: bool = False) -> np.ndarray:
        if not isinstance(values, Mapping) or set(values) != set(self.names):
            raise ValueError(f"A command must be a mapping of {', '.join(self.names)}, not {values!r:.80}.")
        values = {name: check_number(values[name], name) for name in self.names}
        if mirrored:
            values["roll"] = -values["roll"]
        values = self._turned(values, -heading)
        return np.array(
            [np.interp(u, row, self._actions) for u, row in zip(values.values(), self._table, strict=True)]
        )

    def _turned(self, values: dict[str, float], angle: float) -> dict[str, float]:
        if self.tilts:
            values["pitch"], values["roll"] = turn_tilt(values["pitch"], values["roll"], angle)
        return values
