"""The check before flight, on the latest raw readings. A marker that was lost in flight must pass it again."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from mavp_gym.pilot.markers import LOAD, QUAD, ROTATION
from mavp_gym.pilot.readings import NO_POSITION, NO_ROTATION, Reading, Vector
from mavp_gym.sensing.setup_check import ANY_TILT, Problem, check_setup

Phase = Literal["resting", "lifting", "hanging"]  # of the load
EARLY = 0.1  # s by which a timestamp may be ahead of the clock; it then counts as the present
HOVERING_TILT = math.radians(30)  # the most at which a drone is handed over
HUGE = 1e100  # beyond which a square would overflow
NO_NOISE = 2e-5  # m; no sensor measures a cable's length so steadily
BLANKS: dict[int, dict[str, Any]] = {
    QUAD: {"quad": NO_POSITION},
    LOAD: {"load": NO_POSITION},
    ROTATION: {"rotation": NO_ROTATION},
}


class Check(NamedTuple):
    problem: str  # empty if the drone may fly
    drone: np.ndarray | None  # its measured position
    people: np.ndarray  # a row of x and y for each


class Screen:
    """It keeps the readings of the last `duration` seconds."""

    def __init__(self, cable: tuple[float, float], room: Sequence[float], duration: float) -> None:
        self._cable = cable
        self._room = room
        self._duration = duration
        self.reset()

    def reset(self) -> None:
        self._window: list[Reading] = []
        self.discarded = 0
        self.clock_error: float | None = None  # of the latest reading, if it was discarded for that
        self.problem: Problem | None = None  # for which `admit` last held readings back

    def take(self, readings: list[Reading], now: float) -> list[Reading]:
        """Those of the readings that are recent, in order of time."""
        start, recent = now - self._duration, []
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
        return check_setup(
            time,
            quad,
            None if phase == "lifting" else load,
            thrust_axis,
            cable=self._cable,
            room=None if has_flown else self._room,
            max_tilt=ANY_TILT if has_flown else HOVERING_TILT,
            airborne=phase != "resting",
        )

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

    def drone(self) -> np.ndarray:
        """Its median position. There must be a reading of it."""
        return np.nanmedian(self._columns()[1], axis=0)

    def repeated(self) -> Vector | None:
        """The position of the drone or the load, if all its readings are the same."""
        for body in ("quad", "load"):
            positions = [getattr(reading, body) for reading in self._window]
            positions = [position for position in positions if position is not NO_POSITION]
            if len(positions) > 1 and len(set(positions)) == 1:
                return positions[0]
        return None

    def is_exact(self) -> bool:
        """Whether the bodies move and their distance has no noise, as in a simulator's true state."""
        pairs = {(reading.quad, reading.load) for reading in self._window[-8:]}
        lengths = [math.dist(*pair) for pair in pairs if NO_POSITION not in pair]
        return len(lengths) > 2 and max(lengths) - min(lengths) < NO_NOISE

    def _columns(self) -> list[np.ndarray]:
        rows = sorted((each.time, *each.quad, *each.load, *each.rotation[2::3]) for each in self._window)
        table = np.reshape(rows, (-1, 10)).clip(-HUGE, HUGE)
        return [table[:, 0], *np.hsplit(table[:, 1:], 3)]
