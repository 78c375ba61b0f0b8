"""How the planning layer gets past stationary obstacles: over them, under them or round them.

It heads for the first corner of a route round those that it can pass at no height, and takes a height that clears the
others on that way. The level search avoids whatever the vehicle would be level with. Tensors are (batch, slot, entry).
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh

from mavp_gym.agents.memory.tensors import constant, length, square
from mavp_gym.agents.planning.forecast import TIMES
from mavp_gym.agents.planning.route import SLACK, Footprints, Route, Segments, point_gap
from mavp_gym.agents.planning.stationary import PersonShape, Slots
from mavp_gym.envs.common import BaseEnv

HEADROOM = 0.2  # m above or below a box that the vehicle aims to keep
MIN_HEADROOM = 0.09  # m that it accepts
LEVEL = 0.04  # m within which it counts as level with the box
APPROACH = 0.5  # m from a box within which the vehicle keeps to a height that clears it
CLIMB_RATE = 0.6  # m/s, in a cautious model of a change of height
CLIMB_DELAY = 0.25  # s before that begins
RISK = 500.0  # the cost per second at MARGIN
MARGIN = 0.02  # m from contact, or from a keep-out zone
DECAYS = (0.015, 0.025)  # m within which the risk falls by a factor e, at least and at most
DECAYS_TO_GOAL = 8.0  # how often it does so before the goal, so that it does not cover it
MIN_EXPONENT = -20.0  # products of smaller factors would be denormal numbers, which are slow


class Flight(NamedTuple):
    """Each is (batch, 1, entry), in the world's frame. The quadrotor's vectors are split into level and vertical."""

    position: Tensor
    height: Tensor
    velocity: Tensor
    climb_rate: Tensor
    goal: Tensor
    goal_height: Tensor
    half_room: Tensor
    ceiling: Tensor
    cable_length: Tensor


class Levels(NamedTuple):
    """Heights of the quadrotor, in m."""

    bottom: Tensor  # between these two, some part of the vehicle is level with each box
    top: Tensor
    lowest: Tensor  # and between these it may fly in the room
    highest: Tensor
    over: Tensor  # 1 for each box that it passes over
    under: Tensor  # or under


class Passage(NamedTuple):
    aim: Tensor  # the x and y to head for
    height: Tensor  # for the quadrotor
    footprints: Footprints
    steepness: Tensor  # of each obstacle's risk, in 1/m^2
    level: Tensor  # 1 for each obstacle and time at which the vehicle may hit it


class Furniture(nn.Module):
    def __init__(self, env: BaseEnv, discount_rate: float) -> None:
        """The root of a risk is divided by 1 + `discount_rate` * the time ahead."""
        super().__init__()
        self.vehicle = env.config.vehicle
        self.keep_out = env.config.keep_out or 0.0
        self.person_shape = PersonShape(env)
        self.route = Route(self.vehicle.quad_radius)
        self.climbs = constant(CLIMB_RATE * np.maximum(TIMES - CLIMB_DELAY, 0))
        self.weights = constant(RISK * np.diff(TIMES, prepend=0) / (1 + discount_rate * TIMES) ** 2)

    def forward(self, flight: Flight, slots: Slots, stationary: Tensor) -> Passage:
        """`stationary` is 1 for the slots that count. People are never passed over."""
        person = self.person_shape(slots.size)
        radius = self.vehicle.quad_radius + MARGIN + self.keep_out * person
        footprints = Footprints(slots.position[..., :2], slots.size[..., :2] / 2, radius)
        from_drone = point_gap(flight.position, footprints.centres, footprints.halves)
        from_goal = point_gap(flight.goal, footprints.centres, footprints.halves)
        levels = self._levels(flight, slots, stationary * (1 - person))

        solid = stationary - levels.over - levels.under
        aim = self.route(flight.position, flight.velocity, flight.goal, flight.half_room, footprints, solid)
        from_way = Segments(flight.position, aim).gap(footprints.centres, footprints.halves)[..., None]
        height, uncleared = _choose_height(flight, levels, from_way, from_goal)
        # A box that needs another height than a nearer one does is approached only as far as its edge.
        free = (from_drone - radius - APPROACH / 2).relu() / length(aim - flight.position, 1e-3, dim=2)
        share = (1 + uncleared * (free - 1)).amin(1, keepdim=True).clamp(max=1.0)
        aim = flight.position + share * (aim - flight.position)

        start = flight.height + CLIMB_DELAY * flight.climb_rate
        heights = start + torch.minimum(torch.maximum(height - start, -self.climbs), self.climbs)
        level = (torch.maximum(heights - levels.top, levels.bottom - heights) < LEVEL).float()
        # No level move helps with a box that the drone is already over or under.
        level = stationary * torch.maximum(level * (from_drone > 0.0).float(), person)
        steepness = 0.5 / (radius * hardtanh((from_goal - radius) / DECAYS_TO_GOAL, *DECAYS))
        return Passage(aim, height, footprints, steepness, level)

    def _levels(self, flight: Flight, slots: Slots, boxes: Tensor) -> Levels:
        middle = slots.position[..., 2:]
        half = slots.size[..., 2:] / 2
        hanging = flight.cable_length + self.vehicle.load_radius
        bottom = middle - half - self.vehicle.quad_half_height
        top = middle + half + hanging
        lowest = hanging + MIN_HEADROOM
        highest = flight.ceiling - self.vehicle.quad_half_height - MIN_HEADROOM
        over = boxes * (top + MIN_HEADROOM < highest).float()
        under = (boxes - over) * (bottom - MIN_HEADROOM > lowest).float()
        return Levels(bottom, top, lowest, highest, over, under)

    def risks(self, passage: Passage, low: Tensor, high: Tensor) -> Tensor:
        """From the hull's least and greatest positions, as (batch, time, candidate, axis).

        Returns (batch, candidate along x, candidate along y). The risk is a Gaussian of the distance to a box, which
        is a factor for x times one for y.
        """
        # Each time covers the way since the last, or else a candidate could jump through a thin wall.
        low = torch.minimum(low, torch.cat([low[:, :1], low[:, :-1]], dim=1))[:, None]
        high = torch.maximum(high, torch.cat([high[:, :1], high[:, :-1]], dim=1))[:, None]
        centres, halves, radius = passage.footprints
        near = (centres - halves)[:, :, None, None]
        far = (centres + halves)[:, :, None, None]
        steepness = passage.steepness[..., None]
        peak = steepness * square(radius[..., None]) / 2
        factors = []
        for axis in range(2):
            gap = torch.maximum(low[..., axis] - far[..., axis], near[..., axis] - high[..., axis]).relu()
            factors.append((peak - steepness * square(gap)).clamp(min=MIN_EXPONENT).exp())
        weights = (self.weights * passage.level)[..., None]
        return (weights * factors[0]).flatten(1, 2).transpose(1, 2) @ factors[1].flatten(1, 2)


def _choose_height(
    flight: Flight, levels: Levels, from_way: Tensor, from_goal: Tensor
) -> tuple[Tensor, Tensor]:
    """The height nearest to the goal's that clears the boxes along the way, and 1 for each that it does not clear."""
    # A goal that is level with a box must lie outside its approach. Any other may be closer to it than HEADROOM.
    above = levels.over * (flight.goal_height - levels.top)
    below = levels.under * (levels.bottom - flight.goal_height)
    spare = above + below
    beside = (spare < 0.0).float()
    headroom = hardtanh(spare + beside * (HEADROOM - spare), MIN_HEADROOM, HEADROOM)
    approach = APPROACH + beside * (from_goal - SLACK - APPROACH).clamp(max=0.0)
    ahead = (from_way < approach).float()
    least = ahead * levels.over * torch.minimum(levels.top + headroom, levels.highest)
    lowered = flight.ceiling - torch.maximum(levels.bottom - headroom, levels.lowest)
    most = flight.ceiling - ahead * levels.under * lowered
    height = flight.goal_height
    # The nearest box is in the first slot, and has the last word.
    for low, high in zip(least.split(1, dim=1)[::-1], most.split(1, dim=1)[::-1], strict=True):
        height = torch.minimum(torch.maximum(height, low), high)
    return height, ahead * (torch.maximum(least - height, height - most) > LEVEL).float()
