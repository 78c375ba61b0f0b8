"""ONNX's elementwise operators, activations, reductions, products and normalisations, as steps."""

import functools
import math
from collections.abc import Callable

import numpy as np
import onnx

from mavp_gym.agents.policies.c_export.steps import Operation, UnsupportedGraphError
from mavp_gym.agents.policies.c_export.tensors import (
    Node,
    Tensor,
    Translation,
    Variable,
    compute,
    integers,
    linear,
    matmul,
    mean,
    move,
    reduce,
    reshape,
)

# Those that are one operation on their inputs.
ELEMENTWISE = {
    "Mul": Operation.MULTIPLY,
    "Div": Operation.DIVIDE,
    "Less": Operation.LESS,
    "LessOrEqual": Operation.LESS_OR_EQUAL,
    "Equal": Operation.EQUAL,
    "And": Operation.MINIMUM,
    "Or": Operation.MAXIMUM,
    "Xor": Operation.NOT_EQUAL,
    "Where": Operation.WHERE,
    "Abs": Operation.ABSOLUTE,
    "Sign": Operation.SIGN,
    "Floor": Operation.FLOOR,
    "Ceil": Operation.CEILING,
    "Round": Operation.ROUND,
    "Sqrt": Operation.SQRT,
    "Exp": Operation.EXP,
    "Log": Operation.LOG,
    "Sin": Operation.SIN,
    "Cos": Operation.COS,
    "Atan": Operation.ATAN,
    "Erf": Operation.ERF,
    "Relu": Operation.RELU,
    "PRelu": Operation.LEAKY_RELU,
    "Tanh": Operation.TANH,
    "Sigmoid": Operation.SIGMOID,
    "Softplus": Operation.SOFTPLUS,
    "Softsign": Operation.SOFTSIGN,
}
EPSILON = 1e-5  # of a normalisation. This and the other defaults here are ONNX's.
SELU_ALPHA = 1.6732632
SELU_GAMMA = 1.0507010


def _elementwise(operation: Operation, node: Node, *operands: Tensor) -> Variable:
    return compute(operation, *operands)


def _of_all(operation: Operation, node: Node, *operands: Tensor) -> Tensor:
    variable_first = sorted(operands, key=lambda each: not isinstance(each, Variable))
    return functools.reduce(functools.partial(compute, operation), variable_first)


def _cast(x: Variable, element_type: int) -> Variable:
    if element_type == onnx.TensorProto.BOOL:
        return compute(Operation.NOT_EQUAL, x, 0.0)
    if element_type not in (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE):
        raise UnsupportedGraphError(
            f"it calculates with {onnx.helper.tensor_dtype_to_np_dtype(element_type)}"
        )
    return x


def _cast_like(node: Node, x: Tensor, like: Tensor) -> Tensor:
    if isinstance(x, Variable):
        if isinstance(like, Variable):
            return x
        return _cast(x, onnx.helper.np_dtype_to_tensor_dtype(like.dtype))
    return x.astype(np.float32)


def _power(node: Node, x: Tensor, exponent: Tensor) -> Tensor:
    if isinstance(exponent, Variable):
        return compute(Operation.POWER, x, exponent)
    if exponent.shape == () and exponent == 2:
        return x * x
    return compute(Operation.POWER, x, exponent.astype(np.float32))


def _clip(node: Node, x: Tensor, low: Tensor = None, high: Tensor = None) -> Variable:
    return compute(Operation.CLIP, x, -math.inf if low is None else low, math.inf if high is None else high)


def _is_infinite(node: Node, x: Variable) -> Variable:
    above = compute(Operation.EQUAL, x, math.inf if node.get("detect_positive", 1) else math.nan)
    below = compute(Operation.EQUAL, x, -math.inf if node.get("detect_negative", 1) else math.nan)
    return above + below


def _selu(node: Node, x: Variable) -> Variable:
    return node.get("gamma", SELU_GAMMA) * compute(Operation.ELU, x, node.get("alpha", SELU_ALPHA))


def _celu(node: Node, x: Variable) -> Variable:
    alpha = node.get("alpha", 1.0)
    return alpha * compute(Operation.ELU, x / alpha, 1.0)


def _gelu(node: Node, x: Variable) -> Variable:
    if node.get("approximate") == b"tanh":
        gate = compute(Operation.TANH, math.sqrt(2 / math.pi) * (x + 0.044715 * x * x * x))
    else:
        gate = compute(Operation.ERF, x / math.sqrt(2))
    return 0.5 * x * (gate + 1.0)


def _hard_sigmoid(x: Variable, slope: float, offset: float) -> Variable:
    return compute(Operation.CLIP, slope * x + offset, 0.0, 1.0)


def _thresholded_relu(node: Node, x: Variable) -> Variable:
    return compute(Operation.WHERE, compute(Operation.LESS, node.get("alpha", 1.0), x), x, 0.0)


def _softmax(node: Node, x: Variable) -> Variable:
    axes = [node.get("axis", -1)]
    powers = compute(Operation.EXP, x - reduce(Operation.MAXIMUM, x, axes))
    return powers / _sum(powers, axes)


def _log_softmax(node: Node, x: Variable) -> Variable:
    axes = [node.get("axis", -1)]
    shifted = x - reduce(Operation.MAXIMUM, x, axes)
    return shifted - compute(Operation.LOG, _sum(compute(Operation.EXP, shifted), axes))


def _sum(x: Variable, axes: list[int]) -> Variable:
    return reduce(Operation.ADD, x, axes)


Reduction = Callable[[Variable, list[int]], Variable]
REDUCTIONS: dict[str, Reduction] = {
    "ReduceSum": _sum,
    "ReduceMean": mean,
    "ReduceMin": functools.partial(reduce, Operation.MINIMUM),
    "ReduceMax": functools.partial(reduce, Operation.MAXIMUM),
    "ReduceL1": lambda x, axes: _sum(compute(Operation.ABSOLUTE, x), axes),
    "ReduceL2": lambda x, axes: compute(Operation.SQRT, _sum(x * x, axes)),
    "ReduceSumSquare": lambda x, axes: _sum(x * x, axes),
}


def _reduction(function: Reduction, node: Node, x: Variable, axes: Tensor = None) -> Variable:
    chosen = node.get("axes", []) if axes is None else integers(axes)  # an attribute until opset 18
    if not chosen and not node.get("noop_with_empty_axes"):
        chosen = list(range(x.ndim))
    result = function(x, chosen)
    if node.get("keepdims", 1):
        return result
    return move(lambda addresses: addresses.squeeze(tuple(chosen)), result)


def _gemm(node: Node, x: Tensor, matrix: Tensor, bias: Tensor = None) -> Tensor:
    if node.get("transA"):
        x = x.T
    if node.get("transB"):
        matrix = matrix.T
    if node.get("alpha", 1.0) != 1:
        matrix = matrix * node.get("alpha")
    if bias is not None and node.get("beta", 1.0) != 1:
        bias = bias * node.get("beta")
    return linear(x, matrix, bias)


def _trailing_axes(node: Node, x: Variable) -> list[int]:
    return list(range(x.ndim))[node.get("axis", -1) :]


def _rms_norm(node: Node, x: Variable, scale: Tensor) -> Variable:
    mean_square = mean(x * x, _trailing_axes(node, x))
    return x / compute(Operation.SQRT, mean_square + node.get("epsilon", EPSILON)) * scale


def _layer_norm(node: Node, x: Variable, scale: Tensor, bias: Tensor = None) -> Variable:
    scaled = _rms_norm(node, x - mean(x, _trailing_axes(node, x)), scale)
    return scaled if bias is None else scaled + bias


def _batch_norm(
    node: Node, x: Tensor, scale: Tensor, bias: Tensor, centre: Tensor, variance: Tensor
) -> Tensor:
    if node.get("training_mode") or isinstance(variance, Variable):
        raise UnsupportedGraphError("it has a batch normalisation in training mode")
    factor = scale / np.sqrt(variance + node.get("epsilon", EPSILON))
    by_channel = (-1,) + (1,) * (x.ndim - 2)
    return (x - reshape(centre, by_channel)) * reshape(factor, by_channel) + reshape(bias, by_channel)


TRANSLATIONS: dict[str, Translation] = {
    **{name: functools.partial(_elementwise, operation) for name, operation in ELEMENTWISE.items()},
    **{name: functools.partial(_reduction, function) for name, function in REDUCTIONS.items()},
    "Add": lambda node, x, y: x + y,
    "Sub": lambda node, x, y: x - y,
    "Neg": lambda node, x: x * -1.0,
    "Reciprocal": lambda node, x: 1.0 / x,
    "Pow": _power,
    "Sum": functools.partial(_of_all, Operation.ADD),
    "Min": functools.partial(_of_all, Operation.MINIMUM),
    "Max": functools.partial(_of_all, Operation.MAXIMUM),
    "Clip": _clip,
    "Greater": lambda node, x, y: compute(Operation.LESS, y, x),
    "GreaterOrEqual": lambda node, x, y: compute(Operation.LESS_OR_EQUAL, y, x),
    "Not": lambda node, x: 1.0 - x,
    "IsNaN": lambda node, x: compute(Operation.NOT_EQUAL, x, x),
    "IsInf": _is_infinite,
    "Cast": lambda node, x: _cast(x, node.get("to")),
    "CastLike": _cast_like,
    "LeakyRelu": lambda node, x: compute(Operation.LEAKY_RELU, x, node.get("alpha", 0.01)),
    "ThresholdedRelu": _thresholded_relu,
    "Elu": lambda node, x: compute(Operation.ELU, x, node.get("alpha", 1.0)),
    "Selu": _selu,
    "Celu": _celu,
    "Gelu": _gelu,
    "Swish": lambda node, x: x * compute(Operation.SIGMOID, node.get("alpha", 1.0) * x),
    "Mish": lambda node, x: x * compute(Operation.TANH, compute(Operation.SOFTPLUS, x)),
    "HardSigmoid": lambda node, x: _hard_sigmoid(x, node.get("alpha", 0.2), node.get("beta", 0.5)),
    "HardSwish": lambda node, x: x * _hard_sigmoid(x, 1 / 6, 0.5),
    "Softmax": _softmax,
    "LogSoftmax": _log_softmax,
    "MatMul": lambda node, x, y: matmul(x, y),
    "Gemm": _gemm,
    "LayerNormalization": _layer_norm,
    "RMSNormalization": _rms_norm,
    "BatchNormalization": _batch_norm,
}
