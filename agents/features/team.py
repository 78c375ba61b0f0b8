"""Features of one drone of a team: its place in the formation, its neighbours, and the opening in the wall.

All are geometry of its own observation, or filters of its past ones.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.features.geometry import LARGEST, nearness
from mavp_gym.agents.memory.axis_model import SIGNS
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.memory.slots import SlotReader, split_slots
from mavp_gym.agents.memory.tensors import constant, dot, length
from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.per_drone import NEIGHBOUR, SLOTS
from mavp_gym.vehicles.base import GRAVITY, Parts
from mavp_gym.vehicles.team import TeamConfig

BLOCKS = frozenset({"cable_length", "slack", "station", "neighbours", "opening", "opening_width"})
REACTION_TIME = 0.4  # s after which the offset from the opening is also shown


def drone_wind_rows(env: BaseEnv, memory: Memory, parts: Parts, recalled: np.ndarray) -> np.ndarray:
    """What tilt, drag and the cable do not explain of the drone's mean acceleration, over the slowest filter.

    The cable is taken to carry an even share of the nominal load, at the resting formation's height.
    """
    vehicle = env.config.vehicle
    assert isinstance(vehicle, TeamConfig)
    slowest = int(memory.time_constants.argmax())
    time_constant = float(memory.time_constants[slowest])
    share = vehicle.load_mass / env.task.vehicle.n_drones
    height = vehicle.cable_length * np.cos(np.radians(vehicle.formation_deg))
    quad, load, tilt = (
        memory.changes_of(name, recalled)[slowest, :2]
        for name in ("quad_velocity", "load_velocity", "attitude")
    )
    quad_velocity = parts.quad_velocity[:2] - quad
    load_velocity = parts.load_velocity[:2] - load
    offset = (parts.quad_position - parts.load_position)[:2] - time_constant * (quad_velocity - load_velocity)
    force = vehicle.quad_mass * quad / time_constant + vehicle.quad_drag * quad_velocity
    force += share * GRAVITY * offset / height
    return force / (vehicle.quad_mass + share) - GRAVITY * SIGNS[:, None] * (parts.attitude - tilt)


class Neighbours(nn.Module):
    """Each neighbour seen from this drone. Its slot says where it rests, and an empty slot's features are zero."""

    width = 13 * SLOTS

    def __init__(self, parts: Parts) -> None:
        super().__init__()
        slot = split_slots(NEIGHBOUR, parts.neighbours)
        offset = slot.position - parts.quad_position[:, None]
        drift = slot.velocity - parts.quad_velocity[:, None]
        across = (slot.position - parts.opening[:, None])[1:2]
        self.read = SlotReader(offset, drift, across, slot.present)

    def forward(self, observations: Tensor) -> Tensor:
        offset, drift, across, present = self.read(observations)
        distance = length(offset, 0.02)
        direction = offset / distance
        near = 3 * nearness(distance, 0.3)
        closing = near * dot(direction, drift)
        rows = [offset / 0.6, drift, hardtanh(across / 0.4), near, near * direction[:2], closing]
        rows += [nearness(offset[:1], 0.25), present / 2]
        return hardtanh(present * torch.cat(rows), -LARGEST, LARGEST).flatten(0, 1).T


class Formation(nn.Module):
    """The drone's station and cable, the opening as the drone and the load see it, and the `Neighbours`."""

    width = 28 + Neighbours.width

    def __init__(self, parts: Parts) -> None:
        """`parts` are rows of the matrix that picks each entry of an observation."""
        super().__init__()
        from_drone = (parts.opening - parts.quad_position)[:2]
        from_load = (parts.opening - parts.load_position)[:2]
        later = from_drone - REACTION_TIME * parts.quad_velocity[:2]
        bounded = [
            parts.station[:2],
            parts.cable_length,
            parts.slack / 0.1,
            parts.opening_width / 1.5,
            (parts.goal - parts.load_position) / 0.5,
            from_load / [[4.0], [2.0]],
            from_load / [[1.2], [0.5]],
            from_drone / [[0.4], [0.25]],
            later / [[0.8], [0.4]],
        ]
        edges = from_drone[1:] + parts.opening_width * [[0.5], [-0.5]]
        blocks = np.vstack(bounded), from_load[:1], from_load[1:], from_drone[:1], edges, later[1:]
        self.matrix = constant(np.vstack(blocks))
        self.sizes = [len(block) for block in blocks]
        self.neighbours = Neighbours(parts)

    def forward(self, observations: Tensor) -> Tensor:
        values = linear(observations, self.matrix).split(self.sizes, dim=1)
        bounded, load_along, load_across, along, edges, later_across = values
        approaching = nearness(load_along, 1.8)
        passing = nearness(along, 0.8)
        # While the wall is still ahead, the way leads to the opening, and afterwards to the goal.
        ahead = hardtanh(load_along / 0.4 + 1.5, 0.0, 1.0)
        to_opening = [hardtanh(load_across / scale) for scale in (0.3, 1.5)]
        columns = [hardtanh(bounded), approaching, passing, ahead]
        columns += [gate * each for gate in (approaching, ahead) for each in to_opening]
        columns += [passing * 2 * nearness(edges, 0.25), passing * hardtanh(edges / 0.3)]
        columns.append(passing * hardtanh(later_across / 0.25))
        return torch.cat([*columns, self.neighbours(observations)], dim=1)
