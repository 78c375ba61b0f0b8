"""A flight's true states and commands as named columns, and as a CSV file."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from mavp_gym import formats
from mavp_gym.formats.files import write_text
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.base import BODIES, Vehicle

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
    if vehicle.actions[:2] == ("pitch", "roll"):
        found |= _physical_commands(vehicle(), snapshots[0], commands)
    return found


def _physical_commands(vehicle: Vehicle, snapshot: Snapshot, actions: np.ndarray) -> dict[str, np.ndarray]:
    """The commands in SI units, and their limits. An action alone means nothing without the config that flew it."""
    trim = snapshot.params if snapshot.config.retrim else snapshot.config.vehicle.model_dump()
    params = ca.SX(np.hstack([trim[name] for name in vehicle.params]).astype(float))
    action = ca.SX.sym("u", len(vehicle.actions))
    inputs = ca.Function("inputs", [action], [vehicle.actuator_inputs(action, vehicle.params.split(params))])
    found = {}
    for name, column in zip(vehicle.actions, inputs(actions.T).full(), strict=True):
        unit = f"_{COMMAND_UNITS[name]}" if name in COMMAND_UNITS else ""
        found[f"command_{name}{unit}"] = column
    for name, heading in LIMITS.items():
        if name in trim:
            found[heading] = np.full(len(actions), trim[name])
    return found


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, np.ndarray]) -> None:
    """Numbers are written in full, so that the commands replay the flight exactly. NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, "format_version"])
    for row in np.column_stack(list(columns.values())).tolist():
        writer.writerow([*("" if np.isnan(value) else value for value in row), formats.FLIGHT_LOG.version])
    write_text(path, text.getvalue())
