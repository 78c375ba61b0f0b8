"""From other axes and forms of attitude to ours: x east, y north and z up, and a body with x forward and z up."""

import math
import warnings
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

Axes = Literal["z-up", "y-up", "north-east-down"]
Y_UP = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
# The matrices that take a vector from those axes to ours. North-east-down comes with a forward-right-down body.
WORLD = {"z-up": np.eye(3), "y-up": Y_UP, "north-east-down": np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])}
BODY = {"z-up": np.eye(3), "y-up": Y_UP, "north-east-down": np.diag([1, -1, -1])}


def vectors(values: np.ndarray, axes: Axes) -> np.ndarray:
    """Rows of x, y and z in the world's frame. Columns are picked, so that a NaN stays in its own."""
    matrix = WORLD[axes]
    return values[:, np.abs(matrix).argmax(axis=1)] * matrix.sum(axis=1)


def heading_of_zero_yaw(axes: Axes) -> float:
    """In rad."""
    return math.pi / 2 if axes == "north-east-down" else 0.0


def from_angles(angles: np.ndarray, axes: Axes) -> np.ndarray:
    """Rows of roll, pitch and perhaps yaw. With y up they keep their meanings, so the yaw is about y."""
    if axes != "north-east-down":
        return angles
    width = angles.shape[1]
    return angles * [1, -1, -1][:width] + [0, 0, heading_of_zero_yaw(axes)][:width]


def from_quaternions(quaternions: np.ndarray, axes: Axes) -> np.ndarray:
    """Roll, pitch and yaw, from rows of x, y, z and w. They are NaN where the length is not about 1."""
    angles = np.full((len(quaternions), 3), np.nan)
    valid = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
    if valid.any():
        matrices = WORLD[axes] @ Rotation.from_quat(quaternions[valid]).as_matrix() @ BODY[axes].T
        with warnings.catch_warnings(action="ignore"):  # of gimbal lock
            angles[valid] = Rotation.from_matrix(matrices).as_euler("xyz")
    return angles


def from_thrust_axis(axis: np.ndarray, yaw: np.ndarray) -> np.ndarray:
    """Roll, pitch and yaw, from rows of the thrust's direction in our axes, for a drone at that yaw."""
    x, y, z = axis.T
    forward = x * np.cos(yaw) + y * np.sin(yaw)
    left = y * np.cos(yaw) - x * np.sin(yaw)
    return np.c_[np.arctan2(-left, np.hypot(forward, z)), np.arctan2(forward, z), yaw]


def unpack_quaternions(packed: np.ndarray) -> np.ndarray:
    """A Crazyflie's 32 bits, as x, y, z and w.

    The top two bits say which of them is largest. Each other has a sign, and 9 bits up to sqrt(1/2).
    """
    bits = np.nan_to_num(packed).astype(np.uint32)
    fields = bits[:, None] >> np.array([20, 10, 0], np.uint32)
    others = np.where(fields & 512, -1.0, 1.0) * (fields & 511) * (np.sqrt(0.5) / 511)
    largest = (bits >> 30)[:, None] == np.arange(4)
    quaternions = np.empty(largest.shape)
    quaternions[~largest] = others.ravel()
    quaternions[largest] = np.sqrt(1 - (others**2).sum(axis=1))
    return np.where(np.isnan(packed)[:, None], np.nan, quaternions)
