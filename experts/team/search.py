"""The choice of a horizontal path for the team's centre of mass, among sampled futures of the people.

A manoeuvre holds a velocity for a while, and then follows the guidance law.
All manoeuvres are rolled out side by side on a point mass, which carries a rectangle that holds the formation.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.experts.delivery.futures import Forecast
from mavp_gym.experts.delivery.horizon import CHECKED, N_CHECKS, N_STEPS, SPANS, STEP, TIMES
from mavp_gym.experts.team.config import Search
from mavp_gym.experts.team.formation import Shapes, blend, file_share
from mavp_gym.experts.team.guidance import (
    Situation,
    approach_speed,
    before_wall,
    lead_round,
    lead_through_opening,
    line_through_opening,
)

_ANGLES = math.tau * np.arange(16) / 16
_DIRECTIONS = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
_VELOCITIES = [(0.0, 0.0), *_DIRECTIONS, *(0.45 * _DIRECTIONS[::2]), *(0.2 * _DIRECTIONS[::4])]
# A manoeuvre is the velocity that it holds, the time for which it does in s, and its greatest speed throughout.
# Here velocities and speeds are shares of the speed limit.
TIME = 2
SPEED = 3
_HOLDING = [(*velocity, time, 1.0) for velocity in _VELOCITIES for time in (0.4, 0.9, 1.5, math.inf)]
_GUIDED = [(0.0, 0.0, 0.0, speed) for speed in (1.0, 1.0, 0.7, 0.5, 0.35, 0.2)]
DIRECT, LAST = range(2)  # the guidance law alone, and what is left of the last manoeuvre
MANOEUVRES = np.array([*_GUIDED, *_HOLDING]).T.copy()
N_MANOEUVRES = MANOEUVRES.shape[1]

VELOCITY_GAIN = 4.0  # 1/s
RESPONSE = 0.55  # the share of a change of the wanted acceleration that is made in one STEP
LOOK_AHEAD = 0.2  # s; the guidance law acts on where the team will be by then
SHRINKING_TIME = 0.6  # s, the time constant with which the formation comes to its shape
FINAL_TIME = 1.0  # s for which the distance at the end of the horizon counts
ORDER = 16  # exp(-z) is taken as (1 - z / 16)^16, which vectorises


class Choice(TypedRecord):
    """The manoeuvre that the last decision chose."""

    index: int
    manoeuvre: Annotated[Array, 4]  # in m/s and s


class Rollouts(TypedRecord):
    """The last axis of each array is the manoeuvre. Lengths are in m."""

    manoeuvres: Annotated[Array, 4, N_MANOEUVRES]  # as MANOEUVRES, but in m/s
    guidance: Annotated[Array, 2, N_MANOEUVRES]  # at one step: the velocity along x, and the aim along y
    positions: Annotated[Array, N_STEPS + 1, 2, N_MANOEUVRES]
    velocities: Annotated[Array, N_STEPS + 1, 2, N_MANOEUVRES]
    accelerations: Annotated[Array, 2, N_MANOEUVRES]
    extents: Annotated[Array, N_CHECKS, 2, N_MANOEUVRES]
    risks: Annotated[Array, N_MANOEUVRES]  # in one future
    costs: Annotated[Array, N_MANOEUVRES]
    chosen: int


@inline
def _look_ahead(rollouts: Rollouts, step: int, axis: int, m: int) -> float:
    return rollouts.positions[step, axis, m] + LOOK_AHEAD * rollouts.velocities[step, axis, m]


@inline
def _guide(rollouts: Rollouts, step: int, situation: Situation) -> None:
    guidance = rollouts.guidance
    for m in range(N_MANOEUVRES):
        x, y = _look_ahead(rollouts, step, 0, m), _look_ahead(rollouts, step, 1, m)
        guidance[0, m], guidance[1, m] = lead_through_opening(x, y, situation)
    for block in situation.blocks[: situation.n_blocks]:
        for m in range(N_MANOEUVRES):
            x, y = _look_ahead(rollouts, step, 0, m), _look_ahead(rollouts, step, 1, m)
            guidance[0, m], guidance[1, m] = lead_round(
                block, x, y, guidance[0, m], guidance[1, m], situation
            )


@inline
def _wanted_velocity(rollouts: Rollouts, step: int, axis: int, m: int, situation: Situation) -> float:
    """The held velocity or the guidance law's, from which the team can still stop inside the room."""
    place = _look_ahead(rollouts, step, axis, m)
    guided = (
        rollouts.guidance[0, m] if axis == 0 else approach_speed(rollouts.guidance[1, m] - place, situation)
    )
    held = min(max(rollouts.manoeuvres[TIME, m] / STEP - step, 0.0), 1.0)
    wanted = guided + held * (rollouts.manoeuvres[axis, m] - guided)
    speed = rollouts.manoeuvres[SPEED, m]
    least = max(approach_speed(-situation.inside[axis] - place, situation), -speed)
    most = min(approach_speed(situation.inside[axis] - place, situation), speed)
    return min(max(wanted, least), most)


@inline
def _advance(rollouts: Rollouts, step: int, axis: int, m: int, wanted: float, most: float) -> None:
    velocity = rollouts.velocities[step, axis, m]
    before = rollouts.accelerations[axis, m]
    command = min(max(VELOCITY_GAIN * (wanted - velocity), -most), most)
    after = before + RESPONSE * (command - before)
    change = STEP * (before + after) / 2.0
    rollouts.accelerations[axis, m] = after
    rollouts.velocities[step + 1, axis, m] = velocity + change
    rollouts.positions[step + 1, axis, m] = rollouts.positions[step, axis, m] + STEP * (
        velocity + change / 2.0
    )


@jit
def _set_manoeuvres(rollouts: Rollouts, speed: float, last: Choice, elapsed: float) -> None:
    for row in range(len(MANOEUVRES)):
        values = rollouts.manoeuvres[row]
        for m in range(N_MANOEUVRES):
            values[m] = MANOEUVRES[row, m] if row == TIME else speed * MANOEUVRES[row, m]
        if last.index != DIRECT:
            values[LAST] = last.manoeuvre[row] - elapsed if row == TIME else last.manoeuvre[row]


@jit
def roll_out(rollouts: Rollouts, situation: Situation, shapes: Shapes, last: Choice, elapsed: float) -> None:
    """Fill in the paths and the extents, `elapsed` seconds after the `last` choice."""
    _set_manoeuvres(rollouts, situation.speed, last, elapsed)
    rollouts.chosen = DIRECT
    for axis in range(2):
        for m in range(N_MANOEUVRES):
            rollouts.positions[0, axis, m] = situation.position[axis]
            rollouts.velocities[0, axis, m] = situation.velocity[axis]
            rollouts.accelerations[axis, m] = situation.acceleration[axis]
    for step in range(N_STEPS):
        _guide(rollouts, step, situation)
        for m in range(N_MANOEUVRES):
            east = _wanted_velocity(rollouts, step, 0, m, situation)
            north = _wanted_velocity(rollouts, step, 1, m, situation)
            _advance(rollouts, step, 0, m, east, situation.most_acceleration)
            _advance(rollouts, step, 1, m, north, situation.most_acceleration)
    share_now = file_share(before_wall(situation, situation.position[0]))
    for axis in range(2):
        ring = shapes.ring_extent[axis]
        file = shapes.file_extent[axis]
        excess = max(situation.extent[axis] - blend(ring, file, share_now), 0.0)
        for check in range(N_CHECKS):
            left = excess * math.exp(-TIMES[check] / SHRINKING_TIME)
            for m in range(N_MANOEUVRES):
                share = file_share(before_wall(situation, rollouts.positions[CHECKED[check], 0, m]))
                rollouts.extents[check, axis, m] = blend(ring, file, share) + left


@jit
def begin_costs(rollouts: Rollouts, situation: Situation, options: Search) -> None:
    """The distance from the goal, by way of the opening, and the cost of a change of mind."""
    goal = situation.goal
    line = line_through_opening(situation)
    beyond = math.hypot(goal[0] - situation.opening[0], goal[1] - line)
    for m in range(N_MANOEUVRES):
        rollouts.costs[m] = options.commitment if m > LAST else 0.0
    for check in range(N_CHECKS):
        weight = situation.urgency * (SPANS[check] + (FINAL_TIME if check == N_CHECKS - 1 else 0.0))
        for m in range(N_MANOEUVRES):
            x = rollouts.positions[CHECKED[check], 0, m]
            y = rollouts.positions[CHECKED[check], 1, m]
            ahead = before_wall(situation, x)
            through = math.sqrt(ahead * ahead + (y - line) ** 2) + beyond
            straight = math.sqrt((x - goal[0]) ** 2 + (y - goal[1]) ** 2)
            rollouts.costs[m] += weight * (through if ahead > 0.0 else straight)


@inline
def _gaps(rollouts: Rollouts, check: int, m: int, x: float, y: float, half: Array) -> tuple[float, float]:
    """Along each axis, from a manoeuvre's rectangle to one with this centre and half-size."""
    step = CHECKED[check]
    east = abs(rollouts.positions[step, 0, m] - x) - half[0] - rollouts.extents[check, 0, m]
    north = abs(rollouts.positions[step, 1, m] - y) - half[1] - rollouts.extents[check, 1, m]
    return east, north


@jit
def add_box(rollouts: Rollouts, box: Record, options: Search) -> None:
    """One of the problem's items."""
    for check in range(N_CHECKS):
        x = box.position[0] + TIMES[check] * box.velocity[0]
        y = box.position[1] + TIMES[check] * box.velocity[1]
        weight = options.box * SPANS[check] / (1.0 + options.discount_rate * TIMES[check])
        for m in range(N_MANOEUVRES):
            east, north = _gaps(rollouts, check, m, x, y, box.half)
            depth = max(1.0 - max(east, north) / options.box_range, 0.0)
            rollouts.costs[m] += weight * depth * depth


@jit
def add_people(rollouts: Rollouts, forecast: Forecast, half: Array, keep_out: float, options: Search) -> None:
    """The mean over the futures. The risk near somebody stationary does not widen with the time ahead."""
    for future in range(forecast.n_futures):
        clear(rollouts.risks)
        for person in range(forecast.n_people):
            inflation = 0.0 if forecast.stationary[person] else options.inflation
            for check in range(N_CHECKS):
                x = forecast.paths[future, person, 0, check]
                y = forecast.paths[future, person, 1, check]
                steepness = 1.0 / (options.risk_range + inflation * TIMES[check])
                weight = options.risk * SPANS[check] / (1.0 + options.discount_rate * TIMES[check]) ** 2
                for m in range(N_MANOEUVRES):
                    east, north = _gaps(rollouts, check, m, x, y, half)
                    outside = math.sqrt(max(east, 0.0) ** 2 + max(north, 0.0) ** 2)
                    z = steepness * (outside + min(max(east, north), 0.0) - keep_out)
                    decay = max(1.0 - max(z, 0.0) / ORDER, 0.0) ** ORDER
                    rollouts.risks[m] += weight * (decay - min(z, 0.0))
        for m in range(N_MANOEUVRES):
            softened = options.log_knee * math.log1p(rollouts.risks[m] / options.log_knee)
            rollouts.costs[m] += softened / forecast.n_futures


@jit
def choose(rollouts: Rollouts, choice: Choice) -> None:
    """Set `chosen`, and note it in `choice` for the next decision."""
    for m in range(N_MANOEUVRES):
        if rollouts.costs[m] < rollouts.costs[rollouts.chosen]:
            rollouts.chosen = m
    choice.index = rollouts.chosen
    copy(choice.manoeuvre, rollouts.manoeuvres[:, rollouts.chosen])


@inline
def chosen_at(rollouts: Rollouts, path: Array, axis: int, time: float) -> float:
    """The chosen manoeuvre's value along one axis, where `path` is the rollouts' `positions` or `velocities`."""
    place = min(time / STEP, N_STEPS - 1e-6)
    step = int(place)
    before = path[step, axis, rollouts.chosen]
    return before + (place - step) * (path[step + 1, axis, rollouts.chosen] - before)
