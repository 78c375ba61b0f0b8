"""Where pictures are taken from."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.rendering.solids import room_solid, window
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.camera import CameraDroneConfig
from mavp_gym.vehicles.geometry import Airframe

NEAR, FAR = 0.02, 100.0  # m, the depths between which anything is seen
UP = np.array([0.0, 0.0, 1.0])
OVERVIEW = (9.0, 7.0, 4.0)  # m; in a larger room it follows the drone
ONBOARD_ANGLE_DEG = 75.0
ONBOARD_DIP = math.radians(15)
MAX_SIDE = 2048  # pixels


@dataclass(frozen=True)
class View:
    eye: np.ndarray
    forward: np.ndarray  # a unit vector
    up: np.ndarray  # roughly
    angle_deg: float  # from the picture's top to its bottom

    @functools.cached_property
    def axes(self) -> np.ndarray:
        """Columns: rightwards and downwards in the picture, and into it."""
        right = np.cross(self.forward, self.up)
        right /= np.linalg.norm(right)
        return np.c_[right, np.cross(self.forward, right), self.forward]

    def project(self, points: np.ndarray, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Pixels, counted from the top left corner, and depths."""
        seen = (points - self.eye) @ self.axes
        focal_length = size[1] / 2 / math.tan(math.radians(self.angle_deg) / 2)
        return focal_length * seen[:, :2] / np.maximum(seen[:, 2:], NEAR) + np.divide(size, 2), seen[:, 2]


def _direction(heading: float, dip: float) -> np.ndarray:
    return np.array([math.cos(heading) * math.cos(dip), math.sin(heading) * math.cos(dip), -math.sin(dip)])


def _heading(snapshot: Snapshot) -> float:
    """Along the room, away from the end where the episode began. The drones do not turn to face their way."""
    return math.pi if snapshot.start[0] > 0 else 0.0


def overview(snapshot: Snapshot, config: EnvConfig, aspect: float) -> View:
    """From the south, just far enough away to see the room."""
    part = window(room_solid(snapshot.room), snapshot.quad_position, OVERVIEW)
    view = View(part.centre - [0, 0, 0.25], _direction(math.radians(72), math.radians(24)), UP, 32.0)
    corners = (
        np.array(list(itertools.product(*zip(part.low, part.high, strict=True)))) - view.eye
    ) @ view.axes
    spread = math.tan(math.radians(view.angle_deg) / 2) * np.array([aspect, 1])
    distance = np.max(np.abs(corners[:, :2]) / spread - corners[:, 2:])
    return View(view.eye - distance * view.forward, view.forward, UP, view.angle_deg)


def chase(snapshot: Snapshot, config: EnvConfig, aspect: float) -> View:
    """From behind and to one side, so that the swing shows."""
    length = config.vehicle.cable_length
    forward = _direction(_heading(snapshot) + 0.6, 0.36)
    target = snapshot.quad_position - 0.4 * length * UP + 0.25 * _direction(_heading(snapshot), 0)
    return View(target - (1.3 + 1.5 * length) * forward, forward, UP, 48.0)


def onboard(snapshot: Snapshot, config: EnvConfig, aspect: float) -> View:
    """Fixed to the airframe: the vehicle's own camera if it has one, and otherwise one that looks ahead.

    In a team it is the first drone's.
    """
    drone = next(part for part in snapshot.geometry.values() if isinstance(part, Airframe))
    quad = drone.position
    rotation = drone.rotation
    params = snapshot.params
    if isinstance(config.vehicle, CameraDroneConfig):
        angle = 2 * float(params["camera_half_angle_deg"])
        return View(quad + rotation @ params["camera_offset"], -rotation[:, 2], rotation[:, 0], angle)
    forward = rotation @ _direction(_heading(snapshot), ONBOARD_DIP)
    return View(quad + 0.5 * config.vehicle.quad_radius * forward, forward, rotation[:, 2], ONBOARD_ANGLE_DEG)


CAMERAS: dict[str, Callable[[Snapshot, EnvConfig, float], View]] = {
    "overview": overview,
    "chase": chase,
    "onboard": onboard,
}


def check_camera(name: object) -> str:
    if not isinstance(name, str) or name.lower() not in CAMERAS:
        raise ConfigError(f"camera is {name!r}, and must be one of {', '.join(CAMERAS)}.")
    return name.lower()


def check_size(size: object) -> tuple[int, int]:
    sides = size if isinstance(size, tuple | list) else ()
    if len(sides) != 2 or not all(
        isinstance(side, int | np.integer) and 8 <= side <= MAX_SIDE for side in sides
    ):
        raise ConfigError(
            f"A picture's size is a width and a height, each from 8 to {MAX_SIDE} pixels: {size!r}."
        )
    return int(sides[0]), int(sides[1])
