"""The experiments of Foehn et al. (2017): waypoints, an obstacle, throws and planning times."""

import math
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mavp_gym.evaluation import record_flight, run_episodes
from mavp_gym.evaluation.flight import Flight
from mavp_gym.experts.shipped import SLACK
from mavp_gym.experts.slack.export import describe, draw_path, plot_plan
from mavp_gym.experts.slack.mpcc import build_program
from mavp_gym.experts.slack.planner import Plan, plan_task
from mavp_gym.experts.slack.replay import matching_env
from mavp_gym.experts.slack.task import PlanTask, load_task
from mavp_gym.rendering.plots import save_figure
from mavp_gym.scripts.reproductions.study import Cell, Report, Table
from mavp_gym.sim.seeds import BENCHMARK_START
from mavp_gym.vehicles.base import GRAVITY

FLIGHTS = ("hover", "return", "triangle", "square", "cylinder")
TOLERANCES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)  # fig. 7
THROW_DISTANCES = {"throw-far": 2.0, "throw-near": 1.5}  # section III-E, m
PAPER_FREQUENCY = 0.53  # Hz, eq. 18
# Table III.
PAPER_TIMES = {"throw-far": (24.83, 36.17), "throw-near": (9.86, 10.96), "triangle": (50.24, 140.43)}
SWING_UP = 5.0  # s that a throw is made to last, for its spectrum
DISTURBED = {"sensing": "estimated", "initial_swing_deg": 5, "wind": {"gust": 0.3}}


def _cold_plan(task: PlanTask) -> tuple[Plan, float]:
    """A plan, and the processor seconds that building its program and solving it took."""
    build_program.cache_clear()
    started = time.process_time()
    return plan_task(task), time.process_time() - started


def _fly(task: PlanTask, plan: Plan) -> Flight:
    env = matching_env(task)
    return record_flight(env, SLACK(env, fixed=plan), BENCHMARK_START)


def _path_error(flight: Flight, plan: Plan) -> float:
    """The furthest that the quadrotor gets from the planned path."""
    times = np.linspace(0, plan.duration, 2000)
    path = np.transpose([np.interp(times, plan.times, axis) for axis in plan.states["quad_position"].T])
    return float(np.linalg.norm(flight.series("quad_position")[:, None] - path, axis=2).min(axis=1).max())


def _flights(folder: Path, quick: bool) -> Table:
    rows: list[list[Cell]] = []
    for name in ("hover", "cylinder") if quick else (*FLIGHTS, "toss"):
        task = load_task(name)
        plan, seconds = _cold_plan(task)
        figures = describe(plan, task)
        flight = _fly(task, plan)
        shown = ("nodes", "duration_s", "complementarity_residual", "max_cable_angle_deg")
        slack = [round(value, 3) for value in (figures["max_slack_m"], max(i["slack"] for i in flight.infos))]
        rows.append(
            [name, seconds, *map(figures.get, shown), *slack, flight.outcome, _path_error(flight, plan)]
        )
        save_figure(plot_plan(plan, task, name), folder / f"{name}.png")
    columns = ["case", "planning (s)", "nodes", "duration (s)", "residual (N m)", "cable angle (deg)"]
    columns += ["slack, planned (m)", "slack, flown (m)", "flight", "path error (m)"]
    note = (
        "The paper prints no durations. Its cable stayed taut and within 60 degrees in every case (section"
        " V-B). The toss is ours. Planning is processor time, with the program's build."
    )
    return Table("Waypoint flights and the cylinder (fig. 5, 6 and 8)", columns, rows, note)


def _tolerances(folder: Path, quick: bool) -> Table:
    figure = Figure(figsize=(7, 6), layout="constrained")
    rows = []
    axes = figure.subplots()
    for tolerance in TOLERANCES[::6] if quick else TOLERANCES:
        task = load_task("square", {"tolerance": tolerance})
        plan, seconds = _cold_plan(task)
        squares = np.sum(plan.states["body_rates"] ** 2, axis=1)
        rms = math.sqrt(np.trapezoid(squares, plan.times) / plan.duration)
        row: list[Cell] = [tolerance, seconds, plan.duration, rms, plan.residual]
        rows.append(row)
        axes.plot(*plan.states["quad_position"][:, :2].T, label=f"{tolerance:g} m")
    axes.plot(*np.array([point.position[:2] for point in task.waypoints]).T, "kx")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="The square, by tolerance")
    figure.legend(loc="outside right center", frameon=False)
    save_figure(figure, folder / "tolerances.png")
    columns = ["tolerance (m)", "planning (s)", "duration (s)", "RMS body rate (rad/s)", "residual (N m)"]
    note = (
        "The paper reports rounder paths and lower body rates as the tolerance grows, without figures. Our"
        " paths are rounder too, but with the weights of eq. 16 the freedom goes into a shorter flight."
    )
    return Table("Waypoint tolerance (fig. 7)", columns, rows, note)


def _spectrum(flight: Flight) -> tuple[np.ndarray, np.ndarray]:
    """Of the cable's angle from the vertical along the throw, until the release."""
    held = np.all(flight.series("load_position") == flight.series("cable_end"), axis=1)
    cable = (flight.series("cable_end") - flight.series("quad_position"))[held]
    angle = np.arctan2(cable[:, 0], -cable[:, 2])
    amplitude = np.abs(np.fft.rfft(angle - angle.mean(), 4096)) * 2 / len(angle)
    return np.fft.rfftfreq(4096, flight.config.control_period), amplitude


def _throws(folder: Path, quick: bool) -> Table:
    figure = Figure(figsize=(12, 7), layout="constrained")
    rows = []
    axes = figure.subplot_mosaic(
        [[f"{name} 0", f"{name} {SWING_UP:g}", "spectrum"] for name in THROW_DISTANCES]
    )
    for name, distance in THROW_DISTANCES.items():
        for least in (0, SWING_UP):
            task = load_task(name, {"target": {"min_duration": least}})
            plan = plan_task(task)
            env = matching_env(task, **DISTURBED)
            seeds = range(BENCHMARK_START, BENCHMARK_START + (2 if quick else 10))
            misses = run_episodes(env, SLACK(env, fixed=plan), seeds)["final_error"]
            label = f"{name}, swung up" if least else name
            peak = None
            if least:
                frequencies, amplitude = _spectrum(_fly(task, plan))
                peak = float(frequencies[np.argmax(amplitude)])
                axes["spectrum"].plot(frequencies, amplitude, label=label)
            thrown = describe(plan, task)["throw_distance_m"]
            rms = math.sqrt(np.mean(misses**2))
            row: list[Cell] = [
                label,
                plan.duration,
                distance,
                thrown,
                PAPER_FREQUENCY,
                peak,
                rms,
                misses.max(),
            ]
            rows.append(row)
            draw_path(axes[f"{name} {least:g}"], [0, 2], plan, task)
            axes[f"{name} {least:g}"].set_title(label)
    natural = math.sqrt(GRAVITY / task.vehicle.cable_length) / (2 * math.pi)
    axes["spectrum"].axvline(natural, color="0.5", ls=":", label="pendulum")
    axes["spectrum"].set(xlim=(0, 2), xlabel="frequency (Hz)", ylabel="swing amplitude (rad)")
    axes["spectrum"].legend(frameon=False)
    save_figure(figure, folder / "throws.png")
    columns = [
        "case",
        "duration (s)",
        "paper: distance (m)",
        "distance (m)",
        "paper: swing (Hz)",
        "swing (Hz)",
    ]
    note = (
        "With the weights of eq. 17 our optimum is a single push, too short to have a spectrum, where the "
        f"paper swings up. So each throw is also planned to last {SWING_UP:g} s. The 0.82 m pendulum has "
        f"{natural:.2f} Hz; eq. 18 uses 0.88 m. Misses are over flights with estimated sensing, gusts and "
        "some initial swing."
    )
    return Table("Throws (fig. 9 to 11)", [*columns, "RMS miss (m)", "worst miss (m)"], rows, note)


def _times(quick: bool) -> Table:
    rows: list[list[Cell]] = []
    for name, (mean, longest) in PAPER_TIMES.items():
        shifts = np.random.default_rng(BENCHMARK_START).uniform(-0.1, 0.1, (1 if quick else 5, 3))
        tasks = [load_task(name, {"start": (load_task(name).start + shift).tolist()}) for shift in shifts]
        plans, seconds = zip(*map(_cold_plan, tasks), strict=True)
        rows.append(
            [name, mean, longest, float(np.mean(seconds)), max(seconds), max(p.residual for p in plans)]
        )
    columns = ["case", "paper: mean (s)", "paper: max (s)", "mean (s)", "max (s)", "residual (N m)"]
    note = (
        "Starts are shifted by up to 0.1 m on each axis. Ours is processor time with the program's build; "
        "the paper used SNOPT on a Core i7-6820HQ, so the ratio reflects the machine and the solver as "
        "well as the method."
    )
    return Table("Planning time (Table III)", columns, rows, note)


def run(folder: Path, quick: bool, report: Report) -> list[Table]:
    tables = []
    for name, part in (("waypoint flights", _flights), ("tolerances", _tolerances), ("throws", _throws)):
        report(f"Planning and flying the {name}")
        tables.append(part(folder, quick))
    report("Timing the planner")
    return [*tables, _times(quick)]
