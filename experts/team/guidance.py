"""The guidance law of a team's centre of mass: through the opening, round what stands in the way, and to the goal.

It gives a velocity along x, and an aim along y. Before the wall or a block, the team waits until it is in line.
"""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.experts.delivery.tracks import MAX_TRACKS
from mavp_gym.sensing.obstacles import SLOTS

ARRIVAL_RATE = 2.0  # 1/s; near a set point, the speed is this times the distance
BRAKING_SHARE = 0.7  # of the acceleration, on which the law counts
ENTRY = 0.25  # m between the formation and the wall, at which it waits
EXIT = 0.15  # m between them, from which it may turn aside
ALIGNMENT = 0.15  # m off its line, at which it no longer goes on
SIDE_GAP = 0.15  # m from the formation to the room's sides, to a block, and to the sides of a wide opening
BARRED = 1000.0  # m, added to the length of a way that cannot be taken


class Block(TypedRecord):
    """A rectangle that the centre of mass goes round, in m."""

    centre: Annotated[Array, 2]
    half: Annotated[Array, 2]


class Situation(TypedRecord):
    """What the guidance and the search start from. Vectors are seen from above, in SI units."""

    position: Annotated[Array, 2]  # of the centre of mass
    velocity: Annotated[Array, 2]
    acceleration: Annotated[Array, 2]
    extent: Annotated[Array, 2]  # half the sides of the rectangle about it that holds all bodies
    goal: Annotated[Array, 2]
    inside: Annotated[Array, 2]  # how far it may go from the room's middle
    opening: Annotated[Array, 2]  # its centre, which is far behind the team if there is no wall
    leeway: float  # by which the centre of mass may miss that
    half_opening: float
    half_length: float  # of the file
    onwards: float  # 1 if the goal is beyond the wall in +x, and otherwise -1
    speed: float  # at most, along each axis
    most_acceleration: float
    urgency: float  # the weight of the distance from the goal
    n_blocks: int
    blocks: Annotated[RecordArray[Block], SLOTS + MAX_TRACKS]  # those that the team comes to last are first


@jit
def add_block(situation: Situation, x: float, y: float, half_x: float, half_y: float) -> None:
    """One that covers the goal is left to the search."""
    if abs(situation.goal[0] - x) < half_x and abs(situation.goal[1] - y) < half_y:
        return
    blocks = situation.blocks
    direction = situation.goal[0] - situation.position[0]
    place = situation.n_blocks
    situation.n_blocks += 1
    while place > 0 and direction * (x - blocks[place - 1].centre[0]) > 0.0:
        blocks[place] = blocks[place - 1]
        place -= 1
    blocks[place].centre[0], blocks[place].centre[1] = x, y
    blocks[place].half[0], blocks[place].half[1] = half_x, half_y


@inline
def before_wall(situation: Situation, x: float) -> float:
    """In m. It is negative on the goal's side."""
    return situation.onwards * (situation.opening[0] - x)


@inline
def line_through_opening(situation: Situation) -> float:
    """Its y, as near to the goal's as the leeway allows."""
    middle = situation.opening[1]
    return min(max(situation.goal[1], middle - situation.leeway), middle + situation.leeway)


@inline
def approach_speed(distance: float, situation: Situation) -> float:
    """The velocity from which the team can stop at a set point this far off. Both have the same sign."""
    braking = BRAKING_SHARE * situation.most_acceleration
    knee = braking / ARRIVAL_RATE
    return math.copysign(math.sqrt(2.0 * braking * abs(distance) + knee * knee) - knee, distance)


@inline
def _gate_speed(distance: float, off_line: float, situation: Situation) -> float:
    """Towards a place this far ahead, which may be passed only in line."""
    aligned = min(max(1.0 - off_line / ALIGNMENT, 0.0), 1.0)
    stopping = approach_speed(distance, situation)
    return max(stopping, stopping * (1.0 - aligned)) + aligned * situation.speed


@inline
def _in_opening(x: float, y: float, situation: Situation) -> bool:
    ahead = before_wall(situation, x)
    level = (ahead > -situation.half_length - EXIT) & (ahead < situation.half_length)
    return level & (abs(y - situation.opening[1]) < situation.half_opening)


@inline
def lead_through_opening(x: float, y: float, situation: Situation) -> tuple[float, float]:
    """The velocity along x and the aim along y, from this place, as if there were no blocks."""
    ahead = before_wall(situation, x)
    bound = (ahead > 0.0) | _in_opening(x, y, situation)
    aim = line_through_opening(situation) if bound else situation.goal[1]
    off_line = abs(y - situation.opening[1]) - situation.leeway
    allowed = _gate_speed(ahead - situation.half_length - ENTRY, off_line, situation)
    to_goal = approach_speed(situation.onwards * (situation.goal[0] - x), situation)
    forwards = min(to_goal, allowed) if ahead > 0.0 else to_goal
    return situation.onwards * forwards, aim


@inline
def _way_past(
    block: Block, side: float, y: float, aim: float, alongside: bool, situation: Situation
) -> float:
    """The distance along y that it takes to pass on one side."""
    edge = block.centre[1] + side * block.half[1]
    barred = (abs(edge) > situation.inside[1]) | (alongside & (side * (y - block.centre[1]) < 0.0))
    return abs(y - edge) + abs(aim - edge) + (BARRED if barred else 0.0)


@inline
def lead_round(
    block: Block, x: float, y: float, velocity: float, aim: float, situation: Situation
) -> tuple[float, float]:
    """The velocity and the aim that pass a block on its nearer side, if the given ones lead into it."""
    direction = math.copysign(1.0, situation.goal[0] - x)
    to_face = direction * (block.centre[0] - x) - block.half[0]
    in_way = (to_face > -2.0 * block.half[0]) & (to_face < abs(situation.goal[0] - x))
    in_way &= (min(y, aim) < block.centre[1] + block.half[1]) & (
        max(y, aim) > block.centre[1] - block.half[1]
    )
    alongside = to_face < -SIDE_GAP
    by_north = _way_past(block, 1.0, y, aim, alongside, situation)
    side = 1.0 if by_north < _way_past(block, -1.0, y, aim, alongside, situation) else -1.0
    edge = block.centre[1] + side * block.half[1]
    slowed = direction * min(direction * velocity, _gate_speed(to_face, side * (edge - y), situation))
    same_side = before_wall(situation, x) * before_wall(situation, block.centre[0]) > 0.0
    may_turn = in_way & same_side & (not _in_opening(x, y, situation))
    return (slowed if in_way else velocity), (edge if may_turn else aim)
