"""`sensing="vision"` in a batch: each episode's camera and IMU read its state, and its estimator reads them.

The kernels fly these episodes as they do exact ones. Then `observe` replaces all that they show of the state.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import record
from mavp_gym.errors import ConfigError
from mavp_gym.jobs.threads import share_rows
from mavp_gym.layout import Layout
from mavp_gym.sim.snapshot import CameraFrame
from mavp_gym.vehicles.camera import CAMERA_DRONE as DRONE
from mavp_gym.vision.camera import Camera
from mavp_gym.vision.config import Calibration
from mavp_gym.vision.estimator import Estimator
from mavp_gym.vision.imu import Imu
from mavp_gym.vision.numeric import Numeric, numeric
from mavp_gym.vision.opencv import one_thread
from mavp_gym.vision.pinhole import Pinhole

MAX_ENVS = 4096  # each keeps a floor and a keyframe
STATUS = record(
    *((name, "?") for name in ("degraded", "frame_dropped", "roundel_found", "odometry_lost")),
    ("tracked_features", "i8"),
)


def calibration_of(config: Any) -> Calibration:
    return Calibration(
        **{key: getattr(config, key) for key in ("vehicle", "initial_swing_deg", "cold_start", "wind")},
        period=config.control_period,
        image_noise=config.vision.image_noise,
        imu=config.vision.imu,
        acceleration=config.noise.acceleration,
        mismatch=max(config.randomize.values(), default=0.0),
    )


@functools.cache
def _observe() -> Numeric:
    """`(state, params)` -> the vehicle's blocks of the observation, and then the margin of the view."""
    state = DRONE.state.symbol("x")
    params = DRONE.params.symbol("p")
    x = DRONE.state.split(state)
    p = DRONE.params.split(params)
    return numeric(
        "observe", [state, params], [ca.vertcat(*DRONE.observe(x, p).values()), DRONE.view_margin(x, p)]
    )


class _Flight:
    """One episode's sensors and estimator."""

    def __init__(self, config: Any, episode: np.void) -> None:
        true = episode["params"]
        seed = int(episode["seed"])
        period = config.control_period
        pinhole = dataclasses.replace(
            Pinhole.of(config.vehicle),
            offset=true["camera_offset"].copy(),
            focal_length=float(true["focal_length"]),
        )
        self._camera = Camera(config.vision, pinhole, float(true["load_radius"]), period, seed)
        self._imu = Imu(config.vision.imu, float(true["accelerometer_range"]), period, seed)
        self._nominal = DRONE.params.pack(config.vehicle)
        self._state = episode["state"].copy()
        start = DRONE.state.split(self._state)
        self._estimator = Estimator(calibration_of(config), start.quad_position, start.quaternion)
        self._estimate(0, np.zeros((0, 6)))

    def advance(self, episode: np.void) -> None:
        before = self._state
        self._state = episode["state"].copy()
        self._estimate(int(episode["steps"]), self._imu.read(before, self._state))

    def _estimate(self, step: int, samples: np.ndarray) -> None:
        picture = functools.partial(self._camera.picture, self._state, step)
        estimate = self._estimator.update(picture(), samples)
        found = estimate.roundel is not None
        lost = estimate.odometry_lost
        self.observed, (margin,) = _observe()(estimate.state, self._nominal)
        self.in_view = found and margin >= 0
        self.status = (lost or not found, estimate.frame_dropped, found, lost, len(estimate.features))
        self.frame = CameraFrame(picture, samples, estimate.features, estimate.roundel)


class Onboard:
    def __init__(self, count: int) -> None:
        if count > MAX_ENVS:
            raise ConfigError(
                f'sensing="vision" is for up to {MAX_ENVS} environments in a batch, not {count}.'
            )
        self._count = count
        self._flights = dict[int, _Flight]()

    def begin(self, episodes: np.ndarray, rows: np.ndarray, config: Any, threads: int) -> None:
        def begin(row: int) -> None:
            self._flights[row] = _Flight(config, episodes[row])

        _for_each(begin, rows, threads)

    def advance(self, episodes: np.ndarray, rows: np.ndarray, threads: int) -> None:
        _for_each(lambda row: self._flights[row].advance(episodes[row]), rows, threads)

    def observe(
        self, observations: np.ndarray, outcomes: np.ndarray, layout: Layout
    ) -> tuple[np.ndarray, np.ndarray]:
        """The observations with the estimates put in, and the outcomes with the estimators' status added."""
        extended = np.zeros(len(outcomes), _with_status(outcomes.dtype))
        status = np.zeros(len(outcomes), STATUS)
        for row, flight in self._flights.items():
            observations[row, : DRONE.observed.size] = flight.observed
            observations[row, layout["in_view"]] = flight.in_view
            status[row] = flight.status
        for source in (outcomes, status):
            for name in source.dtype.names or ():
                extended[name] = source[name]
        return observations, extended

    def frame(self, row: int) -> CameraFrame:
        return self._flights[row % self._count].frame


@functools.cache
def _with_status(outcome: np.dtype) -> np.dtype:
    """`report` stays the last field."""
    *shared, report = ((name, outcome[name]) for name in outcome.names or ())
    return record(*shared, *((name, STATUS[name]) for name in STATUS.names or ()), report)


@one_thread()
def _for_each(work: Callable[[int], None], rows: np.ndarray, threads: int) -> None:
    def block(first: int, end: int, thread: int) -> None:
        for row in rows[first:end].tolist():
            work(row)

    share_rows(block, len(rows), threads, 1)
