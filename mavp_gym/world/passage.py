"""Checks of a scene's config: that its people leave the drone a way to the goal, and have a way themselves."""

import itertools
import math
from typing import Any

import numpy as np
import scipy  # scipy.ndimage loads on first use

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.world.config import Box, Cylinder, Region, Scene
from mavp_gym.world.errands import GRAZING, reaches_into
from mavp_gym.world.scene import fixed_obstacles, person_shape
from mavp_gym.world.shapes import Place, crosses

CELLS = 400  # along each side of the room


def require_passage(
    scene: Scene, start: Region, goal: Region, radius: float, slack: float, walls_alone: bool = False
) -> None:
    """Raise a ValueError if no draw of the scene can be flown.

    `radius` is the quadrotor's, whose centre must come within `slack` of the goal.
    A scene in which nobody stands is checked only with `walls_alone`.
    """
    standing = {name: walker for name, walker in scene.walkers.items() if walker.stands}
    if scene.keep_out is None:
        standing = {}
    walls = [(name, each) for name, each in scene.furniture if _is_wall(each, scene.room[2])]
    if not (standing or (walls and walls_alone)):
        return
    keep_out = scene.keep_out or 0.0
    floor = np.stack(
        np.meshgrid(*(np.linspace(-side / 2, side / 2, CELLS) for side in scene.room[:2])), axis=-1
    )
    cell = max(scene.room[:2]) / (CELLS - 1)

    def gap(centre: Any, half: Any, heading_deg: float = 0.0) -> np.ndarray:
        """From each cell to a rectangle."""
        cos = math.cos(math.radians(heading_deg))
        sin = math.sin(math.radians(heading_deg))
        own = (floor - centre[:2]) @ np.array([[cos, -sin], [sin, cos]])
        return np.linalg.norm(np.maximum(np.abs(own) - half[:2], 0), axis=-1)

    # Each shape is shrunk to what it covers in every draw.
    free = (np.abs(floor) <= np.array(scene.room[:2]) / 2 - scene.solid_room * radius + cell).all(axis=-1)
    for walker in standing.values():
        shape = person_shape(scene.people, walker.size)
        least = 1 - shape["size_drop"][0]
        half = least * np.array(shape["half"][:2]) - walker.jitter
        free &= gap(walker.path[0], half) > keep_out + least * shape["girth"] + radius - cell
    for _, wall in walls:
        if isinstance(wall, Cylinder):
            apart = gap(wall.center, -np.array(wall.jitter)) - wall.radius
        else:
            shift = math.hypot(*wall.jitter[:2]) if wall.heading_deg else wall.jitter[:2]
            apart = gap(wall.center, np.array(wall.size[:2]) / 2 - shift, wall.heading_deg)
        free &= apart > max(radius - cell, 0)
    areas = scipy.ndimage.label(free, np.ones((3, 3)))[0]

    def areas_near(region: Region, reach: float) -> set[int]:
        low, high = np.array(region.low), np.array(region.high)
        return set(areas[free & (gap((low + high) / 2, (high - low) / 2) <= reach + cell)])

    begins = areas_near(start, 0.0)
    ends = areas_near(goal, slack)
    if not begins & ends:
        what = (
            "cover the start" if not begins else "cover the goal" if not ends else "close the way to the goal"
        )
        names = ", ".join(name for name, _ in walls)
        if not standing:
            raise ValueError(f"the boxes ({names}) {what}: a passage must be {2 * radius:.3g} m wide")
        boxes = f" and the boxes ({names})" if walls else ""
        raise ValueError(
            f"the keep-out zones of the standing walkers ({', '.join(standing)}){boxes} {what}: "
            "move them, or lower keep_out"
        )


def _is_wall(obstacle: Box | Cylinder, ceiling: float) -> bool:
    """Whether it stands still, and reaches from the floor to the ceiling in every draw."""
    if isinstance(obstacle, Box) and any(obstacle.sway):
        return False
    height = obstacle.size[2] if isinstance(obstacle, Box) else obstacle.height
    half = height / 2 - obstacle.jitter[2] + 1e-9
    return obstacle.center[2] - half <= 0 and obstacle.center[2] + half >= ceiling


def require_clear_paths(scene: Scene) -> None:
    """Reactive people never pass through a wall or furniture. Raise a ValueError if a walker's path does."""
    if not scene.people.reactive:
        return
    obstacles = fixed_obstacles(scene)
    names = [name for name, _ in scene.furniture]
    for name, walker in scene.walkers.items():
        size = walker.size or scene.people.size
        path = walker.path[:1] if walker.stands else walker.path
        end = path[0] if walker.loop else path[-1]
        for a, b in itertools.pairwise([*path, end]):
            j = uncompiled(_find_crossed)(obstacles, a, b, GRAZING * min(size[:2]) / 2, size[2])
            beyond = scene.solid_room and (np.abs(a) > np.array(scene.room[:2]) / 2).any()
            if j >= 0 or beyond:
                raise ValueError(
                    f"the path of the walker {name!r} passes through {repr(names[j]) if j >= 0 else 'a wall'} "
                    f"from {list(a)} to {list(b)}, which reactive people never do: move the path"
                )


def _find_crossed(obstacles: Array, a: Place, b: Place, radius: float, height: float) -> int:
    for j, obstacle in enumerate(obstacles):
        if reaches_into(obstacle, height) and crosses(obstacle, a, b, radius):
            return j
    return -1
