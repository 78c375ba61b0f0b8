"""People who react to the drone, and who never pass through a wall or furniture.

In each tick a person wishes to walk along the present leg of their errand, steps aside for other people, reacts to
the vehicle, and accelerates towards the result. Last, whatever would take them into something is taken off their
velocity. That step alone keeps the promises, whatever the others do.
"""

import math

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.rng import uniform
from mavp_gym.vehicles.geometry import Geometry
from mavp_gym.world.config import People
from mavp_gym.world.errands import begin_errand, begin_leg, draw_free_place, obstructs
from mavp_gym.world.obstacles import FIXED, REACTIVE, TRACKED, Obstacle, Obstacles
from mavp_gym.world.people import APPROACH_RATE, ARRIVED, REACTION_TIME, draw_pace, first_person, sidestep
from mavp_gym.world.shapes import Place, bounding_radius, gap_from_above, outwards, separation
from mavp_gym.world.state import World

Vector = tuple[float, float]
Surroundings = tuple[Obstacles, Obstacles, Array]  # the furniture, the people, and the area that they stay in
# The vehicle as a person sees it: the space between it and their keep-out zone, the direction from it to them,
# the distance from its middle line to their centre, and its velocity.
Sighting = tuple[float, Vector, float, Vector]

# Distances from a person's keep-out zone to the vehicle, in m.
NOTICE_RANGE = 3.0
GIVE_WAY_SPACE = 0.7  # that those who give way try to leave
STOP_SPACE = 0.3  # at which people aim to stop
LEAST_SPACE = 0.1  # within which nobody moves any closer
START_SPACE = 0.8

FORESIGHT = 2.5  # s for which people look ahead at the vehicle
STOPPING_TIME = 0.9  # s; a person closes on the vehicle no faster than would use up the space in this time
CONTACT_TIME = 0.3  # s, the same for all that they must not touch
SKIN = 0.02  # m that they leave to walls, furniture and each other
WAIT = 1.0  # s for which the distracted stand before they go round
SLOW = 0.3  # the share of their pace below which people are held up
PATIENCE = 1.5  # s of being held up, after which they turn to another destination
DISTRACTED_PATIENCE = 3.5  # s, where the vehicle holds up someone who does not give way
LEAST_SHARE = 1e-6  # of a walker's speed, so that rounding cannot take them back before their path begins


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1]


@inline
def _plus(a: Vector, scale: float, b: Vector) -> Vector:
    return a[0] + scale * b[0], a[1] + scale * b[1]


@inline
def _scaled(scale: float, a: Vector) -> Vector:
    return scale * a[0], scale * a[1]


@inline
def _length_and_direction(a: Vector) -> tuple[float, Vector]:
    length = math.sqrt(_dot(a, a))
    return length, _scaled(1.0 / max(length, 1e-9), a)


@inline
def _at_most(a: Vector, limit: float) -> Vector:
    square = _dot(a, a)
    return a if square <= limit * limit else _scaled(limit / math.sqrt(square), a)


@inline
def _flat(vector: Array) -> Vector:
    return vector[0], vector[1]


@inline
def _find_vehicle(person: Obstacle, geometry: Geometry, keep_out: float) -> Sighting:
    """How a person sees the nearest cable from above, as wide as the wider body at its ends."""
    here = _flat(person.position)
    nearest = math.inf, (0.0, 0.0), math.inf, (0.0, 0.0)
    for cable in geometry.cables:
        top, bottom = geometry.bodies[int(cable.start)], geometry.bodies[int(cable.end)]
        along = _plus(_flat(bottom.position), -1.0, _flat(top.position))
        offset = _plus(here, -1.0, _flat(top.position))
        share = min(max(_dot(offset, along) / (_dot(along, along) + 1e-12), 0.0), 1.0)
        distance, away = _length_and_direction(_plus(offset, -share, along))
        width = max(top.girth + top.radius, bottom.girth + bottom.radius)
        space = distance - width - bounding_radius(person) - keep_out
        if space < nearest[0]:
            nearest = space, away, distance, _flat(top.velocity)
    return nearest


@jit
def place_reactive(
    index: int, obstacles: Obstacles, geometry: Geometry, people: People, world: World, keep_out: float
) -> bool:
    """Put a person somewhere free, in mid-stride, and draw their character. False if there is no room."""
    person = obstacles[index]
    errand = person.errand
    person.pace = draw_pace(people, world.stream)
    errand.reaction_time = math.inf
    if uniform(world.stream, 0.0, 1.0) < people.give_way_chance:
        errand.reaction_time = uniform(world.stream, people.reaction_time[0], people.reaction_time[1])
    errand.alerted = errand.elbow_room = 0.0
    first = first_person(obstacles[:index])
    furniture = obstacles[:first]
    for _ in range(200):
        place, free = draw_free_place(person, furniture, world)
        person.position[0], person.position[1] = place
        for other in obstacles[first:index]:  # the later ones have no place yet
            if other.present:
                apart = separation(place, _flat(other.position))
                free &= apart > bounding_radius(person) + bounding_radius(other) + ARRIVED
        space, away, _, _ = _find_vehicle(person, geometry, keep_out)
        if free and space > START_SPACE:
            begin_errand(person, furniture, world, (0.0, 0.0))
            _, ahead = _length_and_direction(_plus(_flat(person.anchor), -1.0, place))
            allowed = (space - STOP_SPACE) / STOPPING_TIME
            velocity = _limit(_scaled(person.pace, ahead), away, allowed, False)
            person.velocity[0], person.velocity[1] = velocity
            person.present = True
            return True
    return False


@inline
def _limit(velocity: Vector, away: Vector, allowed: float, slide: bool) -> Vector:
    """Move against the direction `away` no faster than `allowed`, by sliding along or else by slowing down."""
    closing = -_dot(velocity, away)
    allowed = max(allowed, 0.0)
    if closing <= allowed + 1e-9:
        return velocity
    return _plus(velocity, closing - allowed, away) if slide else _scaled(allowed / closing, velocity)


@inline
def _closest_approach(offset: Vector, velocity: Vector) -> tuple[float, Vector]:
    """When, within FORESIGHT, a moving point is nearest the origin, and where it is then."""
    time = min(max(-_dot(offset, velocity) / (_dot(velocity, velocity) + 1e-9), 0.0), FORESIGHT)
    return time, _plus(offset, time, velocity)


@inline
def _react(person: Obstacle, wish: Vector, vehicle: Sighting, duration: float) -> Vector:
    """The velocity that a person wishes for, once they have minded the vehicle."""
    errand = person.errand
    space, away, distance, vehicle_velocity = vehicle
    offset = _scaled(distance, away)
    touching = distance - space  # the distance at which the vehicle would be at the edge of their zone

    relative = _plus(wish, -1.0, vehicle_velocity)
    time, nearest = _closest_approach(offset, relative)
    miss, aside = _length_and_direction(_plus(nearest, 0.02, (relative[1], -relative[0])))  # keep right
    lacking = touching + GIVE_WAY_SPACE - miss
    errand.alerted = errand.alerted + duration if lacking > 0.0 else 0.0
    giving_way = errand.alerted > errand.reaction_time
    if giving_way:
        wish = _plus(wish, 1.5 * lacking / (time + REACTION_TIME), aside)

    allowed = (space - STOP_SPACE) / STOPPING_TIME
    _, nearest = _closest_approach(offset, wish)
    in_the_way = _dot(nearest, nearest) < (touching + STOP_SPACE) ** 2
    if not in_the_way or -_dot(wish, away) <= max(allowed, 0.0):
        errand.waited = 0.0
        return wish
    if giving_way:
        return _limit(wish, away, allowed, True)
    if errand.waited < WAIT:
        if allowed < SLOW * person.pace:
            errand.waited += duration
        return _limit(wish, away, allowed, False)
    tangent = away[1], -away[0]
    round_it = _scaled(math.copysign(0.7 * person.pace, _dot(wish, tangent)), tangent)
    return _plus(round_it, -allowed, away)


@inline
def _avoid(other: Obstacle, here: Place, radius: float, velocity: Vector, slide: bool) -> Vector:
    free = gap_from_above(other, here) - radius
    return _limit(velocity, outwards(other, here), free / CONTACT_TIME, slide)


@inline
def _keep_clear(index: int, velocity: Vector, around: Surroundings, vehicle: Sighting, slide: bool) -> Vector:
    """Limit a velocity by all that a person must not walk into. Without `slide`, it then keeps every limit."""
    furniture, crowd, area = around
    person = crowd[index]
    here = _flat(person.position)
    radius = bounding_radius(person) + SKIN
    reach = CONTACT_TIME * math.sqrt(_dot(velocity, velocity))  # nothing beyond it can limit them
    space, away, _, _ = vehicle
    velocity = _limit(velocity, away, (space - LEAST_SPACE) / CONTACT_TIME, slide)
    to_side = area[0] / 2.0 - abs(here[0]) - radius
    velocity = _limit(velocity, (-math.copysign(1.0, here[0]), 0.0), to_side / CONTACT_TIME, slide)
    to_side = area[1] / 2.0 - abs(here[1]) - radius
    velocity = _limit(velocity, (0.0, -math.copysign(1.0, here[1])), to_side / CONTACT_TIME, slide)

    for j in range(len(crowd)):
        other = crowd[j]
        offset = _plus(here, -1.0, _flat(other.position))
        within = reach + radius + other.half[0] + other.half[1] + other.girth
        if (j != index) & other.present & (_dot(offset, offset) < within * within):
            velocity = _avoid(other, here, radius, velocity, slide)
    if person.errand.elbow_room <= reach:
        elbow_room = math.inf
        for other in furniture:
            if obstructs(other, person):
                free = gap_from_above(other, here) - radius
                elbow_room = min(elbow_room, free if other.kind == FIXED else 0.0)
                if free < reach:
                    velocity = _avoid(other, here, radius, velocity, slide)
        person.errand.elbow_room = elbow_room
    return velocity


@inline
def _decide(person: Obstacle, obstacles: Obstacles, people: People, world: World, duration: float) -> None:
    """Move on to the next leg or the next errand, where it is time to."""
    errand = person.errand
    person.timer = max(person.timer - duration, 0.0)
    ahead = _plus(_flat(person.anchor), -1.0, _flat(person.position))
    if errand.stalled > 1.0:
        begin_errand(person, obstacles, world, ahead)
    elif _dot(ahead, ahead) < ARRIVED**2:
        if errand.last_leg and uniform(world.stream, 0.0, 1.0) < people.pause_chance:
            person.timer = uniform(world.stream, people.pause[0], people.pause[1])
        if errand.last_leg or not begin_leg(person, obstacles, world.area):
            begin_errand(person, obstacles, world, (0.0, 0.0))


@inline
def _note_progress(person: Obstacle, speed: float, ahead: Vector, hindered: bool, duration: float) -> None:
    """`speed` is what they wished for along `ahead`, and `hindered` whether the vehicle changed that wish."""
    errand = person.errand
    velocity = _flat(person.velocity)
    if speed == 0.0:  # to be moved on from a pause costs the time that walking back would take
        if hindered:
            errand.time_lost += duration * math.sqrt(_dot(velocity, velocity)) / person.pace
        return
    share = _dot(velocity, ahead) / speed
    if hindered:
        errand.time_lost += duration * max(1.0 - share, 0.0)
    patience = DISTRACTED_PATIENCE if hindered and errand.reaction_time == math.inf else PATIENCE
    change = duration / patience
    errand.stalled = errand.stalled + change if share < SLOW else max(errand.stalled - change / 2.0, 0.0)


@inline
def _walk(
    index: int, around: Surroundings, geometry: Geometry, people: People, keep_out: float, duration: float
) -> None:
    _, crowd, _ = around
    person = crowd[index]
    way, ahead = _length_and_direction(_plus(_flat(person.anchor), -1.0, _flat(person.position)))
    speed = min(person.pace, APPROACH_RATE * way) if person.errand.last_leg or way == 0.0 else person.pace
    if person.timer > 0.0:
        speed = 0.0
    vehicle = _find_vehicle(person, geometry, keep_out)
    unhindered = _plus(sidestep(index, crowd), speed, ahead)

    wish = unhindered
    if vehicle[0] < NOTICE_RANGE:
        wish = _react(person, unhindered, vehicle, duration)
    else:
        person.errand.alerted = 0.0

    velocity = _flat(person.velocity)
    change = _plus(_at_most(wish, people.speed[2]), -1.0, velocity)
    acceleration = _at_most(_scaled(1.0 / REACTION_TIME, change), people.max_acceleration)
    free = _plus(velocity, duration, acceleration)
    velocity = _keep_clear(index, free, around, vehicle, True)
    if velocity != free:  # sliding along one thing may lead into another
        velocity = _keep_clear(index, velocity, around, vehicle, False)

    for axis in range(2):
        person.velocity[axis] = velocity[axis]
        person.position[axis] += duration * velocity[axis]
    person.errand.elbow_room -= duration * math.sqrt(_dot(velocity, velocity))
    _note_progress(person, speed, ahead, wish != unhindered, duration)


@inline
def _hold_back(person: Obstacle, geometry: Geometry, keep_out: float, duration: float) -> None:
    """Someone on a given path has taken this tick's step. Take back what of it closed on the vehicle too fast."""
    space, away, _, _ = _find_vehicle(person, geometry, keep_out)
    closing = -_dot(_flat(person.velocity), away)
    allowed = max(space - STOP_SPACE, 0.0) / STOPPING_TIME
    if closing > allowed:
        share = max(allowed / closing, LEAST_SHARE)
        lost = (1.0 - share) * duration
        person.timer -= lost * person.pace
        person.errand.time_lost += lost
        for axis in range(2):
            person.position[axis] -= lost * person.velocity[axis]
            person.velocity[axis] *= share


@jit
def move_reactive(
    obstacles: Obstacles, geometry: Geometry, people: People, world: World, keep_out: float, duration: float
) -> None:
    """Advance the reactive people by one tick, after those on given paths have moved.

    Args:
        obstacles: Those of one episode.
        geometry: The vehicle's bodies and cables.
        people: The config's `people`.
        world: The episode's.
        keep_out: The width of each person's zone, in m.
        duration: Of the tick, in s. It must be below CONTACT_TIME.
    """
    first = first_person(obstacles)
    furniture = obstacles[:first]
    crowd = obstacles[first:]
    for j in range(len(crowd)):
        person = crowd[j]
        if person.present and person.kind == REACTIVE:
            _decide(person, furniture, people, world, duration)
            _walk(j, (furniture, crowd, world.area), geometry, people, keep_out, duration)
        elif person.present and person.kind == TRACKED:
            _hold_back(person, geometry, keep_out, duration)
