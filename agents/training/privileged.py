"""The true state, for a critic. It is never part of a policy."""

import functools

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.sim.simulator import Simulator
from mavp_gym.world.obstacles import OBSTACLE, WANDERING

TRUE_SLOT_WIDTH = 8
FARTHEST_WAYPOINT = 3.0  # m; a more distant one is shown as this far


def true_own(simulator: Simulator, x_signs: np.ndarray) -> np.ndarray:
    """Each episode's load, gains, lag, wind, time left and time at the goal, all of about unit size."""
    episodes = simulator.episodes
    settings = simulator.settings[0]
    params = episodes["params"]
    clock = episodes["clock"]
    wind = episodes["air"]["velocity"]
    columns = [
        5 * params["load_mass"] / settings["params"]["quad_mass"],
        params["cable_length"],
        10 * (episodes["gains"] - 1),
        10 * (clock["lag_periods"] * clock["period"] + clock["lag_rest"]),
        wind[:, 0] * x_signs,
        wind[:, 1],
        np.minimum((settings["max_steps"] - episodes["steps"]) * (settings["clock"]["period"] / 20), 3),
        np.where(episodes["arrival"] < 0, 0, np.minimum(0.5 + episodes["time"] - episodes["arrival"], 2)),
        np.full(len(episodes), simulator.config.sensing != "exact"),
    ]
    return np.column_stack(columns)


def true_slots(simulator: Simulator, observations: np.ndarray, x_signs: np.ndarray) -> np.ndarray:
    """For each slot of the observations, where its obstacle is really going, as (episode, feature x slot)."""
    name = "people" if "people" in simulator.layout else "obstacles"
    listed = np.ascontiguousarray(simulator.layout.view(observations)[name])
    rows = np.zeros((len(listed), TRUE_SLOT_WIDTH, listed.shape[1]), np.float32)
    _load_kernel(listed.dtype)(listed, simulator.obstacles, x_signs.astype(float), rows)
    return rows.reshape(len(rows), -1)


@functools.cache
def _load_kernel(slot_type: np.dtype) -> Kernel:
    def describe(slots: Array, obstacles: Array, x_signs: Array, rows: Array) -> None:
        for i in range(len(slots)):
            for j in range(slots.shape[1]):
                slot = slots[i, j]
                nearest = -1
                least = 1.0
                for k in range(obstacles.shape[1] if slot.present else 0):
                    place = obstacles[i, k].position
                    distance = abs(place[0] - slot.position[0]) + abs(place[1] - slot.position[1])
                    if obstacles[i, k].present and distance < least:
                        nearest, least = k, distance
                if nearest < 0:
                    continue
                obstacle = obstacles[i, nearest]
                row = rows[i]
                row[0, j] = x_signs[i] * obstacle.velocity[0]
                row[1, j] = obstacle.velocity[1]
                if obstacle.kind == WANDERING:
                    x = x_signs[i] * (obstacle.anchor[0] - obstacle.position[0])
                    y = obstacle.anchor[1] - obstacle.position[1]
                    way = np.sqrt(x * x + y * y) + 1e-6
                    speed = obstacle.pace * (obstacle.timer < 0.5)
                    row[2, j] = speed * x / way
                    row[3, j] = speed * y / way
                    scale = min(way, FARTHEST_WAYPOINT) / (2 * way)
                    row[4, j] = scale * x
                    row[5, j] = scale * y
                    row[6, j] = 1 / (0.5 + way / obstacle.pace)
                    row[7, j] = obstacle.timer

    examples = np.zeros((1, 1), slot_type), np.zeros((1, 1), OBSTACLE), np.zeros(1)
    return load_kernel("the critic's features", describe, *examples, np.zeros((1, 1, 1), np.float32))
