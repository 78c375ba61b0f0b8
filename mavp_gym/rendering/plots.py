"""The plot of one flight. It does not touch pyplot's global state."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Patch, Polygon, Rectangle

from mavp_gym.config import EnvConfig
from mavp_gym.formats.files import atomic_path
from mavp_gym.rendering import palette
from mavp_gym.rendering.cables import cable_curve
from mavp_gym.rendering.frame import Plan
from mavp_gym.rendering.palette import to_hex
from mavp_gym.rendering.solids import Solid, keep_out_zones, obstacles, people, room_solid
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.geometry import Airframe, Cable, Load

MOMENTS = 9  # at which a plot shows the cable and the plan


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=120)


def plot_trajectory(
    snapshots: Sequence[Snapshot], config: EnvConfig, plans: Sequence[Plan | None] = (), title: str = ""
) -> Figure:
    """A flight from above and from the side, with `plans[i]` as made at `snapshots[i]`."""
    length, width, height = snapshots[0].room
    shares = [(width + 0.6) / (length + 0.6), (height + 0.6) / (length + 0.6)]
    figure = Figure(figsize=(9, min(8 * sum(shares) + 1.6, 11)), layout="constrained")
    above, side = figure.subplots(2, 1, height_ratios=shares)
    moments = np.unique(np.linspace(0, len(snapshots) - 1, MOMENTS).astype(int)).tolist()
    for axes, up in ((above, 1), (side, 2)):
        _plot_scene(axes, [0, up], snapshots, room_solid(snapshots[0].room))
        for moment in moments:
            _plot_moment(axes, [0, up], snapshots[moment], plans[moment] if moment < len(plans) else None)
        for body, colour, label in (
            ("quad_position", palette.QUAD, "quadrotor"),
            ("load_position", palette.LOAD, "load"),
        ):
            path = np.array([getattr(snapshot, body) for snapshot in snapshots])
            axes.plot(path[:, 0], path[:, up], color=to_hex(colour), lw=1.6, label=label)
    _plot_people(above, snapshots, config)
    side.set_xlabel("x (m)")
    handles, labels = above.get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(
        legend.values(), legend.keys(), loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )
    figure.suptitle(title, parse_math=False)
    return figure


def _patch(solid: Solid, plane: list[int], **style: Any) -> Patch:
    low, high = solid.bounds
    width, height = (high - low)[plane]
    if solid.shape == "sphere" or (solid.shape == "cylinder" and 2 not in plane):
        return Ellipse(tuple(solid.centre[plane]), width, height, **style)
    if solid.heading and 2 not in plane:
        return Polygon(solid.footprint(), **style)
    return Rectangle(tuple(low[plane]), width, height, **style)


def _plot_scene(axes: Axes, plane: list[int], snapshots: Sequence[Snapshot], room: Solid) -> None:
    """Each obstacle as it was when the drone came nearest, and faint if it passed outside this plane."""
    quads, hidden = np.array([snapshot.quad_position for snapshot in snapshots]), 3 - plane[1]
    sides = {"lw": 3} if snapshots[0].config.has_walls else {"ls": "--"}
    axes.add_patch(_patch(room, plane, fill=False, color=to_hex(palette.FAINT), **sides))
    first = obstacles(snapshots[0], room)
    for index, solid in enumerate(first):
        nearest = snapshots[np.linalg.norm(np.clip(quads, *solid.bounds) - quads, axis=1).argmin()]
        then = obstacles(nearest, room)
        shown = then[index] if len(then) == len(first) else solid
        alpha = 0.7 if shown.spans(nearest.quad_position, hidden) else 0.13 if shown.shape == "box" else 0.35
        axes.add_patch(_patch(shown, plane, color=to_hex(palette.OBSTACLE), alpha=alpha, lw=0))
    green, markers = to_hex(palette.GOAL), snapshots[0].markers
    if len(markers):
        axes.plot(
            *markers[:, plane].T, "o", ms=1.5 if len(markers) > 20 else 6, color=green, label="task's markers"
        )
    goals = np.array([snapshot.goal[plane] for snapshot in snapshots])
    if not len(markers):
        axes.plot(*goals.T, ":", color=green, lw=1)
    axes.plot(*goals[-1], "*", ms=14, color=green, label="goal")
    (left, bottom), (right, top) = room.low[plane] - 0.3, room.high[plane] + 0.3
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", ylabel=f"{'xyz'[plane[1]]} (m)")


def _plot_moment(axes: Axes, plane: list[int], snapshot: Snapshot, plan: Plan | None) -> None:
    for body, colour, label in (
        ("quad_position", palette.PLAN, "quadrotor's plans"),
        ("load_position", palette.LOAD_PLAN, "load's plans"),
    ):
        if plan and body in plan:
            axes.plot(*plan[body][:, plane].T, "--", color=to_hex(colour), lw=1, label=label)
    for part in snapshot.geometry.values():
        if isinstance(part, Cable):
            axes.plot(*cable_curve(snapshot.geometry, part)[:, plane].T, color=to_hex(palette.INK), lw=0.8)
        elif isinstance(part, Airframe):
            axes.plot(*part.position[plane], "s", ms=5, color=to_hex(palette.QUAD), zorder=3)
        elif isinstance(part, Load):
            axes.plot(*part.position[plane], "o", ms=4, color=to_hex(palette.LOAD), zorder=3)


def _plot_people(axes: Axes, snapshots: Sequence[Snapshot], config: EnvConfig) -> None:
    """Where people walked, and where they all stood when one was nearest the drone."""
    walked, colour = np.vstack([snapshot.humans for snapshot in snapshots]), to_hex(palette.PERSON)
    if not len(walked):
        return
    axes.plot(*walked[:, :2].T, ".", ms=1.5, color=colour, alpha=0.5, zorder=1)
    closest = min(
        snapshots,
        key=lambda s: np.linalg.norm((s.humans - s.quad_position)[:, :2], axis=1).min(initial=np.inf),
    )
    label = f"closest pass, {closest.time:.1f} s"
    for person in people(closest):
        axes.add_patch(_patch(person, [0, 1], color=colour, alpha=0.7, lw=0, label="people at the " + label))
    for zone in keep_out_zones(closest, config):
        axes.plot(*zone[:, :2].T, color=to_hex(palette.KEEP_OUT), lw=0.8, label="their keep-out zones")
    size = 2 * config.vehicle.quad_radius
    ring = Ellipse(tuple(closest.quad_position[:2]), size, size, fill=False, color=to_hex(palette.QUAD))
    ring.set_label("drone at the " + label)
    axes.add_patch(ring)
