"""`mavp eval`."""

import contextlib
import functools
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from mavp_gym.jobs.warning_log import record_warnings, recorded_warnings
from mavp_gym.scripts import common
from mavp_gym.scripts.common import Solver
from mavp_gym.sim.seeds import BENCHMARK_START

MAX_EPISODES = 1_000_000


FIGURES = (  # the heading, the summary's key, a factor and the decimals
    ("success %", "success_rate", 100, 1),
    ("unsafe %", "unsafe_rate", 100, 1),
    ("collisions %", "collision_rate", 100, 1),
    ("left room %", "out_of_bounds_rate", 100, 1),
    ("breaches %", "breach_rate", 100, 1),
    ("timeouts %", "timeout_rate", 100, 1),
    ("task failed %", "failure_rate", 100, 1),
    ("time to goal s", "time_to_goal_median", 1, 2),
    ("clearance m", "clearance_median", 1, 2),
    ("closest to a person m", "person_distance_median", 1, 2),
    ("over a person s", "time_over_person_mean", 1, 2),
    ("within 0.45 m of one s", "time_near_person_mean", 1, 2),
    ("time people lose s", "time_lost_by_people_mean", 1, 2),
    ("hull outside room s", "time_outside_room_mean", 1, 2),
    ("final load speed m/s", "final_load_speed_mean", 1, 2),
    ("roughness 1/s", "roughness_mean", 1, 2),
    ("decision ms", "decision_ms_median", 1, 3),
    ("p99 ms", "decision_ms_p99", 1, 3),
)
NOTE = (
    "In parentheses: 95% confidence intervals. The score is the mean of -4 for an unsafe ending, 0.5 to 1 for a "
    "success, by its time or error, and 0 for any other. Unsafe is a collision, leaving the room, or a breach of "
    "the keep-out or the speed limit. Time to goal (of the successes), each episode's least distances and decision "
    "time are medians; the other figures are means over the episodes."
)
CAUSES_TITLE = "Why episodes failed"
CAUSES_COLUMNS = ("policy", "cause", "part", "hit", "episodes", "median speed m/s", "first seed")
REPLAY = "To replay a failure, with a plot of it:"
PRIVILEGED = " A privileged policy read the simulator's true state, so it is no fair match for the others."


def command(
    context: typer.Context,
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
    from mavp_gym.agents.policies.kinds import policy_kind
    from mavp_gym.agents.policies.loading import load_seeded, parse_for
    from mavp_gym.evaluation.summary import group_failures
    from mavp_gym.formats.outputs import claim_folder
    from mavp_gym.jobs import open_runner

    names = policies or ["nmpc"]
    seeds = range(seed, seed + episodes)
    summaries = []
    base = common.make_env(env, config, assignments)
    warned = [recorded_warnings() for _ in names]
    filtered = False
    kinds = {}
    with common.divert_stdout():
        # Whatever can be refused is, before the long part.
        for name, texts in zip(names, warned, strict=True):
            with record_warnings() as loading:
                policy = load_seeded(name, base, solver.value)
            filtered |= hasattr(policy, "intervened")
            kinds[name] = policy_kind(policy, parse_for(name, base).form)
            texts += loading
        folder = out and context.with_resource(claim_folder(out, overwrite=overwrite))
        pool = open_runner(workers) if workers else contextlib.nullcontext()
        with pool as runner, common.progress_bar() as bar:
            for name, texts in zip(names, warned, strict=True):
                advance = functools.partial(bar.advance, bar.add_task(name, total=episodes))
                summary = Evaluation(base, name, solver.value, seeds).run(runner, advance)
                summary["warnings"] = list(dict.fromkeys(texts + summary["warnings"]))
                summaries.append(
                    {
                        "env": env,
                        "policy": name,
                        "kind": kinds[name],
                        "solver": solver.value,
                        "seed": seed,
                        **summary,
                    }
                )

    title = f"{env}: {episodes} episodes from seed {seed}"
    figures = _figures(base, summaries, filtered)
    note = NOTE
    if any(each["privileged"] for each in summaries):
        note += PRIVILEGED
    columns = ["policy", *(figure.heading for figure in figures)]
    rows = [[common.policy_label(each), *(figure.cell(each) for figure in figures)] for each in summaries]
    causes = [
        [common.policy_label(each), *group]
        for each in summaries
        for group in group_failures(each["failures"])
    ]
    commands = [
        _replay_command(each, config or [], assignments or []) for each in summaries if each["failures"]
    ]
    if as_json:
        common.print_json(summaries)
    else:
        heading, *lines = zip(columns, *rows, strict=True)  # a column for each policy fits a terminal
        common.print_table(title, heading, lines, note)
        if causes:
            common.print_table(CAUSES_TITLE, CAUSES_COLUMNS, causes, "\n".join([REPLAY, *commands]))
    if folder:
        tables = common.markdown_table(title, columns, rows, note)
        if causes:
            tables += "\n" + common.markdown_table(CAUSES_TITLE, CAUSES_COLUMNS, causes, REPLAY)
            tables += "\n" + "".join(f"    {line}\n" for command in commands for line in command.splitlines())
        _save(folder, base, summaries, title, tables)
        common.errors.print(f"Saved in {folder}", soft_wrap=True)


def _replay_command(summary: dict[str, Any], configs: Sequence[str], assignments: Sequence[str]) -> str:
    """For the first failure of a policy's commonest kind."""
    from mavp_gym.evaluation.summary import group_failures

    seed = group_failures(summary["failures"])[0].first_seed
    words = ["mavp", "fly", "--env", summary["env"], "--policy", summary["policy"]]
    if summary["solver"] != Solver.realtime:
        words += ["--solver", summary["solver"]]
    for option, values in (("--config", configs), ("--set", assignments)):
        for value in values:
            words += [option, value]
    return shlex.join([*words, "--seed", str(seed)])


def _save(folder: Path, env: Any, summaries: list[dict[str, Any]], title: str, table: str) -> None:
    from mavp_gym.formats.files import write_text
    from mavp_gym.formats.outputs import draft_of
    from mavp_gym.rendering.comparison import plot_comparison
    from mavp_gym.rendering.plots import save_figure

    results = {"results": summaries, "config": env.config.model_dump(mode="json")}
    labelled = [each | {"policy": common.policy_label(each)} for each in summaries]
    with draft_of(folder) as draft:
        common.save_json(draft / "results.json", results)
        write_text(draft / "results.md", table + common.markdown_warnings())
        save_figure(plot_comparison(labelled, title), draft / "comparison.png")


def _figures(env: Any, summaries: Sequence[dict[str, Any]], filtered: bool) -> list[Any]:
    """The table's columns that apply to this environment and these policies."""
    from mavp_gym.leaderboard.tables import FINAL_ERROR, KIND, RMS_ERROR, SCORE, Column
    from mavp_gym.world.contact import FAR

    people = any(each["person_distance_median"] is not None for each in summaries)
    applies = {
        "breach_rate": env.config.keep_out is not None,
        "clearance_median": any(each["clearance_median"] < FAR for each in summaries),
        **dict.fromkeys(("person_distance_median", "time_over_person_mean", "time_near_person_mean"), people),
    }
    figures = [KIND, SCORE, *(Column(*figure) for figure in FIGURES if applies.get(figure[1], True))]
    figures.append(RMS_ERROR if env.task.ranked_by == "error" else FINAL_ERROR)
    figures += [Column(name.replace("_", " "), f"{name}_mean", 1, 4) for name in env.task.reported]
    return figures + [Column("interventions %", "intervention_rate", 100, 1)] * filtered
