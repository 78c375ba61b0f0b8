"""The estimator, on a recorded flight."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("cv2")

from mavp_gym.experts import make_expert
from mavp_gym.sim.onboard import calibration_of
from mavp_gym.vision.estimator import Estimator
from mavp_gym.vision.odometry import STATE
from mavp_gym.vision.opencv import cv2

REPLAY = """
import sys
for name in "sim envs tasks bullet experts vision.camera vision.floor vision.imu".split():
    sys.modules["mavp_gym." + name] = None  # importing it now fails

import numpy as np
from mavp_gym.vision.config import Calibration
from mavp_gym.vision.estimator import Estimator

log = dict(np.load("recording.npz"))
estimator = Estimator(Calibration.model_validate_json(str(log["calibration"])), log["position"], log["quaternion"])
samples = [np.zeros((0, 6)), *log["samples"]]
np.save("states.npy", [estimator.update(*reading).state for reading in zip(log["images"], samples)])
"""


class Recording:
    """6 s of the fastest circle, with a lag, gains, masses and a wind that the estimator is not told."""

    def __init__(self):
        keywords = {
            "sensing": "vision",
            "conditions": "field",
            "randomize": {"cable_length": 0},
            "time_limit": 6,
        }
        env = gym.make("MAVPTracking-v0", config="li-circle-4", **keywords).unwrapped
        expert, observations = make_expert(env), [env.reset(seed=3)[0]]
        snapshots = [env.snapshot()]
        for _ in range(env.config.max_steps):
            observations.append(env.step(expert.predict(observations[-1])[0])[0])
            snapshots.append(env.snapshot())
        self.calibration, self.observations = calibration_of(env.config), np.array(observations)
        self.images = [snapshot.camera.picture() for snapshot in snapshots]
        self.samples = [snapshot.camera.imu for snapshot in snapshots]
        self.states = np.array([snapshot.state for snapshot in snapshots])
        self.distance = np.linalg.norm(np.diff(self.states[:, :3], axis=0), axis=1).sum()

    def estimator(self):
        return Estimator(self.calibration, self.states[0, :3], self.states[0, 12:])

    def replay(self, images=None, samples=None):
        """The estimator, its estimates, and their errors."""
        estimator = self.estimator()
        estimates = list(map(estimator.update, images or self.images, samples or self.samples))
        return estimator, estimates, np.array([each.state for each in estimates]) - self.states


@pytest.fixture(scope="module")
def recording():
    return Recording()


def size(vectors):
    return np.linalg.norm(vectors, axis=-1)


@pytest.mark.slow
def test_a_replay_without_the_simulator_gives_the_states_that_were_observed(recording, tmp_path):
    np.savez(
        tmp_path / "recording.npz",
        calibration=recording.calibration.model_dump_json(),
        position=recording.states[0, :3],
        quaternion=recording.states[0, 12:],
        images=recording.images,
        samples=recording.samples[1:],
    )
    done = subprocess.run([sys.executable, "-c", REPLAY], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    states = np.load(tmp_path / "states.npy")
    np.testing.assert_array_equal(states.astype(np.float32), recording.observations[:, :16])
    errors = states - recording.states
    assert 1e-4 < size(errors[:, :3]).max() < 0.004 * recording.distance
    assert size(errors[10:, 9:12]).mean() < 0.03  # the load's velocity
    assert size(errors[:, 6:9] - errors[:, :3]).max() < 0.003  # the cable


@pytest.mark.slow
def test_the_filter_finds_biases_that_are_added_to_the_samples(recording):
    added = np.array([0.015, -0.01, 0.012, -0.15, 0.1, 0.2])
    plain, biased = (
        STATE.split(recording.replay(samples=[each + bias for each in recording.samples])[0].odometry.state)
        for bias in (0, added)
    )
    assert biased.gyro_bias - plain.gyro_bias == pytest.approx(added[:3], abs=0.001)
    assert biased.accelerometer_bias - plain.accelerometer_bias == pytest.approx(added[3:], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("stand_in", ["dropped", "blank", "another floor"])
def test_odometry_flags_a_second_without_the_floor_and_recovers(recording, stand_in):
    images = list(recording.images)
    for step in range(140, 180):
        other = np.rot90(recording.images[step * 37 % 100], step).copy()
        images[step] = {"dropped": None, "blank": np.full_like(other, 90), "another floor": other}[stand_in]
    _, estimates, errors = recording.replay(images)
    lost = [step for step, estimate in enumerate(estimates) if estimate.odometry_lost]
    assert set(range(140, 180)) <= set(lost) <= set(range(140, 181))
    assert size(errors[:, :3]).max() < 0.1
    assert size(errors[200:, 3:6]).max() < 0.06


@pytest.mark.slow
def test_a_pattern_that_moves_with_the_camera_is_not_taken_for_floor(recording):
    images = [image.copy() for image in recording.images]
    for image in images:
        image[:90, 190:] = recording.images[0][:90, 190:]
    assert size(recording.replay(images)[2][:, :3]).max() < 0.01 * recording.distance


def test_bad_readings_are_refused_and_change_nothing(recording):
    estimator, image, samples = recording.estimator(), recording.images[1], recording.samples[1]
    with pytest.raises(ValueError, match="first frame"):
        estimator.update(image, samples)
    estimator.update(recording.images[0], recording.samples[0])
    bad = [(image[1:], samples), (image / 255, samples), (image, samples * np.nan), (image, samples[:, :3])]
    for reading in bad:
        with pytest.raises(ValueError, match="must be"):
            estimator.update(*reading)
    state = estimator.update(image, samples).state
    np.testing.assert_array_equal(state.astype(np.float32), recording.observations[1, :16])


def test_opencvs_thread_count_is_left_as_it_was(recording):
    before = cv2.getNumThreads()
    cv2.setNumThreads(3)
    recording.estimator().update(recording.images[0], recording.samples[0])
    assert cv2.getNumThreads() == 3
    cv2.setNumThreads(before)
