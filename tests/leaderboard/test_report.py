"""`mavp report`: its tables, its page in a real browser, and the board in the docs."""

import csv
import json
import re
import shlex
import shutil
from fnmatch import fnmatch
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.leaderboard.board import build_board, read_board
from mavp_gym.leaderboard.report import write_report
from mavp_gym.leaderboard.results import Result, read_result, write_result
from mavp_gym.leaderboard.suite import config_hash, shipped_suite
from mavp_gym.scripts.main import build_app
from tests.leaderboard.test_ranking import made_up, with_conduct
from tests.paths import ROOT

DOCS = ROOT / "docs"
NAMES = ["<script>", "=1+1", "a_b|c", "</script><img src=x onerror=alert(1)>"]
QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    line = shlex.split(
        "leaderboard --suite quick --env MAVPPillar-v0 --track nominal --episodes 3 --workers 1"
    )
    line += ["--policy", "straight", "--name", NAMES[3], "--out", str(folder / "results")]
    assert CliRunner().invoke(build_app(), line).exit_code == 0
    flown = read_result(next(folder.rglob("*.json")))
    same = {"config": flown.config, "suite_version": flown.suite_version}
    others = [
        made_up(name, endings, times, **same)
        for name, endings, times in zip(NAMES, ("sss", "sst", "sfc"), (10.0, 9.0, 2.0), strict=False)
    ]
    for index, result in enumerate([*others, made_up("nmpc", "sc", track="shifted", **same)]):
        write_result(folder / "results" / f"{index}.json", result)
    line = ["report", str(folder / "results"), "--out", str(folder / "out"), "--workers", "1"]
    assert CliRunner().invoke(build_app(), line, catch_exceptions=False).exit_code == 0
    return folder / "out"


def test_names_stay_text_in_the_tables(report):
    with (report / "tables.csv").open(newline="") as file:
        rows = {row["entry"]: row for row in csv.DictReader(file)}
    assert rows.keys() == {"<script>", "'=1+1", "a_b|c", NAMES[3], "nmpc"}
    assert float(rows["a_b|c"]["unsafe_rate"]) == 2 / 3
    assert {row["format_version"] for row in rows.values()} == {"1"}
    for name, cells in (
        ("tables.md", [r"| \<script\> |", "| =1+1 |", r"| a\_b\|c |"]),
        ("tables.tex", [r"& \textless{}script\textgreater{} &", "& =1+1 &", r"& a\_b\textbar{}c &"]),
    ):
        assert all(cell in (report / name).read_text() for cell in cells)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)


@pytest.fixture
def page(browser, report, tmp_path):
    """A lone copy of the page, offline. It must ask for nothing else, and raise no error."""
    address = Path(shutil.copy(report / "index.html", tmp_path)).as_uri()
    page, events = browser.new_page(offline=True), []
    page.on("request", lambda request: events.append(request.url))
    for kind in ("pageerror", "console", "dialog"):
        page.on(kind, lambda event: events.append(str(event)))
    page.goto(address)
    yield page
    page.close()
    assert events == [address]


def shown_names(page):
    return page.locator(".standings:visible table").first.locator("td:nth-child(2)").all_inner_texts()


def test_names_and_reasons_stay_text_in_the_page(page):
    assert shown_names(page) == NAMES
    assert page.locator("#legend span").all_inner_texts() == NAMES
    assert page.inner_text("#entry-caption").startswith(f"{NAMES[3]}: collision")
    assert "<b>why</b>" in page.inner_text("#faults")
    assert page.locator("img, b").count() == 0


def test_tables_sort_by_number_with_blanks_last(page):
    heading = page.locator(".standings:visible th", has_text="time to goal")
    heading.click()
    assert shown_names(page) == [*NAMES[2::-1], NAMES[3]]  # 2, 9 and 10 s
    heading.click()
    assert shown_names(page) == NAMES


def test_plots_follow_the_chosen_track(page):
    assert page.locator("#time-plot polyline").count() == 4
    heights = page.locator("#compute-plot circle").evaluate_all(
        "dots => dots.map(dot => dot.cy.baseVal.value)"
    )
    assert [(heights[3] - height) / (heights[3] - heights[0]) for height in heights] == pytest.approx(
        [1, 2 / 3, 1 / 3, 0]
    )
    page.select_option("#track", "shifted")
    assert shown_names(page) == ["nmpc"]
    assert page.locator("#time-plot polyline").count() == 1
    assert page.is_hidden("#replays")


def test_a_failure_plays_beside_the_mpc_on_the_same_seed(page):
    def positions():
        return [
            page.locator(f"#{side}-scene ellipse.quad").first.get_attribute("cx")
            for side in ("entry", "baseline")
        ]

    assert page.inner_text("#baseline-caption").startswith("MPC: success")
    page.locator("#clock").fill("0")
    start = positions()
    assert start[0] == start[1]
    page.click("#play")
    page.locator("#play", has_text="Play").wait_for()
    crashed, arrived = (abs(float(end) - float(start[0])) for end in positions())
    assert 100 < crashed < 300 < arrived


def test_flights_of_different_lengths_show_the_same_moment(page):
    flight = {"times": [0, 1, 2], "bodies": [[0], [100], [300]], "people": [[0, 0], [50, 0], [50, 0, 9, 9]]}
    early, late = (
        page.evaluate("([flight, time]) => frameAt(flight, time)", [flight, at]) for at in (0.5, 1.25)
    )
    assert (early["now"], early["people"]) == ([50], [25, 0])
    assert (late["now"], late["people"]) == ([150], [50, 0])


def test_a_moving_goal_is_plotted_by_error_and_an_empty_room_has_no_clearance(tmp_path):
    result = made_up("nmpc", "sssc")
    episodes = result.episodes | {"error": [0.01, 0.01, 0.2, 5.0], "clearance": [10.0] * 4}
    results = [Result.model_validate(result.model_dump() | {"ranked_by": "error", "episodes": episodes})]
    write_report(tmp_path, build_board(results), results, None)
    data = re.search(r'type="application/json">(.*?)</script>', (tmp_path / "index.html").read_text())
    (view,) = json.loads(data[1])["views"]
    curve = view["rows"][0]["curve"]
    assert (view["axis"], view["end"]) == ("RMS error, m", pytest.approx(0.21))
    assert (curve[0], curve[len(curve) // 2], curve[-1]) == (0, 0.5, 0.75)
    assert "clearance" not in (tmp_path / "tables.md").read_text()


def test_conduct_privilege_and_warnings_are_in_every_format(tmp_path):
    warning = "=<b>36 m/s</b> & 100%"
    results = [
        with_conduct(made_up("nmpc", "ss"), warnings=[warning], time_over_person=1.25),
        with_conduct(made_up("oracle", "ss"), privileged=True),
        made_up("old", "ss"),
    ]
    write_report(tmp_path, build_board(results), results, None)
    for name, parts in {
        "index.html": ["nmpc<small>warning 1", ">bound<", "Warning 1: =&lt;b&gt;36 m/s&lt;/b&gt; &amp; 100%"],
        "tables.md": ["nmpc (warning 1)", "| bound | oracle (privileged) |", r"Warning 1: =\<b\>36 m/s"],
        "tables.tex": ["nmpc (warning 1)", "bound & oracle (privileged) &", r"\& 100\%}"],
    }.items():
        text = (tmp_path / name).read_text()
        assert [
            each for each in (*parts, "over a person s", "1.25", "that one policy") if each not in text
        ] == []
    with (tmp_path / "tables.csv").open(newline="") as file:
        found = [
            (row["warnings"], row["privileged"], row["time_over_person_mean"]) for row in csv.DictReader(file)
        ]
    assert found == [(f"'{warning}", "False", "1.25"), ("", "False", ""), ("", "True", "0.0")]
    assert read_board(tmp_path / "summary.json")["standings"][0]["rows"][0]["warnings"] == [warning]


def test_score_and_kind_are_in_every_format(tmp_path):
    results = [made_up("nmpc", "s" * 10), made_up("mine", "s" * 9 + "c", kind="learned")]
    write_report(tmp_path, build_board(results), results, None)
    for name in ("index.html", "tables.md", "tables.tex", "tables.csv", "summary.json"):
        text = (tmp_path / name).read_text()
        assert [
            each for each in ("kind", "model-based", "learned", "score", "0.41") if each not in text
        ] == []
    assert "| mine | learned | 0.410 (" in (tmp_path / "tables.md").read_text()


@pytest.fixture(scope="module")
def three_kinds(tmp_path_factory):
    """A report of two tasks, of which the hybrid flew one."""
    folder = tmp_path_factory.mktemp("kinds")
    results = [
        made_up("nmpc", "s" * 9 + "c", 4.0),
        made_up("straight", "c" * 10),
        with_conduct(made_up("oracle", "s" * 10, kind="model-based"), privileged=True),
        made_up("<b>net", "s" * 7 + "cct", 3.0, kind="learned"),
        made_up("worse", "s" * 5 + "c" * 5, kind="learned"),
        made_up("both", "s" * 10, 5.0, kind="hybrid"),
        made_up("unknown", "s" * 10, 1.0),
        made_up("nmpc", "s" * 10, 2.0, env="MAVPSlalom-v0"),
        made_up("<b>net", "c" * 10, kind="learned", env="MAVPSlalom-v0"),
        made_up("nmpc", "ss", track="shifted"),
    ]
    write_report(folder, build_board(results), results, None)
    return folder


def test_the_headline_has_the_best_entry_of_each_kind_and_the_unsafe_rate_first(three_kinds):
    text = (three_kinds / "tables.md").read_text()
    rows = [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("|")]
    head, _, first, second = rows[:4]
    assert head[2:5] == ["unsafe %: model-based", "unsafe %: learned", "unsafe %: hybrid"]
    assert [cell.partition(" (")[0] for cell in first] == [
        *("MAVPPillar-v0", "10", "10.0", "20.0", "0.0", "90.0", "70.0", "100.0"),
        *("4.00 s", "3.00 s", "5.00 s", r"nmpc, \<b\>net, both"),
    ]
    assert second[4:11] == ["-", "100.0", "0.0", "-", "2.00 s", "-", "-"]
    assert text.count("side by side") == 1  # one kind flew the other track
    assert r"unsafe \%: hybrid" in (three_kinds / "tables.tex").read_text()


def test_the_pages_headline_follows_the_chosen_tasks(browser, three_kinds):
    page = browser.new_page(offline=True)
    page.goto((three_kinds / "index.html").as_uri())
    entries = page.locator(".headline tr:visible td:last-child")
    assert entries.all_inner_texts() == ["nmpc, <b>net, both", "nmpc, <b>net"]
    page.select_option("#tasks", "MAVPSlalom-v0")
    assert entries.all_inner_texts() == ["nmpc, <b>net"]
    page.select_option("#track", "shifted")
    assert entries.count() == 0
    page.close()


def test_a_summary_of_a_newer_format_is_refused_by_name(report, tmp_path):
    (tmp_path / "new.json").write_text(
        json.dumps(read_board(report / "summary.json") | {"format_version": 2})
    )
    with pytest.raises(ConfigError, match=r"new\.json: format_version is 2"):
        read_board(tmp_path / "new.json")


# The keys that configs have gained since most of the committed board was flown. Empty this after `make board`.
LATER_KEYS = [
    "boxes.*.heading_deg",
    "min_humans",
    "people.give_way_chance",
    "people.reaction_time",
    "people.reactive",
    "people.shape",
    "people.size_drop",
    "reward.roughness",
    "speed_limit",
    "terminate_on_breach",
    "walkers.*.size",
]


def as_flown(config, path=""):
    if not isinstance(config, dict):
        return config
    return {
        key: as_flown(value, f"{path}{key}.")
        for key, value in config.items()
        if not any(fnmatch(path + key, later) for later in LATER_KEYS)
    }


def test_the_committed_boards_cases_are_still_those_of_its_suite():
    board = json.loads((DOCS / "leaderboard.json").read_text())
    suite = shipped_suite(board["suite"], board["suite_version"])
    flown = {
        (each["track"], each["title"]): each["config_hash"]
        for each in board["standings"]
        if "config_hash" in each
    }
    assert board["suite_version"] == suite.version
    assert len(flown) == len(suite.cases())
    for case in suite.cases():
        config = as_flown(case.config)
        if case.task != "waypoints":  # which has always had this key
            assert config.pop("cylinders") == {}
        with_or_without_later_keys = case.config_hash, config_hash(case.env, config, case.seeds)
        assert flown[case.track, case.env] in with_or_without_later_keys, (
            f"{case.env} has changed. Raise the suites' versions if they were released, and run `make board`."
        )


def test_the_committed_page_shows_the_committed_board():
    page = (DOCS / "board.html").read_text(encoding="utf-8")
    views = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])["views"]
    board = read_board(DOCS / "leaderboard.json")
    shown, saved = (
        [row["unsafe_rate"] for table in tables for row in table["rows"]]
        for tables in (views, board["standings"])
    )
    assert shown == pytest.approx(saved, rel=1e-4)
    assert len(page) < 2**20
    linked = re.findall(r'<a href="(.*?)">', (DOCS / "results.md").read_text(encoding="utf-8"))
    assert linked == ["board.html", "leaderboard.json"]
    assert f"html_extra_path = {json.dumps(linked)}" in (DOCS / "conf.py").read_text(encoding="utf-8")


def test_the_charts_are_saved_for_a_paper(report):
    names = {path.name for path in (report / "charts").iterdir()}
    charts = ("unsafe", "success", "compute")
    assert names == {
        f"{track}.MAVPPillar-v0.{chart}.pdf" for track in ("nominal", "shifted") for chart in charts
    }
    assert (report / "charts" / min(names)).read_bytes().startswith(b"%PDF")


def test_the_page_charts_the_unsafe_rate(page):
    heights = page.locator("#unsafe-plot rect").evaluate_all(
        "bars => bars.map(bar => bar.height.baseVal.value)"
    )
    assert [height / heights[3] for height in heights] == pytest.approx([0, 0, 2 / 3, 1])


@pytest.mark.slow
def test_each_cause_is_replayed_once_and_no_entry_beside_itself(tmp_path):
    suite = {"name": "short", "version": 1, "tracks": {"nominal": {"time_limit": 2, "n_humans": 8}}}
    suite |= {"episodes": 8, "environments": [{"env": "MAVPHumans-v0"}]}
    (tmp_path / "suite.yaml").write_text(json.dumps(suite))
    for line in (
        f"leaderboard --suite {tmp_path}/suite.yaml --policy nmpc --policy straight --out {tmp_path}/results",
        f"report {tmp_path}/results --out {tmp_path}/out --charts svg",
    ):
        done = CliRunner().invoke(build_app(), [*line.split(), "--workers", "1"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
    (view,) = json.loads(
        re.search(r'type="application/json">(.*)</script>', (tmp_path / "out/index.html").read_text())[1]
    )["views"]
    shown = sorted((each["entry"], each["cause"], each["alone"]) for each in view["failures"])
    assert shown == [
        ("nmpc", "timeout", True),
        ("straight", "collision", False),
        ("straight", "timeout", False),
    ]
    assert len(list((tmp_path / "out/charts").glob("*.svg"))) == 3
