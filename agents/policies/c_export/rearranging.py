"""ONNX's operators that only move numbers. They need no step, since NumPy does them on the addresses.

So NumPy checks every shape, axis and index, and no address can arise that the recorder has not handed out.
"""

import math

import numpy as np
import onnx

from mavp_gym.agents.policies.c_export.steps import UnsupportedGraphError, check_size
from mavp_gym.agents.policies.c_export.tensors import (
    Node,
    Tensor,
    Translation,
    broadcast,
    integers,
    move,
    reshape,
)


def _shape(node: Node, x: Tensor) -> np.ndarray:
    return np.array(x.shape[node.get("start") : node.get("end")], np.int64)


def _constant_of_shape(node: Node, shape: Tensor) -> Tensor:
    given = node.get("value")
    value = np.float32(0) if given is None else onnx.numpy_helper.to_array(given).ravel()[0]
    return broadcast(value, tuple(integers(shape)))


def _concat(node: Node, *parts: Tensor) -> Tensor:
    check_size(sum(math.prod(each.shape) for each in parts))
    return move(lambda *arrays: np.concatenate(arrays, node.get("axis")), *parts)


def _transpose(node: Node, x: Tensor) -> Tensor:
    return move(lambda array: array.transpose(node.get("perm")), x)


def _flatten(node: Node, x: Tensor) -> Tensor:
    return reshape(x, (math.prod(x.shape[: node.get("axis", 1)]), -1))


def _reshape(node: Node, x: Tensor, shape: Tensor) -> Tensor:
    lengths = integers(shape)
    if not node.get("allowzero"):  # then 0 stands for the input's length
        lengths = [length or x.shape[axis] for axis, length in enumerate(lengths)]
    return reshape(x, lengths)


def _squeeze(node: Node, x: Tensor, axes: Tensor = None) -> Tensor:
    chosen = None if axes is None else tuple(integers(axes))
    return move(lambda array: array.squeeze(chosen), x)


def _unsqueeze(node: Node, x: Tensor, axes: Tensor) -> Tensor:
    return move(lambda array: np.expand_dims(array, integers(axes)), x)


def _expand(node: Node, x: Tensor, shape: Tensor) -> Tensor:
    return broadcast(x, np.broadcast_shapes(x.shape, tuple(integers(shape))))


def _tile(node: Node, x: Tensor, repeats: Tensor) -> Tensor:
    check_size(*x.shape, *integers(repeats))
    return move(lambda array: np.tile(array, repeats), x)


def _gather(node: Node, x: Tensor, indices: Tensor) -> Tensor:
    axis = node.get("axis", 0)
    check_size(math.prod(x.shape) // x.shape[axis], len(integers(indices)))
    return move(lambda array: array.take(indices, axis), x)


def _split(node: Node, x: Tensor, sizes: Tensor = None) -> list[Tensor]:
    axis = node.get("axis", 0)
    if node.get("num_outputs", node.n_outputs) != node.n_outputs:
        raise UnsupportedGraphError("a Split has the wrong number of outputs")
    equal_lengths = [math.ceil(x.shape[axis] / node.n_outputs)] * node.n_outputs
    lengths = equal_lengths if sizes is None else integers(sizes)
    ends = np.cumsum(lengths).tolist()
    return [_take(x, {axis: slice(end - length, end)}) for length, end in zip(lengths, ends, strict=True)]


def _slice(
    node: Node, x: Tensor, starts: Tensor, ends: Tensor, axes: Tensor = None, steps: Tensor = None
) -> Tensor:
    count = len(integers(starts))
    chosen = range(count) if axes is None else integers(axes)
    strides = [1] * count if steps is None else integers(steps)
    parts = map(slice, integers(starts), integers(ends), strides)
    return _take(x, dict(zip(chosen, parts, strict=True)))


def _take(x: Tensor, parts: dict[int, slice]) -> Tensor:
    """`parts` has a slice for some of the axes."""
    index = [slice(None)] * x.ndim
    for axis, part in parts.items():
        index[axis] = part
    return x[tuple(index)]


def _pad(node: Node, x: Tensor, pads: Tensor, fill: Tensor = None, axes: Tensor = None) -> Tensor:
    if node.get("mode", b"constant") != b"constant" or axes is not None:
        raise UnsupportedGraphError("it has a Pad with a mode or with axes")
    widths = np.reshape(integers(pads), (2, x.ndim)).T.tolist()
    check_size(*(length + sum(more) for length, more in zip(x.shape, widths, strict=True)))
    if fill is None:
        fill = np.float32(0)
    return move(lambda array, value: np.pad(array, widths, constant_values=value.item()), x, fill)


TRANSLATIONS: dict[str, Translation] = {
    "Identity": lambda node, x: x,
    "Dropout": lambda node, x, ratio=None: x,  # without a third input it is never in training mode
    "Shape": _shape,
    "Size": lambda node, x: np.array(math.prod(x.shape), np.int64),
    "ConstantOfShape": _constant_of_shape,
    "Concat": _concat,
    "Transpose": _transpose,
    "Flatten": _flatten,
    "Reshape": _reshape,
    "Squeeze": _squeeze,
    "Unsqueeze": _unsqueeze,
    "Expand": _expand,
    "Tile": _tile,
    "Gather": _gather,
    "Split": _split,
    "Slice": _slice,
    "Pad": _pad,
}
