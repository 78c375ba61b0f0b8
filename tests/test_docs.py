"""The README and the docs: their Python runs, their commands parse, and they name all that there is."""

import re
import shlex

import gymnasium as gym
import pytest
import typer

from mavp_gym.leaderboard.board import read_board
from mavp_gym.leaderboard.tables import SUCCESS, TIME, UNSAFE
from mavp_gym.scripts.main import build_app
from tests.paths import ROOT
from tools import settings_reference
from tools.key_reference import key_reference
from tools.results_page import results_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_python_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for snippet in blocks(page, "python"):
        if 'sensing="vision"' in snippet:
            pytest.importorskip("cv2")
        exec(compile(snippet, page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                name
            )


def test_every_path_and_constant_on_the_architecture_page_exists():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/[\w/.]*)`", page)
    assert len(paths) > 50 and [path for path in paths if not (ROOT / path).exists()] == []
    for name, path in re.findall(r"`(\w+)` of `(\w+/[\w/.]*)`", page):
        assert re.search(rf"^(def |class )?{name}\b", (ROOT / path).read_text(encoding="utf-8"), re.MULTILINE)


def test_every_command_that_is_shown_has_those_options():
    commands, shown = typer.main.get_command(build_app()).commands, []
    for page in PAGES:
        script = "".join(blocks(page, "sh")).replace("\\\n", "")
        shown += re.findall(r"^(?:\w+=\S+ )?mavp (.*)", script, re.MULTILINE)
    for line in shown:
        name, *words = shlex.split(line, comments=True)
        commands[name].make_context(name, words)
    assert len(shown) > 15


def test_every_block_and_key_of_an_environment_is_on_its_pages(env_id):
    env = gym.make(env_id).unwrapped
    own = {
        "courier": "courier",
        "team": "team",
        "tunnel": "pulley",
        "tracking": "camera",
        "waypoints": "slack",
        "throw": "slack",
    }
    pages = ("environments", "keys", "bebop", own.get(env.task.name, "bebop"))
    text = "".join((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in pages)
    info = [key for key in env.reset(seed=0)[1] if not key.startswith("reward_")]
    names = [env_id, *env.layout, *type(env.config).model_fields, *info]
    assert [name for name in names if not re.search(rf"[`\"]{name}\b", text)] == []


def test_the_page_of_keys_is_what_the_models_give_and_explains_every_key():
    page = key_reference()
    assert (ROOT / "docs" / "keys.md").read_text(encoding="utf-8") == page, "Run `make docs`."
    assert re.findall(r"^.*\|  \|$", page, re.MULTILINE) == []
    assert "| `people.size` | `[0.4, 0.4, 1.8]`* |" in page


@pytest.mark.parametrize("name", settings_reference.PAGES)
def test_a_page_of_settings_is_what_the_models_give_and_explains_every_key(name):
    page = settings_reference.PAGES[name]()
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == page, "Run `make docs`."
    assert re.findall(r"^.*\|  \|$", page, re.MULTILINE) == []
    assert re.search(r"^\| `(multi_start.count|ppo.kl_coef)` \| `\d", page, re.MULTILINE)


def test_the_results_page_is_what_the_saved_measurements_give():
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    assert page == results_page(ROOT / "docs"), "Run `make results`."


def test_the_readmes_headline_is_the_boards():
    readme, board = (
        (ROOT / "README.md").read_text(encoding="utf-8"),
        read_board(ROOT / "docs" / "leaderboard.json"),
    )
    cases = {each["track"]: each for each in board["standings"] if each["title"] == "MAVPDelivery-v0"}
    for row in (*cases["field"]["rows"], *cases["nominal"]["rows"]):
        if row["entry"] in ("nmpc", "pretrained", "hybrid"):
            assert f"| {UNSAFE.cell(row)} | {SUCCESS.cell(row)} | {TIME.cell(row)} |" in readme


def test_the_site_lists_every_page():
    listed = re.findall(r"^[\w-]+$", (ROOT / "docs" / "index.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted([*listed, "index"]) == sorted(page.stem for page in PAGES[1:])


def test_the_documented_scene_can_be_flown(tmp_path):
    from mavp_gym.evaluation import run_episodes
    from mavp_gym.experts import make_expert

    (tmp_path / "scene.yaml").write_text(blocks(ROOT / "docs" / "configuration.md", "yaml")[0])
    env = gym.make("MAVPHumans-v0", config=tmp_path / "scene.yaml").unwrapped
    assert run_episodes(env, make_expert(env), range(4))["success"].sum() >= 3
