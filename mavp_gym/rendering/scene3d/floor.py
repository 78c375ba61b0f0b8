"""The chequered floor, and its picture from outside the drone.

It hides nothing, so Pillow paints it as the background. PyBullet would take half of a picture's time over it.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw

from mavp_gym.rendering import palette
from mavp_gym.rendering.scene3d.cameras import View
from mavp_gym.rendering.scene3d.scene import UPWARD_BRIGHTNESS
from mavp_gym.rendering.solids import floor_size
from mavp_gym.sim.snapshot import Snapshot

TILE_COLOURS = ((243, 244, 246), (229, 232, 237))
CUT = 0.1  # m in front of the eye; what is nearer would project too far outside the picture
Rectangle = tuple[float, float, float, float]  # its west, east, south and north side, in m


def tiled_size(snapshot: Snapshot) -> tuple[float, ...]:
    """The room's length and width. PyBullet keeps each mesh for good, so drawn sizes are rounded."""
    size = snapshot.config.room[:2]
    if (snapshot.room[:2] != size).any():
        return tuple((np.ceil(4 * snapshot.room[:2]) / 4).tolist())
    return size


def tiles(x: float, y: float, parity: float) -> Iterator[Rectangle]:
    """Every other tile of a floor of this size. Tiles are a metre wide, in any room up to 24 m."""
    tile = math.ceil(max(x, y) / 24)
    edges = [np.unique(np.clip(tile * np.arange(-12, 13), -side / 2, side / 2)).tolist() for side in (x, y)]
    for (west, east), (south, north) in itertools.product(*map(itertools.pairwise, edges)):
        if (west // tile + south // tile) % 2 == parity:
            yield west, east, south, north


def paint_floor(snapshot: Snapshot, view: View, size: tuple[int, int]) -> Image.Image:
    """The room's floor, on a plain one that reaches as far as people walk."""
    image = Image.new("RGB", size, palette.PAPER)
    draw = ImageDraw.Draw(image)
    x, y = floor_size(snapshot) / 2
    length, width = tiled_size(snapshot)
    layers = (
        (palette.FLOOR, [(-x, x, -y, y)]),
        (TILE_COLOURS[0], [(-length / 2, length / 2, -width / 2, width / 2)]),
        (TILE_COLOURS[1], list(tiles(length, width, 1))),
    )
    for colour, rectangles in layers:
        for outline in _outlines(rectangles, view, size):
            draw.polygon(outline, palette.shade(colour, UPWARD_BRIGHTNESS))
    return image


def _outlines(rectangles: list[Rectangle], view: View, size: tuple[int, int]) -> Iterator[list[float]]:
    """In pixels, of their parts that are in front of the eye."""
    corners = np.zeros((len(rectangles), 4, 3))
    corners[..., :2] = np.reshape(rectangles, (-1, 4))[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
    pixels, depths = view.project(corners.reshape(-1, 3), size)
    for points, whole, ahead in zip(corners, pixels.reshape(-1, 8), depths.reshape(-1, 4) - CUT, strict=True):
        if ahead.min() >= 0:
            yield whole.tolist()
        elif ahead.max() > 0:
            yield view.project(_cut(points, ahead), size)[0].ravel().tolist()


def _cut(points: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """The part of a convex polygon where `ahead`, which is given for each corner, is not negative."""
    kept = []
    for end in range(len(points)):
        start = end - 1
        if (ahead[start] < 0) != (ahead[end] < 0):
            share = ahead[start] / (ahead[start] - ahead[end])
            kept.append(points[start] + share * (points[end] - points[start]))
        if ahead[end] >= 0:
            kept.append(points[end])
    return np.array(kept)
