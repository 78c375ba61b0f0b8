"""The entry point. Each subcommand is the function `command` of the module with its name."""

import importlib
import sys

import typer

from mavp_gym import __version__
from mavp_gym.scripts.common import errors
from mavp_gym.warning_log import record_warnings

COMMANDS = (
    "list",
    "fly",
    "eval",
    "collect",
    "train",
    "leaderboard",
    "report",
    "verify",
    "rehearse",
    "replay",
    "export",
    "plan",
    "fit",
    "reproduce",
    "bench",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mavp-gym {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def top(
        context: typer.Context,
        version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
    ) -> None:
        """The benchmark for drones that carry a load on a cable."""
        context.with_resource(record_warnings(lambda text: errors.print(f"warning: {text}", soft_wrap=True)))

    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"mavp_gym.scripts.{name}").command)
    return app


def main() -> None:
    try:
        build_app()(prog_name="mavp")
    except (ValueError, OSError, ImportError) as error:  # what bad input and missing extras raise
        errors.print(f"error: {error}", soft_wrap=True)
        sys.exit(1)


if __name__ == "__main__":
    main()
