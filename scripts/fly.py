"""`mavp fly`."""

import re
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mavp_gym.errors import ConfigError
from mavp_gym.jobs.warning_log import recorded_warnings
from mavp_gym.scripts import common
from mavp_gym.scripts.common import Solver

if TYPE_CHECKING:
    from mavp_gym.evaluation.flight import Flight

LABELS = {
    "duration": "duration (s)",
    "time_to_goal": "time to goal (s)",
    "clearance": "least clearance (m)",
    "swing_deg": "greatest swing (degrees)",
    "final_error": "final error (m)",
    "time_over_person": "over a person (s)",
    "person_distance": "closest to a person (m)",
    "time_near_person": "within 0.45 m of one (s)",
    "time_lost_by_people": "time that people lose (s)",
    "time_outside_room": "hull outside the room (s)",
    "final_load_speed": "final load speed (m/s)",
    "roughness": "roughness (1/s)",
}


class Backend(StrEnum):
    native = "native"
    pybullet = "pybullet"


class Camera(StrEnum):
    overview = "overview"
    chase = "chase"
    onboard = "onboard"


def command(
    context: typer.Context,
    env: common.EnvOption = "MAVPHumans-v0",
    policies: common.PoliciesOption = None,
    seed: Annotated[int, typer.Option(min=0, help="The episode.")] = 0,
    solver: common.SolverOption = Solver.realtime,
    backend: Annotated[
        Backend | None, typer.Option(case_sensitive=False, help="The physics; by default the config's.")
    ] = None,
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    video: Annotated[
        Path | None, typer.Option(help="A .mp4 or .gif file for a 3D video, with the policies side by side.")
    ] = None,
    camera: Annotated[Camera, typer.Option(case_sensitive=False, help="The video's.")] = Camera.overview,
    size: Annotated[str, typer.Option(metavar="WxH", help="Of each of the video's panels.")] = "640x400",
    gif: Annotated[
        bool | None, typer.Option("--gif/--no-gif", help="Draw a GIF; by default unless there is a video.")
    ] = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Fly one episode with each policy, and save summaries, states and actions, plots, and GIFs or a video."""
    from mavp_gym.agents.policies.loading import load_seeded
    from mavp_gym.evaluation import record_flight
    from mavp_gym.evaluation.conduct import PERSON_FIGURES
    from mavp_gym.evaluation.records import ACCESS
    from mavp_gym.formats.outputs import claim_file, claim_folder, draft_of
    from mavp_gym.scripts.precompile import precompiling
    from mavp_gym.sim.failures import failure_text

    names = policies or ["nmpc"]
    panel = _check_video(video, len(names), size) if video else None
    folder = context.with_resource(claim_folder(out, "fly", overwrite))
    if video:
        context.with_resource(claim_file(video, overwrite))
    base = common.make_env(env, config, [*(assignments or []), *([f"backend={backend}"] if backend else [])])
    with common.divert_stdout(), precompiling(base.simulator, common.usable_cores()):
        loaded = [load_seeded(name, base, solver.value) for name in names]
        flights = [record_flight(base, policy, seed) for policy in loaded]
    summaries = []
    with draft_of(folder, replaces=("flight.gif", "camera.png")) as draft:
        for number, (name, flight) in enumerate(zip(names, flights, strict=True), 1):
            own = str(number) if len(names) > 1 else ""
            summary = {"env": env, "policy": name, "solver": solver.value, "seed": seed, **flight.summary()}
            summary["warnings"] = recorded_warnings()
            _save(draft / own, flight, summary, gif if gif is not None else not video)
            summaries.append(summary | {"folder": folder / own} | ({"video": video} if video else {}))
        labels = [common.policy_label(summary) for summary in summaries]
        if video and panel:
            # A video among the results appears together with them.
            inside = video.resolve().is_relative_to(folder.resolve())
            target = draft / video.resolve().relative_to(folder.resolve()) if inside else video
            _film(target, labels, flights, camera.value, panel)
    if as_json:
        common.print_json(summaries if len(names) > 1 else summaries[0])
    else:
        for summary in summaries:
            summary["failure"] = summary["failure"] and failure_text(summary["failure"])
        rows = [
            (LABELS.get(key, key.replace("_", " ")), *(summary[key] for summary in summaries))
            for key in flights[0].summary()
            if key not in ACCESS
            and (key not in (*PERSON_FIGURES, "failure") or any(each[key] is not None for each in summaries))
        ]
        common.print_table(f"{env}, seed {seed}", ["policy", *labels], rows)
    common.errors.print(f"Saved in {folder}" + (f", and {video}" if video else ""), soft_wrap=True)


def _check_video(path: Path, clips: int, size: str) -> tuple[int, int]:
    """Returns a panel's size."""
    from mavp_gym.rendering.scene3d.video import check_video

    if not (sides := re.fullmatch(r"\s*([0-9]{1,9})\s*[xX]\s*([0-9]{1,9})\s*", size)):
        raise ConfigError(f"--size is a width and a height, such as 640x400, and not {size!r}.")
    panel = int(sides[1]), int(sides[2])
    check_video(path, clips, panel)
    return panel


def _save(folder: Path, flight: "Flight", summary: dict[str, Any], gif: bool) -> None:
    import numpy as np

    from mavp_gym.rendering.animation import write_gif
    from mavp_gym.rendering.onboard import save_camera_sheet
    from mavp_gym.rendering.plots import plot_trajectory, save_figure

    drawn = {name: np.asarray(value).tolist() for name, value in flight.snapshots[0].params.items()}
    setting = {"config": flight.config.model_dump(mode="json"), "parameters": drawn}
    common.save_json(folder / "summary.json", summary | setting)
    flight.save_csv(folder / "flight.csv")
    caption = f"{summary['env']}, seed {summary['seed']}, {common.policy_label(summary)}: {flight.outcome}"
    figure = plot_trajectory(flight.snapshots, flight.config, flight.plans, caption, flight.failure)
    save_figure(figure, folder / "trajectory.png")
    if flight.snapshots[0].camera:
        save_camera_sheet(folder / "camera.png", flight.snapshots)
    if gif:
        with common.errors.status("Drawing the GIF"):
            write_gif(folder / "flight.gif", flight.snapshots, flight.config, flight.plans, caption)


def _film(
    path: Path, names: Sequence[str], flights: Sequence["Flight"], camera: str, size: tuple[int, int]
) -> None:
    from mavp_gym.rendering.scene3d.video import Clip, write_video

    clips = [Clip(each.snapshots, name, each.outcome) for name, each in zip(names, flights, strict=True)]
    with common.progress_bar() as bar:
        task = bar.add_task("Drawing the video, %", total=100)
        write_video(
            path, clips, flights[0].config, camera, size, lambda done: bar.update(task, completed=100 * done)
        )
        bar.update(task, completed=100)
