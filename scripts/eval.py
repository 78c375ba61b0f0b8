"""`mavp eval`."""

import contextlib
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from mavp_gym.scripts import common
from mavp_gym.scripts.common import Solver
from mavp_gym.seeds import BENCHMARK_START
from mavp_gym.warning_log import record_warnings, recorded_warnings

MAX_EPISODES = 1_000_000


class Figure(NamedTuple):
    heading: str
    key: str  # in the summary
    factor: float
    decimals: int


FIGURES = (
    Figure("success %", "success_rate", 100, 1),
    Figure("unsafe %", "unsafe_rate", 100, 1),
    Figure("collisions %", "collision_rate", 100, 1),
    Figure("left room %", "out_of_bounds_rate", 100, 1),
    Figure("keep-out breaches %", "breach_rate", 100, 1),
    Figure("timeouts %", "timeout_rate", 100, 1),
    Figure("task failed %", "failure_rate", 100, 1),
    Figure("time to goal s", "time_to_goal_median", 1, 2),
    Figure("clearance m", "clearance_median", 1, 2),
    Figure("closest to a person m", "person_distance_median", 1, 2),
    Figure("over a person s", "time_over_person_mean", 1, 2),
    Figure("within 0.45 m of one s", "time_near_person_mean", 1, 2),
    Figure("hull outside room s", "time_outside_room_mean", 1, 2),
    Figure("final load speed m/s", "final_load_speed_mean", 1, 2),
    Figure("roughness 1/s", "roughness_mean", 1, 2),
    Figure("decision ms", "decision_ms_median", 1, 3),
    Figure("p99 ms", "decision_ms_p99", 1, 3),
)
NOTE = (
    "In parentheses: 95% confidence intervals. Unsafe is a collision, leaving the room or a keep-out breach. "
    "Time to goal (of the successes), each episode's least distances and decision time are medians; "
    "the other figures are means over the episodes."
)
PRIVILEGED = " A privileged policy read the simulator's true state, so it is no fair match for the others."


def command(
    env: common.EnvOption = "MAVPHumans-v0",
    policies: common.PoliciesOption = None,
    episodes: Annotated[int, typer.Option(min=1, max=MAX_EPISODES, help="For each policy.")] = 100,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Episode i has seed N + i.")
    ] = BENCHMARK_START,
    solver: common.SolverOption = Solver.realtime,
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    out: Annotated[Path | None, typer.Option(help="A folder for a Markdown table, JSON and a plot.")] = None,
    workers: common.WorkersOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Score policies side by side on the same episodes."""
    from mavp_gym.agents.evaluating import Evaluation
    from mavp_gym.agents.loading import load_seeded
    from mavp_gym.files import output_folder, write_text
    from mavp_gym.jobs import open_runner

    names, seeds, summaries = policies or ["nmpc"], range(seed, seed + episodes), []
    base = common.make_env(env, config, assignments)
    warned, filtered = [recorded_warnings() for _ in names], False
    with common.divert_stdout():
        # Whatever can be refused is, before the long part.
        for name, texts in zip(names, warned, strict=True):
            with record_warnings() as loading:
                filtered |= hasattr(load_seeded(name, base, solver.value), "intervened")
            texts += loading
        folder = out and output_folder(out, "eval", overwrite)
        pool = open_runner(workers) if workers else contextlib.nullcontext()
        with pool as runner, common.progress_bar() as bar:
            for name, texts in zip(names, warned, strict=True):
                advance = functools.partial(bar.advance, bar.add_task(name, total=episodes))
                summary = Evaluation(base, name, solver.value, seeds).run(runner, advance)
                summary["warnings"] = list(dict.fromkeys(texts + summary["warnings"]))
                summaries.append(
                    {"env": env, "policy": name, "solver": solver.value, "seed": seed, **summary}
                )

    title, figures = f"{env}: {episodes} episodes from seed {seed}", _figures(base, summaries, filtered)
    note = NOTE + PRIVILEGED * any(each["privileged"] for each in summaries)
    columns = ["policy", *(figure.heading for figure in figures)]
    rows = [[common.policy_label(each), *(_cell(each, figure) for figure in figures)] for each in summaries]
    if as_json:
        common.print_json(summaries)
    else:
        heading, *lines = zip(columns, *rows, strict=True)  # a column for each policy fits a terminal
        common.print_table(title, heading, lines, note)
    if folder:
        from mavp_gym.rendering.comparison import plot_comparison
        from mavp_gym.rendering.plots import save_figure

        results = {"results": summaries, "config": base.config.model_dump(mode="json")}
        common.save_json(folder / "results.json", results)
        write_text(
            folder / "results.md",
            common.markdown_table(title, columns, rows, note) + common.markdown_warnings(),
        )
        labelled = [each | {"policy": common.policy_label(each)} for each in summaries]
        save_figure(plot_comparison(labelled, title), folder / "comparison.png")
        common.errors.print(f"Saved in {folder}", soft_wrap=True)


def _figures(env: Any, summaries: Sequence[dict[str, Any]], filtered: bool) -> list[Figure]:
    """Those that apply to this environment and these policies."""
    from mavp_gym.tasks.base import ranks_by_error
    from mavp_gym.world.contact import FAR

    people = any(each["person_distance_median"] is not None for each in summaries)
    applies = {
        "breach_rate": env.config.keep_out is not None,
        "clearance_median": any(each["clearance_median"] < FAR for each in summaries),
        **dict.fromkeys(("person_distance_median", "time_over_person_mean", "time_near_person_mean"), people),
    }
    figures = [figure for figure in FIGURES if applies.get(figure.key, True)]
    figures.append(
        Figure("RMS error m", "error_mean", 1, 3)
        if ranks_by_error(env.task.ranked_by, env.config.reward.tracking)
        else Figure("final error m", "final_error_mean", 1, 3)
    )
    figures += [Figure(name.replace("_", " "), f"{name}_mean", 1, 4) for name in env.task.reported]
    return figures + [Figure("interventions %", "intervention_rate", 100, 1)] * filtered


def _cell(summary: dict[str, Any], figure: Figure) -> str:
    _, key, factor, decimals = figure
    if summary[key] is None:
        return "-"
    value, *interval = (
        f"{factor * each:.{decimals}f}" for each in (summary[key], *(summary.get(f"{key}_ci") or ()))
    )
    return f"{value} ({interval[0]} to {interval[1]})" if interval else value
