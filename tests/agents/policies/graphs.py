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
    "positive": RNG.random(WIDTH) + 0.1,
    # Of recurrent layers, from 4 inputs to 4 units.
    **{f"gates{count}": RNG.normal(size=(1, 4 * count, 4)) / 2 for count in (1, 3, 4)},
    **{f"loops{count}": RNG.normal(size=(1, 4 * count, 4)) / 2 for count in (1, 3, 4)},
    **{f"biases{count}": RNG.normal(size=(1, 8 * count)) for count in (1, 3, 4)},
}


def model(body: str, width: int = WIDTH, inputs: str = "", **weights) -> bytes:
    """From ONNX's text format, in which `{1,2}` stands for a constant list of integers."""
    for number, values in enumerate(re.findall(r"\{([-\d,]+)\}", body)):
        weights[f"ints{number}"] = np.array(values.split(","), np.int64)
        body = body.replace(f"{{{values}}}", f"ints{number}")
    proto = onnx.parser.parse_model(
        f'<ir_version: 11, opset_import: ["": 23]> policy (float[n, {width}] observation {inputs}) '
        f"=> (float[n, m] action) {{ x = Identity(observation) {body} }}"
    )
    for name, values in (WEIGHTS | weights).items():
        values = np.asarray(values, np.int64 if name.startswith("ints") else np.float32)
        proto.graph.initializer.append(onnx.numpy_helper.from_array(values, name))
    return proto.SerializeToString()


def _side_by_side(*operators: str) -> str:
    """One graph for several operators, since each is compiled."""
    nodes = [f"y{number} = {operator}(x)" for number, operator in enumerate(operators)]
    results = ", ".join(f"y{number}" for number in range(len(operators)))
    return f"{' '.join(nodes)} action = Concat<axis = 1>({results})"


def _recurrent(layer: str) -> str:
    """The layer reads the observation as a sequence of three."""
    return (
        "y = Reshape(x, {0,3,4}) steps = Transpose<perm = [1,0,2]>(y) first = Slice(steps, {2}, {3}) "
        f"all, last = {layer} a = Squeeze(all, {{1}}) b = Concat<axis = 0>(a, last) "
        "c = Transpose<perm = [1,0,2]>(b) action = Flatten(c)"
    )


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
    _side_by_side("Erf", "Sin", "Cos", "Atan", "Sign", "Floor", "Ceil", "Round"),
    _side_by_side("Softplus", "Softsign", "Mish", "Gelu", 'Gelu<approximate = "tanh">', "HardSwish"),
    _side_by_side("Elu", "LeakyRelu", "Selu", "Celu", "HardSigmoid", "ThresholdedRelu"),
    _side_by_side(*(f"{name}<alpha = 0.3>" for name in ("Elu", "LeakyRelu", "Selu", "Celu", "HardSigmoid"))),
    _side_by_side("Softmax", "LogSoftmax", "Dropout"),
    "y = Exp(x) a = Sub(y, row) action = Softplus(a)",  # where the exponential would overflow
    "action = PRelu(x, row)",
    "y = Abs(x) a = Pow(y, half) b = Cast<to = 1>({2}) c = Squeeze(b) d = Pow(x, c) action = Add(a, d)",
    "y = LessOrEqual(x, row) a = GreaterOrEqual(x, half) b = Not(a) c = And(y, b) d = Xor(c, a) "
    "e = Equal(x, x) f = And(d, e) g = Or(f, a) action = Where(g, x, row)",
    "y = Log(x) a = IsNaN(y) b = Relu(x) c = Reciprocal(b) d = IsInf(c) e = Where(a, row, y) "
    "action = Where(d, half, e)",
    "action = LayerNormalization(x, row, positive)",
    "y = Reshape(x, {0,3,4}) a = Reshape(row, {3,4}) b = LayerNormalization<axis = 1, epsilon = 0.1>(y, a) "
    "action = Flatten(b)",
    "action = RMSNormalization(x, row)",
    "action = BatchNormalization(x, row, positive, row, positive)",
    "a = ReduceMean(x, {1}) b = ReduceL1(x, {1}) c = ReduceL2(x, {1}) d = ReduceSumSquare(x, {1}) "
    "action = Concat<axis = 1>(a, b, c, d)",
    "action = Gemm<alpha = 0.5, beta = 2.0>(x, square, row)",
    "y = Transpose(x) a = MatMul(square, y) action = Transpose(a)",
    "y = MatMul(x, row) action = Unsqueeze(y, {1})",
    "y = Reshape(x, {0,2,2,3}) a = Transpose<perm = [0,1,3,2]>(y) b = MatMul(y, a) action = Flatten(b)",
    "y = Shape(x) a = ConstantOfShape(y) b = Expand(row, y) c = Add(a, b) d = Mul(c, x) action = Tile(d, {1,2})",
    "y = Cast<to = 11>(x) a = CastLike(row, y) b = Sub(y, a) action = CastLike(b, x)",
    "y = Shape<start = 1>(x) a = Equal(y, {12}) action = If<then_branch = yes () => (float[n, 12] b) "
    "{ b = Tanh(x) }, else_branch = no () => (float[n, 12] c) { c = Neg(x) }>(a)",
    _recurrent("LSTM<hidden_size = 4>(steps, gates4, loops4, biases4, , first, first)"),
    _recurrent("LSTM<hidden_size = 4>(steps, gates4, loops4)"),
    _recurrent("GRU<hidden_size = 4>(steps, gates3, loops3, biases3, , first)"),
    _recurrent("GRU<hidden_size = 4, linear_before_reset = 1>(steps, gates3, loops3, biases3)"),
    _recurrent('RNN<hidden_size = 4, activations = ["Relu"]>(steps, gates1, loops1, biases1, , first)'),
]


def assert_agreement(errors, name, bound):
    """Where a planning layer's best moves nearly tie, an observation's last bit moves the action by 1e-4."""
    plans = load_recipe(name).features.lookahead
    assert np.quantile(errors, 0.98 if plans else 1) < bound and np.max(errors) < 1e-3
