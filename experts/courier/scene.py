"""Courier's observation and rules, in the forms that the simulator's own geometry takes."""

import math
from typing import Annotated, Any

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import Observation, Record, TypedRecord
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.tasks.courier_config import CourierConfig
from mavp_gym.world.config import SpeedLimit
from mavp_gym.world.obstacles import FIXED, OBSTACLE, TRACKED
from mavp_gym.world.shapes import Place, gap_from_above

NO_LIMIT = SpeedLimit(base=1000.0, per_metre=0.0)
LEAST_VISIBLE_RANGE = 1.0  # m, so that a heap of small boxes cannot stop the vehicle


class Rules(TypedRecord):
    """The numbers of the same names in the task's config."""

    keep_out: float
    speed_limit: SpeedLimit
    goal_radius: float
    touchdown_speed: float
    detection_range: float


class Scene(TypedRecord):
    """What one observation shows."""

    obstacles: Annotated[Record, OBSTACLE, 2 * SLOTS]  # the fixed ones, and then the people
    n_fixed: int
    count: int
    room: Annotated[Array, 3]  # m
    visible_range: float  # m from the drone, within which nothing is missing


def pack_rules(env: CourierConfig) -> dict[str, Any]:
    limit = env.speed_limit or NO_LIMIT
    return env.model_dump() | {"keep_out": env.keep_out or 0.0, "speed_limit": limit.model_dump()}


@inline
def place_of(point: Array) -> Place:
    return float(point[0]), float(point[1])


@inline
def ramp(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end` on, and linear between."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


@inline
def _add_obstacle(scene: Scene, slot: Record, person: bool) -> Record:
    obstacle = scene.obstacles[scene.count]
    scene.count += 1
    obstacle.present = True
    obstacle.person = person
    obstacle.kind = TRACKED if person else FIXED
    obstacle.cosine, obstacle.sine = 1.0, 0.0
    obstacle.girth = 0.0
    copy(obstacle.position, slot.position)
    clear(obstacle.velocity)
    clear(obstacle.half)
    return obstacle


@jit
def read_scene(scene: Scene, observation: Observation, drone: Place, detection_range: float) -> None:
    """People are given the room's height, since nothing may pass over them."""
    copy(scene.room, observation.room)
    scene.count = 0
    for slot in observation.fixed_obstacles:
        if slot.present:
            obstacle = _add_obstacle(scene, slot, False)
            obstacle.half[2] = slot.size[2] / 2.0
            if slot.cylinder:
                obstacle.girth = slot.size[0] / 2.0
            else:
                obstacle.half[0], obstacle.half[1] = slot.size[0] / 2.0, slot.size[1] / 2.0
                obstacle.cosine, obstacle.sine = slot.heading[0], slot.heading[1]
    scene.n_fixed = scene.count
    for slot in observation.people:
        if slot.present:
            person = _add_obstacle(scene, slot, True)
            person.position[2] = person.half[2] = scene.room[2] / 2.0
            person.girth = slot.radius
            person.velocity[0], person.velocity[1] = slot.velocity[0], slot.velocity[1]

    # A full list leaves out whatever is further away than its last entry.
    listed = math.inf
    if scene.n_fixed == SLOTS:
        listed = gap_from_above(scene.obstacles[SLOTS - 1], drone)
    if scene.count - scene.n_fixed == SLOTS:
        listed = min(listed, gap_from_above(scene.obstacles[scene.count - 1], drone))
    scene.visible_range = min(max(listed, LEAST_VISIBLE_RANGE), detection_range)
