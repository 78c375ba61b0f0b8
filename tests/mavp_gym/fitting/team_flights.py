"""Flights of a team with known values, from equations that share nothing with the package: its cables are springs."""

import functools

import numpy as np

from tests.mavp_gym.fitting.flights import save

TRUTH = {
    "load_mass": 0.016,
    "cable_length": 0.5,
    "tilt_gain": 0.8,
    "tilt_frequency": 15.0,
    "tilt_damping": 0.8,
    "thrust_time": 0.08,
    "thrust_gain": 0.95,
    "lag": 0.03,
}
QUAD_MASS = 0.034  # kg
QUAD_DRAG = 0.01  # N per m/s
LOAD_DRAG = 0.001
GAINS = {"cf1": 0.99, "cf2": 0.91, "cf3": 0.95}  # each drone's own thrust_gain
CABLES = {"cf1": 0.495, "cf2": 0.505, "cf3": 0.5}  # m
STIFFNESS = 1000.0  # N/m
DAMPING = 2.0  # N per m/s
STEP = 0.001  # s
ROW = 10  # steps between rows, and between commands
GRAVITY = np.array([0, 0, 9.81])
ESTIMATOR_TIME = 1.5  # s in which a Crazyflie comes to take a steady lean for level


@functools.cache
def _fly(count, seed, hides_lean):
    """8 s in which each drone follows a path of its own about its place, as rows of the log's signals."""
    rng = np.random.default_rng(seed)
    gains = np.array(list(GAINS.values()))[:count]
    lengths = np.array(list(CABLES.values()))[:count]
    azimuths = 0.4 + 2 * np.pi * np.arange(count) / count
    places = lengths[:, None] * np.c_[0.6 * np.cos(azimuths), 0.6 * np.sin(azimuths), np.full(count, 0.8)]
    rates = rng.uniform([0.8, 2.5, 7], [1.5, 4, 11], (count, 3, 3))
    rates[:, :, 0] = rates[0, :, 0]  # the slowest motion is the whole team's
    sizes = np.array([0.3, 0.04, 0.008]) * np.array([1, 1, 0.4])[:, None]
    load = np.array([0.0, 0.0, 1.0])
    home = load + places
    quads = home.copy()
    speeds = np.zeros((count, 3))
    load_speed = np.zeros(3)
    tilts, tilt_rates, unseen = np.zeros((3, count, 2))  # pitch and roll
    weight = 9.81 * (QUAD_MASS + TRUTH["load_mass"] / count)
    thrusts = np.full(count, weight)
    commands = []
    rows = []
    for step in range(9000):
        if step % ROW == 0:
            target = home + (sizes * (1 - np.cos(rates * step * STEP))).sum(axis=2)
            wanted = 12 * (target - quads) - 5 * speeds
            thrust = (weight + QUAD_MASS * wanted[:, 2]) / TRUTH["thrust_gain"]
            commands.append(np.c_[wanted[:, :2] * [1, -1] / 9.81, thrust])
            rows.append(np.c_[quads, np.tile(load, (count, 1)), tilts, commands[-1]])
        felt = commands[max(step - round(TRUTH["lag"] / STEP), 0) // ROW]
        spring = TRUTH["tilt_frequency"] * (TRUTH["tilt_gain"] * felt[:, :2] - tilts)
        tilt_rates += STEP * TRUTH["tilt_frequency"] * (spring - 2 * TRUTH["tilt_damping"] * tilt_rates)
        tilts += STEP * tilt_rates
        thrusts += STEP * (gains * felt[:, 2] - thrusts) / TRUTH["thrust_time"]
        cables = load - quads
        spans = np.linalg.norm(cables, axis=1)
        cables /= spans[:, None]
        tensions = STIFFNESS * (spans - lengths) + DAMPING * ((load_speed - speeds) * cables).sum(axis=1)
        pulls = (np.maximum(tensions, 0) * (spans > lengths))[:, None] * cables
        unseen += hides_lean * STEP * (pulls[:, :2] * [-1, 1] / thrusts[:, None] - unseen) / ESTIMATOR_TIME
        pitch, roll = (tilts + unseen).T
        axes = np.array([np.sin(pitch) * np.cos(roll), -np.sin(roll), np.cos(pitch) * np.cos(roll)]).T
        speeds += STEP * ((thrusts[:, None] * axes + pulls - QUAD_DRAG * speeds) / QUAD_MASS - GRAVITY)
        load_speed += STEP * ((-pulls.sum(axis=0) - LOAD_DRAG * load_speed) / TRUTH["load_mass"] - GRAVITY)
        quads += STEP * speeds
        load += STEP * load_speed
    rows = np.array(rows[100:])
    rows[..., :8] += rng.normal(0, [0.0005] * 6 + [0.005] * 2, rows[..., :8].shape)
    return rows.round(5)


def team_logs(count=2, seed=0, hides_lean=False):
    """Each drone's columns by its name. Every log begins 0.13 s after the last, and has a clock of its own."""
    headings = [f"{body}_{axis} (m)" for body in ("quad", "load") for axis in "xyz"]
    headings += [
        "pitch (rad)",
        "roll (rad)",
        "command_pitch (rad)",
        "command_roll (rad)",
        "command_thrust (N)",
    ]
    logs = {}
    for index, name in enumerate(list(GAINS)[:count]):
        rows = _fly(count, seed, hides_lean)[13 * index :, index].copy()
        time = 20 + 41.7 * index + ROW * STEP * np.arange(len(rows))
        logs[name] = {"time (s)": time} | dict(zip(headings, rows.T, strict=True))
    return logs


def save_team(logs, folder):
    folder.mkdir()
    for name, columns in logs.items():
        save(columns, folder / f"{name}.csv")
    return folder
