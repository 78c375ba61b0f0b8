"""The camera's geometry. A pixel is (column, row), and whole numbers are the centres of pixels."""

import functools
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from mavp_gym.vehicles.base import Expr
from mavp_gym.vehicles.camera import CAMERA_AXES, CameraDroneConfig
from mavp_gym.vehicles.rigid import quaternion_rotation
from mavp_gym.vision.config import image_size

AXES = CAMERA_AXES.full()
NEAREST = 0.01  # m in front of the lens, within which nothing is seen


@dataclass(frozen=True, eq=False)
class Pinhole:
    offset: np.ndarray  # of the lens, in the body's frame
    focal_length: float
    size: int  # of the square image

    @classmethod
    def of(cls, vehicle: CameraDroneConfig) -> Self:
        return cls(np.array(vehicle.camera_offset), vehicle.focal_length, image_size(vehicle))

    @property
    def centre(self) -> float:
        return (self.size - 1) / 2

    @functools.cached_property
    def intrinsics(self) -> np.ndarray:
        return np.array([[self.focal_length, 0, self.centre], [0, self.focal_length, self.centre], [0, 0, 1]])

    def from_body(self, point: np.ndarray) -> np.ndarray:
        """A point of the body's frame, in the camera's."""
        return (point - self.offset) @ AXES

    def project(self, points: np.ndarray) -> np.ndarray:
        """The pixels of points in the camera's frame."""
        return self.centre + self.focal_length * points[..., :2] / points[..., 2:]

    def visible_cable(self, load: np.ndarray) -> np.ndarray:
        """The ends of the cable's part that is in front of the lens, in the camera's frame like `load`."""
        anchor = self.from_body(np.zeros(3))
        hidden = (NEAREST - anchor[2]) / (load[2] - anchor[2]) if anchor[2] < NEAREST else 0.0
        return np.array([load, anchor + hidden * (load - anchor)])


def floor_homography(position: Expr, quaternion: Expr, offset: Expr, intrinsics: Expr) -> Expr:
    """The matrix from (x, y, 1) on the floor to a pixel's (column, row, 1) times its depth."""
    rotation = quaternion_rotation(quaternion)
    lens = position + rotation @ offset
    return intrinsics @ (rotation @ CAMERA_AXES).T @ ca.horzcat(ca.SX.eye(3)[:, :2], -lens)


def homogeneous(pixels: np.ndarray) -> np.ndarray:
    return np.hstack([pixels, np.ones((len(pixels), 1))])
