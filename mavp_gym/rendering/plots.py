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
from mavp_gym.rendering.crash import locate
from mavp_gym.rendering.frame import Plan
from mavp_gym.rendering.palette import to_hex
from mavp_gym.rendering.solids import Solid, keep_out_zones, obstacles, people, room_solid
from mavp_gym.sim.failures import Failure, failure_text
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.geometry import Airframe, Cable, Load

MOMENTS = 9  # at which a plot shows the cable and the plan


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=120)


def plot_trajectory(
    snapshots: Sequence[Snapshot],
    config: EnvConfig,
    plans: Sequence[Plan | None] = (),
    title: str = "",
    failure: Failure | None = None,
) -> Figure:
    """A flight from above and from the side, with `plans[i]` as made at `snapshots[i]`.

    If a part of the vehicle was involved in the `failure`, the scene is shown as it was then.
    """
    crash = None
    if failure and failure["part"]:
        crash = min(snapshots, key=lambda snapshot: abs(snapshot.time - failure["time"]))
    length, width, height = snapshots[0].room
    shares = [(width + 0.6) / (length + 0.6), (height + 0.6) / (length + 0.6)]
    figure = Figure(figsize=(9, min(8 * sum(shares) + 1.6, 11)), layout="constrained")
    above, side = figure.subplots(2, 1, height_ratios=shares)
    moments = np.unique(np.linspace(0, len(snapshots) - 1, MOMENTS).astype(int)).tolist()
    for axes, up in ((above, 1), (side, 2)):
        _plot_scene(axes, [0, up], snapshots, room_solid(snapshots[0].room), crash)
        for moment in moments:
            _plot_moment(axes, [0, up], snapshots[moment], plans[moment] if moment < len(plans) else None)
        for body, colour, label in (
            ("quad_position", palette.QUAD, "quadrotor"),
            ("load_position", palette.LOAD, "load"),
        ):
            path = np.array([getattr(snapshot, body) for snapshot in snapshots])
            axes.plot(path[:, 0], path[:, up], color=to_hex(colour), lw=1.6, label=label)
    shown = crash or _closest_pass(snapshots)
    when = f"{'failure' if crash else 'closest pass'}, {shown.time:.2f} s"
    _plot_people(above, snapshots, shown, config, when)
    if crash or len(shown.humans):
        _plot_hulls(above, [0, 1], shown, when)
    if crash and failure:
        _plot_hulls(side, [0, 2], crash, when)
        _plot_failure(above, side, crash, failure)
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


def _plot_scene(
    axes: Axes, plane: list[int], snapshots: Sequence[Snapshot], room: Solid, crash: Snapshot | None
) -> None:
    """Each obstacle as it was at any `crash`, or else when the drone came nearest.

    It is faint if the drone passed it outside this plane.
    """
    quads = np.array([snapshot.quad_position for snapshot in snapshots])
    hidden = 3 - plane[1]
    sides = {"lw": 3} if snapshots[0].config.has_walls else {"ls": "--"}
    axes.add_patch(_patch(room, plane, fill=False, color=to_hex(palette.FAINT), **sides))
    first = obstacles(snapshots[0], room)
    for index, solid in enumerate(first):
        nearest = snapshots[np.linalg.norm(np.clip(quads, *solid.bounds) - quads, axis=1).argmin()]
        then = obstacles(crash or nearest, room)
        shown = then[index] if len(then) == len(first) else solid
        alpha = 0.7 if shown.spans(nearest.quad_position, hidden) else 0.13 if shown.shape == "box" else 0.35
        axes.add_patch(_patch(shown, plane, color=to_hex(palette.OBSTACLE), alpha=alpha, lw=0))
    green = to_hex(palette.GOAL)
    markers = snapshots[0].markers
    if len(markers):
        axes.plot(
            *markers[:, plane].T, "o", ms=1.5 if len(markers) > 20 else 6, color=green, label="task's markers"
        )
    goals = np.array([snapshot.goal[plane] for snapshot in snapshots])
    if not len(markers):
        axes.plot(*goals.T, ":", color=green, lw=1)
    axes.plot(*goals[-1], "*", ms=14, color=green, label="goal")
    (left, bottom) = room.low[plane] - 0.3
    (right, top) = room.high[plane] + 0.3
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


def _closest_pass(snapshots: Sequence[Snapshot]) -> Snapshot:
    def distance(snapshot: Snapshot) -> float:
        return np.linalg.norm((snapshot.humans - snapshot.quad_position)[:, :2], axis=1).min(initial=np.inf)

    return min(snapshots, key=distance)


def _plot_people(
    axes: Axes, snapshots: Sequence[Snapshot], shown: Snapshot, config: EnvConfig, when: str
) -> None:
    """Where people walked, and where they all stood in the snapshot `shown`."""
    walked = np.vstack([snapshot.humans for snapshot in snapshots])
    colour = to_hex(palette.PERSON)
    axes.plot(*walked[:, :2].T, ".", ms=1.5, color=colour, alpha=0.5, zorder=1)
    for person in people(shown):
        axes.add_patch(_patch(person, [0, 1], color=colour, alpha=0.7, lw=0, label=f"people at the {when}"))
    for zone in keep_out_zones(shown, config):
        axes.plot(*zone[:, :2].T, color=to_hex(palette.KEEP_OUT), lw=0.8, label="their keep-out zones")


def _plot_hulls(axes: Axes, plane: list[int], snapshot: Snapshot, when: str) -> None:
    _plot_moment(axes, plane, snapshot, None)
    for part in snapshot.geometry.values():
        if isinstance(part, Airframe):
            half = np.array([part.radius, part.radius, part.half_height])
            hull = Solid("cylinder", part.position - half, part.position + half)
            axes.add_patch(
                _patch(hull, plane, fill=False, color=to_hex(palette.QUAD), label=f"drone at the {when}")
            )


def _plot_failure(above: Axes, side: Axes, snapshot: Snapshot, failure: Failure) -> None:
    """Outline what was hit, and mark the place."""
    point, solid = locate(snapshot, failure)
    red = to_hex(palette.KEEP_OUT)
    for axes, plane in ((above, [0, 1]), (side, [0, 2])):
        if solid.low[3 - plane[1]] < solid.high[3 - plane[1]]:  # a side of the room shows only edge on
            axes.add_patch(_patch(solid, plane, fill=False, color=red, lw=2, zorder=2))
        axes.plot(*point[plane], "X", ms=11, color=red, mec="white", zorder=4)
    above.set_title(
        f"{failure_text(failure)}, at {failure['time']:.2f} s", color=red, size=11, parse_math=False
    )
