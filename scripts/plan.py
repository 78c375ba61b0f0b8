"""`mavp plan`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from mavp_gym.scripts import common


def command(
    task: Annotated[
        str, typer.Argument(help="A task's YAML file, or a shipped one such as triangle or throw-far.")
    ],
    assignments: common.SetOption = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Plan a flight or a throw for the slack-cable vehicle, and save it as CSV and a plot."""
    from mavp_gym.experts.slack.export import describe, plot_plan, to_csv
    from mavp_gym.experts.slack.planner import plan_task
    from mavp_gym.experts.slack.task import load_task
    from mavp_gym.formats.files import write_text
    from mavp_gym.formats.outputs import claim_folder, draft_of
    from mavp_gym.formats.schema import parse_assignments
    from mavp_gym.rendering.plots import save_figure

    name = Path(task).stem
    checked = load_task(task, parse_assignments(assignments or []))
    with claim_folder(out, f"plan-{name}", overwrite) as folder, draft_of(folder) as draft:
        started = time.perf_counter()
        plan = plan_task(checked)
        figures = {"planning_s": time.perf_counter() - started} | describe(plan, checked)
        write_text(draft / "trajectory.csv", to_csv(plan, checked))
        save_figure(plot_plan(plan, checked, name), draft / "trajectory.png")
        common.save_json(draft / "results.json", figures | {"task": checked.model_dump()})
    if as_json:
        common.print_json(figures | {"folder": folder})
    else:
        common.print_table(name, ["figure", "value"], figures.items())
    common.errors.print(f"Saved in {folder}", soft_wrap=True)
