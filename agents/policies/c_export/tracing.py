"""From an ONNX graph to steps, by tracing it on a batch of one.

Operators that only move numbers are done by NumPy, on the addresses. So NumPy checks every shape, axis and index,
and no address can arise that the recorder has not handed out.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from mavp_gym.agents.policies.c_export.steps import Operation, Recorder, UnsupportedGraphError, check_size

OPSETS = range(13, 27)  # in which the operators here have one meaning
MAX_TRACED = 2**23  # numbers, in all tensors together
ELEMENTWISE = {
    "Add": Operation.ADD,
    "Sub": Operation.SUBTRACT,
    "Mul": Operation.MULTIPLY,
    "Div": Operation.DIVIDE,
    "Less": Operation.LESS,
    "Where": Operation.WHERE,
    "Relu": Operation.RELU,
    "Abs": Operation.ABSOLUTE,
    "Sqrt": Operation.SQRT,
    "Exp": Operation.EXP,
    "Log": Operation.LOG,
    "Tanh": Operation.TANH,
}
REDUCTIONS = {"Sum": Operation.ADD, "Min": Operation.MINIMUM, "Max": Operation.MAXIMUM}


@dataclass(frozen=True)
class Variable:
    """A tensor that is known only when the C runs. A bool is a float of 0 or 1."""

    addresses: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.addresses.shape


Tensor = Any  # a Variable, or a constant as an array


def trace(model: bytes, inputs: dict[str, int], outputs: Sequence[str], recorder: Recorder) -> np.ndarray:
    """Give `recorder` the steps of a graph that ONNX Runtime accepts, and return the addresses of its outputs.

    `inputs` are the width of each (n x width) input. They get the first addresses, in their order.
    """
    proto = onnx.load_from_string(model)
    opset = next((each.version for each in proto.opset_import if not each.domain), None)
    if opset not in OPSETS:
        raise UnsupportedGraphError(f"its opset is {opset}")
    tensors: dict[str, Tensor] = {"": None}  # an optional input that is left out has no name
    tensors |= {each.name: onnx.numpy_helper.to_array(each) for each in proto.graph.initializer}
    tensors |= {name: Variable(recorder.allocate(1, width)) for name, width in inputs.items()}
    tracer = _Tracer(recorder)
    traced = 0
    try:
        for node in proto.graph.node:
            result = tracer.apply(node, *(tensors[name] for name in node.input))
            results = result if isinstance(result, list) else [result]
            tensors.update(zip(node.output, results, strict=True))
            traced += sum(math.prod(each.shape) for each in results)
            check_size(traced, limit=MAX_TRACED)
        return np.hstack([tracer.addresses(tensors[name])[0] for name in outputs])
    except UnsupportedGraphError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise UnsupportedGraphError(f"it cannot be traced: {error}") from None


def _integers(tensor: Tensor) -> list[int]:
    if not isinstance(tensor, np.ndarray) or tensor.dtype != np.int64:
        raise UnsupportedGraphError("a shape or an axis is not a constant")
    check_size(tensor.size)
    return tensor.ravel().tolist()


class _Tracer:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def addresses(self, tensor: Tensor) -> np.ndarray:
        if isinstance(tensor, Variable):
            return np.asarray(tensor.addresses)
        return self.recorder.constant(np.asarray(np.float32(tensor) if type(tensor) is float else tensor))

    def compute(self, operation: Operation, *operands: Tensor) -> Variable:
        return Variable(self.recorder.elementwise(operation, *map(self.addresses, operands)))

    def move(self, function: Callable[..., Any], *tensors: Tensor) -> Tensor:
        """Apply a function that only rearranges its arguments' numbers. Constants stay constants."""
        if not any(isinstance(tensor, Variable) for tensor in tensors):
            return np.asarray(function(*tensors))
        return Variable(np.asarray(function(*map(self.addresses, tensors))))

    def apply(self, node: onnx.NodeProto, *given: Tensor) -> Tensor:
        name = f"{node.domain}.{node.op_type}" if node.domain else node.op_type
        options = {each.name: onnx.helper.get_attribute_value(each) for each in node.attribute}
        if name in ELEMENTWISE:
            return self.compute(ELEMENTWISE[name], *given)
        if name in REDUCTIONS:
            return functools.reduce(functools.partial(self.compute, REDUCTIONS[name]), given)
        if name.removeprefix("Reduce") in REDUCTIONS:
            return self.reduce(REDUCTIONS[name.removeprefix("Reduce")], options, *given)
        match name, given:
            case "Constant", ():
                return onnx.numpy_helper.to_array(options["value"])
            case "Identity", (x,):
                return x
            case "Cast", (Variable() as x,) if options["to"] == onnx.TensorProto.FLOAT:
                return x
            case "Greater", (x, y):
                return self.compute(Operation.LESS, y, x)
            case "Neg", (x,):
                return self.compute(Operation.MULTIPLY, x, -1.0)
            case "Reciprocal", (x,):
                return self.compute(Operation.DIVIDE, 1.0, x)
            case "Sigmoid", (x,):
                tanh = self.compute(Operation.TANH, self.compute(Operation.MULTIPLY, x, 0.5))
                return self.compute(Operation.ADD, self.compute(Operation.MULTIPLY, tanh, 0.5), 0.5)
            case "Clip", (x, *bounds):
                low, high = (*bounds, None, None)[:2]
                limits = -math.inf if low is None else low, math.inf if high is None else high
                return self.compute(Operation.CLIP, x, *limits)
            case "MatMul", (Variable(shape=(1, _, _)) as x, Variable(shape=(1, _, _)) as y):
                return Variable(self.recorder.product(x.addresses[0], y.addresses[0])[None])
            case "MatMul", (x, matrix):
                return self.affine(x, matrix)
            case "Gemm", (x, matrix, *bias) if options.get("alpha", 1) == options.get("beta", 1) == 1:
                x, matrix = (
                    self.move(np.transpose, each) if options.get(key) else each
                    for each, key in ((x, "transA"), (matrix, "transB"))
                )
                return self.affine(x, matrix, *bias)
        return self.rearrange(name, options, *given)

    def affine(self, x: Tensor, matrix: Tensor, bias: Tensor = None) -> Variable:
        if isinstance(matrix, Variable) or matrix.ndim != 2:
            raise UnsupportedGraphError("it multiplies by a matrix that is not one constant")
        if isinstance(bias, Variable):
            return self.compute(Operation.ADD, self.affine(x, matrix), bias)
        row = np.broadcast_to(np.float32(0) if bias is None else bias, (1, matrix.shape[1]))[0]
        return Variable(self.recorder.affine(self.addresses(x), matrix, row))

    def reduce(
        self, operation: Operation, options: dict[str, Any], x: Tensor, axes: Tensor = None
    ) -> Variable:
        given = options.get("axes", []) if axes is None else _integers(axes)
        if not given:
            raise UnsupportedGraphError("it reduces over the batch")
        addresses = self.addresses(x)
        for axis in given:
            terms = np.moveaxis(addresses, axis, 0)
            while (half := len(terms) // 2) > 0:
                pairs = self.recorder.elementwise(operation, terms[:half], terms[half : 2 * half])
                terms = np.concatenate([pairs, terms[2 * half :]])
            addresses = np.expand_dims(terms[0], axis)
        return Variable(addresses if options.get("keepdims", 1) else addresses.squeeze(tuple(given)))

    def rearrange(self, name: str, options: dict[str, Any], *given: Tensor) -> Tensor:
        axis = options.get("axis", 0)
        match name, given:
            case "Concat", _:
                check_size(sum(math.prod(each.shape) for each in given))
                return self.move(lambda *parts: np.concatenate(parts, axis), *given)
            case "Transpose", (x,):
                return self.move(lambda a: a.transpose(options.get("perm")), x)
            case "Flatten", (x,):
                return self.move(lambda a: a.reshape(math.prod(a.shape[: options.get("axis", 1)]), -1), x)
            case "Reshape", (x, shape):
                copies = not options.get("allowzero")
                lengths = [x.shape[i] if copies and not n else n for i, n in enumerate(_integers(shape))]
                return self.move(lambda a: a.reshape(lengths), x)
            case "Squeeze", (x, axes):
                return self.move(lambda a: a.squeeze(tuple(_integers(axes))), x)
            case "Unsqueeze", (x, axes):
                return self.move(lambda a: np.expand_dims(a, _integers(axes)), x)
            case "Gather", (x, chosen):
                check_size(math.prod(x.shape) // x.shape[axis], len(_integers(chosen)))
                return self.move(lambda a: a.take(chosen, axis), x)
            case "Split", (x, *sizes):
                count = options.get("num_outputs")
                check_size(count or 0)
                lengths = [-(-x.shape[axis] // count)] * count if count else _integers(*sizes)
                ends = np.cumsum(lengths).tolist()
                return [self.slice(x, [end - n], [end], [axis]) for n, end in zip(lengths, ends, strict=True)]
            case "Slice", (x, *bounds):
                return self.slice(x, *(None if each is None else _integers(each) for each in bounds))
            case "Pad", (x, pads, *fill) if options.get("mode", b"constant") == b"constant" and len(fill) < 2:
                widths = np.reshape(_integers(pads), (2, len(x.shape))).T.tolist()
                check_size(*(n + sum(more) for n, more in zip(x.shape, widths, strict=True)))
                value = np.float32(0) if not fill or fill[0] is None else fill[0]
                return self.move(lambda a, v: np.pad(a, widths, constant_values=v.item()), x, value)
        raise UnsupportedGraphError(f"it has a {name:.40} that is not supported")

    def slice(self, x: Tensor, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Tensor:
        chosen = [slice(None)] * len(x.shape)
        for axis, *bounds in zip(
            axes or range(len(starts)), starts, ends, steps or [1] * len(starts), strict=True
        ):
            chosen[axis] = slice(*bounds)
        return self.move(lambda a: a[tuple(chosen)], x)
