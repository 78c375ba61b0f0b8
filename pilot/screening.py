"""The check before flight, on the latest raw readings. A marker that was lost in flight must pass it again."""

import functools
import math
from typing import Any, Literal, NamedTuple

import numpy as np

from mavp_gym.pilot.liveness import is_rounded
from mavp_gym.pilot.markers import LOAD, QUAD, ROTATION
from mavp_gym.pilot.readings import NO_POSITION, NO_ROTATION, Reading, Vector
from mavp_gym.pilot.site import Site
from mavp_gym.sensing.setup_check import ANY_TILT, POSITIONS, Problem, check_setup

Phase = Literal["resting", "lifting", "hanging"]  # of the load
EARLY = 0.1  # s by which a timestamp may be ahead of the clock; it then counts as the present
HOVERING_TILT = math.radians(30)  # the most at which a drone is handed over
HUGE = 1e100  # beyond which a square would overflow
NO_NOISE = 2e-5  # m; no sensor measures a cable's length so steadily
PICK_UP_ERROR = 0.3  # m by which the load may be beside the config's start
STANDING_HEIGHT = 0.4  # m above a surface, up to which the marker of a drone may stand on it
BLANKS: dict[int, dict[str, Any]] = {
    QUAD: {"quad": NO_POSITION},
    LOAD: {"load": NO_POSITION},
    ROTATION: {"rotation": NO_ROTATION},
}


class Check(NamedTuple):
    problem: str  # empty if the drone may fly
    drone: np.ndarray | None  # its measured position
    people: np.ndarray  # a row of x and y for each
    load: np.ndarray | None  # its measured position


class Screen:
    """It keeps the readings of the last `duration` seconds."""

    def __init__(self, cable: tuple[float, float], site: Site, duration: float) -> None:
        self._cable = cable
        self._site = site
        self._duration = duration
        self.reset()

    def reset(self) -> None:
        self._window: list[Reading] = []
        self.discarded = 0
        self.clock_error: float | None = None  # of the latest reading, if it was discarded for that
        self.problem: Problem | None = None  # for which `admit` last held readings back

    def take(self, readings: list[Reading], now: float) -> list[Reading]:
        """Those of the readings that are recent, in order of time."""
        start = now - self._duration
        recent = []
        for reading in readings:
            if start <= reading.time <= now + EARLY:
                recent.append(reading if reading.time <= now else reading._replace(time=now))
                self.clock_error = None
            else:
                self.discarded += 1
                self.clock_error = reading.time - now
        recent.sort(key=lambda reading: reading.time)
        self._window = [reading for reading in self._window if reading.time >= start] + recent
        return recent

    def check(self, phase: Phase, has_flown: bool = False) -> Problem | None:
        """In flight the drone may be tilted far, and is better measured outside the room than not at all."""
        time, quad, load, thrust_axis = self._columns()
        if has_flown and np.isnan(load).all():
            phase = "lifting"
        check = functools.partial(
            check_setup,
            time,
            quad,
            thrust_axis=thrust_axis,
            room=None if has_flown else self._site.room.tolist(),
            max_tilt=ANY_TILT if has_flown else HOVERING_TILT,
        )
        if phase == "lifting":
            return check(None)
        if not self._site.load_may_rest:
            return check(load, cable=self._cable, airborne=phase == "hanging")
        if phase == "resting":
            return check(None) or self._check_standing()
        middle = self.position(LOAD)
        rests = middle is not None and self._site.may_be_resting(middle)
        may_repeat = rests and (
            has_flown or is_rounded(tuple(load[~np.isnan(load[:, 0])][0])) or self._is_smooth()
        )
        # Other axes and swapped markers take the load off its surface, so they are looked for before a taut cable.
        problem = check(load, cable=(0.0, self._cable[1]), load_may_repeat=may_repeat)
        if not (problem or has_flown) and middle is not None:
            problem = self._check_pick_up(middle)
        if not (problem or rests):
            problem = check(load, cable=self._cable)
        return problem

    def admit(self, readings: list[Reading], lost: list[int], has_flown: bool) -> list[Reading]:
        """The readings, without those of the `lost` parts of the pose that fail the check."""
        self.problem = self.check("hanging", has_flown) if lost else None
        if not self.problem:
            return readings
        names = {signal.partition("_")[0] for signal in self.problem.signals}
        suspects = {{"quad": QUAD, "load": LOAD}.get(name, ROTATION) for name in names}
        # If neither position can be trusted, the axes may be wrong, and then so is the attitude.
        barred = set(BLANKS) if not has_flown or suspects >= {QUAD, LOAD} else suspects
        if has_flown and QUAD not in lost:
            barred &= set(lost)
        blanks = {name: blank for part in barred for name, blank in BLANKS[part].items()}
        return [reading._replace(**blanks) for reading in readings]

    def has(self, part: int) -> bool:
        """Whether there is any reading of this part of the pose."""
        ((name, blank),) = BLANKS[part].items()
        return any(getattr(reading, name) is not blank for reading in self._window)

    def position(self, part: int) -> np.ndarray | None:
        """The drone's or the load's median, if it has any reading."""
        return np.nanmedian(self._columns()[1 + part], axis=0) if self.has(part) else None

    def repeated(self) -> Vector | None:
        """The position of the drone or the load, if all its readings are the same."""
        for body in ("quad", "load"):
            positions = [getattr(reading, body) for reading in self._window]
            positions = [position for position in positions if position is not NO_POSITION]
            if len(positions) > 1 and len(set(positions)) == 1:
                is_resting = body == "load" and self._site.may_be_resting(np.array(positions[0]))
                return None if is_resting else positions[0]
        return None

    def is_exact(self) -> bool:
        """Whether the bodies move and their distance has no noise, as in a simulator's true state."""
        pairs = {(reading.quad, reading.load) for reading in self._window[-8:]}
        lengths = [math.dist(*pair) for pair in pairs if NO_POSITION not in pair]
        if len(lengths) > 2 and max(lengths) - min(lengths) < NO_NOISE:
            return True
        return self._site.load_may_rest and self._is_smooth()

    def _is_smooth(self) -> bool:
        """Whether the drone moves, without noise. A slack cable has no steady length to show that."""
        path = [reading.quad for reading in self._window[-8:] if reading.quad is not NO_POSITION]
        if len(set(path)) < 4:
            return False
        return bool(np.median(np.abs(np.diff(np.clip(path, -HUGE, HUGE), 3, axis=0))) < NO_NOISE)

    def _check_standing(self) -> Problem | None:
        """Of a drone that stands beside its load, on the floor or on furniture."""
        drone = self.position(QUAD)
        load = self.position(LOAD)
        if drone is None or load is None:
            return Problem("there is no reading of the load", "Check its marker.", POSITIONS)
        if problem := self._check_pick_up(load):
            return problem
        if not self._site.may_be_resting(load):
            finding = (
                f"the load should rest, and it is {self._site.load_height(load):.2f} m above the surface"
            )
            return Problem(finding, "Check the height of `start`, and that z points up.", POSITIONS)
        height = drone[2] - self._site.surface(drone)
        if not 0 <= height <= STANDING_HEIGHT:
            finding = f"the drone should stand on a surface, and it is {height:.2f} m above it"
            return Problem(finding, "The axis z must point up, from the floor.", POSITIONS)
        if (span := math.dist(drone, load)) > self._cable[1]:
            finding = (
                f"the load is {span:.3g} m from the drone, and the cable is at most {self._cable[1]:.3g} m"
            )
            return Problem(finding, "Check both markers, and vehicle.cable_length.", POSITIONS)
        return None

    def _check_pick_up(self, load: np.ndarray) -> Problem | None:
        """Only this shows that the room is measured from the config's origin, and along its axes."""
        start = self._site.pick_up
        if start is None or math.dist(load[:2], start[:2]) <= PICK_UP_ERROR:
            return None
        return Problem(
            f"the load is at ({load[0]:.2f}, {load[1]:.2f}), and `start` is at ({start[0]:.2f}, {start[1]:.2f})",
            "Put it there, or check the origin and the axes, with z up, and that no markers are swapped.",
            POSITIONS,
        )

    def _columns(self) -> list[np.ndarray]:
        rows = sorted((each.time, *each.quad, *each.load, *each.rotation[2::3]) for each in self._window)
        table = np.reshape(rows, (-1, 10)).clip(-HUGE, HUGE)
        return [table[:, 0], *np.hsplit(table[:, 1:], 3)]
