"""How fast `mavp train` learns, and how cheap the result is to run."""

import json
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mavp_gym.scripts.benchmarks.measurement import HUMANS, Measurement, skip
from mavp_gym.scripts.benchmarks.processes import run_mavp


def _phases(recipe: str, *assignments: str) -> dict[str, Any]:
    """The work and the processor time of each phase of a shortened recipe."""
    with tempfile.TemporaryDirectory() as folder:
        settings = [
            f"--set={each}" for each in ("validation.n_evaluations=1", "validation.episodes=1", *assignments)
        ]
        run_mavp("train", recipe, "--out", folder, *settings)
        return json.loads(Path(folder, "run.json").read_text())["phases"]


def training() -> Iterator[Measurement]:
    if not find_spec("stable_baselines3"):
        return skip("train")
    ppo = _phases("ppo", "ppo.steps=400000", "ppo.curriculum=[]", "training.config.control_period=0.05")[
        "ppo"
    ]
    yield Measurement("PPO with a 128x128 MLP, steps/s", ppo["steps"] / ppo["cpu_seconds"], at_least=30_000)
    imitation = "dagger.labels=10000", "dagger.updates=400", "dagger.rounds=16", "dagger.n_envs=32"
    phases = _phases("dagger", *imitation, "apg.steps=100000", "apg.n_envs=192")
    yield Measurement("DAgger, labels/s", phases["dagger"]["labels"] / phases["dagger"]["cpu_seconds"])
    yield Measurement("analytic gradients, steps/s", phases["apg"]["steps"] / phases["apg"]["cpu_seconds"])


def pretrained() -> Iterator[Measurement]:
    arguments = f"eval --env {HUMANS} --policy nmpc --policy pretrained --episodes 20 --json".split()
    expert, learned = (row["decision_ms_median"] for row in json.loads(run_mavp(*arguments)[1]))
    yield Measurement("pretrained policy, median ms", learned)
    yield Measurement("expert over pretrained policy", expert / learned)
