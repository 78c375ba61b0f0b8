"""The camera drone's state from images and IMU samples alone. It knows nothing of the simulator."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.sensing.camera import DRONE, locate_load
from mavp_gym.vision import features
from mavp_gym.vision.cable import CableFilter
from mavp_gym.vision.config import Calibration, roundel_radius
from mavp_gym.vision.numeric import Numeric, numeric
from mavp_gym.vision.odometry import STATE, Odometry
from mavp_gym.vision.opencv import one_thread
from mavp_gym.vision.pinhole import Pinhole
from mavp_gym.vision.roundel import find_roundel

KEPT_SHARE = 0.6  # of a keyframe's corners; with fewer still tracked, the image becomes the next keyframe
# The load's radius in the mask, over its nominal one: where it was detected, and where it is only predicted.
SEEN_MASK = 1.15
UNSEEN_MASK = 1.6


@dataclass(frozen=True, eq=False)
class Estimate:
    state: np.ndarray  # in the vehicle's layout
    roundel: np.ndarray | None  # its pixel, if it was found
    features: np.ndarray  # the pixels of those that were tracked; in the first image, of those that will be
    frame_dropped: bool

    @property
    def odometry_lost(self) -> bool:
        """The pose was carried forward by the IMU alone."""
        return len(self.features) < features.LEAST


@functools.cache
def _load_in_body() -> tuple[Numeric, Numeric]:
    """From `(pixel, params)`, and from a state."""
    pixel = ca.SX.sym("pixel", 2)
    params = DRONE.params.symbol("p")
    state = DRONE.state.symbol("x")
    return (
        numeric("seen", [pixel, params], [locate_load(pixel, DRONE.params.split(params))]),
        numeric("believed", [state], [DRONE.load_in_body(DRONE.state.split(state), None)]),
    )


class Estimator:
    """One flight's. It starts from a known pose, above a flat floor at height zero."""

    def __init__(self, calibration: Calibration, position: np.ndarray, quaternion: np.ndarray) -> None:
        vehicle = calibration.vehicle
        self._calibration = calibration
        self._pinhole = Pinhole.of(vehicle)
        self._params = DRONE.params.pack(vehicle)
        self.odometry = Odometry(
            self._pinhole, calibration.imu, vehicle.accelerometer_range, position, quaternion
        )
        self._cable = CableFilter(calibration)
        self._keyframe: np.ndarray | None = None
        self._corners = features.NO_MATCHES.keyframe
        self._last: Estimate | None = None

    @one_thread()
    def update(self, image: np.ndarray | None, samples: np.ndarray) -> Estimate:
        """Take a frame, or None for a dropped one, and the IMU's samples since the last. The first has none."""
        self._check(image, samples)
        forces = (
            self.odometry.predict(samples, self._calibration.period) if len(samples) else np.zeros((0, 3))
        )
        roundel = None
        tracked = features.NO_MATCHES.image
        if image is not None:
            last = self._last.roundel if self._last else None
            roundel = find_roundel(image, roundel_radius(self._calibration.vehicle), last)
            tracked = self._track(image, self._floor_mask(roundel))
        pose = STATE.split(self.odometry.state)
        state = np.zeros(DRONE.state.size)
        x = DRONE.state.split(state)
        x.quad_position[:] = pose.position
        x.quad_velocity[:] = pose.velocity
        x.quaternion[:] = pose.quaternion
        self._cable.update(forces, None if roundel is None else roundel - self._pinhole.centre, state)
        self._last = Estimate(state, roundel, tracked, image is None)
        return self._last

    def _check(self, image: np.ndarray | None, samples: np.ndarray) -> None:
        shape = (self._pinhole.size,) * 2
        if image is not None and (image.shape != shape or image.dtype != np.uint8):
            raise ValueError(
                f"The image is {image.dtype} of shape {image.shape}, and must be uint8 of {shape}."
            )
        if samples.shape[1:] != (6,) or not np.isfinite(samples).all():
            raise ValueError("The IMU's samples must be rows of 6 finite numbers.")
        if bool(len(samples)) != bool(self._last):
            raise ValueError("The first frame comes without IMU samples, and each later one with some.")

    def _floor_mask(self, roundel: np.ndarray | None) -> np.ndarray:
        vehicle = self._calibration.vehicle
        from_pixel, from_state = _load_in_body()
        if roundel is not None:
            load = from_pixel(roundel - self._pinhole.centre, self._params)[0]
        else:
            load = from_state(self._last.state)[0] if self._last else np.array([0, 0, -vehicle.cable_length])
        radius = vehicle.load_radius * (UNSEEN_MASK if roundel is None else SEEN_MASK)
        return features.floor_mask(self._pinhole, self._pinhole.from_body(load), radius)

    def _track(self, image: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Correct the odometry, and renew the keyframe if that is due. Returns the features' pixels."""
        odometry = self.odometry
        noise = self._calibration.image_noise
        matches = features.NO_MATCHES
        if self._keyframe is not None and odometry.above_floor:
            homography, deviation = odometry.expect(self._corners)
            matches = features.match(
                self._keyframe, self._corners, image, mask, homography, 3 * deviation, noise
            )
        if count := len(matches.image):
            odometry.correct(matches)
        if count <= max(KEPT_SHARE * len(self._corners), features.LEAST):
            corners = features.find_corners(image, mask, noise)
            if len(corners) >= max(count, features.LEAST):
                self._keyframe = image.copy()
                self._corners = corners
                odometry.mark_keyframe()
        return matches.image if self._last else self._corners
