"""Options and output that the subcommands share. Results go to stdout, and all else to stderr.

Subcommands import heavy modules inside `command`, so that `mavp --help` is quick.
"""

import contextlib
import json
import os
import sys
from collections.abc import Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from mavp_gym import __version__, formats
from mavp_gym.formats import markup
from mavp_gym.formats.files import write_text
from mavp_gym.jobs.warning_log import recorded_warnings

# Without markup, so that names and paths from users print as they are.
output = Console(markup=False, highlight=False, emoji=False)
if not output.is_terminal:
    output.width = 160  # a log is better wide than wrapped
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)

POLICY_HELP = (
    "nmpc, nmpc:paper, nmpc:FILE.yaml, a baseline from `mavp list`, pretrained, hybrid, a .onnx file, "
    "a run's folder, pkg.mod:factory (for an SB3 model too), or shielded:POLICY."
)


class Solver(StrEnum):
    realtime = "realtime"
    reference = "reference"


SolverOption = Annotated[Solver, typer.Option("--solver", help="The solver of the MPC policies.")]
EnvOption = Annotated[str, typer.Option("--env", help="An id from `mavp list`, or module:Id-v0.")]
PoliciesOption = Annotated[
    list[str] | None, typer.Option("--policy", help=f"Repeatable; by default nmpc. {POLICY_HELP}")
]
ConfigOption = Annotated[
    list[str] | None,
    typer.Option(
        "--config", help="A YAML file, or a shipped scenario's name; repeatable, and later ones win."
    ),
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a config key; repeatable.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", help="The folder for results; by default a new one in runs/.")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Allow writing into a folder that holds files.")
]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", min=1, max=1024, metavar="N", help="How many jobs run at once.")
]
RayOption = Annotated[
    str | None,
    typer.Option("--ray", metavar="ADDRESS", help="Run the jobs on this Ray cluster: HOST:PORT or auto."),
]
AttachOption = Annotated[
    list[Path] | None,
    typer.Option("--attach", help="A file that a pkg.mod:factory reads, such as its weights; repeatable."),
]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def make_env(env_id: str, config: list[str] | None, assignments: list[str] | None) -> Any:
    """The unwrapped environment that the `--env`, `--config` and `--set` options describe. A policy may render it."""
    from mavp_gym.envs.single import MAVPEnv
    from mavp_gym.formats.schema import parse_assignments

    return MAVPEnv(env_id, config, **{"render_mode": "rgb_array"} | parse_assignments(assignments or []))


def divert_stdout() -> contextlib.AbstractContextManager[Any]:
    """For running a user's policy: what it prints must not end up among the results."""
    return contextlib.redirect_stdout(sys.stderr)


def policy_label(summary: dict[str, Any]) -> str:
    """The policy's name, with what it read besides its observations."""
    read = "privileged" if summary["privileged"] else "onboard images" if summary["onboard_images"] else None
    return f"{summary['policy']} ({read})" if read else summary["policy"]


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False, default=str))


def save_json(path: Path, results: dict[str, Any]) -> None:
    """With the versions of the format and of the package, the command that made the results, and its warnings."""
    header = {
        "format_version": formats.COMMAND_OUTPUT.version,
        "mavp_gym": __version__,
        "command": ["mavp", *sys.argv[1:]],
    }
    content = header | {"warnings": recorded_warnings()} | results
    write_text(path, json.dumps(content, indent=2, allow_nan=False, default=str) + "\n")


def markdown_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], note: str = "") -> str:
    table = markup.markdown_rows(columns, (map(format_cell, row) for row in rows))
    return "\n\n".join(filter(None, (f"## {markup.markdown(title)}", table, markup.markdown(note)))) + "\n"


def markdown_warnings() -> str:
    """A paragraph for each of the command's warnings."""
    return "".join(f"\nWarning: {markup.markdown(text)}\n" for text in recorded_warnings())


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], note: str = "") -> None:
    output.print(title, style="bold", soft_wrap=True)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*map(format_cell, row))
    output.print(table)
    if note:
        output.print(note + "\n", soft_wrap=True)


def format_cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "-" if value is None else str(value)


def progress_bar() -> Progress:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
    )
    return Progress(*columns, console=errors, redirect_stdout=False)
