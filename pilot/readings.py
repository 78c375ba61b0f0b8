"""Checking the raw measurements that a user passes in."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.sim.options import as_numbers

MAX_PEOPLE = 128  # tracked at once
Vector = tuple[float, ...]
NO_POSITION: Vector = (math.nan,) * 3
NO_ROTATION: Vector = (math.nan,) * 9


class Reading(NamedTuple):
    """What was measured at one time, in the world's frame. What was not is NaN, or left out."""

    time: float
    quad: Vector
    load: Vector
    rotation: Vector  # body to world, row by row
    people: dict[Hashable, Vector] | None  # None if they were not looked for
    boxes: dict[Hashable, Vector]
    load_rests: bool = False  # whether the load is at the height of a surface


def check_number(value: Any, name: str) -> float:
    number = as_numbers(value, name)
    if number.shape or number.dtype == bool or not math.isfinite(number):
        raise ValueError(f"{name} must be one finite number, not {value!r:.80}.")
    return float(number)


def check_reading(time: Any, drone: Any, attitude: Any, load: Any, people: Any, boxes: Any) -> Reading:
    return Reading(
        check_number(time, "time"),
        _position(drone, "drone"),
        _position(load, "load"),
        _rotation(attitude),
        None if people is None else _positions(people, "people", sizes=(2, 3)),
        {} if boxes is None else _positions(boxes, "boxes", sizes=(3,)),
    )


def _position(value: Any, name: str, sizes: tuple[int, ...] = (3,)) -> Vector:
    """Trackers report a marker that they have lost as NaN, so that is no error."""
    if value is None:
        return NO_POSITION
    point = as_numbers(value, name)
    if point.ndim != 1 or len(point) not in sizes:
        count = " or ".join(map(str, sizes))
        raise ValueError(f"{name} must be a position of {count} numbers, in metres, not {value!r:.80}.")
    numbers = point.tolist()
    if 2 in sizes and (len(numbers) == 2 or math.isnan(numbers[2])):  # a person's height is optional
        numbers = [*numbers[:2], 0.0]
    return tuple(numbers) if all(map(math.isfinite, numbers)) else NO_POSITION


def _positions(given: Any, name: str, sizes: tuple[int, ...]) -> dict[Hashable, Vector]:
    if not isinstance(given, Mapping):
        raise ValueError(f"{name} must be a mapping from each one's id to its position, not {given!r:.80}.")
    if len(given) > MAX_PEOPLE:
        raise ValueError(f"{name} has {len(given)} entries, and the limit is {MAX_PEOPLE}.")
    points = {key: _position(value, f"{name}[{key!r:.40}]", sizes) for key, value in given.items()}
    return {key: point for key, point in points.items() if point is not NO_POSITION}


def _rotation(attitude: Any) -> Vector:
    if attitude is None:
        return NO_ROTATION
    given = attitude.as_matrix() if isinstance(attitude, Rotation) else as_numbers(attitude, "attitude")
    if given.shape == (4,):
        raise ValueError(
            "attitude has 4 numbers, and a quaternion's order is ambiguous. "
            "Pass SciPy's Rotation.from_quat([x, y, z, w])."
        )
    if given.shape not in ((3,), (3, 3)):
        raise ValueError(
            f"attitude must be (roll, pitch, yaw), a rotation matrix or a SciPy Rotation, not {attitude!r:.80}."
        )
    if not np.isfinite(given).all():
        return NO_ROTATION
    if given.ndim == 1:
        if np.abs(given).max() > 2.0 * math.pi + 1e-6:
            raise ValueError(
                f"attitude is {given.tolist()}, which is over a turn. Give radians, not degrees."
            )
        given = Rotation.from_euler("xyz", given).as_matrix()
    elif np.abs(given @ given.T - np.eye(3)).max() > 0.02 or np.linalg.det(given) < 0:
        raise ValueError(f"attitude is not a rotation matrix of right-handed axes: {given.tolist()}.")
    return tuple(given.ravel().tolist())
