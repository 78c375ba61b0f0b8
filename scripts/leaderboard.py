"""`mavp leaderboard`."""

import collections
import functools
import shlex
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from mavp_gym.jobs.warning_log import repeat_warnings
from mavp_gym.scripts import common

MAX_EPISODES = 100_000
INSTALL_BULLET = 'needs PyBullet. Install it with: pip install "mavp-gym[bullet]"'


def command(
    context: typer.Context,
    policies: common.PoliciesOption = None,
    names: Annotated[
        list[str] | None,
        typer.Option(
            "--name", help="The first policies' names, in order. Those of one name are its training runs."
        ),
    ] = None,
    attachments: common.AttachOption = None,
    suite: Annotated[
        str, typer.Option(help="quick, standard, full, courier, teams, scenes, rooms, or a YAML file.")
    ] = "standard",
    tracks: Annotated[list[str] | None, typer.Option("--track", help="Only this track; repeatable.")] = None,
    envs: Annotated[
        list[str] | None, typer.Option("--env", help="Only this environment; repeatable.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(min=2, max=MAX_EPISODES, help="In each case, instead of the suite's.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for results; by default runs/leaderboard-SUITE.")
    ] = None,
    reuse: Annotated[
        list[Path] | None,
        typer.Option(
            help="Another suite's results, from which identical cases are copied instead of flown; repeatable."
        ),
    ] = None,
    workers: common.WorkersOption = None,
    ray: common.RayOption = None,
    timeout: Annotated[
        float, typer.Option(min=0.1, max=3600, help="Seconds after which a decision counts as hung.")
    ] = 10.0,
    recheck: Annotated[
        bool,
        typer.Option("--recheck", help="Fly each finished case's first episode, to see that it still holds."),
    ] = False,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace results that are damaged, or of another policy or config."),
    ] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Score entries on a suite, and rank them. Run it again to continue."""
    from mavp_gym.jobs import open_runner

    # First, so that the workers' imports overlap with these.
    with open_runner(workers or (None if ray else common.usable_cores()), ray) as runner:
        from mavp_gym.formats.outputs import claim_folder
        from mavp_gym.leaderboard.entries import make_entries
        from mavp_gym.leaderboard.scoring import Scoring, version_in
        from mavp_gym.leaderboard.suite import load_suite

        chosen = load_suite(suite)
        folder = out or Path("runs") / f"leaderboard-{chosen.name}"
        if suite == chosen.name and (earlier := version_in(folder, chosen)) != chosen:
            common.errors.print(
                f"Continuing version {earlier.version} of {suite}, whose results {folder} holds. "
                f"For version {chosen.version}, choose another --out and give that folder as --reuse.",
                soft_wrap=True,
            )
            chosen = earlier
        cases = chosen.cases(tracks or (), envs or (), episodes)
        cases = cases if ray else _flyable(cases, asked=bool(tracks))
        entries = make_entries(policies or ["nmpc"], names or (), cases, attachments or ())
        context.with_resource(claim_folder(folder, overwrite=True))  # finished cases are kept
        scoring = Scoring(chosen, runner, timeout, overwrite, recheck, reuse or ())
        attempts = scoring.plan(entries, cases, folder)
        if kept := sum(attempt.finished for attempt in attempts):
            common.errors.print(f"Keeping {kept} finished cases in {folder}.", soft_wrap=True)
        with common.progress_bar() as bar:
            task = bar.add_task("episodes", total=sum(len(attempt.case.seeds) for attempt in attempts))
            scoring.run(attempts, functools.partial(bar.advance, task))
    _conclude(attempts, folder, as_json)


def _flyable(cases: list[Any], asked: bool) -> list[Any]:
    native = [case for case in cases if case.config["backend"] == "native"]
    if len(native) == len(cases) or find_spec("pybullet"):
        return cases
    track = next(case.track for case in cases if case not in native)
    if asked or not native:
        raise ImportError(f"The track {track} {INSTALL_BULLET}")
    common.errors.print(f"Leaving out the track {track}, which {INSTALL_BULLET}", soft_wrap=True)
    return native


def _conclude(attempts: list[Any], folder: Path, as_json: bool) -> None:
    from mavp_gym.leaderboard import tables
    from mavp_gym.leaderboard.board import build_board, read_comparable

    results = read_comparable(attempt.path for attempt in attempts if attempt.finished)
    repeat_warnings(text for result in results for text in result.warnings)  # of cases that were kept, too
    board = build_board(results, by_case=as_json)
    if as_json:
        common.print_json(board)
    else:
        for standings in board["standings"]:
            table = tables.make_table(standings, tables.terminal_columns(standings))
            common.print_table(table.title, table.headings, table.rows)
    declined: dict[str, list[str]] = collections.defaultdict(list)
    faults: dict[str, list[str]] = collections.defaultdict(list)
    for attempt in attempts:
        declined[attempt.entry.name] += [attempt.declined] * bool(attempt.declined)
    for result in results:
        faults[result.entry] += result.faults.values()
    for found, what in ((declined, "cases not entered"), (faults, "episodes failed by a fault")):
        for name, reasons in found.items():
            if reasons:
                common.errors.print(f"{name}: {len(reasons)} {what}. The first: {reasons[0]}", soft_wrap=True)
    common.errors.print(
        f"Saved. For every figure, run: mavp report {shlex.quote(str(folder))}", soft_wrap=True
    )
