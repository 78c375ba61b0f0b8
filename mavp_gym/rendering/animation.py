"""Episodes as GIFs."""

import math
import os
from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image

from mavp_gym.compiled.steps import count_steps
from mavp_gym.config import EnvConfig
from mavp_gym.formats.files import atomic_path
from mavp_gym.rendering.frame import Plan, draw_frame
from mavp_gym.sim.snapshot import Snapshot

MAX_FRAMES, SHORTEST_FRAME, LAST_FRAME = 300, 0.04, 1.0  # viewers slow down shorter frames; s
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
    # One palette for all frames, so that still parts do not flicker and are stored once.
    samples = np.vstack([frame(step) for step in (0, last // 2, last)])
    colours = Image.fromarray(samples).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    images = [
        Image.fromarray(frame(step)).quantize(palette=colours, dither=Image.Dither.NONE) for step in steps
    ]
    ticks = np.round(100 * period * np.array(steps))  # a GIF counts hundredths of a second
    durations = [*(10 * np.maximum(np.diff(ticks), 2)).tolist(), 1000 * LAST_FRAME]
    with atomic_path(path) as draft:
        images[0].save(
            draft, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0, optimize=True
        )
