"""Potdar, de Croon and Alonso-Mora, sections 5 and 6.3.1, with the paper's settings unless a row says otherwise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation.flight import Flight, record_flight
from mavp_gym.experts.registry import make_expert
from mavp_gym.formats import schema
from mavp_gym.rendering.plots import plot_trajectory, save_figure
from mavp_gym.scripts.reproductions import potdar_plots as plots
from mavp_gym.scripts.reproductions import potdar_sizes as sizes
from mavp_gym.scripts.reproductions.study import Cell, Report, Table
from mavp_gym.sim.seeds import BENCHMARK_START

PAPER_TIMES = {  # Table 4: off-line time and time to goal, in s
    "pillar": {"nmpc": (None, 2.65), "pregenerated": (2.91, 2.25), "minimal-swing": (None, 7.10)},
    "slalom": {"nmpc": (None, 5.35), "pregenerated": (10.54, 4.85), "minimal-swing": (None, 18.55)},
}
PERSON = (0.4, 1.8)  # width and height, m
OBSTACLE_SIZES = ((0.2, 1.8), PERSON, (0.6, 1.8), (0.8, 1.8), (1.0, 1.8), (0.4, 0.4), (0.4, 1.0), (0.4, 2.6))
PILLAR_WIDTHS = (0.1, 0.2, 0.3, 0.5)
RUN_COLUMNS = ["reached", "collided", "left room", "time to goal (s)", "solve (ms)"]


@dataclass(frozen=True)
class Runs:
    flights: list[Flight]

    @property
    def times(self) -> list[float]:
        return [flight.infos[-1]["time_to_goal"] for flight in self.flights if flight.outcome == "success"]

    @property
    def solve_ms(self) -> float:
        return float(np.median(np.concatenate([flight.milliseconds for flight in self.flights])))

    def cells(self) -> list[Cell]:
        """For RUN_COLUMNS. The paper counts both a collision and leaving the room as a violation."""
        outcomes = [flight.outcome for flight in self.flights]
        violations = outcomes.count("collision"), outcomes.count("out of bounds")
        time = float(np.median(self.times)) if self.times else None
        return [f"{len(self.times)}/{len(self.flights)}", *violations, time, self.solve_ms]


def _paper(**changes: Any) -> dict[str, Any]:
    return schema.overlay(schema.load("bebop-paper", "experts"), changes)


def _seeds(count: int) -> range:
    return range(BENCHMARK_START, BENCHMARK_START + count)


def _fly(env: MAVPEnv, count: int, **expert: Any) -> Runs:
    policy = make_expert(env, **expert)
    return Runs([record_flight(env, policy, seed) for seed in _seeds(count)])


def _horizon_sweep(folder: Path, horizons: Sequence[int], count: int) -> Table:
    env = MAVPEnv("MAVPHeadOn-v0", "potdar-headon")
    said = {
        (10, "off"): "late; near misses and violations",
        (18, "off"): "smooth, no violations",
        (26, "off"): "greater separation, slower",
        (10, "on"): "no collisions",
        (26, "on"): "slower than without",
    }
    sweeps = {
        steering: {
            n: _fly(env, count, config=_paper(horizon=n, weights={"steering": weight})) for n in horizons
        }
        for steering, weight in (("off", 0.0), ("on", 0.05))
    }
    plots.sweep(
        {f"steering {name}": runs for name, runs in sweeps.items()}, "stages N", folder / "horizon.png"
    )
    rows = [
        [n, name, *runs.cells(), said.get((n, name))] for name in sweeps for n, runs in sweeps[name].items()
    ]
    if count > 1:  # the solver that converges at every step, as a check on the other
        rows.append(
            [18, "off; reference solver", *_fly(env, 1, config="paper", solver="reference").cells(), None]
        )
    note = (
        "The paper gives this sweep as plots, so its column holds its findings. Our episode ends at the first "
        "violation, where the paper's flew on. A horizon of 0.5 s is shorter than the Bebop needs to stop. "
        "Steering helps at N = 10 and slows long horizons, as in the paper, but does harm between, which the paper "
        "does not report. The likely cause: its eight directions ignore the walls, and pull at every stage."
    )
    return Table(
        "Horizon, head-on walker (Fig. 7 and 20)", ["N", "steering", *RUN_COLUMNS, "paper"], rows, note
    )


def _obstacle_sweep(folder: Path, crowds: Sequence[int], count: int) -> Table:
    def constant_velocity(n: int, config: str | None) -> Runs:
        envs = {seed: sizes.constant_velocity_scene(n, PERSON, seed) for seed in _seeds(count)}
        return Runs([record_flight(env, make_expert(env, config=config), seed) for seed, env in envs.items()])

    def wandering(n: int, config: str | None) -> Runs:
        return _fly(MAVPEnv("MAVPHumans-v0", sizes.SCENE, n_humans=n), count, config=config)

    sweeps = {
        (motion, settings): {n: fly(n, config) for n in crowds}
        for motion, fly in (("constant velocity", constant_velocity), ("wandering", wandering))
        for settings, config in (("paper", "paper"), ("tuned", None))
    }
    plots.sweep({", ".join(key): runs for key, runs in sweeps.items()}, "obstacles", folder / "obstacles.png")
    rows: list[list[Cell]] = [[n, *key, *runs.cells()] for key in sweeps for n, runs in sweeps[key].items()]
    note = (
        "The obstacles have a person's size. The paper's keep their velocity, and so leave the room in time; it "
        "reports that every run arrives with no violation. Wandering people, who turn and stay, are ours, with "
        "a limit of 15 s. With the paper's 1 m buffer each one's field is 2.7 m across in a room 3 m wide, which "
        "holds the drone against the walls and the floor. The paper reports 46 ms a solve with two obstacles."
    )
    return Table("Moving obstacles (Fig. 9)", ["obstacles", "motion", "settings", *RUN_COLUMNS], rows, note)


def _comparison(folder: Path, courses: Sequence[str], count: int) -> Table:
    rows: list[list[Cell]] = []
    for course in courses:
        # As in the paper, the whole course is known to the method that plans beforehand.
        env = MAVPEnv(f"MAVP{course.title()}-v0", f"potdar-{course}", detection_range=10)
        methods = {
            ("nmpc", "paper"): _fly(env, count, config="paper"),
            ("minimal-swing", "paper"): _fly(env, count, name="minimal-swing", config="paper"),
            **{(name, "tuned"): _fly(env, count, name=name) for name in PAPER_TIMES[course]},
        }
        for (name, settings), runs in methods.items():
            first = float(np.mean([flight.milliseconds[0] for flight in runs.flights]))
            offline = first / 1e3 if name == "pregenerated" else None
            paper_offline, paper_time = PAPER_TIMES[course][name]
            time = float(np.mean(runs.times)) if runs.times else None
            rows.append([course, name, settings, runs.cells()[0], time, paper_time, offline, paper_offline])
        plots.paths(
            {", ".join(key): runs.flights[0] for key, runs in methods.items()}, folder / f"{course}.png"
        )
    columns = [
        "course",
        "method",
        "settings",
        "reached",
        "time to goal (s)",
        "paper",
        "off-line (s)",
        "paper",
    ]
    note = (
        "The paper gives no sizes, so the courses are ours. Its ellipsoids are 1.73 times their box, plus the "
        "field: around our slalom's walls they leave no way through that a 0.9 s horizon can find. "
        "Past the pillar, a swing weight of 1 outweighs "
        "the normalised goal cost, and the drone circles the goal. Its terminal "
        "cost alone would spread a 200-stage flight over all 10 s, so pregenerated uses the tuned costs."
    )
    return Table("NMPC, pre-generated and minimal swing (Table 4)", columns, rows, note)


def _timing(folder: Path, count: int) -> Table:
    cases = [
        (0.05, 0.0, "agile"),
        (0.20, 0.0, "stable, slower"),
        (0.25, 0.0, "unstable"),
        (0.05, 0.10, "as without lag"),
        (0.05, 0.15, "unstable"),
    ]
    rows: list[list[Cell]] = []
    shown = {}
    for period, lag, said in cases:
        env = MAVPEnv("MAVPPillar-v0", "potdar-pillar", control_period=period, lag=lag)
        paper = _fly(env, count, config="paper")
        tuned = _fly(env, count)
        rows.append([period, lag, *paper.cells()[:4], said, tuned.cells()[0], tuned.cells()[3]])
        shown[f"step {period:g} s, lag {lag:g} s"] = paper.flights[0]
    plots.responses(shown, folder / "timing.png")
    columns = ["step (s)", "lag (s)", *RUN_COLUMNS[:4], "paper", "tuned: reached", "tuned: time (s)"]
    note = (
        "The paper predicts with second-order Runge-Kutta, which is unstable for the identified attitude "
        "response at a 0.25 s step; we use fourth order. It gives no buffers for "
        "the pillar; those for people make a field that fills the room's width, so the drone flies along the wall, and "
        "any lag then takes it out of the room. The tuned expert predicts across the lag."
    )
    return Table("Time step and lag (Fig. 12)", columns, rows, note)


def _ellipsoid_separation(flight: Flight) -> float:
    """The least distance from either body to the person's bounding ellipsoid, by sampling its surface."""
    axes = math.sqrt(3) / 2 * np.array(flight.config.people.size) + _paper()["people"]["margin"]
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 90), np.linspace(-np.pi / 2, np.pi / 2, 120))
    surface = (
        axes
        * np.c_[
            (np.cos(up) * np.cos(around)).ravel(), (np.cos(up) * np.sin(around)).ravel(), np.sin(up).ravel()
        ]
    )
    offsets = np.concatenate(
        [flight.series(body) - flight.series("humans")[:, 0] for body in ("quad_position", "load_position")]
    )
    signs = np.sign(((offsets / axes) ** 2).sum(axis=1) - 1)
    return min(
        sign * np.linalg.norm(surface - offset, axis=1).min()
        for sign, offset in zip(signs, offsets, strict=True)
    )


def _crossings(folder: Path) -> Table:
    rows: list[list[Cell]] = []
    for case, scenario, said in (
        ("perpendicular", "potdar-crossing", 0.45),
        ("diagonal", "potdar-diagonal", 0.61),
    ):
        (flight,) = _fly(MAVPEnv("MAVPHeadOn-v0", scenario), 1, config="paper").flights
        rows.append([case, flight.outcome, _ellipsoid_separation(flight), said, flight.clearance])
        save_figure(
            plot_trajectory(
                flight.snapshots, flight.config, flight.plans, f"{case} crossing", flight.failure
            ),
            folder / f"{case}.png",
        )
    columns = ["crossing", "outcome", "separation (m)", "paper", "true clearance (m)"]
    note = (
        "Separation is from the bounding ellipsoid. The paper's figures are from hardware; the walker's path "
        "and speed are ours."
    )
    return Table("One person crossing (Fig. 15)", columns, rows, note)


def run(folder: Path, quick: bool, report: Report) -> list[Table]:
    many, few = (1, 1) if quick else (16, 4)
    report("The horizon sweep")
    tables = [_horizon_sweep(folder, (10, 18) if quick else (10, 14, 18, 22, 26), many)]
    report("The obstacle sweep")
    crowds = (2,) if quick else (2, 4, 6, 8)
    tables.append(_obstacle_sweep(folder, crowds, many))
    report("The sweeps of sizes")
    tables.append(sizes.moving_obstacles([PERSON] if quick else OBSTACLE_SIZES, crowds, _seeds(many)))
    tables.append(sizes.pillars(PILLAR_WIDTHS[:1] if quick else PILLAR_WIDTHS, _seeds(few)))
    report("Table 4")
    tables.append(_comparison(folder, ("pillar",) if quick else ("pillar", "slalom"), few))
    report("Time step, lag and crossings")
    return [*tables, _timing(folder, few), _crossings(folder)]
