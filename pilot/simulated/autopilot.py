"""The part of PX4 that a `PX4Link` talks to, written from its manual and source. It is not PX4's own code.

It has PX4's frames, modes, refusals and timeout, and a safety pilot. Its attitude loop is the simulator's.
"""

import logging
import math
import struct
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.formats import schema
from mavp_gym.pilot.links.mavlink import Message, dialect
from mavp_gym.pilot.simulated.control import PositionController, Target
from mavp_gym.pilot.simulated.drone import Drone

log = logging.getLogger(__name__)

SYSTEM = 1
VERSION = 1 << 24 | 15 << 16  # 1.15
POSITION = 3, 0  # a main mode and a sub-mode
OFFBOARD = 6, 0
LAND = 4, 6
NAMES = {POSITION: "Position", OFFBOARD: "Offboard", LAND: "Land"}
PARAMETERS = {"COM_OF_LOSS_T": 0.3, "COM_OBL_RC_ACT": 4, "COM_RC_OVERRIDE": 3, "MAV_FWDEXTSP": 1}
# Each of these half turns is its own inverse.
NED = Rotation.from_rotvec(math.pi * np.array([1, 1, 0]) / math.sqrt(2))  # to and from east-north-up
FRD = Rotation.from_rotvec([math.pi, 0, 0])  # to and from forward-left-up
STREAM_TIME = 1.0  # s of setpoints that Offboard mode needs
LIFT_OFF_TIME = 1.5  # s in which the thrust ramps up
LANDED_TIME = 1.0  # s on the ground until that is detected
DISARM_TIME = 2.0  # s from then until the motors stop
LANDING_SPEED = 0.5  # m/s
IDLE = 0.1  # of the full thrust
FUSION_GAIN = 0.3  # of each external pose
REACTION_TIME = 2.0  # s in which the safety pilot hands over or takes back
PILOTS_PATIENCE = 20.0  # s for which they wait to hand over
Fault = Literal[
    "lost-link",  # nothing arrives either way
    "lost-heartbeat",  # only the heartbeats are missing
    "takeover",  # the safety pilot switches to Position mode
    "refused-mode",
    "refused-arming",
    "no-transmitter",
    "no-fusion",  # the estimator ignores external poses, and has an origin and a heading of its own
    "weak-thrust",  # the motors give less than the config says
]
WEAK_THRUST = 0.65


class Setup(schema.Section):
    """Of a simulated PX4."""

    safety_pilot: bool = False  # who hovers at the start, hands the drone over, and takes it back
    fault: Fault | None = None
    onset: schema.NonNegative = 2.0  # s into the policy's flight, for the first three faults
    parameters: dict[str, int | float] = {}  # laid over PARAMETERS


class Autopilot:
    """Pass each message to `receive`, call `step` once a control period, and send what is in `outbox`."""

    def __init__(self, drone: Drone, setup: Setup) -> None:
        self._drone = drone
        self._setup = setup
        self._parameters = PARAMETERS | setup.parameters
        self._strength = WEAK_THRUST if setup.fault == "weak-thrust" else 1.0
        self.outbox: list[Message] = []
        self.events: list[str] = []  # each change of its mode or its arming
        self.mode = POSITION
        self.is_armed = setup.safety_pilot
        self.disarmed = math.inf  # when its motors stopped
        self._in_failsafe = False
        self._landed = not setup.safety_pilot
        self._changed = 0.0  # when the mode last did
        self._began = math.inf  # when the first attitude setpoint was flown
        self._connected = math.inf  # when the first message came
        self._stream_began = self._stream_ended = -math.inf  # the setpoints' times
        self._attitude_time = -math.inf  # of the last attitude setpoint
        self._ramp_began = -math.inf  # when the thrust began to rise
        self._airborne = -math.inf  # when it was last in the air
        self._setpoint: Target | tuple[Rotation, float] | None = None  # in its own frame, with z up
        self._hold = self._here()
        self._controller = self._new_controller()
        self._thrust = 0.0
        self._periods = {"HEARTBEAT": 1.0, "SYS_STATUS": 1.0}  # s, of its streams
        self._sent: dict[str, float] = {}
        # At first its estimator has an origin and a heading of its own.
        self._yaw_error = math.pi / 2
        self._turn = Rotation.from_euler("z", self._yaw_error)
        self._shift = -self._turn.apply(drone.now.quad_position.copy())

    @property
    def is_reachable(self) -> bool:
        return not self._suffers("lost-link")

    def receive(self, message: Message) -> None:
        self._connected = min(self._connected, self._drone.time)
        if getattr(message, "target_system", 0) not in (0, SYSTEM):
            return
        match message.get_type():
            case "COMMAND_LONG":
                result = dialect.MAV_RESULT_ACCEPTED if self._obey(message) else dialect.MAV_RESULT_DENIED
                self.outbox.append(dialect.MAVLink_command_ack_message(message.command, result))
            case "PARAM_REQUEST_READ" if message.param_id in self._parameters:
                self.outbox.append(self._parameter_value(message.param_id))
            case "VISION_POSITION_ESTIMATE" if self._setup.fault != "no-fusion":
                self._fuse(message)
            case "SET_ATTITUDE_TARGET":
                w, x, y, z = message.q
                self._take_setpoint((NED * Rotation.from_quat([x, y, z, w]) * FRD, message.thrust))
            case "SET_POSITION_TARGET_LOCAL_NED" if message.coordinate_frame == dialect.MAV_FRAME_LOCAL_NED:
                self._take_setpoint(_target_of(message))

    def step(self) -> None:
        self._act_as_safety_pilot()
        if self.is_armed and self.mode == OFFBOARD and not self._has_stream():
            self._fail_safe()
        attitude, self._thrust = self._steer()
        self._drone.step(attitude, self._strength * self._thrust)
        self._detect_landing()
        for kind, period in self._periods.items():
            if self._drone.time - self._sent.get(kind, -math.inf) >= period - 1e-9:
                self._sent[kind] = self._drone.time
                self._report(kind)

    def _suffers(self, fault: Fault) -> bool:
        return self._setup.fault == fault and self._drone.time - self._began >= self._setup.onset

    def _note(self, event: str) -> None:
        self.events.append(event)
        log.info("Simulated PX4: %s.", event)

    def _refuse(self, text: str) -> bool:
        self.outbox.append(dialect.MAVLink_statustext_message(dialect.MAV_SEVERITY_CRITICAL, text.encode()))
        return False

    def _obey(self, message: Message) -> bool:
        match message.command:
            case dialect.MAV_CMD_REQUEST_MESSAGE:
                return self._report(dialect.mavlink_map[round(message.param1)].msgname)
            case dialect.MAV_CMD_SET_MESSAGE_INTERVAL:
                self._periods[dialect.mavlink_map[round(message.param1)].msgname] = message.param2 / 1e6
                return True
            case dialect.MAV_CMD_DO_SET_MODE:
                return self._set_mode((round(message.param2), round(message.param3)))
            case dialect.MAV_CMD_COMPONENT_ARM_DISARM:
                return self._arm() if round(message.param1) else self._disarm()
        return False

    def _set_mode(self, mode: tuple[int, int]) -> bool:
        has_streamed = self._has_streamed(STREAM_TIME)
        if mode not in NAMES or (
            mode == OFFBOARD and (self._setup.fault == "refused-mode" or not has_streamed)
        ):
            return self._refuse("Switching to this mode is currently not possible")
        if mode != self.mode:
            self._note(f"{NAMES[mode]} mode")
            self.mode = mode
            self._changed = self._drone.time
            self._hold = self._here()
            self._setpoint = None
        return True

    def _can_arm(self) -> bool:
        return self._setup.fault != "refused-arming" and (self.mode != OFFBOARD or self._has_stream())

    def _arm(self) -> bool:
        if not self._can_arm():
            return self._refuse("Arming denied: Resolve system health failures")
        if not self.is_armed:
            self._note("armed")
        self.is_armed = True
        self._airborne = -math.inf
        return True

    def _disarm(self) -> bool:
        if not self._landed:
            return self._refuse("Disarming denied: not landed")
        if self.is_armed:
            self._note("disarmed")
            self.disarmed = self._drone.time
        self.is_armed = self._in_failsafe = False
        return True

    def _has_stream(self) -> bool:
        return self._drone.time - self._stream_ended < self._parameters["COM_OF_LOSS_T"]

    def _has_streamed(self, duration: float) -> bool:
        return self._has_stream() and self._drone.time - self._stream_began >= duration

    def _take_setpoint(self, setpoint: Target | tuple[Rotation, float]) -> None:
        if not self._parameters["MAV_FWDEXTSP"]:
            return
        now = self._drone.time
        if not self._has_stream():
            self._stream_began = now
        self._stream_ended = now
        if self.mode != OFFBOARD:
            return
        self._setpoint = setpoint
        if self.is_armed and not isinstance(setpoint, Target):
            self._attitude_time = now
            if not self._drone.has_begun:
                self._began = now
                self._drone.begin()

    def _fail_safe(self) -> None:
        self._note("failsafe")
        self._refuse("Failsafe activated: no offboard signal")
        self._in_failsafe = True
        self._set_mode(LAND if self._parameters["COM_OBL_RC_ACT"] == 4 else POSITION)

    def _act_as_safety_pilot(self) -> None:
        now = self._drone.time
        if not self.is_armed:
            return
        if self.mode == OFFBOARD:
            is_handed_back = (
                self._setup.safety_pilot
                and self._drone.has_begun
                and now - self._attitude_time > REACTION_TIME
            )
            if is_handed_back or self._suffers("takeover"):
                self._drone.end()
                self._set_mode(POSITION)
        elif self._setup.safety_pilot and not self.events and self._has_streamed(REACTION_TIME):
            self._set_mode(OFFBOARD)

    def _steer(self) -> tuple[Rotation, float]:
        """The attitude in the room, and the thrust."""
        now = self._drone.now
        level = Rotation.from_euler("z", self._drone.heading)
        if not self.is_armed:
            return level, 0.0
        if self.mode != OFFBOARD or self._setpoint is None:
            # A safety pilot flies by eye, so the estimator's errors do not matter.
            target = self._hold
            if self._should_land():
                target = target._replace(
                    position=target.position * (1, 1, math.nan), velocity=np.array([0, 0, -LANDING_SPEED])
                )
            if self._drone.is_standing:
                return level, IDLE
            return self._controller.steer(target, now.quad_position, now.quad_velocity)
        if isinstance(self._setpoint, Target):
            position, velocity = self._estimate()
            if self._drone.is_standing and not self._may_lift_off(self._setpoint.climbs_from(position)):
                self._controller = self._new_controller()
                return level, IDLE
            attitude, thrust = self._controller.steer(self._setpoint, position, velocity)
        else:
            attitude, thrust = self._setpoint
            self._controller = self._new_controller()
        return Rotation.from_euler("z", -self._yaw_error) * attitude, thrust

    def _should_land(self) -> bool:
        now = self._drone.time
        if self.mode == POSITION and not self.events:
            return now - self._connected > PILOTS_PATIENCE
        return self.mode == LAND or (self.mode == POSITION and now - self._changed > REACTION_TIME)

    def _may_lift_off(self, is_wanted: bool) -> bool:
        if not is_wanted:
            self._ramp_began = self._drone.time
        return self._drone.time - self._ramp_began > LIFT_OFF_TIME

    def _new_controller(self) -> PositionController:
        """PX4 estimates the thrust of a hover as it flies."""
        hover_thrust = self._drone.hover_thrust() / self._strength
        return PositionController(self._drone.config.control_period, hover_thrust)

    def _detect_landing(self) -> None:
        now = self._drone.time
        if not self._drone.is_standing:
            self._airborne = now
        self._landed = now - self._airborne > LANDED_TIME
        if (
            self.is_armed
            and math.isfinite(self._airborne)
            and now - self._airborne > LANDED_TIME + DISARM_TIME
        ):
            self._disarm()

    def _here(self) -> Target:
        return Target(self._drone.now.quad_position, np.zeros(3), self._drone.heading)

    def _estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """Its position and velocity, with z up."""
        now = self._drone.now
        position, velocity = self._turn.apply(np.array([now.quad_position, now.quad_velocity]))
        return position + self._shift, velocity

    def _fuse(self, pose: Message) -> None:
        self._turn = Rotation.identity()
        error = NED.apply([pose.x, pose.y, pose.z]) - self._estimate()[0]
        self._shift += FUSION_GAIN * error
        attitude = NED * Rotation.from_euler("xyz", [pose.roll, pose.pitch, pose.yaw]) * FRD
        turn = attitude.as_euler("xyz")[2] - self._drone.heading - self._yaw_error
        self._yaw_error += FUSION_GAIN * math.remainder(turn, math.tau)

    def _parameter_value(self, name: str) -> Message:
        value = self._parameters[name]
        kind = dialect.MAV_PARAM_TYPE_REAL32
        if isinstance(PARAMETERS.get(name, value), int):  # it goes as its own bytes
            (value,) = struct.unpack("<f", struct.pack("<i", int(value)))
            kind = dialect.MAV_PARAM_TYPE_INT32
        return dialect.MAVLink_param_value_message(name.encode(), value, kind, len(self._parameters), 0)

    def _report(self, kind: str) -> bool:
        if message := self._message(kind):
            self.outbox.append(message)
        return bool(message)

    def _message(self, kind: str) -> Message | None:
        stamp = round(1000 * self._drone.time)
        match kind:
            case "HEARTBEAT" if not self._suffers("lost-heartbeat"):
                return self._heartbeat()
            case "ATTITUDE":
                own = Rotation.from_euler("z", self._yaw_error).as_matrix() @ self._drone.now.quad_rotation
                angles = (NED * Rotation.from_matrix(own) * FRD).as_euler("xyz")
                return dialect.MAVLink_attitude_message(stamp, *angles, 0, 0, 0)
            case "LOCAL_POSITION_NED":
                return dialect.MAVLink_local_position_ned_message(stamp, *NED.apply(self._estimate()).ravel())
            case "ATTITUDE_TARGET":
                return dialect.MAVLink_attitude_target_message(stamp, 0, [1, 0, 0, 0], 0, 0, 0, self._thrust)
            case "EXTENDED_SYS_STATE":
                state = (
                    dialect.MAV_LANDED_STATE_ON_GROUND if self._landed else dialect.MAV_LANDED_STATE_IN_AIR
                )
                return dialect.MAVLink_extended_sys_state_message(dialect.MAV_VTOL_STATE_UNDEFINED, state)
            case "SYS_STATUS":
                has_transmitter = self._setup.fault != "no-transmitter"
                present = dialect.MAV_SYS_STATUS_SENSOR_RC_RECEIVER if has_transmitter else 0
                health = present | (dialect.MAV_SYS_STATUS_PREARM_CHECK if self._can_arm() else 0)
                return dialect.MAVLink_sys_status_message(present, present, health, *[0] * 10)
            case "AUTOPILOT_VERSION":
                return dialect.MAVLink_autopilot_version_message(0, VERSION, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0)
        return None

    def _heartbeat(self) -> Message:
        flags = dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        state = dialect.MAV_STATE_STANDBY
        if self.is_armed:
            flags |= dialect.MAV_MODE_FLAG_SAFETY_ARMED
            state = dialect.MAV_STATE_CRITICAL if self._in_failsafe else dialect.MAV_STATE_ACTIVE
        main, sub = self.mode
        return dialect.MAVLink_heartbeat_message(
            dialect.MAV_TYPE_QUADROTOR, dialect.MAV_AUTOPILOT_PX4, flags, main << 16 | sub << 24, state, 3
        )


def _target_of(message: Message) -> Target:
    """A set bit of its mask leaves a field out."""
    fields = [message.x, message.y, message.z, message.vx, message.vy, message.vz]
    north, east, down, north_rate, east_rate, down_rate = (
        math.nan if message.type_mask >> bit & 1 else field for bit, field in enumerate(fields)
    )
    velocity = np.array([east_rate, north_rate, -down_rate])
    return Target(np.array([east, north, -down]), velocity, math.pi / 2 - message.yaw)
