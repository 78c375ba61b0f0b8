"""The plot of predicted against measured flight."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mavp_gym.fitting.prediction import HALF_SECOND, SECOND, STRIDE, Predictions
from mavp_gym.fitting.tracks import PERIOD
from mavp_gym.rendering import palette
from mavp_gym.rendering.palette import to_hex

MOST_LOGS = 6
LONGEST = 30.0  # s that are shown of each
AXES = dict(zip("xyz", map(to_hex, (palette.QUAD, palette.LOAD, palette.GOAL)), strict=True))
INK = to_hex(palette.INK)
FAINT = to_hex(palette.FAINT)


def plot_fit(logs: Sequence[tuple[str, Predictions]]) -> Figure:
    """A column for each of the first logs, each with its role."""
    shown = logs[:MOST_LOGS]
    figure = Figure(figsize=(max(4.5 * len(shown), 9), 8.5), layout="constrained")
    grid = figure.subplots(
        3 if shown[0][1].recording.has_load else 2, len(shown), sharex="col", squeeze=False
    )
    for column, (role, predictions) in zip(grid.T, shown, strict=True):
        column[0].set_title(f"{role}: {PurePath(predictions.recording.name).name:.40}", parse_math=False)
        _plot_log(column, predictions)
    recording = shown[0][1].recording
    swing = "load from drone (m)" if recording.n_drones == 1 else "load from the drones' mean (m)"
    labels = ("load (m)", swing) if recording.has_load else ("drone (m)",)
    for axes, label in zip(grid[:, 0], (*labels, "error 0.5 s ahead (cm)"), strict=True):
        axes.set_ylabel(label)
    legend = {
        label: handle
        for axes in grid.flat
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _plot_log(column: Sequence[Axes], predictions: Predictions) -> None:
    """Without a load it shows the drone, and has no axes for the swing. A team's is about its drones' mean."""
    position, *swings, error = column
    recording = predictions.recording
    forecast = predictions.judged
    begin = recording.segments[0].time[0]
    for segment in (each for each in recording.centre().segments if each.time[0] < begin + LONGEST):
        rows = segment.time < begin + LONGEST
        measured = segment.layout.split(segment.measured[rows].T)
        body = measured.load if recording.has_load else measured.quad
        for axis, (name, colour) in enumerate(AXES.items()):
            position.plot(segment.time[rows], body[axis], color=colour, lw=2, label=f"measured {name}")
            for swing in swings if name != "z" else ():
                swing.plot(segment.time[rows], (measured.load - measured.quad)[axis], color=colour, lw=2)
    starts = np.flatnonzero(predictions.time < begin + LONGEST)
    for start in starts[:: SECOND // STRIDE]:
        time = predictions.time[start] + PERIOD * np.arange(SECOND + 1)
        path = np.where(np.isnan(forecast.measured[start]), np.nan, forecast.model[start])
        style = {
            "color": INK,
            "lw": 0.9,
            "marker": ".",
            "markevery": [0],
            "label": "predicted for 1 s from the dot",
        }
        position.plot(time, path, **style)  # type: ignore[arg-type]
        for swing in swings:
            centre = predictions.quad.model[start].reshape(len(time), -1, 3).mean(axis=1)
            swing.plot(time, (path - centre)[:, :2], **style)  # type: ignore[arg-type]
    for label, predicted, colour in (
        ("error of constant velocity", forecast.constant_velocity, FAINT),
        ("error of the model", forecast.model, to_hex(palette.KEEP_OUT)),
    ):
        errors = 100 * forecast.errors(predicted, HALF_SECOND)[starts]
        error.plot(predictions.time[starts], errors, ".", ms=4, color=colour, label=label)
    for axes in column:
        for omission in (each for each in recording.omissions[:200] if each.start < begin + LONGEST):
            axes.axvspan(
                omission.start,
                min(omission.end, begin + LONGEST),
                color=to_hex(palette.GRID),
                label="left out",
            )
        axes.grid(alpha=0.3)
    error.set_ylim(bottom=0)
    error.set_xlabel("time (s)")
