"""Li, Tunchez and Loianno: the three circles, the state estimate, and what the cone of view changes."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation import run_episodes
from mavp_gym.evaluation.episodes import time_decisions
from mavp_gym.experts.registry import make_expert
from mavp_gym.rendering.plots import save_figure
from mavp_gym.scripts.reproductions.study import Cell, Report, Table
from mavp_gym.sim.seeds import BENCHMARK_START
from mavp_gym.sim.simulator import Simulator
from mavp_gym.vehicles.camera import CAMERA_DRONE as DRONE
from mavp_gym.vehicles.camera import CameraDroneConfig
from mavp_gym.vision.config import image_size

ENV_ID = "MAVPTracking-v0"
PERIODS = (9, 6, 4)
SENSING = ("exact", "estimated")
POLICIES = {"nmpc": "with the cone", "straight": "without"}
# The paper's RMSE along x, y and z, of position and then velocity, from Tables II and III.
PAPER_TRACKING = {
    9: ((0.08038, 0.1168, 0.03678), (0.1337, 0.1319, 0.06799)),
    6: ((0.08076, 0.1062, 0.06130), (0.1898, 0.2070, 0.07972)),
    4: ((0.2143, 0.2627, 0.07153), (0.2621, 0.1895, 0.1096)),
}
PAPER_ESTIMATE = {
    9: ((0.04936, 0.13980, 0.07199), (0.10779, 0.08915, 0.05717)),
    6: ((0.1381, 0.05702, 0.1076), (0.1484, 0.1634, 0.06333)),
    4: ((0.08861, 0.09778, 0.06767), (0.1857, 0.1656, 0.07238)),
}
PAPER_CABLE = {9: (0.03278, 0.1701), 6: (0.05920, 0.1993), 4: (0.02224, 0.1944)}  # Table IV's means


@dataclass(frozen=True)
class Log:
    """Blocks of the observation, each of shape (steps, episodes, size), and NaN once an episode has ended."""

    time: np.ndarray
    seen: dict[str, np.ndarray]
    true: dict[str, np.ndarray]  # the vehicle's blocks, as they really were, `in_view`, and `roundel_error`
    success: np.ndarray  # of each episode

    def after(self, start: float) -> "Log":
        late = self.time > start
        seen, true = ({name: block[late] for name, block in side.items()} for side in (self.seen, self.true))
        return replace(self, time=self.time[late], seen=seen, true=true)

    @property
    def error(self) -> np.ndarray:
        return self.true["load_position"] - self.seen["goal"]

    @property
    def off_axis_deg(self) -> np.ndarray:
        return np.degrees(np.arccos(np.minimum(self.true["load_bearing"][..., 2], 1)))

    @property
    def in_view_percent(self) -> float:
        return 100 * float(np.nanmean(self.true["in_view"]))


def _fly(env: MAVPEnv, name: str, seeds: range) -> Log:
    simulator = env.simulator.sibling(len(seeds))
    policy = make_expert(env, name=name)
    state = DRONE.state.symbol("x")
    params = DRONE.params.split(DRONE.params.pack(env.config.vehicle))
    reveal = ca.Function(
        "reveal", [state], [ca.vertcat(*DRONE.observe(DRONE.state.split(state), params).values())]
    )
    observations = simulator.reset(list(seeds))[0]
    ended = np.zeros((len(seeds), 1), bool)
    seen = []
    true = []
    views = []
    success = np.zeros(len(seeds), bool)
    for _ in range(env.config.max_steps):
        actions = policy.predict(observations)[0]
        observations, outcomes = simulator.step(actions, actions.shape, autoreset=False)
        seen.append(np.where(ended, np.nan, observations))
        true.append(np.where(ended, np.nan, reveal(simulator.episodes["state"].T).full().T))
        view = np.c_[outcomes["report"]["in_view"], _detections(simulator)]
        views.append(np.where(ended, np.nan, view))
        success |= outcomes["is_success"] & ~ended[:, 0]
        ended[:, 0] |= outcomes["terminated"]
    seen_blocks, true_blocks = (
        {block: steps[..., part] for block, part in layout.items()}
        for layout, steps in ((env.layout, np.array(seen)), (DRONE.observed, np.array(true)))
    )
    in_view, found = np.split(np.array(views), [1], axis=-1)
    bearing = true_blocks["load_bearing"]
    missed = found - params.focal_length * bearing[..., :2] / bearing[..., 2:]
    true_blocks |= {"in_view": in_view, "roundel_error": np.linalg.norm(missed, axis=-1, keepdims=True)}
    return Log(env.config.control_period * np.arange(1, len(seen) + 1), seen_blocks, true_blocks, success)


def _detections(simulator: Simulator) -> np.ndarray:
    """Each episode's roundel in pixels from the image's centre, or NaN."""
    found = np.full((simulator.count, 2), np.nan)
    vehicle = cast(CameraDroneConfig, simulator.config.vehicle)
    for row in range(simulator.count):
        if simulator.onboard and (pixel := simulator.onboard.frame(row).roundel) is not None:
            found[row] = pixel - (image_size(vehicle) - 1) / 2
    return found


def _seeds(count: int, sensing: str = "estimated") -> range:
    """The fixed cases have nothing random in them but the sensors."""
    return range(BENCHMARK_START, BENCHMARK_START + (1 if sensing == "exact" else count))


def _rmse(errors: np.ndarray, axis: int | None = None) -> Any:
    return np.sqrt(np.nanmean(np.sum(errors**2, axis=-1), axis=axis))


def _cable_angles(direction: np.ndarray) -> np.ndarray:
    return np.arctan2(direction[..., :2], -direction[..., 2:])  # eq. 27


def _of_period(logs: dict[tuple[int, str], Log], period: int) -> dict[str, Log]:
    return {sensing: log for (own, sensing), log in logs.items() if own == period}


def _tracking_table(logs: dict[tuple[int, str], Log]) -> Table:
    rows: list[list[Cell]] = []
    for period in PERIODS:
        position, velocity = np.linalg.norm(PAPER_TRACKING[period], axis=1)
        rows.append([period, "paper (hardware)", 100 * position, None, velocity, None])
        for sensing, log in _of_period(logs, period).items():
            velocity = _rmse(log.true["load_velocity"] - log.seen["goal_velocity"])
            worst = _rmse(log.error, axis=0).max()
            rows.append([period, sensing, 100 * _rmse(log.error), 100 * worst, velocity, log.in_view_percent])
    return Table(
        "Tracking the circles (Table II)",
        [
            "period (s)",
            "sensing",
            "position RMSE (cm)",
            "worst episode (cm)",
            "velocity RMSE (m/s)",
            "in view (%)",
        ],
        rows,
        "Two laps at full speed; the paper's three axes are combined. Its figures are from hardware and are "
        "context only, as here the model is exact. With estimated sensing the error is mostly a drift that we "
        "chose. With vision the drone has only its camera and IMU, as in the paper.",
    )


def _estimate_errors(seen: dict[str, np.ndarray], true: dict[str, np.ndarray]) -> list[Cell]:
    position, velocity = (_rmse(seen[name] - true[name]) for name in ("load_position", "load_velocity"))
    angle = np.abs(_cable_angles(seen["cable_direction"]) - _cable_angles(true["cable_direction"]))  # eq. 26
    rate = np.linalg.norm(seen["cable_rate"] - true["cable_rate"], axis=-1)  # eq. 28
    return [100 * position, velocity, np.nanmean(angle), np.nanmean(rate)]


def _estimate_table(logs: dict[tuple[int, str], Log]) -> Table:
    rows: list[list[Cell]] = []
    for period in PERIODS:
        position, velocity = np.linalg.norm(PAPER_ESTIMATE[period], axis=1)
        rows.append([period, "paper (hardware)", 100 * position, velocity, *PAPER_CABLE[period]])
        for sensing, log in _of_period(logs, period).items():
            if sensing != "exact":
                rows.append([period, sensing, *_estimate_errors(log.seen, log.true)])
    return Table(
        "Estimating the load and the cable (Tables III and IV)",
        [
            "period (s)",
            "source",
            "position RMSE (cm)",
            "velocity RMSE (m/s)",
            "cable angle (rad)",
            "cable rate (1/s)",
        ],
        rows,
        "The cable's errors are means. Our camera has no calibration error, blur or delay.",
    )


def _vision_table(logs: dict[int, Log]) -> Table:
    rows: list[list[Cell]] = []
    for period, log in logs.items():
        misses = log.true["roundel_error"][log.true["in_view"] == 1]
        track = log.true["quad_position"]
        flown = np.nansum(np.linalg.norm(np.diff(track, axis=0), axis=-1), axis=0)
        drift = 100 * np.nanmax(np.linalg.norm(log.seen["quad_position"] - track, axis=-1), axis=0) / flown
        roundel = 100 * np.mean(misses <= 1), np.nanmax(misses)
        rows.append([period, 100 * log.success.mean(), *roundel, drift.mean(), drift.max()])
    return Table(
        "Flying on the camera and the IMU",
        [
            "period (s)",
            "success (%)",
            "roundel within 1 pixel (%)",
            "worst detection (pixels)",
            "drift (%)",
            "worst episode (%)",
        ],
        rows,
        "Whole episodes. The roundel's share is of the frames in which the load is in view. Drift is the greatest "
        "error in the drone's position, over the distance flown."
        if logs
        else 'Skipped: this needs pip install "mavp-gym[vision]"',
    )


def _cone_table(logs: dict[tuple[str, str], Log], half_angle: float) -> Table:
    return Table(
        "A sprint to the fastest circle, with and without the cone",
        ["sensing", "controller", "furthest off the axis (deg)", "in view (%)", "position RMSE (cm)"],
        [
            [
                sensing,
                POLICIES[name],
                np.nanmax(log.off_axis_deg),
                log.in_view_percent,
                100 * _rmse(log.error),
            ]
            for (sensing, name), log in logs.items()
        ],
        f"The cone's half-angle is {half_angle:g} degrees. On the steady circles the cable stays nearly "
        "in line with the thrust, so the constraint matters only where the acceleration changes quickly.",
    )


def _random_paths_table(count: int) -> Table:
    rows: list[list[Cell]] = []
    for sensing in SENSING:
        env = MAVPEnv(ENV_ID, sensing=sensing)
        for name, label in POLICIES.items():
            episodes = run_episodes(env, make_expert(env, name=name), _seeds(count))
            rows.append(
                [sensing, label, *(100 * episodes[key].mean() for key in ("success", "error", "in_view"))]
            )
    columns = ["sensing", "controller", "success (%)", "position RMSE (cm)", "in view (%)"]
    return Table(
        f"{ENV_ID} as it is, {count} episodes", columns, rows, "Circles, figure-eights and random paths."
    )


def _solver_table(duration: float) -> Table:
    env = MAVPEnv(ENV_ID, "li-sprint", time_limit=duration)
    rows: list[list[Cell]] = [["paper (ACADO, on board)", 2.0, None, None]]
    for solver in ("realtime", "reference"):
        expert = make_expert(env, solver=solver)
        episode = run_episodes(env, expert, _seeds(1))[0]
        milliseconds = time_decisions(env, expert, _seeds(1)).mean()
        rows.append([solver, milliseconds, 100 * episode["error"], 100 * episode["in_view"]])
    columns = ["solver", "mean decision (ms)", "position RMSE (cm)", "in view (%)"]
    return Table(
        "The solvers on the sprint", columns, rows, "The paper's time is the period of its 500 Hz loop."
    )


def _plot_circles(logs: dict[tuple[int, str], Log]) -> Figure:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    for period, (above, below) in zip(
        PERIODS, figure.subplots(2, 3, sharey="row", height_ratios=[3, 2]).T, strict=True
    ):
        above.plot(*logs[period, "exact"].seen["goal"][:, 0, :2].T, color="0.8", lw=5, label="path")
        for sensing, log in _of_period(logs, period).items():
            above.plot(*log.true["load_position"][:, 0, :2].T, lw=1, label=f"load, {sensing} sensing")
            below.plot(log.time, 100 * np.linalg.norm(log.error[:, 0], axis=-1), lw=1)
        above.set(title=f"period {period} s", xlabel="x (m)", aspect="equal")
        below.set(xlabel="time (s)")
    figure.axes[0].set_ylabel("y (m)")
    figure.axes[3].set_ylabel("position error (cm)")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _plot_cone(logs: dict[tuple[str, str], Log], half_angle: float) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    angle, error = figure.subplots(2, 1, sharex=True)
    for name, label in POLICIES.items():
        log = logs["exact", name]
        angle.plot(log.time, log.off_axis_deg[:, 0], label=label)
        error.plot(log.time, 100 * np.linalg.norm(log.error[:, 0], axis=-1))
    angle.axhline(half_angle, color="0.3", ls="--", label="edge of the view")
    angle.set(ylabel="load off the camera's axis (deg)", title="A sprint to the fastest circle")
    error.set(xlabel="time (s)", ylabel="position error (cm)", xlim=(0, 3))
    angle.legend(frameon=False)
    return figure


def run(folder: Path, quick: bool, report: Report) -> list[Table]:
    count = 2 if quick else 20
    circles = {}
    sprints = {}
    on_vision = {}
    for sensing in (*SENSING, "vision") if find_spec("cv2") else SENSING:
        report(f"The circles, with {sensing} sensing")
        for period in PERIODS:
            env = MAVPEnv(ENV_ID, f"li-circle-{period}", sensing=sensing)
            ramp_time = env.config.model_dump()["path"]["ramp_time"][1]
            log = _fly(env, "nmpc", _seeds(count, sensing))
            circles[period, sensing] = log.after(ramp_time)
            if sensing == "vision":
                on_vision[period] = log
    report("The sprint")
    for sensing in SENSING:
        env = MAVPEnv(ENV_ID, "li-sprint", sensing=sensing)
        for name in POLICIES:
            sprints[sensing, name] = _fly(env, name, _seeds(count, sensing))
    half_angle = env.config.vehicle.model_dump()["camera_half_angle_deg"]
    save_figure(_plot_circles(circles), folder / "circles.png")
    save_figure(_plot_cone(sprints, half_angle), folder / "cone.png")
    tables = [_tracking_table(circles), _estimate_table(circles), _vision_table(on_vision)]
    tables.append(_cone_table(sprints, half_angle))
    report("Random paths")
    tables.append(_random_paths_table(2 if quick else 200))
    report("Both solvers")
    return [*tables, _solver_table(0.2 if quick else 5.0)]
