"""Names for the parts of a flat vector, shared by NumPy, CasADi and compiled code."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any, get_args, get_origin

import casadi as ca
import numpy as np
import pydantic

from mavp_gym.errors import ConfigError

Shape = int | tuple[Any, ...]
SCALAR = ()
# Mirror rules: the sign that each entry takes when the scene's x is negated, and when its y is.
UNCHANGED, VECTOR, AXIAL = {"x": "+", "y": "+"}, {"x": "-++", "y": "+-+"}, {"x": "+--", "y": "-+-"}


@dataclass(frozen=True, eq=False)
class Block:
    """A shape, with what its numbers mean."""

    shape: Shape  # as `Layout` takes it
    unit: str = ""  # such as "m" or "rad/s"
    frame: str | None = None  # whose axes it is given in: "world", "body" or "camera"
    # For each axis, signs or a matrix. Either is repeated to the block's size.
    mirror: Mapping[str, str | np.ndarray] = field(default_factory=UNCHANGED.copy)
    point: bool = False  # a place in the room, which moves when the whole scene does


POSITION = Block(3, "m", "world", VECTOR, point=True)
VELOCITY = Block(3, "m/s", "world", VECTOR)
DIRECTION = Block(3, "", "world", VECTOR)  # a unit vector
EXTENT = Block(3, "m", "world")  # length, width and height
LENGTH, FLAG = Block(SCALAR, "m"), Block(SCALAR)


class Layout(Mapping[str, slice]):
    """An ordered set of named blocks; `layout["goal"]` is that block's slice of the flat vector.

    Args:
        **shapes: For each block, `SCALAR`, a length, a tuple of lengths, or `(count, Layout)` for rows of named
            parts. A `Block` in the place of a shape also declares the unit, the frame and the mirror rule.
    """

    def __init__(self, **shapes: Shape | Block) -> None:
        self.declared = {name: block for name, block in shapes.items() if isinstance(block, Block)}
        self.blocks = {name: each.shape if isinstance(each, Block) else each for name, each in shapes.items()}
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.rows: dict[str, Layout] = {}
        self._slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.blocks.items():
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
        for name, key in model.model_fields.items():
            if key.annotation in (float, int, bool):
                shapes[name] = SCALAR
            elif get_origin(key.annotation) is tuple:
                shapes[name] = len(get_args(key.annotation))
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
        return Layout(**(self.blocks | other.blocks | self.declared | other.declared))

    def __repr__(self) -> str:
        return f"Layout({', '.join(f'{name}={shape}' for name, shape in self.blocks.items())})"

    def mirror(self, axis: str) -> np.ndarray:
        """The matrix that reflects a flat vector when the scene's `axis`, "x" or "y", is negated."""
        matrix = np.zeros((self.size, self.size), np.float32)
        for name, part in self.items():
            rule = self._block(name).mirror.get(axis)
            if name in self.rows and not isinstance(rule, np.ndarray):  # a matrix may also exchange the rows
                rule = self.rows[name].mirror(axis)
            if isinstance(rule, str):
                rule = None if rule.strip("+-") else np.diag([int(f"{sign}1") for sign in rule])
            if rule is None or (part.stop - part.start) % len(rule):
                raise ConfigError(f"The block {name!r} declares no rule of its size for a mirror in {axis}.")
            matrix[part, part] = np.kron(np.eye((part.stop - part.start) // len(rule)), rule)
        return matrix

    def points(self) -> np.ndarray:
        """How each entry changes when the whole scene moves by one metre along x, y or z (size x 3)."""
        matrix = np.zeros((self.size, 3))
        for name, part in self.items():
            if name in self.rows or self._block(name).point:
                one = self.rows[name].points() if name in self.rows else np.eye(3)
                matrix[part] = np.resize(one, matrix[part].shape)
        return matrix

    def _block(self, name: str) -> Block:
        """An undeclared block is no point, and has a mirror rule only if it is a single number."""
        if name in self.declared:
            return self.declared[name]
        size = math.prod(self.shapes[name])
        return FLAG if size == 1 else replace(FLAG, mirror={})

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
        """Vectors as records with a field for each block. They share memory if the vectors are contiguous.

        Args:
            flat: Of shape (..., size), such as observations. The records have the shape (...).
        """
        return np.ascontiguousarray(flat).view(self.dtype(flat.dtype))[..., 0]

    def symbol(self, name: str) -> ca.SX:
        return ca.SX.sym(name, self.size)

    def split(self, vector: Any) -> Any:
        """The blocks of a CasADi column or a NumPy vector, each flat, as attributes.

        Args:
            vector: Of length `size`.
        """
        return SimpleNamespace(**{name: vector[part] for name, part in self.items()})

    def join(self, **parts: Any) -> Any:
        """A CasADi column from its blocks; those left out are zero.

        Args:
            **parts: Each block's value, by its name.
        """
        if unknown := parts.keys() - self.keys():
            raise ValueError(f"{self} has no block {sorted(unknown)}.")
        vector = ca.SX.zeros(self.size)
        for name, value in parts.items():
            vector[self[name]] = value
        return vector
