"""`mavp reproduce`."""

import dataclasses
import importlib
import math
from enum import StrEnum
from typing import Annotated, Any

import typer

from mavp_gym.scripts import common


class Paper(StrEnum):
    potdar = "potdar"
    oh = "oh"
    li = "li"
    foehn = "foehn"


def command(
    paper: Annotated[Paper, typer.Argument(case_sensitive=False, help="The paper, by its first author.")],
    quick: Annotated[bool, typer.Option("--quick", help="A small sample, to see that it runs.")] = False,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Run a paper's experiments, and set its figures beside ours."""
    from mavp_gym.formats.files import write_text
    from mavp_gym.formats.outputs import claim_folder, draft_of

    study = importlib.import_module(f"mavp_gym.scripts.reproductions.{paper.value}")
    with claim_folder(out, f"reproduce-{paper.value}", overwrite) as folder, draft_of(folder) as draft:
        tables: list[dict[str, Any]] = [
            dataclasses.asdict(table) | {"rows": [list(map(_plain, row)) for row in table.rows]}
            for table in study.run(draft, quick, common.errors.print)
        ]
        results = {"study": paper.value, "quick": quick, "tables": tables}
        common.save_json(draft / "results.json", results)
        sections = [common.markdown_table(**table) for table in tables]
        sections += [f"![{plot.stem}]({plot.name})\n" for plot in sorted(draft.glob("*.png"))]
        write_text(draft / "results.md", "\n".join(sections) + common.markdown_warnings())
    if as_json:
        common.print_json(results | {"folder": folder})
    else:
        for table in tables:
            common.print_table(**table)
    common.errors.print(f"Saved in {folder}", soft_wrap=True)


def _plain(cell: Any) -> Any:
    """JSON has neither numpy's scalars nor NaN."""
    value = cell.item() if hasattr(cell, "item") else cell
    return None if isinstance(value, float) and not math.isfinite(value) else value
