"""What a conclusion of the monitor changes in the past that the filters were told."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mavp_gym.pilot.alignment import Alignment
from mavp_gym.pilot.readings import NO_ROTATION, Vector


def level_rotation(tilt: complex, up: float) -> Vector:
    """The rotation with this thrust axis and no yaw."""
    x, y = tilt.real, tilt.imag
    cos_roll = max(math.hypot(x, up), 1e-9)
    sin, cos = x / cos_roll, up / cos_roll
    return cos, -sin * y, x, 0.0, cos_roll, y, -sin, -cos * y, up


class Correction(NamedTuple):
    since: float  # s, from when the error was made
    assumed: Alignment  # of the world's axes to the drone's commands, as it was taken to be
    found: Alignment
    tilt_turn: float | None  # rad by which the measured tilts are to be turned, or None if they are void

    def actions(self, actions: np.ndarray) -> np.ndarray:
        """What these actions really did. Each is a row that begins with the pitch and the roll."""
        tilts = (actions[:, 0] - 1j * actions[:, 1]) * cmath.rect(1, -self.assumed.angle)
        if self.assumed.mirrored != self.found.mirrored:
            tilts = tilts.conj()
        tilts *= cmath.rect(1, self.found.angle)
        return np.c_[tilts.real, -tilts.imag, actions[:, 2:]]

    def rotation(self, rotation: Vector) -> Vector:
        if rotation is NO_ROTATION or self.tilt_turn is None:
            return NO_ROTATION
        x, y, up = rotation[2::3]
        return level_rotation(complex(x, y) * cmath.rect(1, self.tilt_turn), up)
