"""Drawing world coordinates onto an image, in parallel projection."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mavp_gym.rendering.palette import PAPER, Colour, shade
from mavp_gym.rendering.solids import Solid

OVERSAMPLING = 2  # Pillow does not smooth edges, so it draws large and the result is reduced
LIGHT = np.array([-0.5, -0.3, 0.8])
# The way round an upright face: the solid's corner or the next one, and its bottom or its top.
FACE_CORNERS = np.array([0, 1, 1, 0, 0])
FACE_LEVELS = np.array([0, 0, 1, 1, 0])
EDGE_ON = 1e-6  # the cosine below which a face is not seen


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
        down = [-math.sin(turn) * math.sin(tilt), -math.cos(turn) * math.sin(tilt), -math.cos(tilt)]
        axes = np.transpose([right, down])
        pixels = OVERSAMPLING * np.array(size)
        self.scale = 0.92 * float(np.min(pixels / ((window.high - window.low) @ np.abs(axes))))
        self._axes = self.scale * axes
        self._origin = pixels / 2 - window.centre @ self._axes
        self._image = Image.new("RGB", tuple(pixels.tolist()), PAPER)
        self._draw = ImageDraw.Draw(self._image, "RGBA")
        self._opaque = ImageDraw.Draw(self._image)  # blending takes several times as long

    def finish(self) -> Image.Image:
        return self._image.reduce(OVERSAMPLING)

    def _project(self, points: np.ndarray) -> list[Any]:
        """Pixels, with the x and y of each point along the last but one axis in one flat list."""
        # A plan that has diverged must not overflow Pillow's integers.
        pixels = np.minimum(np.maximum(points @ self._axes + self._origin, -1e5), 1e5)
        return pixels.reshape(*pixels.shape[:-2], -1).tolist()

    def line(self, points: np.ndarray, colour: Colour, width: float = 1.0, alpha: int = 255) -> None:
        if len(points) > 1 and np.isfinite(points).all():
            self._draw.line(self._project(points), (*colour, alpha), round(OVERSAMPLING * width))

    def polygon(self, points: np.ndarray, colour: Colour, alpha: int = 255) -> None:
        self._fill(self._project(points), colour, alpha)

    def _fill(self, pixels: list[float], colour: Colour, alpha: int) -> None:
        if alpha == 255:
            self._opaque.polygon(pixels, colour)
        else:
            self._draw.polygon(pixels, (*colour, alpha))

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
        corners = solid.footprint()
        ring = np.empty((len(corners) + 1, 2, 3))  # closed, with the bottom and the top of each corner
        ring[:-1, :, :2] = corners[:, None]
        ring[-1] = ring[0]
        ring[..., 2] = solid.low[2], solid.high[2]
        edge = (*shade(colour, 0.7), min(alpha + 50, 255))

        def draw_face(pixels: list[float], light: float, outlined: bool) -> None:
            self._fill(pixels, shade(colour, 0.92 + 0.25 * light), alpha)
            if outlined:
                self._draw.line(pixels, edge, round(0.7 * OVERSAMPLING))

        if self.towards[2] > EDGE_ON:
            draw_face(self._project(ring[:, 1]), LIGHT[2], outlined=True)
        sides = ring[1:, 0] - ring[:-1, 0]
        normals = sides[:, [1, 0, 2]] * [1, -1, 0] / np.hypot(sides[:, :1], sides[:, 1:2])
        seen = np.flatnonzero(normals @ self.towards > EDGE_ON)
        if len(seen):
            faces = self._project(ring[seen[:, None] + FACE_CORNERS, FACE_LEVELS])
            for pixels, light in zip(faces, (normals[seen] @ LIGHT).tolist(), strict=True):
                draw_face(pixels, light, outlined=solid.shape == "box")

    def label(self, texts: Sequence[str], colour: Colour, size: int) -> None:
        """In a line at the top left. Each text is typeset only once for all of a GIF's frames."""
        left = 8 * OVERSAMPLING
        for text in texts:
            letters = _typeset(text, OVERSAMPLING * size)
            self._image.paste(colour, (left, 5 * OVERSAMPLING), letters)
            left += letters.width


@functools.lru_cache(16)
def _typeset(text: str, size: int) -> Image.Image:
    """As a mask."""
    _, _, right, bottom = ImageDraw.Draw(Image.new("L", (1, 1))).textbbox((0, 0), text, font(size))
    letters = Image.new("L", (math.ceil(right), math.ceil(bottom)))
    ImageDraw.Draw(letters).text((0, 0), text, 255, font(size))
    return letters


@functools.cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
