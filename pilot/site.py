"""The room and its furniture: what the load and the drone can stand on, and where the drone has space."""

import functools
import math

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.config import EnvConfig
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.scene import fixed_obstacles
from mavp_gym.world.shapes import gap
from mavp_gym.world.surfaces import surface_under

NEAR_SURFACE = 0.06  # m by which the marker of a resting load may be off the height that the config gives it


def _surface(obstacles: Array, x: float, y: float, z: float) -> float:
    return surface_under(obstacles, x, y, z)[0]


def _least_gap(obstacles: Array, centre: Array, radius: float, half_height: float) -> float:
    least = math.inf
    for obstacle in obstacles:
        at = obstacle.position
        least = min(
            least,
            gap(obstacle, (centre[0] - at[0], centre[1] - at[1], centre[2] - at[2]), radius, half_height),
        )
    return least


@functools.cache
def _load_kernels() -> tuple[Kernel, Kernel]:
    obstacles = np.zeros(0, OBSTACLE)
    surface = load_kernel("the pilot's surfaces", _surface, obstacles, 0.0, 0.0, 0.0)
    return surface, load_kernel("the pilot's surfaces", _least_gap, obstacles, np.zeros(3), 0.0, 0.0)


class Site:
    """`Scene.reset` fills it in. Points and lengths are in m."""

    def __init__(self, config: EnvConfig, load_may_rest: bool) -> None:
        self.load_may_rest = load_may_rest  # by the task's rules
        self._config = config
        self.goal = np.zeros(3)
        self.forget_episode()
        self._load_radius = config.vehicle.load_radius
        self._surface, self._least_gap = _load_kernels()

    def forget_episode(self) -> None:
        """Keep to what the config says, and let the load begin anywhere."""
        self.room = np.array(self._config.room, float)
        self.furniture = fixed_obstacles(self._config)  # the obstacles that never move
        self.pick_up: np.ndarray | None = None  # the centre of a load that begins at rest

    def surface(self, point: np.ndarray) -> float:
        """The height of the floor, or of the furniture's top, under a point."""
        return self._surface(self.furniture, float(point[0]), float(point[1]), float(point[2]))

    def load_height(self, load: np.ndarray) -> float:
        """Of the load's underside, above that surface."""
        return load[2] - self._load_radius - self.surface(load)

    def may_be_resting(self, load: np.ndarray) -> bool:
        """Whether a load that is measured here may be on a surface."""
        return self.load_may_rest and abs(self.load_height(load)) < NEAR_SURFACE

    def has_space(self, centre: np.ndarray, radius: float, half_height: float) -> bool:
        """Whether an upright cylinder is clear of the furniture, the walls and the ceiling."""
        inside = (np.abs(centre[:2]) + radius < self.room[:2] / 2).all() and centre[
            2
        ] + half_height < self.room[2]
        return (
            bool(inside) and self._least_gap(self.furniture, np.array(centre, float), radius, half_height) > 0
        )
