"""Episodes side by side, as an MP4 or a GIF."""

import contextlib
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import atomic_path
from mavp_gym.rendering import palette
from mavp_gym.rendering.animation import LAST_FRAME, choose_steps, save_gif, trail_before
from mavp_gym.rendering.canvas import font
from mavp_gym.rendering.scene3d.cameras import check_camera, check_size
from mavp_gym.rendering.scene3d.renderer import SIZE, Renderer
from mavp_gym.sim.snapshot import Snapshot

MAX_CLIPS = 9
MAX_PIXELS = {".mp4": 3840 * 2160, ".gif": 1920 * 1200}  # a frame's; a GIF is held in memory whole


@dataclass(frozen=True)
class Clip:
    snapshots: Sequence[Snapshot]
    title: str = ""
    outcome: str = ""  # shown once it has ended; green if it is "success"


def check_video(path: str | os.PathLike[str], clips: int, size: tuple[int, int]) -> None:
    """Refuse what `write_video` would, before the flights are flown."""
    suffix = Path(path).suffix.lower()
    if suffix not in MAX_PIXELS:
        raise ConfigError(f"A video's name ends in .mp4 or .gif, and {path} does not.")
    if Path(path).is_dir():
        raise IsADirectoryError(f"{path} is a folder.")
    if not 1 <= clips <= MAX_CLIPS:
        raise ConfigError(f"A video shows from 1 to {MAX_CLIPS} flights, not {clips}.")
    if clips * math.prod(check_size(size)) > MAX_PIXELS[suffix]:
        raise ConfigError(f"The panels of a {suffix} file may have {MAX_PIXELS[suffix]:,} pixels in all.")
    if suffix == ".mp4":
        try:
            import imageio_ffmpeg

            imageio_ffmpeg.get_ffmpeg_exe()
        except (ImportError, RuntimeError) as error:
            raise ImportError(
                'An MP4 needs imageio-ffmpeg. Write a GIF, or install it with: pip install "mavp-gym[bullet]"'
            ) from error


def write_video(
    path: str | os.PathLike[str],
    clips: Sequence[Clip],
    config: EnvConfig,
    camera: str = "overview",
    size: tuple[int, int] = SIZE,
    progress: Callable[[float], object] | None = None,
) -> None:
    """In real time, with a panel of `size` for each clip. `progress` is told the share that is done."""
    check_video(path, len(clips), size)
    camera = check_camera(camera)
    (width, height) = size
    period = config.control_period
    columns = len(clips) if len(clips) <= 3 else math.ceil(math.sqrt(len(clips)))
    rows = math.ceil(len(clips) / columns)
    last = max(len(clip.snapshots) for clip in clips) - 1
    endings: dict[int, Image.Image] = {}

    def panel(index: int, step: int) -> Image.Image:
        clip = clips[index]
        ended = step >= len(clip.snapshots) - 1
        step = min(step, len(clip.snapshots) - 1)
        if ended and index in endings:
            return endings[index]
        trail = trail_before(clip.snapshots, step, period)
        image = Image.fromarray(renderer.draw(clip.snapshots[step], camera, size, trail))
        _caption(image, clip.title, clip.snapshots[step].time, clip.outcome if ended else "")
        return endings.setdefault(index, image) if ended else image

    def frame(step: int) -> np.ndarray:
        sheet = Image.new("RGB", (columns * width, rows * height), palette.PAPER)
        for index in range(len(clips)):
            sheet.paste(panel(index, step), (index % columns * width, index // columns * height))
        if progress and step < last:
            progress(step / last)
        return np.array(sheet)

    with contextlib.closing(Renderer(config)) as renderer:
        (save_gif if Path(path).suffix.lower() == ".gif" else _save_mp4)(path, frame, last, period)


def _caption(image: Image.Image, title: str, time: float, outcome: str) -> None:
    draw = ImageDraw.Draw(image)
    size = max(image.height // 22, 11)
    colour = palette.GOAL if outcome == "success" else palette.LOAD if outcome else palette.FAINT
    lines = (" ".join(title.split()), palette.INK), (f"{time:.2f} s   {outcome}", colour)
    for row, (text, fill) in enumerate(lines):
        place = 0.7 * size, (0.4 + 1.25 * row) * size
        draw.text(place, text, fill, font(size), stroke_width=2, stroke_fill=palette.PAPER)


def _save_mp4(
    path: str | os.PathLike[str], frame: Callable[[int], np.ndarray], last: int, period: float
) -> None:
    import imageio_ffmpeg

    steps = choose_steps(last, period, most=last)
    rate = 1 / (period * (steps[1] if last else 1))
    final = frame(last)
    padding = (0, final.shape[0] % 2), (0, final.shape[1] % 2), (0, 0)  # H.264 needs even sides
    final = np.pad(final, padding, "edge")
    with atomic_path(path) as draft:
        draft.touch()  # so that a folder that cannot be written fails here, and not inside the encoder
        size = final.shape[1::-1]
        writer = imageio_ffmpeg.write_frames(
            str(draft.absolute()), size, fps=rate, quality=8, macro_block_size=2, ffmpeg_log_level="quiet"
        )
        try:
            with contextlib.closing(writer):
                writer.send(None)
                for step in steps[:-1]:
                    writer.send(np.pad(frame(step), padding, "edge"))
                for _ in range(math.ceil(LAST_FRAME * rate)):
                    writer.send(final)
            # The writer ignores the encoder's exit status, so only reading the file shows that it is whole.
            imageio_ffmpeg.count_frames_and_secs(str(draft.absolute()))
        except (OSError, RuntimeError):
            raise OSError(f"The encoder could not finish {path}. Check that the disk is not full.") from None
