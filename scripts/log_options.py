"""The options by which `mavp fit` and `mavp replay` take flight logs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mavp_gym.errors import ConfigError

LOGS_HELP = "PX4 ULogs, ROS bags, Crazyflie SD-card logs, or CSV files."
LogsArgument = Annotated[list[Path], typer.Argument(metavar="LOG...", help=LOGS_HELP)]
ColumnsOption = Annotated[
    Path | None,
    typer.Option(
        "--columns", metavar="FILE", help="YAML that maps the logs' columns or topics to our signals."
    ),
]
LoadOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--load",
        metavar="FILE",
        help="The load's positions, on any clock; once for each log, in their order.",
    ),
]
FixOption = Annotated[
    list[str] | None,
    typer.Option("--fix", metavar="NAME=VALUE", help="A parameter that you know, in SI units; repeatable."),
]
VEHICLE_HELP = "crazyflie, quadrotor, bebop, or module:name for one of your own."


def parse_fixes(assignments: list[str] | None) -> dict[str, Any]:
    """`vehicle.quad_mass`, as `--set` has it, is `quad_mass` too."""
    from mavp_gym.formats.schema import parse_assignments

    fixed = parse_assignments(assignments or [])
    nested = fixed.pop("vehicle", {})
    if not isinstance(nested, dict):
        raise ConfigError("--fix takes a parameter, such as quad_mass=0.032. --vehicle chooses the vehicle.")
    return nested | fixed


def vehicle_name(option: str) -> str:
    """The name in `--vehicle`, once the module before it is imported."""
    from mavp_gym.registry import import_module

    module, _, name = option.strip().rpartition(":")
    if module:
        import_module(module)
    return name.lower()
