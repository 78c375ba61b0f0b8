"""The shortest way round rectangles, by a visibility graph of their corners. Tensors are (batch, ..., axis)."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh

from mavp_gym.agents.training.tensors import constant, length, square
from mavp_gym.sensing.obstacles import SLOTS

CORNERS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
N_NODES = 1 + SLOTS * len(CORNERS)  # the goal is the first
MOST_TURNS = 4
BLOCKED = 50.0  # m that an edge through a rectangle counts for
TURN_COST = 0.05  # m, so that the route leaves a corner as soon as the next one is in sight
TIE_BREAK = 1e-4  # m between one node and the next, so that two ways round are never averaged
CORNER_MARGIN = 0.15  # m between the hull and an obstacle or a wall, at a corner
TIGHTNESS = 30.0  # m that an edge counts more, for each metre by which it passes closer than that
LEAD = 0.4  # m beyond a corner at which the drone aims, so that it does not stop there
SLACK = 0.02  # m by which an end that is too near a rectangle stays outside it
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


def segment_gap(start: Tensor, end: Tensor, centres: Tensor, halves: Tensor) -> Tensor:
    """A lower bound, from the segment's bounding box and from its line. It drops the last axis."""
    along = (end - start) / 2
    normal_y, normal_x = (along / length(along, 1e-3, dim=-1)).unbind(-1)
    reach_x, reach_y = along.abs().unbind(-1)
    x, y = ((start + end) / 2 - centres).unbind(-1)
    half_x, half_y = halves.unbind(-1)
    beside = _distance(x.abs() - half_x - reach_x, y.abs() - half_y - reach_y)
    across = (normal_x * x - normal_y * y).abs() - half_x * normal_x.abs() - half_y * normal_y.abs()
    return torch.maximum(beside, across)


def _within(points: Tensor, bounds: Tensor) -> Tensor:
    return torch.minimum(torch.maximum(points, -bounds), bounds)


def _penalties(position: Tensor, nodes: Tensor, footprints: Footprints, solid: Tensor) -> Tensor:
    """Of the edges from the position, in the first row, and from each node, to each node."""
    centres, halves, radius = footprints
    starts = torch.cat([position, nodes], dim=1)[:, None, :, None]
    gaps = segment_gap(starts, nodes[:, None, None], centres[:, :, None, None], halves[:, :, None, None])
    # A rectangle that covered either end would block every route.
    ends = torch.minimum(point_gap(position, centres, halves), point_gap(nodes[:, :1], centres, halves))
    blocked = (gaps < torch.minimum(radius, ends - SLACK)[..., None]).float()
    tight = (radius[..., None] + CORNER_MARGIN - gaps).relu()
    return (solid[..., None] * (BLOCKED * blocked + TIGHTNESS * tight)).sum(1)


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
        for _ in range(MOST_TURNS - 1):  # Bellman-Ford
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
