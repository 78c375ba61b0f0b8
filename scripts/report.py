"""`mavp report`."""

import contextlib
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mavp_gym.scripts import common


class Charts(StrEnum):
    pdf = "pdf"
    svg = "svg"
    none = "none"


def command(
    places: Annotated[
        list[Path],
        typer.Argument(metavar="RESULTS...", help="Result files, or folders of `mavp leaderboard`."),
    ],
    out: common.OutOption = None,
    replays: Annotated[bool, typer.Option(help="Include failures, and fly the MPC on their seeds.")] = True,
    charts: Annotated[
        Charts, typer.Option(case_sensitive=False, help="The format in which to save the charts too.")
    ] = Charts.pdf,
    workers: common.WorkersOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Make one HTML page of leaderboard results, with tables and charts for a paper."""
    from mavp_gym.formats.outputs import claim_folder, draft_of
    from mavp_gym.jobs import open_runner
    from mavp_gym.leaderboard.board import build_board, read_comparable
    from mavp_gym.leaderboard.charts import chart_files
    from mavp_gym.leaderboard.report import PAGE, fly_baseline, write_report
    from mavp_gym.leaderboard.results import result_paths

    results = read_comparable(result_paths(places))
    count = workers or common.usable_cores()
    with claim_folder(out, "report", overwrite) as folder, contextlib.ExitStack() as stack:
        runner = stack.enter_context(open_runner(count)) if replays or count > 1 else None
        flights = None
        if runner and replays:
            common.errors.print("Flying the MPC on the seeds of the replays")
            flights = fly_baseline(runner, results)
        common.errors.print(f"Ranking {len(results)} results")
        board = build_board(results)
        with draft_of(folder) as draft:
            suffix = None if charts is Charts.none else charts.value
            write_report(draft, board, results, flights, suffix, runner)
            drawn = {path.name for path in chart_files(draft)}
        for path in chart_files(folder):
            if path.name not in drawn:  # an earlier report's would pass for this one's
                path.unlink()
    if as_json:
        common.print_json(board | {"page": folder / PAGE})
    else:
        common.output.print(f"Open {folder / PAGE}. The other files are beside it.", soft_wrap=True)
