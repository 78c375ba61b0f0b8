"""Hostile actions, configs and recordings. Each must work or get a clear error, in little time and memory."""

import copy
import functools
import multiprocessing
import os
import random
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.formats import schema
from tests.paths import DATA

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="it measures and caps memory as Linux does"),
    pytest.mark.filterwarnings("ignore:.*fork.*"),
]
EFFORT = int(os.environ.get("MAVP_FUZZ_EFFORT", "1"))  # multiplies the number of trials
NUMBERS = [0, -1, 1e-300, 1e-12, 1e-4, 400, 1e12, 1e300, -1e300, 10**400, float("nan"), float("inf")]
ODDITIES = [None, True, "", "x", "x" * 9999, "\0", "~no-such-user/x", b"x", [], [[]], [None], {}, {"a": 1}]
SCENE = {
    "boxes": {"shelf": {"center": [0, 0, 1], "size": [0.2, 0.2, 0.2], "sway": [0, 0, 0.1]}},
    "walkers": {"porter": {"path": [[0, 1], [1, 1]], "loop": True}},
}
YAML_PIECES = [
    *"[]{},'\"\n\t#~-0\0\ufeff\u2028",
    *("&a ", "*a", "<<: ", "? ", "- ", ": ", "\n---\n", "%YAML 9.9\n"),
    *(f"!!{tag} " for tag in ("set", "binary", "int", "float", "bool", "timestamp", "omap")),
    *('"\\U99999999"', ".inf", ".nan", "0x", "1e999", "2024-13-45"),
]
TRACK_PIECES = [*'\n\t ,;"#.-0\0²٣', "nan", "inf", "e9", "e12", "e-300", "9" * 99, "0001-01-01T00:00+23:59"]


def memory(field):
    """Bytes: 0 for the address space, and 1 for what is resident."""
    return int(Path("/proc/self/statm").read_text().split()[field]) * os.sysconf("SC_PAGE_SIZE")


def run_capped(trial, cases, seconds=2):
    """Try each case in a child process with 256 MiB to spare, which dies if one takes `seconds` of processor."""
    import resource
    import signal

    context = multiprocessing.get_context("fork")
    current, accepted = context.Value("i", 0), context.Value("i", 0)

    def work():
        resource.setrlimit(resource.RLIMIT_AS, (memory(0) + 2**28,) * 2)
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        for current.value, case in enumerate(cases):
            signal.setitimer(signal.ITIMER_PROF, seconds)  # unlike a handler, this also stops compiled code
            try:
                trial(case)
                accepted.value += 1
            except ConfigError as error:
                assert len(str(error)) < 2500

    child = context.Process(target=work)
    child.start()
    child.join()
    assert child.exitcode == 0, f"{cases[current.value]!r:.2000}"
    return accepted.value


def fly_briefly(env):
    observation, info = env.reset(seed=0)
    for _ in range(5):
        assert observation in env.observation_space and np.isfinite(list(info.values())).all()
        observation, _, _, _, info = env.step(np.full(env.action_space.shape, 0.7))
        info.pop("failure", None)


def mutate(text, pieces, rng):
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randrange(len(text)), rng.randrange(len(text))
        new = rng.choice([rng.choice(pieces), rng.choice(pieces), text[other : other + 20], ""])
        text = text[:start] + new + text[start + rng.choice([0, 0, 1, 5]) :]
    return text


def places(value, path=()):
    """The path to every key, and to the last entry of every list."""
    keys = value if isinstance(value, dict) else [-1] if value and isinstance(value, list) else ()
    for key in keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


@pytest.mark.parametrize("disturbed", [False, True])
def test_extreme_actions_keep_everything_finite_and_memory_flat(env_id, imperfect, disturbed):
    count, steps = 16 if disturbed else 128, 200 * EFFORT
    envs, rng = gym.make_vec(env_id, count, **imperfect if disturbed else {}), np.random.default_rng(0)
    _, first = envs.reset(seed=0)
    assert (first["clearance"] > 0).all()
    shape, ended = envs.action_space.shape, 0
    signs, beats = rng.choice([-1.0, 1.0], shape), rng.integers(1, 25, (count, 1))
    held, style = np.zeros(shape), np.arange(count)[:, None] % 8
    for step in range(steps):
        noise, pumping = rng.uniform(-1, 1, shape), signs * (-1) ** (step // beats)
        held = np.where(rng.random((count, 1)) < 0.03, rng.integers(-1, 2, shape), held)
        styles = [noise, np.sign(noise), 1.7e308 * noise, 1e-310 * noise, signs, held, pumping, 0.3 * pumping]
        observations, rewards, terminated, truncated, info = envs.step(np.choose(style, styles))
        ended += (terminated | truncated).sum()
        failed = (terminated | truncated) & ~info["is_success"]
        assert np.array_equal(info.pop("_failure", np.zeros_like(failed)), failed)
        assert not failed.any() or all(info.pop("failure")["cause"][failed])
        assert observations in envs.observation_space and info.keys() == first.keys()
        assert np.isfinite(list(info.values())).all()
        assert np.allclose(rewards, sum(value for key, value in info.items() if key.startswith("reward_")))
        assert np.array_equal(info["cost"] > 0, info["collision"] | info["out_of_bounds"] | info["breach"])
        if step == 20:
            settled = memory(1)
    assert ended >= count / 4 and memory(1) - settled < 2**21


@pytest.mark.parametrize("name", ["Humans", "Circle", "Tunnel", "Tracking", "Waypoints", "Throw"])
def test_a_hostile_value_for_any_key_flies_or_is_refused(name):
    env_id = f"MAVP{name}-v0"
    keywords = {"wind": {"speed": 1, "gust": 0.5}, "randomize": {"load_mass": 0.1}}
    keywords |= SCENE | {"sensing": "estimated"} if name == "Humans" else {}
    values, rng = MAVPEnv(env_id, keywords).config.model_dump(mode="json"), random.Random(0)
    hostile = NUMBERS + ODDITIES
    cases = [
        (path, value) for path in places(values) for value in rng.sample(hostile, min(EFFORT, len(hostile)))
    ]

    def trial(case):
        (*path, last), value = case
        changed = copy.deepcopy(values)
        functools.reduce(lambda part, key: part[key], path, changed)[last] = value
        fly_briefly(MAVPEnv(env_id, changed))

    assert 0 < run_capped(trial, cases) < len(cases)


def test_a_damaged_config_flies_or_is_refused(tmp_path):
    rng, path = random.Random(0), tmp_path / "scene.yaml"
    text = (DATA / "formats" / "scene-v1.yaml").read_text()
    MAVPEnv("MAVPHumans-v0", schema.parse(text, "the sample"))

    def trial(damaged):
        path.write_text(damaged, encoding="utf-8")
        fly_briefly(MAVPEnv("MAVPHumans-v0", path))

    cases = [mutate(text, YAML_PIECES, rng) for _ in range(200 * EFFORT)]
    assert 0 < run_capped(trial, cases) < len(cases)


def test_a_damaged_recording_flies_or_is_refused(tmp_path):
    rng = random.Random(0)
    rows = [(10 * step, who, 0.5 * step - 1, who + 0.5) for who in range(3) for step in range(4)]
    texts = [
        "".join(f"{frame} {who} {x} {y}\n" for frame, who, x, y in rows),
        "".join(f"{frame:e} {who:e} {x:e} 0 {y:e} 0 0 0\n" for frame, who, x, y in rows),
        "time,id,x,y\n" + "".join(f'2024-05-01T10:00:0{f / 25},"p{who}",{x},{y}\n' for f, who, x, y in rows),
    ]
    MAVPEnv("MAVPCrowd-v0")

    def trial(damaged):
        path = tmp_path / f"{hash(damaged)}.txt"
        path.write_text(damaged, encoding="utf-8")
        fly_briefly(MAVPEnv("MAVPCrowd-v0", tracks=path))
        path.unlink()

    cases = [mutate(rng.choice(texts), TRACK_PIECES, rng) for _ in range(200 * EFFORT)]
    assert 0 < run_capped(trial, cases) < len(cases)


def layers(first, template):
    """Forty layers, of which each uses the one before three times."""
    return f"a0: &a0 {first}\n" + "".join(
        f"a{i + 1}: &a{i + 1} {template.replace('@', f'*a{i}')}\n" for i in range(40)
    )


BOMBS = {
    "aliases": (layers("[x]", "[@, @, @]"), "more than 20000 values"),
    "merges": (layers("{x: 1}", "{<<: [@, @, @]}"), "more than 20000 values"),
    "aliases as keys": (layers("[x]", "{? @ : @}"), "more than 20000 values"),
    "nesting by alias": (layers("[x]", "[@]"), "20 levels"),
    "a list in itself": ("room: &a [*a, *a, *a]", "inside itself"),
    "a merge of itself": ("wind: &a {<<: [*a, *a, *a], b: &b {<<: [*a, *b]}}", "inside itself"),
    "a long text by alias": (
        "a: &a " + "x" * 200_000 + "\nroom: [[" + "*a, " * 9000 + "]]",
        "counting each use",
    ),
    "brackets": ("room: " + "[" * 500_000, "20 levels"),
    "braces": ("room: " + "{a: " * 200_000, "20 levels"),
    "dashes": ("- " * 500_000, "20 levels"),
    "indents": ("".join(" " * i + "a:\n" for i in range(1000)), "20 levels"),
    "a long list": ("room: [" + "1," * 500_000 + "]", "more than 20000 values"),
    "base sixty": ("n_humans: 1" + ":59" * 100_000, "n_humans"),
    "a long number": ("n_humans: 0x" + "f" * 200_000, "n_humans"),
    "a long key": ("? " + "k" * 200_000 + "\n: 1", "unknown key"),
    "code": ("room: !!python/object/apply:os.getcwd []", "python/object"),
    "a large file": ("#" * 2**21, "limit of 1 MiB"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_yaml_bomb_is_refused(tmp_path, name):
    text, cause = BOMBS[name]
    (tmp_path / "bomb.yaml").write_text(text)

    def trial(path):
        with pytest.raises(ConfigError, match=cause) as caught:
            MAVPEnv("MAVPHumans-v0", path)
        raise caught.value

    assert run_capped(trial, [tmp_path / "bomb.yaml"], seconds=5) == 0


def test_a_bomb_that_another_loader_has_built_is_refused():
    room = functools.reduce(lambda inner, _: [inner] * 9, range(15), [0])
    assert run_capped(lambda key: MAVPEnv("MAVPHumans-v0", {key: room}), ["room"]) == 0


@pytest.mark.parametrize(
    "text",
    ["1" * 2**23, "1 " * 2**22, '"' * 2**23, "frame,id,x,y\n0," + ".0" * 2**21 + "x,0,0", "\n" * 2**23],
    ids=["digits", "columns", "quotes", "id", "lines"],
)
def test_a_recording_of_absurd_shape_is_refused(tmp_path, text):
    (tmp_path / "tracks").write_text(text)
    assert run_capped(lambda path: MAVPEnv("MAVPCrowd-v0", tracks=path), [tmp_path / "tracks"]) == 0
