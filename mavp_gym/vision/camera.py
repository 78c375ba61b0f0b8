"""The downward camera's picture: an endless floor, the roundel on the load, the cable, and noise."""

import functools
import math

import casadi as ca
import numpy as np

from mavp_gym.vehicles.camera import CAMERA_DRONE as DRONE
from mavp_gym.vision import floor
from mavp_gym.vision.config import LARGEST_IMAGE, RING_INSIDE, RING_OUTSIDE, Vision, is_during
from mavp_gym.vision.numeric import Numeric, numeric
from mavp_gym.vision.opencv import SHIFT, cv2, fixed_point, one_thread
from mavp_gym.vision.pinhole import NEAREST, Pinhole, floor_homography

# Grey levels.
WHITE = 235
BLACK = 20
CABLE = 40
COVER = 110
SKY = 190

CABLE_RADIUS = 0.0004  # m
FURTHEST = 50.0  # m of depth, beyond which the floor looks like the sky
FLOOR_STREAM, NOISE_STREAM = range(2)


@functools.cache
def _noise() -> np.ndarray:
    """Standard normal numbers. A frame takes a random run of them, as drawing anew would double its cost."""
    return np.random.default_rng(0).standard_normal(2 * LARGEST_IMAGE**2, np.float32)


@functools.cache
def _scene() -> Numeric:
    """`(state, offset, intrinsics)` -> the floor's homography, and the load in the body's frame."""
    state = DRONE.state.symbol("x")
    offset = ca.SX.sym("offset", 3)
    intrinsics = ca.SX.sym("K", 3, 3)
    x = DRONE.state.split(state)
    homography = floor_homography(x.quad_position, x.quaternion, offset, intrinsics)
    return numeric("scene", [state, offset, intrinsics], [homography, DRONE.load_in_body(x, None)])


class Camera:
    """One episode's camera. A picture follows from the seed, the frame's number and the state alone."""

    def __init__(
        self, config: Vision, pinhole: Pinhole, load_radius: float, period: float, seed: int
    ) -> None:
        self._config = config
        self._pinhole = pinhole
        self._load_radius = load_radius
        self._period = period
        self._seed = seed
        self._floor = floor.generate_floor(np.random.default_rng([FLOOR_STREAM, seed]), config.floor_contrast)

    @one_thread()
    def picture(self, state: np.ndarray, frame: int) -> np.ndarray | None:
        """Grey levels, or None if the frame is dropped."""
        config = self._config
        pinhole = self._pinhole
        time = frame * self._period
        if is_during(time, config.dropped_frames):
            return None
        homography, load = _scene()(state, pinhole.offset, pinhole.intrinsics)
        image = self._draw_floor(homography)
        load = pinhole.from_body(load)
        if load[2] > self._load_radius + NEAREST:
            self._draw_load(image, load, is_during(time, config.covered_load))
            self._draw_cable(image, load)
        first = np.random.default_rng([NOISE_STREAM, frame, self._seed]).integers(LARGEST_IMAGE**2)
        noise = _noise()[first : first + image.size].reshape(image.shape)
        return cv2.addWeighted(image, 1.0, noise, config.image_noise, 0.0, dtype=cv2.CV_8U)

    def _draw_floor(self, homography: np.ndarray) -> np.ndarray:
        pinhole = self._pinhole
        size = self._pinhole.size
        height = np.linalg.det(homography) / -(pinhole.focal_length**2)  # of the lens
        if not NEAREST < height < FURTHEST:
            return np.full((size, size), SKY, np.uint8)
        texture = self._floor
        texel = floor.TEXEL
        while height / pinhole.focal_length > 1.5 * texel and len(texture) > 8:  # else it would alias
            texture = cv2.pyrDown(texture)
            texel = 2 * texel
        to_texture = np.linalg.inv(homography * [texel, texel, 1])
        # OpenCV wraps slowly, so the texture is rolled until what the camera looks at is in its middle.
        x, y, inverse_depth = to_texture @ [pinhole.centre, pinhole.centre, 1]
        shift = np.round(len(texture) / 2 - np.array([x, y]) / max(inverse_depth, 1 / FURTHEST))
        texture = np.roll(texture, (shift % len(texture)).astype(int), (1, 0))
        to_texture[:2] += np.outer(shift, to_texture[2])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        image = cv2.warpPerspective(
            texture, to_texture, (size, size), flags=flags, borderMode=cv2.BORDER_WRAP
        )
        a, b, c = to_texture[2]  # a pixel's inverse depth is linear in its column and row
        if c + size * (min(a, 0) + min(b, 0)) < 1 / FURTHEST:
            image[a * np.arange(size) + b * np.arange(size)[:, None] + c < 1 / FURTHEST] = SKY
        return image

    def _draw_load(self, image: np.ndarray, load: np.ndarray, covered: bool) -> None:
        """A disc at right angles to the cable, with edges one pixel soft."""
        pinhole = self._pinhole
        radius = self._load_radius
        cube = pinhole.project(load + radius * np.array([[-1, -1, -1], [-1, -1, 1], [1, 1, -1], [1, 1, 1]]))
        left, top = np.clip(cube.min(axis=0), 0, pinhole.size).astype(int)
        right, bottom = np.clip(cube.max(axis=0) + 2, 0, pinhole.size).astype(int)
        x = (np.arange(left, right) - pinhole.centre) / pinhole.focal_length
        y = (np.arange(top, bottom)[:, None] - pinhole.centre) / pinhole.focal_length
        normal = load - pinhole.from_body(np.zeros(3))
        depth = normal @ load / np.maximum(normal[0] * x + normal[1] * y + normal[2], 1e-9)
        distance = np.sqrt((depth * x - load[0]) ** 2 + (depth * y - load[1]) ** 2 + (depth - load[2]) ** 2)

        def within(share: float) -> np.ndarray:
            return np.clip((share * radius - distance) * (pinhole.focal_length / load[2]) + 0.5, 0, 1)

        face = COVER if covered else WHITE + (BLACK - WHITE) * (within(RING_OUTSIDE) - within(RING_INSIDE))
        behind = image[top:bottom, left:right]
        behind[:] = behind + within(1.0) * (face - behind.astype(float)) + 0.5

    def _draw_cable(self, image: np.ndarray, load: np.ndarray) -> None:
        ends = self._pinhole.visible_cable(load)
        pixels = self._pinhole.project(ends)
        x, y = pixels[1] - pixels[0]
        angle = math.atan2(y, x)
        across = np.outer(
            CABLE_RADIUS * self._pinhole.focal_length / ends[:, 2], [-math.sin(angle), math.cos(angle)]
        )
        outline = np.vstack([pixels + across, (pixels - across)[::-1]])
        cv2.fillConvexPoly(image, fixed_point(outline), CABLE, cv2.LINE_AA, SHIFT)
