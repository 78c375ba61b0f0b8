"""Choosing corners of the floor in a keyframe, and finding them again in later images."""

import math
from typing import NamedTuple

import numpy as np

from mavp_gym.vision.opencv import SHIFT, cv2, fixed_point
from mavp_gym.vision.pinhole import NEAREST, Pinhole, homogeneous

MOST, LEAST = 48, 8  # features; fewer than LEAST could agree by chance
WINDOW = 15  # pixels, the side of a feature's patch
MARGIN = WINDOW // 2 + 4  # pixels between a feature and the load, the cable or the image's edge
CORNER_STRENGTH = 0.5  # the least gradient in a corner's weaker direction, over the image's noise
REACH = 2.0  # pixels that Lucas-Kanade surely crosses; each pyramid level doubles them
MOST_LEVELS = 3
INLIER_DISTANCE = 1.0  # pixels from the homography that most features agree on


class Matches(NamedTuple):
    """The pixels of the same features, one in each row."""

    keyframe: np.ndarray
    image: np.ndarray


NO_MATCHES = Matches(np.zeros((0, 2)), np.zeros((0, 2)))


def floor_mask(pinhole: Pinhole, load: np.ndarray, load_radius: float) -> np.ndarray:
    """Nonzero where a feature's patch would show only the floor. `load` is in the camera's frame."""
    mask = np.zeros((pinhole.size, pinhole.size), np.uint8)
    mask[MARGIN:-MARGIN, MARGIN:-MARGIN] = 1
    if load[2] > NEAREST:
        centre, end = fixed_point(pinhole.project(pinhole.visible_cable(load))).tolist()
        radius = pinhole.focal_length * load_radius * np.linalg.norm(load) / load[2] ** 2
        cv2.circle(
            mask, centre, int(fixed_point(min(radius, pinhole.size) + MARGIN)), 0, cv2.FILLED, shift=SHIFT
        )
        cv2.line(mask, centre, end, 0, 2 * MARGIN + 2, shift=SHIFT)
    return mask


def find_corners(image: np.ndarray, mask: np.ndarray, noise: float) -> np.ndarray:
    """Shi-Tomasi corners that stand out from the noise. Half the resolution will do, as patches are tracked."""
    small = cv2.pyrDown(image)
    corners, strengths = cv2.goodFeaturesToTrackWithQuality(
        small, MOST, 0.01, len(small) / math.sqrt(2.5 * MOST), mask[::2, ::2].copy(), blockSize=5
    )
    if corners is None:
        return NO_MATCHES.image
    strong = strengths.ravel() > (CORNER_STRENGTH * max(noise, 1.0) / 255) ** 2
    return 2.0 * corners.reshape(-1, 2)[strong].astype(float)


def match(
    keyframe: np.ndarray,
    corners: np.ndarray,
    image: np.ndarray,
    mask: np.ndarray,
    homography: np.ndarray,
    doubt: float,
    noise: float,
) -> Matches:
    """Find the keyframe's corners within about `doubt` pixels of where `homography` predicts them.

    The keyframe is warped by the prediction first, so that patches look alike however the drone has turned.
    """
    rays = homogeneous(corners) @ homography.T
    predicted = rays[:, :2] / np.maximum(rays[:, 2:], 1e-9)
    if (visible := (rays[:, 2] > 0) & _is_on(mask, predicted)).sum() < LEAST:
        return NO_MATCHES
    corners = corners[visible]
    predicted = predicted[visible].astype(np.float32)
    warped = cv2.warpPerspective(keyframe, homography, image.shape, borderValue=128)
    levels = min(math.ceil(math.log2(max(doubt / REACH, 1))), MOST_LEVELS)
    found, status, difference = cv2.calcOpticalFlowPyrLK(
        warped, image, predicted, None, winSize=(WINDOW, WINDOW), maxLevel=levels
    )
    alike = (status.ravel() == 1) & (difference.ravel() < 2 * noise + 6) & _is_on(mask, found)
    if alike.sum() < LEAST:
        return NO_MATCHES
    kept = np.flatnonzero(alike)[_inliers(predicted[alike], found[alike])]
    return Matches(corners[kept], found[kept].astype(float)) if len(kept) >= LEAST else NO_MATCHES


def _inliers(predicted: np.ndarray, found: np.ndarray) -> np.ndarray:
    if np.ptp(found - predicted, axis=0).max() < INLIER_DISTANCE:  # as in most frames
        return np.ones(len(found), bool)
    inliers = cv2.findHomography(predicted, found, cv2.RANSAC, INLIER_DISTANCE, maxIters=100)[1]
    return np.zeros(len(found), bool) if inliers is None else inliers.ravel() == 1


def _is_on(mask: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    columns, rows = np.fmin(np.fmax(pixels + 0.5, 0), len(mask) - 1).astype(int).T
    return mask[rows, columns] > 0
