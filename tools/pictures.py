"""Draws the manual's picture of each environment, and its GIF of Courier: `python -m tools.pictures docs/media`.

Name environments' ids, or `gif`, after the folder to draw only those. It needs the `bullet` extra.
"""

import contextlib
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from PIL import Image

from mavp_gym import env_ids
from mavp_gym.agents import load_policy
from mavp_gym.envs.unwrapping import unwrap
from mavp_gym.evaluation import Flight, record_flight
from mavp_gym.rendering import palette
from mavp_gym.rendering.animation import trail_before
from mavp_gym.rendering.scene3d.renderer import Renderer
from mavp_gym.rendering.scene3d.video import Clip, write_video

PANELS = {"overview": (560, 320), "chase": (300, 320)}  # each camera's width and height, in pixels
GAP = 6  # pixels between them

# The others show seed 0. These were chosen so that the drone is in plain view, and Courier's building has a doorway.
SEEDS = {"MAVPCourier-v0": 95, "MAVPHeadOn-v0": 1, "MAVPDeliveryCrowd-v0": 1}
KEYWORDS: dict[str, dict[str, Any]] = {"MAVPCircle-v0": {"time_limit": 10}}  # a lap shows as much as twenty

# Both pilots take about their median time in this building, and nothing hides its mark.
# It is also small enough for the camera to stand still, which keeps the file small.
GIF_SEED = 4635
GIF_PILOTS = {"nmpc": "MPC expert", "pretrained": "pretrained network"}
GIF_PANEL = (500, 300)
GIF_STRIDE = 2  # control periods from one frame to the next


def picture_name(env_id: str) -> str:
    return env_id.removeprefix("MAVP").removesuffix("-v0").lower() + ".png"


def _fly(env_id: str, policy: str, seed: int, **keywords: Any) -> Flight:
    env = unwrap(gym.make(env_id, **keywords))
    return record_flight(env, load_policy(policy, env), seed)


def _halfway(flight: Flight) -> int:
    """The step by which the load has come half of its way."""
    moves = np.linalg.norm(np.diff(flight.series("load_position"), axis=0), axis=1)
    return int(np.searchsorted(np.cumsum(moves), moves.sum() / 2))


def draw_environment(env_id: str, path: Path) -> None:
    """The middle of the expert's flight, from afar and from close behind."""
    flight = _fly(env_id, "nmpc", SEEDS.get(env_id, 0), **KEYWORDS.get(env_id, {}))
    step = _halfway(flight)
    trail = trail_before(flight.snapshots, step, flight.config.control_period)
    with contextlib.closing(Renderer(flight.config)) as renderer:
        left, right = (renderer.draw(flight.snapshots[step], *panel, trail) for panel in PANELS.items())
    gap = np.full((len(left), GAP, 3), palette.GRID, np.uint8)
    image = Image.fromarray(np.hstack([left, gap, right]))
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


def film_courier(path: Path) -> None:
    """Both pilots fly the same episode under `field`, side by side."""
    clips = []
    for policy, title in GIF_PILOTS.items():
        flight = _fly("MAVPCourier-v0", policy, GIF_SEED, conditions="field")
        shown = [*flight.snapshots[:-1:GIF_STRIDE], flight.snapshots[-1]]
        clips.append(Clip(shown, title, flight.outcome))
    period = GIF_STRIDE * flight.config.control_period
    write_video(path, clips, flight.config.model_copy(update={"control_period": period}), size=GIF_PANEL)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in sys.argv[2:] or [*env_ids(), "gif"]:
        if name == "gif":
            film_courier(folder / "courier.gif")
        else:
            draw_environment(name, folder / picture_name(name))
