"""The check before flight: whether a window of motion capture is alive, in metres, with z up and inside the room.

`Pilot`, `mavp replay` and `mavp fit` share it. It uses no model of the vehicle, and judges by medians, so that
outliers and lost readings do not matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ANY_CABLE = 0.05, 10.0  # m, the least and the greatest length of a cable that is not known
ANY_TILT = math.radians(60)  # beyond which no drone that carries a load stays for long
WALL_TOLERANCE = 0.1  # m by which a marker may be outside the room
RESTING_HEIGHT = 0.3  # m, below which a marker is on the floor
CABLE_STRETCH = 0.1  # the share by which the distance between the bodies may usually differ from its median
UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 39.37, "feet": 3.281}  # in a metre
POSITIONS = "quad_z", "load_z"


class Problem(NamedTuple):
    """What is wrong with a set-up. Its `str` is a message for the user."""

    finding: str  # a clause, such as "the load is above the drone"
    advice: str  # a sentence
    signals: tuple[str, ...]  # the suspects, by their names in a flight log, such as "quad_z"

    def __str__(self) -> str:
        return f"{self.finding[0].upper()}{self.finding[1:]}. {self.advice}"


def check_setup(
    time: np.ndarray,
    quad: np.ndarray,
    load: np.ndarray | None,
    thrust_axis: np.ndarray | None = None,
    *,
    cable: tuple[float, float] = ANY_CABLE,
    room: Sequence[float] | None = None,
    max_tilt: float = ANY_TILT,
    airborne: bool = True,
    load_may_repeat: bool = False,
) -> Problem | None:
    """The first problem of a window of readings, or None. A row with a NaN counts as not measured.

    Args:
        time: Of each row, in s and rising, with shape (n,).
        quad: The drone's positions in m, with shape (n, 3).
        load: The load's, or None if it has no marker.
        thrust_axis: The body's z axis in the world's frame, with shape (n, 3), or None.
        cable: The least and the greatest distance from the drone to a hanging load, in m.
        room: Its length, width and height in m, with the origin in the middle of the floor, if it is known.
        max_tilt: The most that the drone is usually tilted, in rad.
        airborne: Whether the load hangs. If not, both bodies rest on the floor.
        load_may_repeat: Whether readings of the load that never change can be true, as it rests below the drone.
    """
    given = {"drone": quad} if load is None else {"drone": quad, "load": load}
    bodies = {name: _measured(positions) for name, positions in given.items()}
    for name, positions in bodies.items():
        if not len(positions):
            return Problem(f"there is no reading of the {name}", "Check its marker.", _signals(name))
    problem = None
    if load is not None:
        offsets = _offsets(time, quad, load)
        problem = _check_length(offsets, (cable[0] if airborne else 0.0, cable[1]))
        if airborne:
            problem = problem or _check_hanging(offsets, bodies["drone"])
    for name, positions in bodies.items():
        if room is not None:
            problem = problem or _check_inside(name, positions, room)
        if not airborne:
            problem = problem or _check_resting(name, positions)
    if thrust_axis is not None:
        problem = problem or _check_upright(_measured(thrust_axis), max_tilt)
    # On the floor nothing moves, so rounded positions may repeat. The attitude then shows that the feed is live.
    hangs = airborne and load is not None
    on_floor = not hangs and np.median(bodies["drone"][:, 2]) <= RESTING_HEIGHT
    if not (on_floor and thrust_axis is not None and _changes(_measured(thrust_axis))):
        problem = problem or _check_alive("drone", bodies["drone"])
    if hangs and not load_may_repeat:
        problem = problem or _check_alive("load", bodies["load"])
    return problem


def _changes(rows: np.ndarray) -> bool:
    return bool((rows != rows[:1]).any())


def _measured(rows: np.ndarray) -> np.ndarray:
    return rows[np.isfinite(rows).all(axis=1)]


def _signals(body: str, axes: str = "xyz") -> tuple[str, ...]:
    return tuple(f"{'quad' if body == 'drone' else body}_{axis}" for axis in axes)


def _offsets(time: np.ndarray, quad: np.ndarray, load: np.ndarray) -> np.ndarray:
    """From the drone to each reading of the load. The two need not be measured in the same rows."""
    has_quad = np.isfinite(quad).all(axis=1)
    has_load = np.isfinite(load).all(axis=1)
    drone = [np.interp(time[has_load], time[has_quad], axis) for axis in quad[has_quad].T]
    return load[has_load] - np.column_stack(drone)


def _check_length(offsets: np.ndarray, cable: tuple[float, float]) -> Problem | None:
    length = float(np.median(np.linalg.norm(offsets, axis=1)))
    if cable[0] <= length <= cable[1]:
        return None
    finding = (
        f"the load is {length:.3g} m from the drone, and a cable must be {cable[0]:.3g} to {cable[1]:.3g} m"
    )
    units = [name for name, scale in UNITS.items() if max(cable[0], 0.02) <= length / scale <= cable[1]]
    advice = [f"Give metres, not {' or '.join(units[:2])}."] if units and length > 2 * cable[1] else []
    if cable != ANY_CABLE:
        advice.append("As it is, it does not fit vehicle.cable_length, or a marker is wrong.")
    return Problem(finding, " ".join(advice) or "Give metres, and check both markers.", POSITIONS)


def _check_hanging(offsets: np.ndarray, quad: np.ndarray) -> Problem | None:
    axis = "xyz"[np.argmax(np.median(np.abs(offsets), axis=0))]
    signals = f"quad_{axis}", f"load_{axis}"
    if axis != "z":
        finding = f"the load does not hang below the drone, but along {axis}"
        return Problem(finding, "The axis z must point up.", signals)
    if np.median(offsets[:, 2]) > 0:
        if np.median(quad[:, 2]) < 0:
            finding = "the load does not hang below the drone, and the drone is below the floor"
            return Problem(finding, "The axis z must point up, and not down as in north-east-down.", signals)
        finding = "the load does not hang below the drone, but above it"
        return Problem(finding, "Their markers are swapped, or else z must point up.", signals)
    distances = np.linalg.norm(offsets, axis=1)
    length = np.median(distances)
    if np.median(np.abs(distances - length)) > CABLE_STRETCH * length:
        finding = "the load does not keep one distance from the drone, as on a taut cable"
        return Problem(finding, "Check both markers, and that all axes have one unit.", signals)
    return None


def _check_inside(name: str, positions: np.ndarray, room: Sequence[float]) -> Problem | None:
    middle = np.median(positions, axis=0)
    beyond = np.abs(middle - (0, 0, room[2] / 2)) - np.divide(room, 2)
    if beyond.max() <= WALL_TOLERANCE:
        return None
    place = ", ".join(f"{value:.3g}" for value in middle)
    size = " x ".join(f"{value:g}" for value in room)
    return Problem(
        f"the {name} is at ({place}), outside the room of {size} m",
        "Give metres from the middle of the floor, and your own `room`. The axis z must point up.",
        _signals(name, "xyz"[np.argmax(beyond)]),
    )


def _check_resting(name: str, positions: np.ndarray) -> Problem | None:
    height = np.median(positions[:, 2])
    if abs(height) <= RESTING_HEIGHT:
        return None
    return Problem(
        f"the {name} should rest on the floor, and its z is {height:.3g} m",
        "The axis z must point up, from the floor.",
        _signals(name, "z"),
    )


def _check_upright(thrust_axis: np.ndarray, max_tilt: float) -> Problem | None:
    if not len(thrust_axis):
        return None
    tilt = math.acos(np.clip(np.median(thrust_axis[:, 2]), -1, 1))
    if tilt <= max_tilt:
        return None
    return Problem(
        f"the drone's attitude is tilted by {math.degrees(tilt):.0f} degrees",
        "Check the order of its quaternion, the unit of its angles, and that the body's z axis points up.",
        ("roll", "pitch"),
    )


def _check_alive(name: str, positions: np.ndarray) -> Problem | None:
    """A real sensor is noisy, so even a body at rest does not repeat its position for long."""
    if _changes(positions):
        return None
    if len(positions) == 1:
        finding = f"there is only one recent reading of the {name}"
        return Problem(finding, "A second must show that the feed is live.", _signals(name))
    return Problem(
        f"the readings of the {name} do not change",
        "Check that the feed is live, and not frozen.",
        _signals(name),
    )
