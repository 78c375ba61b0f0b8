"""The entry point. Each subcommand is the function `command` of the module with its name."""

import copy
import importlib
import sys
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

from mavp_gym import __version__
from mavp_gym.jobs.warning_log import record_warnings
from mavp_gym.scripts.common import errors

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
    "pilot",
    "simulate",
    "export",
    "plan",
    "fit",
    "reproduce",
    "bench",
)


class _Command(TyperCommand):
    """Refuses two values for an option that takes one. The parser would keep the last without a word."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        collecting = copy.copy(self)
        collecting.params = [copy.copy(each) for each in self.params]
        single = [each for each in collecting.params if isinstance(each, TyperOption) and not each.multiple]
        for option in single:
            option.multiple = True
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(set(given.get(option.name or "", ()))) > 1:
                names = " or ".join(option.opts + option.secondary_opts)
                ctx.fail(f"{names} is given more than once, and `{ctx.command_path}` takes only one.")
        return super().parse_args(ctx, args)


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
        app.command(name, cls=_Command)(importlib.import_module(f"mavp_gym.scripts.{name}").command)
    return app


def main() -> None:
    try:
        build_app()(prog_name="mavp")
    except (ValueError, OSError, ImportError) as error:  # what bad input and missing extras raise
        errors.print(f"error: {error}", soft_wrap=True)
        sys.exit(1)


if __name__ == "__main__":
    main()
