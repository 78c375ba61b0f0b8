"""Where reactive people go: to random destinations, in straight legs round walls and furniture."""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.records import TypedRecord
from mavp_gym.compiled.rng import uniform
from mavp_gym.world.obstacles import Obstacle, Obstacles
from mavp_gym.world.people import ARRIVED, GOAL_SPACE
from mavp_gym.world.shapes import (
    CORNERS,
    Place,
    bounding_radius,
    corner,
    crosses,
    extent,
    gap_from_above,
    separation,
)
from mavp_gym.world.state import World

ELBOW_ROOM = 0.25  # m that people leave when they go round a corner, and where they stop
STEP_HEIGHT = 0.05  # m; people step over anything lower
GRAZING = 0.9  # the share of a person's radius that a leg must clear. They slide along what it grazes.
MOST_DETOURS = 4  # obstacles in front of each other, beyond which a destination is given up
NEARBY_CHANCE = (
    0.5  # that a destination must be in sight. Otherwise most errands would lead through a doorway.
)
MOST_LEGS = 16  # to one destination
DRAWS = 12  # of a destination in one tick


class Detour(TypedRecord):
    remaining: Annotated[Array, CORNERS]  # m from each corner to the target


_new_detour = local_record(Detour.dtype())


@inline
def reaches_into(obstacle: Obstacle, stature: float) -> bool:
    """Whether someone of this height, in m, can neither walk under it nor step over it."""
    height = obstacle.position[2]
    half = extent(obstacle, 2)
    return (height - half < stature) & (height + half > STEP_HEIGHT)


@inline
def obstructs(obstacle: Obstacle, person: Obstacle) -> bool:
    """Whether it is a wall or furniture that this person must go round."""
    return obstacle.present & (not obstacle.person) & reaches_into(obstacle, 2.0 * person.half[2])


@inline
def _inside(place: Place, area: Array, margin: float) -> bool:
    return abs(place[0]) < area[0] / 2.0 - margin and abs(place[1]) < area[1] / 2.0 - margin


@jit
def draw_free_place(person: Obstacle, obstacles: Obstacles, world: World) -> tuple[Place, bool]:
    """A random place, and whether this person may stand there: not in a doorway, nor at the drone's goal."""
    margin = bounding_radius(person) + ELBOW_ROOM
    x = uniform(world.stream, -1.0, 1.0) * max(world.area[0] / 2.0 - margin, 0.0)
    y = uniform(world.stream, -1.0, 1.0) * max(world.area[1] / 2.0 - margin, 0.0)
    if separation((x, y), (world.goal[0], world.goal[1])) < GOAL_SPACE + ARRIVED:
        return (x, y), False
    for obstacle in obstacles:
        # A lintel is no obstacle to them, but it marks a doorway.
        lintel = (obstacle.position[2] > person.half[2]) & (min(obstacle.half[0], obstacle.half[1]) < margin)
        avoided = (obstacle.present & (not obstacle.person) & lintel) | obstructs(obstacle, person)
        if avoided & crosses(obstacle, (x, y), (x, y), margin):
            return (x, y), False
    return (x, y), True


@jit
def _nearest_in_the_way(person: Obstacle, target: Place, obstacles: Obstacles) -> int:
    """The index of an obstacle on the straight way to `target`, or -1."""
    here = person.position[0], person.position[1]
    margin = GRAZING * bounding_radius(person)
    nearest = -1
    least = math.inf
    for j in range(len(obstacles)):
        obstacle = obstacles[j]
        if obstructs(obstacle, person) & crosses(obstacle, here, target, margin):
            distance = gap_from_above(obstacle, here)
            if distance < least:
                nearest = j
                least = distance
    return nearest


@jit
def _way_round(person: Obstacle, target: Place, obstacle: Obstacle, area: Array) -> tuple[Place, bool]:
    """The first corner of the shorter way round one obstacle, and whether there is such a way."""
    here = person.position[0], person.position[1]
    radius = bounding_radius(person)
    margin = radius + ELBOW_ROOM
    remaining = _new_detour().remaining
    for k in range(CORNERS):
        place = corner(obstacle, k, margin)
        direct = _inside(place, area, radius) and not crosses(obstacle, place, target, GRAZING * radius)
        remaining[k] = separation(place, target) if direct else math.inf
    for turn in (1, CORNERS - 1):
        for step in range(CORNERS + CORNERS // 2):
            k = step * turn % CORNERS
            before = (k + CORNERS - turn) % CORNERS
            place = corner(obstacle, k, margin)
            if remaining[before] < remaining[k] and _inside(place, area, radius):
                by_neighbour = remaining[before] + separation(place, corner(obstacle, before, margin))
                remaining[k] = min(remaining[k], by_neighbour)
    best = here
    least = math.inf
    for k in range(CORNERS):
        place = corner(obstacle, k, margin)
        way = separation(here, place)
        shorter = way > ARRIVED and way + remaining[k] < least
        if shorter and not crosses(obstacle, here, place, GRAZING * radius):
            best = place
            least = way + remaining[k]
    return best, least < math.inf


@jit
def begin_leg(person: Obstacle, obstacles: Obstacles, area: Array) -> bool:
    """Aim at the destination, or at the next corner on the way. False if the person finds no way."""
    errand = person.errand
    target = float(errand.destination[0]), float(errand.destination[1])
    errand.legs += 1
    for detour in range(MOST_DETOURS + 1 if errand.legs <= MOST_LEGS else 0):
        j = _nearest_in_the_way(person, target, obstacles)
        if j < 0:
            person.anchor[0], person.anchor[1] = target
            errand.last_leg = detour == 0
            return True
        target, found = _way_round(person, target, obstacles[j], area)
        if not found:
            break
    return False


@jit
def begin_errand(person: Obstacle, obstacles: Obstacles, world: World, blocked: Place) -> None:
    """Choose a destination. Unless the direction `blocked` is zero, it is in sight, and lies away from that.

    A person who finds none aims at where they are, and so tries again in the next tick.
    """
    errand = person.errand
    x, y = person.position[0], person.position[1]
    errand.stalled = errand.waited = 0.0
    in_sight = blocked != (0.0, 0.0) or uniform(world.stream, 0.0, 1.0) < NEARBY_CHANCE
    for _ in range(DRAWS):
        place, free = draw_free_place(person, obstacles, world)
        errand.destination[0], errand.destination[1] = place
        errand.legs = 0
        away = (place[0] - x) * blocked[0] + (place[1] - y) * blocked[1] <= 0.0
        if free and away and begin_leg(person, obstacles, world.area) and (errand.last_leg or not in_sight):
            return
    person.anchor[0], person.anchor[1] = x, y
    errand.legs = MOST_LEGS
    errand.last_leg = False
