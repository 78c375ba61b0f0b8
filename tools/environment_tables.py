"""Fills in the tables on the environments' pages: `python -m tools.environment_tables docs`.

A page asks for a table with a line such as `<!-- observation of MAVPHumans-v0 -->`. All from there to the next
`<!-- end -->` is replaced. The numbers come from the environment, and the words from `tools.environment_meanings`.
"""

import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import casadi as ca
import gymnasium as gym
import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.per_drone import DRONE_LAYOUT
from mavp_gym.envs.unwrapping import unwrap
from mavp_gym.formats.files import write_text
from mavp_gym.layout import Layout
from mavp_gym.vehicles.slack import CARRIER, RELEASE, Thrower
from tools import environment_meanings as meanings

REQUEST = re.compile(r"^(<!-- ([\w ']+) of (MAVP\S+) -->)\n.*?^<!-- end -->", re.DOTALL | re.MULTILINE)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def summary_table(env: BaseEnv) -> str:
    config = env.config
    room = " x ".join(f"{side:g}" for side in config.room) + " m"
    if getattr(config, "building", None):
        room = f"up to {room}"
    row = [
        str(len(env.task.vehicle.actions)),
        str(env.layout.size),
        f"{config.control_period:g} s",
        f"{config.time_limit:g} s",
        room,
        f"{config.reward.crash:g}",
    ]
    headings = [
        "size of an action",
        "size of an observation",
        "step",
        "time limit",
        "room",
        "cost of a crash",
    ]
    return _table(headings, [row])


def _commands(env: BaseEnv, level: float) -> np.ndarray:
    """What the actuators are told, in SI units, when every entry of the action is `level`."""
    # The thrower's rotors are those of the vehicle that it extends, and its release is only a switch.
    vehicle = CARRIER if env.task.vehicle is Thrower else env.task.vehicle()
    parameters = vehicle.params.split(ca.DM(vehicle.params.pack(env.config.vehicle)))
    action = level * ca.DM.ones(len(vehicle.actions))
    return np.array(vehicle.actuator_inputs(action, parameters)).ravel()


def _quantity(value: float, unit: str) -> str:
    if unit == "degrees":
        value = math.degrees(value)
    return f"{round(value, 9) + 0.0:.3g} {unit}"  # adding zero turns -0 into 0


def action_table(env: BaseEnv) -> str:
    commands = np.transpose([_commands(env, level) for level in (-1.0, 0.0, 1.0)])
    rows = []
    for index, name in enumerate(env.task.vehicle.actions):
        if name == "release":
            text = f"The gripper opens for good once this is above {RELEASE:g}."
            values = ["hold", "hold", "let go"]
        else:
            unit, text = meanings.ACTIONS[re.sub(r"_\d$", "", name)]  # a team's end in the drone's number
            values = [_quantity(value, unit) for value in commands[index]]
        rows.append([str(index), f"`{name}`", text, *values])
    return _table(["index", "action", "meaning", "at -1", "at 0", "at 1"], rows)


def _block_rows(layout: Layout, words: Mapping[str, str], parent: str = "") -> Iterator[list[str]]:
    """A row for each block. A block that is a list is followed by the fields of one of its rows."""
    for name, part in layout.items():
        key = f"{parent}.{name}" if parent else name
        entries = str(part.start) if part.stop - part.start == 1 else f"{part.start}:{part.stop}"
        if parent:
            entries += " of a row"
        shape = " x ".join(map(str, layout.shapes[name])) or "scalar"
        unit = layout.declared[name].unit if name in layout.declared else ""
        yield [entries, f"`{key}`", shape, unit, words[key]]
        if name in layout.rows:
            yield from _block_rows(layout.rows[name], words, name)


def _layout_table(layout: Layout, words: Mapping[str, str]) -> str:
    return _table(["index", "block", "shape", "unit", "meaning"], _block_rows(layout, words))


def observation_table(env: BaseEnv) -> str:
    of_vehicle = meanings.BLOCKS_BY_VEHICLE.get(env.task.vehicle.name, {})
    of_task = meanings.BLOCKS_BY_TASK.get(env.task.name, {})
    return _layout_table(env.layout, meanings.BLOCKS | of_vehicle | of_task)


def drone_observation_table(env: BaseEnv) -> str:
    of_task = meanings.BLOCKS_BY_TASK[env.task.name]
    return _layout_table(DRONE_LAYOUT, meanings.BLOCKS | of_task | meanings.BLOCKS_OF_ONE_DRONE)


TABLES = {
    "summary": summary_table,
    "actions": action_table,
    "observation": observation_table,
    "one drone's observation": drone_observation_table,
}


def with_tables(page: str) -> str:
    """The page's text, with every table that it asks for written anew."""

    def answer(request: re.Match[str]) -> str:
        line, kind, env_id = request.groups()
        table = TABLES[kind](unwrap(gym.make(env_id)))
        return f"{line}\n\n{table}\n\n<!-- end -->"

    return REQUEST.sub(answer, page)


if __name__ == "__main__":
    for path in sorted(Path(sys.argv[1]).glob("*.md")):
        text = path.read_text(encoding="utf-8")
        if REQUEST.search(text):
            write_text(path, with_tables(text))
