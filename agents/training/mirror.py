"""Mirror symmetry: what is learned about a scene also holds for its reflection."""

from dataclasses import dataclass

import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout

# The sign that each entry of a block takes when x is negated, and when y is. A block that is not listed is
# a vector if it is named like one, and a single number stays as it is.
Signs = dict[str, tuple[str, str]]
VECTOR, UNCHANGED = ("-++", "+-+"), ("+", "+")
COMMON: Signs = {"goal": VECTOR, "thrust_axis": VECTOR, "room": UNCHANGED, "size": UNCHANGED}
ROTOR_CRAFT: Signs = {
    "action": UNCHANGED,
    "attitude": ("++--", "+-+-"),
    "body_rates": ("+--", "-+-"),
    "miss": ("-+", "+-"),
}
SIGNS: dict[str, Signs] = {
    "bebop": {"action": VECTOR, "autopilot": ("--++++", "++--++"), "attitude": ("-+", "+-")},
    "camera": {
        **dict.fromkeys(("action", "quaternion"), ("++--", "+-+-")),
        **dict.fromkeys(
            ("cable_direction", "cable_rate", "load_bearing", "goal_acceleration", "goal_jerk", "goal_snap"),
            VECTOR,
        ),
    },
    "slack": ROTOR_CRAFT,
    "thrower": ROTOR_CRAFT,
}
OPPOSITES = ({"front": "rear", "rear": "front"}, {"left": "right", "right": "left"})  # in actions' names


@dataclass(frozen=True)
class Mirror:
    """The matrices that reflect rows of observations and of actions."""

    observation: np.ndarray
    action: np.ndarray


def mirror_of(env: BaseEnv, axis: str) -> Mirror:
    """The reflection that negates `axis`, "x" or "y"."""
    vehicle, index = env.task.vehicle, "xy".index(axis)
    if vehicle.name not in SIGNS:
        raise ConfigError(f"Mirroring is available for the vehicles {', '.join(SIGNS)}, not {vehicle.name}.")
    if (vehicle.name, axis) == ("camera", "x"):
        raise ConfigError("The camera sits ahead of the drone's centre, so it can be mirrored in y only.")
    signs = {name: pair[index] for name, pair in (COMMON | SIGNS[vehicle.name]).items()}
    opposites = [
        "_".join(OPPOSITES[index].get(word, word) for word in name.split("_")) for name in vehicle.actions
    ]
    action = np.diag(_numbers(signs["action"], len(opposites)))[
        [vehicle.actions.index(name) for name in opposites]
    ]
    observation = np.diag(_signs(env.layout, signs | {"recent_actions": "+"}, VECTOR[index]))
    recent = env.layout["recent_actions"]
    observation[recent, recent] = np.kron(np.eye(env.layout.shapes["recent_actions"][0]), action)
    return Mirror(observation, action)


def _numbers(pattern: str, size: int) -> np.ndarray:
    return np.resize(np.array([f"{sign}1" for sign in pattern], np.float32), size)


def _signs(layout: Layout, signs: dict[str, str], vector: str) -> np.ndarray:
    blocks = []
    for name, part in layout.items():
        size = part.stop - part.start
        if name in layout.rows:
            blocks.append(np.resize(_signs(layout.rows[name], signs, vector), size))
        elif name.endswith(("position", "velocity")):
            blocks.append(_numbers(vector, size))
        elif name in signs or size == 1:
            blocks.append(_numbers(signs.get(name, "+"), size))
        else:
            raise ConfigError(f"It is not known how to mirror the block {name!r}.")
    return np.concatenate(blocks)
