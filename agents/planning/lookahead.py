"""A planning layer: what each first move would cost, against the learned forecast of the obstacles.

Along each level axis, a candidate is a first move and then a second one, flown in the linear model of the vehicle.
The risk near an obstacle is a factor for x times one for y, so one matrix product scores every pair of candidates.
In a scenario, each obstacle takes one of its forecast paths, and a first move costs what its cheapest continuation
does there. So a good first move leaves a way out whatever people do. The network gets those costs and the action
that they suggest, and may learn a correction to it.

Stationary obstacles are the same in every scenario, and `Furniture` finds the height and the route that pass them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.memory.axis_model import BODY, SIGNS, AxisModel
from mavp_gym.agents.memory.axis_state import AxisState
from mavp_gym.agents.memory.filters import Memory
from mavp_gym.agents.memory.tensors import constant, dot, length, square
from mavp_gym.agents.planning.climb import Climb
from mavp_gym.agents.planning.forecast import N_PATHS, TIMES
from mavp_gym.agents.planning.furniture import Flight, Furniture
from mavp_gym.agents.planning.planning_memory import PATHS
from mavp_gym.agents.planning.stationary import TOLERANCE, Slots
from mavp_gym.envs.common import BaseEnv
from mavp_gym.experts.delivery.linear_model import LOAD, N_STATES, QUAD, QUAD_RATE
from mavp_gym.vehicles.base import Parts

DURATIONS = np.diff(TIMES, prepend=0)
TILTS = (-1, -0.5, 0, 0.5, 1)  # the first moves, besides the LQR's way to the goal
FIRST_STEPS = 2
SHORTENING = 0.2  # the model is linear in the cable's inverse length, fitted this share to either side
FASTEST_TURN = 1.2  # rad/s of a moving goal
# A second move is a set point, in m from where the drone would stop; the time at which the goal takes its place; and
# a share of the speed limit. `features.canonicalize_x` puts the goal ahead in x.
SECOND_MOVES = np.array(
    [
        [
            (0, 0, 1),
            (0, 0, 0.45),
            (0, 1.3, 1),
            (-0.65, 1.5, 1),
            *((x, np.inf, 1) for x in (0, 0.65, -0.6, -1.55)),
        ],
        [(0, 0, 1), *((y, np.inf, 1) for y in (0, -0.4, 0.4, -0.9, 0.9, -2.0, 2.0))],
    ]
)
N_FIRST = len(TILTS) + 1
N_SECOND = SECOND_MOVES.shape[1]
N_SUGGESTED = 3  # the last features, which are an action
WIDTH = N_FIRST**2 + 2 * N_FIRST + 2 + N_SUGGESTED


@dataclass(frozen=True)
class Tuning:
    """Found by factorial experiments on development seeds. Costs are per second; 1 is a metre from the goal in x."""

    risk: float = 5000.0  # inside an obstacle, now
    discount_rate: float = 0.85  # 1/s; the root of a risk is divided by 1 + discount_rate * time
    margin: float = -0.01  # m beyond contact or the keep-out zone, at which an axis's factor is a quarter
    margin_rate: float = -0.025  # m/s
    softness: float = 0.08  # m to either side of that, over which its root goes from 0 to 1
    deviations: float = 1.3  # of the forecast, which add to the softness
    open_loop: float = 0.14  # the share of a first move's cost for which all scenarios share a second move
    knee: float = 100.0  # beyond it a scenario's cost counts logarithmically, so that none dominates
    wall: float = 1200.0  # at contact, now
    wall_margin: float = 0.11  # m from a wall at which that cost begins
    inset: float = 0.08  # m by which set points keep further from it
    speed_limit: float = 2.9  # m/s along x
    sideways_limit: float = 1.9  # m/s along y
    crowding: float = 0.42  # the share by which both fall when every slot is taken
    caution: float = 0.3  # and when the goal is far out of sight, so that more people may come into view
    far: float = 1.6  # times the sensor's range
    speed_violation: float = 45.0  # for the square of the speed beyond a limit
    stopping_time: float = 0.58  # s; the drone would stop about this far ahead at its present speed
    sideways: float = 0.7  # per metre from the goal in y
    final_time: float = 1.7  # s for which the last distance counts
    sideways_end: float = 0.35  # the share of that in y
    lead: float = 0.12  # s; distances are taken this far ahead
    swing: float = 5.5  # per square metre of the load's offset
    effort: float = 0.05  # for the square of the first input
    preference: float = 0.4  # for the LQR's first move
    temperature: float = 0.14  # of the weights with which first moves are averaged
    temperature_rate: float = 0.005  # for each unit of the least cost


def _candidates(first: np.ndarray | float = 1.0, second: np.ndarray | float = 1.0) -> Tensor:
    """The product of a value for each first move and one for each (axis, second move), as (candidate, axis)."""
    product = np.multiply.outer(np.broadcast_to(first, N_FIRST), np.broadcast_to(second, (2, N_SECOND)).T)
    return constant(product.reshape(-1, 2))


def _entry(states: Tensor, index: int) -> Tensor:
    return states[..., 2 * index : 2 * index + 2]


def _on_arc(position: Tensor, velocity: Tensor, acceleration: Tensor, times: Tensor) -> tuple[Tensor, Tensor]:
    """The position and acceleration of a point that keeps its speed and its rate of turn, as (batch, time, axis)."""
    x, y = velocity.split(1, dim=2)
    left = torch.cat([-y, x], dim=2)
    rate = hardtanh(dot(left, acceleration, 2) / (dot(left, left, 2) + 0.01), -FASTEST_TURN, FASTEST_TURN)
    angle = rate * times
    # The series of sin(a) / a and (1 - cos(a)) / a, since `mavp export` has no sines.
    along = torch.ones(())
    across = along
    for n in (8, 6, 4, 2):
        along = 1 - square(angle) / (n * (n + 1)) * along
        across = 1 - square(angle) / ((n + 1) * (n + 2)) * across
    chord = along * velocity + angle / 2 * across * left  # the mean velocity until then
    return position + times * chord, rate * (left - angle * chord)


def _nearness(low: Tensor, high: Tensor, path: Tensor) -> Tensor:
    """One axis's factor of the risk, as (batch, slot, time, candidate)."""
    centre, steepness, level = path.split(1, dim=3)
    return square(hardtanh(level - steepness * torch.maximum(low - centre, centre - high), 0.0, 1.0))


class Lookahead(nn.Module):
    """Tensors are (batch, candidate, axis)."""

    def __init__(self, env: BaseEnv, memory: Memory, parts: Parts, recalled: np.ndarray, body: str) -> None:
        """`parts` and `recalled` are rows of the matrix that picks each entry of what `Memory.filter` returns."""
        super().__init__()
        model = AxisModel(env)
        vehicle = env.config.vehicle
        self.tuning = Tuning()
        self.body = BODY[body]
        self.radius = vehicle.quad_radius
        self.overhang = vehicle.quad_radius - vehicle.load_radius
        self.cable_length = constant(np.array([vehicle.cable_length]))
        config: Any = env.config
        self.keep_out = config.keep_out or 0.0
        self.sight = config.detection_range
        self.state = AxisState(env, model, memory, parts, recalled)
        self.furniture = Furniture(env, self.tuning.discount_rate)
        self.climb = Climb(env, memory, parts, recalled)
        self.obstacles = env.layout["obstacles"]
        quickest = int(memory.time_constants.argmin())
        blocks = [
            parts.goal_velocity[:2],
            memory.changes_of("goal_velocity", recalled)[quickest, :2]
            / float(memory.time_constants[quickest]),
            parts.quad_position - parts.load_position,
            *np.split(parts.quad_position, [2]),  # from here on, the fields of a `Flight`
            *np.split(parts.quad_velocity, [2]),
            parts.goal[:2],
            (parts.goal - getattr(parts, body) + parts.quad_position)[2:],
            parts.room[:2] / 2,
            parts.room[2:],
        ]
        self.matrix = constant(np.vstack(blocks))
        self.sizes = [len(block) for block in blocks]
        short, long = (AxisModel(env, each) for each in (SHORTENING, -SHORTENING))
        # Each gives the next state, and its slope in the cable's shortening.
        steps = [[each.transition(duration) for each in (model, short, long)] for duration in DURATIONS]
        self.transitions = constant(
            np.array([np.vstack([a, (b - c) / (2 * SHORTENING)]) for a, b, c in steps])
        )
        delay, bend = model.feedforward(self.body)
        self.bend = constant(bend)
        self.set_point_times = constant((TIMES - DURATIONS)[:, None] + delay + env.config.control_period / 2)
        self.goal_times = constant(TIMES[:, None] + self.tuning.lead)
        self.feedback = constant(model.feedback)
        self.stiffness = constant(model.stiffness)
        self.damping = constant(model.damping)
        self.signs = constant(SIGNS)
        self.x = constant(np.eye(2)[0])
        self.times = constant(TIMES[:, None])
        self.durations = constant(DURATIONS[:, None])
        self.tilts = _candidates(np.r_[TILTS, 0])
        self.follows = _candidates(np.eye(N_FIRST)[-1])
        self.offsets, self.shares = (_candidates(second=SECOND_MOVES[..., i]) for i in (0, 2))
        begun = [SECOND_MOVES[..., 1] <= time + 1e-6 for time in TIMES - DURATIONS]
        self.to_goal = constant(np.stack([_candidates(second=each) for each in begun]))

    def forward(self, observations: Tensor, paths: Tensor) -> Tensor:
        """Both are parts of what a `PlanningMemory` returns."""
        tuning = self.tuning
        observations = observations.detach()
        state, lag = (each[:, None] for each in self.state(observations))
        read = linear(observations, self.matrix)[:, None]
        drift, acceleration, cable, *fields = read.split(self.sizes, dim=2)
        flight = Flight._make([*fields, length(cable, 1e-3, dim=2)])
        slots = Slots.of(observations[:, self.obstacles])
        centre, deviation = paths.detach().unflatten(1, PATHS).unbind(1)
        stationary = slots.present * (deviation[:, :, 0, 0, :1] < TOLERANCE).float()
        passage = self.furniture(flight, slots, stationary)

        shortening = hardtanh(self.cable_length / flight.cable_length - 1, -2 * SHORTENING, 2 * SHORTENING)
        inside = flight.half_room - (self.radius + tuning.wall_margin)
        away = (flight.goal - _entry(state, QUAD)).abs().amax(2, keepdim=True)
        far = hardtanh(away - tuning.far * self.sight, 0.0, 1.0)
        limit = self._by_axis(tuning.speed_limit, tuning.sideways_limit)
        limit = limit * (1 - tuning.crowding * slots.present[:, -1:]) * (1 - tuning.caution * far)
        goals = _on_arc(passage.aim, drift, acceleration, lag + self.goal_times)[0]
        ahead, turning = _on_arc(passage.aim, drift, acceleration, lag + self.set_point_times)
        set_points = ahead + self.bend * turning
        inputs, states = self._fly(state, shortening, set_points, inside - tuning.inset, limit)
        # Where the drone's hull has to be in order to cover the load too.
        quad = _entry(states, QUAD)
        load = _entry(states, LOAD)
        low, high = torch.minimum(quad, load + self.overhang), torch.maximum(quad, load - self.overhang)
        past_wall = torch.maximum(high, -low) - inside[:, None]
        own = self._running_costs(states, goals[:, :, None], limit, past_wall)
        own = own + tuning.effort * square(inputs) - tuning.preference * self.follows
        own = own - own.amin(dim=1, keepdim=True)

        along, across = own.split(1, dim=2)
        certain = along + across.transpose(1, 2) + self.furniture.risks(passage, low, high)
        moving = slots._replace(present=slots.present - stationary)
        costs = []
        total = None
        for risks in self._risks(centre, deviation, moving, lag, low, high):
            costs.append(self._cheapest(risks + certain))
            total = risks if total is None else total + risks
        assert total is not None
        apart = torch.stack(costs).sum(0) / N_PATHS
        shared = self._cheapest(total / N_PATHS + certain)
        climb = self.climb(observations, passage.height[:, 0])
        return self._describe(apart + tuning.open_loop * (shared - apart), inputs[:, ::N_SECOND], lag, climb)

    def _cheapest(self, costs: Tensor) -> Tensor:
        """From the cost of each pair of candidates, that of each pair of first moves."""
        costs = costs.unflatten(2, (N_FIRST, N_SECOND)).amin(dim=3)
        costs = costs.unflatten(1, (N_FIRST, N_SECOND)).amin(dim=2)
        return self.tuning.knee * (1 + costs / self.tuning.knee).log()

    def _by_axis(self, along: float, across: float) -> Tensor:
        return along * self.x + across * (1 - self.x)

    def _running_costs(self, states: Tensor, goals: Tensor, limit: Tensor, past_wall: Tensor) -> Tensor:
        """What each axis's candidates cost apart from obstacles."""
        tuning = self.tuning
        away = (_entry(states, self.body) + tuning.lead * _entry(states, self.body + 1) - goals).abs()
        depth = past_wall.relu() / (tuning.wall_margin * (1 + tuning.discount_rate * self.times[..., None]))
        costs = self._by_axis(1.0, tuning.sideways) * away + tuning.wall * square(depth)
        costs = costs + tuning.swing * square(_entry(states, LOAD) - _entry(states, QUAD))
        costs = costs + tuning.speed_violation * square(
            (_entry(states, QUAD_RATE).abs() - limit[:, None]).relu()
        )
        final = tuning.final_time * self._by_axis(1.0, tuning.sideways_end) * away[:, -1]
        return (self.durations[..., None] * costs).sum(1) + final

    def _fly(
        self, state: Tensor, shortening: Tensor, goals: Tensor, inside: Tensor, limit: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The first inputs, and the states as (batch, time, candidate, entry x axis)."""
        state = state + torch.zeros(N_FIRST * N_SECOND, 1)
        states = []
        inputs = []
        reach = limit * self.damping
        for step, (transition, target) in enumerate(
            zip(self.transitions, goals.split(1, dim=1), strict=True)
        ):
            position = _entry(state, QUAD)
            velocity = _entry(state, QUAD_RATE)
            if step == FIRST_STEPS:
                stop = position + self.tuning.stopping_time * velocity + self.offsets
                set_point = torch.minimum(torch.maximum(stop, -inside), inside)
                reach = reach * self.shares
            if step >= FIRST_STEPS:
                target = set_point + self.to_goal[step] * (target - set_point)
            pull = torch.minimum(torch.maximum(self.stiffness * (target - position), -reach), reach)
            command = hardtanh(pull + linear(state, self.feedback))
            inputs.append(command if step >= FIRST_STEPS else self.tilts + self.follows * command)
            stepped = linear(torch.cat([state, inputs[-1]], dim=2), transition)
            nominal, slope = stepped.split(2 * N_STATES, dim=2)
            states.append(nominal + shortening * slope)
            state = torch.cat([states[-1], state[..., 2 * N_STATES :]], dim=2)
        return inputs[0], torch.stack(states, dim=1)

    def _risks(
        self, centre: Tensor, deviation: Tensor, slots: Slots, lag: Tensor, low: Tensor, high: Tensor
    ) -> Iterator[Tensor]:
        """For each scenario, as (batch, candidate along x, candidate along y)."""
        tuning = self.tuning
        velocity = (centre[..., 1:, :] - centre[..., :-1, :]) / self.durations[1:]
        centre = centre + lag[..., None, None] * torch.cat([velocity, velocity[..., -1:, :]], dim=3)
        halves = slots.size[:, :, None, None, :2] / 2
        steepness = 0.5 / (tuning.softness + tuning.deviations * deviation)
        margins = self.radius + self.keep_out + tuning.margin + tuning.margin_rate * self.times
        level = 0.5 + steepness * (halves + margins)
        weights = (
            tuning.risk
            * self.durations
            / square(1 + tuning.discount_rate * self.times)
            * slots.present[..., None]
        )
        paths = torch.stack([centre, steepness, level], dim=4)
        # A slot's paths begin at another scenario than its neighbour's, so that not everyone turns in the same one.
        paths = torch.stack([each.roll(slot, 1) for slot, each in enumerate(paths.unbind(1))], dim=2)
        # One at a time, so that a policy file works within the processor's cache.
        for scenario in paths.unbind(1):
            along, across = (
                _nearness(low[:, None, ..., axis], high[:, None, ..., axis], scenario[..., axis])
                for axis in range(2)
            )
            yield (weights * along).flatten(1, 2).transpose(1, 2) @ across.flatten(1, 2)

    def _describe(self, costs: Tensor, inputs: Tensor, lag: Tensor, climb: Tensor) -> Tensor:
        """From the cost of each pair of first moves, and the input that each begins with."""
        least = costs.amin(dim=(1, 2), keepdim=True)
        excess = costs - least
        weights = (-excess / (self.tuning.temperature + self.tuning.temperature_rate * least)).exp()
        weights = torch.stack([weights.sum(2), weights.sum(1)], dim=2) / weights.sum((1, 2), keepdim=True)
        level = (weights * inputs).sum(1) * self.signs
        scaled = [(1 + each).log().flatten(1) for each in (excess, least)]
        return torch.cat([*scaled, weights.flatten(1), lag.flatten(1), level, climb], dim=1)
