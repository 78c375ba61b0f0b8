"""Names for the parts of a flat vector, shared by NumPy, CasADi and compiled code."""

import math
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, get_args, get_origin

import casadi as ca
import numpy as np
import pydantic

Shape = int | tuple[Any, ...]
SCALAR = ()


class Layout(Mapping[str, slice]):
    """An ordered set of named blocks; `layout["goal"]` is that block's slice of the flat vector.

    A block's shape is `SCALAR`, a length, a tuple of lengths, or `(count, Layout)` for rows of named parts.
    """

    def __init__(self, **shapes: Shape) -> None:
        self.blocks = shapes
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.rows: dict[str, Layout] = {}
        self._slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            axes = (shape,) if isinstance(shape, int) else shape
            if axes and isinstance(axes[-1], Layout):
                self.rows[name] = axes[-1]
            self.shapes[name] = tuple(axis.size if isinstance(axis, Layout) else axis for axis in axes)
            end = self.size + math.prod(self.shapes[name])
            self._slices[name] = slice(self.size, end)
            self.size = end

    @classmethod
    def of(cls, model: type[pydantic.BaseModel]) -> "Layout":
        """The layout of a config section's numbers and fixed-length tuples; other fields are left out."""
        shapes: dict[str, Shape] = {}
        for name, field in model.model_fields.items():
            if field.annotation in (float, int, bool):
                shapes[name] = SCALAR
            elif get_origin(field.annotation) is tuple:
                shapes[name] = len(get_args(field.annotation))
        return cls(**shapes)

    def pack(self, section: pydantic.BaseModel) -> np.ndarray:
        """The flat vector of a config section's fields."""
        return np.hstack([getattr(section, name) for name in self]).astype(np.float64)

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._slices)

    def __len__(self) -> int:
        return len(self._slices)

    def __or__(self, other: "Layout") -> "Layout":
        if shared := self.keys() & other.keys():
            raise ValueError(f"Both layouts have {sorted(shared)}.")
        return Layout(**self.blocks, **other.blocks)

    def __repr__(self) -> str:
        return f"Layout({', '.join(f'{name}={shape}' for name, shape in self.blocks.items())})"

    def dtype(self, base: Any = np.float64) -> np.dtype:
        """The record type that has the same bytes as the flat vector."""
        return np.dtype(
            [
                (name, self.rows[name].dtype(base), shape[:-1]) if name in self.rows else (name, base, shape)
                for name, shape in self.shapes.items()
            ],
            align=True,
        )

    def view(self, flat: np.ndarray) -> np.ndarray:
        """Vectors of shape (..., size) as records of shape (...), sharing memory if they are contiguous."""
        return np.ascontiguousarray(flat).view(self.dtype(flat.dtype))[..., 0]

    def symbol(self, name: str) -> ca.SX:
        return ca.SX.sym(name, self.size)

    def split(self, vector: Any) -> Any:
        """The blocks of a CasADi column or a NumPy vector, each flat, as attributes."""
        return SimpleNamespace(**{name: vector[part] for name, part in self.items()})

    def join(self, **parts: Any) -> Any:
        """A CasADi column from its blocks; those left out are zero."""
        if unknown := parts.keys() - self.keys():
            raise ValueError(f"{self} has no block {sorted(unknown)}.")
        vector = ca.SX.zeros(self.size)
        for name, value in parts.items():
            vector[self[name]] = value
        return vector
