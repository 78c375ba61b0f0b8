"""A user's controller in `fly`, `eval`, `collect`, `leaderboard` and `verify`: its results, labels and warnings."""

import json
import shutil

import minari
import pytest
from minari.namespace import list_local_namespaces
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.agents.evaluating import BLOCK
from mavp_gym.leaderboard.results import read_result, write_result
from mavp_gym.scripts.main import build_app
from tests.paths import DATA

ENTRY = '''
import warnings
import numpy as np

class Peeks:
    """For one observation only. It reads the true state, draws from the global generator, prints and warns."""
    def __init__(self, env):
        self.env, self.gain = env, 0.5 + 0.1 * np.random.rand()
        print("loaded")

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert observation.ndim == 1
        warnings.warn("a doubt <of> mine")
        truth = self.env.snapshot()
        push = self.gain * (truth.goal - truth.quad_position) + 0.1 * np.random.randn(3)
        observation[:] = 0
        return push * [1, -1, 1], state

def easier(env):
    env.configure(n_humans=0)
    return Peeks(env)

class Renders(Peeks):
    def predict(self, observation, *others, **named):
        return np.full(3, self.env.render().mean() / 255), None
'''
SEED, COUNT = 40, BLOCK + 2
# So slow a walker causes a warning when the environment is made, in the command and in each worker.
QUEUE = "".join(f"{frame} 1 {frame / 100} 0\n" for frame in range(0, 300, 10))
CONFIG = {"time_limit": 0.15, "tracks": "queue.txt", "fps": 25}
OPTIONS = "--policy entry:Peeks --config scene.yaml"
SUITE = {"name": "own", "version": 1, "first_seed": SEED, "episodes": COUNT, "tracks": {"calm": {}}}


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("contract")
    (place / "entry.py").write_text(ENTRY)
    (place / "queue.txt").write_text(QUEUE)
    (place / "scene.yaml").write_text(json.dumps(CONFIG))
    environments = [{"env": "MAVPHumans-v0", "config": CONFIG}]
    (place / "suite.yaml").write_text(json.dumps(SUITE | {"environments": environments}))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(place)
        patch.syspath_prepend(place)
        patch.setenv("MINARI_DATASETS_PATH", str(place / "minari"))
        yield place


def mavp(line, status=0):
    done = CliRunner().invoke(build_app(), line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def check_warnings(done, saved):
    printed = [
        line.removeprefix("warning: ") for line in done.stderr.splitlines() if line.startswith("warning")
    ]
    assert printed == saved and len(saved) == 2
    assert "0.25 m/s" in saved[0] and saved[1] == "a doubt <of> mine"


@pytest.fixture(scope="module")
def result(folder):
    done = mavp("leaderboard --policy entry:Peeks --name peeks --suite suite.yaml --workers 2 --out board")
    found = read_result(next((folder / "board/peeks").iterdir()))
    check_warnings(done, found.warnings)
    return found


def test_fly_flies_the_leaderboards_episode(folder, result):
    done = mavp(f"fly {OPTIONS} --seed {SEED + 3} --no-gif --out flown")
    saved = json.loads((folder / "flown/summary.json").read_text())
    assert saved["privileged"] and result.privileged and "entry:Peeks (privileged)" in done.stdout
    for name in ("return", "roughness", "person_distance", "final_load_speed"):
        assert saved[name] == result.episodes[name][3]
    check_warnings(done, saved["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("workers", ["", "--workers 2"])
def test_eval_gives_the_leaderboards_summary(folder, result, workers):
    done = mavp(f"eval {OPTIONS} --seed {SEED} --episodes {COUNT} {workers} --json --out scores --overwrite")
    (summary,) = json.loads(done.stdout)
    assert {
        key: value for key, value in result.summary.items() if "fault" not in key
    }.items() <= summary.items()
    check_warnings(done, summary["warnings"])
    check_warnings(done, json.loads((folder / "scores/results.json").read_text())["warnings"])
    table = (folder / "scores/results.md").read_text()
    assert "| entry:Peeks (privileged) |" in table and r"Warning: a doubt \<of\> mine" in table


@pytest.mark.slow
def test_collect_gives_the_same_data_with_workers_and_makes_its_namespace():
    rewards = []
    for number, workers in enumerate(["", "--workers 1"]):
        done = mavp(
            f"collect {OPTIONS} --episodes 2 --seed {10**30} {workers} --dataset-id lab/own/set-v{number}"
        )
        dataset = minari.load_dataset(f"lab/own/set-v{number}")
        check_warnings(done, dataset.storage.metadata["mavp_gym"]["warnings"])
        assert all(episode.observations.any(axis=1).all() for episode in dataset)
        rewards.append([episode.rewards.tolist() for episode in dataset])
    assert rewards[0] == rewards[1] and list_local_namespaces() == ["lab", "lab/own"]


def test_verify_notices_a_privilege_that_was_edited_out(folder, result):
    line = "--policy entry:Peeks --suite suite.yaml --episodes 2"
    mavp(f"verify board/peeks {line}")
    forged = result.model_dump() | {"privileged": False}
    forged["episodes"]["privileged"], forged["summary"]["privileged"] = [False] * COUNT, False
    write_result(folder / "forged.json", type(result).model_validate(forged))
    assert "privileged is 0 in the file" in mavp(f"verify forged.json {line}", status=1).stdout


def test_a_factory_can_render_and_any_whole_number_is_a_seed():
    line = f"eval --policy entry:Renders --set time_limit=0.05 --episodes 1 --seed {10**30} --json"
    (summary,) = json.loads(mavp(line).stdout)
    assert summary["privileged"] and summary["effort_mean"] > 0 and summary["seed"] == 10**30


def test_a_factory_cannot_choose_an_easier_config():
    with pytest.raises(ConfigError, match="changed the config"):
        mavp("eval --policy entry:easier")


def test_a_result_of_the_first_release_verifies_and_is_kept_on_a_rerun(folder):
    old = shutil.copytree(DATA / "formats/results-onnx-v1", folder / "old")
    shutil.copy(DATA / "formats/suite-v1.yaml", "old.yaml")
    shutil.copy(DATA / "linear.onnx", "linear.onnx")
    assert "3 of 3 episodes agree" in mavp("verify old --policy linear.onnx --suite old.yaml").stdout
    done = mavp("leaderboard --policy linear.onnx --suite old.yaml --track windy --workers 1 --out old")
    result = read_result(next(old.glob("*/*.json")))
    assert "Keeping 1 finished" in done.stderr and not result.privileged and "roughness" in result.unrecorded
