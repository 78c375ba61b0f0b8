"""The README and the docs: their Python runs, their commands parse, and they name all that there is."""

import re
import shlex

import gymnasium as gym
import numpy as np
import pytest
import typer
from PIL import Image

from mavp_gym.leaderboard.board import read_board
from mavp_gym.leaderboard.tables import SUCCESS, TIME, UNSAFE
from mavp_gym.scripts.main import build_app
from tests.paths import ROOT
from tools import settings_reference
from tools.environment_tables import with_tables
from tools.key_reference import key_reference
from tools.pictures import draw_environment, picture_name
from tools.results_page import results_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT_HEADINGS = [
    "Actions",
    "Observation",
    "Rewards",
    "Start of an episode",
    "End of an episode",
    "The expert",
]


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


def page_of(env_id):
    """The text of the page that has this environment's section."""
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    (text,) = [each for each in texts if f"\n## {env_id}\n" in each]
    return text


def tables_on(page, kind):
    """Each table of this kind, as its rows of cells."""
    tables = re.findall(rf"^<!-- {kind} of \S+ -->\n(.*?)^<!-- end -->", page, re.DOTALL | re.MULTILINE)
    return [[row[2:-2].split(" | ") for row in table.strip().splitlines()[2:]] for table in tables]


def test_every_key_of_an_environment_is_on_its_pages(env_id):
    env = gym.make(env_id).unwrapped
    shared = [(ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("environments.md", "keys.md")]
    text = "".join([page_of(env_id), *shared])
    info = [key for key in env.reset(seed=0)[1] if not key.startswith("reward_")]
    names = [env_id, *type(env.config).model_fields, *info]
    assert [name for name in names if not re.search(rf"[`\"]{name}\b", text)] == []


def test_an_environment_has_a_picture_and_its_tables_under_the_usual_headings(env_id):
    env = gym.make(env_id).unwrapped
    page = page_of(env_id)
    section = page.partition(f"\n## {env_id}\n")[2].partition("\n## ")[0]
    assert f"](media/{picture_name(env_id)})" in section
    assert f"<!-- summary of {env_id} -->" in section
    headings = [each for each in re.findall(r"^## (.*)", page, re.MULTILINE) if not each.startswith("MAVP")]
    assert headings[: len(ENVIRONMENT_HEADINGS)] == ENVIRONMENT_HEADINGS

    # Some ids share their tables, so one of those on the page must be this id's.
    actions = [[row[1].strip("`") for row in table] for table in tables_on(page, "actions")]
    assert list(env.task.vehicle.actions) in actions
    starts = [
        {row[1].strip("`"): int(row[0].partition(":")[0]) for row in table if "of a row" not in row[0]}
        for table in tables_on(page, "observation")
    ]
    assert {name: part.start for name, part in env.layout.items()} in starts


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_on_a_page_are_what_the_environments_give(page):
    text = page.read_text(encoding="utf-8")
    assert text == with_tables(text), "Run `make docs`."


def test_a_stale_table_is_written_anew():
    page = with_tables("Before.\n<!-- actions of MAVPOpening-v0 -->\n| old |\n<!-- end -->\nAfter.")
    assert page.startswith("Before.") and page.endswith("After.") and "| old |" not in page
    (table,) = tables_on(page, "actions")
    assert table[0][3:] == ["-20 degrees", "0 degrees", "20 degrees"]
    assert table[2][3:] == ["-1 m/s", "0 m/s", "1 m/s"]


def test_an_environments_picture_shows_the_drone_and_its_load(tmp_path):
    pytest.importorskip("pybullet")
    draw_environment("MAVPHumans-v0", tmp_path / "humans.png")
    red, green, blue = np.moveaxis(np.array(Image.open(tmp_path / "humans.png").convert("RGB"), int), 2, 0)
    assert (blue > red + 80).sum() > 200  # the drone and its trail
    assert ((red > green + 40) & (green > blue + 40)).sum() > 200  # the load and its trail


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


@pytest.mark.parametrize(
    ("env_id", "file"),
    [("MAVPDelivery-v0", "leaderboard.json"), ("MAVPCourier-v0", "measured/courier.json")],
)
def test_the_readmes_headline_is_the_boards(env_id, file):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    board = read_board(ROOT / "docs" / file)
    cases = {each["track"]: each for each in board["standings"] if each["title"] == env_id}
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
