"""The learning curve of a run."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mavp_gym.rendering.plots import save_figure

PANELS = {
    "success_rate": "success (%)",
    "unsafe_rate": "unsafe endings (%)",
    "time_to_goal": "time to goal (s)",
}


def draw_curve(path: Path, title: str, history: Sequence[Mapping[str, Any]], best: Mapping[str, Any]) -> None:
    """Validation figures against training time, with a colour for each phase."""
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, (key, label) in zip(figure.subplots(1, len(PANELS)), PANELS.items(), strict=True):
        for phase, rows in itertools.groupby(history, lambda row: row["phase"]):
            axes.plot(*_points(rows, key), ".-", label=phase)
        axes.plot(*_points([best], key), "k*", markersize=10, label="best")
        axes.set(xlabel="training time (min)", ylabel=label)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.suptitle(f"{title}, on validation seeds", parse_math=False)
    save_figure(figure, path)


def _points(rows: Iterable[Mapping[str, Any]], key: str) -> tuple[list[float], list[float]]:
    """The minutes and the figure of each validation that has one. Rates are in per cent."""
    known = [row for row in rows if row.get(key) is not None]
    scale = 100 if key.endswith("_rate") else 1
    return [row["seconds"] / 60 for row in known], [scale * row[key] for row in known]
