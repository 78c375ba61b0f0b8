"""Writes docs/results.md from what the commands saved: `python -m tools.results_page docs`."""

import json
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from mavp_gym.agents.policies.loading import pretrained_index
from mavp_gym.agents.policies.policy_file import open_session, read_metadata
from mavp_gym.agents.policies.specs import SHIPPED
from mavp_gym.formats import markup
from mavp_gym.formats.files import write_text
from mavp_gym.scripts.benchmarks.measurement import Measurement
from mavp_gym.scripts.common import format_cell
from tools import baselines, peers
from tools.board_tables import Board, kinds_table

TEMPLATE = "results.md.jinja"
MEASURED = "measured"
SUITES = ("courier", "teams", "rooms", "scenes")


def results_page(docs: Path) -> str:
    def saved(name: str) -> Any:
        return json.loads((docs / MEASURED / f"{name}.json").read_text("utf-8"))

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(docs), undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    templates.filters["percent"] = lambda share: f"{share:.1%}"
    return templates.get_template(TEMPLATE).render(
        {suite: Board(docs / MEASURED / f"{suite}.json") for suite in SUITES},
        board=Board(docs / "leaderboard.json"),
        kinds_table=kinds_table,
        baselines=baselines.table(saved("baselines")),
        training=_training(),
        speed_table=lambda shown: _speed(saved("bench"), shown),
        peers=saved("peers"),
        peers_table=peers.table,
        study=lambda paper, title, *first: _study_row(saved(paper), title, first),
    )


def _training() -> str:
    """From the shipped policies' metadata."""
    served: dict[Path, list[str]] = {}
    for name in SHIPPED:
        for env_id, path in pretrained_index(name=name).items():
            served.setdefault(path, []).append(env_id.removeprefix("MAVP").removesuffix("-v0"))
    rows = []
    for path, tasks in served.items():
        training = read_metadata(open_session(path.read_bytes()), path.name).training
        phases = [name for name in ("forecast", "dagger", "apg", "ppo") if training["recipe"].get(name)]
        rows.append([path.stem, ", ".join(tasks), ", ".join(phases), f"{training['cpu_seconds'] / 60:.0f}"])
    return markup.markdown_rows(["recipe", "tasks", "phases", "CPU-minutes"], rows)


def _speed(figures: list[dict[str, Any]], shown: Mapping[str, str]) -> str:
    """The figures whose names match the pattern that `shown` has for their part, and every missed target."""
    rows = []
    for each in figures:
        measurement = Measurement(each["name"], each["value"], each["at_least"], each["at_most"])
        value = format_cell(measurement.value)
        if measurement.met is False:
            rows.append(
                [each["part"], measurement.name, f"{value} (misses the target, {measurement.target})"]
            )
        elif each["part"] in shown and re.search(shown[each["part"]], measurement.name):
            rows.append([each["part"], measurement.name, value])
    return markup.markdown_rows(["part", "figure", "measured"], rows)


def _study_row(study: dict[str, Any], title: str, first: tuple[Any, ...]) -> dict[str, str]:
    """From the table whose title starts with `title`, the row that starts with the cells `first`, by heading."""
    (table,) = (each for each in study["tables"] if each["title"].startswith(title))
    (row,) = (each for each in table["rows"] if tuple(each[: len(first)]) == first)
    return dict(zip(table["columns"], map(format_cell, row), strict=True))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write_text(folder / "results.md", results_page(folder))
