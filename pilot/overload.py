"""The part of the monitor in flight that suits any vehicle: whether the filters can still explain its motion."""

import math

from mavp_gym.pilot.estimator import Estimator
from mavp_gym.pilot.markers import QUAD

MISS = 0.03  # m by which the estimate may stay off the drone's readings, beyond their timestamps' errors
PERSISTENCE = 1.0  # s


class Overload:
    def __init__(self) -> None:
        self._followed = math.inf  # when the filters last followed the drone,
        self._lifted = math.inf  # and when a hover last seemed to be within the commands' range

    def problem(self, estimator: Estimator) -> str:
        now = estimator.time
        unknown = not estimator.settled or QUAD in estimator.lost()
        if unknown or estimator.miss < MISS + 10 * estimator.jitter:
            self._followed = now
        if unknown or estimator.hover.max() < 1:
            self._lifted = now
        if now - self._lifted > PERSISTENCE:
            return "The load leaves no margin of thrust. Check the battery, vehicle.load_mass and vehicle.max_thrust."
        if now - self._followed > PERSISTENCE:
            return "The drone does not move as it is commanded. Check the vehicle's values with `mavp fit`."
        return ""
