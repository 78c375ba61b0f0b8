"""Drawing world coordinates onto an image, in parallel projection."""

import functools
import itertools
import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mavp_gym.rendering.palette import PAPER, Colour, shade
from mavp_gym.rendering.solids import Solid

OVERSAMPLING = 2  # Pillow does not smooth edges, so it draws large and the result is reduced
LIGHT = np.array([-0.5, -0.3, 0.8])


class Canvas:
    """A view of `window` from a camera to the south, turned west by `azimuth` and raised by `elevation`.

    Angles are in degrees, and sizes and widths in pixels of the finished picture.
    """

    def __init__(self, size: tuple[int, int], window: Solid, azimuth: float, elevation: float) -> None:
        turn = math.radians(azimuth)
        tilt = math.radians(elevation)
        right = np.array([math.cos(turn), -math.sin(turn), 0.0])
        self.towards = np.array(  # the camera, from the scene
            [-math.sin(turn) * math.cos(tilt), -math.cos(turn) * math.cos(tilt), math.sin(tilt)]
        )
        axes = np.c_[right, np.cross(right, self.towards)]
        pixels = OVERSAMPLING * np.array(size)
        self.scale = 0.92 * float(np.min(pixels / ((window.high - window.low) @ np.abs(axes))))
        self._axes = self.scale * axes
        self._origin = pixels / 2 - window.centre @ self._axes
        self._image = Image.new("RGB", tuple(pixels.tolist()), PAPER)
        self._draw = ImageDraw.Draw(self._image, "RGBA")

    def finish(self) -> Image.Image:
        return self._image.reduce(OVERSAMPLING)

    def _project(self, points: np.ndarray) -> list[float]:
        # A plan that has diverged must not overflow Pillow's integers.
        return np.clip(np.asarray(points) @ self._axes + self._origin, -1e5, 1e5).ravel().tolist()

    def line(self, points: np.ndarray, colour: Colour, width: float = 1.0, alpha: int = 255) -> None:
        if len(points) > 1 and np.isfinite(points).all():
            self._draw.line(self._project(points), (*colour, alpha), round(OVERSAMPLING * width))

    def polygon(self, points: np.ndarray, colour: Colour, alpha: int = 255) -> None:
        self._draw.polygon(self._project(points), (*colour, alpha))

    def ball(
        self, centre: np.ndarray, radius: float, colour: Colour, alpha: int = 255, least: float = 0
    ) -> None:
        """`radius` is in metres, but it is drawn at `least` that many pixels."""
        (x, y) = self._project(centre)
        r = max(radius * self.scale, OVERSAMPLING * least)
        self._draw.ellipse((x - r, y - r, x + r, y + r), (*colour, alpha), (*shade(colour, 0.8), alpha), 2)

    def solid(self, solid: Solid, colour: Colour, alpha: int) -> None:
        if solid.shape == "sphere":
            self.ball(solid.centre, (solid.high[0] - solid.low[0]) / 2, colour, alpha)
            return
        outline = solid.footprint().tolist()
        outline.append(outline[0])
        bottom, top = solid.low[2], solid.high[2]
        faces = [([[*corner, top] for corner in outline], (0.0, 0.0, 1.0))]
        for a, b in itertools.pairwise(outline):
            length = math.dist(a, b)
            corners = [[*a, bottom], [*b, bottom], [*b, top], [*a, top], [*a, bottom]]
            faces.append((corners, ((b[1] - a[1]) / length, (a[0] - b[0]) / length, 0.0)))
        for corners, normal in faces:
            if self.towards @ normal > 1e-6:
                self.polygon(np.array(corners), shade(colour, 0.92 + 0.25 * float(LIGHT @ normal)), alpha)
                if solid.shape == "box" or normal[2]:
                    self.line(np.array(corners), shade(colour, 0.7), 0.7, min(alpha + 50, 255))

    def label(self, text: str, colour: Colour, size: int) -> None:
        self._draw.text((8 * OVERSAMPLING, 5 * OVERSAMPLING), text, colour, font(OVERSAMPLING * size))


@functools.cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
