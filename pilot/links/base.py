"""What a link to a drone provides. Units are SI, and z is up."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.config import EnvConfig

VERTICAL_SPEED = 0.35  # m/s, of the take-off and the landing. PX4 detects no landing below 0.275.


class Timer(Protocol):
    """The module `time`, or a simulation that advances while it is told to sleep."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Link(Protocol):
    """The connection to one drone, whose autopilot can hold a position by itself."""

    timer: Timer  # for the flight's commands and readings
    max_thrust: float | None  # N that can be commanded, if the drone is commanded in thrust
    take_off_delay: float  # s by which the drone may be behind the climb of `take_off`

    def problem(self) -> str:
        """Why the drone cannot be commanded, such as a lost connection. It is empty if it can, and never waits."""

    def send_pose(self, position: np.ndarray, attitude: Rotation | None) -> None:
        """For the autopilot's own estimator. It is called from the thread of the motion capture.

        Args:
            position: Of the drone, in m.
            attitude: From its body, with x forwards and z up, to the room.
        """

    def prepare(self, config: EnvConfig) -> None:
        """Check the autopilot and set it up, without arming. It raises a ConfigError if it cannot fly.

        Args:
            config: That the pilot flies by.
        """

    def check_arming(self) -> None:
        """Raise a ConfigError if the autopilot would refuse `arm`. The motors stay off."""

    def keep_alive(self) -> None:
        """Called once a period from before `arm` until `disarm`. The drone must fail safe when the calls end."""

    def arm(self) -> None:
        """Start the motors. It raises a ConfigError if the autopilot refuses."""

    def take_off(self, height: float, duration: float) -> None:
        """Begin to climb straight up, and then hover.

        Args:
            height: In m above the floor.
            duration: Of the climb, in s.
        """

    def move_by(self, offset: np.ndarray, duration: float) -> None:
        """Let the autopilot fly straight from where the drone is, and then hover.

        Args:
            offset: In m, along the room's axes.
            duration: Of the move, in s.
        """

    def hover_thrust(self) -> float | None:
        """What the autopilot commands to hover, in the newtons of `send`, if it says."""

    def send(self, values: Mapping[str, float]) -> None:
        """Fly a command, in place of whatever the autopilot was doing.

        Args:
            values: Those of a `Command`.
        """

    def land(self, height: float, duration: float, level: bool) -> None:
        """Give control back to the autopilot, which begins to land straight down.

        Args:
            height: Of the surface below, in m.
            duration: Of the descent, in s.
            level: Whether the autopilot has been seen to steer the wrong way, and should stay level if it can.
        """

    def is_landing(self) -> bool:
        """Whether the landing is still under way."""

    def disarm(self) -> None:
        """End the flight, and stop the motors if the autopilot allows it."""

    def needs_poses(self) -> bool:
        """Whether a safety pilot or a failsafe may still be flying the drone by those of `send_pose`."""


@runtime_checkable
class HandoverLink(Link, Protocol):
    """The link to a drone that a safety pilot can fly, hand over and take back. `problem` says when they have."""

    def require_safety_pilot(self) -> None:
        """Raise a ConfigError unless the autopilot receives a safety pilot's transmitter."""

    def handover_problem(self) -> str:
        """Why the drone is not fit to be handed over now. It is empty if it is."""

    def offer(self, ready: bool) -> None:
        """Let the safety pilot hand the drone over, or keep them from it.

        Args:
            ready: Whether the pilot could fly now.
        """

    def has_control(self) -> bool:
        """Whether the drone follows this link's commands."""

    def hold(self) -> None:
        """Let the autopilot brake and hover."""
