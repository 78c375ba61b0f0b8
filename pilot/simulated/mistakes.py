"""Mistakes in a lab's set-up, and lasting failures of its motion capture, as changes to a frame of readings."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy.spatial.transform import Rotation

Frame = dict[str, Any]  # the keywords of `Pilot.measure`
Mistake = Literal[
    "y-up",
    "north-east-down",
    "left-handed",
    "scale",
    "swapped",
    "frozen",
    "heading",
    "yaw",
    "quaternion-xyzw",
    "quaternion-wxyz",
    "load-lost",
    "attitude-lost",
    "people-scale",
    "people-y-up",
    "people-frozen",
    "person-frozen",
    "person-hidden",
]
SIZES = {"scale": 1000.0, "people-scale": 1000.0, "heading": 90.0, "yaw": 90.0}  # factors, and degrees
Y_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
AXES = {
    "y-up": Y_UP,
    "north-east-down": np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
    "left-handed": np.diag([1, -1, 1]),
}
Change = Callable[[np.ndarray], np.ndarray]


def _changed(frame: Frame, change: Change, *names: str) -> Frame:
    return frame | {name: change(frame[name]) for name in names if frame[name] is not None}


def _people_changed(frame: Frame, change: Change) -> Frame:
    return frame | {"people": {name: change(point) for name, point in frame["people"].items()}}


def _reordered(rotation: np.ndarray, shift: int) -> np.ndarray:
    return Rotation.from_quat(np.roll(Rotation.from_matrix(rotation).as_quat(), shift)).as_matrix()


def spoil(frame: Frame, mistake: Mistake, size: float | None, last: Frame) -> Frame:
    """`last` has each body's last reading from before the mistake, and its first person is the one that is meant."""
    amount = SIZES.get(mistake, 0.0) if size is None else size
    person = next(iter(last["people"]), None)
    match mistake:
        case "y-up" | "north-east-down" | "left-handed":
            axes = AXES[mistake]
            return _people_changed(_changed(frame, axes.dot, "drone", "load"), axes.dot)
        case "scale":
            frame = _changed(frame, lambda point: amount * point, "drone", "load")
            return _people_changed(frame, lambda point: amount * point)
        case "swapped":
            return frame | {"drone": frame["load"], "load": frame["drone"]}
        case "frozen":
            return last
        case "heading":  # the rigid body was defined while the drone faced another way
            turn = Rotation.from_euler("z", amount, degrees=True).as_matrix()
            return _changed(frame, lambda rotation: rotation @ turn, "attitude")
        case "yaw":  # as from a compass, with the right pitch and roll
            return _changed(frame, Rotation.from_euler("z", amount, degrees=True).as_matrix().dot, "attitude")
        case "quaternion-xyzw" | "quaternion-wxyz":  # is sent in this order, and read in the other
            shift = 1 if mistake == "quaternion-wxyz" else -1
            return _changed(frame, lambda rotation: _reordered(rotation, shift), "attitude")
        case "load-lost" | "attitude-lost":
            return frame | {mistake.removesuffix("-lost"): None}
        case "people-scale":
            return _people_changed(frame, lambda point: amount * point)
        case "people-y-up":
            return _people_changed(frame, Y_UP.dot)
        case "people-frozen":
            return frame | {"people": last["people"]}
        case "person-frozen" | "person-hidden":
            people = {name: point for name, point in frame["people"].items() if name != person}
            if mistake == "person-frozen" and person is not None:
                people[person] = last["people"][person]
            return frame | {"people": people}
