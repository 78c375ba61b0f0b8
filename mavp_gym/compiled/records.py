"""Declaring records: the elements of NumPy structured arrays, whose fields kernels read as attributes.

    class Tracker(TypedRecord):
        count: int
        position: Annotated[Array, 3]  # m
        ages: Annotated[Array, int, MAX_TRACKS]  # steps
        tracks: Annotated[RecordArray[Track], MAX_TRACKS]
        state: Annotated[Array, "n_states"]
        params: Record

    trackers = np.zeros(64, Tracker.dtype(n_states=12, params=vehicle.params.dtype()))

The class is never instantiated. It gives the dtype, and lets a type checker check the kernels that name it.
"""

from collections.abc import Iterator
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Generic,
    SupportsIndex,
    TypeAlias,
    TypeVar,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

import numpy as np
import pydantic

from mavp_gym.compiled.jit import Array, record
from mavp_gym.layout import Layout

# A record whose fields are known only at run time, such as a vehicle's parameters.
Record: TypeAlias = Any
R = TypeVar("R")


class TypedRecord:
    """The base of a record's declaration. Its fields lie in the order of their annotations, after those it inherits.

    A field is a `float`, an `int`, a `bool`, a NumPy scalar type, a `TypedRecord`, or a config section, whose numbers
    are all kept as floats. `Annotated` adds an array's lengths, and a type of element other than `float`.
    """

    @classmethod
    def dtype(cls, **given: int | np.dtype) -> np.dtype:
        """The record's NumPy type.

        Args:
            given: Each length that the class names in a string, and the dtype of each field that it leaves open.
        """
        return record(*cls.fields(**given))

    @classmethod
    def fields(cls, **given: int | np.dtype) -> list[tuple[str, np.dtype, tuple[int, ...]]]:
        """The name, type and shape of each field, for a `record` that has more. `given` is as for `dtype`."""
        dtypes = {name: value for name, value in given.items() if isinstance(value, np.dtype)}
        lengths = {name: value for name, value in given.items() if not isinstance(value, np.dtype)}
        unused = set(given)
        fields = []
        for name, annotation in get_type_hints(cls, include_extras=True).items():
            element, axes = _parse(annotation)
            if missing := [axis for axis in axes if isinstance(axis, str) and axis not in lengths]:
                raise TypeError(f"{cls.__name__}.{name} needs the length {missing[0]!r}.")
            shape = tuple(lengths[axis] if isinstance(axis, str) else axis for axis in axes)
            dtype = dtypes[name] if name in dtypes else _dtype_of(element)
            if dtype is None:
                raise TypeError(f"{cls.__name__}.{name} needs a dtype, since {element} gives none.")
            unused -= {name, *axes}
            fields.append((name, dtype, shape))
        if unused:
            raise TypeError(f"{cls.__name__} has no field or length {min(unused)!r}.")
        return fields


class RecordArray(Generic[R], np.ndarray):
    """For annotations: an array of records, whose fields a type checker then knows."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, index: SupportsIndex | tuple[SupportsIndex, ...]) -> R: ...
        @overload
        def __getitem__(self, index: slice) -> "RecordArray[R]": ...
        def __getitem__(self, index: object) -> object: ...
        def __iter__(self) -> Iterator[R]: ...  # type: ignore[override]


def _parse(annotation: object) -> tuple[object, list[int | str]]:
    """The type of a field's elements, and its axes."""
    if get_origin(annotation) is not Annotated:
        return annotation, []
    element, *details = get_args(annotation)
    if element is Array:
        element = float
    elif get_origin(element) is RecordArray:
        (element,) = get_args(element)
    if details and not isinstance(details[0], int | str):
        element, *details = details
    return element, details


def _dtype_of(element: object) -> np.dtype | None:
    if isinstance(element, np.dtype):
        return element
    if not isinstance(element, type):
        return None
    if issubclass(element, TypedRecord):
        return element.dtype()
    if issubclass(element, pydantic.BaseModel):
        return Layout.of(element).dtype()
    return np.dtype(element) if issubclass(element, float | int | np.number) else None


class Observation(Record):
    """One observation, with the vehicle's blocks joined as `vehicle`: `sim.records.record_types`."""


class Bodies(Record):
    """Where the quadrotor, the cable and the load are: `vehicles.base.BODIES`."""


class Params(Record):
    """A vehicle's physical parameters: the fields of its `VehicleConfig`."""


class Stream(TypedRecord):
    """A stream of random numbers, which the functions of `compiled.rng` draw from."""

    state: np.uint64
