"""ONNX files without our metadata, as users export them. torch itself gives the actions that are expected."""

import copy
import json
import pickle
import shutil

import numpy as np
import onnx
import pytest
import torch
from stable_baselines3 import PPO, SAC
from torch import nn
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies.policy_file import METADATA_KEY
from mavp_gym.agents.policies.sessions import open_session
from mavp_gym.evaluation import run_episodes
from mavp_gym.leaderboard.results import read_result
from mavp_gym.scripts.main import build_app
from tests.agents.policies.exported import actions_in_c
from tests.paths import DATA

pytestmark = pytest.mark.filterwarnings(
    "ignore:::torch", "ignore::DeprecationWarning", "ignore::FutureWarning"
)
SIZE = 134
HIDDEN = 8


class Net(nn.Module):
    """Some layers, and a function of them and of the inputs."""

    def __init__(self, function, **layers):
        super().__init__()
        self.function = function
        self.body = nn.Sequential(nn.Linear(SIZE, HIDDEN), nn.Tanh())
        self.mean = nn.Linear(HIDDEN, 3)
        self.other = nn.Linear(HIDDEN, 3)
        self.log_std = nn.Parameter(torch.zeros(3))
        for name, layer in layers.items():
            self.add_module(name, layer)
        self.eval()

    def forward(self, *inputs):
        return self.function(self, *inputs)

    def act(self, observation):
        return 5 * self.mean(self.body(observation))  # some of these need clipping


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


@pytest.fixture
def save(tmp_path):
    def save(module, *shapes, dtype=torch.float32, dynamo=False, **options):
        examples = tuple(torch.zeros(shape, dtype=dtype) for shape in shapes)
        path = tmp_path / "own.onnx"
        torch.onnx.export(
            module, examples, path, dynamo=dynamo, external_data=False, verbose=False, **options
        )
        return path

    return save


@pytest.fixture
def check(humans, observations):
    def check(path, expected):
        """In ONNX Runtime, alone and in a batch and in a second episode, and in C."""
        expected = np.clip(torch.as_tensor(expected).detach().numpy(), -1, 1)
        policy = pickle.loads(pickle.dumps(load_policy(path, humans)))
        alone = [policy.predict(each)[0] for each in observations]
        np.testing.assert_allclose(alone, expected, atol=1e-5)
        policy.reset()
        policy.predict(observations[-2:])
        for step, observation in enumerate(observations):
            actions = policy.predict([observations[0], observation], episode_start=[False, step == 0])[0]
            np.testing.assert_array_equal(actions[1], alone[step])
        np.testing.assert_allclose(actions_in_c(path, observations), expected, atol=2e-5)
        return policy

    return check


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, SIZE), {}),
        ((SIZE,), {"opset_version": 9}),
        ((1, 1, SIZE), {"opset_version": 11, "keep_initializers_as_inputs": True}),
        ((4, SIZE), {"input_names": ["action"], "output_names": ["state"]}),
        ((1, SIZE), {"input_names": ["x"], "dynamic_axes": {"x": [0, 1]}}),
        ((1, SIZE), {"dtype": torch.float64}),
    ],
)
def test_any_batch_axis_names_precision_and_opset(shape, options, save, check, observations):
    net = Net(Net.act)
    expected = net(torch.tensor(observations))
    assert (expected.abs() > 1).any() and (expected.abs() < 1).any()
    policy = check(save(net.to(options.get("dtype")), shape, **options), expected)
    assert policy.memoryless and policy.metadata.kind is None


def test_a_normaliser_in_float64_keeps_its_precision_in_c(save, check, observations):
    room = torch.tensor(observations[0]).double() + 1e-7
    spread = torch.tensor(np.where(observations.std(axis=0) < 1e-5, 1e-4, 1.0))
    net = Net(lambda net, x: net.act(((x.double() - room) / spread).float()))
    check(save(net, (1, SIZE)), net(torch.tensor(observations)))


@pytest.mark.slow
@pytest.mark.parametrize(("dynamo", "deterministic"), [(False, True), (False, False), (True, True)])
def test_the_recipe_of_stable_baselines_with_its_three_outputs(
    dynamo, deterministic, save, check, humans, observations, monkeypatch
):
    # It cannot export them.
    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", not dynamo)
    model = PPO("MlpPolicy", humans, n_steps=64, device="cpu")
    model.policy.action_net.weight.data *= 200
    expected = model.predict(observations, deterministic=True)[0]
    net = Net(lambda net, x: net.policy(x, deterministic=deterministic), policy=model.policy)
    check(save(net, (1, SIZE), dynamo=dynamo, input_names=["input"]), expected)


def test_a_sampling_sac_actor_gives_its_mode(save, check, humans, observations):
    model = SAC("MlpPolicy", humans, buffer_size=1, policy_kwargs={"net_arch": [8]}, device="cpu")
    expected = model.predict(observations, deterministic=True)[0]
    check(save(model.actor, (1, SIZE)), expected)


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (lambda net, x: (net.log_std.exp().expand_as(net.act(x)), net.act(x)), None),
        (lambda net, x: (net.other(net.body(x)), net.act(x)), ["log_std", "actions"]),
        (lambda net, x: (net.act(x) + torch.randn(1, 3), net.act(x)), None),
        (lambda net, x: net.act(x) + 2 * torch.rand_like(net.act(x)) - 1, None),
    ],
)
def test_the_action_is_found_among_outputs_and_noise(function, names, save, check, observations):
    net = Net(function)
    check(save(net, (1, SIZE), output_names=names), net.act(torch.tensor(observations)))


def test_noise_is_found_in_a_function_and_in_a_branch(tmp_path, check, observations):
    model = onnx.parser.parse_model("""
        <ir_version: 8, opset_import: ["": 18, "own": 1]>
        policy (float[134] x) => (float[3] y) <int64[3] first = {0, 1, 2}, bool always = {1}> {
            position = Gather(x, first)
            noise = If<
                then_branch = yes () => (float[3] a) { a = RandomNormalLike<mean = 0.25>(position) },
                else_branch = no () => (float[3] b) { b = Identity(position) }
            >(always)
            y = own.Jitter(position, noise)
        }
        <domain: "own", opset_import: ["": 18]>
        Jitter (a, b) => (c) { scale = RandomUniformLike(a) scaled = Mul(a, scale) c = Sub(scaled, b) }
    """)
    onnx.save(model, tmp_path / "own.onnx")
    check(tmp_path / "own.onnx", observations[:, :3] / 2 - 0.25)


def test_dropout_that_was_left_on_is_switched_off(save, check, observations):
    net = Net(lambda net, x: net.act(net.dropout(x)), dropout=nn.Dropout())
    path = save(net, (1, SIZE), training=torch.onnx.TrainingMode.TRAINING, do_constant_folding=False)
    check(path, net.act(torch.tensor(observations)))


@pytest.mark.slow
@pytest.mark.parametrize("dynamo", [False, True])
def test_the_usual_activations_and_normalisations(dynamo, save, check, observations):
    layers = [nn.ReLU(), nn.ReLU6(), nn.LeakyReLU(), nn.PReLU(), nn.ELU(), nn.SELU(), nn.CELU(), nn.GELU()]
    layers += [
        nn.GELU("tanh"),
        nn.SiLU(),
        nn.Mish(),
        nn.Softplus(),
        nn.Softsign(),
        nn.Sigmoid(),
        nn.Hardtanh(),
    ]
    layers += [nn.Hardswish(), nn.Hardsigmoid(), nn.LogSigmoid(), nn.Softmax(-1), nn.Softplus(2)]
    layers += [nn.LayerNorm(HIDDEN), nn.BatchNorm1d(HIDDEN), *([nn.RMSNorm(HIDDEN)] if dynamo else [])]

    def function(net, x):
        hidden = 4 * net.body(x)
        return net.mean(sum(layer(hidden) for layer in net.layers) / 40)

    net = Net(function, layers=nn.ModuleList(layers))
    check(
        save(net, (1, SIZE), dynamo=dynamo, opset_version=18 if dynamo else 14),
        net(torch.tensor(observations)),
    )


def lstm_step(net, x, hidden, cell):
    output, (hidden, cell) = net.core(net.body(x)[None], (hidden, cell))
    return net.mean(output[0]), hidden, cell


def over_episode(net, observations):
    """The core reads the whole episode as one sequence."""
    return net.mean(net.core(net.body(torch.tensor(observations)))[0])


@pytest.mark.slow
@pytest.mark.parametrize("dynamo", [False, True])
def test_an_lstms_states_are_paired_in_order(dynamo, save, check, observations):
    net = Net(lstm_step, core=nn.LSTM(HIDDEN, HIDDEN, 2))
    path = save(net, (1, SIZE), (2, 1, HIDDEN), (2, 1, HIDDEN), dynamo=dynamo)
    assert check(path, over_episode(net, observations)).state_size == 4 * HIDDEN


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [(["h0", "c0"], ["cn", "hn"]), (["hiddenIn", "cellIn"], ["next_cell", "next_hidden"])],
)
def test_names_come_before_the_order(inputs, outputs, save, check, observations):
    net = Net(
        lambda net, hidden, cell, x: lstm_step(net, x, hidden, cell)[::-1], core=nn.LSTM(HIDDEN, HIDDEN)
    )
    state = (1, 1, HIDDEN)
    path = save(net, state, state, (1, SIZE), input_names=inputs, output_names=outputs)
    check(path, over_episode(net, observations))


def test_a_gru_with_a_start_flag_and_a_critic(save, check, observations):
    def function(net, x, hidden, start, critic_state, privileged):
        output, hidden = net.core(net.body(x), hidden + start)
        return net.mean(output), hidden, critic_state + privileged.sum()

    net = Net(function, core=nn.GRU(HIDDEN, HIDDEN))
    path = save(net, (1, SIZE), (1, HIDDEN), (1,), (1, 5), (7,), input_names=["x", "h", "episode_starts"])
    expected = net.mean(net.core(net.body(torch.tensor(observations)), torch.ones(1, HIDDEN))[0])
    assert check(path, expected).state_size == HIDDEN + 1


def test_a_state_as_wide_as_the_observation_needs_a_name(save, check, humans, observations):
    net = Net(lambda net, mean, x: (net.act(x - mean), (mean + x) / 2))
    with pytest.raises(ConfigError, match=r"'a' \(1 x 134\) and 'b' \(1 x 134\) could be the observation"):
        load_policy(save(net, (1, SIZE), (1, SIZE), input_names=["a", "b"]), humans)
    mean = torch.zeros(SIZE)
    expected = []
    for observation in torch.tensor(observations):
        action, mean = net(mean, observation)
        expected.append(action)
    check(save(net, (1, SIZE), (1, SIZE), input_names=["a", "obs"]), torch.stack(expected))


@pytest.mark.parametrize(
    ("function", "shapes", "cause"),
    [
        (lambda net, x: x[:, :3], [(1, 20)], r"observation is 134 .* takes 'x' \(1 x 20\)\.$"),
        (lambda net, x: x[:, :3], [(1, 3 * SIZE)], "stacks frames"),
        (lambda net, x: net.act(x.mean(0)), [(4, SIZE)], r"action is 3 .* for 'x' \(4 x 134\) it gives"),
        (lambda net, x: net.body(x), [(1, SIZE)], r"action is 3 .* \(1 x 8\)"),
        (
            lambda net, x: (net.act(x), net.other(net.body(x))),
            [(1, SIZE)],
            "could be the action. Name that one",
        ),
        (lambda net, x, y: net.act(x) + y, [(1, SIZE), (1, 3)], "nothing to give its input 'y'"),
        (
            lambda net, x, y: (net.act(x) * y, net.body(x).sum() * y),
            [(1, SIZE), (1,)],
            "unclear whether its input 'y'",
        ),
        (
            lambda net, x, y: (net.mean(y), net.body(x) + y, y / 2),
            [(1, SIZE), (1, HIDDEN)],
            "unclear whether its input 'y'",
        ),
        (lambda net, x: net.act(x - x.mean(0)), [(4, SIZE)], "depends on the others in its batch"),
        (
            lambda net, x: net.act(x).softmax(1).multinomial(3, True).float(),
            [(1, SIZE)],
            "random with Multinomial",
        ),
    ],
)
def test_what_is_ambiguous_or_does_not_fit_is_named(function, shapes, cause, save, humans):
    path = save(Net(function), *shapes, input_names=["x", "y"][: len(shapes)])
    with pytest.raises(ConfigError, match=f"own.onnx cannot fly MAVPHumans-v0: .*{cause}"):
        load_policy(path, humans)


def test_an_operator_that_onnx_runtime_lacks_for_a_type_is_named(save, humans):
    net = Net(lambda net, x: net.act(x).atan()).double()
    with pytest.raises(ConfigError, match=r"cannot open .*Atan.*only for float32"):
        load_policy(save(net, (1, SIZE), dtype=torch.float64), humans)


@pytest.mark.parametrize("with_metadata", [False, True])
def test_a_sampling_policys_episodes_do_not_depend_on_their_order(with_metadata, save, humans):
    net = Net(lambda net, x: torch.distributions.Normal(net.act(x) / 10, net.log_std.exp()).rsample())
    names = {"input_names": ["observation"], "output_names": ["action"], "dynamic_axes": {"observation": [0]}}
    path = save(net, (1, SIZE), **names)
    assert b"RandomNormal" in path.read_bytes()
    if with_metadata:
        model = onnx.load(path)
        metadata = load_policy(path, humans).metadata
        onnx.helper.set_model_props(model, {METADATA_KEY: metadata.model_dump_json()})
        onnx.save(model, path)
    policy = load_policy(path, humans)
    forwards = run_episodes(humans, policy, [1, 2, 3])
    backwards = run_episodes(humans, copy.deepcopy(policy), [3, 2])
    assert forwards["return"][1:].tolist() == backwards["return"][::-1].tolist()


@pytest.mark.parametrize("name", ["own_plain", "own_gaussian", "own_layernorm"])
def test_the_c_of_a_sample_agrees_with_onnx_runtime(name, tmp_path, observations):
    path = tmp_path / "own.onnx"
    shutil.copy(DATA / "networks" / f"{name}.onnx", path)
    (expected,) = open_session(path.read_bytes()).run(None, {"observation": observations})
    np.testing.assert_allclose(actions_in_c(path, observations), expected, atol=1e-5)


@pytest.mark.slow
def test_a_plain_file_is_flown_scored_ranked_and_verified_alike(tmp_path, monkeypatch):
    def mavp(line):
        done = CliRunner().invoke(build_app(), line.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "networks" / "own_plain.onnx", "own.onnx")
    suite = {"name": "own", "version": 1, "first_seed": 7, "episodes": 4, "tracks": {"calm": {}}}
    (tmp_path / "suite.yaml").write_text(json.dumps(suite | {"environments": [{"env": "MAVPHumans-v0"}]}))
    mavp("leaderboard --policy own.onnx --suite suite.yaml --workers 1 --out board")
    result = read_result(next((tmp_path / "board/own").glob("*.json")))
    mavp("verify board --policy own.onnx")
    (summary,) = json.loads(mavp("eval --policy own.onnx --seed 7 --episodes 4 --json"))
    assert {
        key: value for key, value in result.summary.items() if "fault" not in key
    }.items() <= summary.items()
    mavp("fly --policy own.onnx --seed 9 --no-gif --out flown")
    assert json.loads((tmp_path / "flown/summary.json").read_text())["return"] == result.episodes["return"][2]
