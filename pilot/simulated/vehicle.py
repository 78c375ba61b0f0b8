"""A simulated PX4 drone and its motion capture, which speak MAVLink and JSON over UDP on this machine alone."""

import json
import socket
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.pilot.links.mavlink import READ_SIZE, dialect
from mavp_gym.pilot.simulated.autopilot import SYSTEM, Autopilot, Setup
from mavp_gym.pilot.simulated.drone import Drone
from mavp_gym.pilot.simulated.mocap import Faults, MotionCapture, true_places

LOOPBACK = "127.0.0.1"
LAST_WORDS = 3.0  # s


def person_name(index: int) -> str:
    """That of their rigid body."""
    return f"person{index}"


class SimulatedVehicle:
    """It sends nothing until a link has spoken to it. Call `step` once a control period.

    Args:
        env: Its scene and its vehicle.
        seed: Of the episode.
        setup: Of the autopilot.
        faults: Of the motion capture. Their times count from the first step.
        port: At which it listens for MAVLink, or 0 for any free one.
        mocap_port: To which it sends the motion capture.
    """

    def __init__(
        self, env: BaseEnv, seed: int, setup: Setup, faults: Faults, port: int, mocap_port: int
    ) -> None:
        self.drone = Drone(env, seed, hovering=setup.safety_pilot)
        self.autopilot = Autopilot(self.drone, setup)
        self._capture = MotionCapture(faults, seed)
        self._mocap_address = LOOPBACK, mocap_port
        self._peer: tuple[str, int] | None = None
        self._protocol = dialect.MAVLink(None, SYSTEM, dialect.MAV_COMP_ID_AUTOPILOT1)
        self._protocol.robust_parsing = True
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((LOOPBACK, port))
        except OSError as error:
            self._socket.close()
            raise ConfigError(f"The port {port} cannot be used: {error}") from None
        self._socket.settimeout(1.0)
        self.port = self._socket.getsockname()[1]

    @property
    def is_finished(self) -> bool:
        """Whether it has been disarmed for long enough for its link to know."""
        return self.drone.time - self.autopilot.disarmed > LAST_WORDS

    def close(self) -> None:
        self._socket.close()

    def step(self) -> None:
        self._receive()
        self.autopilot.step()
        outbox = self.autopilot.outbox
        if self._peer and outbox and self.autopilot.is_reachable:
            self._socket.sendto(b"".join(message.pack(self._protocol) for message in outbox), self._peer)
        outbox.clear()
        self._capture.deliver(self.drone.now, true_places(self.drone.simulator), self._send_frame)
        self._receive()

    def _receive(self) -> None:
        """Loopback keeps datagrams in order. So once one to itself is back, all earlier ones have arrived."""
        own_address = LOOPBACK, self.port
        self._socket.sendto(b"", own_address)
        while True:
            try:
                data, sender = self._socket.recvfrom(READ_SIZE)
            except TimeoutError:  # it was dropped from a full buffer
                return
            if sender == own_address:
                return
            self._peer = sender
            for message in self._protocol.parse_buffer(data) or ():
                if self.autopilot.is_reachable:
                    self.autopilot.receive(message)

    def _send_frame(self, time: float, **frame: Any) -> None:
        places = frame["boxes"] | {person_name(index): place for index, place in frame["people"].items()}
        places |= {name: frame[name] for name in ("drone", "load") if frame.get(name) is not None}
        bodies = {name: {"position": np.asarray(place).tolist()} for name, place in places.items()}
        if "drone" in bodies and frame["attitude"] is not None:
            bodies["drone"]["quaternion_xyzw"] = Rotation.from_matrix(frame["attitude"]).as_quat().tolist()
        if self._peer:
            self._socket.sendto(json.dumps({"time": time, "bodies": bodies}).encode(), self._mocap_address)
