"""The link to a Bitcraze Crazyflie, through cflib."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.pilot.links.base import Timer
from mavp_gym.pilot.readings import check_number
from mavp_gym.vehicles.crazyflie_firmware import FULL_SETPOINT, FULL_THRUST, HIGHEST_SETPOINT

LEAST_SETPOINT = 1000  # below which the firmware stops the motors
LEE = 5  # the firmware's number of the controller whose thrust is in proportion to the setpoint's
KALMAN = 2  # and of the estimator
BLOCKING_STATES = {"Is locked", "Is crashed", "Is tumbled"}  # of the firmware's supervisor


class CrazyflieLink:
    """A `Link`. The firmware's watchdog stops the motors 1 s after the last `keep_alive`, so restart the drone
    after each flight.

    Args:
        cf: A connected `cflib.crazyflie.Crazyflie`.
        full_thrust: What the firmware's `powerDistributionGetMaxThrust()` returns, in N.
    """

    STOCK_THRUST = FULL_THRUST  # N, with stock firmware
    take_off_delay = 0.0

    def __init__(self, cf: Any, full_thrust: float = FULL_THRUST) -> None:
        if check_number(full_thrust, "full_thrust") <= 0:
            raise ValueError(f"full_thrust is {full_thrust:g}, and must be positive.")
        self.timer: Timer = time
        self._cf = cf
        self._full_thrust = full_thrust
        self.max_thrust: float | None = self.thrust_limit(full_thrust)
        self._problem = ""
        self._pose: tuple[float, ...] = ()  # the last that was sent
        self._landed = -math.inf  # when the landing ends
        cf.connection_lost.add_callback(self._on_loss)

    @staticmethod
    def thrust_limit(full_thrust: float = FULL_THRUST) -> float:
        """The most that a setpoint can command, in N. It is known before connecting."""
        return full_thrust * HIGHEST_SETPOINT

    def problem(self) -> str:
        return self._problem

    def send_pose(self, position: np.ndarray, attitude: Rotation | None) -> None:
        pose = (*position, *(() if attitude is None else attitude.as_quat()))
        if pose == self._pose:
            return  # a frozen pose would make the autopilot fly away, and without one it follows its IMU
        self._pose = pose
        if attitude is None:
            self._cf.extpos.send_extpos(*pose)
        else:
            self._cf.extpos.send_extpose(*pose)

    def prepare(self, config: EnvConfig) -> None:
        from cflib.utils.reset_estimator import reset_estimator

        vehicle: Any = config.vehicle
        if not hasattr(vehicle, "thrust_gain"):
            raise ConfigError("The pilot was made for another vehicle. Use MAVPDeliveryCrazyflie-v0.")
        mass = (vehicle.quad_mass + vehicle.load_mass) / vehicle.thrust_gain
        self._cf.param.set_value("stabilizer.controller", LEE)
        self._cf.param.set_value("stabilizer.estimator", KALMAN)
        self._cf.param.set_value("ctrlLee.mass", mass)
        reset_estimator(self._cf)

    def check_arming(self) -> None:
        if blocked := BLOCKING_STATES & set(self._cf.supervisor.read_state_list()):
            raise ConfigError(f"The Crazyflie {min(blocked).lower()}. Put it upright, and restart it.")

    def keep_alive(self) -> None:
        self._cf.supervisor.send_emergency_stop_watchdog()

    def arm(self) -> None:
        self._cf.supervisor.send_arming_request(True)
        # The firmware ignores thrust until it has been sent a zero.
        self._cf.commander.send_setpoint(0, 0, 0, 0)
        self._end_setpoints()

    def take_off(self, height: float, duration: float) -> None:
        self._cf.high_level_commander.takeoff(height, duration, yaw=None)

    def move_by(self, offset: np.ndarray, duration: float) -> None:
        self._end_setpoints()
        self._cf.high_level_commander.go_to(*offset, 0.0, duration, relative=True)

    def hover_thrust(self) -> None:
        return None

    def send(self, values: Mapping[str, float]) -> None:
        thrust = max(round(FULL_SETPOINT * values["thrust"] / self._full_thrust), LEAST_SETPOINT)
        if thrust > round(HIGHEST_SETPOINT * FULL_SETPOINT):
            raise ValueError(
                f"A thrust of {values['thrust']:.3f} N is beyond the limit of {self.max_thrust:.3f} N."
            )
        # cflib negates the pitch and the firmware negates it back, so both angles keep our signs.
        self._cf.commander.send_setpoint(
            math.degrees(values["roll"]), math.degrees(values["pitch"]), 0.0, thrust
        )

    def land(self, height: float, duration: float, level: bool) -> None:
        self._end_setpoints()
        self._cf.high_level_commander.land(height, duration, yaw=None)
        self._landed = self.timer.monotonic() + duration

    def is_landing(self) -> bool:
        return self.timer.monotonic() < self._landed

    def disarm(self) -> None:
        self._cf.high_level_commander.stop()
        self._cf.supervisor.send_arming_request(False)

    def needs_poses(self) -> bool:
        return False

    def _end_setpoints(self) -> None:
        """Until then, they outrank the high-level commander."""
        self._cf.commander.send_notify_setpoint_stop()

    def _on_loss(self, uri: str, message: str) -> None:
        self._problem = f"The link to {uri} was lost: {message}"


@contextlib.contextmanager
def connect(uri: str, full_thrust: float = FULL_THRUST) -> Iterator[CrazyflieLink]:
    """The link to the Crazyflie at cflib's `uri`, for a `with` statement."""
    try:
        import cflib.crtp
        from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
    except ImportError:
        raise ImportError("A Crazyflie needs cflib. Install it with: pip install cflib") from None
    cflib.crtp.init_drivers()
    with contextlib.ExitStack() as stack:
        try:
            radio = stack.enter_context(SyncCrazyflie(uri))
        except Exception as error:  # cflib raises nothing more specific
            cause = str(error).partition("\n")[0]
            raise ConfigError(f"There is no connection to {uri}: {cause}") from None
        yield CrazyflieLink(radio.cf, full_thrust)
