"""What a PX4 autopilot must be, and how it must be set up, to be flown in a room. No parameter is ever changed."""

import logging

from mavp_gym.errors import ConfigError
from mavp_gym.pilot.links.mavlink import Connection, dialect

log = logging.getLogger(__name__)

OLDEST_VERSION = 1, 14  # in which the failsafes took their present form
MULTICOPTERS = (dialect.MAV_TYPE_QUADROTOR, dialect.MAV_TYPE_HEXAROTOR, dialect.MAV_TYPE_OCTOROTOR)
# Messages a second.
STREAMS = {
    "ATTITUDE": 30,
    "LOCAL_POSITION_NED": 30,
    "ATTITUDE_TARGET": 10,
    "EXTENDED_SYS_STATE": 5,
    "SYS_STATUS": 2,
}
# PX4 flies the last attitude until its timeout. In half a second, 25 degrees of tilt add 2.3 m/s.
LONGEST_TIMEOUT = 0.5  # s
LEAST_PERIODS = 3  # that the timeout must last, so that one late command does not end the flight
# The values of COM_OBL_RC_ACT that neither climb to the ceiling nor drop the drone.
POSITION = 0
ALTITUDE = 1
LAND = 4
HOLD = 5
FAILSAFES = {POSITION: "Position", ALTITUDE: "Altitude", LAND: "Land", HOLD: "Hold"}
STICKS_IN_OFFBOARD = 2  # the bit of COM_RC_OVERRIDE


def check_autopilot(connection: Connection, period: float) -> None:
    """Start the streams that a flight reads, and raise a ConfigError for anything unfit. `period` is in s."""
    version = _check_identity(connection)
    for kind, rate in STREAMS.items():
        connection.subscribe(kind, rate)
    for kind in STREAMS.keys() - {"ATTITUDE_TARGET"}:  # which a drone on the floor need not have
        if not connection.wait(lambda kind=kind: kind in connection.latest, 2.0):  # type: ignore[misc]
            raise ConfigError(f"PX4 sends no {kind}. Check its estimator.{connection.explanation()}")
    log.info("PX4 %s is connected at %s.", version, connection.address)
    if connection.parameter("MAV_FWDEXTSP") == 0:
        raise ConfigError("PX4 ignores external setpoints. Set its parameter MAV_FWDEXTSP to 1.")
    _check_failsafe(connection, period)
    if has_transmitter(connection):
        sticks = int(connection.parameter("COM_RC_OVERRIDE") or 0) & STICKS_IN_OFFBOARD
        means = "the mode switch or the sticks" if sticks else "the mode switch, and NOT with the sticks"
        log.info("The safety pilot can take over with %s.", means)
    else:
        log.info("PX4 receives no transmitter, so nobody can take over.")


def has_transmitter(connection: Connection) -> bool:
    present = connection.latest["SYS_STATUS"].onboard_control_sensors_present
    return bool(present & dialect.MAV_SYS_STATUS_SENSOR_RC_RECEIVER)


def _check_identity(connection: Connection) -> str:
    """Returns its version."""
    heartbeat = connection.fetch("HEARTBEAT")
    report = connection.fetch("AUTOPILOT_VERSION")
    if heartbeat and (heartbeat.autopilot != dialect.MAV_AUTOPILOT_PX4 or heartbeat.type not in MULTICOPTERS):
        raise ConfigError(f"The vehicle at {connection.address} is not a multicopter that runs PX4.")
    if not (heartbeat and report):
        raise ConfigError(f"The autopilot at {connection.address} is heard, but does not answer.")
    major = report.flight_sw_version >> 24
    minor = report.flight_sw_version >> 16 & 0xFF
    if (major, minor) < OLDEST_VERSION:
        oldest = ".".join(map(str, OLDEST_VERSION))
        raise ConfigError(f"PX4 is at version {major}.{minor}, and must be at {oldest} or later.")
    return f"{major}.{minor}"


def _check_failsafe(connection: Connection, period: float) -> None:
    timeout = _required(connection, "COM_OF_LOSS_T")
    shortest = LEAST_PERIODS * period
    if shortest > LONGEST_TIMEOUT:
        raise ConfigError(
            f"control_period is {period:g} s, and PX4 needs a setpoint every {LONGEST_TIMEOUT / LEAST_PERIODS:.2f} s."
        )
    if not round(shortest, 3) <= round(timeout, 3) <= LONGEST_TIMEOUT:
        raise ConfigError(
            f"If this program stopped, PX4 would fly its last tilt for {timeout:.3g} s. "
            f"Set its parameter COM_OF_LOSS_T to between {shortest:.3g} and {LONGEST_TIMEOUT:g}."
        )
    action = int(_required(connection, "COM_OBL_RC_ACT"))
    if action != LAND and not has_transmitter(connection):
        raise ConfigError(
            "PX4 receives no transmitter, so it must land if this program stops. Switch the safety pilot's "
            f"transmitter on, or set the parameter COM_OBL_RC_ACT to {LAND} (Land)."
        )
    if action not in FAILSAFES:
        choices = ", ".join(f"{value} ({name})" for value, name in FAILSAFES.items())
        raise ConfigError(
            f"PX4's parameter COM_OBL_RC_ACT is {action}, which is not safe in a room. Set it to one of {choices}."
        )
    log.info("If this program stops, PX4 changes to %s mode after %.2g s.", FAILSAFES[action], timeout)


def _required(connection: Connection, name: str) -> float:
    value = connection.parameter(name)
    if value is None:
        raise ConfigError(f"PX4 does not give its parameter {name}.")
    return value
