"""Small graphs with each operator that can be exported, and the shipped policies."""

import re

import numpy as np
import onnx

from mavp_gym.agents.policies.loading import pretrained_index
from mavp_gym.agents.recipes.recipe import load_recipe

# Each shipped file's name, and the first environment that it serves.
SHIPPED = {path.stem: env_id for env_id, path in reversed(pretrained_index().items())}
SHIPPED["hybrid"] = "MAVPDelivery-v0"
WIDTH = 12
RNG = np.random.default_rng(0)
WEIGHTS = {
    "dense": RNG.normal(size=(WIDTH, 70)) / 3,
    "sparse": RNG.normal(size=(WIDTH, 20)) * (RNG.random((WIDTH, 20)) < 0.05),
    "small": RNG.normal(size=(4, 5)),
    "square": RNG.normal(size=(WIDTH, WIDTH)),
    "row": RNG.normal(size=WIDTH),
    "half": 0.5,
}


def model(body: str, width: int = WIDTH, inputs: str = "", **weights) -> bytes:
    """From ONNX's text format, in which `{1,2}` stands for a constant list of integers."""
    for number, values in enumerate(re.findall(r"\{([-\d,]+)\}", body)):
        weights[f"ints{number}"] = np.array(values.split(","), np.int64)
        body = body.replace(f"{{{values}}}", f"ints{number}")
    proto = onnx.parser.parse_model(
        f'<ir_version: 8, opset_import: ["": 18]> policy (float[n, {width}] observation {inputs}) '
        f"=> (float[n, m] action) {{ x = Identity(observation) {body} }}"
    )
    for name, values in (WEIGHTS | weights).items():
        values = np.asarray(values, np.int64 if name.startswith("ints") else np.float32)
        proto.graph.initializer.append(onnx.numpy_helper.from_array(values, name))
    return proto.SerializeToString()


OPERATORS = [
    *(f"action = {name}(x)" for name in ("Relu", "Abs", "Neg", "Tanh", "Sigmoid", "Exp", "Reciprocal")),
    *(f"action = {name}(x)" for name in ("Sqrt", "Log")),  # NaN where x is negative
    *(f"action = {name}(row, x)" for name in ("Add", "Sub", "Mul", "Div", "Min", "Max")),
    "y = Sqrt(x) a = Max(half, y) b = Min(a, row) c = Relu(b) action = Clip(c, , half)",
    "y = Greater(x, row) action = Where(y, x, half)",
    "y = Less(x, half) action = Cast<to = 1>(y)",
    "y = Constant<value = float[1] { 2.5 }>() action = Sum(x, y, row)",
    "action = MatMul(x, dense)",
    "action = MatMul(x, sparse)",
    "action = Gemm<transB = 1>(x, square, row)",
    "action = Gemm(x, square, x)",
    "y = Reshape(x, {0,3,4}) a = MatMul(y, small) action = ReduceMax<keepdims = 0>(a, {1})",
    "y = Reshape(x, {0,3,4}) a = Reshape(x, {0,4,3}) b = MatMul(y, a) action = Flatten(b)",
    "y = Concat<axis = 1>(x, x, x, x, x, x, x, x) a = Tanh(y) b = Reshape(a, {0,3,32}) "
    "c = Transpose<perm = [0,2,1]>(b) d = MatMul(c, b) action = Flatten(d)",
    "y = Concat<axis = 1>(x, x, x, x, x, x) a = Reshape(y, {0,18,4}) b = MatMul(a, small) action = Flatten(b)",
    "y = Reshape(x, {-1,2,2,3}) a = ReduceSum(y, {1,-1}) action = Flatten(a)",
    "y = Reshape(x, {-1,3,4}) a = Transpose<perm = [1,2,0]>(y) b = ReduceMin<keepdims = 0>(a, {0}) "
    "action = Transpose(b)",
    "a, b = Split<axis = 1>(x, {5,7}) action = Concat<axis = -1>(b, a)",
    "a, b, c, d = Split<axis = 1, num_outputs = 4>(x) action = Sub(a, d)",
    "action = Slice(x, {-2}, {-100}, {1}, {-3})",
    "action = Gather<axis = 1>(x, {3,-1,3})",
    "y = Unsqueeze(x, {1}) a = Pad(y, {0,0,1,0,0,2}, half) action = Squeeze(a, {1})",
]


def assert_agreement(errors, name, bound):
    """Where a planning layer's best moves nearly tie, an observation's last bit moves the action by 1e-4."""
    plans = load_recipe(name).features.lookahead
    assert np.quantile(errors, 0.98 if plans else 1) < bound and np.max(errors) < 1e-3
