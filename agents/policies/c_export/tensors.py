"""Tensors of a graph that is being traced. Arithmetic on them records steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mavp_gym.agents.policies.c_export.steps import Operation, Recorder, UnsupportedGraphError, check_size

Tensor = Any  # a Variable, or a constant as an array or a float


@dataclass(frozen=True, eq=False)
class Variable:
    """A tensor that is known only when the C runs. A bool is a float of 0 or 1."""

    recorder: Recorder
    addresses: np.ndarray

    __array_ufunc__ = None  # so that `array + variable` comes here

    @property
    def shape(self) -> tuple[int, ...]:
        return self.addresses.shape

    @property
    def ndim(self) -> int:
        return self.addresses.ndim

    @property
    def T(self) -> "Variable":
        return move(np.transpose, self)

    def __getitem__(self, index: Any) -> "Variable":
        return move(lambda addresses: addresses[index], self)

    def __add__(self, other: Tensor) -> "Variable":
        return _shift(Operation.ADD, self, other)

    def __radd__(self, other: Tensor) -> "Variable":
        return self + other

    def __sub__(self, other: Tensor) -> "Variable":
        return _shift(Operation.SUBTRACT, self, other)

    def __rsub__(self, other: Tensor) -> "Variable":
        return compute(Operation.SUBTRACT, other, self)

    def __mul__(self, other: Tensor) -> "Variable":
        return compute(Operation.MULTIPLY, self, other)

    def __rmul__(self, other: Tensor) -> "Variable":
        return self * other

    def __truediv__(self, other: Tensor) -> "Variable":
        return compute(Operation.DIVIDE, self, other)

    def __rtruediv__(self, other: Tensor) -> "Variable":
        return compute(Operation.DIVIDE, other, self)


@dataclass(frozen=True)
class Node:
    """What an operator's translation gets beside its inputs. It raises `UnsupportedGraphError` for a form it lacks."""

    attributes: dict[str, Any]
    n_outputs: int

    def get(self, name: str, default: Any = None) -> Any:
        return self.attributes.get(name, default)


Translation = Callable[..., Tensor | list[Tensor]]  # of a Node and the inputs; one that is left out is None


def addresses_of(tensor: Tensor, recorder: Recorder) -> np.ndarray:
    if isinstance(tensor, Variable):
        return tensor.addresses
    return recorder.constant(np.asarray(tensor))


def _recorder_of(*tensors: Tensor) -> Recorder:
    for tensor in tensors:
        if isinstance(tensor, Variable):
            return tensor.recorder
    raise UnsupportedGraphError("a layer has a constant input, and weights that are not constant")


def compute(operation: Operation, *operands: Tensor) -> Variable:
    recorder = _recorder_of(*operands)
    result = recorder.elementwise(operation, *(addresses_of(each, recorder) for each in operands))
    return Variable(recorder, result)


def _shift(operation: Operation, x: Variable, offset: Tensor) -> Variable:
    """A float64 offset is applied in two parts, since a normaliser may magnify the error of rounding it."""
    if not (isinstance(offset, np.ndarray) and offset.dtype == np.float64):
        return compute(operation, x, offset)
    rounded = offset.astype(np.float32)
    remainder = np.subtract(offset, rounded, out=np.zeros_like(offset), where=np.isfinite(rounded))
    return compute(operation, compute(operation, x, rounded), remainder)


def move(function: Callable[..., Any], *tensors: Tensor) -> Tensor:
    """Apply a NumPy function that only rearranges its arguments' numbers. Constants stay constants."""
    if not any(isinstance(tensor, Variable) for tensor in tensors):
        return np.asarray(function(*tensors))
    recorder = _recorder_of(*tensors)
    return Variable(recorder, np.asarray(function(*(addresses_of(each, recorder) for each in tensors))))


def reshape(x: Tensor, shape: Any) -> Tensor:
    return move(lambda numbers: numbers.reshape(shape), x)


def broadcast(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    check_size(*shape)
    return move(lambda numbers: np.broadcast_to(numbers, shape), x)


def stack(tensors: list[Tensor]) -> Tensor:
    return move(lambda *parts: np.stack(parts), *tensors)


def integers(tensor: Tensor) -> list[int]:
    if not isinstance(tensor, np.ndarray) or tensor.dtype.kind != "i":
        raise UnsupportedGraphError("a shape, an axis or an index is not a constant")
    check_size(tensor.size)
    return tensor.ravel().tolist()


def reduce(operation: Operation, x: Variable, axes: list[int]) -> Variable:
    """Pairwise, which rounds less than a running total. The axes stay, with the length 1."""
    addresses = x.addresses
    for axis in axes:
        terms = np.moveaxis(addresses, axis, 0)
        while (half := len(terms) // 2) > 0:
            pairs = x.recorder.elementwise(operation, terms[:half], terms[half : 2 * half])
            terms = np.concatenate([pairs, terms[2 * half :]])
        addresses = np.expand_dims(terms[0], axis)
    return Variable(x.recorder, addresses)


def mean(x: Variable, axes: list[int]) -> Variable:
    count = math.prod(x.shape[axis] for axis in axes)
    return reduce(Operation.ADD, x, axes) / float(count)


def linear(x: Tensor, matrix: Tensor, bias: Tensor = None) -> Tensor:
    """`x @ matrix + bias`. With constant weights it is one step."""
    constant_weights = not isinstance(matrix, Variable) and not isinstance(bias, Variable)
    if isinstance(x, Variable) and constant_weights and matrix.ndim == 2:
        width = matrix.shape[1]
        if bias is None:
            bias = np.zeros(width, np.float32)
        if math.prod(bias.shape[:-1]) == 1:
            row = np.broadcast_to(bias.ravel(), width)
            return Variable(x.recorder, x.recorder.affine(x.addresses, matrix, row))
    product = matmul(x, matrix)
    return product if bias is None else product + bias


def matmul(left: Tensor, right: Tensor) -> Tensor:
    """As NumPy's."""
    if not isinstance(left, Variable) and not isinstance(right, Variable):
        return left @ right
    if right.ndim == 1:
        return matmul(left, right[:, None])[..., 0]
    if left.ndim == 1:
        return matmul(left[None], right)[..., 0, :]
    if right.ndim == 2 and not isinstance(right, Variable):
        return linear(left, right)
    if left.ndim == right.ndim == 2:
        if not isinstance(left, Variable):
            return linear(right.T, left.T).T
        return Variable(left.recorder, left.recorder.product(left.addresses, right.addresses))
    batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    lefts = broadcast(left, batch + left.shape[-2:])
    rights = broadcast(right, batch + right.shape[-2:])
    products = [matmul(lefts[index], rights[index]) for index in np.ndindex(batch)]
    return reshape(stack(products), batch + products[0].shape)
