"""The forecast of a person: they keep their velocity until a wall or furniture is in their way, and then stand.

It knows nothing of where people want to go, nor of how they react to the drone.
"""

import math

from mavp_gym.compiled.jit import inline, jit
from mavp_gym.compiled.records import Record
from mavp_gym.experts.courier.scene import Scene, place_of, ramp
from mavp_gym.world.obstacles import Obstacle
from mavp_gym.world.shapes import Place, crosses, extent

STANDING = 0.2  # m/s, below which a person stands
WALKING = 0.5  # m/s, above which they walk
HEAD_HEIGHT = 1.5  # m; people pass under what begins above this
FORESIGHT = 3.0  # s
BISECTIONS = 5


@inline
def walking_speed(person: Obstacle) -> float:
    return math.hypot(person.velocity[0], person.velocity[1])


@inline
def stops_people(obstacle: Obstacle) -> bool:
    return obstacle.position[2] - extent(obstacle, 2) < HEAD_HEIGHT


@inline
def _ahead(person: Record, time: float) -> Place:
    return person.position[0] + time * person.velocity[0], person.position[1] + time * person.velocity[1]


@inline
def forecast_place(item: Record, time: float) -> Place:
    """Of one of the problem's items, `time` seconds after the observation."""
    return _ahead(item, min(time, item.walking_time))


@jit
def forecast(item: Record, person: Obstacle, scene: Scene) -> None:
    """Set the fields of a problem's item that say how this person will move."""
    here = place_of(person.position)
    time = FORESIGHT
    for obstacle in scene.obstacles[: scene.n_fixed]:
        if stops_people(obstacle) and crosses(obstacle, here, _ahead(person, time), 0.0):
            free = 0.0
            for _ in range(BISECTIONS):
                middle = (free + time) / 2.0
                if crosses(obstacle, here, _ahead(person, middle), 0.0):
                    time = middle
                else:
                    free = middle
            time = free
    item.walking = ramp(walking_speed(person), STANDING, WALKING)
    item.walking_time = item.walking * time
