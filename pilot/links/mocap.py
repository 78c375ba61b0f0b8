"""Where the readings come from: a motion-capture system's own stream, or JSON datagrams from any program."""

import collections
import contextlib
import json
import logging
import math
import re
import socket
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pydantic
from scipy.spatial.transform import Rotation

from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.pilot.links.base import Link
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.sim.options import as_numbers

log = logging.getLogger(__name__)

Bodies = Mapping[str, tuple[Any, Rotation | None]]  # each one's position and attitude, by its name
# Those of libmotioncapture.
SYSTEMS = ("vicon", "optitrack", "qualisys", "vrpn", "nokov", "motionanalysis", "fzmotion")
SOURCE_FORMS = f"udp:HOST:PORT, or SYSTEM:HOST for one of {', '.join(SYSTEMS)}"
DATAGRAM_SIZE = 65535  # bytes
READ_TIMEOUT = 0.2  # s after which the thread looks whether it is to stop
DELAYS = 200  # frames whose delays are kept
QUICKEST = 0.05  # the quantile of them that is taken for the offset between the clocks
SET_BACK = 0.1  # s by which a sender's time must fall to be taken for a new clock
MOST_COMPLAINTS = 5


class Frame(NamedTuple):
    bodies: Bodies
    time: float | None = None  # s, on the sender's clock


class Feed(Protocol):
    def read(self) -> Frame | None:
        """Wait for the next frame. None if there is none yet."""

    def close(self) -> None: ...


class _Pose(schema.Section):
    # Trackers give NaN for a marker that they have lost.
    model_config = pydantic.ConfigDict(allow_inf_nan=True)
    position: tuple[float, float, float]
    quaternion_xyzw: tuple[float, float, float, float] | None = None


class _Datagram(schema.Section):
    bodies: dict[str, _Pose]
    time: float | None = None


def _attitude(xyzw: Sequence[float] | None) -> Rotation | None:
    """A body with too few markers has a quaternion of zeros or NaN."""
    return Rotation.from_quat(xyzw) if xyzw and 0.5 < math.hypot(*xyzw) < 2 else None


class DatagramFeed:
    """It listens for JSON, in the form that docs/pilot.md gives."""

    def __init__(self, host: str, port: int, timeout: float = READ_TIMEOUT) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.settimeout(timeout)
        try:
            self.socket.bind((host, port))
        except (OSError, OverflowError) as error:
            self.socket.close()
            raise ConfigError(f"Motion capture cannot be received at {host}:{port}: {error}") from None

    def read(self) -> Frame | None:
        try:
            data = self.socket.recv(DATAGRAM_SIZE)
        except (TimeoutError, BlockingIOError):
            return None
        try:
            values = json.loads(data)
        except (ValueError, RecursionError):
            raise ValueError("It is not JSON.") from None
        datagram = schema.check(_Datagram, values, "JSON")
        bodies = {
            name: (pose.position, _attitude(pose.quaternion_xyzw)) for name, pose in datagram.bodies.items()
        }
        return Frame(bodies, datagram.time)

    def close(self) -> None:
        self.socket.close()


class SystemFeed:
    """The stream of a motion-capture system, through libmotioncapture."""

    def __init__(self, system: str, host: str) -> None:
        try:
            import motioncapture
        except ImportError:
            raise ImportError(
                f"{system} needs motioncapture. Install it with: pip install motioncapture"
            ) from None
        try:
            self._stream = motioncapture.connect(system, {"hostname": host})
        except RuntimeError as error:
            raise ConfigError(f"There is no connection to {system} at {host}: {error}") from None

    def read(self) -> Frame:
        self._stream.waitForNextFrame()
        bodies = {}
        for name, body in self._stream.rigidBodies.items():
            q = body.rotation
            bodies[name] = body.position, _attitude((q.x, q.y, q.z, q.w))
        return Frame(bodies)

    def close(self) -> None:
        """The library has no way to end a wait, so its stream lasts as long as the program."""


def open_feed(source: str) -> Feed:
    if found := re.fullmatch(r"udp:([^:\s]+):(\d+)", source):
        return DatagramFeed(found[1], int(found[2]))
    system, _, host = source.partition(":")
    if system not in SYSTEMS or not host:
        raise ConfigError(f"The motion capture is {source!r:.80}, and must be {SOURCE_FORMS}.")
    return SystemFeed(system, host)


def relay(
    pilot: Pilot, link: Link, bodies: Bodies, ignore: Collection[str] = (), time: float | None = None
) -> None:
    """Give one frame of motion capture to the pilot, and the drone's pose to its autopilot.

    Args:
        pilot: That flies by it.
        link: To the drone.
        bodies: The position and the attitude of each rigid body, by its name. "drone" and "load" are those, in any
            case. The config's boxes and cylinders have their own names. Every other body is a person.
        ignore: The names of bodies that are none of these.
        time: At which the frame was measured, in s on the link's timer. By default it is now.
    """
    config = pilot.config
    frame: dict[str, Any] = {"people": {}, "boxes": {}}
    for name, (position, attitude) in bodies.items():
        if name in ignore or name in config.cylinders:
            continue
        if name.lower() == "drone":
            frame |= {"drone": position, "attitude": attitude}
        elif name.lower() == "load":
            frame["load"] = position
        elif name not in config.boxes:
            frame["people"][name] = position[:2]
        elif any(config.boxes[name].sway):
            frame["boxes"][name] = position
    pilot.measure(link.timer.monotonic() if time is None else time, **frame)
    if "drone" in frame and np.isfinite(frame["drone"]).all():
        link.send_pose(np.asarray(frame["drone"], float), frame["attitude"])


class Listener:
    """It relays a feed's frames, with the lab's names, origin and clock made ours. `listen` has the arguments."""

    def __init__(
        self,
        pilot: Pilot,
        link: Link,
        drone: str = "drone",
        load: str = "load",
        ignore: Collection[str] = (),
        origin: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> None:
        if drone == load:
            raise ConfigError(f"The drone and the load are both named {drone!r:.80}.")
        self._origin = as_numbers(origin, "origin")
        if self._origin.shape != (3,) or not np.isfinite(self._origin).all():
            raise ConfigError(f"origin must be three finite numbers, in metres, not {origin!r:.80}.")
        self._pilot = pilot
        self._link = link
        self._roles = {drone: "drone", load: "load"}
        self._ignore = {*ignore, *pilot.config.cylinders}
        self._names: set[str] = set()  # that have been seen
        self._complaints: set[str] = set()
        self._delays = collections.deque[float](maxlen=DELAYS)
        self._sent = -math.inf  # the sender's latest time

    def take_from(self, feed: Feed) -> bool:
        """Relay the next frame, and return whether there was one. A bad frame is reported, and skipped."""
        try:
            frame = feed.read()
            if frame is None:
                return False
            relay(self._pilot, self._link, self._converted(frame.bodies), time=self._stamp(frame.time))
        except ValueError as error:
            if str(error) not in self._complaints and len(self._complaints) < MOST_COMPLAINTS:
                self._complaints.add(str(error))
                log.warning("A frame of motion capture was skipped. %s", error)
        return True

    def _converted(self, bodies: Bodies) -> Bodies:
        converted = {}
        for name, (position, attitude) in bodies.items():
            if name in self._ignore:
                continue
            role = self._roles.get(name) or self._roles.get(name.lower())
            # A body that is named "drone", and is not this flight's, must not pass for it.
            own_name = role or (f"other {name}" if name.lower() in self._roles.values() else name)
            converted[own_name] = np.subtract(position, self._origin), attitude
            if name not in self._names:
                self._names.add(name)
                other = "a box of the config" if name in self._pilot.config.boxes else "a person"
                log.info("The rigid body %.80r is taken for %s.", name, f"the {role}" if role else other)
        return converted

    def _stamp(self, sent: float | None) -> float:
        """A network delays some frames. The quickest show the offset between the clocks."""
        now = self._link.timer.monotonic()
        if sent is None:
            return now
        if sent < self._sent - SET_BACK:
            self._delays.clear()
        self._sent = sent
        self._delays.append(now - sent)
        return sent + sorted(self._delays)[int(QUICKEST * len(self._delays))]


@contextlib.contextmanager
def listen(
    pilot: Pilot,
    link: Link,
    source: str,
    drone: str = "drone",
    load: str = "load",
    ignore: Collection[str] = (),
    origin: Sequence[float] = (0.0, 0.0, 0.0),
) -> Iterator[None]:
    """Within a `with` statement, a thread passes each frame of motion capture to `relay`.

    Args:
        pilot: That flies by it.
        link: To the drone.
        source: vicon:HOST, optitrack:HOST, qualisys:HOST or vrpn:HOST, or udp:HOST:PORT to listen there for JSON.
        drone: The name of the drone's rigid body.
        load: That of the load's.
        ignore: The names of bodies that are not people.
        origin: The middle of the floor, in m along the axes of the motion capture. Its z must point up.
    """
    listener = Listener(pilot, link, drone, load, ignore, origin)
    feed = open_feed(source)
    stopped = threading.Event()

    def work() -> None:
        with contextlib.closing(feed):
            while not stopped.is_set():
                listener.take_from(feed)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join(2 * READ_TIMEOUT)
