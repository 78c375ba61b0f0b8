"""Simulated flights as columns, and writers of both kinds of log."""

import functools
import struct
import zlib

import gymnasium as gym
import numpy as np

from mavp_gym.evaluation import flight_log

OPEN_AIR = {"n_humans": 0, "room": [400, 400, 400], "start": [0, 0, 200], "time_limit": 100}
IDS = {"crazyflie": "MAVPDeliveryCrazyflie-v0", "bebop": "MAVPDelivery-v0"}
HOVER, SPAN = 0.037 * 9.81 / 0.913, (0.57 - 0.037 * 9.81) / 0.913  # N commanded, by the shipped Crazyflie


def fly(name, seconds, seed=0, size=0.3, thrust=0.5, **config):
    """The columns of `mavp fly` under sums of sines, with 2 mm and 0.01 rad of noise."""
    env, rng = gym.make(IDS[name], **OPEN_AIR, **config).unwrapped, np.random.default_rng(seed)
    env.reset(seed=seed)
    time = np.arange(0, seconds, env.config.control_period)[:, None, None]
    phases = rng.uniform([1.5, 3, 7], [3, 5, 12], (3, 3)) * time + rng.uniform(0, 7, (3, 3))
    actions, snapshots = size * np.sin(phases).sum(axis=2) * [1, 1, thrust], [env.snapshot()]
    for action in actions:
        env.step(action)
        snapshots.append(env.snapshot())
    columns = flight_log.columns(env.task.vehicle, snapshots, list(actions))
    for heading, column in columns.items():
        if not heading.startswith("command_"):
            column += rng.normal(
                0, 0.002 * ("_position_" in heading) + 0.01 * ("_rad" in heading), len(column)
            )
    return columns


@functools.cache
def _lab_flight():
    flown = fly("crazyflie", 6, control_period=0.01, vehicle={"load_mass": 0.005, "cable_length": 0.5})
    columns = {"time (s)": flown["time_s"]}
    for body in ("quad", "load"):
        columns |= {f"{body}_{a} (m)": flown[f"{body}_position_{a}_m"] - 199 * (a == "z") for a in "xyz"}
    for angle in ("roll", "pitch"):
        columns[f"{angle} (rad)"] = flown[f"quad_{angle}_rad"]
        columns[f"command_{angle} (rad)"] = np.radians(20) * flown[f"action_{angle}"]
    columns["command_thrust (N)"] = HOVER + SPAN * flown["action_thrust"]
    return {heading: column[:-1].round(5) for heading, column in columns.items()}


def lab_flight():
    """6 s of the shipped Crazyflie at 100 Hz, with its commands in SI units."""
    return {heading: column.copy() for heading, column in _lab_flight().items()}


def as_csv(columns):
    rows = np.column_stack(list(columns.values())).tolist()
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


def save(columns, path):
    path.write_text(as_csv(columns))
    return path


def as_sd_card(columns, version=2, controller="ctrlLee"):
    """A `lab_flight` as the firmware saves it, with an event of another kind after every tenth row."""
    variables = {}
    for axis in "xyz":
        variables[f"stateEstimateZ.{axis}(h)"] = np.rint(1000 * columns[f"quad_{axis} (m)"]).astype(int)
        variables[f"stateEstimateZ.p{axis}(h)"] = np.rint(1000 * columns[f"load_{axis} (m)"]).astype(int)
    for axis, angle in (("x", "roll"), ("y", "pitch")):
        variables[f"{controller}.rpy{axis}(f)"] = columns[f"{angle} (rad)"]
        variables[f"{controller}.rpyd{axis}(f)"] = columns[f"command_{angle} (rad)"]
    variables[f"{controller}.thrustSi(f)"] = columns["command_thrust (N)"]
    data = struct.pack("<BHH", 0xBC, version, 2)
    for event, name, names in ((7, "marker", ["id(B)"]), (0xFFFF, "fixedFrequency", variables)):
        data += struct.pack(f"<H{len(name) + 1}sH", event, name.encode(), len(names))
        data += b"".join(each.encode() + b"\0" for each in names)
    start, ticks = {1: ("<HI", 1e3), 2: ("<HQ", 1e6)}[version]
    codes = "".join(name[-2] for name in variables)
    for row, (time, *values) in enumerate(zip(columns["time (s)"], *variables.values(), strict=True)):
        stamp = round((time + 40) * ticks)
        data += struct.pack(start + codes, 0xFFFF, stamp, *values)
        data += struct.pack(start + "B", 7, stamp, 1) * (row % 10 == 0)
    return data + struct.pack("<I", zlib.crc32(data))
