"""Writes docs/results.md from what the commands saved: `python -m tools.results_page docs`."""

import json
import sys
from pathlib import Path
from typing import Any

import jinja2

from mavp_gym.agents.policies.loading import pretrained_index
from mavp_gym.agents.policies.policy_file import open_session, read_metadata
from mavp_gym.agents.policies.specs import SHIPPED
from mavp_gym.formats import markup
from mavp_gym.formats.files import write_text
from mavp_gym.leaderboard import publish
from mavp_gym.leaderboard.board import read_board
from mavp_gym.scripts.bench import COLUMNS, describe
from mavp_gym.scripts.benchmarks.measurement import Measurement
from mavp_gym.scripts.common import format_cell, markdown_table
from tools import baselines

TEMPLATE = "results.md.jinja"
MEASURED = "measured"


def results_page(docs: Path) -> str:
    def saved(name: str) -> Any:
        return json.loads((docs / MEASURED / f"{name}.json").read_text("utf-8"))

    template = jinja2.Template(
        (docs / TEMPLATE).read_text("utf-8"), undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    return template.render(
        board=publish.section(read_board(docs / "leaderboard.json")),
        scenes=publish.by_track(read_board(docs / MEASURED / "scenes.json")),
        rooms=publish.by_track(read_board(docs / MEASURED / "rooms.json")),
        courier=publish.in_detail(read_board(docs / MEASURED / "courier.json")),
        teams=publish.in_detail(read_board(docs / MEASURED / "teams.json")),
        baselines=baselines.table(saved("baselines")),
        training=_training(),
        speed=_speed(saved("bench")),
        study=lambda name: "\n".join(f"##{markdown_table(**each)}" for each in saved(name)["tables"]).strip(),
    )


def _training() -> str:
    """From the shipped policies' metadata."""
    served: dict[Path, list[str]] = {}
    for name in SHIPPED:
        for env_id, path in pretrained_index(name=name).items():
            served.setdefault(path, []).append(env_id)
    rows = []
    for path, env_ids in served.items():
        metadata = read_metadata(open_session(path.read_bytes()), path.name)
        recipe = metadata.training["recipe"]
        phases = [
            f"{name}: {recipe[name][unit]:,} {unit}"
            for name, unit in (
                ("forecast", "rounds"),
                ("dagger", "labels"),
                ("apg", "steps"),
                ("ppo", "steps"),
            )
            if recipe.get(name)
        ]
        minutes = metadata.training["cpu_seconds"] / 60
        rows.append([path.stem, metadata.kind, ", ".join(env_ids), "; ".join(phases), f"{minutes:.0f}"])
    return markup.markdown_rows(
        ["recipe", "kind", "environments", "phases", "CPU minutes to the shipped checkpoint"], rows
    )


def _speed(figures: list[dict[str, Any]]) -> str:
    keys = ("name", "value", "at_least", "at_most")
    rows = (describe(each["part"], Measurement(*(each[key] for key in keys))) for each in figures)
    return markup.markdown_rows(COLUMNS, (map(format_cell, row) for row in rows))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write_text(folder / "results.md", results_page(folder))
