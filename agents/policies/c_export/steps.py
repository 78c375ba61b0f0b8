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
    POWER = "powf({}, {})"
    MINIMUM = "lesser({}, {})"
    MAXIMUM = "greater({}, {})"
    CLIP = "lesser(greater({}, {}), {})"

    LESS = "{} < {} ? 1.0f : 0.0f"
    LESS_OR_EQUAL = "{} <= {} ? 1.0f : 0.0f"
    EQUAL = "{} == {} ? 1.0f : 0.0f"
    NOT_EQUAL = "{} != {} ? 1.0f : 0.0f"
    WHERE = "{} != 0.0f ? {} : {}"

    ABSOLUTE = "fabsf({})"
    SIGN = "{0} > 0.0f ? 1.0f : {0} < 0.0f ? -1.0f : {0}"
    FLOOR = "floorf({})"
    CEILING = "ceilf({})"
    ROUND = "rintf({})"
    SQRT = "sqrtf({})"
    EXP = "expf({})"
    LOG = "logf({})"
    SIN = "sinf({})"
    COS = "cosf({})"
    ATAN = "atanf({})"
    ERF = "erff({})"

    # Activations, in forms that cannot overflow.
    RELU = "greater({}, 0.0f)"
    LEAKY_RELU = "{0} < 0.0f ? {1} * {0} : {0}"
    ELU = "{0} < 0.0f ? {1} * expm1f({0}) : {0}"
    TANH = "tanhf({})"
    SIGMOID = "0.5f * tanhf(0.5f * {}) + 0.5f"
    SOFTPLUS = "greater({0}, 0.0f) + log1pf(expf(-fabsf({0})))"
    SOFTSIGN = "{0} / (1.0f + fabsf({0}))"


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


def as_float32(values: np.ndarray) -> np.ndarray:
    """The C has no other type. Integers are refused, since they divide differently."""
    if values.dtype not in (np.float32, np.float64, np.bool_):
        raise UnsupportedGraphError(f"it calculates with {values.dtype}")
    with np.errstate(over="ignore"):  # a bound that is too large for float32 is as good as infinite
        return values.astype(np.float32)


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
        distinct, places = np.unique(as_float32(values).ravel().view(np.int32), return_inverse=True)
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
        matrix = as_float32(matrix)
        if inputs.shape[-1] != len(matrix) or not np.isfinite(matrix).all():
            raise UnsupportedGraphError("a matrix is not finite, or does not fit its input")
        result = self.allocate(*inputs.shape[:-1], matrix.shape[1])
        self.steps.append(Affine(result.ravel(), [inputs.ravel()], matrix, as_float32(bias)))
        return result

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`left @ right`, for two matrices of addresses."""
        if left.shape[1] != len(right):
            raise UnsupportedGraphError("a matrix does not fit its input")
        check_size(len(left), *right.shape)
        result = self.allocate(len(left), right.shape[1])
        self.steps.append(Product(result.ravel(), [left.ravel(), right.ravel()], len(right)))
        return result
