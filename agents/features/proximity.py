"""Features that are finest where it matters: close to an obstacle, a wall or the goal.

All are geometry of the present observation, or filters of past ones. Obstacles' tensors are (feature, slot, batch).
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.features.geometry import LARGEST, closest_approach, cross, nearness, smallness, to_box
from mavp_gym.agents.features.obstacles import CHANGE_SCALE, NOISE_SCALE
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.memory.slots import read_slots, slot_matrix, split_slots
from mavp_gym.agents.memory.tensors import constant, dot, length
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.vehicles.base import Parts

CROWD_RANGE = 1.3  # m between two obstacles' centres, within which one may be in the other's way
START_TIME = 1.0  # s into an episode, in which the sensor's filters converge


def own_history(wind: np.ndarray, memory: Memory, parts: Parts, recalled: np.ndarray) -> np.ndarray:
    """A matrix's rows for the `wind`, the actions that a lag may still hold back, and the trim in height.

    They stand in for all the filters of the vehicle's own motion. Those mostly echo the noise of exploration, and
    in short runs a network that was given them learned more slowly.
    """
    actions = parts.recent_actions.reshape(*memory.layout.shapes["recent_actions"], -1)
    slowest = int(memory.time_constants.argmax())
    mean_climb = actions[0, -1] - memory.changes_of("recent_actions", recalled)[slowest, -1]
    climb_change = memory.changes_of("quad_velocity", recalled)[slowest, 2]
    return np.vstack([wind, actions[:3].mean(axis=0), mean_climb, climb_change])


class OwnProximity(nn.Module):
    """How near the walls are, and how near the vehicle is to rest at its goal."""

    width = 15

    def __init__(self, parts: Parts, goal: np.ndarray) -> None:
        """`parts` and `goal` are rows of the matrix that picks each entry of an observation."""
        super().__init__()
        corner = parts.room * [[0.5], [0.5], [0]]
        lowest = np.vstack([parts.quad_position[:2], parts.load_position[2:]])
        walls = np.vstack([lowest + corner, parts.room - corner - parts.quad_position])
        blocks = walls, goal, (parts.goal - parts.quad_position)[:2], parts.load_velocity, parts.time
        self.matrix = constant(np.vstack(blocks))
        self.sizes = [len(block) for block in blocks]

    def forward(self, observations: Tensor) -> Tensor:
        walls, goal, above, velocity, time = linear(observations, self.matrix).split(self.sizes, dim=1)
        arrival = smallness(goal, 0.3, dim=1)
        directions = [each / length(each, 0.3, dim=1) for each in (above, velocity)]
        rest = smallness(velocity, 0.5, dim=1)
        early = (1 - time / START_TIME).relu()
        return torch.cat([nearness(walls, 0.5), arrival, *directions, rest, arrival * rest, early], dim=1)


class ObstacleProximity(nn.Module):
    """Each box seen from above, from the drone and from the load, and how the others crowd it."""

    def __init__(self, parts: Parts, history: np.ndarray, slots: int) -> None:
        super().__init__()
        slot = split_slots(SLOT, parts.obstacles)
        centre = slot.position - parts.quad_position[:, None]
        half = slot.size / 2
        from_load = slot.position - parts.load_position[:, None]
        history = history.reshape(len(history) // slots, slots, history.shape[1])
        plain = [
            2 * (centre - half)[2:],
            2 * (from_load + half)[2:],
            slot.position[:2] / 2,
            (slot.position - parts.goal[:, None])[:2] / 2,
            NOISE_SCALE * history[-1:],
        ]
        drift = slot.velocity - parts.quad_velocity[:, None]
        level = [each[:2] for each in (centre, from_load, half, slot.velocity, drift)]
        blocks = *level, np.vstack(plain), slot.present, CHANGE_SCALE * history[:-1]
        self.sizes = [len(block) for block in blocks if len(block)]
        self.width = 38 + len(history) + len(history) // 2  # the last is 1 for an empty slot
        self.matrix = constant(slot_matrix(blocks))
        self.others = constant(1 - np.eye(slots)[:, :, None])

    def forward(self, observations: Tensor) -> Tensor:
        blocks = read_slots(linear(observations, self.matrix), self.sizes)
        centre, from_load, half, velocity, drift, plain, present, *changes = blocks
        low, high = centre - half, centre + half
        gap = torch.minimum(low.relu(), high)  # to the box's nearest point
        distance = length(gap, 0.05)
        direction = gap / distance
        load_gap = to_box(from_load, half)
        load_distance = length(load_gap, 0.05)
        load_nearness = 3 * nearness(load_distance, 0.6)
        places = [low / 1.5, high / 1.5, direction, distance - 1.3, 4 * nearness(distance, 0.7)]
        places += [load_nearness, load_nearness * load_gap / load_distance]
        speed = length(velocity, 0.05)
        motion = [velocity, 2 * speed - 1.5, drift]
        motion += [product(direction, each) for each in (drift, velocity) for product in (dot, cross)]
        for change in changes:  # of the velocity, and of the speed: people slow down before they turn
            motion += [change, (change.unflatten(0, (-1, 2)) * (velocity / speed)).sum(1)]
        time, miss = closest_approach(centre, drift)
        miss_at_rest = closest_approach(centre, velocity)[1]
        approach = [time, miss, 2 * smallness(miss, 1.2), 2 * smallness(miss_at_rest, 1.2)]
        crowding = self._crowding(centre, velocity, present)
        rows = torch.cat([*places, *motion, *approach, *crowding, plain, 1 - present])
        return hardtanh(rows, -LARGEST, LARGEST)

    def _crowding(self, position: Tensor, velocity: Tensor, present: Tensor) -> list[Tensor]:
        """How closely and how soon each obstacle will meet the others, on which side, and how near they are now."""
        offset = position[:, :, None] - position[:, None]
        time, miss = closest_approach(offset, velocity[:, :, None] - velocity[:, None])
        others = self.others * present[:, None]
        miss_distance = length(miss, 0.1)
        soon = others * (CROWD_RANGE - miss_distance).relu() / (time + 0.5)
        distance = length(offset, 0.1)
        near = others * 2 * (CROWD_RANGE - distance).relu()
        return [each.sum(2) for each in (soon * miss / miss_distance, soon, near * offset / distance, near)]
