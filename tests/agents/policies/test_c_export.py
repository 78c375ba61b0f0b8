"""`mavp export`: its C is compiled, and compared with ONNX Runtime."""

import re
import shutil
from pathlib import Path

import numpy as np
import onnx
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.policies.c_export.exporting import _distinct, render
from mavp_gym.agents.policies.c_export.listing import Listing
from mavp_gym.agents.policies.c_export.statements import Statements
from mavp_gym.agents.policies.c_export.steps import UnsupportedGraphError
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.loading import PRETRAINED
from mavp_gym.agents.policies.policy_file import METADATA_KEY, Metadata, open_session
from mavp_gym.envs.single import MAVPEnv
from tests.agents.policies.exported import STRICT, Compiled, export, run
from tests.agents.policies.graphs import OPERATORS, SHIPPED, WIDTH, assert_agreement, model
from tests.paths import DATA

HUMANS, CRAZYFLIE = "MAVPHumans-v0", "MAVPDeliveryCrazyflie-v0"
CORTEX_M4 = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"


def compare_graph(body, folder):
    graph, scales = model(body), np.geomspace(0.01, 8, 20)[:, None]
    inputs = (scales * np.random.default_rng(1).normal(size=(20, WIDTH))).astype(np.float32)
    inputs[::2] = abs(inputs[::2])
    statements = Statements(Listing(graph, {"observation": WIDTH}, ["action"]), 0)
    (folder / "mavp_policy.c").write_text(render("mavp_policy.c", statements))
    header = f"typedef struct {{ float work[{statements.work_size}]; }} mavp_policy_state;\n"
    (folder / "mavp_policy.h").write_text(header)
    compiled = Compiled(folder, 4 * statements.work_size, statements.action_size, "-O0")
    for row, expected in zip(inputs, open_session(graph).run(None, {"observation": inputs})[0], strict=True):
        action, failed = compiled.step(row)
        assert failed == (not np.isfinite(expected).all())
        np.testing.assert_allclose(action, 0 if failed else expected, rtol=2e-5, atol=2e-5)
    return statements


def policy_file(folder, body, memory=0, name="policy.onnx"):
    env = MAVPEnv(HUMANS)
    metadata = Metadata(env=HUMANS, interface=Interface.of(env), state_size=memory).model_dump_json()
    inputs = f", float[n, {memory}] state" if memory else ""
    proto = onnx.load_from_string(model("y = Slice(x, {0}, {3}, {1}) " + body, env.layout.size, inputs))
    if memory:
        proto.graph.output.append(onnx.helper.make_tensor_value_info("next_state", 1, ["n", memory]))
    onnx.helper.set_model_props(proto, {METADATA_KEY: metadata})
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(proto.SerializeToString())
    return folder / name


@pytest.mark.parametrize("body", [*OPERATORS, "action = Identity(x)"])
def test_each_operator_agrees(body, tmp_path):
    compare_graph(body, tmp_path)


@pytest.mark.parametrize(
    "body",
    [
        "action = Gather<axis = 1>(x, {12})",
        "action = Reshape(x, {1,13})",
        "action = MatMul(x, small)",
        "action = Add(x, small)",
        "action = Add(x, {1})",
        "action = Relu(missing)",
        "action = Pad(x, {0,0,0,-1})",
        'action = Pad<mode = "edge">(x, {0,0,0,1})',
        "action = Pad(x, {0,0,1000000000,1000000000})",
        "a, action = Split<axis = 1, num_outputs = 4000000000>(x)",
        "y = Pad(x, {0,0,0,60000}) a = Transpose(y) action = Add(y, a)",
        " ".join(f"x{i + 1} = Concat<axis = 1>(x{i or ''}, x{i or ''})" for i in range(60)),
    ],
    ids=lambda body: body[:50],
)
def test_a_wrong_or_huge_graph_is_not_traced(body):
    with pytest.raises(UnsupportedGraphError):
        Listing(model(body), {"observation": WIDTH}, ["action"])


@pytest.mark.parametrize("seed", range(5))
def test_a_random_graph_agrees_in_a_work_array_that_is_reused(seed, tmp_path):
    rng, lines = np.random.default_rng(seed), ["t0 = Tanh(x)"]
    for n in range(1, 40):
        a, b = (f"t{rng.integers(max(n - 6, 0), n)}" for _ in range(2))
        chosen = ",".join(map(str, rng.integers(2 * WIDTH, size=WIDTH)))
        choices = [
            f"u{n} = {rng.choice(['Add', 'Sub', 'Mul', 'Max'])}({a}, {b}) t{n} = Tanh(u{n})",
            f"u{n} = Concat<axis = 1>({a}, {b}) t{n} = Gather<axis = 1>(u{n}, {{{chosen}}})",
            f"u{n} = Pad({a}, {{0,2,0,0}}, half) t{n} = Slice(u{n}, {{11}}, {{-99}}, {{1}}, {{-1}})",
            f"u{n} = Reshape({a}, {{0,3,4}}) v{n} = Transpose<perm = [0,2,1]>(u{n}) t{n} = Flatten(v{n})",
            f"u{n} = Gemm({a}, square, row) v{n} = Mul(u{n}, half) t{n} = Sigmoid(v{n})",
        ]
        lines.append(rng.choice(choices))
    statements = compare_graph(" ".join([*lines, "action = Concat<axis = 1>(t39, t38, t37, t20)"]), tmp_path)
    assert statements.work_size < len(statements.body) * WIDTH / 3


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_policy_agrees_over_whole_flights(name, tmp_path):
    """The C flies. ONNX Runtime is given the same observations, and keeps a memory of its own."""
    env = MAVPEnv(SHIPPED[name], {"time_limit": 14} if name == "circle" else None)
    path = PRETRAINED / f"{name}.onnx"
    facts = export(path, tmp_path, "--env", SHIPPED[name])
    agent = Agent.of(env)
    drones = [Compiled(tmp_path, facts["state_bytes"], facts["action_size"]) for _ in range(agent.count)]
    session = open_session(path.read_bytes())
    errors = []
    for seed in range(3):
        observation, ended = env.reset(seed=seed)[0], False
        state = [np.zeros((agent.count, facts["memory_size"]), np.float32)] if facts["memory_size"] else []
        for compiled in drones:
            compiled.reset()
        while not ended:
            seen = agent.split_observations(observation[None])
            expected, *state = session.run(
                None, dict(zip(("observation", "state"), (seen, *state), strict=False))
            )
            actions, failures = zip(*map(Compiled.step, drones, seen), strict=True)
            assert not any(failures)
            errors.append(abs(np.array(actions) - expected).max())
            observation, _, terminated, truncated, _ = env.step(np.concatenate(actions))
            ended = terminated or truncated
    assert_agreement(errors, name, 1e-4)


@pytest.mark.slow
def test_the_crazyflies_policy_fits_a_cortex_m4(tmp_path):
    facts = export("pretrained", tmp_path, "--env", CRAZYFLIE)
    (tmp_path / "state.c").write_text('#include "mavp_policy.h"\nmavp_policy_state state;\n')
    run(f"{CORTEX_M4} {STRICT} -O2 -fstack-usage -c mavp_policy.c state.c", tmp_path)
    link = "-nostartfiles --specs=nano.specs -e mavp_policy_step mavp_policy.o state.o -lm -o policy.elf"
    run(f"{CORTEX_M4} {link}", tmp_path)  # with no system calls to link to, so it cannot allocate
    text, data, bss = map(int, run("arm-none-eabi-size policy.elf", tmp_path).split()[6:9])
    stack = sum(map(int, re.findall(r"\t(\d+)\tstatic", (tmp_path / "mavp_policy.su").read_text())))
    assert facts["table_bytes"] < text + data <= 250_000  # the processor has 1 MB
    assert facts["state_bytes"] < data + bss + stack <= 16_000


@pytest.mark.parametrize("flags", ["-O2", "-O2 -ffinite-math-only"])
def test_memory_is_kept_until_a_reset_and_through_a_bad_observation(flags, tmp_path):
    path = policy_file(tmp_path, "next_state = Add(state, y) action = Mul(state, half)", memory=3)
    facts = export(path, tmp_path / "c")
    compiled = Compiled(tmp_path / "c", facts["state_bytes"], 3, flags)
    ones = np.ones(facts["observation_size"])
    steps = [compiled.step(each) for each in (ones, ones, np.r_[ones[1:], np.nan], ones)]
    assert [(action[0], failed) for action, failed in steps] == [(0, 0), (0.5, 0), (0, 1), (1, 0)]
    assert [compiled.step(3e38 * ones)[1] for _ in range(2)] == [0, 1]  # the memory would overflow
    compiled.reset()
    assert compiled.step(ones)[0].tolist() == [0, 0, 0]


def test_the_test_vector_passes_and_notices_a_changed_weight(tmp_path):
    facts = export(policy_file(tmp_path, "action = Mul(y, half)"), folder := tmp_path / "c")
    assert sorted(map(Path, facts["files"])) == sorted(folder.iterdir())
    build = f"cc {STRICT} mavp_policy.c mavp_policy_test.c -lm -o test"
    run(build, folder)
    assert run("./test", folder).startswith("passed")
    shutil.copy(DATA / "formats" / "export-v1.c", folder)
    run(f"cc {STRICT} -DMAVP_POLICY_NO_MAIN mavp_policy.c mavp_policy_test.c export-v1.c -lm -o v1", folder)
    run("./v1", folder)
    source = folder / "mavp_policy.c"
    source.write_text(source.read_text().replace("0.5f", "0.5002f"))
    run(build, folder)
    with pytest.raises(AssertionError, match="FAILED"):
        run("./test", folder)


def test_names_stay_text(tmp_path):
    path = policy_file(tmp_path, "action = Tanh(y)", name="a*/ ??\\\n#error é\u202e {{ 1 }}.onnx")
    export(path, tmp_path / "c")
    run(f"cc {STRICT} -fsyntax-only mavp_policy.c", tmp_path / "c")
    macros = _distinct([(name, 0, "") for name in ("A_x", "A_X", "A_x_2", "A_é */")])
    assert list(macros) == ["A_X", "A_X_2", "A_X_2_2", "A_____"]


def test_files_are_not_overwritten_unasked(tmp_path):
    path, mine = policy_file(tmp_path, "action = Tanh(y)"), tmp_path / "mavp_policy.c"
    mine.write_text("mine")
    with pytest.raises(FileExistsError, match="--overwrite"):
        export(path, tmp_path)
    assert mine.read_text() == "mine"
    export(path, tmp_path, "--overwrite")
    assert "tanhf" in mine.read_text()


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ("nmpc", "not a network"),
        ("shielded:pretrained", "safety filter"),
        ("no_such.module:factory", "Python code"),
        ("pretrained:MAVPTunnel-v0", "cannot fly"),
        ("missing.onnx", "Cannot read"),
        ("action = Hardmax(y)", "Hardmax"),
        ("a = Cast<to = 7>(y) action = Cast<to = 1>(a)", "calculates with int64"),
        ("a = ReduceMax(y, {0}) action = Sub(y, a)", "depends on the others in its batch"),
        ("a = Neg(y) action = Sqrt(a)", "NaN"),
        (
            "a = Pad(y, {0,0,0,12097}) b = Reshape(a, {0,110,110}) c = MatMul(b, b) d = Flatten(c) "
            "action = Slice(d, {0}, {3}, {1})",
            "too large",
        ),
    ],
)
def test_what_cannot_be_exported_is_refused_and_nothing_is_written(policy, words, tmp_path):
    with pytest.raises(ConfigError, match=words):
        export(policy_file(tmp_path, policy) if " = " in policy else policy, tmp_path / "c")
    assert not (tmp_path / "c").exists()
