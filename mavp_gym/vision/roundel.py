"""Finding the roundel: a dark ring whose hole is round, concentric and of the right share of its area."""

import math
from typing import NamedTuple

import numpy as np

from mavp_gym.vision.config import RING_INSIDE, RING_OUTSIDE
from mavp_gym.vision.opencv import cv2

THRESHOLDS = (0.5, 0.3, 0.7)  # tried in turn, as shares of the way from the darkest pixel to the lightest
SIZES = (0.4, 2.5)  # of the expected radius
NEARBY = 1.6  # radii
AREA_SHARE = (RING_INSIDE / RING_OUTSIDE) ** 2  # the hole's
AREA_TOLERANCE = 1.35  # a factor either way
OFF_CENTRE = 0.08  # the most between the edges' centres, as a share of the outer one's radius
ROUNDNESS = 0.997  # the least area of the outer edge, over that of the ellipse with its second moments


class _Edge(NamedTuple):
    centre: np.ndarray
    radius: float  # of a circle of its area
    roundness: float


def find_roundel(image: np.ndarray, radius: float, last: np.ndarray | None = None) -> np.ndarray | None:
    """The pixel of its centre, if it is seen whole. `radius` is what the load's should be, in pixels.

    The search begins around `last`, its pixel in the frame before.
    """
    if last is not None:
        left, top = corner = np.maximum(last - NEARBY * radius, 0).astype(int)
        side = round(2 * NEARBY * radius)
        if (pixel := _search(image[top : top + side, left : left + side], radius)) is not None:
            return corner + pixel
    return _search(image, radius)


def _search(image: np.ndarray, radius: float) -> np.ndarray | None:
    # A closing removes the thin dark cable, which would join the ring to the floor.
    width = 2 * max(round(radius / 12), 1) + 1
    closed = cv2.morphologyEx(image, cv2.MORPH_CLOSE, np.ones((width, width), np.uint8))
    darkest, lightest, *_ = cv2.minMaxLoc(closed)
    for share in THRESHOLDS:
        dark = cv2.threshold(closed, darkest + share * (lightest - darkest), 1, cv2.THRESH_BINARY_INV)[1]
        contours, hierarchy = cv2.findContours(dark, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
        for hole in np.flatnonzero(hierarchy[0, :, 3] >= 0) if contours else ():
            pixel = _ring_centre(contours[hierarchy[0, hole, 3]], contours[hole], radius)
            if pixel is not None:
                return pixel
    return None


def _ring_centre(outside: np.ndarray, inside: np.ndarray, radius: float) -> np.ndarray | None:
    if (
        len(inside) < 4 * SIZES[0] * RING_INSIDE * radius
        or len(outside) > 8 * SIZES[1] * RING_OUTSIDE * radius
    ):
        return None
    outer = _measure(outside)
    inner = _measure(inside)
    # Contours run through the ring's own pixels, half a pixel from its edges.
    share = ((inner.radius - 0.5) / (outer.radius + 0.5)) ** 2
    if not (
        SIZES[0] < outer.radius / (RING_OUTSIDE * radius) < SIZES[1]
        and 1 / AREA_TOLERANCE < share / AREA_SHARE < AREA_TOLERANCE
        and math.dist(outer.centre, inner.centre) < OFF_CENTRE * outer.radius + 0.5
        and outer.roundness > ROUNDNESS
    ):
        return None
    # Perspective moves an ellipse's centre off its circle's, by an amount that grows with its area.
    return inner.centre + (inner.centre - outer.centre) * AREA_SHARE / (1 - AREA_SHARE)


def _measure(contour: np.ndarray) -> _Edge:
    m = cv2.moments(contour)
    area = max(m["m00"], 1e-9)
    spread = math.sqrt(max(m["mu20"] * m["mu02"] - m["mu11"] ** 2, 1e-9))
    centre = np.array([m["m10"], m["m01"]]) / area
    return _Edge(centre, math.sqrt(area / math.pi), area**2 / (4 * math.pi * spread))
