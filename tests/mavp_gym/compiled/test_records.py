"""Records that are declared as classes."""

from typing import Annotated

import numpy as np
import pydantic
import pytest

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import Record, RecordArray, TypedRecord


class Gains(pydantic.BaseModel):
    rounds: int
    limits: tuple[float, float]


class Point(TypedRecord):
    seen: bool
    position: Annotated[Array, 3]


class Track(Point):
    number: int
    key: np.uint64
    points: Annotated[RecordArray[Point], 2]
    counts: Annotated[Array, np.int8, "n", 4]
    gains: Gains
    params: Record


PARAMS = np.dtype([("mass", "f8")])


def test_a_class_gives_the_dtype_that_numpy_would():
    point = [("seen", "?"), ("position", "f8", 3)]
    own = [("number", "i8"), ("key", "u8"), ("points", point, 2), ("counts", "i1", (5, 4))]
    parts = [("gains", [("rounds", "f8"), ("limits", "f8", 2)]), ("params", PARAMS)]
    assert Track.dtype(n=5, params=PARAMS) == np.dtype(point + own + parts, align=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"params": PARAMS}, "Track.counts needs the length 'n'"),
        ({"n": 5}, "Track.params needs a dtype"),
        ({"n": 5, "params": PARAMS, "m": 2}, "Track has no field or length 'm'"),
    ],
)
def test_what_is_missing_or_misspelt_is_named(given, message):
    with pytest.raises(TypeError, match=message):
        Track.dtype(**given)
