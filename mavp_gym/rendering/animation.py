"""Episodes as GIFs."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from PIL import Image

from mavp_gym.compiled.steps import count_steps
from mavp_gym.config import EnvConfig
from mavp_gym.formats.files import atomic_path
from mavp_gym.rendering.frame import Plan, draw_frame
from mavp_gym.sim.snapshot import Snapshot

MAX_FRAMES = 300
SHORTEST_FRAME = 0.04  # s; viewers slow down shorter ones
LAST_FRAME = 1.0  # s
UNCHANGED = 255  # the transparent entry of a GIF's palette, which lets the frame before show through
SAMPLING_STRIDE = 17  # pixels; a prime, so that the sample does not fall into columns
TRAIL_TIME = 8.0  # s


def write_gif(
    path: str | os.PathLike[str],
    snapshots: Sequence[Snapshot],
    config: EnvConfig,
    plans: Sequence[Plan | None] = (),
    caption: str = "",
) -> None:
    """An episode in real time, with `plans[i]` as made at `snapshots[i]`. A long one skips steps."""

    def frame(step: int) -> np.ndarray:
        trail = trail_before(snapshots, step, config.control_period)
        return draw_frame(snapshots[step], config, trail, plans[step] if step < len(plans) else None, caption)

    save_gif(path, frame, len(snapshots) - 1, config.control_period)


def trail_before(snapshots: Sequence[Snapshot], step: int, period: float) -> Sequence[Snapshot]:
    return snapshots[max(step - round(TRAIL_TIME / period), 0) : step]


def choose_steps(last: int, period: float, most: int) -> list[int]:
    """About `most` steps or fewer, evenly spaced at least SHORTEST_FRAME apart, and then the last."""
    stride = max(count_steps(SHORTEST_FRAME, period), math.ceil(last / max(most, 1)))
    return [*range(0, last, stride), last]


def save_gif(
    path: str | os.PathLike[str], frame: Callable[[int], np.ndarray], last: int, period: float
) -> None:
    """The pictures `frame(step)` of the steps up to `last`, in real time."""
    steps = choose_steps(last, period, MAX_FRAMES)
    samples = {step: frame(step) for step in {0, steps[len(steps) // 2], last}}
    colours = _shared_palette(np.vstack(list(samples.values())))
    images = _changes((samples[step] if step in samples else frame(step) for step in steps), colours)
    ticks = np.round(100 * period * np.array(steps))  # a GIF counts hundredths of a second
    durations = [*(10 * np.maximum(np.diff(ticks), 2)).tolist(), 1000 * LAST_FRAME]
    with atomic_path(path) as draft:
        next(images).save(
            draft,
            "GIF",
            save_all=True,
            append_images=images,
            duration=durations,
            loop=0,
            transparency=UNCHANGED,
            disposal=1,  # each frame stays, under the next
            optimize=False,
        )


def _shared_palette(sheet: np.ndarray) -> Image.Image:
    """One for all frames, so that still parts do not flicker and are stored once."""
    pixels = sheet.reshape(-1, 3)
    distinct = [colour for _, colour in Image.fromarray(sheet).getcolors(len(pixels)) or ()]
    # Each colour once, and a sample in which the common ones weigh more, is much quicker than all pixels.
    chosen = np.vstack([np.array(distinct, np.uint8), pixels[::SAMPLING_STRIDE]])
    return Image.fromarray(chosen[None]).quantize(UNCHANGED, Image.Quantize.MAXCOVERAGE, kmeans=1)


def _changes(pictures: Iterable[np.ndarray], colours: Image.Image) -> Iterator[Image.Image]:
    """Each picture in the palette of `colours`, with only the pixels that differ from the one before.

    Pillow's `optimize` does the same, but takes as long as drawing the pictures.
    """
    entries = bytes(colours.getpalette() or ()).ljust(3 * (UNCHANGED + 1), b"\0")
    before = None
    for picture in pictures:
        now = np.asarray(Image.fromarray(picture).quantize(palette=colours, dither=Image.Dither.NONE))
        changed = now.copy()
        if before is not None:
            changed[now == before] = UNCHANGED
        image = Image.fromarray(changed)
        image.putpalette(entries)
        before = now
        yield image
