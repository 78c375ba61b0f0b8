"""What `sensing="vision"` costs for each frame."""

import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation import record_flight
from mavp_gym.experts.registry import make_expert
from mavp_gym.scripts.benchmarks.measurement import Measurement, skip


def vision() -> Iterator[Measurement]:
    """The fastest circle is replayed, since it needs the most keyframes. Times are the processor's."""
    if not find_spec("cv2"):
        return skip("vision")
    from mavp_gym.sim.onboard import calibration_of
    from mavp_gym.vision.estimator import Estimator

    env = MAVPEnv("MAVPTracking-v0", "li-circle-4", sensing="vision")
    snapshots = record_flight(env, make_expert(env), 0).snapshots
    start = env.task.vehicle.state.split(snapshots[0].state)
    estimator = Estimator(calibration_of(env.config), start.quad_position, start.quaternion)
    moments = []
    for frame in (snapshot.camera for snapshot in snapshots if snapshot.camera):
        before = time.process_time()
        image = frame.picture()
        between = time.process_time()
        estimator.update(image, frame.imu)
        moments.append((before, between, time.process_time()))
    rendering, estimating = 1e3 * np.diff(moments).T
    yield Measurement("vision's estimator, mean ms a frame", estimating.mean(), at_most=5)
    yield Measurement("its 99th percentile, ms", np.percentile(estimating, 99))
    yield Measurement("rendering, mean ms a frame", rendering.mean())
