"""A sample of each stored format, as a release wrote it. Later ones must read these, and write all their keys.

`python -m tests.test_formats` writes the samples that are missing from the top of tests/data/formats.
Those in its folder 0.2.0 were written by that release. Never rewrite a released one.
"""

import contextlib
import csv
import json
import re
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import onnx
import pytest
import yaml

from mavp_gym import ConfigError, formats
from mavp_gym.agents import load_policy
from mavp_gym.agents.datasets.demonstrations import load_demonstrations
from mavp_gym.agents.recipes.recipe import Recipe, load_recipe
from mavp_gym.agents.training.checkpoint import load_checkpoint
from mavp_gym.agents.training.run_folder import read_report
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.config import EnvConfig
from mavp_gym.experts import make_expert
from mavp_gym.experts.mpc.controller import ControllerConfig
from mavp_gym.experts.slack.task import PlanTask, load_task
from mavp_gym.formats import schema
from mavp_gym.leaderboard.board import build_board, read_board
from mavp_gym.leaderboard.results import read_result, write_result
from mavp_gym.leaderboard.suite import load_suite
from mavp_gym.scripts.main import build_app
from tests.paths import DATA
from tests.test_pins import PINS, differences

SAMPLES = DATA / "formats"
SAMPLES_0_2 = SAMPLES / "0.2.0"
HUMANS, DELIVERY = "MAVPHumans-v0", "MAVPDelivery-v0"
STILL = "--policy hover --set initial_swing_deg=0 --set time_limit=0.5"
SUITE = {
    "name": "sample",
    "version": 3,
    "first_seed": 7,
    "episodes": 5,
    "tracks": {"nominal": {}, "windy": {"wind": {"speed": 1}}},
    "environments": [
        {"env": HUMANS, "episodes": 3, "config": {"n_humans": 6}, "tracks": {"windy": {"lag": 0.1}}}
    ],
}


def expert_settings(name):
    return lambda source: make_expert(gym.make(f"MAVP{name}-v0"), config=source).config


# What users write: its reader, and the values from which the sample was filled in.
INPUTS = {
    "scene-v1.yaml": (lambda source: gym.make(HUMANS, config=source).unwrapped.config, None),
    "expert-bebop-v1.yaml": (expert_settings("Humans"), "paper"),
    "expert-pulley-v1.yaml": (expert_settings("Tunnel"), "paper"),
    "expert-camera-v1.yaml": (expert_settings("Tracking"), {"horizon": 12}),
    "expert-slack-v1.yaml": (expert_settings("Throw"), {"planner": {"nodes": 20}}),
    "recipe-v1.yaml": (
        load_recipe,
        {
            "bc": {"dataset": "mavp/humans/nmpc-v0"},
            "dagger": {"curriculum": [{"config": {"n_humans": 2}}]},
            "apg": {},
            "ppo": {"cost_limit": {}},
        },
    ),
    "recipe-sac-v1.yaml": (load_recipe, {"sac": {}}),
    "recipe-v2.yaml": (load_recipe, SAMPLES / "recipe-every-key-v1.yaml"),
    "suite-v1.yaml": (load_suite, SUITE),
    "plan-course-v1.yaml": (load_task, "cylinder"),
    "plan-throw-v1.yaml": (load_task, "throw-far"),
}
INPUTS_0_2 = {
    "scene.yaml": lambda source: gym.make(DELIVERY, config=source).unwrapped.config,
    "expert-bebop.yaml": expert_settings("Humans"),
    "expert-delivery.yaml": expert_settings("Delivery"),
    "expert-crazyflie.yaml": expert_settings("DeliveryCrazyflie"),
    "expert-pulley.yaml": expert_settings("Tunnel"),
    "expert-camera.yaml": expert_settings("Tracking"),
    "expert-slack.yaml": expert_settings("Throw"),
    "recipe.yaml": load_recipe,
    "suite.yaml": load_suite,
    "plan.yaml": load_task,
}
# What a command writes: the command, its files, and whether their values are free of solvers' choices.
OUTPUTS = {
    "fly-v1": (f"fly {STILL} --no-gif", ["flight.csv", "summary.json"], True),
    "eval-v1": (f"eval {STILL} --episodes 6", ["results.json"], True),
    "plan-v1": ("plan throw-near --set nodes=12", ["results.json", "trajectory.csv"], False),
    "fit-v1": ("fit log-v1.csv --test log-v1.csv", ["results.json"], False),
    "reproduce-v1": ("reproduce oh --quick", ["results.json"], False),
    "report-v1": ("report results-v1 --no-replays", ["summary.json", "tables.csv"], True),
    "0.2.0/fly": (f"fly --env {DELIVERY} {STILL} --no-gif", ["flight.csv", "summary.json"], True),
    "0.2.0/eval": (f"eval --env {DELIVERY} {STILL} --episodes 6", ["results.json"], True),
    "0.2.0/report": ("report 0.2.0/results --no-replays", ["summary.json", "tables.csv"], False),
}
# The sample's intervals for differences have no width, which was wrong.
VOLATILE = re.compile(r"command|mavp_gym|decision_ms.*|.*_difference_(ci|low|high)")
RANKED_ANEW = ("rank", "tied")  # by the rule of the release that reads them, so only the keys must stay
TINY = {
    "config": {"time_limit": 0.5},
    "precision": "float32",
    "checkpoint_seconds": 0,
    "network": {"encoder": [4], "hidden": [4]},
    "validation": {"episodes": 2, "n_evaluations": 2},
}
RUNS = {
    "dagger": {"labels": 24, "rounds": 3, "updates": 6, "n_envs": 2, "batch_size": 4},
    "apg": {"steps": 128, "n_envs": 2, "horizon": 4},
    "ppo": {"steps": 48, "n_envs": 2, "n_steps": 8, "batch_size": 8, "critic_warmup": 0},
    "sac": {"steps": 200, "n_envs": 2, "learning_starts": 8, "batch_size": 4, "buffer_size": 16},
}


def mavp(line, out):
    with contextlib.chdir(SAMPLES):
        assert not build_app()([*line.split(), "--out", str(out)], standalone_mode=False)


def dump(config):
    return config.model_dump(mode="json", serialize_as_any=True)


def read(path):
    """JSON, or the rows of a CSV file with its numbers as numbers."""
    if path.suffix == ".json":
        return json.loads(path.read_text())
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    number = re.compile(r"-?[\d.]+(e[-+]?\d+)?")
    return [
        {key: float(cell) if number.fullmatch(cell) else cell for key, cell in row.items()} for row in rows
    ]


def lasting(value, exact):
    """`value`, with what may differ from run to run replaced by the name of its type."""
    if isinstance(value, dict):
        value = value | {key: None for key in RANKED_ANEW if key in value}
        return {
            key: lasting(item, key == "format_version" or (exact and not VOLATILE.fullmatch(key)))
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [lasting(item, exact) for item in (value if exact else value[:1])]
    return value if exact else type(value).__name__


def actions_of(policy):
    env = gym.make(HUMANS)
    observations = np.sin(np.arange(3 * env.observation_space.shape[0])).reshape(3, -1)
    return load_policy(policy, env).predict(observations)[0].tolist()


def with_todays_keys(name, written):
    if name.startswith("recipe"):
        return formats.RECIPE.upgrade(written, name)
    if not name.startswith("expert-"):
        return written
    family = re.split("[-.]", name)[1]
    family = "bebop" if family in ("delivery", "crazyflie") else family
    return formats.EXPERT_SETTINGS.for_family(family).upgrade(written, name)


@pytest.mark.parametrize("name", INPUTS)
def test_every_value_of_a_file_that_users_write_is_read(name):
    written = yaml.safe_load((SAMPLES / name).read_text())
    if name == "scene-v1.yaml":
        written["start"] = {"low": written["start"], "high": written["start"]}
    assert name.endswith(f"-v{written['format_version']}.yaml")
    assert (
        list(differences(with_todays_keys(name, written), dump(INPUTS[name][0](SAMPLES / name)), name)) == []
    )


@pytest.mark.parametrize("name", INPUTS_0_2)
def test_every_value_of_a_file_that_users_wrote_for_0_2_is_read(name):
    written = yaml.safe_load((SAMPLES_0_2 / name).read_text())
    found = dump(INPUTS_0_2[name](SAMPLES_0_2 / name))
    assert list(differences(with_todays_keys(name, written), found, name)) == []


def test_each_document_is_written_as_the_version_of_its_format():
    models = {
        EnvConfig: formats.CONFIG,
        ControllerConfig: formats.EXPERT_SETTINGS,
        Recipe: formats.RECIPE,
        PlanTask: formats.PLANNING_TASK,
    }
    for model, file_format in models.items():
        assert model.model_fields["format_version"].default == file_format.version, model


def test_an_old_key_is_read_in_every_layer_of_a_recipe(tmp_path):
    old = {"ppo": {"anchor": 7, "gamma": 0.5, "curriculum": [{"config": {}, "until": 0.1}]}}
    (tmp_path / "old.yaml").write_text(json.dumps(old))
    ppo = load_recipe(tmp_path / "old.yaml").ppo
    assert (ppo.kl_coef, ppo.gamma, ppo.curriculum[0].max_fraction) == (7, 0.5, 0.1)
    assert load_recipe({"base": str(tmp_path / "old.yaml"), "ppo": {"kl_coef": 8}}).ppo.kl_coef == 8
    assigned = schema.parse_assignments(["ppo.cost_limit.most=9", "practice.config.lag=0.1"])
    recipe = load_recipe("baseline-ppo-lagrangian", assigned)
    assert recipe.ppo.lagrangian.model_dump() == {
        "cost_limit": 0.02,
        "learning_rate": 0.35,
        "max_multiplier": 9,
    }
    assert recipe.training.config["lag"] == 0.1 and recipe.training.exact_vehicle
    tunnel = load_recipe("tunnel", {"dagger": {"expert_config": {"first_solves": 2}}})
    assert tunnel.dagger.expert_config == {"cold_start_solves": 2}
    with pytest.raises(ConfigError, match="anchor is the earlier name of kl_coef"):
        load_recipe({"ppo": {"anchor": 7, "kl_coef": 8}})


def test_a_recipe_with_every_old_key_equals_its_translation_and_one_of_today_is_left_alone():
    today = yaml.safe_load((SAMPLES / "recipe-v2.yaml").read_text())
    assert load_recipe(SAMPLES / "recipe-every-key-v1.yaml") == load_recipe(today)
    del today["format_version"]
    assert formats.RECIPE.upgrade(today, "mine") == today


def test_a_file_goes_through_the_migrations_after_its_version_in_order():
    def append(letter):
        return lambda values: values | {"text": values["text"] + letter}

    file_format = formats.Format(4, {4: append("b"), 2: append("a")})
    for version, text in {1: "ab", 2: "b", 3: "b", 4: ""}.items():
        upgraded = file_format.upgrade({"format_version": version, "text": ""}, "mine")
        assert upgraded == {"format_version": 4, "text": text}
    assert file_format.upgrade({"text": ""}, "mine") == {"text": "ab"}
    for version, words in [(5, "Upgrade it"), (0, "Correct it"), (True, "Correct it"), (1, "damaged")]:
        with pytest.raises(ConfigError, match=f"mine.*{words}"):
            file_format.upgrade({"format_version": version}, "mine")


@pytest.mark.parametrize("name", INPUTS)
def test_a_newer_file_that_users_write_is_refused_for_its_version(name, tmp_path):
    text = re.sub(
        r"format_version: \d", "novelty: 1\nformat_version: 9", (SAMPLES / name).read_text(), count=1
    )
    (tmp_path / name).write_text(text)
    with pytest.raises(ConfigError, match="format_version is 9, and this mavp-gym reads"):
        INPUTS[name][0](tmp_path / name)


def test_a_saved_config_gives_its_environment_again(env_id):
    saved = json.loads((PINS / f"{env_id}.json").read_text())["defaults"]["config"]
    assert gym.make(env_id, config=saved).unwrapped.config == gym.make(env_id).unwrapped.config


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_command_still_writes_all_that_it_did(name, tmp_path):
    line, files, exact = OUTPUTS[name]
    mavp(line, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir() if path.suffix in (".json", ".csv")) == files
    for file in files:
        sample, fresh = read(SAMPLES / name / file), read(tmp_path / file)
        assert (sample if isinstance(sample, dict) else sample[0])["format_version"] == 1
        assert list(differences(lasting(sample, exact), lasting(fresh, exact), file)) == []


RESULTS = sorted([*SAMPLES.glob("results-*/**/*.json"), *SAMPLES_0_2.glob("results/*/*.json")])


@pytest.mark.parametrize("sample", RESULTS, ids=lambda path: str(path.relative_to(SAMPLES)))
def test_a_leaderboard_result_is_read_whole_and_an_edited_or_newer_one_is_refused(sample, tmp_path):
    stored, copy = read(sample), tmp_path / "result.json"
    write_result(copy, read_result(sample))
    assert read_result(copy).model_dump() == read_result(sample).model_dump()
    kept = {key: value for key, value in stored.items() if key not in ("format_version", "checksum")}
    assert list(differences(kept, read(copy), "result")) == []
    copy.write_text(json.dumps(stored | {"entry": "another"}))
    with pytest.raises(ConfigError, match="checksum does not match"):
        read_result(copy)
    assert read_result(copy, edited_ok=True).inconsistencies() == ["its checksum does not match its content"]
    copy.write_text(json.dumps(stored | {"format_version": 99}))
    with pytest.raises(ConfigError, match=r"result\.json: format_version is 99"):
        read_result(copy)


@pytest.mark.parametrize(
    ("env", "tracking", "figure"),
    [
        (HUMANS, 1, "time_to_goal"),
        ("MAVPCircle-v0", 0, "error"),
        ("own:A-v0", 1, "error"),
        ("A-v0", 0, "time_to_goal"),
    ],
)
def test_a_result_that_names_no_ranking_figure_gets_that_of_its_task(env, tracking, figure):
    stored = read(DATA / "result-v1.json") | {"env": env, "config": {"reward": {"tracking": tracking}}}
    assert formats.RESULT.upgrade(stored, "mine")["ranked_by"] == figure


@pytest.mark.slow
def test_the_results_of_0_2_get_their_kinds_and_verify():
    results = [read_result(path) for path in SAMPLES_0_2.glob("results/*/*.json")]
    kinds = {(each.entry, each.kind) for each in results}
    assert kinds == {("hover", "model-based"), ("pretrained", "hybrid"), ("policy", None)}
    line = "verify results/policy --policy policy.onnx --suite suite.yaml --workers 1"
    with contextlib.chdir(SAMPLES_0_2):
        assert not build_app()(line.split(), standalone_mode=False)


def test_every_stored_result_is_scored_from_its_episodes_and_keeps_its_checksum():
    results = [read_result(path) for path in sorted(SAMPLES.glob("results-*/**/*.json"))]
    found = {result.entry: build_board([result])["standings"][0]["rows"][0] for result in results}
    assert [row["rank"] for row in found.values()] == [1] * 4
    assert found["nmpc"]["score"] == pytest.approx(1 - np.mean([3.7, 3.45, 3.4]) / 15 / 2)
    assert (found["straight"]["score"], found["straight"]["kind"]) == (-4, "model-based")


@pytest.mark.parametrize("folder", ["report-v1", "0.2.0/report"])
def test_a_board_is_read_whole_and_a_newer_one_is_refused(folder, tmp_path):
    sample = SAMPLES / folder / "summary.json"
    assert read_board(sample) == read(sample)
    (tmp_path / "board.json").write_text(json.dumps(read(sample) | {"format_version": 2}))
    with pytest.raises(ConfigError, match=r"board\.json: format_version is 2"):
        read_board(tmp_path / "board.json")


@pytest.mark.parametrize(
    ("sample", "env_id"), [(DATA / "dataset-v1", HUMANS), (SAMPLES_0_2 / "dataset", DELIVERY)]
)
def test_a_data_set_is_read_whole_and_a_newer_one_is_refused(sample, env_id, tmp_path):
    env, folder = gym.make(env_id).unwrapped, shutil.copytree(sample, tmp_path / "set")
    found = load_demonstrations(str(folder), env)
    with h5py.File(folder / "data" / "main_data.hdf5") as file:
        assert np.array_equal(found.observations, file["episode_0/observations"][:-1])
        assert np.array_equal(found.actions, file["episode_0/actions"]) and found.actions.shape == (10, 3)
    metadata = read(folder / "data" / "metadata.json")
    metadata["mavp_gym"]["format_version"] = 2
    (folder / "data" / "metadata.json").write_text(json.dumps(metadata))
    with pytest.raises(ConfigError, match=r"data set .*set: format_version is 2"):
        load_demonstrations(str(folder), env)


def test_collect_still_writes_all_that_it_did(tmp_path):
    def contents(folder):
        names = []
        with h5py.File(folder / "data" / "main_data.hdf5") as file:
            file.visititems(lambda name, item: names.append((name, getattr(item, "dtype", None))))
        return {*names, *read(folder / "data" / "metadata.json")["mavp_gym"]}

    mavp(f"collect {STILL} --episodes 1", tmp_path)
    assert contents(tmp_path) >= contents(DATA / "dataset-v1") | contents(SAMPLES_0_2 / "dataset")


def metadata_changes(stored, sample):
    training = dict(stored["training"])
    training["phase"] = training.pop("stage")
    training["recipe"] = formats.RECIPE.upgrade(training["recipe"], sample.name)
    found = dump(load_policy(sample, gym.make(HUMANS)).metadata)
    assert "training" in found["training"]["recipe"] and "practice" not in found["training"]["recipe"]
    return list(differences(stored | {"training": training}, found, "metadata"))


def test_a_policy_file_acts_as_it_did_and_a_newer_one_is_refused(tmp_path):
    sample = DATA / "policy-v1.onnx"
    assert list(differences(read(SAMPLES / "policy-v1-actions.json"), actions_of(sample), "actions")) == []
    model = onnx.load(sample)
    (entry,) = (each for each in model.metadata_props if each.key == "mavp_gym")
    stored = json.loads(entry.value)
    assert stored.pop("format_version") == 1
    assert metadata_changes(stored, sample) == []
    entry.value = json.dumps(stored | {"format_version": 5})
    onnx.save(model, tmp_path / "new.onnx")
    with pytest.raises(ConfigError, match=r"new\.onnx: format_version is 5, and this mavp-gym reads up to 4"):
        actions_of(tmp_path / "new.onnx")


def actions_along_a_flight(policy, env_id=HUMANS):
    env = gym.make(env_id)
    loaded, flight = load_policy(policy, env), [env.reset(seed=0)[0]]
    flight += [env.step([0.5, -0.3, 0.2])[0] for _ in range(5)]
    return [loaded.predict(observation)[0].tolist() for observation in flight]


def test_a_policy_file_with_a_state_acts_as_it_did():
    sample = DATA / "policy-v2.onnx"
    np.testing.assert_allclose(
        actions_along_a_flight(sample), read(SAMPLES / "policy-v2-actions.json"), atol=1e-5
    )
    stored = json.loads(onnx.load(sample).metadata_props[0].value)
    assert stored.pop("format_version") == 2 and stored["state_size"] > 0
    assert metadata_changes(stored, sample) == []


def test_the_policies_of_0_2_act_as_they_did(tmp_path):
    checkpoint = load_checkpoint(copy_run("0.2.0/run-planning", tmp_path) / "checkpoint.npz")
    (tmp_path / "planning.onnx").write_bytes(checkpoint["best_model"].numpy().tobytes())
    expected = read(SAMPLES_0_2 / "actions.json")
    for name, path, kind in [
        ("memory", SAMPLES_0_2 / "policy.onnx", "learned"),
        ("planning", tmp_path / "planning.onnx", "hybrid"),
    ]:
        np.testing.assert_allclose(actions_along_a_flight(path, DELIVERY), expected[name], atol=1e-4)
        assert load_policy(path, gym.make(DELIVERY)).metadata.kind == kind


def test_exported_c_still_has_the_macros_of_0_2(tmp_path):
    def macros(folder):
        return set(re.findall(r"#define (\S+ \S+)", (folder / "mavp_policy.h").read_text()))

    mavp(f"export 0.2.0/policy.onnx --env {DELIVERY}", tmp_path)
    assert macros(tmp_path) >= macros(SAMPLES_0_2 / "export")


def copy_run(name, place):
    if (SAMPLES / name).is_dir():
        return shutil.copytree(SAMPLES / name, place / "run")
    with tarfile.open(SAMPLES / f"{name}.tar.xz") as archive:
        archive.extractall(place, filter="data")
    return place / Path(name).name


def as_lists(value):
    if isinstance(value, dict):
        return {key: as_lists(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_lists(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*(f"run-{phase}-v1" for phase in RUNS), "0.2.0/run-memory", "0.2.0/run-planning"]
)
def test_an_interrupted_run_is_restored_whole_and_finishes(name, tmp_path):
    folder = copy_run(name, tmp_path)
    saved, report = load_checkpoint(folder / "checkpoint.npz"), read_report(folder)
    assert read(folder / "run.json")["format_version"] == 1
    trainer = Trainer.resume(folder)
    assert (
        list(differences(as_lists(saved["learner"]), as_lists(trainer.learners[0].state_dict()), name)) == []
    )
    assert gym.make(report["env"], config=folder / "env.yaml").unwrapped.config == trainer.env.config
    assert not report["finished"] and report["best"]["phase"] in ("init", *report["phases"])
    assert trainer.run()["finished"] and trainer.log.history[: len(report["history"])] == report["history"]
    assert read(folder / "run.json").keys() >= report.keys() and np.any(
        actions_along_a_flight(folder, report["env"])
    )
    kind = "hybrid" if trainer.recipe.features.lookahead else "learned"
    assert json.loads(onnx.load(folder / "last.onnx").metadata_props[0].value)["kind"] == kind


def test_a_newer_checkpoint_is_refused(tmp_path):
    np.savez(tmp_path / "checkpoint.npz", tree=np.frombuffer(b'{"format_version": 3}', np.uint8))
    with pytest.raises(ConfigError, match=r"checkpoint\.npz: format_version is 3"):
        Trainer.resume(tmp_path)


def test_no_sample_names_the_machine_that_wrote_it():
    places = re.compile(rb"/(home|root|tmp|work|Users)/\w|[A-Z]:\\+Users")
    assert [path for path in DATA.rglob("*") if path.is_file() and places.search(path.read_bytes())] == []


def write_run(phase, folder):
    def interrupt(name, learner, validation):
        if validation:
            raise KeyboardInterrupt

    sys.argv = ["mavp", "train", "recipe.yaml"]
    with contextlib.suppress(KeyboardInterrupt):
        Trainer.start(load_recipe(TINY | {phase: RUNS[phase]}), folder).run(interrupt)
    shutil.rmtree(folder / "tensorboard")
    for name in ("curve.png", "best.onnx", "last.onnx"):  # the checkpoint holds the best policy
        (folder / name).unlink(missing_ok=True)


def write_missing_samples():
    for name, (reader, values) in INPUTS.items():
        if not (path := SAMPLES / name).exists():
            path.write_text(yaml.safe_dump(dump(reader(values)), sort_keys=False, default_flow_style=None))
    if not (folder := SAMPLES / "results-v1").exists():
        mavp(
            "leaderboard --suite suite-v1.yaml --track windy --policy nmpc --policy straight --workers 1",
            folder,
        )
    for name, (line, files, _) in OUTPUTS.items():
        if not (folder := SAMPLES / name).exists():
            sys.argv = ["mavp", *line.split()]
            with tempfile.TemporaryDirectory() as scratch:
                mavp(line, scratch)
                folder.mkdir()
                for file in files:
                    shutil.copy(Path(scratch) / file, folder)
    for phase in RUNS:
        if not (folder := SAMPLES / f"run-{phase}-v1").exists():
            write_run(phase, folder)
    if not (path := SAMPLES / "policy-v1-actions.json").exists():
        path.write_text(json.dumps(actions_of(DATA / "policy-v1.onnx")) + "\n")
    if not (path := DATA / "policy-v2.onnx").exists():
        recipe = load_recipe(TINY | {"dagger": RUNS["dagger"], "features": {"memory": [0.3]}})
        with tempfile.TemporaryDirectory() as scratch:
            Trainer.start(recipe, Path(scratch)).run()
            shutil.copy(Path(scratch) / "last.onnx", path)
        (SAMPLES / "policy-v2-actions.json").write_text(json.dumps(actions_along_a_flight(path)) + "\n")


if __name__ == "__main__":
    write_missing_samples()
