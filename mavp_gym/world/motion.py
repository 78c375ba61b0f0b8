"""Drawing an episode's obstacles from their templates, and moving those that take no notice of the drone."""

import math

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import Record, RecordArray, Stream
from mavp_gym.compiled.rng import seed_stream, uniform
from mavp_gym.world.config import People
from mavp_gym.world.obstacles import (
    REACTIVE,
    SWAYING,
    TRACKED,
    WANDERING,
    Obstacle,
    Obstacles,
    Template,
    TrackPoint,
)
from mavp_gym.world.people import GOAL_SPACE, START_SPACE, START_TIME, decide, walk
from mavp_gym.world.state import World

Tables = tuple[Obstacles, RecordArray[Template], RecordArray[TrackPoint]]
WORLD = World.dtype()
SIZES = 2**32  # added to a person's index, it names the stream that draws their size


@jit
def draw_point(point: Array, region: Record, world: World) -> None:
    """Draw a point uniformly from a region, and mirror it as the episode's scene is.

    Args:
        point: Of shape (3,). It is set, in m.
        region: A `Region` of the config, as `settings.task` holds it.
        world: `episode.world`.
    """
    for axis in range(3):
        point[axis] = world.flip[axis] * uniform(world.stream, region.low[axis], region.high[axis])


@jit
def _follow_track(
    obstacle: Obstacle, template: Template, points: RecordArray[TrackPoint], flip: Array, time: float
) -> None:
    time = obstacle.timer + obstacle.pace * time
    if template.period > 0.0:
        time %= template.period
    row = obstacle.cursor
    if not points[row].time <= time < points[row + 1].time:
        row = template.first
        end = template.last
        while end - row > 1:
            middle = (row + end) // 2
            if points[middle].time <= time:
                row = middle
            else:
                end = middle
        obstacle.cursor = row
    a, b = points[row], points[row + 1]
    obstacle.present = a.linked and a.time <= time <= b.time
    vx, vy = (b.x - a.x) / (b.time - a.time), (b.y - a.y) / (b.time - a.time)
    obstacle.position[0] = obstacle.anchor[0] + flip[0] * (a.x + vx * (time - a.time))
    obstacle.position[1] = obstacle.anchor[1] + flip[1] * (a.y + vy * (time - a.time))
    obstacle.velocity[0] = flip[0] * obstacle.pace * vx
    obstacle.velocity[1] = flip[1] * obstacle.pace * vy


@jit
def _follow_script(
    obstacle: Obstacle, template: Template, points: RecordArray[TrackPoint], flip: Array, time: float
) -> None:
    if obstacle.kind == TRACKED:
        _follow_track(obstacle, template, points, flip, time)
    elif obstacle.kind == SWAYING:
        rate = 2.0 * math.pi / template.period
        phase = rate * (time + obstacle.timer)
        for axis in range(3):
            amplitude = flip[axis] * template.sway[axis]
            obstacle.position[axis] = obstacle.anchor[axis] + amplitude * math.sin(phase)
            obstacle.velocity[axis] = amplitude * rate * math.cos(phase)


@jit
def _draw_script(
    obstacle: Obstacle, template: Template, points: RecordArray[TrackPoint], world: World
) -> None:
    """Where a box or a person on a given path begins."""
    seed_stream(world.group, world.stream.state, template.group)
    for axis in range(3):
        shift = template.jitter[axis] * uniform(world.group, -1.0, 1.0)
        obstacle.position[axis] = obstacle.anchor[axis] = world.flip[axis] * (template.center[axis] + shift)
    obstacle.pace = 1.0 + template.pace_jitter * uniform(world.group, -1.0, 1.0)
    obstacle.timer = uniform(world.group, 0.0, template.latest_start)
    _follow_script(obstacle, template, points, world.flip, 0.0)


@jit
def _draw_size(person: Obstacle, size_drop: Array, stream: Stream) -> None:
    width = 1.0 - uniform(stream, 0.0, size_drop[0])
    person.half[0] *= width
    person.half[1] *= width
    person.girth *= width
    person.half[2] *= 1.0 - uniform(stream, 0.0, size_drop[1])
    person.position[2] = person.half[2]


@jit
def draw_obstacles(
    obstacles: Obstacles,
    templates: RecordArray[Template],
    points: RecordArray[TrackPoint],
    mirror: Array,
    world: World,
) -> None:
    """Everything but the places of generated people, who stay absent until the start and the goal are known."""
    for axis in range(3):
        world.flip[axis] = (
            -1.0 if axis < 2 and uniform(world.stream, 0.0, 1.0) < 0.5 and mirror[axis] else 1.0
        )
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        template = templates[j]
        obstacle.kind = template.kind
        obstacle.present = template.present
        obstacle.seen = False
        generated = template.kind in (WANDERING, REACTIVE)
        obstacle.person = generated or template.kind == TRACKED
        obstacle.girth = template.girth
        obstacle.radius = obstacle.timer = obstacle.errand.time_lost = 0.0
        obstacle.cosine, obstacle.sine = 1.0, 0.0
        if template.heading != 0.0:
            obstacle.cosine = math.cos(template.heading)
            obstacle.sine = world.flip[0] * world.flip[1] * math.sin(template.heading)
        obstacle.cursor = template.first
        obstacle.template = j
        copy(obstacle.half, template.half)
        copy(obstacle.position, template.center)
        clear(obstacle.velocity)
        if template.present or template.kind == TRACKED:
            _draw_script(obstacle, template, points, world)
        if template.size_drop[0] + template.size_drop[1] > 0.0:
            seed_stream(world.group, world.stream.state, SIZES + j)
            _draw_size(obstacle, template.size_drop, world.group)


@jit
def tracks_leave_room(
    obstacles: Obstacles,
    templates: RecordArray[Template],
    points: RecordArray[TrackPoint],
    start: Array,
    world: World,
) -> bool:
    """Whether tracked people keep off the start at first, and do not stand on the goal for long."""
    fine = True
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        if obstacle.kind == TRACKED:
            on_goal = 0
            for sample in range(16, -1, -1):  # ends at time 0, where the person belongs
                early = sample <= 6
                time = sample * START_TIME / 6 if early else 2.0 * (sample - 4)
                _follow_track(obstacle, templates[j], points, world.flip, time)
                point, space = (start, START_SPACE) if early else (world.goal, GOAL_SPACE)
                near = math.hypot(obstacle.position[0] - point[0], obstacle.position[1] - point[1]) < space
                if obstacle.present and near:
                    on_goal += not early
                    fine &= not early and on_goal <= 2
    return fine


@inline
def begin_moving(tables: Tables, people: People, world: World, time: float, duration: float) -> int:
    """All of `move_obstacles` but the wanderers' walking. They come last, and it returns the first one's index."""
    obstacles, templates, points = tables
    first = len(obstacles)
    for j in range(len(obstacles)):
        if obstacles[j].kind == WANDERING:
            if obstacles[j].present:
                decide(obstacles[j], obstacles, world.goal, people, world.stream, duration)
            first -= 1
        elif obstacles[j].kind in (TRACKED, SWAYING):
            _follow_script(obstacles[j], templates[j], points, world.flip, time)
    return first


@jit
def move_obstacles(
    obstacles: Obstacles,
    templates: RecordArray[Template],
    points: RecordArray[TrackPoint],
    people: People,
    world: World,
    time: float,
    duration: float,
) -> None:
    """Advance by `duration`, up to `time`."""
    for j in range(
        begin_moving((obstacles, templates, points), people, world, time, duration), len(obstacles)
    ):
        walk(j, obstacles, people, duration)
