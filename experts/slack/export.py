"""A plan as a CSV table, as figures, and as a picture."""

import io
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from scipy.spatial.transform import Rotation

from mavp_gym import formats
from mavp_gym.experts.slack.mpcc import STILL_AIR
from mavp_gym.experts.slack.planner import Plan
from mavp_gym.experts.slack.task import PlanTask, Sphere
from mavp_gym.rendering import palette
from mavp_gym.rendering.palette import to_hex
from mavp_gym.vehicles.slack import MOTION, ROTORS, landing_point

STEMS = {"quad_position": "quad_", "quad_velocity": "quad_v", "attitude": "q", "body_rates": "rate_"}
STEMS |= {"load_position": "load_", "load_velocity": "load_v"}
COLUMNS = (
    "time",
    *(STEMS[name] + axis for name in MOTION for axis in ("wxyz" if name == "attitude" else "xyz")),
    *(f"thrust_{rotor}" for rotor in ROTORS),
    "tension",
    "slack",
    "release",
    "format_version",
)
QUAD = to_hex(palette.QUAD)
LOAD = to_hex(palette.LOAD)


def to_csv(plan: Plan, task: PlanTask) -> str:
    count = len(plan.times)
    release = (np.arange(count) == count - 1) & (task.target is not None)
    states = plan.states.view(np.float64).reshape(count, -1)
    slack = np.maximum(plan.slack, 0)
    version = np.full(count, formats.TRAJECTORY.version)
    table = np.c_[plan.times, states, plan.thrusts, plan.tensions, slack, release, version]
    text = io.StringIO()
    np.savetxt(text, table.round(8) + 0.0, "%.8g", ",", header=",".join(COLUMNS), comments="")
    return text.getvalue()


def cable_angles(plan: Plan) -> np.ndarray:
    """From the quadrotor's downward axis, in degrees."""
    down = Rotation.from_quat(np.roll(plan.states["attitude"], -1, axis=1)).apply([0, 0, -1])
    cable = plan.states["load_position"] - plan.states["quad_position"]
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(down, cable), axis=1), np.sum(down * cable, axis=1)))


def landing(plan: Plan, task: PlanTask) -> np.ndarray:
    assert task.target is not None
    position, velocity = (ca.DM(plan.states[name][-1]) for name in ("load_position", "load_velocity"))
    height = task.target.position[2] + task.vehicle.load_radius
    return landing_point(position, velocity, height, task.vehicle, STILL_AIR).full()[:, 0]


def describe(plan: Plan, task: PlanTask) -> dict[str, Any]:
    figures = {
        "duration_s": plan.duration,
        "nodes": len(plan.times),
        "iterations": plan.iterations,
        "complementarity_residual": plan.residual,
        "top_speed_m_s": float(np.linalg.norm(plan.states["quad_velocity"], axis=1).max()),
        "top_body_rate_rad_s": float(np.linalg.norm(plan.states["body_rates"], axis=1).max()),
        "max_cable_angle_deg": float(cable_angles(plan).max()),
        "max_slack_m": max(float(plan.slack.max()), 0.0),
    }
    if task.target is not None:
        point = landing(plan, task)[:2]
        figures["throw_distance_m"] = float(np.linalg.norm(point - plan.states["load_position"][-1, :2]))
        figures["miss_m"] = float(np.linalg.norm(point - task.target.position[:2]))
    return figures


def _draw_obstacle(axes: Axes, plane: list[int], obstacle: Sphere) -> None:
    centre = np.array(obstacle.center)[plane]
    along = obstacle.direction[plane]
    if (length := np.linalg.norm(along)) < 1e-6:
        axes.add_patch(Circle((centre[0], centre[1]), obstacle.radius, color="0.75", lw=0))
        return
    across = obstacle.radius * np.array([-along[1], along[0]]) / length
    along = 1e3 * along / length
    corners = centre + np.array([along + across, along - across, -along - across, across - along])
    axes.add_artist(Polygon(corners, color="0.87", lw=0, zorder=0))  # endless, so it must not set the limits


def draw_path(axes: Axes, plane: list[int], plan: Plan, task: PlanTask) -> None:
    """The flight and its course, on two of the world's axes."""
    quad = plan.states["quad_position"][:, plane]
    load = plan.states["load_position"][:, plane]
    for obstacle in task.obstacles:
        _draw_obstacle(axes, plane, obstacle)
    for k in np.unique(np.searchsorted(plan.times, np.linspace(0, plan.duration, 16))):
        axes.plot(*np.c_[quad[k], load[k]], color="0.55", lw=0.6, ls=":" if plan.slack[k] > 1e-3 else "-")
    axes.plot(*quad.T, color=QUAD, label="quadrotor")
    axes.plot(*load.T, color=LOAD, label="load")
    axes.plot(*quad[0], "o", color=QUAD)
    for waypoint in task.waypoints:
        axes.plot(*np.array(waypoint.position)[plane], "kx")
    if task.target is not None:
        # The arc that leaves along the load's velocity and ends at the landing point.
        start = plan.states["load_position"][-1]
        velocity = plan.states["load_velocity"][-1]
        end = landing(plan, task)
        reach = velocity * np.linalg.norm((end - start)[:2]) / (np.linalg.norm(velocity[:2]) + 1e-9)
        share = np.linspace(0, 1, 30)[:, None]
        axes.plot(*(start + share * reach + share**2 * (end - start - reach))[:, plane].T, "--", color=LOAD)
        axes.plot(*np.array(task.target.position)[plane], "k*", ms=10)
    axes.set(xlabel=f"{'xyz'[plane[0]]} (m)", ylabel=f"{'xyz'[plane[1]]} (m)")
    axes.set_aspect("equal", "datalim")


def plot_plan(plan: Plan, task: PlanTask, title: str = "") -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    axes = figure.subplot_mosaic("aaabbb;ccddee", height_ratios=[2, 1])
    draw_path(axes["a"], [0, 1], plan, task)
    draw_path(axes["b"], [0, 2], plan, task)
    axes["a"].set_title("from above")
    axes["b"].set_title("from the side")
    axes["a"].legend(frameon=False)
    axes["c"].step(plan.times, plan.thrusts, where="post", lw=1)
    axes["d"].plot(plan.times, plan.tensions, color=LOAD)
    axes["e"].plot(plan.times, cable_angles(plan), color=LOAD)
    for key, label in (("c", "rotor thrusts (N)"), ("d", "tension (N)"), ("e", "cable angle (degrees)")):
        axes[key].set(xlabel="time (s)", ylabel=label)
    figure.suptitle(title, parse_math=False)
    return figure
