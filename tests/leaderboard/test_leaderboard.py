"""Running suites: the same answer however they are run, faults, bad entries, result files and `mavp verify`."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies import bundle as bundles
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation import evaluate, list_failures, record_flight, run_episodes, summarise
from mavp_gym.experts import registry
from mavp_gym.formats import schema
from mavp_gym.jobs import open_runner
from mavp_gym.leaderboard import results as result_files
from mavp_gym.leaderboard.entries import make_entries
from mavp_gym.leaderboard.results import read_result, summarise_result, write_result
from mavp_gym.leaderboard.scoring import Scoring
from mavp_gym.leaderboard.suite import config_hash, load_suite
from mavp_gym.leaderboard.verification import verify
from mavp_gym.scripts.main import build_app
from mavp_gym.sim.seeds import BENCHMARK_START
from tests.paths import DATA

ONNX = str(DATA / "linear.onnx")  # a proportional-derivative controller, as one matrix
SUITE = {
    "name": "small",
    "version": 1,
    "episodes": 30,
    "tracks": {"calm": {}, "windy": {"wind": {"speed": 1}}},
    "environments": [{"env": "MAVPHumans-v0", "config": {"time_limit": 4.5}}],
}
PILOTS = '''
import ctypes, os, signal, time
from pathlib import Path
import numpy as np
from mavp_gym import ConfigError

HERE = Path(__file__).parent

class Direct:
    def __init__(self, env):
        self.layout, self.gain = env.layout, float((HERE / "gain.txt").read_text())

    def reset(self):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = self.layout.view(observation)
        if seen["time"] > 0.2 and seen["goal"][0] > 0:
            self.on_the_way_east()
        action = self.gain * (seen["goal"] - seen["quad_position"]) - 0.9 * seen["quad_velocity"]
        return action * [1, -1, 1] + self.noise(), state

    def on_the_way_east(self):
        pass

    def noise(self):
        return 0

class Random(Direct):
    """Draws from the global generator, and from one of its own that outlives an episode."""
    def __init__(self, env):
        super().__init__(env)
        self.generator = np.random.default_rng(0)
        print("chatter")

    def noise(self):
        return 0.1 * (np.random.normal(size=3) + self.generator.normal(size=3))

class Raises(Direct):
    def on_the_way_east(self):
        raise RuntimeError("not east")

class NaN(Direct):
    def on_the_way_east(self):
        self.noise = lambda: np.nan

    def reset(self):
        self.noise = lambda: 0

class Hangs(Direct):
    def on_the_way_east(self):
        ctypes.PyDLL(None).sleep(600)  # in C, holding the interpreter's lock

class Crashes(Direct):
    def on_the_way_east(self):
        os._exit(7)

class KilledOnce(Direct):
    def on_the_way_east(self):
        if not (HERE / "killed").exists():
            (HERE / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)

class Stalls(Direct):
    def __init__(self, env):
        super().__init__(env)
        if env.config.wind.speed and (HERE / "stall").exists():
            (HERE / "draft").write_text(str(os.getpid()))
            (HERE / "draft").rename(HERE / "pid")
            signal.pause()

class ColdCache(Direct):
    """Waits for the compiler in one decision, and leaves the simulator a slow step after it."""
    def predict(self, *arguments, **keywords):
        from mavp_gym.compiled.notices import announce_compiling, announce_waiting
        from mavp_gym.sim.simulator import Simulator

        def slow_step(*arguments, step=Simulator.step, **keywords):
            Simulator.step = step
            time.sleep(0.8)
            return step(*arguments, **keywords)

        if not hasattr(self, "warm"):
            self.warm, Simulator.step = True, slow_step
            for wait in (announce_waiting("a kernel"), announce_compiling("a kernel", HERE)):
                with wait:
                    time.sleep(0.8)
        return super().predict(*arguments, **keywords)

def broken(env):
    raise KeyError("weights")

def calm_only(env):
    if env.config.wind.speed:
        raise ConfigError("not for wind")
    return Direct(env)
'''


@pytest.fixture(scope="module")
def pilots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pilots")
    (folder / "pilots.py").write_text(PILOTS)
    (folder / "gain.txt").write_text("1.0")
    (folder / "suite.yaml").write_text(json.dumps(SUITE))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", str(folder))
        yield folder


@pytest.fixture(scope="module")
def runner(pilots):
    with open_runner(1) as opened:
        yield opened


def score(runner, folder, specs, tracks=(), episodes=None, suite=SUITE, **options):
    """The results by entry and track."""
    suite = load_suite(suite)
    cases, scoring = suite.cases(tracks, (), episodes), Scoring(suite, runner, **options)
    attempts = scoring.plan(make_entries(specs, (), cases), cases, folder)
    scoring.run(attempts)
    return {(each.entry.name, each.case.track): read_result(each.path) for each in attempts if each.finished}


def outcomes(results):
    return {key: (result.episodes, result.faults, result.replays) for key, result in results.items()}


SPECS = ["straight", ONNX, "pilots:Direct", "pilots:Random"]


@pytest.fixture(scope="module")
def scored(runner, tmp_path_factory):
    return score(runner, tmp_path_factory.mktemp("scored"), SPECS)


@pytest.mark.slow
def test_outcomes_do_not_depend_on_workers_or_order(scored, tmp_path):
    with open_runner(2) as two:
        assert outcomes(score(two, tmp_path, SPECS[::-1])) == outcomes(scored)
    assert len(scored) == 8


@pytest.mark.parametrize(("spec", "name"), [("straight", "straight"), (ONNX, "linear")])
def test_a_result_holds_the_episodes_that_eval_would_fly(scored, spec, name):
    env, result = MAVPEnv("MAVPHumans-v0", time_limit=4.5, wind={"speed": 1}), scored[name, "windy"]
    episodes = run_episodes(env, load_policy(spec, env), range(BENCHMARK_START, BENCHMARK_START + 30))
    assert (result.records == episodes).all()
    assert result.summary.items() >= summarise(episodes).items()
    assert 0 < result.decisions.decision_ms_median <= result.decisions.decision_ms_p99
    failed = episodes[~episodes["success"]]
    failures = failed[np.sort(np.unique(failed["failure_cause"], return_index=True)[1])]
    assert [failure.model_dump() for failure in result.failures] == list_failures(episodes)
    assert [replay.seed for replay in result.replays] == failures["seed"].tolist()
    assert [replay.times[-1] for replay in result.replays] == pytest.approx(0.05 * failures["steps"])


def test_a_wrapped_env_is_scored_and_a_failed_task_has_a_rate():
    env = gym.make("MAVPCircle-v0", n_humans=0, time_limit=0.1)
    hover = load_policy("hover", env)
    summary = evaluate(env, hover, range(2))
    assert (summary["failure_rate"], summary["timeout_rate"], summary["success_rate"]) == (1, 0, 0)
    assert record_flight(env, hover, 0).outcome == "failure"


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_intervention_rate_is_the_share_of_flagged_steps(vectorized):
    env = MAVPEnv("MAVPHumans-v0", n_humans=0, time_limit=1)

    class Flags:
        def reset(self):
            pass

        def predict(self, observation, state, episode_start, deterministic):
            self.intervened = np.atleast_1d(env.layout.view(observation)["time"] < 0.24)
            return np.zeros((*observation.shape[:-1], 3)), state

    Flags.vectorized = vectorized
    assert summarise(run_episodes(env, Flags(), range(3)))["intervention_rate"] == 5 / 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pilot", "reason", "count"),
    [
        ("Raises", "RuntimeError: not east", 8),
        ("NaN", "must be finite", 8),
        ("Hangs", "hung: no answer within 0.5 s", 3),
        ("Crashes", "crashed: its process ended with status 7", 3),
    ],
)
def test_a_bad_entry_fails_only_the_episodes_at_fault(runner, scored, tmp_path, pilot, reason, count):
    (result,) = score(runner, tmp_path, [f"pilots:{pilot}"], ["calm"], count, timeout=0.5).values()
    env = MAVPEnv("MAVPHumans-v0")
    east = np.array([env.layout.view(env.reset(seed=seed)[0])["goal"][0] > 0 for seed in result.seeds])
    assert 0 < east.sum() < count
    assert (result.faulty == east).all()
    assert all(reason in text for text in result.faults.values())
    assert not result.records["success"][east].any()
    assert (result.records[~east] == scored["pilots:Direct", "calm"].records[:count][~east]).all()
    assert (result.summary["fault_rate"], result.summary["failure_rate"]) == (east.mean(), 0)


@pytest.mark.slow
def test_time_for_compiling_is_not_the_entrys(runner, tmp_path):
    (result,) = score(runner, tmp_path, ["pilots:ColdCache"], ["calm"], 2, timeout=0.5).values()
    assert not result.faults


def test_an_entry_that_cannot_load_or_declines_does_not_stop_the_others(runner, tmp_path):
    results = score(runner, tmp_path, ["pilots:broken", "pilots:calm_only", "hover"], episodes=2)
    assert set(results["pilots:broken", "windy"].faults.values()) == {"while loading: KeyError: 'weights'"}
    assert results["pilots:broken", "windy"].summary["return_mean"] is None
    assert ("pilots:calm_only", "windy") not in results
    assert not results["pilots:calm_only", "calm"].faults
    assert not results["hover", "windy"].faults


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(runner, pilots, scored, tmp_path):
    (result,) = score(runner, tmp_path, ["pilots:KilledOnce"], ["calm"]).values()
    assert (pilots / "killed").exists()
    assert (result.episodes, result.faults) == (scored["pilots:Direct", "calm"].episodes, {})


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.slow
def test_a_killed_run_continues_and_leaves_no_worker(runner, pilots, scored, tmp_path):
    (pilots / "stall").touch()
    line = ["leaderboard", "--suite", pilots / "suite.yaml", "--policy", "pilots:Stalls", "--workers", "1"]
    with subprocess.Popen([sys.executable, "-m", "mavp_gym.scripts.main", *line, "--out", tmp_path]) as run:
        try:
            wait_until(lambda: (pilots / "pid").exists() and any(tmp_path.glob("*/calm*.json")))
        finally:
            run.send_signal(signal.SIGKILL)
    wait_until(lambda: not is_running((pilots / "pid").read_text()))
    (pilots / "stall").unlink()
    (finished,) = tmp_path.glob("*/*.json")
    written = finished.stat().st_mtime_ns
    results = score(runner, tmp_path, ["pilots:Stalls"])
    assert finished.stat().st_mtime_ns == written
    for track in SUITE["tracks"]:
        assert results["pilots:Stalls", track].episodes == scored["pilots:Direct", track].episodes


@pytest.mark.slow
def test_a_full_disk_loses_no_finished_case(runner, scored, tmp_path, monkeypatch):
    def fill_up(descriptor):
        if any(tmp_path.glob("*/calm*.json")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match=r"No space left.*the same command continues"):
            score(runner, tmp_path, [ONNX])
    assert [path.name for path in tmp_path.glob("*/*")] == ["calm.mavphumans-v0.0.json"]
    assert outcomes(score(runner, tmp_path, [ONNX])).items() <= outcomes(scored).items()


def test_results_of_something_else_are_replaced_only_when_asked(runner, pilots, tmp_path):
    before = score(runner, tmp_path, ["pilots:Direct"], ["calm"], 2)
    with pytest.raises(FileExistsError, match="the number of episodes is 2 against 3"):
        score(runner, tmp_path, ["pilots:Direct"], ["calm"], 3)
    try:
        (pilots / "gain.txt").write_text("0.5")  # weights that the hash does not cover
        with pytest.raises(FileExistsError, match="no longer flies as it did"):
            score(runner, tmp_path, ["pilots:Direct"], ["calm"], 2)
        after = score(runner, tmp_path, ["pilots:Direct"], ["calm"], 2, overwrite=True)
    finally:
        (pilots / "gain.txt").write_text("1.0")
    assert outcomes(after) != outcomes(before)


@pytest.mark.parametrize("expert_hash", [None, "of other source"])
def test_a_result_of_another_version_of_an_expert_verifies_but_is_not_kept(runner, tmp_path, expert_hash):
    (result,) = score(runner, tmp_path, ["straight"], ["calm"], 2).values()
    (path,) = tmp_path.glob("*/*.json")
    write_result(path, result.model_copy(update={"expert_hash": expert_hash}))
    assert not check(runner, read_result(path), "straight").problems
    with pytest.raises(FileExistsError, match="source or tuned settings have changed"):
        score(runner, tmp_path, ["straight"], ["calm"], 2)
    score(runner, tmp_path, ["straight"], ["calm"], 2, overwrite=True)
    assert read_result(path).expert_hash == result.expert_hash


def test_an_experts_result_verifies_in_a_later_release_in_which_it_flies_alike(runner, tmp_path, monkeypatch):
    (result,) = score(runner, tmp_path, ["straight"], ["calm"], 2).values()
    for module in ("agents.policies.bundle", "leaderboard.verification"):
        monkeypatch.setattr(f"mavp_gym.{module}.__version__", "9.0.0")
    assert not check(runner, result, "straight").problems
    assert "the policy is another one" in check(runner, result, "nmpc").problems[0]


def test_the_expert_hash_follows_tuned_settings_and_a_registered_experts_source(tmp_path, monkeypatch):
    def digest(name):
        bundles._expert_digest.cache_clear()
        return bundles.pack(name, [name]).expert_digest("mine")

    settings = shutil.copytree(schema.shipped("experts"), tmp_path / "experts")
    (source := tmp_path / "my_expert.py").write_text("gain = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(registry._factories, "mine", {"nmpc": "my_expert:make"})
    shipped = digest("hover")
    monkeypatch.setattr(schema, "shipped", lambda folder: settings)
    own = digest("nmpc")
    source.write_text("gain = 2\n")
    assert digest("nmpc") != own and digest("hover") == shipped
    (settings / "bebop.yaml").write_text("horizon: 3")
    assert digest("hover") != shipped
    bundles._expert_digest.cache_clear()


def test_replacing_an_entry_leaves_none_of_its_old_runs(runner, tmp_path):
    def fly(*specs, **options):
        suite = load_suite(SUITE)
        cases, scoring = suite.cases(["calm"], (), 2), Scoring(suite, runner, **options)
        scoring.run(scoring.plan(make_entries(specs, ["mine"] * len(specs), cases), cases, tmp_path))
        return [read_result(path).policy for path in sorted(tmp_path.glob("mine/*"))]

    both = fly("hover", "straight")
    assert fly("hover", overwrite=True) == both == ["hover", "straight"]
    with pytest.raises(FileExistsError):
        fly(ONNX)
    assert fly("hover") == both
    assert fly(ONNX, overwrite=True) == [ONNX]


def check(runner, result, spec, sample=30, suite=None):
    return verify(runner, result, make_entries([spec], (), [result.case()])[0].bundle, sample, suite)


def edited(result, column, values, **changes):
    """As a careful forger would: with the summary and the checksum made to fit."""
    fields = result.model_dump() | changes
    fields["episodes"][column][: len(values)] = values
    draft = type(result).model_validate(fields)
    return draft.model_copy(update={"summary": summarise_result(draft.records, draft.faulty)}).sealed()


def test_verify_accepts_honest_results(runner, scored):
    for spec, name in zip(SPECS, ["straight", "linear", *SPECS[2:]], strict=True):
        verdict = check(runner, scored[name, "windy"], spec, sample=4)
        assert (verdict.problems, verdict.flown, verdict.differing) == ([], 4, 0)


def test_verify_detects_edits_and_swaps(runner, scored):
    def problems(result, spec="pilots:Direct"):
        return " ".join(check(runner, result, spec).problems)

    honest = scored["pilots:Direct", "calm"]
    boastful = honest.model_copy(update={"summary": honest.summary | {"success_rate": 1.0}})
    assert "checksum" in problems(boastful)
    assert "success_rate 1.0" in problems(boastful.sealed())
    flipped = [not honest.episodes["success"][0]]
    assert f"1 of 30 episodes fly differently, such as seed {BENCHMARK_START}" in problems(
        edited(honest, "success", flipped)
    )
    assert "the policy is another one" in problems(honest, "pilots:Random")
    swapped = honest.model_copy(update={"policy_hash": scored["pilots:Random", "calm"].policy_hash})
    assert "fly differently" in problems(swapped.sealed(), "pilots:Random")
    easier = honest.model_copy(update={"suite": "quick", "track": "nominal"})
    assert "config.time_limit is 4.5 against 15" in problems(easier.sealed())


def test_verify_holds_a_result_to_a_suite_of_ones_own(runner, scored):
    def problems(**changes):
        return check(runner, scored["linear", "windy"], ONNX, 1, load_suite(SUITE | changes)).problems

    assert not problems()
    assert "wind.speed is 1.0 against 2.0" in problems(tracks={"windy": {"wind": {"speed": 2}}})[0]
    assert "not of version 2 of small" in problems(version=2)[0]


def test_a_result_from_before_a_config_key_was_added_still_verifies(runner, scored):
    def without(result, key):
        config = {name: value for name, value in result.config.items() if name != key}
        hashed = config_hash(result.env, config, result.seeds)
        return result.model_copy(update={"config": config, "config_hash": hashed}).sealed()

    assert not check(runner, without(scored["linear", "calm"], "wind"), ONNX, 2).problems
    assert "wind.speed" in check(runner, without(scored["linear", "windy"], "wind"), ONNX, 2).problems[0]


def test_verify_allows_more_between_machines(runner, scored):
    honest = scored["pilots:Direct", "calm"]
    elsewhere = {"machines": [honest.machines[0].model_dump() | {"processor": "another"}]}
    rounded = [value * (1 + 1e-5) for value in honest.episodes["return"]]
    assert check(runner, edited(honest, "return", rounded), "pilots:Direct").problems
    assert not check(runner, edited(honest, "return", rounded, **elsewhere), "pilots:Direct").problems
    for strays, refused in ((3, False), (4, True)):
        verdict = check(runner, edited(honest, "return", [99.0] * strays, **elsewhere), "pilots:Direct")
        assert (bool(verdict.problems), verdict.differing) == (refused, strays)


@pytest.mark.slow
def test_a_sample_that_narrowly_fails_on_another_machine_is_enlarged(runner, scored, monkeypatch):
    monkeypatch.setattr("random.SystemRandom.sample", lambda self, seeds, count: seeds[:count])
    honest = scored["linear", "calm"]
    elsewhere = {"machines": [honest.machines[0].model_dump() | {"processor": "another"}]}
    for strays, sample, flown, refused in ((2, 4, 30, False), (4, 8, 30, True), (3, 4, 4, True)):
        verdict = check(runner, edited(honest, "return", [99.0] * strays, **elsewhere), ONNX, sample)
        assert (verdict.flown, bool(verdict.problems)) == (flown, refused)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "[" * 10**5, "not a result file"),
        (lambda text: "[]", "not a result file"),
        (lambda text: text + " " * 2**20, "larger than the limit"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 9', 1), "format_version is 9"),
        (lambda text: text.replace('"success":[', '"success":[true,'), "one length"),
        (lambda text: text.replace('"swing":[', '"swing":[NaN,'), "swing"),
        (lambda text: text.replace("false", "true", 1), "edited"),
    ],
)
def test_a_bad_result_file_is_refused_by_name(tmp_path, monkeypatch, damage, cause):
    monkeypatch.setattr(result_files, "MAX_BYTES", 2**20)
    (tmp_path / "sent.json").write_text(damage((DATA / "result-v1.json").read_text()))
    with pytest.raises(ConfigError, match=f"sent.json.*{cause}"):
        read_result(tmp_path / "sent.json")


def test_a_stored_result_reads_however_it_was_saved(tmp_path):
    result = read_result(DATA / "result-v1.json")
    assert result.config_hash == config_hash(result.env, result.config, result.seeds)
    text = json.dumps(json.loads((DATA / "result-v1.json").read_text()), indent=1, sort_keys=True)
    (tmp_path / "windows.json").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_result(tmp_path / "windows.json").model_dump() == result.model_dump()
    assert read_result(tmp_path / "windows.json").records.dtype == result.records.dtype


def test_entries_are_named_and_grouped_into_runs(tmp_path):
    for index, folder in enumerate(("ppo/seed-0", "ppo/seed-1", "a/run", "b/run")):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "best.onnx").write_bytes(bytes([index]))
    specs = [str(tmp_path / name) for name in ("ppo", "a/run", "b/run")]
    cases = load_suite(SUITE).cases()
    named = [(entry.name, entry.run) for entry in make_entries([*specs, "hover", "hover"], (), cases)]
    assert [(Path(name).name, run) for name, run in named] == [
        ("ppo", 0),
        ("ppo", 1),
        ("run", 0),
        ("run", 0),
        ("hover", 0),
    ]
    assert len(set(named)) == 5
    assert [entry.run for entry in make_entries(specs[1:], ["mine", "mine"], cases)] == [0, 1]
    odd = make_entries(["hover"] * 3, ["../a|b", "../A|B", "a-b"], cases)
    assert len({entry.result_path(tmp_path, cases[0]).resolve().parent.name for entry in odd}) == 3
    assert {entry.result_path(tmp_path, cases[0]).resolve().parent.parent for entry in odd} == {tmp_path}


def test_entries_take_every_spec_that_load_policy_does(tmp_path):
    for seed in range(2):
        (tmp_path / f"ppo/seed-{seed}").mkdir(parents=True)
        (tmp_path / f"ppo/seed-{seed}/best.onnx").write_bytes(bytes([seed]))
    specs = [f"shielded:{tmp_path / 'ppo'}", "pretrained:MAVPPillar-v0"]
    *runs, borrowed = make_entries(specs, (), load_suite(SUITE).cases())
    assert [(run.name, run.run, run.bundle.shielded) for run in runs] == [
        ("shielded:ppo", 0, True),
        ("shielded:ppo", 1, True),
    ]
    env = MAVPEnv("MAVPHumans-v0")
    assert borrowed.bundle.load(env).model == load_policy(specs[1], env).model
    assert borrowed.bundle.load(env).model != load_policy("pretrained", env).model
    with pytest.raises(ConfigError, match=r"each training seed.*seed-0"):
        load_policy(tmp_path / "ppo", env)


def mavp(*line):
    return CliRunner().invoke(build_app(), list(map(str, line)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--policy nmcp", "Did you mean nmpc"),
        ("--policy absent.onnx", "absent.onnx"),
        ("--policy absent.module:make", "Cannot import absent"),
        ("--policy hover --policy damaged.onnx", "damaged.onnx can fly none"),
        ("--track fog", "no 'fog'"),
        ("--name a --name b", "2 names for 1"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(pilots, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    Path("damaged.onnx").write_text("no graph")
    done = mavp("leaderboard", "--suite", pilots / "suite.yaml", "--workers", 1, *options.split())
    assert isinstance(done.exception, ConfigError)
    assert cause in str(done.exception)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_the_commands_print_json_and_verify_sets_the_status(pilots, scored, tmp_path):
    line = ["leaderboard", "--suite", pilots / "suite.yaml", "--track", "calm", "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-m", "mavp_gym.scripts.main", *line, "--policy", "pilots:Random", "--json"],
        capture_output=True,
        text=True,
    )
    ((row,),) = (standings["rows"] for standings in json.loads(done.stdout)["standings"])
    assert row["success_rate"] == scored["pilots:Random", "calm"].summary["success_rate"]
    write_result(tmp_path / "result.json", scored["linear", "calm"])
    renamed = shutil.copy(ONNX, tmp_path / "renamed.onnx")
    assert mavp("verify", tmp_path / "result.json", "--policy", renamed).exit_code == 0
    refused = mavp("verify", tmp_path / "result.json", "--policy", "hover", "--json")
    assert (refused.exit_code, json.loads(refused.stdout)[0]["verified"]) == (1, False)
