"""The choice of a horizontal path for the team's centre of mass, among sampled futures of the people.

A manoeuvre holds a velocity for a while, and then follows the guidance law through the opening to the goal.
All manoeuvres are rolled out side by side on a point mass, which carries a rectangle that holds the formation.
"""

import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import clear
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.experts.delivery.futures import Forecast
from mavp_gym.experts.delivery.horizon import CHECKED, N_CHECKS, N_STEPS, SPANS, STEP, TIMES
from mavp_gym.experts.team.config import Search
from mavp_gym.experts.team.formation import Shapes, blend, file_share

# Each velocity that a manoeuvre may hold, in shares of the speed limit, and each time for which it may, in s.
_ANGLES = math.tau * np.arange(16) / 16
_DIRECTIONS = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
_VELOCITIES = [(0.0, 0.0), *_DIRECTIONS, *(0.45 * _DIRECTIONS[::2]), *(0.2 * _DIRECTIONS[::4])]
_HOLDS = [(*velocity, time) for velocity in _VELOCITIES for time in (0.4, 0.9, 1.5, math.inf)]
DIRECT, LAST = range(2)  # the manoeuvre that holds nothing, and what is left of the last one
MANOEUVRES = np.array([(0.0, 0.0, 0.0), (0.0, 0.0, 0.0), *_HOLDS]).T.copy()
N_MANOEUVRES = MANOEUVRES.shape[1]

VELOCITY_GAIN = 4.0  # 1/s
RESPONSE = 0.55  # the share of a change of the wanted acceleration that is made in one STEP
ARRIVAL_RATE = 2.0  # 1/s; near a set point, the speed is this times the distance
BRAKING_SHARE = 0.7  # of the acceleration, on which the guidance law counts
LOOK_AHEAD = 0.2  # s; the guidance law acts on where the team will be by then
ENTRY = (
    0.25  # m between the formation and the wall, at which the team waits until it is in line with the opening
)
ALIGNMENT = 0.15  # m off that line, at which it no longer goes on
SIDE_GAP = 0.15  # m from the formation to the room's sides, and to those of a wide opening
SHRINKING_TIME = 0.6  # s, the time constant with which the formation comes to its shape
FINAL_TIME = 1.0  # s for which the distance at the end of the horizon counts
SQUARINGS = 4  # exp(-z) is taken as (1 - z / 16)^16, which vectorises


class Situation(TypedRecord):
    """What the search starts from. Vectors are seen from above, in SI units."""

    position: Annotated[Array, 2]  # of the centre of mass
    velocity: Annotated[Array, 2]
    acceleration: Annotated[Array, 2]
    extent: Annotated[Array, 2]  # half the sides of the rectangle about it that holds all bodies
    goal: Annotated[Array, 2]
    half_room: Annotated[Array, 2]
    opening: Annotated[Array, 2]  # its centre
    leeway: float  # by which the centre of mass may miss that
    half_opening: float
    onwards: float  # 1 if the goal is beyond the wall in +x, and otherwise -1
    most_acceleration: float
    urgency: float  # the weight of the distance from the goal


class Rollouts(TypedRecord):
    """The last axis of each array is the manoeuvre. Lengths are in m."""

    holds: Annotated[Array, 3, N_MANOEUVRES]  # the velocity in m/s, and the time in s
    positions: Annotated[Array, N_STEPS + 1, 2, N_MANOEUVRES]
    velocities: Annotated[Array, N_STEPS + 1, 2, N_MANOEUVRES]
    accelerations: Annotated[Array, 2, N_MANOEUVRES]
    extents: Annotated[Array, N_CHECKS, 2, N_MANOEUVRES]
    risks: Annotated[Array, N_MANOEUVRES]  # in one future
    costs: Annotated[Array, N_MANOEUVRES]
    chosen: int


@inline
def before_wall(situation: Situation, x: float) -> float:
    return situation.onwards * (situation.opening[0] - x)


@inline
def _approach_speed(distance: float, situation: Situation) -> float:
    """The velocity from which the team can stop at a set point this far off. Both have the same sign."""
    braking = BRAKING_SHARE * situation.most_acceleration
    knee = braking / ARRIVAL_RATE
    return math.copysign(math.sqrt(2.0 * braking * abs(distance) + knee * knee) - knee, distance)


@inline
def _guide(
    x: float, y: float, situation: Situation, half_length: float, options: Search
) -> tuple[float, float]:
    """The velocity that leads to the goal: into line with the opening, through it, and then straight on."""
    ahead = before_wall(situation, x)
    middle = situation.opening[1]
    aside = abs(y - middle)
    in_opening = (ahead > -half_length - ENTRY) & (aside < situation.half_opening)
    line = min(max(situation.goal[1], middle - situation.leeway), middle + situation.leeway)
    aim = line if (ahead > 0.0) | in_opening else situation.goal[1]
    aligned = min(max(1.0 - (aside - situation.leeway) / ALIGNMENT, 0.0), 1.0)
    to_entry = _approach_speed(ahead - half_length - ENTRY, situation)
    allowed = max(to_entry, to_entry * (1.0 - aligned)) + aligned * options.speed
    to_goal = _approach_speed(situation.onwards * (situation.goal[0] - x), situation)
    forwards = min(to_goal, allowed) if ahead > 0.0 else to_goal
    return situation.onwards * forwards, _approach_speed(aim - y, situation)


@inline
def _limit(wanted: float, position: float, inside: float, situation: Situation, speed: float) -> float:
    """A velocity along one axis, such that the team can stop within `inside` of the room's middle."""
    least = max(_approach_speed(-inside - position, situation), -speed)
    most = min(_approach_speed(inside - position, situation), speed)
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
def _set_manoeuvres(rollouts: Rollouts, speed: float, elapsed: float) -> None:
    holds = rollouts.holds
    last = holds[0, rollouts.chosen], holds[1, rollouts.chosen], holds[2, rollouts.chosen]
    for m in range(N_MANOEUVRES):
        holds[0, m] = speed * MANOEUVRES[0, m]
        holds[1, m] = speed * MANOEUVRES[1, m]
        holds[2, m] = MANOEUVRES[2, m]
    if rollouts.chosen != DIRECT:
        holds[0, LAST] = last[0]
        holds[1, LAST] = last[1]
        holds[2, LAST] = last[2] - elapsed


@jit
def roll_out(
    rollouts: Rollouts, situation: Situation, shapes: Shapes, options: Search, elapsed: float
) -> None:
    """Fill in the paths and the extents, `elapsed` seconds after the last choice."""
    _set_manoeuvres(rollouts, options.speed, elapsed)
    for axis in range(2):
        for m in range(N_MANOEUVRES):
            rollouts.positions[0, axis, m] = situation.position[axis]
            rollouts.velocities[0, axis, m] = situation.velocity[axis]
            rollouts.accelerations[axis, m] = situation.acceleration[axis]
    # The room never keeps the team from its goal.
    inside_x = max(situation.half_room[0] - shapes.ring_extent[0] - SIDE_GAP, abs(situation.goal[0]))
    inside_y = max(situation.half_room[1] - shapes.ring_extent[1] - SIDE_GAP, abs(situation.goal[1]))
    for step in range(N_STEPS):
        for m in range(N_MANOEUVRES):
            x = rollouts.positions[step, 0, m] + LOOK_AHEAD * rollouts.velocities[step, 0, m]
            y = rollouts.positions[step, 1, m] + LOOK_AHEAD * rollouts.velocities[step, 1, m]
            east, north = _guide(x, y, situation, shapes.file_extent[0], options)
            held = min(max(rollouts.holds[2, m] / STEP - step, 0.0), 1.0)
            east = _limit(east + held * (rollouts.holds[0, m] - east), x, inside_x, situation, options.speed)
            north = _limit(
                north + held * (rollouts.holds[1, m] - north), y, inside_y, situation, options.speed
            )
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
    line = min(max(goal[1], situation.opening[1] - situation.leeway), situation.opening[1] + situation.leeway)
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


@inline
def _decay(z: float) -> float:
    value = max(1.0 - z / 2**SQUARINGS, 0.0)
    for _ in range(SQUARINGS):
        value *= value
    return value


@jit
def add_people(rollouts: Rollouts, forecast: Forecast, half: Array, keep_out: float, options: Search) -> None:
    """The mean over the futures. The risk near somebody stationary does not widen with the time ahead."""
    for future in range(forecast.n_futures):
        clear(rollouts.risks)
        for person in range(forecast.n_people):
            inflation = 0.0 if forecast.stationary[person] else options.inflation
            for check in range(N_CHECKS):
                x, y = forecast.paths[future, person, 0, check], forecast.paths[future, person, 1, check]
                steepness = 1.0 / (options.risk_range + inflation * TIMES[check])
                weight = options.risk * SPANS[check] / (1.0 + options.discount_rate * TIMES[check]) ** 2
                for m in range(N_MANOEUVRES):
                    east, north = _gaps(rollouts, check, m, x, y, half)
                    outside = math.sqrt(max(east, 0.0) ** 2 + max(north, 0.0) ** 2)
                    z = steepness * (outside + min(max(east, north), 0.0) - keep_out)
                    rollouts.risks[m] += weight * (_decay(max(z, 0.0)) - min(z, 0.0))
        for m in range(N_MANOEUVRES):
            softened = options.log_knee * math.log1p(rollouts.risks[m] / options.log_knee)
            rollouts.costs[m] += softened / forecast.n_futures


@jit
def choose(rollouts: Rollouts) -> None:
    rollouts.chosen = DIRECT
    for m in range(N_MANOEUVRES):
        if rollouts.costs[m] < rollouts.costs[rollouts.chosen]:
            rollouts.chosen = m


@inline
def chosen_at(rollouts: Rollouts, path: Array, axis: int, time: float) -> float:
    """The chosen manoeuvre's value along one axis, where `path` is the rollouts' `positions` or `velocities`."""
    place = min(time / STEP, N_STEPS - 1e-6)
    step = int(place)
    before = path[step, axis, rollouts.chosen]
    return before + (place - step) * (path[step + 1, axis, rollouts.chosen] - before)
