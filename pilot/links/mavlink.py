"""A MAVLink connection to one autopilot: its latest messages, its commands and its parameters."""

import math
import re
import struct
import threading
from collections.abc import Callable
from typing import Any

from mavp_gym.errors import ConfigError, needs_extra
from mavp_gym.pilot.links.base import Timer

with needs_extra("px4", "pymavlink"):
    from pymavlink import mavutil
    from pymavlink.dialects.v20 import common as dialect

Message = Any  # one of pymavlink's
OWN_SYSTEM = 245  # the id by which PX4 knows this program
HEARTBEAT_PERIOD = 1.0  # s
POLLING = 0.05  # s between two looks for an answer
ATTEMPTS = 3  # of a request, since a message may be lost
ANSWER_TIME = 0.5  # s that each is given
CONNECTING_TIME = 5.0  # s
RECENT_TEXT = 2.0  # s for which a warning of the autopilot may explain a refusal
READ_SIZE = 65535  # bytes
# pymavlink would also open logs, and run a file that is a program.
ADDRESS = re.compile(
    r"(?P<network>(udpin|udpout|tcp):[^:\s]+:(?P<port>\d+))|serial:(?P<device>.+):(?P<baud>\d+)"
)
ADDRESS_FORMS = "udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or serial:DEVICE:BAUD"


def _open(address: str) -> Any:
    found = ADDRESS.fullmatch(address)
    if not found or int(found["port"] or 0) > 65535:
        raise ConfigError(f"The MAVLink address is {address!r:.80}, and must be {ADDRESS_FORMS}.")
    try:
        if found["network"]:
            return mavutil.mavlink_connection(address, retries=1)
        return mavutil.mavserial(found["device"], int(found["baud"]))
    except OSError as error:
        raise ConfigError(f"{address} cannot be opened: {error}") from None


class Connection:
    """Only `send` may be called from a second thread.

    Args:
        address: In one of the `ADDRESS_FORMS`.
        timer: On which it waits for answers.
        while_waiting: Is called meanwhile, so that a stream of setpoints goes on.
    """

    def __init__(self, address: str, timer: Timer, while_waiting: Callable[[], None]) -> None:
        self.address = address
        self._timer = timer
        self._while_waiting = while_waiting
        self._port = _open(address)
        self._protocol = dialect.MAVLink(self._port, OWN_SYSTEM, dialect.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._protocol.robust_parsing = True  # a radio's noise is skipped
        self._sending = threading.Lock()
        self._autopilots: set[tuple[int, int]] = set()  # the system and the component of each that was heard
        self.target = 0, 0  # those of the one that is flown, once connected
        self.latest: dict[str, Message] = {}  # by type
        self._times: dict[str, float] = {}  # at which they were read
        self._results: dict[int, int] = {}  # by command
        self._parameters: dict[str, float] = {}
        self._heartbeat_time = -math.inf  # of our own last

    def connect(self) -> None:
        """Wait for the autopilot's heartbeat."""
        if not self.wait(lambda: bool(self._autopilots), CONNECTING_TIME):
            raise ConfigError(
                f"No autopilot was heard at {self.address} for {CONNECTING_TIME:g} s. Check the address, and that "
                "the drone is switched on."
            )
        self.wait(lambda: False, 1.5 * HEARTBEAT_PERIOD)
        if len(self._autopilots) > 1:
            systems = " and ".join(str(system) for system, _ in sorted(self._autopilots))
            raise ConfigError(
                f"The autopilots of systems {systems} are all at {self.address}. Give this drone a port of its own."
            )
        (self.target,) = self._autopilots

    def close(self) -> None:
        with self._sending:
            self._port.close()

    def send(self, message: Message) -> None:
        with self._sending:
            self._protocol.send(message)

    def poll(self) -> None:
        """Read all that has arrived, and send our heartbeat if it is due."""
        now = self._timer.monotonic()
        if now - self._heartbeat_time >= HEARTBEAT_PERIOD:
            self._heartbeat_time = now
            kind = dialect.MAV_TYPE_ONBOARD_CONTROLLER
            state = dialect.MAV_STATE_ACTIVE
            self.send(dialect.MAVLink_heartbeat_message(kind, dialect.MAV_AUTOPILOT_INVALID, 0, 0, state, 3))
        while data := self._read():
            for message in self._protocol.parse_buffer(data) or ():
                self._take(message, now)

    def age(self, kind: str) -> float:
        """Of the latest message of this type, in s."""
        return self._timer.monotonic() - self._times.get(kind, -math.inf)

    def wait(self, condition: Callable[[], bool], duration: float) -> bool:
        """Whether the condition came true within `duration` seconds."""
        end = self._timer.monotonic() + duration
        while True:
            self.poll()
            if condition():
                return True
            if self._timer.monotonic() >= end:
                return False
            self._while_waiting()
            self._timer.sleep(POLLING)

    def send_command(self, command: int, *parameters: float) -> None:
        """Without waiting for its result."""
        padded = [*parameters, *[0.0] * (7 - len(parameters))]
        self.send(dialect.MAVLink_command_long_message(*self.target, command, 0, *padded))

    def command(self, command: int, *parameters: float) -> bool:
        """Whether the autopilot accepted it."""
        self._results.pop(command, None)
        self._request(lambda: self.send_command(command, *parameters), lambda: command in self._results)
        return self._results.get(command) == dialect.MAV_RESULT_ACCEPTED

    def fetch(self, kind: str) -> Message | None:
        """A fresh message of this type, or None if the autopilot sends none."""
        before = self.latest.get(kind)
        arrived = self._request(lambda: self.ask_for(kind), lambda: self.latest.get(kind) is not before)
        return self.latest[kind] if arrived else None

    def ask_for(self, kind: str) -> None:
        """One message of this type, without waiting for it."""
        self.send_command(dialect.MAV_CMD_REQUEST_MESSAGE, _number_of(kind))

    def subscribe(self, kind: str, rate: float) -> None:
        """Ask for `rate` messages of this type a second."""
        self.command(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, _number_of(kind), 1e6 / rate)

    def parameter(self, name: str) -> float | None:
        """Its value, or None if the autopilot has no such parameter."""
        self._parameters.pop(name, None)
        request = dialect.MAVLink_param_request_read_message(*self.target, name.encode(), -1)
        self._request(lambda: self.send(request), lambda: name in self._parameters)
        return self._parameters.get(name)

    def explanation(self) -> str:
        """The autopilot's latest warning, to follow a sentence, if it is recent."""
        if self.age("STATUSTEXT") > RECENT_TEXT:
            return ""
        return f" It says: {self.latest['STATUSTEXT'].text.strip()!r}."

    def _request(self, ask: Callable[[], None], is_answered: Callable[[], bool]) -> bool:
        for _ in range(ATTEMPTS):
            ask()
            if self.wait(is_answered, ANSWER_TIME):
                return True
        return False

    def _read(self) -> bytes:
        try:
            return self._port.recv(READ_SIZE)
        except OSError:  # a cable was pulled, which the missing heartbeat will show
            return b""

    def _take(self, message: Message, now: float) -> None:
        kind = message.get_type()
        source = message.get_srcSystem(), message.get_srcComponent()
        # Ground stations, cameras and gimbals have heartbeats too.
        if kind == "HEARTBEAT" and message.autopilot != dialect.MAV_AUTOPILOT_INVALID:
            self._autopilots.add(source)
        if source != self.target or (
            kind == "STATUSTEXT" and message.severity > dialect.MAV_SEVERITY_WARNING
        ):
            return
        self.latest[kind] = message
        self._times[kind] = now
        if kind == "COMMAND_ACK" and message.target_system in (0, OWN_SYSTEM):
            self._results[message.command] = message.result
        elif kind == "PARAM_VALUE":
            self._parameters[message.param_id] = _value_of(message)


def _number_of(kind: str) -> int:
    return getattr(dialect, f"MAVLINK_MSG_ID_{kind}")


def _value_of(message: Message) -> float:
    """PX4 sends an integer's own bytes in the place of the float."""
    if message.param_type == dialect.MAV_PARAM_TYPE_REAL32:
        return message.param_value
    return struct.unpack("<i", struct.pack("<f", message.param_value))[0]
