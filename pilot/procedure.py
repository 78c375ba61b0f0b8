"""A whole flight over any link: check, arm, take off, fly, hand over and land."""

import math
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.pilot.readings import check_number
from mavp_gym.pilot.screening import Check, Phase

CHECK_TIME, STEADY_TIME = 3.0, 0.5  # s for which a check is tried, and for which it must pass
SPIN_UP, BRAKING = 1.0, 1.0  # s from arming to the take-off, and from the end of the task to the landing
VERTICAL_SPEED, SHORTEST_MOVE = 0.35, 1.0  # m/s and s, of the take-off and the landing
TAKE_OFF_SPACE = 1.0  # m from the drone to the nearest person
DRIFT, HEIGHT_ERROR = 0.3, 0.4  # m by which the drone may be off its way up


class Link(Protocol):
    """The radio to one drone, whose autopilot can take off and land by itself. Units are SI, and z is up."""

    max_thrust: float | None  # N that can be commanded, if the drone is commanded in thrust

    def problem(self) -> str:
        """Why the drone cannot be commanded, such as a lost connection. It is empty if it can, and never waits."""

    def send_pose(self, position: np.ndarray, attitude: Rotation | None) -> None:
        """For the autopilot's own estimator. It is called from the thread of the motion capture.

        Args:
            position: The drone's, in m, of shape (3,).
            attitude: From the body's frame to the world's, or None if it is not measured.
        """

    def prepare(self, config: EnvConfig) -> None:
        """Set the autopilot up for this vehicle, with the motors off. It raises a ConfigError if it cannot be.

        Args:
            config: The pilot's environment's.
        """

    def keep_alive(self) -> None:
        """Called once a period from before `arm` until `disarm`. The drone must fail safe when the calls end."""

    def arm(self) -> None:
        """Allow the motors to run."""

    def take_off(self, height: float, duration: float) -> None:
        """Begin to climb straight up, and then hover.

        Args:
            height: At which to hover, in m.
            duration: Of the climb, in s.
        """

    def send(self, values: Mapping[str, float]) -> None:
        """Fly a command, in place of whatever the autopilot was doing.

        Args:
            values: Its `Command.values`.
        """

    def land(self, duration: float) -> None:
        """Give control back to the autopilot, which begins to land.

        Args:
            duration: Of the descent, in s.
        """

    def disarm(self) -> None:
        """Stop the motors."""


@dataclass(frozen=True)
class Outcome:
    """How a flight of `fly` ended."""

    arrived: bool  # by the estimate, the task was completed
    took_off: bool  # the drone was told to take off
    reason: str  # for which the flight ended, or did not begin


class _Abort(Exception):
    pass


def relay(
    pilot: Pilot, link: Link, bodies: Mapping[str, tuple[Any, Rotation | None]], ignore: Collection[str] = ()
) -> None:
    """Give one frame of motion capture to the pilot, and the drone's pose to its autopilot.

    Args:
        pilot: It takes the frame as measured now, on the clock of `fly`.
        link: To the drone.
        bodies: The position and the attitude of each rigid body, by its name. "drone" and "load" are those, in any
            case. The config's swaying boxes have their own names. Every other body is a person.
        ignore: The names of bodies that are none of these.
    """
    frame: dict[str, Any] = {"people": {}, "boxes": {}}
    for name, (position, attitude) in bodies.items():
        if name in ignore:
            continue
        if name.lower() == "drone":
            frame |= {"drone": position, "attitude": attitude}
        elif name.lower() == "load":
            frame["load"] = position
        elif name not in pilot.config.boxes:
            frame["people"][name] = position[:2]
        elif any(pilot.config.boxes[name].sway):
            frame["boxes"][name] = position
    pilot.measure(time.monotonic(), **frame)
    if "drone" in frame and np.isfinite(frame["drone"]).all():
        link.send_pose(np.asarray(frame["drone"], float), frame["attitude"])


def fly(pilot: Pilot, link: Link, height: float | None = None, patience: float = 2.0) -> Outcome:
    """Take off from the floor, let the pilot fly its task, and land. Another thread must call `relay` meanwhile.

    Nothing is armed until the check before flight has passed. Whatever ends the flight, even an exception or
    Ctrl-C, the drone is landed. A second Ctrl-C stops its motors.

    Args:
        pilot: With a goal, and fresh from its making or from `reset`.
        link: To the drone.
        height: Of the drone after the take-off, in m. By default it is in the middle of the config's `start`.
        patience: Seconds for which the fallback may fly on end, before the autopilot lands.
    """
    config = pilot.config
    height = (config.start.low[2] + config.start.high[2]) / 2 if height is None else height
    config.require_hanging_inside("The take-off", (0, 0, check_number(height, "height")))
    if check_number(patience, "patience") < 0:
        raise ValueError(f"patience is {patience:g}, and must not be negative.")
    _require_thrust(pilot, link)
    return _Flight(pilot, link).run(height, patience)


def _require_thrust(pilot: Pilot, link: Link) -> None:
    if link.max_thrust is None or "thrust" not in pilot.units.names:
        return
    planned = pilot.units.to_values(np.ones(len(pilot.units.names)), 0.0)["thrust"]
    if planned > link.max_thrust * (1 + 1e-6):
        raise ConfigError(
            f"The pilot plans with {planned:.3f} N of thrust, and the drone takes {link.max_thrust:.3f} N. "
            "Make it with Pilot(..., max_thrust=link.max_thrust)."
        )


class _Flight:
    def __init__(self, pilot: Pilot, link: Link) -> None:
        self._pilot = pilot
        self._link = link
        self._armed = False
        self._height = 0.0  # that the drone is last known to have been at, or sent to

    def run(self, height: float, patience: float) -> Outcome:
        link, took_off = self._link, False
        try:
            self._await_check("resting")
            link.prepare(self._pilot.config)
            place = self._await_check("resting")  # which may have taken a while
            try:
                self._armed = True
                link.keep_alive()
                link.arm()
                self._spin_up()
                took_off = True
                self._take_off(place, height)
                self._await_check("hanging")
                self._fly(patience)
            finally:
                self._land(took_off)
        except _Abort as abort:
            return Outcome(False, took_off, str(abort))
        return Outcome(True, True, "The task is complete.")

    def _ticks(self, duration: float, needs_link: bool = True) -> Iterator[float]:
        """The time, once a period."""
        due = began = time.monotonic()
        while (now := time.monotonic()) - began < duration:
            if needs_link and (problem := self._link.problem()):
                raise _Abort(problem)
            if self._armed:
                self._link.keep_alive()
            yield now
            due = max(due + self._pilot.period, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0.0))

    def _check(self, now: float, phase: Phase) -> Check:
        check = self._pilot.check(now, phase)
        if phase == "resting" and not check.problem and check.drone is not None:
            return check._replace(problem=_crowding(check.drone, check.people))
        return check

    def _await_check(self, phase: Phase) -> np.ndarray:
        """The drone's position, once the check has passed for a while."""
        failed, reason = time.monotonic(), ""
        for now in self._ticks(CHECK_TIME):
            problem, drone, _ = self._check(now, phase)
            if problem:
                failed, reason = now, problem
            elif now - failed >= STEADY_TIME and drone is not None:
                return drone
        raise _Abort(reason)

    def _spin_up(self) -> None:
        for now in self._ticks(SPIN_UP):
            if problem := self._check(now, "resting").problem:
                raise _Abort(problem)

    def _take_off(self, place: np.ndarray, height: float) -> None:
        """On the floor, some wrong axes and swapped markers look right. They show once the drone climbs."""
        duration, began = _duration(height), time.monotonic()
        self._link.take_off(height, duration)
        for now in self._ticks(duration):
            share = (now - began) / duration
            # The autopilot begins and ends its climb gently, and the check's position is a little old.
            least = height * (2 * share - 1) - HEIGHT_ERROR
            self._height = min(2 * share, 1) * height
            problem, drone, _ = self._pilot.check(now, "lifting")
            if problem or drone is None:
                raise _Abort(problem)
            if math.dist(drone[:2], place[:2]) > DRIFT:
                raise _Abort(
                    "The drone drifts as it takes off. Check that z points up, and the drone's heading."
                )
            if drone[2] < least:
                raise _Abort(
                    "The drone does not climb. Check that z points up, that no markers are swapped, and its thrust."
                )

    def _fly(self, patience: float) -> None:
        pilot, flown = self._pilot, time.monotonic()
        ended, reason = math.inf, "The time is up."
        limit = flown + pilot.config.time_limit
        for now in self._ticks(math.inf):
            command = pilot.command(now)
            if command.status != "waiting":  # until then the autopilot hovers
                self._link.send(command.values)
            if estimate := pilot.estimate():
                self._height = estimate["quad_position"][2]
            if command.status == "flying":
                flown = now
            if ended == math.inf and (command.arrived or now > limit):
                ended, reason = now, "" if command.arrived else reason
                pilot.stop(reason or "The task is complete.")
            if now - ended >= BRAKING:
                break
            if ended == math.inf and now - flown > patience:
                raise _Abort(command.reason)
        if reason:
            raise _Abort(reason)

    def _land(self, took_off: bool) -> None:
        try:
            if took_off:
                duration = _duration(self._height)
                self._link.land(duration)
                for _ in self._ticks(duration, needs_link=False):  # it may come back
                    pass
        finally:
            self._link.disarm()


def _duration(height: float) -> float:
    return max(height / VERTICAL_SPEED, SHORTEST_MOVE)


def _crowding(drone: np.ndarray, people: np.ndarray) -> str:
    nearest = np.linalg.norm(people - drone[:2], axis=1).min(initial=math.inf)
    if nearest >= TAKE_OFF_SPACE:
        return ""
    return f"A person is {nearest:.2f} m from the drone, which needs {TAKE_OFF_SPACE:g} m to take off."
