"""Potdar, de Croon and Alonso-Mora give no obstacle sizes. These sweeps show for which their results hold."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation.episodes import run_episodes
from mavp_gym.experts.registry import make_expert
from mavp_gym.scripts.reproductions.study import Cell, Table
from mavp_gym.world.people import START_TIME

SCENE = "potdar-humans"
START_DISTANCE = 1.2  # m that every obstacle's centre keeps from the start, for START_TIME
TIME_LIMIT = 60.0  # s; the paper waits for deadlocks to resolve
Size = tuple[float, float]  # width and height, m


def constant_velocity_scene(count: int, size: Size, seed: int) -> MAVPEnv:
    """Section 5.1.2: obstacles at random places in the room, each with a random velocity that it keeps."""
    scene: Any = MAVPEnv("MAVPHumans-v0", SCENE).config
    rng = np.random.default_rng(seed)
    corner = np.array(scene.room[:2]) / 2
    slowest, _, fastest = scene.people.speed
    walkers: list[dict[str, Any]] = []
    while len(walkers) < count:
        place = rng.uniform(-corner, corner)
        heading = rng.uniform(0, math.tau)
        speed = rng.uniform(slowest, fastest)
        velocity = speed * np.array([math.cos(heading), math.sin(heading)])
        early = place + np.linspace(0, START_TIME, 16)[:, None] * velocity
        if np.linalg.norm(early - scene.start.low[:2], axis=1).min() > START_DISTANCE:
            walkers.append(
                {"path": [place.tolist(), (place + TIME_LIMIT * velocity).tolist()], "speed": speed}
            )
    people = {"size": [size[0], size[0], size[1]]}
    return MAVPEnv("MAVPHumans-v0", SCENE, n_humans=0, walkers=walkers, people=people, time_limit=TIME_LIMIT)


def _episodes(env: MAVPEnv, seeds: Sequence[int], name: str = "nmpc") -> np.ndarray:
    return run_episodes(env, make_expert(env, config="paper", name=name), seeds)


def _cell(episodes: np.ndarray) -> str:
    """How many arrived, and their median time."""
    times = episodes["time_to_goal"][episodes["success"]]
    return f"{len(times)}/{len(episodes)}" + (f", {np.median(times):.1f} s" if len(times) else "")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "none of these"


def moving_obstacles(sizes: Sequence[Size], counts: Sequence[int], seeds: Sequence[int]) -> Table:
    rows: list[list[Cell]] = []
    for size in sizes:
        cases = [
            np.concatenate([_episodes(constant_velocity_scene(count, size, seed), [seed]) for seed in seeds])
            for count in counts
        ]
        runs = np.concatenate(cases)
        failures = [int(runs[flag].sum()) for flag in ("collision", "out_of_bounds", "timeout")]
        holds = "yes" if runs["success"].all() else "no"
        rows.append([f"{size[0]:g} x {size[1]:g}", *map(_cell, cases), *failures, holds])
    columns = [
        "width x height (m)",
        *(f"{count} obstacles" for count in counts),
        "collided",
        "left room",
        "timed out",
    ]
    note = (
        "Each cell gives the runs that arrived, and their median time. The paper's result, that every run arrives "
        f"with no violation, holds for: {_listed(str(row[0]) for row in rows if row[-1] == 'yes')}. "
        f"It does not hold for: {_listed(str(row[0]) for row in rows if row[-1] == 'no')}."
    )
    return Table("Sizes of the moving obstacles (Fig. 9)", [*columns, "holds"], rows, note)


def pillars(widths: Sequence[float], seeds: Sequence[int]) -> Table:
    """The simple task of sections 5.2 and 5.3, in each of the cases that the paper completes."""
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "NMPC (paper: 2.65 s)": ("nmpc", {}),
        "minimal swing (7.10 s)": ("minimal-swing", {}),
        "step 0.2 s": ("nmpc", {"control_period": 0.2}),
        "lag 0.1 s": ("nmpc", {"lag": 0.1}),
    }
    rows: list[list[Cell]] = []
    holding: dict[str, list[str]] = {case: [] for case in cases}
    for width in widths:
        rows.append([width])
        for case, (name, keys) in cases.items():
            boxes = {"pillar": {"size": [width, width, 3.0]}}
            episodes = _episodes(MAVPEnv("MAVPPillar-v0", "potdar-pillar", boxes=boxes, **keys), seeds, name)
            rows[-1].append(_cell(episodes))
            if episodes["success"].all():
                holding[case].append(f"{width:g}")
    note = "Widths at which every run arrives. " + " ".join(
        f"{case}: {_listed(found)}." for case, found in holding.items()
    )
    return Table("Sizes of the pillar (Table 4, Fig. 12)", ["width (m)", *cases], rows, note)
