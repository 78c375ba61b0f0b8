"""The link to a multicopter that runs PX4, in its Offboard mode.

PX4's world is north-east-down and its body forward-right-down. Our x is its east, and our y its north.

The take-off, the hover and the landing are position setpoints within Offboard mode. So this link never changes the
mode of an armed drone, and cannot take it back from a safety pilot.
"""

import logging
import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.pilot.alignment import wrap
from mavp_gym.pilot.commands import turn_tilt
from mavp_gym.pilot.links.base import VERTICAL_SPEED, Timer
from mavp_gym.pilot.links.mavlink import Connection, dialect
from mavp_gym.pilot.links.px4_setup import check_autopilot, has_transmitter
from mavp_gym.pilot.readings import check_number

__all__ = ["PX4Link"]
log = logging.getLogger(__name__)

OFFBOARD = 6  # PX4's main mode
MODES = {1: "Manual", 2: "Altitude", 3: "Position", 4: "an automatic", 5: "Acro", 7: "Stabilized"}
STREAM_TIME = 1.2  # s of setpoints before the switch to Offboard mode. PX4's manual asks for over 1.
STATE_PERIOD = 0.2  # s between requests for a heartbeat. PX4's own come once a second.
TIMEOUTS = {"ATTITUDE": 0.5, "HEARTBEAT": 2.5}  # s without which the link is lost
POSE_PERIOD = 0.02  # s. PX4's estimator wants 30 to 50 poses a second.
CHANGE_TIME = 2.0  # s in which PX4 must show a change that it has accepted
SETTLING_TIME = 10.0  # s in which its estimate must agree with the motion capture
CONVERGING_TIME = 1.0  # s for which it may then still be closing in
POSITION_TOLERANCE = 0.2  # m
TILT_TOLERANCE = math.radians(8)
HEADING_TOLERANCE = math.radians(15)
BRAKING_TIME = 0.4  # s at its velocity, to where the drone is told to hover
HANDOVER_SPEED = 0.3  # m/s, at most
THRUST_TIME = 0.5  # s over which the autopilot's own thrust is averaged
UNSET = np.full(3, np.nan)
LEVEL_DESCENT = np.array([np.nan, np.nan, VERTICAL_SPEED])  # m/s
IGNORED_RATES = (
    dialect.ATTITUDE_TARGET_TYPEMASK_BODY_ROLL_RATE_IGNORE
    | dialect.ATTITUDE_TARGET_TYPEMASK_BODY_PITCH_RATE_IGNORE
    | dialect.ATTITUDE_TARGET_TYPEMASK_BODY_YAW_RATE_IGNORE
)


def to_ned(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector
    return np.array([y, x, -z])


def to_px4_angles(attitude: Rotation) -> tuple[float, float, float]:
    """Its roll, pitch and yaw in rad, as PX4 counts them."""
    roll, pitch, yaw = attitude.as_euler("xyz")
    return roll, -pitch, wrap(math.pi / 2 - yaw)


def full_thrust_of(config: EnvConfig) -> float:
    """The commanded thrust that PX4's thrust of 1 stands for, in N. `mavp fit` reads its logs by the same scale."""
    vehicle: Any = config.vehicle
    if not hasattr(vehicle, "thrust_gain"):
        raise ConfigError("PX4 is commanded in attitude and thrust. Set vehicle_type to quadrotor.")
    return vehicle.max_thrust


class _Move(NamedTuple):
    """A straight flight in PX4's frame, which begins and ends gently. NaN leaves an axis free."""

    start: np.ndarray
    offset: np.ndarray = np.zeros(3)
    began: float = 0.0
    duration: float = 1.0
    drift: np.ndarray = np.zeros(3)  # m/s

    def setpoint(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        """A position and a velocity."""
        share = min(max((now - self.began) / self.duration, 0.0), 1.0)
        position = self.start + share**2 * (3 - 2 * share) * self.offset
        return position, self.drift + 6 * share * (1 - share) / self.duration * self.offset


class PX4Link:
    """A `Link` over MAVLink, which a safety pilot can hand the drone to. It has not flown: see docs/px4.md.

    It never stops the motors in the air. Use it in a `with` statement, which closes its port.

    Args:
        address: udpin:HOST:PORT to listen, udpout:HOST:PORT, tcp:HOST:PORT, or serial:DEVICE:BAUD.
        full_thrust: The commanded thrust that PX4's thrust of 1 stands for, in N. It is `vehicle.max_thrust`.
        send_poses: Whether PX4's estimator gets the motion capture from this link. If not, it needs a source of
            its own, whose origin and heading may be any.
        timer: In place of the module `time`, for a simulated drone.
    """

    take_off_delay = 2.5  # PX4 ramps its thrust up first

    def __init__(
        self, address: str, full_thrust: float, send_poses: bool = True, timer: Timer = time
    ) -> None:
        if check_number(full_thrust, "full_thrust") <= 0:
            raise ValueError(f"full_thrust is {full_thrust:g}, and must be positive.")
        self.timer = timer
        self.max_thrust: float | None = full_thrust
        self._full_thrust = full_thrust
        self._send_poses = send_poses
        self._connection = Connection(address, timer, self._stream)
        self._latest = self._connection.latest
        self._created = timer.monotonic()
        self._identified = False  # as a PX4 that may be sent poses
        self._pose: tuple[np.ndarray, Rotation] | None = None  # the last of the motion capture
        self._pose_time = -math.inf  # when one was last sent
        self._state_time = -math.inf  # when a heartbeat was last asked for
        self._own_thrust = 0.0  # PX4's, as a share
        self._own_thrust_time = -math.inf
        self._begin()
        self._connection.poll()  # its heartbeat tells a drone at udpout where to answer

    def _begin(self) -> None:
        """Forget any earlier flight."""
        self._move: _Move | None = None  # that is streamed
        self._yaw = 0.0  # rad, that PX4 is told to keep
        self._former_mode: tuple[int, int] | None = None  # to go back to, if this link changed it
        self._asked_to_arm = False
        self._engaged = False  # whether PX4 has flown by this link's setpoints
        self._problem = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._identified = False
        self._connection.close()

    def problem(self) -> str:
        if not self._identified:
            return ""
        self._connection.poll()
        self._average_thrust()
        self._engaged |= self._is_armed() and self._is_offboard()
        if not self._problem and (problem := self._silence() or self._loss_of_control()):
            self._problem = problem
            self._move = None  # without a stream, Offboard mode cannot be entered again
            if self._engaged:  # if PX4 still hears us, it brakes instead of flying its last tilt
                self._send_target(UNSET, np.zeros(3))
        return self._problem

    def send_pose(self, position: np.ndarray, attitude: Rotation | None) -> None:
        if attitude is None:
            return
        last = self._pose
        # A frozen pose would make PX4 fly away. Without one, it follows its IMU and then fails safe.
        is_frozen = last is not None and (position == last[0]).all() and attitude.approx_equal(last[1], 1e-12)
        self._pose = position, attitude
        now = self.timer.monotonic()
        if is_frozen or not (self._send_poses and self._identified) or now - self._pose_time < POSE_PERIOD:
            return
        self._pose_time = now
        pose = *to_ned(position), *to_px4_angles(attitude)
        unknown = [math.nan] * 21  # PX4 then takes the noise from its parameters
        self._connection.send(
            dialect.MAVLink_vision_position_estimate_message(
                round(1e6 * (now - self._created)), *pose, unknown
            )
        )

    def prepare(self, config: EnvConfig) -> None:
        full_thrust_of(config)
        self._begin()
        self._connection.connect()
        check_autopilot(self._connection, config.control_period)
        if self._is_armed() and self._is_offboard():
            raise ConfigError("The drone is armed in Offboard mode already, so another program flies it.")
        self._identified = True
        self._connection.wait(lambda: not self._disagreement(), SETTLING_TIME)
        self._connection.wait(lambda: False, CONVERGING_TIME)
        if problem := self._disagreement():
            raise ConfigError(problem)
        log.info("PX4's estimate agrees with the motion capture.")

    def check_arming(self) -> None:
        try:
            self._enter_offboard()
            if not self._connection.wait(self._can_arm, CHANGE_TIME):
                raise ConfigError(
                    "PX4's checks before arming fail in Offboard mode. QGroundControl lists the causes."
                    + self._connection.explanation()
                )
        finally:
            self._leave_offboard()
        log.info("PX4 accepts Offboard mode, and its checks before arming pass.")

    def keep_alive(self) -> None:
        now = self.timer.monotonic()
        if now - self._state_time >= STATE_PERIOD:
            self._state_time = now
            self._connection.ask_for("HEARTBEAT")
        self._stream()

    def arm(self) -> None:
        self._enter_offboard()
        self._asked_to_arm = True
        accepted = self._connection.command(dialect.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        if not (accepted and self._connection.wait(self._is_armed, CHANGE_TIME)):
            raise ConfigError(f"PX4 refuses to arm.{self._connection.explanation()}")
        self._engaged = True

    def take_off(self, height: float, duration: float) -> None:
        assert self._pose
        self.move_by(np.array([0.0, 0.0, height - self._pose[0][2]]), duration)

    def move_by(self, offset: np.ndarray, duration: float) -> None:
        turned = Rotation.from_euler("z", self._heading_difference()).apply(to_ned(offset))
        self._follow(_Move(self._position(), turned, self.timer.monotonic(), duration))

    def hover_thrust(self) -> float | None:
        if self._connection.age("ATTITUDE_TARGET") > THRUST_TIME:
            return None
        return self._own_thrust * self._full_thrust

    def send(self, values: Mapping[str, float]) -> None:
        share = values["thrust"] / self._full_thrust
        if share > 1 + 1e-6:
            raise ValueError(
                f"A thrust of {values['thrust']:.3f} N is beyond the limit of {self._full_thrust:.3f} N."
            )
        if self._problem:
            return
        self._move = None  # an attitude is never repeated, so PX4's timeout begins if the policy hangs
        # The values are for the heading that the drone has, and the setpoint has the one that it is to keep.
        pitch, roll = turn_tilt(values["pitch"], values["roll"], self._latest["ATTITUDE"].yaw - self._yaw)
        x, y, z, w = Rotation.from_euler("xyz", [roll, -pitch, self._yaw]).as_quat()
        self._connection.send(
            dialect.MAVLink_set_attitude_target_message(
                *self._header(), IGNORED_RATES, [w, x, y, z], 0.0, 0.0, 0.0, min(max(share, 0.0), 1.0)
            )
        )

    def land(self, height: float, duration: float, level: bool) -> None:
        self._follow(_Move(UNSET, drift=LEVEL_DESCENT) if level else self._descent())

    def is_landing(self) -> bool:
        return not self.problem() and self._is_airborne()

    def disarm(self) -> None:
        """PX4 refuses in the air. The setpoints then end, and its failsafe takes over."""
        is_ours = (self._asked_to_arm or self._engaged) and not self._problem
        if is_ours and not self._is_airborne():
            self._connection.command(dialect.MAV_CMD_COMPONENT_ARM_DISARM, 0)
            self._connection.wait(lambda: not self._is_armed(), CHANGE_TIME)
        self._leave_offboard()

    def needs_poses(self) -> bool:
        if not (self._send_poses and self._identified):
            return False
        self._connection.poll()
        if self._connection.age("ATTITUDE") > SETTLING_TIME:
            return False  # nothing reaches it
        if self._connection.age("HEARTBEAT") > TIMEOUTS["HEARTBEAT"]:
            return self._is_airborne()
        return self._is_armed()

    def require_safety_pilot(self) -> None:
        if not has_transmitter(self._connection):
            raise ConfigError("PX4 receives no transmitter, so no safety pilot can fly it. Switch theirs on.")

    def handover_problem(self) -> str:
        if not (self._is_armed() and self._is_airborne()):
            return "The safety pilot has not taken off yet."
        if (speed := np.linalg.norm(self._velocity())) > HANDOVER_SPEED:
            return f"The drone must hover, and it moves at {speed:.1f} m/s."
        return self._disagreement()

    def offer(self, ready: bool) -> None:
        """PX4 refuses Offboard mode unless setpoints arrive."""
        if not self._engaged:
            self._yaw = self._latest["ATTITUDE"].yaw
            self._move = _Move(self._position()) if ready and not self._problem else None

    def has_control(self) -> bool:
        return not self.problem() and self._engaged

    def hold(self) -> None:
        self._follow(_Move(self._stopping_place()))

    def _enter_offboard(self) -> None:
        self._yaw = self._latest["ATTITUDE"].yaw
        self._move = self._descent()  # which keeps a drone on the floor
        self._connection.wait(lambda: False, STREAM_TIME)
        if not self._connection.fetch("HEARTBEAT"):
            raise ConfigError(f"PX4 at {self._connection.address} does not answer.")
        if self._is_armed():
            raise ConfigError("The drone is armed already. Land and disarm it first.")
        custom_mode = self._latest["HEARTBEAT"].custom_mode
        self._former_mode = self._mode(), custom_mode >> 24
        if not (self._set_mode(OFFBOARD, 0) and self._connection.wait(self._is_offboard, CHANGE_TIME)):
            raise ConfigError(f"PX4 refuses Offboard mode.{self._connection.explanation()}")

    def _leave_offboard(self) -> None:
        self._move = None
        former = self._former_mode
        self._former_mode = None
        if former and self._connection.fetch("HEARTBEAT") and self._is_offboard() and not self._is_armed():
            self._set_mode(*former)

    def _set_mode(self, main: int, sub: int) -> bool:
        flag = dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        return self._connection.command(dialect.MAV_CMD_DO_SET_MODE, flag, main, sub)

    def _follow(self, move: _Move) -> None:
        if not self._problem:
            self._move = move
            self._stream()

    def _stream(self) -> None:
        if self._move:
            self._send_target(*self._move.setpoint(self.timer.monotonic()))

    def _send_target(self, position: np.ndarray, velocity: np.ndarray) -> None:
        # Along an axis with neither a position nor a velocity, PX4 is told not to accelerate.
        acceleration = np.where(np.isnan(position) & np.isnan(velocity), 0.0, np.nan)
        fields = np.r_[position, velocity, acceleration]
        # A set bit of the mask leaves the field in its place out.
        left_out = sum(1 << bit for bit, field in enumerate(fields) if math.isnan(field))
        mask = left_out | dialect.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE
        self._connection.send(
            dialect.MAVLink_set_position_target_local_ned_message(
                *self._header(), dialect.MAV_FRAME_LOCAL_NED, mask, *np.nan_to_num(fields), self._yaw, 0.0
            )
        )

    def _header(self) -> tuple[int, int, int]:
        return round(1000 * (self.timer.monotonic() - self._created)), *self._connection.target

    def _descent(self) -> _Move:
        """PX4 detects a landing only while it is told a downward velocity."""
        north, east, _ = self._stopping_place()
        return _Move(np.array([north, east, math.nan]), drift=np.array([0.0, 0.0, VERTICAL_SPEED]))

    def _stopping_place(self) -> np.ndarray:
        return self._position() + BRAKING_TIME * self._velocity()

    def _position(self) -> np.ndarray:
        local = self._latest["LOCAL_POSITION_NED"]
        return np.array([local.x, local.y, local.z])

    def _velocity(self) -> np.ndarray:
        local = self._latest["LOCAL_POSITION_NED"]
        return np.array([local.vx, local.vy, local.vz])

    def _mode(self) -> int:
        return self._latest["HEARTBEAT"].custom_mode >> 16 & 0xFF

    def _is_offboard(self) -> bool:
        return self._mode() == OFFBOARD

    def _is_armed(self) -> bool:
        return bool(self._latest["HEARTBEAT"].base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)

    def _is_airborne(self) -> bool:
        return self._latest["EXTENDED_SYS_STATE"].landed_state != dialect.MAV_LANDED_STATE_ON_GROUND

    def _can_arm(self) -> bool:
        """PX4 reports that for its present mode, so the report must be newer than the change."""
        status = self._connection.fetch("SYS_STATUS")
        return bool(status and status.onboard_control_sensors_health & dialect.MAV_SYS_STATUS_PREARM_CHECK)

    def _average_thrust(self) -> None:
        if "ATTITUDE_TARGET" in self._latest:
            now = self.timer.monotonic()
            gain = 1 - math.exp((self._own_thrust_time - now) / THRUST_TIME)
            self._own_thrust += gain * (self._latest["ATTITUDE_TARGET"].thrust - self._own_thrust)
            self._own_thrust_time = now

    def _silence(self) -> str:
        for kind, timeout in TIMEOUTS.items():
            if self._connection.age(kind) > timeout:
                return f"The link to {self._connection.address} was lost: no {kind} came for {timeout:g} s."
        return ""

    def _loss_of_control(self) -> str:
        if not self._engaged:
            return ""
        state = self._latest["HEARTBEAT"].system_status
        if not self._is_armed() or state == dialect.MAV_STATE_FLIGHT_TERMINATION:
            return f"PX4 has stopped the motors.{self._connection.explanation()}"
        if self._is_offboard():
            return ""
        mode = MODES.get(self._mode(), "another")
        if state == dialect.MAV_STATE_CRITICAL:
            return f"PX4's failsafe has taken over, in {mode} mode.{self._connection.explanation()}"
        return f"The safety pilot has taken over, in {mode} mode."

    def _heading_difference(self) -> float:
        """By which PX4's yaw exceeds that of the motion capture, in rad."""
        assert self._pose
        return wrap(self._latest["ATTITUDE"].yaw - to_px4_angles(self._pose[1])[2])

    def _disagreement(self) -> str:
        """Between PX4's estimate and the motion capture."""
        if not self._pose:
            return "The motion capture gives no attitude of the drone."
        position, attitude = self._pose
        roll, pitch, _ = to_px4_angles(attitude)
        own = self._latest["ATTITUDE"]
        if (tilt := math.hypot(wrap(own.roll - roll), own.pitch - pitch)) > TILT_TOLERANCE:
            return (
                f"PX4 and the motion capture differ by {math.degrees(tilt):.0f} degrees in the drone's tilt. Define "
                "its rigid body while it is level, with x forwards and z up."
            )
        if not self._send_poses:
            return ""
        advice = "Let its estimator fuse external position and yaw (EKF2_EV_CTRL), or send it no poses."
        if (turn := abs(self._heading_difference())) > HEADING_TOLERANCE:
            return (
                f"PX4's heading is {math.degrees(turn):.0f} degrees from that of the motion capture. {advice}"
            )
        if not (distance := math.dist(self._position(), to_ned(position))) <= POSITION_TOLERANCE:
            return f"PX4's position is {distance:.2f} m from that of the motion capture. {advice}"
        return ""
