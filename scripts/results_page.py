"""Writes docs/results.md from what the commands saved: `python -m mavp_gym.scripts.results_page docs`."""

import sys
from pathlib import Path

import jinja2

from mavp_gym import markup
from mavp_gym.agents.loading import pretrained_index, pretrained_path
from mavp_gym.agents.policy_file import OnnxPolicy
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.files import write_text
from mavp_gym.leaderboard import publish
from mavp_gym.leaderboard.board import read_board

TEMPLATE, MEASURED = "results.md.jinja", "measured"


def results_page(docs: Path) -> str:
    template = jinja2.Template(
        (docs / TEMPLATE).read_text("utf-8"), undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    return template.render(
        board=publish.section(read_board(docs / "leaderboard.json")),
        scenes=publish.by_track(read_board(docs / MEASURED / "scenes.json")),
        training=_training(),
    )


def _training() -> str:
    """From the shipped policies' metadata."""
    rows = []
    for path in dict.fromkeys(map(pretrained_path, pretrained_index())):
        served = [env_id for env_id in pretrained_index() if pretrained_path(env_id) == path]
        training = OnnxPolicy(MAVPEnv(served[0]), path).metadata.training
        recipe = training["recipe"]
        phases = [
            f"{name}: {recipe[name][unit]:,} {unit}"
            for name, unit in (("dagger", "labels"), ("apg", "steps"), ("ppo", "steps"))
            if recipe.get(name)
        ]
        rows.append([path.stem, ", ".join(served), "; ".join(phases), f"{training['cpu_seconds'] / 60:.0f}"])
    return markup.markdown_rows(
        ["recipe", "environments", "phases", "CPU minutes to the shipped checkpoint"], rows
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write_text(folder / "results.md", results_page(folder))
