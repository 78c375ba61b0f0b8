"""A flight as named columns, and as a CSV file."""

import csv
import io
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
    rotation = series("quad_rotation")  # Rz(yaw) Ry(pitch) Rx(roll)
    found["quad_roll_rad"] = np.arctan2(rotation[:, 2, 1], rotation[:, 2, 2])
    found["quad_pitch_rad"] = np.arcsin(np.clip(-rotation[:, 2, 0], -1, 1))
    found["quad_yaw_rad"] = np.arctan2(rotation[:, 1, 0], rotation[:, 0, 0])
    states = series("state")
    layout = vehicle.state
    for name in layout:
        if name not in BODIES:
            block = states[:, layout[name]].T
            unit = re.sub(r"\W+", "_", layout.declared[name].unit) if name in layout.declared else ""
            for index, column in enumerate(block):
                found["_".join(filter(None, ("state", name, str(index) * (len(block) > 1), unit)))] = column
    commands = np.vstack([*actions, np.full(len(vehicle.actions), np.nan)])
    found |= {f"action_{name}": column for name, column in zip(vehicle.actions, commands.T, strict=True)}
    if [_command_of(name) for name in vehicle.actions[:2]] == ["pitch", "roll"]:
        found |= _physical_commands(vehicle(), snapshots[0], commands)
    return found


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
        found[f"command_{name}{unit}"] = column
    for name, heading in LIMITS.items():
        if name in trim:
            found[heading] = np.full(len(actions), trim[name])
    return found


def estimate_columns(observations: np.ndarray) -> dict[str, np.ndarray]:
    """The bodies as the policy observed them."""
    return {
        f"estimated_{name}_{axis}_{VECTORS[name]}": column.astype(float)
        for name in CARTESIAN
        for axis, column in zip("xyz", observations[name].T, strict=True)
    }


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
        writer.writerow([*("" if np.isnan(value) else value for value in row), formats.FLIGHT_LOG.version])
    write_text(path, text.getvalue())
