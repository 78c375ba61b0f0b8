"""The camera's picture under `sensing="vision"`, marked with what the estimator found in it."""

import math
import os
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from mavp_gym.formats.files import atomic_path
from mavp_gym.rendering import palette
from mavp_gym.rendering.canvas import font
from mavp_gym.sim.snapshot import Snapshot

SIDE = 288  # pixels, of the picture
TOP = 26  # pixels, of the title above it
LINE = 20  # pixels, of each line of the legend below
LEAST_HEIGHT = TOP + SIDE + 3 * LINE + 12
FEATURE = (0, 230, 110)
ROUNDEL = (255, 70, 40)
CONE = (255, 214, 0)
SHEET = (2, 3)  # rows and columns


def draw_camera(snapshot: Snapshot, height: int = LEAST_HEIGHT) -> Image.Image:
    """A panel SIDE pixels wide. The drone's nose points to the right."""
    assert snapshot.camera
    frame = snapshot.camera
    panel = Image.new("RGB", (SIDE, height), palette.PAPER)
    pen = ImageDraw.Draw(panel)
    picture = frame.picture()
    pen.text((8, 5), f"downward camera, {snapshot.time:.2f} s", palette.FAINT, font(12))
    if picture is None:
        pen.rectangle((0, TOP, SIDE, TOP + SIDE - 1), palette.INK)
        pen.text((SIDE / 2, TOP + SIDE / 2), "frame dropped", palette.PAPER, font(16), "mm")
        return panel
    panel.paste(Image.fromarray(picture).resize((SIDE, SIDE), Image.Resampling.BILINEAR), (0, TOP))
    scale = SIDE / len(picture)

    def circle(pixel: np.ndarray, radius: float, colour: palette.Colour, width: int) -> None:
        middle = (pixel + 0.5) * scale + [0, TOP]
        pen.ellipse([*(middle - radius), *(middle + radius)], outline=colour, width=width)

    cone = snapshot.params["focal_length"] * math.tan(math.radians(snapshot.params["camera_half_angle_deg"]))
    circle(np.full(2, len(picture) / 2 - 0.5), float(cone) * scale, CONE, 1)
    for feature in frame.features:
        circle(feature, 3, FEATURE, 2)
    if frame.roundel is not None:
        circle(frame.roundel, 1, ROUNDEL, 2)
        circle(frame.roundel, 14, ROUNDEL, 2)
    legend = {
        FEATURE: f"{len(frame.features)} floor features tracked",
        ROUNDEL: "roundel not found" if frame.roundel is None else "roundel found",
        CONE: "cone of view",
    }
    for line, (colour, text) in enumerate(legend.items()):
        y = TOP + SIDE + 16 + line * LINE
        pen.ellipse((8, y - 4, 16, y + 4), colour)
        pen.text((24, y), text, palette.INK, font(12), "lm")
    return panel


def save_camera_sheet(path: str | os.PathLike[str], snapshots: Sequence[Snapshot]) -> None:
    """Frames at even intervals, from the first to the last."""
    (rows, columns) = SHEET
    pitch = SIDE + 8
    sheet = Image.new("RGB", (columns * pitch - 8, rows * LEAST_HEIGHT), palette.PAPER)
    for place, step in enumerate(np.linspace(0, len(snapshots) - 1, rows * columns).round().astype(int)):
        sheet.paste(draw_camera(snapshots[step]), (place % columns * pitch, place // columns * LEAST_HEIGHT))
    with atomic_path(path) as draft:
        sheet.save(draft, "PNG")
