"""`mavp bench`."""

from typing import Annotated

import typer

from mavp_gym.errors import ConfigError
from mavp_gym.scripts import common

PARTS_HELP = (
    "Measure only these parts, repeated or with commas: "
    "batch, estimated, crowds, threads, single, pybullet, vision, memory, startup, solvers, agreement, experts, "
    "labels, deadlines, plans, training, pretrained, leaderboard."
)
VERDICTS = {True: "yes", False: "NO", None: ""}


def command(
    only: Annotated[list[str] | None, typer.Option(metavar="PART", help=PARTS_HELP)] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Measure speed, memory and start-up on this machine, beside their targets."""
    from mavp_gym.scripts.benchmarks import PARTS

    chosen = dict.fromkeys(part.strip().lower() for part in ",".join(only or PARTS).split(","))
    if unknown := [part for part in chosen if part not in PARTS]:
        raise ConfigError(f"There is no part {unknown[0]!r}. Choose from {', '.join(PARTS)}.")
    results = []
    for number, part in enumerate(chosen, 1):
        common.errors.print(f"Measuring {part} ({number} of {len(chosen)})")
        results += [(part, figure) for figure in PARTS[part]()]
    if as_json:
        common.print_json([{"part": part, **vars(figure), "met": figure.met} for part, figure in results])
    else:
        rows = [(part, each.name, each.value, each.target, VERDICTS[each.met]) for part, each in results]
        common.print_table("Speed", ["part", "figure", "measured", "target", "met"], rows)
