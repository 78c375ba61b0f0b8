"""`mavp eval`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from mavp_gym.scripts import common
from mavp_gym.scripts.common import Solver
from mavp_gym.seeds import BENCHMARK_START, MAX_SEED

MAX_EPISODES = 1_000_000
# A heading, the summary's key, the factor to show it with, and its decimals.
COLUMNS = (
    ("success %", "success_rate", 100, 1),
    ("collisions %", "collision_rate", 100, 1),
    ("left room %", "out_of_bounds_rate", 100, 1),
    ("timeouts %", "timeout_rate", 100, 1),
    ("task failed %", "failure_rate", 100, 1),
    ("time to goal s", "time_to_goal_median", 1, 2),
    ("clearance m", "clearance_median", 1, 2),
    ("decision ms", "decision_ms_median", 1, 3),
    ("p99 ms", "decision_ms_p99", 1, 3),
)
NOTE = (
    "In parentheses: 95% confidence intervals. Time to goal (of the successes), each episode's least "
    "clearance and decision time are medians; the other figures are means over the episodes."
)


def command(
    env: common.EnvOption = "MAVPHumans-v0",
    policies: common.PoliciesOption = None,
    episodes: Annotated[int, typer.Option(min=1, max=MAX_EPISODES, help="For each policy.")] = 100,
    seed: Annotated[
        int, typer.Option(min=0, max=MAX_SEED - MAX_EPISODES, metavar="N", help="Episode i has seed N + i.")
    ] = BENCHMARK_START,
    solver: common.SolverOption = Solver.realtime,
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    out: Annotated[Path | None, typer.Option(help="A folder for a Markdown table, JSON and a plot.")] = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Score policies side by side on the same episodes."""
    from mavp_gym.agents import load_policy
    from mavp_gym.evaluation import evaluate
    from mavp_gym.files import output_folder, write_text
    from mavp_gym.world.contact import FAR

    base = common.make_env(env, config, assignments)
    # Whatever can be refused is, before the long part.
    loaded = [(name, load_policy(name, base, solver=solver.value)) for name in policies or ["nmpc"]]
    folder = out and output_folder(out, "eval", overwrite)
    summaries = []
    with common.progress_bar() as bar:
        for name, policy in loaded:
            advance = functools.partial(bar.advance, bar.add_task(name, total=episodes))
            summary = evaluate(base, policy, range(seed, seed + episodes), advance)
            summaries.append({"env": env, "policy": name, "solver": solver.value, "seed": seed, **summary})

    title = f"{env}: {episodes} episodes from seed {seed}"
    figures = list(COLUMNS)
    if all(each["clearance_median"] >= FAR for each in summaries):  # there was nothing to keep clear of
        figures = [figure for figure in figures if figure[1] != "clearance_median"]
    follows = base.config.reward.tracking > 0
    figures.append(
        ("RMS error m", "error_mean", 1, 3) if follows else ("final error m", "final_error_mean", 1, 3)
    )
    figures += [(name.replace("_", " "), f"{name}_mean", 1, 4) for name in base.task.reported]
    if any(hasattr(policy, "intervened") for _, policy in loaded):
        figures.append(("interventions %", "intervention_rate", 100, 1))
    columns = ["policy", *(figure[0] for figure in figures)]
    rows = [[each["policy"], *(_cell(each, *figure[1:]) for figure in figures)] for each in summaries]
    if as_json:
        common.print_json(summaries)
    else:
        heading, *lines = zip(columns, *rows, strict=True)  # a column for each policy fits a terminal
        common.print_table(title, heading, lines, NOTE)
    if folder:
        from mavp_gym.rendering.comparison import plot_comparison
        from mavp_gym.rendering.plots import save_figure

        results = {"results": summaries, "config": base.config.model_dump(mode="json")}
        common.save_json(folder / "results.json", results)
        write_text(folder / "results.md", common.markdown_table(title, columns, rows, NOTE))
        save_figure(plot_comparison(summaries, title), folder / "comparison.png")
        common.errors.print(f"Saved in {folder}", soft_wrap=True)


def _cell(summary: dict[str, Any], key: str, factor: float, decimals: int) -> str:
    if summary[key] is None:
        return "-"
    value, *interval = (
        f"{factor * each:.{decimals}f}" for each in (summary[key], *(summary.get(f"{key}_ci") or ()))
    )
    return f"{value} ({interval[0]} to {interval[1]})" if interval else value
