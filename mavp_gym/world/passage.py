"""Whether people who never move leave the drone a way to the goal, between their keep-out zones and the walls."""

import numpy as np
import scipy  # scipy.ndimage loads on first use

from mavp_gym.world.config import Box, Region, Scene

CELLS = 400  # along each side of the room


def require_passage(scene: Scene, start: Region, goal: Region, radius: float, slack: float) -> None:
    """Raise a ValueError if no draw of the scene can be flown.

    `radius` is the quadrotor's, whose centre must come within `slack` of the goal.
    """
    standing = {name: walker for name, walker in scene.walkers.items() if walker.stands}
    if scene.keep_out is None or not standing:
        return
    floor = np.stack(
        np.meshgrid(*(np.linspace(-side / 2, side / 2, CELLS) for side in scene.room[:2])), axis=-1
    )
    cell = max(scene.room[:2]) / (CELLS - 1)

    def gap(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.maximum(np.maximum(low - floor, floor - high), 0), axis=-1)

    free = (np.abs(floor) <= np.array(scene.room[:2]) / 2 - scene.solid_room * radius + cell).all(axis=-1)
    for walker in standing.values():
        half = np.array(scene.people.size[:2]) / 2 - walker.jitter  # covered wherever they are drawn
        free &= gap(walker.path[0] - half, walker.path[0] + half) > scene.keep_out + radius - cell
    walls = {name: box for name, box in scene.boxes.items() if _is_wall(box, scene.room[2])}
    for box in walls.values():
        half = np.array(box.size[:2]) / 2 - box.jitter[:2]
        free &= gap(box.center[:2] - half, box.center[:2] + half) > max(radius - cell, 0)
    areas = scipy.ndimage.label(free, np.ones((3, 3)))[0]
    begins, ends = (
        set(areas[free & (gap(np.array(region.low[:2]), np.array(region.high[:2])) <= reach + cell)])
        for region, reach in ((start, 0.0), (goal, slack))
    )
    if not begins & ends:
        what = (
            "cover the start" if not begins else "cover the goal" if not ends else "close the way to the goal"
        )
        boxes = f" and the boxes ({', '.join(walls)})" if walls else ""
        raise ValueError(
            f"the keep-out zones of the standing walkers ({', '.join(standing)}){boxes} {what}: "
            "move them, or lower keep_out"
        )


def _is_wall(box: Box, ceiling: float) -> bool:
    """Whether it stands still, and reaches from the floor to the ceiling in every draw."""
    half = box.size[2] / 2 - box.jitter[2] + 1e-9
    return not any(box.sway) and box.center[2] - half <= 0 and box.center[2] + half >= ceiling
