"""`mavp fly`."""

from typing import Annotated

import typer

from mavp_gym.scripts import common
from mavp_gym.scripts.common import Solver

LABELS = {
    "duration": "duration (s)",
    "time_to_goal": "time to goal (s)",
    "clearance": "least clearance (m)",
    "swing_deg": "greatest swing (degrees)",
    "final_error": "final error (m)",
}


def command(
    env: common.EnvOption = "MAVPHumans-v0",
    policy: Annotated[str, typer.Option(help=common.POLICY_HELP)] = "nmpc",
    seed: Annotated[int, typer.Option(min=0, help="The episode.")] = 0,
    solver: common.SolverOption = Solver.realtime,
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    gif: Annotated[bool, typer.Option(help="Draw the GIF.")] = True,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Fly one episode, and save a summary, a GIF and a trajectory plot."""
    from mavp_gym.agents import load_policy
    from mavp_gym.evaluation import record_flight
    from mavp_gym.files import output_folder
    from mavp_gym.rendering.animation import write_gif
    from mavp_gym.rendering.plots import plot_trajectory, save_figure

    face = common.make_env(env, config, assignments)
    flight = record_flight(face, load_policy(policy, face, solver=solver.value), seed)
    folder = output_folder(out, "fly", overwrite)
    summary = {"env": env, "policy": policy, "solver": solver.value, "seed": seed, **flight.summary()}
    common.save_json(folder / "summary.json", summary | {"config": face.config.model_dump(mode="json")})
    caption = f"{env}, seed {seed}, {policy}: {flight.outcome}"
    save_figure(
        plot_trajectory(flight.snapshots, face.config, flight.plans, caption), folder / "trajectory.png"
    )
    if gif:
        with common.errors.status("Drawing the GIF"):
            write_gif(folder / "flight.gif", flight.snapshots, face.config, flight.plans, caption)
    if as_json:
        common.print_json(summary | {"folder": folder})
    else:
        rows = [(LABELS.get(key, key.replace("_", " ")), value) for key, value in flight.summary().items()]
        common.print_table(f"{env}, seed {seed}", ["policy", policy], rows)
    common.errors.print(f"Saved in {folder}", soft_wrap=True)
