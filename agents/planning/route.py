"""The shortest way round rectangles, by a visibility graph of their corners. Tensors are (batch, ..., axis)."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh

from mavp_gym.agents.memory.tensors import constant, length, square
from mavp_gym.sensing.obstacles import SLOTS

CORNERS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
N_NODES = 1 + SLOTS * len(CORNERS)  # the goal is the first
MAX_TURNS = 4
BLOCKED = 50.0  # m that an edge through a rectangle counts for
TURN_COST = 0.05  # m, so that the route leaves a corner as soon as the next one is in sight
TIE_BREAK = 1e-4  # m between one node and the next, so that two ways round are never averaged
CORNER_MARGIN = 0.15  # m between the hull and an obstacle or a wall, at a corner
TIGHTNESS = 30.0  # m that an edge counts more, for each metre by which it passes closer than that
LEAD = 0.4  # m beyond a corner at which the drone aims, so that it does not stop there
SLACK = 0.02  # m by which an end that is too near a rectangle stays outside it
GOAL_SLACK = 0.1  # m by which an edge may pass closer to a rectangle than the goal is, at no cost
SHORTEST = 1e-3  # m that a segment is taken to be long, so that it has a direction
SLOTS_AT_ONCE = 2
MOMENTUM_TIME = 0.4  # s; lengths count from this far ahead, so that the drone keeps to the side it has chosen


class Footprints(NamedTuple):
    """Rectangles in m, as (batch, slot, entry)."""

    centres: Tensor
    halves: Tensor
    radius: Tensor  # that the drone's centre must keep from each


def _distance(x: Tensor, y: Tensor) -> Tensor:
    """To a rectangle, from the gaps along each axis. Inside it is negative."""
    return (square(x.relu()) + square(y.relu())).sqrt() + torch.maximum(x, y).clamp(max=0.0)


def point_gap(point: Tensor, centres: Tensor, halves: Tensor) -> Tensor:
    return _distance(*((point - centres).abs() - halves).split(1, dim=-1))


class Segments:
    def __init__(self, start: Tensor, end: Tensor) -> None:
        start_x, start_y = start.unbind(-1)
        end_x, end_y = end.unbind(-1)
        along_x, along_y = (end_x - start_x) / 2, (end_y - start_y) / 2
        self.middle = start_x + along_x, start_y + along_y
        self.reach = along_x.abs(), along_y.abs()
        half_length = (square(along_x) + square(along_y) + SHORTEST**2).sqrt()
        self.direction = along_x / half_length, along_y / half_length
        self.slant = self.direction[0].abs(), self.direction[1].abs()

    def gap(self, centres: Tensor, halves: Tensor) -> Tensor:
        """A lower bound on the distance to rectangles, from each segment's bounding box and from its line.

        It drops the last axis.
        """
        x, y = (middle - centre for middle, centre in zip(self.middle, centres.unbind(-1), strict=True))
        half_x, half_y = halves.unbind(-1)
        beside = _distance(x.abs() - half_x - self.reach[0], y.abs() - half_y - self.reach[1])
        across = (self.direction[1] * x - self.direction[0] * y).abs()
        return torch.maximum(beside, across - half_x * self.slant[1] - half_y * self.slant[0])


def _within(points: Tensor, bounds: Tensor) -> Tensor:
    return torch.minimum(torch.maximum(points, -bounds), bounds)


def _penalties(position: Tensor, nodes: Tensor, footprints: Footprints, solid: Tensor) -> Tensor:
    """Of the edges from the position, in the first row, and from each node, to each node."""
    centres, halves, radius = footprints
    edges = Segments(torch.cat([position, nodes], dim=1)[:, None, :, None], nodes[:, None, None])
    # A rectangle that covered either end would block every route. And a goal that is near one has to be approached.
    from_goal = point_gap(nodes[:, :1], centres, halves)
    ends = torch.minimum(point_gap(position, centres, halves), from_goal)
    limits = [
        torch.minimum(radius, ends - SLACK),
        torch.minimum(radius + CORNER_MARGIN, from_goal - GOAL_SLACK),
    ]
    table = torch.cat([centres, halves, *limits, solid], dim=2)[:, :, None, None]
    penalties = []
    # A few at a time, so that a policy file works within the processor's cache.
    for rows in table.split(SLOTS_AT_ONCE, dim=1):
        gaps = edges.gap(rows[..., :2], rows[..., 2:4])
        least, wanted, counts = rows[..., 4:].unbind(-1)
        penalty = BLOCKED * (gaps < least).float() + TIGHTNESS * (wanted - gaps).relu()
        penalties.append((counts * penalty).sum(1))
    return torch.stack(penalties).sum(0)


class Route(nn.Module):
    def __init__(self, hull_radius: float) -> None:
        super().__init__()
        self.hull_radius = hull_radius
        self.corners = constant(CORNERS)
        self.turn_costs = constant(TURN_COST * (np.arange(N_NODES) > 0) + TIE_BREAK * np.arange(N_NODES))

    def forward(
        self,
        position: Tensor,
        velocity: Tensor,
        goal: Tensor,
        half_room: Tensor,
        footprints: Footprints,
        solid: Tensor,
    ) -> Tensor:
        """A point just beyond the first corner of the route, or the goal if nothing is in the way.

        The first four are (batch, 1, axis). `solid` is 1 for the footprints that count.
        """
        inside = half_room - (self.hull_radius + CORNER_MARGIN)
        corners = _within(self._corners(footprints, solid), inside)
        nodes = torch.cat([goal, corners], dim=1)
        unusable = (BLOCKED * (1 - solid) + torch.zeros(len(CORNERS))).flatten(1)
        entering = torch.cat([0 * unusable[:, :1], unusable], dim=1) + self.turn_costs

        penalties = _penalties(position, nodes, footprints, solid)
        starts = torch.cat([position + MOMENTUM_TIME * velocity, nodes], dim=1)
        lengths = length(starts[:, :, None] - nodes[:, None], 0.0, dim=3)[..., 0]
        first, edges = (lengths + penalties + entering[:, None]).split([1, N_NODES], dim=1)

        cost_to_go = edges[:, :, 0]
        for _ in range(MAX_TURNS - 1):  # Bellman-Ford
            cost_to_go = torch.minimum(cost_to_go, (edges + cost_to_go[:, None]).amin(2))
        costs = first[:, 0] + cost_to_go
        best = (costs - costs.amin(1, keepdim=True) < TIE_BREAK / 2).float()[..., None]
        node = (best * nodes).sum(1, keepdim=True) / best.sum(1, keepdim=True)
        beyond = _within(node + LEAD * (node - position) / length(node - position, 0.1, dim=2), inside)
        return beyond + best[:, :1] * (goal - beyond)

    def _corners(self, footprints: Footprints, solid: Tensor) -> Tensor:
        """Of the widened rectangles. One that is nearer another rectangle moves towards the middle of that gap."""
        centres, halves, radius = footprints
        offset = radius + CORNER_MARGIN
        corners = centres[:, :, None] + self.corners * (halves + offset)[:, :, None]
        gaps = point_gap(corners[:, None], centres[:, :, None, None], halves[:, :, None, None])
        clearance = (gaps + (BLOCKED * (1 - solid) - radius)[:, :, None, None]).amin(1)
        own = (math.sqrt(2) * offset - radius)[:, :, None]
        shift = hardtanh((own - clearance) / (2 * math.sqrt(2)), 0.0, CORNER_MARGIN)
        return (corners - shift * self.corners).flatten(1, 2)
