"""Compiled graphs, against ONNX Runtime."""

import pickle
import re

import numpy as np
import pytest

from mavp_gym.agents.graph.interpreter import Interpreter
from mavp_gym.agents.graph.lowering import lower
from mavp_gym.agents.graph.protobuf import UnsupportedGraphError
from mavp_gym.agents.interface import Interface
from mavp_gym.agents.loading import PRETRAINED, pretrained_index
from mavp_gym.agents.policy_file import METADATA_KEY, Metadata, OnnxPolicy, open_session
from mavp_gym.agents.training.recipe import load_recipe
from mavp_gym.envs.single import MAVPEnv

onnx = pytest.importorskip("onnx")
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


def model(body: str, width: int = WIDTH, inputs: str = "", metadata: str = "", **weights) -> bytes:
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
    onnx.helper.set_model_props(proto, {METADATA_KEY: metadata})
    return proto.SerializeToString()


def policy(env: MAVPEnv, body: str) -> OnnxPolicy:
    metadata = Metadata(env=env.env_id, interface=Interface.of(env)).model_dump_json()
    return OnnxPolicy(env, model("y = Slice(x, {0}, {3}, {1}) " + body, env.layout.size, metadata=metadata))


@pytest.fixture(scope="module")
def env():
    return MAVPEnv("MAVPHumans-v0")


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


@pytest.mark.parametrize("body", OPERATORS)
def test_each_operator_agrees_in_any_batch(body):
    graph = model(body)
    inputs = (np.geomspace(0.01, 8, 37)[:, None] * np.random.default_rng(1).normal(size=(37, WIDTH))).astype(
        "f4"
    )
    interpreter = Interpreter(lower(graph, {"observation": WIDTH}, ["action"]))
    actions = interpreter.run(inputs)[0]
    expected = open_session(graph).run(None, {"observation": inputs})[0]
    np.testing.assert_allclose(actions, expected, rtol=1e-5, atol=1e-5)
    np.testing.assert_array_equal([interpreter.run(row)[0] for row in inputs], actions)
    np.testing.assert_array_equal(interpreter.run(inputs[:17])[0], actions[:17])


def test_results_share_addresses_once_they_have_been_read():
    body = " ".join(f"x{i + 1} = Add(x{i or ''}, x)" for i in range(50)) + " action = Mul(x50, x25)"
    program = lower(model(body), {"observation": WIDTH}, ["action"])
    assert program.size <= 4 * WIDTH
    assert Interpreter(program).run(np.ones(WIDTH, np.float32))[0].tolist() == [51 * 26] * WIDTH


def test_inputs_and_outputs_lie_one_after_another():
    graph = model("action = Mul(x, other)", inputs=", float[n, 1] other")
    program = lower(graph, {"other": 1, "observation": WIDTH}, ["action", "other"])
    outputs = Interpreter(program).run(np.arange(2, WIDTH + 3, dtype=np.float32))[0]
    assert outputs.tolist() == [*range(6, 2 * WIDTH + 6, 2), 2]


@pytest.mark.parametrize(
    "body",
    [
        "action = Gather<axis = 1>(x, {12})",
        "action = Gather<axis = 7>(x, {0})",
        "action = Reshape(x, {1,13})",
        "action = MatMul(x, small)",
        "action = Add(x, small)",
        "action = Add(x, {1})",
        "action = Add(x)",
        "action = Relu(missing)",
        "action = Pad(x, {0,0,0,-1})",
        "action = Pad(x, {0,0,1000000000,1000000000})",
        "a, action = Split<axis = 1, num_outputs = 4000000000>(x)",
        "y = Pad(x, {0,0,0,60000}) a = Transpose(y) action = Add(y, a)",
        " ".join(f"x{i + 1} = Concat<axis = 1>(x{i or ''}, x{i or ''})" for i in range(60)),
    ],
    ids=lambda body: body[:50],
)
def test_wrong_or_huge_graphs_are_not_compiled(body):
    with pytest.raises(UnsupportedGraphError):
        lower(model(body), {"observation": WIDTH}, ["action"])


def test_a_damaged_file_never_gives_an_address_outside_the_memory():
    body = "y = Reshape(x, {0,3,4}) a = MatMul(y, small) b = Flatten(a) action = Gather<axis = 1>(b, {3,14})"
    graph, rng, lowered = model(body, dense=0, sparse=0, square=0), np.random.default_rng(2), 0
    for _ in range(500):
        damaged = bytearray(graph)
        damaged[rng.integers(len(graph))] = rng.integers(256)
        try:
            program = lower(bytes(damaged), {"observation": WIDTH}, ["action"])
        except UnsupportedGraphError:
            continue
        addresses, lowered = np.r_[program.indices, program.outputs], lowered + 1
        assert addresses.min() >= 0 and addresses.max() < program.size
    assert 50 < lowered < 450


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("action = Softsign(y)", "Softsign"),
        ("a = ReduceMax(y, {0}) action = Sub(y, a)", "differs"),  # mixes the rows
    ],
)
def test_what_cannot_be_compiled_runs_in_onnx_runtime(env, body, reason):
    loaded, observations = policy(env, body), RNG.normal(size=(4, env.layout.size)).astype(np.float32)
    assert reason in loaded.not_compiled
    expected = open_session(loaded.model).run(None, {"observation": observations})[0]
    np.testing.assert_array_equal(loaded.predict(observations)[0], expected)


def test_a_compiled_policy_checks_its_observation_and_survives_pickling(env):
    loaded, observation = pickle.loads(pickle.dumps(policy(env, "action = Neg(y)"))), env.reset(seed=0)[0]
    assert loaded.not_compiled is None
    observation.flags.writeable = False
    for given in (observation, observation[None], observation.tolist(), observation.repeat(2)[::2]):
        np.testing.assert_array_equal(loaded.predict(given)[0], -np.float32(given)[..., :3], strict=True)
    with pytest.raises(ValueError, match="must be finite"):
        loaded.predict(np.r_[observation[1:], np.float32("inf")])
    with pytest.raises(ValueError, match="must have shape"):
        loaded.predict(observation[1:])


def assert_agreement(errors, name, bound):
    """Where a planning layer's best moves nearly tie, an observation's last bit moves the action by 1e-4."""
    plans = load_recipe(name).features.lookahead
    assert np.quantile(errors, 0.98 if plans else 1) < bound and np.max(errors) < 1e-3


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_policies_are_compiled_and_agree_over_a_flight(name):
    env = MAVPEnv(SHIPPED[name], {"time_limit": 14} if name == "circle" else None)
    loaded, flight, ended = OnnxPolicy(env, PRETRAINED / f"{name}.onnx"), [env.reset(seed=0)[0]], False
    assert loaded.not_compiled is None
    while not ended:
        observation, _, terminated, truncated, _ = env.step(loaded.predict(flight[-1])[0])
        flight.append(observation)
        ended = terminated or truncated
    states = np.zeros((len(flight), loaded.state_size), np.float32)
    expected = loaded.run_session(np.hstack([flight, states]))[:, : env.action_space.shape[0]]
    loaded.reset()
    assert_agreement(abs(loaded.predict(flight)[0] - expected), name, 2e-5)
