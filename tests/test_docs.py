"""The Python in the README and the docs runs, and their links lead somewhere."""

import re
from pathlib import Path

import gymnasium as gym
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for snippet in blocks(page, "python"):
        exec(compile(snippet, page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_documented_scene_can_be_flown(tmp_path):
    from mavp_gym.evaluation import run_episodes
    from mavp_gym.experts import make_expert

    (tmp_path / "scene.yaml").write_text(blocks(ROOT / "docs" / "configuration.md", "yaml")[0])
    env = gym.make("MAVPHumans-v0", config=tmp_path / "scene.yaml").unwrapped
    assert run_episodes(env, make_expert(env), range(4))["success"].sum() >= 3
