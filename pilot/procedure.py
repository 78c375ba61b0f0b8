"""A whole flight over any link, from the floor or from a safety pilot's hands, and the dry run of one."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.pilot import ground
from mavp_gym.pilot.links.base import VERTICAL_SPEED, HandoverLink, Link
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.pilot.readings import check_number
from mavp_gym.pilot.screening import Check
from mavp_gym.vehicles.base import GRAVITY

log = logging.getLogger(__name__)

CHECK_TIME = 3.0  # s for which a check is tried
STEADY_TIME = 0.5  # s for which it must pass
SPIN_UP = 1.0  # s from arming to the take-off
BRAKING = 1.0  # s from the end of the task until the autopilot flies again
SHORTEST_MOVE = 1.0  # s
SIDEWAYS_SPEED = 0.25  # m/s, to and from the place above a resting load
SETTLING = 2.0  # s after such a move
LANDING_GRACE = 10.0  # s by which a landing may outlast its descent
HAND_BACK_TIME = 30.0  # s for which the drone hovers for the safety pilot, before it lands
REPORT_TIME = 3.0  # s between two reports of why the drone cannot be handed over
TAKE_OFF_SPACE = 1.0  # m from the drone to the nearest person
DRIFT = 0.3  # m by which the drone may be beside its way up
HEIGHT_ERROR = 0.4  # m by which it may be behind
THRUST_TOLERANCE = 0.2  # the share by which the thrust of a hover may differ from the config's
COMPLETE = "The task is complete."


@dataclass(frozen=True)
class Outcome:
    """How a flight ended.

    Args:
        arrived: Whether the task was completed.
        took_off: Whether the drone was in the air under this program's control.
        reason: For which the flight ended, or did not begin.
    """

    arrived: bool
    took_off: bool
    reason: str


class _Abort(Exception):
    pass


def fly(pilot: Pilot, link: Link, height: float | None = None, patience: float = 2.0) -> Outcome:
    """Arm, take off, let the pilot fly its task, and land. Call it within `listen`, or call `relay` meanwhile.

    Nothing is armed until all that `dry_run` checks has passed. Whatever ends the flight, even an exception or
    Ctrl-C, the drone is landed, unless a safety pilot has taken over. A second Ctrl-C gives up the landing.
    It returns once the drone is disarmed, since the autopilot may need the motion capture until then.

    Args:
        pilot: With a goal, and fresh from its making or from `reset`.
        link: To the drone.
        height: Of the drone after the take-off, in m. By default it is in the middle of the config's `start`.
            Courier takes none, since it begins just above the resting load.
        patience: Seconds for which the fallback may fly on end, before the autopilot lands.
    """
    height = ground.check_height(pilot.config, pilot.site, height)
    flight = _Flight(pilot, link, patience)
    return flight.run(lambda: flight.from_the_floor(height))


def take_over(pilot: Pilot, link: Link, patience: float = 2.0, wait: float = 300.0) -> Outcome:
    """Let the pilot fly its task between a safety pilot's take-off and landing. It arms nothing.

    The drone can be handed over only while the check before flight passes. Whatever ends the task, the drone then
    hovers until the safety pilot takes it back. If they do not within 30 s, it lands. Like `fly`, it returns
    once the drone is disarmed.

    Args:
        pilot: With a goal, and fresh from its making or from `reset`.
        link: To a drone that a safety pilot can fly, such as a `PX4Link`.
        patience: Seconds for which the fallback may fly on end, before the autopilot hovers.
        wait: Seconds within which the safety pilot must hand the drone over.
    """
    handover = _require_handover(link)
    wait = check_number(wait, "wait")
    flight = _Flight(pilot, link, patience)
    return flight.run(lambda: flight.from_a_safety_pilot(handover, wait))


def dry_run(pilot: Pilot, link: Link, height: float | None = None, handover: bool = False) -> None:
    """Check the readings, the room and the autopilot of a drone on the floor. It never arms.

    It raises a ConfigError with the first problem, and logs what has passed to the logger `mavp_gym.pilot`.

    Args:
        pilot: With a goal.
        link: To the drone.
        height: As for `fly`.
        handover: Whether the flight is to be one of `take_over`, and not of `fly`.
    """
    safety_pilot = _require_handover(link) if handover else None
    if safety_pilot and height is not None:
        raise ConfigError("height has no effect when a safety pilot takes off.")
    flight = _Flight(pilot, link, 0.0)
    try:
        if safety_pilot:
            flight.check_on_the_floor(take_off=False)
            safety_pilot.require_safety_pilot()
        else:
            flight.plan_take_off(ground.check_height(pilot.config, pilot.site, height))
    except _Abort as abort:
        raise ConfigError(str(abort)) from None


def _require_handover(link: Link) -> HandoverLink:
    if not isinstance(link, HandoverLink):
        raise ConfigError(f"A {type(link).__name__} has no safety pilot who could hand the drone over.")
    return link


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
    def __init__(self, pilot: Pilot, link: Link, patience: float) -> None:
        if check_number(patience, "patience") < 0:
            raise ValueError(f"patience is {patience:g}, and must not be negative.")
        _require_thrust(pilot, link)
        self._pilot = pilot
        self._link = link
        self._timer = link.timer
        self._patience = patience
        self._armed = False
        self._took_off = False
        self._arrived = False
        self._is_astray = False  # the autopilot does not fly where it is sent
        self._place = np.zeros(3)  # where the drone is last known to have been, or to have been sent

    def run(self, procedure: Callable[[], None]) -> Outcome:
        reason = "The flight was interrupted."
        try:
            procedure()
            reason = COMPLETE
        except _Abort as abort:
            reason = f"{COMPLETE} {abort}" if self._arrived else str(abort)
        except ConfigError as error:
            reason = str(error)
            raise
        finally:
            self._outlast_the_drone(reason)
        return Outcome(self._arrived, self._took_off, reason)

    def check_on_the_floor(self, take_off: bool) -> Check:
        check = self._check_for_take_off if take_off else self._check_resting
        self._await(check)
        log.info("The readings are live, and fit the room and the cable.")
        self._link.prepare(self._pilot.config)
        self._link.check_arming()
        return self._await(check)  # since those may have taken a while

    def plan_take_off(self, height: float | None) -> ground.TakeOff:
        check = self.check_on_the_floor(take_off=True)
        assert check.drone is not None and check.load is not None
        self._place = check.drone
        plan = ground.plan_take_off(self._pilot.config, self._pilot.site, check.drone, check.load, height)
        log.info("There is space to take off and to land.")
        return plan

    def from_the_floor(self, height: float | None) -> None:
        plan = self.plan_take_off(height)
        try:
            self._armed = True
            log.info("Arming.")
            self._link.keep_alive()
            self._link.arm()
            self._spin_up()
            self._took_off = True
            self._climb(plan.height)
            if plan.offset.any():
                self._move_by(plan.offset)
            self._await(self._check_hovering)
            self._fly()
            if self._pilot.site.load_may_rest:
                self._move_beside_load()
        finally:
            self._land()

    def from_a_safety_pilot(self, link: HandoverLink, wait: float) -> None:
        self._await(self._check_drone)
        link.prepare(self._pilot.config)
        link.require_safety_pilot()
        self._armed = True
        try:
            self._await_handover(link, wait)
            self._fly()
        except _Abort as abort:
            if link.has_control():
                log.info("%s", abort)
            raise
        finally:
            link.offer(False)
            if link.has_control():
                self._took_off = True
                self._hand_back(link)

    def _outlast_the_drone(self, reason: str) -> None:
        if not self._link.needs_poses():
            return
        log.info("%s The autopilot needs the motion capture, so this goes on until it is disarmed.", reason)
        for _ in self._ticks(math.inf, needs_link=False):
            if not self._link.needs_poses():
                return

    def _ticks(self, duration: float, needs_link: bool = True) -> Iterator[float]:
        """The time, once a period."""
        timer = self._timer
        began = timer.monotonic()
        due = began
        while (now := timer.monotonic()) - began < duration:
            if needs_link and (problem := self._link.problem()):
                raise _Abort(problem)
            if self._armed:
                self._link.keep_alive()
            yield now
            due = max(due + self._pilot.period, timer.monotonic())
            timer.sleep(max(due - timer.monotonic(), 0.0))

    def _await(self, check: Callable[[float], Check]) -> Check:
        """Its result, once it has passed for a while."""
        failed = self._timer.monotonic()
        reason = ""
        for now in self._ticks(CHECK_TIME):
            result = check(now)
            if result.problem:
                failed = now
                reason = result.problem
            elif now - failed >= STEADY_TIME:
                return result
        raise _Abort(reason)

    def _check_drone(self, now: float) -> Check:
        """It holds on the floor and in the air."""
        return self._pilot.check(now, "lifting")

    def _check_resting(self, now: float) -> Check:
        return self._pilot.check(now, "resting")

    def _check_for_take_off(self, now: float) -> Check:
        check = self._check_resting(now)
        if check.problem or check.drone is None:
            return check
        nearest = ground.nearest_person(check.drone, check.people)
        if nearest >= TAKE_OFF_SPACE:
            return check
        return check._replace(
            problem=f"A person is {nearest:.2f} m from the drone, which needs {TAKE_OFF_SPACE:g} m to take off."
        )

    def _check_hovering(self, now: float) -> Check:
        check = self._pilot.check(now, "hanging")
        if check.problem or check.load is None:
            return check
        return check._replace(problem=self._thrust_problem(check.load))

    def _thrust_problem(self, load: np.ndarray) -> str:
        """The autopilot's own hover shows whether our newtons mean to it what they do to us."""
        found = self._link.hover_thrust()
        if found is None:
            return ""
        config = self._pilot.config
        masses = ["quad_mass"] if self._pilot.site.may_be_resting(load) else ["quad_mass", "load_mass"]
        per_kilogram = GRAVITY / getattr(config.vehicle, "thrust_gain", 1.0)
        expected = per_kilogram * sum(getattr(config.vehicle, mass) for mass in masses)
        spread = per_kilogram * sum(map(config.largest, masses)) - expected
        if abs(found - expected) <= spread + THRUST_TOLERANCE * expected:
            return ""
        return (
            f"The autopilot hovers with {found / expected:.2f} times the thrust that the config gives. Check "
            "vehicle.max_thrust, the masses and the battery, or fit the vehicle again."
        )

    def _spin_up(self) -> None:
        for now in self._ticks(SPIN_UP):
            if problem := self._check_for_take_off(now).problem:
                raise _Abort(problem)

    def _climb(self, height: float) -> None:
        """On the floor, some wrong axes and swapped markers look right. They show once the drone climbs."""
        start = self._place
        rise = height - start[2]
        duration = _duration(rise, VERTICAL_SPEED)
        delay = self._link.take_off_delay
        began = self._timer.monotonic()
        self._link.take_off(height, duration)
        for now in self._ticks(duration + delay):
            self._place = np.r_[start[:2], start[2] + min(2 * (now - began) / duration, 1) * rise]
            drone = self._locate(now)
            if math.dist(drone[:2], start[:2]) > DRIFT:
                self._is_astray = True
                raise _Abort(
                    "The drone drifts as it takes off. Check that z points up, and the drone's heading."
                )
            # The autopilot begins and ends its climb gently, and the check's position is a little old.
            share = (now - began - delay) / duration
            if drone[2] < start[2] + rise * (2 * share - 1) - HEIGHT_ERROR:
                raise _Abort(
                    "The drone does not climb. Check that z points up, that no markers are swapped, and its thrust."
                )

    def _move_by(self, offset: np.ndarray) -> None:
        length = float(np.linalg.norm(offset))
        duration = _duration(length, SIDEWAYS_SPEED)
        end = self._place + offset
        self._link.move_by(offset, duration)
        for now in self._ticks(duration + SETTLING):
            self._place = self._locate(now)
            if math.dist(self._place, end) > length + DRIFT:
                self._is_astray = True
                raise _Abort("The autopilot does not fly where it is sent. Check the drone's heading.")

    def _locate(self, now: float) -> np.ndarray:
        check = self._check_drone(now)
        if check.problem or check.drone is None:
            raise _Abort(check.problem)
        return check.drone

    def _await_handover(self, link: HandoverLink, wait: float) -> None:
        failed = self._timer.monotonic()
        reported = -math.inf
        reason = ""
        ready = False
        for now in self._ticks(wait):
            if link.has_control():
                link.hold()
                self._took_off = True
                return
            check = self._check_hovering(now)
            if problem := link.handover_problem() or check.problem:
                if ready or (problem != reason and now - reported >= REPORT_TIME):
                    log.info("Not ready. %s", problem)
                    reported = now
                failed = now
                reason = problem
            if not ready and now - failed >= STEADY_TIME:
                log.info("Ready. The safety pilot can switch to Offboard mode.")
            ready = now - failed >= STEADY_TIME
            link.offer(ready)
        raise _Abort(f"The drone was not handed over within {wait:g} s. {'' if ready else reason}".strip())

    def _fly(self) -> None:
        log.info("The policy flies.")
        pilot = self._pilot
        flown = self._timer.monotonic()
        limit = flown + pilot.config.time_limit
        ended = math.inf
        for now in self._ticks(math.inf):
            command = pilot.command(now)
            if command.status != "waiting":  # until then the autopilot hovers
                self._link.send(command.values)
            if estimate := pilot.estimate():
                self._place = estimate["quad_position"]
            if command.status == "flying":
                flown = now
            if ended == math.inf and (command.arrived or now > limit):
                ended = now
                self._arrived = command.arrived
                pilot.stop(COMPLETE if command.arrived else "The time is up.")
            if now - ended >= BRAKING:
                break
            if ended == math.inf and now - flown > self._patience:
                raise _Abort(command.reason)
        if not self._arrived:
            raise _Abort("The time is up.")

    def _move_beside_load(self) -> None:
        pilot = self._pilot
        check = self._check_drone(self._timer.monotonic())
        for load in (check.load, pilot.site.goal):
            place = (
                None if load is None else ground.place_beside(pilot.config, pilot.site, load, check.people)
            )
            if place is not None:
                self._move_by(place - self._place)
                return

    def _hand_back(self, link: HandoverLink) -> None:
        link.hold()
        log.info(
            "The drone hovers. The safety pilot must take it back within %g s, or it lands.", HAND_BACK_TIME
        )
        for _ in self._ticks(HAND_BACK_TIME, needs_link=False):
            if not link.has_control():
                return
        try:
            if self._arrived and self._pilot.site.load_may_rest:
                self._move_beside_load()
        finally:
            self._land()

    def _land(self) -> None:
        try:
            if self._took_off:
                surface = self._pilot.site.surface(self._place)
                duration = _duration(self._place[2] - surface, VERTICAL_SPEED)
                self._link.land(surface, duration, self._is_astray)
                for _ in self._ticks(duration + LANDING_GRACE, needs_link=False):  # it may come back
                    if not self._link.is_landing():
                        break
        finally:
            self._link.disarm()


def _duration(distance: float, speed: float) -> float:
    return max(distance / speed, SHORTEST_MOVE)
