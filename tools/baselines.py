"""Scores the runs of `make baselines`, and draws their curves: `python -m tools.baselines RUNS docs`."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mavp_gym.agents import load_policy
from mavp_gym.agents.training.run_folder import read_report
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation import BENCHMARK_START, evaluate
from mavp_gym.formats import markup
from mavp_gym.formats.files import write_text
from mavp_gym.rendering.plots import save_figure

METHODS = {
    "bc": "behaviour cloning",
    "dagger": "DAgger",
    "ppo": "PPO",
    "ppo-lagrangian": "PPO-Lagrangian",
    "sac": "SAC",
}
SEEDS = range(BENCHMARK_START, BENCHMARK_START + 1000)
# Each figure's heading, and the factor and the format with which it is shown.
COLUMNS = {
    "score": ("score", 1, ".2f"),
    "unsafe_rate": ("unsafe %", 100, ".1f"),
    "success_rate": ("success %", 100, ".1f"),
    "time_to_goal_median": ("median time (s)", 1, ".2f"),
    "cpu_seconds": ("CPU minutes", 1 / 60, ".1f"),
}
CURVES = ("success_rate", "unsafe_rate")
Runs = dict[str, dict[str, dict[str, Any]]]  # by method, and then by training seed


def measure(folder: Path) -> dict[str, Any]:
    """A run's best policy on the benchmark's seeds, and its learning curve on the validation seeds."""
    report = read_report(folder)
    env = MAVPEnv(report["env"])
    figures = evaluate(env, load_policy(folder, env), SEEDS) | {"cpu_seconds": report["cpu_seconds"]}
    curve = {key: [round(row[key], 4) for row in report["history"]] for key in ("cpu_seconds", *CURVES)}
    return {key: figures[key] for key in COLUMNS} | {"curve": curve}


def table(runs: Runs) -> str:
    """The mean of each figure over the training seeds, and its range."""
    rows = []
    for method, seeds in runs.items():
        row = [METHODS[method], str(len(seeds))]
        for key, (_, factor, form) in COLUMNS.items():
            values = factor * np.array([run[key] for run in seeds.values()])
            cell = f"{values.mean():{form}}"
            if len(values) > 1:
                cell += f" ({values.min():{form}} to {values.max():{form}})"
            row.append(cell)
        rows.append(row)
    return markup.markdown_rows(["method", "runs", *(heading for heading, *_ in COLUMNS.values())], rows)


def draw(runs: Runs) -> Figure:
    """One line for each run, and one colour for each method."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, key in zip(figure.subplots(1, len(CURVES)), CURVES, strict=True):
        for index, (method, seeds) in enumerate(runs.items()):
            for run in seeds.values():
                minutes = np.array(run["curve"]["cpu_seconds"]) / 60
                (line,) = axes.plot(minutes, 100 * np.array(run["curve"][key]), f"C{index}.-", linewidth=1)
            if key == CURVES[0]:
                line.set_label(METHODS[method])
        axes.set(xlabel="CPU minutes", ylabel=COLUMNS[key][0], xlim=(0, None), ylim=(0, 100))
        axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(runs), frameon=False)
    return figure


def update(folder: Path, docs: Path) -> None:
    """Each finished run in `folder/METHOD/seed-N` replaces the saved figures of that method and seed."""
    saved = docs / "measured" / "baselines.json"
    runs: Runs = json.loads(saved.read_text("utf-8"))
    for method in METHODS:
        for run in sorted(folder.glob(f"{method}/seed-*")):
            if read_report(run).get("finished"):
                runs.setdefault(method, {})[run.name] = measure(run)
    runs = {method: runs[method] for method in METHODS if method in runs}
    write_text(saved, json.dumps(runs) + "\n")
    save_figure(draw(runs), docs / "media" / "baselines.png")


if __name__ == "__main__":
    update(Path(sys.argv[1]), Path(sys.argv[2]))
