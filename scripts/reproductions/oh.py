"""Oh, Byun and Lee, section 4: tunnels of several sizes, and one iteration against convergence."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation.flight import Flight, record_flight
from mavp_gym.experts.registry import make_expert
from mavp_gym.formats import schema
from mavp_gym.rendering import palette
from mavp_gym.rendering.palette import to_hex
from mavp_gym.rendering.plots import save_figure
from mavp_gym.scripts.reproductions.study import Cell, Report, Table

SWEEPS = {"height": (0.8, 0.7, 0.6, 0.5, 0.4), "length": (1.0, 2.0, 3.0, 3.5)}
TO_CONVERGENCE = {"solver": {"iterations": 100, "tolerance": 1e-6}, "cold_start_solves": 1}
AS_PRINTED = {"reference_path": {"enabled": False}, "avoid_wall": False, "inputs": {"saturation": 0}}
UNLIMITED = {"max_thrust": 100, "max_moment": [10, 10, 10], "max_winch_torque": 1}
FLIGHT_COLUMNS = ["outcome", "time (s)", "least clearance (m)", "shortest cable (m)"]


def _case(**changes: Any) -> MAVPEnv:
    return MAVPEnv("MAVPTunnel-v0", config="oh", **changes)


def _paper_expert(env: MAVPEnv, changes: dict[str, Any]) -> Any:
    return make_expert(env, config=schema.overlay(schema.load("pulley-paper", "experts"), changes))


def _figures(flight: Flight) -> list[Cell]:
    lengths = np.linalg.norm(flight.series("quad_position") - flight.series("load_position"), axis=1)
    return [flight.outcome, flight.infos[-1]["time_to_goal"], flight.clearance, lengths.min()]


def _plot(flights: dict[str, Flight], path: Path) -> None:
    """Each flight from the side, with the cable at every fifth step."""
    figure = Figure(figsize=(8, 0.5 + 2.1 * len(flights)), layout="constrained")
    panels = figure.subplots(len(flights), 1, sharex=True, squeeze=False)[:, 0]
    for axes, (title, flight) in zip(panels, flights.items(), strict=True):
        first = flight.snapshots[0]
        for center, size in zip(first.boxes, first.box_sizes, strict=True):
            if abs(center[1]) < size[1] / 2:
                corner = (center - size / 2)[::2]
                axes.add_patch(Rectangle(corner, size[0], size[2], color=to_hex(palette.OBSTACLE), lw=0))
        quad = flight.series("quad_position")
        load = flight.series("load_position")
        cables = np.stack([quad[::5], load[::5]])
        axes.plot(cables[..., 0], cables[..., 2], color=to_hex(palette.INK), lw=0.6)
        axes.plot(quad[:, 0], quad[:, 2], color=to_hex(palette.QUAD), label="quadrotor")
        axes.plot(load[:, 0], load[:, 2], color=to_hex(palette.LOAD), label="load")
        axes.plot(*first.goal[::2], "*", ms=12, color=to_hex(palette.GOAL), label="goal")
        axes.set(title=title, xlim=(-3.5, 3.5), ylim=(0.6, 2.3), aspect="equal", ylabel="z (m)")
    panels[-1].set_xlabel("x (m)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def _sweep(size: str, values: tuple[float, ...], folder: Path) -> Table:
    rows: list[list[Cell]] = []
    flights = {}
    for value in values:
        env = _case(tunnel={size: value})
        flights[f"{size} {value:g} m"] = paper = record_flight(env, _paper_expert(env, {}), 0)
        rows.append([value, "paper's", *_figures(paper)])
        rows.append([value, "tuned", *_figures(record_flight(env, make_expert(env), 0))])
    _plot(flights, folder / f"{size}s.png")
    return Table(
        f"Tunnels of several {size}s (Fig. {4 if size == 'height' else 5})",
        [f"{size} (m)", "weights", *FLIGHT_COLUMNS],
        rows,
        "The paper reports that every flight was free of collisions, within 8 s, and gives no clearances. "
        "The other sizes are those of its Fig. 2: 2 m long, 1 m wide and 0.6 m high.",
    )


def _iterations(report: Report) -> Table:
    env = _case()
    rows: list[list[Cell]] = []
    solvers: list[tuple[str, dict[str, Any], list[Cell]]] = [
        ("one iteration", {}, [18.3, 68.91]),
        ("to convergence", TO_CONVERGENCE, [177.1, 3347.0]),
    ]
    for name, changes, paper in solvers:
        report(f"Timing: {name}")
        flight = record_flight(env, _paper_expert(env, changes), 0)
        spent = np.array(flight.milliseconds)
        rows.append([name, paper[0], spent.mean(), paper[1], spent.max(), *_figures(flight)[:3]])
    return Table(
        "One iteration against convergence (Table 3)",
        ["solver", "paper's mean (ms)", "mean (ms)", "paper's max (ms)", "max (ms)", *FLIGHT_COLUMNS[:3]],
        rows,
        "Processor time a step, with the paper's weights. The paper ran MATMPC and qpOASES on an i7-1165G7. "
        "With one iteration, our slowest step is the first: it has no warm start, and takes 20.",
    )


def _as_printed(folder: Path) -> Table:
    env = _case(vehicle=UNLIMITED)
    flights = {
        name: record_flight(env, _paper_expert(env, changes), 0)
        for name, changes in (("plates alone, as printed", AS_PRINTED), ("with the guide and the wall", {}))
    }
    _plot(flights, folder / "as-printed.png")
    return Table(
        "The cost as printed",
        ["cost", *FLIGHT_COLUMNS],
        [[name, *_figures(flight)] for name, flight in flights.items()],
        "The paper has no actuator limits, so these flights have far wider ones. The plates repel from both "
        "sides, and nothing in the printed cost prefers the way between them to the way beneath.",
    )


def run(folder: Path, quick: bool, report: Report) -> list[Table]:
    tables = []
    for size, values in SWEEPS.items():
        report(f"Tunnels of several {size}s")
        tables.append(_sweep(size, values[-1:] if quick else values, folder))
    return [*tables, _iterations(report), _as_printed(folder)]
