"""A planning layer: what each first move would cost, against the learned forecast of the obstacles.

Along each level axis, a candidate is a first move and then a second one, flown in the linear model of the vehicle.
The risk near an obstacle is a factor for x times one for y, so one matrix product scores every pair of candidates.
A first move costs what its cheapest continuation does. The network gets those costs and the action that they
suggest, and learns a correction to it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.training.axis_model import BODY, AxisModel
from mavp_gym.agents.training.forecast import TIMES, Forecast
from mavp_gym.agents.training.memory import Memory, constant, slot_rows
from mavp_gym.envs.common import BaseEnv
from mavp_gym.experts.bebop.delivery.linear_model import LOAD, N_STATES, QUAD, QUAD_RATE
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.vehicles.base import Parts

DURATIONS = np.diff(TIMES, prepend=0)
TILTS = (-1, -0.45, 0, 0.45, 1)  # the first moves, besides the LQR's way to the goal
FIRST_STEPS = 2
# A second move is a set point, in m from where the drone would stop; the time at which the goal takes its place; and
# a share of the speed limit. `features.mirror` puts the goal ahead in x.
SECOND_MOVES = np.array(
    [
        [
            (0, 0, 1),
            (0, 0, 0.45),
            (0, 1.3, 1),
            (-0.6, 1.5, 1),
            *((x, np.inf, 1) for x in (0, 0.6, -0.55, -1.4)),
        ],
        [(0, 0, 1), *((y, np.inf, 1) for y in (0, -0.36, 0.36, -0.8, 0.8, -1.8, 1.8))],
    ]
)
N_FIRST, N_SECOND = len(TILTS) + 1, SECOND_MOVES.shape[1]
N_SUGGESTED = 3  # the last features, which are an action
WIDTH = N_FIRST**2 + 2 * N_FIRST + 1 + N_SUGGESTED


@dataclass(frozen=True)
class Tuning:
    """Found by an evolution strategy on development seeds. Costs are per second; 1 is a metre from the goal in x."""

    risk: float = 2050.0  # inside an obstacle, now
    fade: float = 1.2  # 1/s; the root of a risk is divided by 1 + fade * time
    margin: float = 0.03  # m beyond contact or the keep-out zone, at which an axis's factor is a quarter
    margin_rate: float = -0.015  # m/s
    softness: float = 0.1  # m to either side of that, over which its root goes from 0 to 1
    deviations: float = 1.27  # of the forecast, which add to the softness
    wall: float = 3500.0  # per square metre, within `wall_margin` of a wall
    wall_margin: float = 0.14  # m
    speed_limit: float = 2.4  # m/s along x
    sideways_limit: float = 1.7  # m/s along y
    crowding: float = 0.31  # the share by which both fall when every slot is taken
    caution: float = 0.27  # and when the goal is out of sight, so that more people may come into view
    speeding: float = 45.0  # for the square of the speed beyond a limit
    stopping_time: float = 0.55  # s; the drone would stop about this far ahead at its present speed
    sideways: float = 0.6  # per metre from the goal in y
    final_time: float = 1.5  # s for which the last distance counts
    sideways_end: float = 0.36  # the share of that in y
    lead: float = 0.2  # s; distances are taken this far ahead
    swing: float = 1.6  # per square metre of the load's offset
    effort: float = 0.135  # for the square of the first input
    preference: float = 0.27  # for the LQR's first move
    temperature: float = 0.15  # of the weights with which first moves are averaged
    temperature_rate: float = 0.007  # for each unit of the least cost
    climb: float = 1.5  # 1/m; the suggested action's gain on the height


def _candidates(first: np.ndarray | float = 1.0, second: np.ndarray | float = 1.0) -> Tensor:
    """The product of a value for each first move and one for each (axis, second move), as (candidate, axis)."""
    product = np.multiply.outer(np.broadcast_to(first, N_FIRST), np.broadcast_to(second, (2, N_SECOND)).T)
    return constant(product.reshape(-1, 2))


def _entry(states: Tensor, index: int) -> Tensor:
    return states[..., 2 * index : 2 * index + 2]


def _square(values: Tensor) -> Tensor:
    """A compiled policy has no powers."""
    return values * values


class Lookahead(nn.Module):
    """Tensors are (batch, candidate, axis). A positive input accelerates towards +x or +y."""

    def __init__(self, env: BaseEnv, memory: Memory, parts: Parts, recalled: np.ndarray, body: str) -> None:
        """`parts` and `recalled` are rows of the matrix that picks each entry of what the memory returns."""
        super().__init__()
        model, vehicle = AxisModel(env, DURATIONS), env.config.vehicle
        self.tuning, self.body = Tuning(), BODY[body]
        self.radius, self.overhang = vehicle.quad_radius, vehicle.quad_radius - vehicle.load_radius
        config: Any = env.config
        self.keep_out, self.sight = config.keep_out or 0.0, config.detection_range
        self.forecast = Forecast(parts, recalled[memory.recalled["obstacle_history"]])
        slot = slot_rows(parts.obstacles)
        blocks = [
            model.state(parts, memory, recalled),
            parts.goal[:2],
            parts.room[:2] / 2,
            np.concatenate(np.vstack([slot.size[:2] / 2, slot.present]).transpose(1, 0, 2)),
            slot.present[:, -1],
            (parts.goal - getattr(parts, body))[2:],
        ]
        self.matrix, self.sizes = constant(np.vstack(blocks)), [len(block) for block in blocks]
        self.transitions, self.feedback = constant(model.transitions), constant(model.feedback)
        self.stiffness, self.damping = constant(model.stiffness), constant(model.damping)
        self.signs, self.x = constant(model.signs), constant(np.eye(2)[0])
        self.times, self.durations = constant(TIMES[:, None]), constant(DURATIONS[:, None])
        self.tilts, self.follows = _candidates(np.r_[TILTS, 0]), _candidates(np.eye(N_FIRST)[-1])
        self.offsets, self.shares = (_candidates(second=SECOND_MOVES[..., i]) for i in (0, 2))
        begun = [SECOND_MOVES[..., 1] <= time + 1e-6 for time in TIMES - DURATIONS]
        self.to_goal = constant(np.stack([_candidates(second=each) for each in begun]))

    def forward(self, observations: Tensor) -> Tensor:
        tuning, observations = self.tuning, observations.detach()
        read = linear(observations, self.matrix)[:, None]
        state, goal, half_room, boxes, full, rise = read.split(self.sizes, dim=2)
        inside = half_room - (self.radius + tuning.wall_margin)
        far = hardtanh((goal - _entry(state, QUAD)).abs().amax(2, keepdim=True) - self.sight, 0.0, 1.0)
        limit = self._by_axis(tuning.speed_limit, tuning.sideways_limit)
        limit = limit * (1 - tuning.crowding * full - tuning.caution * far)
        inputs, states = self._fly(state, goal, inside, limit)
        # Where the drone's hull has to be in order to cover the load too.
        quad, load = _entry(states, QUAD), _entry(states, LOAD)
        low, high = torch.minimum(quad, load + self.overhang), torch.maximum(quad, load - self.overhang)
        own = self._running_costs(states, goal, limit, torch.maximum(high, -low) - inside[:, None])
        own = own + tuning.effort * _square(inputs) - tuning.preference * self.follows
        along, across = (own - own.amin(dim=1, keepdim=True)).split(1, dim=2)
        costs = self._risks(observations, low, high, boxes) + across.transpose(1, 2)
        costs = costs.unflatten(2, (N_FIRST, N_SECOND)).amin(dim=3) + along
        costs = costs.unflatten(1, (N_FIRST, N_SECOND)).amin(dim=2)
        return self._describe(costs, inputs[:, ::N_SECOND], rise)

    def _by_axis(self, along: float, across: float) -> Tensor:
        return along * self.x + across * (1 - self.x)

    def _running_costs(self, states: Tensor, goal: Tensor, limit: Tensor, past_wall: Tensor) -> Tensor:
        """What each axis's candidates cost apart from obstacles."""
        tuning = self.tuning
        away = (_entry(states, self.body) + tuning.lead * _entry(states, self.body + 1) - goal[:, None]).abs()
        costs = self._by_axis(1.0, tuning.sideways) * away + tuning.wall * _square(past_wall.relu())
        costs = costs + tuning.swing * _square(_entry(states, LOAD) - _entry(states, QUAD))
        costs = costs + tuning.speeding * _square((_entry(states, QUAD_RATE).abs() - limit[:, None]).relu())
        final = tuning.final_time * self._by_axis(1.0, tuning.sideways_end) * away[:, -1]
        return (self.durations[..., None] * costs).sum(1) + final

    def _fly(self, state: Tensor, goal: Tensor, inside: Tensor, limit: Tensor) -> tuple[Tensor, Tensor]:
        """The first inputs, and the states as (batch, time, candidate, entry x axis)."""
        state, states, inputs = state + torch.zeros(N_FIRST * N_SECOND, 1), [], []
        target, reach = goal, limit * self.damping
        for step, transition in enumerate(self.transitions):
            position, velocity = _entry(state, QUAD), _entry(state, QUAD_RATE)
            if step == FIRST_STEPS:
                stop = position + self.tuning.stopping_time * velocity + self.offsets
                set_point, reach = torch.minimum(torch.maximum(stop, -inside), inside), reach * self.shares
            if step >= FIRST_STEPS:
                target = set_point + self.to_goal[step] * (goal - set_point)
            pull = torch.minimum(torch.maximum(self.stiffness * (target - position), -reach), reach)
            command = hardtanh(pull + linear(state, self.feedback))
            inputs.append(command if step >= FIRST_STEPS else self.tilts + self.follows * command)
            states.append(linear(torch.cat([state, inputs[-1]], dim=2), transition))
            state = torch.cat([states[-1], state[..., 2 * N_STATES :]], dim=2)
        return inputs[0], torch.stack(states, dim=1)

    def _risks(self, observations: Tensor, low: Tensor, high: Tensor, boxes: Tensor) -> Tensor:
        """As (batch, candidate along x, candidate along y)."""
        tuning, (centre, deviation) = self.tuning, self.forecast(*self.forecast.inputs(observations))
        halves, present = boxes.reshape(-1, SLOTS, 1, 3).split([2, 1], dim=3)
        softness = tuning.softness + tuning.deviations * deviation
        steepness = 0.5 / softness
        margins = self.radius + self.keep_out + tuning.margin + tuning.margin_rate * self.times
        level = 0.5 + steepness * (halves + margins)
        # One obstacle at a time, so that a compiled policy works within the processor's cache.
        obstacles = zip(*(each[:, :, :, None].unbind(1) for each in (centre, steepness, level)), strict=True)
        near = torch.stack(
            [
                hardtanh(top - slope * torch.maximum(low - at, at - high), 0.0, 1.0)
                for at, slope, top in obstacles
            ],
            dim=1,
        )
        weights = tuning.risk * self.durations / _square(1 + tuning.fade * self.times) * present
        along, across = weights * _square(near[..., 0]), _square(near[..., 1])
        return along.flatten(1, 2).transpose(1, 2) @ across.flatten(1, 2)

    def _describe(self, costs: Tensor, inputs: Tensor, rise: Tensor) -> Tensor:
        """From the cost of each pair of first moves, and the input that each begins with."""
        least = costs.amin(dim=(1, 2), keepdim=True)
        excess = costs - least
        weights = (-excess / (self.tuning.temperature + self.tuning.temperature_rate * least)).exp()
        weights = torch.stack([weights.sum(2), weights.sum(1)], dim=2) / weights.sum((1, 2), keepdim=True)
        level = (weights * inputs).sum(1) * self.signs
        climb = hardtanh(self.tuning.climb * rise)
        scaled = [(1 + each).log().flatten(1) for each in (excess, least)]
        return torch.cat([*scaled, weights.flatten(1), level, climb.flatten(1)], dim=1)
