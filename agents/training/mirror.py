"""Mirror symmetry: a policy that sees every scene the same way round has less to learn."""

from dataclasses import dataclass

import numpy as np

from mavp_gym.envs.common import SimulatorFace
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout

# For each vehicle, the axis whose mirroring negates each entry of a block: x, y, or "." for neither.
# Positions and velocities need no entry.
FLIPS = {"bebop": {"action": "xy.", "autopilot": "xxyy..", "attitude": "xy", "room": "...", "size": "..."}}


@dataclass(frozen=True)
class Mirror:
    """Each array has a row for x and one for y."""

    side: np.ndarray  # linear in the observation, which is mirrored where this is negative
    observation: np.ndarray  # 1 for the entries that change sign
    action: np.ndarray


def mirror_of(env: SimulatorFace) -> Mirror:
    """Puts the goal ahead of the drone in x, and in the room's left half.

    The goal's half of the room is fixed during a flight. Its side of the drone in y is not, and a frame
    that turned over in mid-flight would make the policy dither in front of an obstacle.
    """
    vehicle = env.task.vehicle.name
    if vehicle not in FLIPS:
        raise ConfigError(f"features.mirror is available for {', '.join(FLIPS)}, and not for {vehicle}.")
    parts = env.layout.split(np.eye(env.layout.size))
    side = np.array([parts.goal[0] - parts.quad_position[0], parts.goal[1]])
    return Mirror(side, _rows(_axes(env.layout, FLIPS[vehicle])), _rows(FLIPS[vehicle]["action"]))


def _axes(layout: Layout, flips: dict[str, str]) -> str:
    axes = ""
    for name, part in layout.items():
        if name in layout.rows:
            pattern = _axes(layout.rows[name], flips)
        elif name == "goal" or name.endswith(("position", "velocity")):
            pattern = "xy."
        elif name == "recent_actions":
            pattern = flips["action"]
        elif name in flips or not layout.shapes[name]:
            pattern = flips.get(name, ".")
        else:
            raise ConfigError(f"features.mirror does not know how to mirror the block {name!r}.")
        axes += pattern * ((part.stop - part.start) // len(pattern))
    return axes


def _rows(axes: str) -> np.ndarray:
    return np.array([[entry == axis for entry in axes] for axis in "xy"], float)
