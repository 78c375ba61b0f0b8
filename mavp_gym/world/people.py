"""Generated people: they walk between random waypoints, pause, and avoid each other but not the drone."""

import math

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.records import Obstacle, Record, Stream
from mavp_gym.compiled.rng import uniform
from mavp_gym.world.contact import gap
from mavp_gym.world.obstacles import FIXED

GOAL_SPACE = 1.0  # m around the goal in which nobody stops
PERSONAL_SPACE = 0.9  # m between centres that people try to keep
FORESIGHT = 1.5  # s
REACTION_TIME = 0.4  # s
APPROACH_RATE = 2.0  # 1/s; near a waypoint, the speed is this times the distance
ARRIVED = 0.3  # m from a waypoint
# Nobody starts on a course that comes this near the drone sooner than it could get away from rest.
START_SPACE, START_TIME = 0.9, 1.5


@jit
def _approach(x: float, y: float, vx: float, vy: float, horizon: float) -> tuple[float, float, float]:
    """When, within the horizon, a moving point is nearest the origin, and where it is then."""
    time = min(max(-(x * vx + y * vy) / (vx * vx + vy * vy + 1e-9), 0.0), horizon)
    return time, x + time * vx, y + time * vy


@jit
def _near(x: float, y: float, point: Array, radius: float) -> bool:
    return (x - point[0]) ** 2 + (y - point[1]) ** 2 < radius * radius


@jit
def _blocked(person: Obstacle, x: float, y: float, obstacles: Array) -> bool:
    """Whether a box stands in the straight way from a person to (x, y)."""
    for box in obstacles:
        if box.kind == FIXED and box.present:
            dx, dy = x - person.position[0], y - person.position[1]
            count = int(math.sqrt(dx * dx + dy * dy) / 0.3) + 1
            for i in range(1, count + 1):
                point = (
                    person.position[0] + dx * i / count - box.position[0],
                    person.position[1] + dy * i / count - box.position[1],
                    person.position[2] - box.position[2],
                )
                if gap(box, point, person.half[0] + 0.3, person.half[2] - 0.01) <= 0.0:
                    return True
    return False


@jit
def draw_pace(people: Record, stream: Stream) -> float:
    least, likeliest, most = people.speed
    # A triangular distribution, as a blend of the smaller and the larger of two uniform numbers.
    a, b = uniform(stream, 0.0, 1.0), uniform(stream, 0.0, 1.0)
    return least + (most - likeliest) * min(a, b) + (likeliest - least) * max(a, b)


@jit
def choose_waypoint(person: Obstacle, obstacles: Array, goal: Array, people: Record, stream: Stream) -> None:
    person.pace = draw_pace(people, stream)
    person.anchor[0], person.anchor[1] = person.position[0], person.position[1]
    for _ in range(20):
        x, y = uniform(stream, -0.5, 0.5) * people.area[0], uniform(stream, -0.5, 0.5) * people.area[1]
        if not (_near(x, y, goal, GOAL_SPACE + ARRIVED) or _blocked(person, x, y, obstacles)):
            person.anchor[0], person.anchor[1] = x, y
            return


@jit
def place_wanderer(
    index: int, obstacles: Array, start: Array, goal: Array, people: Record, stream: Stream, keep_out: float
) -> bool:
    """Put a person somewhere free, in mid-stride. False if there is no room."""
    person = obstacles[index]
    for _ in range(200):
        x, y = uniform(stream, -0.5, 0.5) * people.area[0], uniform(stream, -0.5, 0.5) * people.area[1]
        person.position[0], person.position[1] = x, y
        taken = _blocked(person, x, y, obstacles)
        for other in obstacles:
            taken |= other.present and other.person and _near(x, y, other.position, 3.5 * person.half[0])
        if taken:
            continue
        choose_waypoint(person, obstacles, goal, people, stream)
        dx, dy = person.anchor[0] - x, person.anchor[1] - y
        scale = person.pace / max(math.sqrt(dx * dx + dy * dy), 1.0)
        person.velocity[0], person.velocity[1] = scale * dx, scale * dy
        _, miss_x, miss_y = _approach(x - start[0], y - start[1], scale * dx, scale * dy, START_TIME)
        if (
            math.sqrt(miss_x**2 + miss_y**2)
            > START_SPACE + keep_out + max(person.half[0], person.half[1]) - 0.2
        ):
            person.present = True
            return True
    return False


@jit
def sidestep(index: int, obstacles: Array) -> tuple[float, float]:
    """The change of velocity with which a person gives way to those about to come close."""
    person = obstacles[index]
    push_x = push_y = 0.0
    for j in range(len(obstacles)):
        other = obstacles[j]
        x, y = person.position[0] - other.position[0], person.position[1] - other.position[1]
        if j != index and other.person and other.present and x * x + y * y < 9.0:
            vx, vy = person.velocity[0] - other.velocity[0], person.velocity[1] - other.velocity[1]
            time, x, y = _approach(x, y, vx, vy, FORESIGHT)
            if x * x + y * y < PERSONAL_SPACE**2:
                x, y = x + 0.02 * vy, y - 0.02 * vx  # people who meet head-on keep right
                miss = math.sqrt(x * x + y * y) + 1e-9
                strength = 2.0 * (PERSONAL_SPACE - miss) / ((time + REACTION_TIME) * miss)
                push_x, push_y = push_x + strength * x, push_y + strength * y
    return push_x, push_y


@jit
def _shortened(x: float, y: float, limit: float) -> tuple[float, float]:
    if x * x + y * y <= limit * limit:
        return x, y
    scale = limit / math.sqrt(x * x + y * y)
    return scale * x, scale * y


@jit
def wander(
    index: int, obstacles: Array, goal: Array, people: Record, stream: Stream, duration: float
) -> None:
    person = obstacles[index]
    x, y = person.position[0], person.position[1]
    if _near(x, y, person.anchor, ARRIVED):
        if uniform(stream, 0.0, 1.0) < people.pause_chance:
            person.timer = uniform(stream, people.pause[0], people.pause[1])
        choose_waypoint(person, obstacles, goal, people, stream)
    person.timer = 0.0 if _near(x, y, goal, GOAL_SPACE) else max(person.timer - duration, 0.0)

    speed = 0.0 if person.timer > 0.0 else person.pace
    want_x, want_y = _shortened(
        APPROACH_RATE * (person.anchor[0] - x), APPROACH_RATE * (person.anchor[1] - y), speed
    )
    push_x, push_y = sidestep(index, obstacles)
    want_x, want_y = _shortened(want_x + push_x, want_y + push_y, people.speed[2])
    ax, ay = _shortened(
        (want_x - person.velocity[0]) / REACTION_TIME,
        (want_y - person.velocity[1]) / REACTION_TIME,
        people.max_acceleration,
    )
    person.velocity[0] += duration * ax
    person.velocity[1] += duration * ay
    person.position[0] += duration * person.velocity[0]
    person.position[1] += duration * person.velocity[1]
