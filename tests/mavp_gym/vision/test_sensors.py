"""The simulated camera and IMU, and the roundel's detector, against geometry worked out here."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("cv2")

from mavp_gym.vision.camera import SKY, Camera
from mavp_gym.vision.config import ImuNoise, Vision
from mavp_gym.vision.features import MARGIN, find_corners, floor_mask, match
from mavp_gym.vision.imu import Imu
from mavp_gym.vision.opencv import cv2
from mavp_gym.vision.pinhole import Pinhole
from mavp_gym.vision.roundel import find_roundel

PINHOLE = Pinhole(np.array([0.04, 0, -0.03]), 300.0, 288)
RADIUS, PERIOD = 300 * 0.04 / 0.47, 0.025
LEVEL = Rotation.identity()
NO_NOISE = dict.fromkeys(ImuNoise.model_fields, 0.0)


def state(position=(0, 0, 1.5), attitude=LEVEL, load=(0, 0, -0.5), velocity=(0, 0, 0)):
    """`load` is in the body's frame."""
    quaternion = np.roll(attitude.as_quat(), 1)
    return np.r_[position, velocity, position + attitude.apply(load), velocity, quaternion]


def camera(seed=0, **vision):
    return Camera(Vision(**vision), PINHOLE, 0.04, PERIOD, seed)


def pixel_of(point_in_body):
    x, y, z = point_in_body - PINHOLE.offset
    return 143.5 + 300 * np.array([x, -y]) / -z


def poses(random, count):
    """States with the load anywhere in the cone, on a cable of any length within a fifth, and its pixel."""
    for _ in range(count):
        off_axis, around = np.radians(20) * np.sqrt(random.random()), random.uniform(0, 7)
        ray = np.array(
            [np.sin(off_axis) * np.cos(around), np.sin(off_axis) * np.sin(around), -np.cos(off_axis)]
        )
        load = PINHOLE.offset + 0.47 * random.uniform(0.8, 1.2) * ray
        attitude = Rotation.from_rotvec(random.uniform(-1, 1, 3) * [0.4, 0.4, 3])
        yield state(random.uniform([-3, -2, 0.8], [3, 2, 4]), attitude, load), pixel_of(load)


@pytest.mark.parametrize(("noise", "exposure"), [(3, 1.0), (15, 1.0), (3, 0.3)])
def test_the_roundel_is_found_within_half_a_pixel_anywhere_in_the_cone(noise, exposure):
    random = np.random.default_rng(0)
    for seed in range(3):
        lens = camera(seed, image_noise=noise)
        for frame, (pose, pixel) in enumerate(poses(random, 30)):
            image = (exposure * lens.picture(pose, frame)).astype(np.uint8)
            assert find_roundel(image, RADIUS, last=random.uniform(0, 288, 2)) == pytest.approx(
                pixel, abs=0.5
            )


def test_no_patch_of_the_floor_is_taken_for_a_covered_roundel():
    random = np.random.default_rng(1)
    for seed in range(5):
        lens = camera(seed, covered_load=[0, 9])
        assert all(find_roundel(lens.picture(pose, 0), RADIUS) is None for pose, _ in poses(random, 30))


@pytest.mark.parametrize("shape", ["square", "small hole", "hole off centre"])
def test_other_dark_shapes_with_a_hole_are_not_roundels(shape):
    def picture(shape):
        image = np.full((288, 288), 230, np.uint8)
        cv2.circle(image, (100, 100), 19, 20, -1)
        if shape == "square":
            image[82:119, 82:119] = 20
        centre = (105 if shape == "hole off centre" else 100, 100)
        return cv2.circle(image, centre, 5 if shape == "small hole" else 9, 230, -1)

    assert find_roundel(picture("roundel"), RADIUS) == pytest.approx([100, 100], abs=0.2)
    assert find_roundel(picture(shape), RADIUS) is None


def test_the_floor_moves_in_the_picture_as_a_pinhole_camera_would_see_it():
    lens, start, moved = camera(), np.array([0.3, -0.2, 1.5]), np.array([0.34, -0.17, 1.52])
    turned = Rotation.from_rotvec([0.02, 0.015, 0.03])
    mask = floor_mask(PINHOLE, np.array([-0.04, 0, 0.47]), 0.05)
    first, second = lens.picture(state(start), 0), lens.picture(state(moved, turned), 1)
    matches = match(first, find_corners(first, mask, 3), second, mask, np.eye(3), doubt=16, noise=3)
    assert len(matches.image) > 25
    for before, after in zip(*matches, strict=True):
        across = (before - 143.5) / 300 * [1, -1] * 1.47
        on_floor = np.r_[start[:2] + PINHOLE.offset[:2] + across, 0]
        assert after == pytest.approx(pixel_of(turned.inv().apply(on_floor - moved)), abs=0.5)


def test_the_mask_hides_the_load_and_the_cable_with_a_patch_to_spare():
    lens = camera(floor_contrast=0, image_noise=0)
    for pose, _ in poses(np.random.default_rng(2), 20):
        load = Rotation.from_quat(np.roll(pose[12:], -1)).inv().apply(pose[6:9] - pose[:3])
        mask, image = floor_mask(PINHOLE, PINHOLE.from_body(load), 0.04), lens.picture(pose, 0)
        distances = cv2.distanceTransform((image == 128).astype(np.uint8), cv2.DIST_L2, 5)
        assert distances[mask > 0].min() > MARGIN - 4
        assert mask.mean() > 0.6


@pytest.mark.parametrize("noise", [0, 3, 30])
def test_noise_on_a_blank_floor_has_its_stated_size_and_makes_no_corners(noise):
    lens = camera(floor_contrast=0, image_noise=noise)
    first, second = (lens.picture(state(), frame) for frame in (0, 1))
    assert (first[:100] - second[:100].astype(float)).std() == pytest.approx(noise * 2**0.5, rel=0.05)
    assert len(find_corners(first, floor_mask(PINHOLE, np.array([-0.04, 0, 0.47]), 0.046), noise)) == 0


def test_above_the_horizon_there_is_no_floor():
    image = camera(image_noise=0).picture(state(attitude=Rotation.from_rotvec([np.pi / 2, 0, 0])), 0)
    assert (image[:100] == SKY).all()
    assert image[200:].std() > 15


def test_an_ideal_imu_reads_the_body_rates_and_the_specific_force():
    rates, acceleration = np.array([3.0, -2.0, 1.0]), np.array([2.0, -1.0, 3.0])
    tilted = Rotation.from_rotvec([0.3, -0.2, 2.0])
    after = state(attitude=tilted * Rotation.from_rotvec(rates * PERIOD), velocity=acceleration * PERIOD)
    for sign in (1, -1):  # both quaternions of the attitude
        after[12:] *= sign
        samples = Imu(ImuNoise(**NO_NOISE), 20, PERIOD, 0).read(state(attitude=tilted), after)
        attitudes = tilted * Rotation.from_rotvec(np.outer(0.005 * np.arange(0.5, 5), rates))
        assert samples[:, :3] == pytest.approx(np.tile(rates, (5, 1)))
        assert samples[:, 3:] == pytest.approx(attitudes.inv().apply(np.add(acceleration, [0, 0, 9.81])))
    assert Imu(ImuNoise(), 5, PERIOD, 0).read(state(), state())[:, 5].tolist() == [5] * 5


def test_the_imus_noise_biases_and_drift_have_their_stated_sizes():
    imus, still = [Imu(ImuNoise(), 20, PERIOD, seed) for seed in range(100)], state()
    first = np.array([imu.bias for imu in imus])
    readings = np.array([np.vstack([imu.read(still, still) for _ in range(10)]) for imu in imus])
    errors, drifts = readings - [0, 0, 0, 0, 0, 9.81] - first[:, None], [imu.bias for imu in imus] - first
    for axes, (noise, bias, drift) in ((slice(3), (0.002, 0.01, 0.0005)), (slice(3, 6), (0.03, 0.1, 0.005))):
        assert np.sqrt(np.mean(errors[..., axes] ** 2)) == pytest.approx(noise * 200**0.5, rel=0.05)
        assert first[:, axes].std() == pytest.approx(bias, rel=0.15)
        assert drifts[:, axes].std() == pytest.approx(drift * 0.25**0.5, rel=0.15)
