"""Running a kernel as plain Python, where breakpoints and prints work and every index is checked."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Kernel


def uncompiled(function: Kernel) -> Kernel:
    """What `load_kernel` would return, but slow. The results are the same up to rounding."""

    def run(*arguments: object) -> object:
        with np.errstate(all="ignore"):  # as in compiled code; the random streams overflow on purpose
            return function(*map(_with_attributes, arguments))

    return run


def _with_attributes(argument: object) -> object:
    if type(argument) is tuple:
        return tuple(map(_with_attributes, argument))
    return argument.view(_Array) if isinstance(argument, np.ndarray) else argument


class _Array(np.ndarray):
    """An array whose records have their fields as attributes."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return (
            _Record(super().__getitem__((*np.index_exp[index], ...))) if isinstance(item, np.void) else item
        )

    def __setitem__(self, index: Any, value: object) -> None:
        super().__setitem__(index, value._fields if isinstance(value, _Record) else value)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __str__(self) -> str:
        return str(np.asarray(self))


class _Record:
    """NumPy's own `record` would hide fields such as `size` and `mean` behind its methods."""

    _fields: _Array  # of no dimensions

    def __init__(self, fields: Any) -> None:
        vars(self)["_fields"] = fields

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dir__():
            raise AttributeError(f"The record has no field {name!r}. It has {', '.join(dir(self))}.")
        field = self._fields[name]
        return field if field.ndim else bool(field) if field.dtype == bool else field[()]

    def __setattr__(self, name: str, value: object) -> None:
        self._fields[name] = value

    __getitem__ = __getattr__
    __setitem__ = __setattr__

    def __dir__(self) -> Sequence[str]:
        return self._fields.dtype.names or ()

    def __repr__(self) -> str:
        return f"Record({', '.join(f'{name}={self[name]}' for name in self.__dir__())})"


def evaluate(function: ca.Function, overwritten: int, *arguments: object) -> float:
    """What the code that `translate` makes of `function` does, done by CasADi itself."""

    def matrix(argument: int, shape: tuple[int, int]) -> np.ndarray:
        return as_numbers(arguments[argument])[: shape[0] * shape[1]].reshape(shape)

    n_in = function.n_in()
    *outputs, result = function.call(
        [ca.DM(matrix(i, function.size_in(i)).astype(float)) for i in range(n_in)]
    )
    for i, output in enumerate(outputs):
        target = matrix(n_in + i, output.shape)
        target[:] = output.full() + (0 if i < overwritten else target)
    return float(result)


def evaluate_columns(function: ca.Function, widths: tuple[int, ...], used: int, *arguments: object) -> float:
    """The same for `translate_columns`."""
    parts = [
        as_numbers(each).reshape(-1, width)[:, :used] for each, width in zip(arguments, widths, strict=True)
    ]
    inputs = parts[: function.n_in()]
    targets = parts[function.n_in() :]
    outputs = function.map(used).call([ca.DM(np.broadcast_to(part, (len(part), used))) for part in inputs])
    for target, output in zip(targets, outputs, strict=True):
        if target.size:
            target[:] = output.full()[:, : target.shape[1]]
    return 0.0


def new_record(dtype: np.dtype, byte: int) -> object:
    return np.full(dtype.itemsize, byte, np.uint8).view(dtype).view(_Array)[0]


def as_numbers(argument: object) -> np.ndarray:
    """The same memory as one row of numbers."""
    array = np.asarray(argument._fields if isinstance(argument, _Record) else argument).reshape(-1)
    kind = array.dtype
    while kind.names:
        kind = kind[0].base
    return array.view(kind) if kind.itemsize else np.zeros(0)
