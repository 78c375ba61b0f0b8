"""The report's charts as files for a paper, each as wide as a column. They do not touch pyplot's global state."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mavp_gym.jobs import Runner
from mavp_gym.leaderboard.board import FLOWN_BY
from mavp_gym.leaderboard.entries import distinct_slug
from mavp_gym.rendering.comparison import short_label
from mavp_gym.rendering.plots import save_figure

FOLDER = "charts"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31", "#7b3294")
WIDTH = 3.5  # inches
STYLE: Any = {
    # STIX matches a paper's Times. DejaVu has more scripts, but embedding it takes as long as drawing the chart.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "text.parse_math": False,  # a name stays text
    "axes.spines.top": False,
    "axes.spines.right": False,
}
Row = dict[str, Any]


def write_charts(folder: Path, views: Sequence[dict[str, Any]], suffix: str, runner: Runner | None) -> None:
    """The three charts of each of the page's views, as TRACK.TASKS.CHART.`suffix`. A `runner` shares the work."""
    write = functools.partial(_write_view, folder.absolute() / FOLDER, suffix)
    list(runner.map(write, views) if runner else map(write, views))


def _write_view(folder: Path, suffix: str, view: dict[str, Any]) -> None:
    with matplotlib.rc_context(STYLE):
        charts = {
            "unsafe": _unsafe(view["rows"]),
            "success": _success(view),
            "compute": _compute(view["rows"]),
        }
        for name, figure in charts.items():
            save_figure(figure, folder / f"{_stem(view)}.{name}.{suffix}")


def chart_files(folder: Path) -> list[Path]:
    """Those that `write_charts` has left in a folder."""
    files = (folder / FOLDER).glob("*")
    return [path for path in files if re.fullmatch(r".+\.(unsafe|success|compute)\.(pdf|svg)", path.name)]


def _stem(view: dict[str, Any]) -> str:
    """A title may hold the name of an entry, or of a user's environment."""
    title = view["title"].replace(" ", "-")
    plain = re.fullmatch(r"[A-Za-z0-9-]{1,60}", title) and not view["title"].startswith(FLOWN_BY)
    return f"{view['track']}.{title if plain else distinct_slug(view['title'])}"


def _label(row: Row) -> str:
    name = short_label(row["entry"])
    return f"{name} (privileged)" if row["privileged"] else name


def _interval(row: Row, key: str) -> np.ndarray:
    """In per cent."""
    return 100 * np.array(row[f"{key}_ci"])


def _unsafe(rows: Sequence[Row]) -> Figure:
    figure = Figure((WIDTH, 0.6 + 0.25 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, row in enumerate(rows):
        rate = 100 * row["unsafe_rate"]
        low, high = _interval(row, "unsafe_rate")
        axes.barh(place, rate, 0.6, color=row["colour"], alpha=0.6)
        axes.plot([low, high], [place, place], color="black", lw=1)
        axes.annotate(f"{rate:.1f}", (high, place), (3, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(rows)), [_label(row) for row in rows])
    axes.set(xlabel="unsafe endings (%), with 95% intervals", xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    return figure


def _success(view: dict[str, Any]) -> Figure:
    figure, axes = _figure_with_legend(view["rows"])
    for row in view["rows"]:
        limits = np.linspace(0, view["end"], len(row["curve"]))
        axes.plot(
            limits, 100 * np.array(row["curve"]), "--" if row["privileged"] else "-", color=row["colour"]
        )
    quantity, unit = view["axis"].split(", ")
    axes.set(xlabel=f"{quantity} ({unit})", ylabel="succeeded within it (%)", xlim=(0, view["end"]))
    return figure


def _compute(rows: Sequence[Row]) -> Figure:
    timed = [row for row in rows if row["decision_ms_median"]]
    figure, axes = _figure_with_legend(timed)
    for row in timed:
        time = row["decision_ms_median"]
        colour = row["colour"]
        axes.plot([time, time], _interval(row, "success_rate"), color=colour, lw=1)
        axes.plot(
            time, 100 * row["success_rate"], "o", color=colour, mfc="white" if row["privileged"] else colour
        )
    logs = np.log10([0.1, 1, *(row["decision_ms_median"] for row in timed)])
    limits = 10 ** np.floor(logs.min()), 10 ** np.ceil(logs.max())
    axes.set(xscale="log", xlim=limits, xlabel="median decision time (ms)", ylabel="success (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    return figure


def _figure_with_legend(rows: Sequence[Row]) -> tuple[Figure, Axes]:
    """For a rate in per cent, up the page."""
    columns = 2 if all(len(_label(row)) <= 20 for row in rows) else 1
    figure = Figure((WIDTH, 2.2 + 0.17 * len(rows) / columns), layout="constrained")
    axes = figure.subplots()
    axes.set_ylim(-3, 103)
    lines = [Line2D([], [], color=row["colour"], ls="--" if row["privileged"] else "-") for row in rows]
    if rows:
        figure.legend(lines, map(_label, rows), loc="outside lower center", ncols=columns, frameon=False)
    return figure, axes
