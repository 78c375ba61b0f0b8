"""A graph for one observation, as steps on numbered float32 values.

Steps have no shapes. Every tensor is an array of addresses, so reshaping, slicing and broadcasting need no step.
"""

import enum
import math
from dataclasses import dataclass

import numpy as np

MAX_NUMBERS = 2**20  # in one tensor, in all results, or multiplied in a product of two results
MAX_STEPS = 2**12


class UnsupportedGraphError(ValueError):
    """The graph may be valid, but it cannot be written as C."""


class Operation(enum.Enum):
    """Each elementwise operation, as a C expression of its operands."""

    ADD = "{} + {}"
    SUBTRACT = "{} - {}"
    MULTIPLY = "{} * {}"
    DIVIDE = "{} / {}"
    MINIMUM = "lesser({}, {})"
    MAXIMUM = "greater({}, {})"
    LESS = "{} < {} ? 1.0f : 0.0f"
    RELU = "greater({}, 0.0f)"
    ABSOLUTE = "fabsf({})"
    SQRT = "sqrtf({})"
    EXP = "expf({})"
    LOG = "logf({})"
    TANH = "tanhf({})"
    CLIP = "lesser(greater({}, {}), {})"
    WHERE = "{} != 0.0f ? {} : {}"


@dataclass(frozen=True)
class Elementwise:
    result: np.ndarray  # its addresses
    operands: list[np.ndarray]  # each as long as the result
    operation: Operation


@dataclass(frozen=True)
class Affine:
    result: np.ndarray
    operands: list[np.ndarray]  # one: the rows that are multiplied by the matrix
    matrix: np.ndarray
    bias: np.ndarray


@dataclass(frozen=True)
class Product:
    result: np.ndarray
    operands: list[np.ndarray]  # two matrices, row by row
    depth: int


def check_size(*shape: int, limit: int = MAX_NUMBERS) -> None:
    """Before anything of this shape is allocated."""
    if math.prod(max(int(length), 1) for length in shape) > limit:
        raise UnsupportedGraphError("it is too large")


class Recorder:
    """Collects steps, and gives each result new addresses. Constants have negative ones."""

    def __init__(self) -> None:
        self.steps: list[Elementwise | Affine | Product] = []
        self.size = 0  # addresses given out, without those of constants
        self._constants: dict[int, int] = {}  # from the bits of each to its address

    @property
    def constants(self) -> np.ndarray:
        """Their values, which their addresses index from the end."""
        return np.array(list(self._constants)[::-1], np.int32).view(np.float32)

    def allocate(self, *shape: int) -> np.ndarray:
        first = self.size
        self.size += math.prod(shape)
        check_size(self.size)
        check_size(len(self.steps), limit=MAX_STEPS)
        return np.arange(first, self.size, dtype=np.int32).reshape(shape)

    def constant(self, values: np.ndarray) -> np.ndarray:
        check_size(*values.shape)
        if values.dtype != np.float32:
            raise UnsupportedGraphError(f"it calculates with {values.dtype}")
        distinct, places = np.unique(values.ravel().view(np.int32), return_inverse=True)
        known = self._constants
        addresses = [known.setdefault(bits, -1 - len(known)) for bits in distinct.tolist()]
        return np.array(addresses, np.int32)[places].reshape(values.shape)

    def elementwise(self, operation: Operation, *operands: np.ndarray) -> np.ndarray:
        result = self.allocate(*np.broadcast_shapes(*(operand.shape for operand in operands)))
        flat = [each.ravel() for each in np.broadcast_arrays(*operands)]
        self.steps.append(Elementwise(result.ravel(), flat, operation))
        return result

    def affine(self, inputs: np.ndarray, matrix: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """`inputs @ matrix + bias`, for a matrix and a row of numbers."""
        if inputs.shape[-1] != len(matrix) or not np.isfinite(matrix).all():
            raise UnsupportedGraphError("a matrix is not finite, or does not fit its input")
        result = self.allocate(*inputs.shape[:-1], matrix.shape[1])
        self.steps.append(Affine(result.ravel(), [inputs.ravel()], matrix, bias))
        return result

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`left @ right`, for two matrices of addresses."""
        check_size(len(left), *right.shape)
        result = self.allocate(len(left), right.shape[1])
        self.steps.append(Product(result.ravel(), [left.ravel(), right.ravel()], len(right)))
        return result
