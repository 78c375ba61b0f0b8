"""The wheel and the sdist, and what the core may import."""

import os
import shutil
import site
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
import yaml

import mavp_gym
from tests.paths import ROOT

FOLDERS = {"mavp_gym": "mavp_gym"} | {
    name: f"mavp_gym/{name}" for name in ("experts", "agents", "pilot", "leaderboard", "scripts", "configs")
}
LOOSE_FILES = (
    *("setup.cfg", "pyproject.toml", "MANIFEST.in", "Makefile", "constraints.txt"),
    *("README.md", "LICENSE", "CITATION.cff"),
)
USE_THE_CORE = """
import sys
import gymnasium as gym
import mavp_gym.agents, mavp_gym.evaluation, mavp_gym.experts
from mavp_gym.scripts.main import build_app

build_app()
env = gym.make("MAVPHumans-v0", render_mode="rgb_array")
observation, _ = env.reset(seed=0)
env.step(mavp_gym.agents.load_policy("nmpc", env).predict(observation)[0])
env.render()
extras = {"torch", "stable_baselines3", "onnx", "minari", "pybullet", "cv2", "ray", "pettingzoo"} & sys.modules.keys()
assert not extras, extras
print(mavp_gym.experts.__file__)
"""


def generated(folder, names):
    """What a clone does not have: caches, and the links of `make setup`."""
    return [
        name for name in names if name[0] == "." or name == "__pycache__" or Path(folder, name).is_symlink()
    ]


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    copy = tmp_path_factory.mktemp("checkout")
    for folder in (*FOLDERS, "tests", "docs", "examples", ".ci"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=generated)
    for name in LOOSE_FILES:
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def built(checkout, tmp_path_factory):
    """The sdist, and the wheel that is made from it."""
    folder = tmp_path_factory.mktemp("built")
    source = shutil.copytree(checkout, folder / "source")  # building leaves files behind
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source]
    done = subprocess.run(build, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture(scope="module")
def installed(built):
    with zipfile.ZipFile(next(built.glob("*.whl"))) as wheel:
        wheel.extractall(built / "site")
    return built / "site"


def files_under(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in paths}


@pytest.mark.slow
def test_the_wheel_holds_every_source_and_data_file_under_one_name(checkout, installed):
    expected = {
        f"{target}/{name}" for folder, target in FOLDERS.items() for name in files_under(checkout / folder)
    }
    assert {name for name in files_under(installed) if ".dist-info/" not in name} == expected


@pytest.mark.slow
def test_the_sdist_holds_the_tests_and_all_that_they_read(checkout, built):
    with tarfile.open(next(built.glob("*.tar.gz"))) as sdist:
        assert files_under(checkout) - {name.partition("/")[2] for name in sdist.getnames()} == set()


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == mavp_gym.__version__


@pytest.mark.slow
@pytest.mark.parametrize("inside", [False, True], ids=["outside the checkout", "inside the checkout"])
def test_the_wheel_flies_and_renders_without_importing_an_extra(checkout, installed, tmp_path, inside):
    # -S keeps an editable install from standing in for what the wheel lacks.
    done = subprocess.run(
        [sys.executable, "-S", "-c", USE_THE_CORE],
        cwd=checkout if inside else tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(installed), *site.getsitepackages()])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert Path(done.stdout.strip()).is_relative_to(installed)


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".venv" / "editable").exists(), reason="needs `make setup`")
def test_a_type_checker_outside_the_checkout_finds_every_subpackage(tmp_path):
    (tmp_path / "mine.py").write_text(
        "".join(f"import {name.replace('/', '.')}\n" for name in FOLDERS.values())
    )
    check = [
        ROOT / ".venv/bin/mypy",
        "--verbose",
        "--follow-imports=skip",
        "--cache-dir=/dev/null",
        "mine.py",
    ]
    done = subprocess.run(check, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_a_second_demo_gets_a_folder_of_its_own(checkout):
    (checkout / "runs/demo").mkdir(parents=True)
    steps = subprocess.run(["make", "-n", "demo"], cwd=checkout, capture_output=True, text=True).stdout
    assert "runs/demo-2/student/best.onnx" in steps
    assert "runs/demo/" not in steps
