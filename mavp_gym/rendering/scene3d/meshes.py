"""Triangle meshes of simple shapes. They are ours because PyBullet's own have too many triangles to draw quickly."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Triple = Sequence[float] | np.ndarray


class Mesh(NamedTuple):
    """Each n x 3 x 3: triangle, corner, axis. Corners run anticlockwise as seen from outside."""

    corners: np.ndarray
    normals: np.ndarray

    def moved(self, offset: Triple) -> "Mesh":
        return Mesh(self.corners + offset, self.normals)

    def turned(self, rotation: np.ndarray) -> "Mesh":
        return Mesh(self.corners @ rotation.T, self.normals @ rotation.T)

    def scaled(self, factors: Triple) -> "Mesh":
        normals = self.normals / factors
        return Mesh(self.corners * factors, normals / np.linalg.norm(normals, axis=2, keepdims=True))


def join(*meshes: Mesh) -> Mesh:
    return Mesh(*map(np.concatenate, zip(*meshes, strict=True)))


def _revolve(profile: Triple, normals: Triple, sides: int) -> Mesh:
    """The surface that a rising line of (radius, height) points sweeps about the z axis."""
    angles = np.linspace(0, 2 * np.pi, sides + 1)

    def sweep(line: Triple) -> np.ndarray:
        radius, height = np.transpose(line)[:, :, None]
        grid = np.stack([radius * np.cos(angles), radius * np.sin(angles), height + 0 * angles], axis=2)
        a = grid[:-1, :-1]
        b = grid[:-1, 1:]
        c = grid[1:, 1:]
        d = grid[1:, :-1]
        return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)

    corners = sweep(profile)
    solid = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).any(axis=1)
    return Mesh(corners[solid], sweep(normals)[solid])


def disc(radius: float, inner: float = 0.0, sides: int = 24) -> Mesh:
    """Seen from above only."""
    return _revolve(np.array([[radius, 0], [inner, 0]]), np.array([[0, 1], [0, 1]]), sides)


def cylinder(radius: float, height: float, sides: int = 24) -> Mesh:
    wall = _revolve(
        np.array([[radius, -height / 2], [radius, height / 2]]), np.array([[1, 0], [1, 0]]), sides
    )
    lid = disc(radius, sides=sides).moved((0, 0, height / 2))
    return join(wall, lid, lid.turned(np.diag([1, -1, -1])))


def capsule(radius: float, length: float, sides: int = 12) -> Mesh:
    """`length` is between the centres of its ends."""
    quarter = np.linspace(0, np.pi / 2, sides // 4 + 1)
    angles = np.r_[-quarter[::-1], quarter]
    normals = np.c_[np.cos(angles), np.sin(angles)].round(12)
    return _revolve(
        radius * normals + np.outer(np.repeat([-0.5, 0.5], len(quarter)), [0, length]), normals, sides
    )


def sphere(radius: float, sides: int = 20) -> Mesh:
    return capsule(radius, 0.0, sides)


def ring(radius: float, thickness: float, sides: int = 20) -> Mesh:
    angles = np.linspace(0, 2 * np.pi, 6)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    return _revolve(thickness / 2 * normals + [radius, 0], normals, sides)


def box(x: float, y: float, z: float) -> Mesh:
    return _cube().scaled((x, y, z))


@functools.cache
def _cube() -> Mesh:
    square = np.array([[-1, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1]])[[[0, 1, 2], [0, 2, 3]]] / 2
    top = Mesh(square, np.broadcast_to([0.0, 0.0, 1.0], square.shape))
    ends = join(top, top.turned(np.diag([1, -1, -1])))
    return join(*(ends.turned(np.roll(np.eye(3), axis, axis=0)) for axis in range(3)))
