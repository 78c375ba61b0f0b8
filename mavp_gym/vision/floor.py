"""A floor's texture: overlapping patches of many sizes (the dead leaves model), under uneven light."""

import numpy as np

from mavp_gym.vision.opencv import cv2

SIDE = 512  # texels after which the texture repeats
TEXEL = 0.008  # m
GREY = 128  # of a blank floor
PATCHES = 2000
SMALLEST, LARGEST = 3, 48  # their radii, in texels
DARKEST = 35
LIGHTEST = 220
SHADING = 12  # standard deviation, in grey levels


def generate_floor(random: np.random.Generator, contrast: float) -> np.ndarray:
    # A density of radius^-3 looks alike from every height. The largest lie at the bottom.
    radii = np.sort(random.uniform(LARGEST**-2.0, SMALLEST**-2.0, PATCHES))[:, None, None] ** -0.5
    angles = random.uniform(0, 2 * np.pi, (PATCHES, 1)) + np.sort(random.uniform(0, 2 * np.pi, (PATCHES, 5)))
    corners = random.uniform(0, SIDE, (PATCHES, 1, 2)) + 2 * radii * np.dstack(
        [np.cos(angles), np.sin(angles)]
    )
    texture = np.full((SIDE, SIDE), GREY, np.uint8)
    greys = random.integers(DARKEST, LIGHTEST, PATCHES).tolist()
    for patch, grey in zip(corners.astype(np.int32), greys, strict=True):
        cv2.fillConvexPoly(texture, patch, grey)
    shading = random.normal(0, SHADING, (12, 12)).astype(np.float32)
    shading = cv2.resize(shading, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
    texture = cv2.GaussianBlur(texture, (5, 5), 0.7)  # the lens's blur
    return cv2.addWeighted(texture, contrast, shading, contrast, GREY * (1 - contrast), dtype=cv2.CV_8U)
