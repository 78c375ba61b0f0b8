"""The plot of policies' scores side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mavp_gym.rendering import palette
from mavp_gym.rendering.palette import to_hex

# A summary's key, the factor to show it with, and its title.
COMPARED = (
    ("score", 1, "score"),
    ("success_rate", 100, "success (%)"),
    ("unsafe_rate", 100, "unsafe endings (%)"),
    ("time_to_goal_median", 1, "median time to goal (s)"),
    ("clearance_median", 1, "median least clearance (m)"),
    ("decision_ms_median", 1, "median decision (ms)"),
)


def short_label(name: str) -> str:
    """The end of a path tells it apart best."""
    return name if len(name) <= 30 else "\u2026" + name[-29:]


def plot_comparison(summaries: Sequence[Mapping[str, Any]], title: str = "") -> Figure:
    """A bar for each summary's `policy`, with its confidence interval where it has one."""
    shown = [entry for entry in COMPARED if any(summary[entry[0]] is not None for summary in summaries)]
    figure = Figure(figsize=(2 + 2.3 * len(shown), 1.3 + 0.45 * len(summaries)), layout="constrained")
    panels = figure.subplots(1, len(shown), sharey=True)
    for axes, (key, factor, label) in zip(panels, shown, strict=True):
        for row, summary in enumerate(summaries):
            if summary[key] is None:
                continue
            value = factor * summary[key]
            low, high = factor * np.array(summary.get(f"{key}_ci") or [summary[key]] * 2)
            axes.barh(row, value, 0.6, color=f"C{row % 10}")
            axes.plot([low, high], [row, row], color=to_hex(palette.INK), lw=1.2)
            axes.annotate(
                f"{value:.3g}", (max(high, 0), row), (4, 0), textcoords="offset points", va="center"
            )
        axes.set_title(label, fontsize=10)
        axes.margins(x=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    names = [short_label(summary["policy"]) for summary in summaries]
    panels[0].set_yticks(range(len(names)), names, parse_math=False)
    panels[0].invert_yaxis()
    figure.suptitle(title, parse_math=False)
    return figure
