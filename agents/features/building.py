"""Features of an observation with a route, and with people and fixed obstacles in separate lists, as Courier's is.

All are geometry of the present observation. Tensors are (feature, slot, batch).
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.features.geometry import LARGEST, closest_approach, cross, nearness, smallness, to_box
from mavp_gym.agents.memory.slots import SlotReader, split_slots
from mavp_gym.agents.memory.tensors import constant, dot, length
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import FIXED_SLOT, PERSON_SLOT
from mavp_gym.vehicles.base import Parts

BLOCKS = frozenset({"route", "route_length", "people", "fixed_obstacles", "surface_height", "slack"})
ROUTE_POINTS = np.array([0, 1, 2, 4, 7])  # those that the network is shown
LONGEST_ROUTE = 16.0  # m beyond which longer makes no difference
# The eight points of the compass, and then up and down.
DIRECTIONS = np.array(
    [[np.cos(angle), np.sin(angle), 0] for angle in np.arange(8) * np.pi / 4] + [[0, 0, 1], [0, 0, -1]]
).round(12)
REACTION_TIME = 0.4  # s after which the gap to a person is also shown


def has_building(layout: Layout) -> bool:
    return layout.keys() >= BLOCKS


def _route(parts: Parts) -> np.ndarray:
    """A matrix's rows for the route, as (point, axis, column)."""
    return parts.route.reshape(-1, 3, parts.route.shape[-1])


class Surroundings(nn.Module):
    """How near the fixed obstacles are in each of DIRECTIONS: to the drone, to the load, and a metre along the route.

    Each obstacle counts as the plane that touches it at its nearest point, and the feature is the inverse of the
    range to the nearest plane. So it does not matter of how many boxes a wall is made.
    """

    width = 3 * len(DIRECTIONS)

    def __init__(self, parts: Parts) -> None:
        super().__init__()
        slot = split_slots(FIXED_SLOT, parts.fixed_obstacles)
        origins = parts.quad_position, parts.load_position, _route(parts)[1]
        centres = [slot.position - origin[:, None] for origin in origins]
        self.read = SlotReader(slot.size / 2, slot.heading, slot.cylinder, slot.present, *centres)
        self.directions = constant(DIRECTIONS)

    def forward(self, observations: Tensor) -> Tensor:
        half, heading, cylinder, present, *centres = self.read(observations)
        across = torch.cat([-heading[1:], heading[:1]])
        radius = cylinder * half[:1]
        core = torch.cat([half[:2] - radius, half[2:]])  # a cylinder is its axis, widened by its radius
        columns = []
        for centre in centres:
            turned = torch.cat([dot(centre[:2], heading), dot(centre[:2], across), centre[2:]])
            own = to_box(turned, core)
            level = own[:1] * heading + own[1:2] * across
            level = level * (1 - radius / length(level, 0.001)).relu()
            gap = torch.cat([level, own[2:]])
            inverse = present * 0.4 * gap / (dot(gap, gap) + 0.02)
            columns.append(linear(inverse.permute(1, 2, 0), self.directions).amax(dim=0).relu())
        return torch.cat(columns, dim=1)


class Errand(nn.Module):
    """The route ahead, the `Surroundings`, and what matters while the load is lifted or set down."""

    width = 3 * len(ROUTE_POINTS) + 13 + Surroundings.width

    def __init__(self, parts: Parts) -> None:
        """`parts` are rows of the matrix that picks each entry of an observation."""
        super().__init__()
        ahead = _route(parts)[ROUTE_POINTS] - parts.quad_position
        ahead[:, :2] *= 2 / (ROUTE_POINTS[:, None, None] + 1)  # as points are half a metre apart
        ahead[:, 2] *= 2
        height = parts.load_position[2:] - parts.surface_height
        bounded = [
            *ahead,
            (parts.goal - parts.load_position) / 0.3,
            parts.route_length / LONGEST_ROUTE,
            parts.slack / 0.15,
            height / 0.6,
        ]
        near = [parts.route_length / 0.6, parts.route_length / 3, parts.slack / 0.03, height / 0.12]
        near.append((parts.load_position - parts.goal)[2:] / 0.05)
        blocks = np.vstack(bounded), np.vstack(near), parts.quad_velocity, parts.load_velocity
        self.matrix = constant(np.vstack(blocks))
        self.sizes = [len(block) for block in blocks]
        self.surroundings = Surroundings(parts)

    def forward(self, observations: Tensor) -> Tensor:
        bounded, near, *velocities = linear(observations, self.matrix).split(self.sizes, dim=1)
        speeds = [length(velocity, 0.05, dim=1) - 0.7 for velocity in velocities]
        return torch.cat(
            [hardtanh(bounded), nearness(near, 1.0), *speeds, self.surroundings(observations)], dim=1
        )


class PeopleFeatures(nn.Module):
    """Each person seen from above: from the drone, from the load, and from the route."""

    width = 32  # the last is 1 for an empty slot

    def __init__(self, parts: Parts) -> None:
        super().__init__()
        slot = split_slots(PERSON_SLOT, parts.people)
        origins = parts.quad_position, parts.load_position, parts.goal, *_route(parts)[[1, 3, 5]]
        offsets = [(slot.position - origin[:, None])[:2] for origin in origins]
        self.read = SlotReader(slot.velocity[:2], slot.radius, slot.present, *offsets)
        self.slots = self.read.slots
        self.velocities = constant(np.vstack([parts.quad_velocity, parts.load_velocity]))

    def forward(self, observations: Tensor) -> Tensor:
        velocity, radius, present, offset, from_load, *from_places = self.read(observations)
        quad_velocity, load_velocity = linear(observations, self.velocities).T[:, None].split(3)
        distance = length(offset, 0.05)
        direction = offset / distance
        gap = distance - radius
        load_distance = length(from_load, 0.05)
        load_gap = load_distance - radius
        load_nearness = 3 * nearness(load_gap, 0.9)
        places = [offset / 1.5, direction, gap - 1.5, 4 * nearness(gap, 1.0), 10 * radius - 2.5]
        places += [load_nearness, load_nearness * from_load / load_distance]
        places += [2 * smallness(each, 1.3) for each in from_places]

        drift = velocity - quad_velocity[:2]
        motion = [velocity, 2 * length(velocity, 0.05) - 1.5, drift]
        motion += [product(direction, each) for each in (drift, velocity) for product in (dot, cross)]
        time, miss = closest_approach(offset, drift)
        motion += [time, miss, 2 * smallness(miss, 1.5)]

        # A speed limit that grows by 1 m/s for each metre bounds these from below.
        speed = length(quad_velocity, 0.05)
        later_gap = length(offset + REACTION_TIME * drift, 0.05) - radius
        margins = torch.cat([gap - speed, later_gap - speed, load_gap - length(load_velocity, 0.05)])
        rows = torch.cat([*places, *motion, 2 * (1 - margins).relu(), nearness(later_gap, 1.0), 1 - present])
        return hardtanh(rows, -LARGEST, LARGEST)
