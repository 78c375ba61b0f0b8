"""The plots of the Potdar study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mavp_gym.evaluation.flight import Flight
from mavp_gym.rendering import palette
from mavp_gym.rendering.plots import save_figure


def sweep(sweeps: Mapping[str, Mapping[int, Any]], label: str, path: Path) -> None:
    """Solve time, each run's time to goal and the share that got there, against the swept number."""
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    solve, time, reached = figure.subplots(1, 3)
    for i, (name, cases) in enumerate(sweeps.items()):
        solve.plot(list(cases), [runs.solve_ms for runs in cases.values()], "o-", color=f"C{i}", label=name)
        reached.plot(
            list(cases), [100 * len(runs.times) / len(runs.flights) for runs in cases.values()], "o-"
        )
        for value, runs in cases.items():
            time.plot(
                [value + 0.25 * (i - (len(sweeps) - 1) / 2)] * len(runs.times),
                runs.times,
                ".",
                color=f"C{i}",
                alpha=0.6,
            )
    for axes, title in (
        (solve, "median solve (ms)"),
        (time, "time to goal (s)"),
        (reached, "reached the goal (%)"),
    ):
        axes.set(xlabel=label, title=title, xticks=list(cases), ylim=(0, None))
    solve.legend(frameon=False)
    save_figure(figure, path)


def paths(flights: Mapping[str, Flight], path: Path) -> None:
    """Several flights through one course, from above."""
    figure = Figure(figsize=(9, 5.2), layout="constrained")
    axes = figure.subplots()
    for name, flight in flights.items():
        axes.plot(*flight.series("quad_position")[:, :2].T, label=f"{name}: {flight.outcome}")
    scene = flight.snapshots[0]
    (length, width, _) = flight.config.room
    for center, size in zip(scene.boxes, scene.box_sizes, strict=True):
        axes.add_patch(
            Rectangle((center - size / 2)[:2], size[0], size[1], color=palette.to_hex(palette.OBSTACLE))
        )
    axes.plot(*scene.goal[:2], "*", ms=14, color=palette.to_hex(palette.GOAL))
    axes.set(
        xlim=(-length / 2, length / 2), ylim=(-width / 2, width / 2), aspect=1, xlabel="x (m)", ylabel="y (m)"
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def responses(flights: Mapping[str, Flight], path: Path) -> None:
    """Distance to the goal, swing and pitch command over time, a column for each flight."""
    figure = Figure(figsize=(2.6 * len(flights), 5.5), layout="constrained")
    grid = figure.subplots(3, len(flights), sharey="row", sharex="col", squeeze=False)
    for column, (name, flight) in zip(grid.T, flights.items(), strict=True):
        time = flight.series("time")[1:]
        column[0].plot(time, [info["error"] for info in flight.infos])
        column[1].plot(time, np.degrees([info["swing"] for info in flight.infos]))
        column[2].step(time, np.array(flight.actions)[:, 0])
        column[0].set_title(f"{name}\n{flight.outcome}", fontsize=10)
        column[2].set_xlabel("time (s)")
    for axes, label in zip(grid[:, 0], ("to the goal (m)", "swing (degrees)", "pitch action"), strict=True):
        axes.set_ylabel(label)
    save_figure(figure, path)
