"""A flight as named columns, and as a CSV file."""

import csv
import io
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym import formats
from mavp_gym.formats.files import write_text
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.base import BODIES, CARTESIAN, Vehicle
from mavp_gym.vehicles.geometry import Airframe

# Fields of a snapshot that are vectors in the world's frame, and their units.
VECTORS = {
    "quad_position": "m",
    "quad_velocity": "m_s",
    "load_position": "m",
    "load_velocity": "m_s",
    "cable_end": "m",
    "goal": "m",
    "wind": "m_s",
}
# Blocks of a team's state that hold each drone's part in turn, and what one drone's columns are called.
DRONE_VECTORS = {"drone_positions": "position_{}_m", "drone_velocities": "velocity_{}_m_s"}
DRONE_BLOCKS = {"autopilots": "autopilot", "cable_lengths": "cable_length"}
COMMAND_UNITS = {"pitch": "rad", "roll": "rad", "thrust": "n", "climb": "m_s"}
# The parameters that say what a full action commands, and their headings.
LIMITS = {
    "max_tilt_deg": "max_tilt_deg",
    "max_thrust": "max_thrust_n",
    "max_climb_rate": "max_climb_rate_m_s",
}
# Keys of `info` that are capped at FAR where nothing limits them, and their units.
MARGINS = {"clearance": "m", "keep_out_clearance": "m", "speed_margin": "m_s"}


def columns(
    vehicle: type[Vehicle], snapshots: Sequence[Snapshot], actions: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """A row's commands were given in that row's state, so the last row has NaN for them."""

    def series(name: str) -> np.ndarray:
        return np.array([getattr(snapshot, name) for snapshot in snapshots])

    found = {"time_s": series("time")}
    for name, unit in VECTORS.items():
        found |= {
            f"{name}_{axis}_{unit}": column for axis, column in zip("xyz", series(name).T, strict=False)
        }
    blocks = {name: series("state")[:, part] for name, part in vehicle.state.items() if name not in BODIES}
    if vehicle.n_drones == 1:
        found |= _attitude_columns("quad", series("quad_rotation"))
    else:
        found |= _drone_columns(vehicle, snapshots, blocks)
        blocks = {
            name: block for name, block in blocks.items() if name not in (*DRONE_VECTORS, *DRONE_BLOCKS)
        }
    for name, block in blocks.items():
        found |= _block_columns(f"state_{name}", block, _unit_of(vehicle, name))
    commands = np.vstack([*actions, np.full(len(vehicle.actions), np.nan)])
    for name, column in zip(vehicle.actions, commands.T, strict=True):
        found[f"action_{_action_heading(vehicle, name)}"] = column
    if [_command_of(name) for name in vehicle.actions[:2]] == ["pitch", "roll"]:
        found |= _physical_commands(vehicle(), snapshots[0], commands)
    return found


def _attitude_columns(body: str, rotations: np.ndarray) -> dict[str, np.ndarray]:
    """Each rotation is Rz(yaw) Ry(pitch) Rx(roll)."""
    return {
        f"{body}_roll_rad": np.arctan2(rotations[:, 2, 1], rotations[:, 2, 2]),
        f"{body}_pitch_rad": np.arcsin(np.clip(-rotations[:, 2, 0], -1, 1)),
        f"{body}_yaw_rad": np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0]),
    }


def _unit_of(vehicle: type[Vehicle], block: str) -> str:
    declared = vehicle.state.declared
    return re.sub(r"\W+", "_", declared[block].unit) if block in declared else ""


def _block_columns(name: str, block: np.ndarray, unit: str) -> dict[str, np.ndarray]:
    """They are numbered, if there are several."""
    names = [f"{name}_{index}" for index in range(block.shape[1])] if block.shape[1] > 1 else [name]
    return {f"{each}_{unit}" if unit else each: column for each, column in zip(names, block.T, strict=True)}


def _drone_columns(
    vehicle: type[Vehicle], snapshots: Sequence[Snapshot], blocks: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Of a team, from the blocks of its state, which hold each drone's part in turn."""
    airframes = [[part for part in now.geometry.values() if isinstance(part, Airframe)] for now in snapshots]
    found = _drone_vectors(blocks)
    for drone in range(vehicle.n_drones):
        found |= _attitude_columns(f"drone_{drone}", np.array([now[drone].rotation for now in airframes]))
        for name, single in DRONE_BLOCKS.items():
            own = np.hsplit(blocks[name], vehicle.n_drones)[drone]
            found |= _block_columns(f"state_drone_{drone}_{single}", own, _unit_of(vehicle, name))
    return found


def _drone_vectors(blocks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The position and the velocity of each drone of a team. There are none for a single drone."""
    return {
        f"drone_{index // 3}_{heading.format('xyz'[index % 3])}": column.astype(float)
        for name, heading in DRONE_VECTORS.items()
        if name in blocks
        for index, column in enumerate(blocks[name].T)
    }


def _action_heading(vehicle: type[Vehicle] | Vehicle, action: str) -> str:
    """A team's `pitch_0` becomes `drone_0_pitch`."""
    return re.sub(r"(.+)_(\d+)$", r"drone_\2_\1", action) if vehicle.n_drones > 1 else action


def _command_of(action: str) -> str:
    """Without the number that a team's actions have for their drone."""
    return re.sub(r"_\d+$", "", action)


def _physical_commands(vehicle: Vehicle, snapshot: Snapshot, actions: np.ndarray) -> dict[str, np.ndarray]:
    """The commands in SI units, and their limits. An action alone means nothing without the config that flew it."""
    trim = snapshot.params if snapshot.config.retrim else snapshot.config.vehicle.model_dump()
    params = ca.SX(np.hstack([trim[name] for name in vehicle.params]).astype(float))
    action = ca.SX.sym("u", len(vehicle.actions))
    inputs = ca.Function("inputs", [action], [vehicle.actuator_inputs(action, vehicle.params.split(params))])
    found = {}
    for name, column in zip(vehicle.actions, inputs(actions.T).full(), strict=True):
        command = _command_of(name)
        unit = f"_{COMMAND_UNITS[command]}" if command in COMMAND_UNITS else ""
        found[f"command_{_action_heading(vehicle, name)}{unit}"] = column
    for name, heading in LIMITS.items():
        if name in trim:
            found[heading] = np.full(len(actions), trim[name])
    return found


def estimate_columns(observations: np.ndarray) -> dict[str, np.ndarray]:
    """The bodies as the policy observed them."""
    found = {
        f"{name}_{axis}_{VECTORS[name]}": column.astype(float)
        for name in CARTESIAN
        for axis, column in zip("xyz", observations[name].T, strict=True)
    }
    found |= _drone_vectors({name: observations[name] for name in observations.dtype.names or ()})
    return {f"estimated_{name}": column for name, column in found.items()}


def info_columns(reset_info: Mapping[str, Any], infos: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """A row has those of the step that led to its state, so the first has NaN for the rewards and the cost."""
    every = [reset_info, *infos]
    found = {f"{key}_{unit}": np.array([info[key] for info in every]) for key, unit in MARGINS.items()}
    found["error_m"] = np.array([info["error"] for info in every])
    terms = [key for key in reset_info if key.startswith("reward_")]
    paid = {key: np.array([np.nan, *(info[key] for info in infos)]) for key in (*terms, "cost")}
    return found | {"reward": np.sum([paid[key] for key in terms], axis=0)} | paid


def people_columns(snapshots: Sequence[Snapshot]) -> dict[str, np.ndarray]:
    """Each person's place, velocity and sensed place, seen from above. They are NaN while that person is absent."""
    headings = (
        *("person_{}_x_m", "person_{}_y_m", "person_{}_velocity_x_m_s", "person_{}_velocity_y_m_s"),
        *("estimated_person_{}_x_m", "estimated_person_{}_y_m"),
    )
    numbers = np.unique(np.concatenate([snapshot.human_numbers for snapshot in snapshots]))
    table = np.full((len(snapshots), len(numbers), len(headings)), np.nan)
    for row, now in zip(table, snapshots, strict=True):
        vectors = now.humans, now.human_velocities, now.human_estimates
        row[np.searchsorted(numbers, now.human_numbers)] = np.hstack([vector[:, :2] for vector in vectors])
    return {
        heading.format(number): table[:, place, index]
        for place, number in enumerate(numbers)
        for index, heading in enumerate(headings)
    }


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, np.ndarray]) -> None:
    """Numbers are written in full, so that the commands replay the flight exactly. NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, "format_version"])
    for row in np.column_stack(list(columns.values())).tolist():
        writer.writerow([*("" if math.isnan(value) else value for value in row), formats.FLIGHT_LOG.version])
    write_text(path, text.getvalue())
