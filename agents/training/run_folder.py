"""The files of a training run."""

import json
import platform
import shutil
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from mavp_gym import __version__, formats
from mavp_gym.agents.policies.specs import BEST
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.formats import schema
from mavp_gym.formats.files import write_text

PACKAGES = ("torch", "stable-baselines3", "gymnasium", "numpy", "numba", "casadi", "onnx", "onnxruntime")


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.recipe = path / "recipe.yaml"
        self.env_config = path / "env.yaml"
        self.report = path / "run.json"
        self.curve = path / "curve.png"
        self.logs = path / "tensorboard"
        self.best = path / BEST
        self.last = path / "last.onnx"
        self.checkpoint = path / "checkpoint.npz"

    def clear(self) -> None:
        """Remove the files of a run, and nothing else."""
        files = self.checkpoint, self.report, self.curve, self.best, self.last, self.recipe, self.env_config
        for file in files:
            file.unlink(missing_ok=True)
        shutil.rmtree(self.logs, ignore_errors=True)

    def clear_unless_resumable(self) -> None:
        """What a run wrote before its first checkpoint is of no use, and would keep the same command from starting."""
        if not self.checkpoint.exists():
            self.clear()

    def begin(self, recipe: Recipe, env_config: schema.Section) -> None:
        """Remove what an earlier run left, then write the resolved configs."""
        self.clear()
        for file, config in ((self.recipe, recipe), (self.env_config, env_config)):
            values = config.model_dump(mode="json", serialize_as_any=True)
            write_text(file, yaml.safe_dump(values, sort_keys=False, default_flow_style=None))

    def write_report(self, report: Mapping[str, Any]) -> None:
        write_text(self.report, json.dumps(report, indent=2) + "\n")


def read_report(path: Path) -> dict[str, Any]:
    """What a folder's run.json holds, or nothing if it has none that can be read."""
    file = RunFolder(path).report
    try:
        report = json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    if not isinstance(report, dict):
        return {}
    return formats.RUN_REPORT.upgrade(report, str(file))


def versions() -> dict[str, str]:
    own = {"mavp-gym": __version__, "python": platform.python_version(), "platform": platform.platform()}
    return own | {name: metadata.version(name) for name in PACKAGES}
