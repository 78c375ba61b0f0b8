"""Generated people: they walk between random waypoints, pause, and avoid each other but not the drone."""

import math
from typing import Annotated, Any

import casadi as ca

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Stream, TypedRecord
from mavp_gym.compiled.rng import uniform
from mavp_gym.compiled.translate import translate
from mavp_gym.world.config import People
from mavp_gym.world.obstacles import FIXED, WANDERING, Obstacle, Obstacles
from mavp_gym.world.shapes import Place, bounding_radius, extent, gap

GOAL_SPACE = 1.0  # m around the goal in which nobody stops
PERSONAL_SPACE = 0.9  # m between centres that people try to keep
FORESIGHT = 1.5  # s
REACTION_TIME = 0.4  # s
APPROACH_RATE = 2.0  # 1/s; near a waypoint, the speed is this times the distance
ARRIVED = 0.3  # m from a waypoint
# Nobody starts on a course that comes this near the drone sooner than it could get away from rest.
START_SPACE = 0.9
START_TIME = 1.5
NOTICE_RANGE = 3.0  # m within which people give way to each other


class WalkerLanes(TypedRecord):
    """One person of each of LANES episodes, as the equations of walking take them."""

    motion: Annotated[Array, 4, LANES]  # x, y and their rates
    wish: Annotated[Array, 3, LANES]  # the waypoint, and the speed
    present: Annotated[Array, LANES]  # 1 where others give way to it


class _Work(TypedRecord):
    walker: WalkerLanes
    relative: Annotated[Array, 4, LANES]
    push: Annotated[Array, 2, LANES]


def _approach(position: Any, velocity: Any, horizon: float) -> tuple[Any, Any]:
    """When, within the horizon, a moving point is nearest the origin, and where it is then."""
    time = ca.fmin(ca.fmax(-ca.dot(position, velocity) / (ca.sumsqr(velocity) + 1e-9), 0), horizon)
    return time, position + time * velocity


def _push(position: Any, velocity: Any) -> Any:
    """The change of velocity with which a person avoids another, from their motion relative to the other's."""
    time, nearest = _approach(position, velocity, FORESIGHT)
    close = ca.logic_and(ca.sumsqr(position) < NOTICE_RANGE**2, ca.sumsqr(nearest) < PERSONAL_SPACE**2)
    aside = nearest + 0.02 * ca.vertcat(velocity[1], -velocity[0])  # people who meet head-on keep right
    miss = ca.norm_2(aside) + 1e-9
    return ca.if_else(close, 2 * (PERSONAL_SPACE - miss) / ((time + REACTION_TIME) * miss) * aside, 0)


def _shortened(vector: Any, limit: Any) -> Any:
    return ca.fmin(limit / ca.sqrt(ca.sumsqr(vector) + 1e-300), 1) * vector


def translate_walking(first_only: bool) -> tuple[Kernel, Kernel, Kernel]:
    """Kernel functions of columns, for one lane or for all.

    They add to a push what another walker causes; give that from the relative motion; and take a step.
    """
    other = ca.SX.sym("other", 4)
    present = ca.SX.sym("present")
    motion = ca.SX.sym("motion", 4)
    wish = ca.SX.sym("wish", 3)
    push = ca.SX.sym("push", 2)
    top_speed, top_acceleration, duration = constants = ca.vertsplit(ca.SX.sym("constants", 3))
    position = motion[:2]
    velocity = motion[2:]
    wanted = _shortened(_shortened(APPROACH_RATE * (wish[:2] - position), wish[2]) + push, top_speed)
    changed = velocity + duration * _shortened((wanted - velocity) / REACTION_TIME, top_acceleration)
    later = ca.vertcat(position + duration * changed, changed)
    pushed = push + ca.if_else(present, _push(position - other[:2], velocity - other[2:]), 0)
    return (
        translate_columns("give_way", [motion, other, present, push], [pushed], LANES, (), first_only),
        translate_columns("give_way_relative", [motion], [_push(position, velocity)], LANES, (), first_only),
        translate_columns("steer", [motion, wish, push, *constants], [later], LANES, (3, 4, 5), first_only),
    )


def _translate_miss() -> Kernel:
    """`(x, y, vx, vy)`: how near a moving point comes to the origin within START_TIME."""
    motion = ca.SX.sym("motion", 4)
    return translate(
        "miss", ca.vertsplit(motion), result=ca.norm_2(_approach(motion[:2], motion[2:], START_TIME)[1])
    )


(_, _give_way, _steer) = translate_walking(first_only=True)
_miss = _translate_miss()
_new_work = local_record(_Work.dtype())


@jit
def _near(x: float, y: float, point: Array, radius: float) -> bool:
    return (x - point[0]) ** 2 + (y - point[1]) ** 2 < radius * radius


@jit
def _blocked(person: Obstacle, x: float, y: float, obstacles: Obstacles) -> bool:
    """Whether a box stands in the straight way from a person to (x, y)."""
    for box in obstacles:
        if box.kind == WANDERING:  # they come last
            break
        if box.kind == FIXED and box.present:
            dx, dy = x - person.position[0], y - person.position[1]
            count = int(math.sqrt(dx * dx + dy * dy) / 0.3) + 1
            for i in range(1, count + 1):
                point = (
                    person.position[0] + dx * i / count - box.position[0],
                    person.position[1] + dy * i / count - box.position[1],
                    person.position[2] - box.position[2],
                )
                if gap(box, point, extent(person, 0) + 0.3, person.half[2] - 0.01) <= 0.0:
                    return True
    return False


@jit
def draw_pace(people: People, stream: Stream) -> float:
    least, likeliest, most = people.speed
    # A triangular distribution, as a blend of the smaller and the larger of two uniform numbers.
    a, b = uniform(stream, 0.0, 1.0), uniform(stream, 0.0, 1.0)
    return least + (most - likeliest) * min(a, b) + (likeliest - least) * max(a, b)


@jit
def choose_waypoint(
    person: Obstacle, obstacles: Obstacles, goal: Array, people: People, stream: Stream
) -> None:
    person.pace = draw_pace(people, stream)
    person.anchor[0], person.anchor[1] = person.position[0], person.position[1]
    for _ in range(20):
        x = uniform(stream, -0.5, 0.5) * people.area[0]
        y = uniform(stream, -0.5, 0.5) * people.area[1]
        if not (_near(x, y, goal, GOAL_SPACE + ARRIVED) or _blocked(person, x, y, obstacles)):
            person.anchor[0], person.anchor[1] = x, y
            return


@jit
def place_wanderer(
    index: int,
    obstacles: Obstacles,
    start: Array,
    goal: Array,
    people: People,
    stream: Stream,
    keep_out: float,
) -> bool:
    """Put a person somewhere free, in mid-stride. False if there is no room."""
    person = obstacles[index]
    for _ in range(200):
        x = uniform(stream, -0.5, 0.5) * people.area[0]
        y = uniform(stream, -0.5, 0.5) * people.area[1]
        person.position[0], person.position[1] = x, y
        taken = _blocked(person, x, y, obstacles)
        for other in obstacles[:index]:  # the later ones are wanderers without a place yet
            taken |= other.present & other.person & _near(x, y, other.position, 3.5 * extent(person, 0))
        if taken:
            continue
        choose_waypoint(person, obstacles, goal, people, stream)
        dx, dy = person.anchor[0] - x, person.anchor[1] - y
        scale = person.pace / max(math.sqrt(dx * dx + dy * dy), 1.0)
        person.velocity[0], person.velocity[1] = scale * dx, scale * dy
        miss = _miss(x - start[0], y - start[1], scale * dx, scale * dy)
        if miss > START_SPACE + keep_out + max(extent(person, 0), extent(person, 1)) - 0.2:
            person.present = True
            return True
    return False


@inline
def load_walker(walker: WalkerLanes, column: int, person: Obstacle) -> None:
    for axis in range(2):
        walker.motion[axis, column] = person.position[axis]
        walker.motion[2 + axis, column] = person.velocity[axis]
        walker.wish[axis, column] = person.anchor[axis]
    walker.wish[2, column] = 0.0 if person.timer > 0.0 else person.pace
    walker.present[column] = person.person & person.present


@inline
def store_walker(walker: WalkerLanes, column: int, person: Obstacle) -> None:
    for axis in range(2):
        person.position[axis] = walker.motion[axis, column]
        person.velocity[axis] = walker.motion[2 + axis, column]


@inline
def first_person(obstacles: Obstacles) -> int:
    """Its index. People come after all other obstacles."""
    first = len(obstacles)
    while first > 0 and obstacles[first - 1].person:
        first -= 1
    return first


@inline
def _may_come_close(person: Obstacle, other: Obstacle) -> bool:
    """False only where `_push` is zero. It is checked to save time, and so with a margin for rounding."""
    x = person.position[0] - other.position[0]
    y = person.position[1] - other.position[1]
    vx = person.velocity[0] - other.velocity[0]
    vy = person.velocity[1] - other.velocity[1]
    square = x * x + y * y
    limit = PERSONAL_SPACE**2 + 1e-3
    closing = (x * vx + y * vy < 0.0) & ((x * vy - y * vx) ** 2 < limit * (vx * vx + vy * vy))
    return (square < limit) | (closing & (square < NOTICE_RANGE**2 + 1e-3))


@inline
def sidestep(index: int, obstacles: Obstacles) -> tuple[float, float]:
    """The change of velocity with which a person gives way to those about to come close."""
    person = obstacles[index]
    pair = _new_work()
    push_x = push_y = 0.0
    for j in range(len(obstacles)):
        other = obstacles[j]
        if (j != index) & other.person & other.present & _may_come_close(person, other):
            for axis in range(2):
                pair.relative[axis, 0] = person.position[axis] - other.position[axis]
                pair.relative[2 + axis, 0] = person.velocity[axis] - other.velocity[axis]
            _give_way(pair.relative, pair.push)
            push_x, push_y = push_x + pair.push[0, 0], push_y + pair.push[1, 0]
    return push_x, push_y


@inline
def decide(
    person: Obstacle, obstacles: Obstacles, goal: Array, people: People, stream: Stream, duration: float
) -> None:
    """Where to go next, and whether to pause first. This does not depend on the other people."""
    x, y = person.position[0], person.position[1]
    if _near(x, y, person.anchor, ARRIVED):
        if uniform(stream, 0.0, 1.0) < people.pause_chance:
            person.timer = uniform(stream, people.pause[0], people.pause[1])
        choose_waypoint(person, obstacles, goal, people, stream)
    person.timer = 0.0 if _near(x, y, goal, GOAL_SPACE) else max(person.timer - duration, 0.0)


@jit
def walk(index: int, obstacles: Obstacles, people: People, duration: float) -> None:
    work = _new_work()
    walker = work.walker
    push = work.push
    push[0, 0], push[1, 0] = sidestep(index, obstacles)
    load_walker(walker, 0, obstacles[index])
    _steer(
        walker.motion, walker.wish, push, people.speed[2], people.max_acceleration, duration, walker.motion
    )
    store_walker(walker, 0, obstacles[index])


@inline
def _farthest_walk(person: Obstacle, direction: Place, people: People, time: float, tick: float) -> float:
    """A bound on how far a wanderer gets along a unit vector, at any moment of this `time`."""
    vx, vy = person.velocity[0], person.velocity[1]
    speed = vx * direction[0] + vy * direction[1]
    speed += people.max_acceleration * tick  # a tick's change of velocity acts from its start
    top_speed = max(people.speed[2], math.sqrt(vx * vx + vy * vy), speed)
    speeding_up = min((top_speed - speed) / people.max_acceleration, time)
    gained = people.max_acceleration * speeding_up * (time - speeding_up / 2.0)
    return max(speed * time + gained, 0.0)


@inline
def stay_outside(
    obstacles: Obstacles, centre: Place, radius: float, people: People, time: float, tick: float
) -> bool:
    """Whether every person is sure to keep out of a circle for this `time`, in which they walk in steps of `tick`.

    That is never sure of someone on a given path.
    """
    for person in obstacles[first_person(obstacles) :]:
        if person.kind != WANDERING:
            return False
        x, y = centre[0] - person.position[0], centre[1] - person.position[1]
        way = math.sqrt(x * x + y * y)
        walked = _farthest_walk(person, (x / way, y / way), people, time, tick)
        if person.present and not way - walked > radius + bounding_radius(person):
            return False
    return True
