"""The report: one page that needs nothing else, and the same tables as Markdown, LaTeX and CSV."""

import base64
import collections
import hashlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from mavp_gym.agents.policies.bundle import PolicyBundle
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.episodes import fly_episode
from mavp_gym.evaluation.records import list_failures
from mavp_gym.formats.files import write_text
from mavp_gym.jobs import Runner
from mavp_gym.leaderboard import exports, tables
from mavp_gym.leaderboard.board import BASELINE, Scope, board_text, is_baseline, scopes
from mavp_gym.leaderboard.charts import COLOURS, write_charts
from mavp_gym.leaderboard.flying import case_env
from mavp_gym.leaderboard.headline import headlines
from mavp_gym.leaderboard.ranking import RULE, Contender
from mavp_gym.leaderboard.replay import Replay, first_of_each, record_replay
from mavp_gym.leaderboard.results import REPORT_FILE, Result
from mavp_gym.leaderboard.suite import Case
from mavp_gym.sim.failures import failure_text

ASSETS = Path(__file__).parent / "page"
PAGE = "index.html"
CURVE_POINTS = 80
MAX_REASONS = 5
PLOTTED = (
    *("entry", "privileged", "decision_ms_median"),
    *("success_rate", "success_rate_ci", "unsafe_rate", "unsafe_rate_ci"),
)
Flights = dict[tuple[str, str], dict[int, Replay]]  # by track and environment, and then by seed


def fly_baseline(runner: Runner, results: Sequence[Result]) -> Flights:
    """The MPC on the seeds of the other entries' replays, in the cases that this installation builds alike."""
    wanted: dict[tuple[str, str], tuple[Result, set[int]]] = {}
    for result in results:
        seeds = wanted.setdefault((result.track, result.env), (result, set()))[1]
        if not is_baseline(result):
            seeds.update(replay.seed for replay in first_of_each(result.replays))
    jobs = {}
    for key, (result, seeds) in wanted.items():
        try:
            case = result.case()
            config = result.completed_config()
        except (ConfigError, ImportError):
            continue
        if seeds and case.config == config:
            jobs[key] = case, sorted(seeds)
    return dict(zip(jobs, runner.map(_fly_baseline, jobs.values()), strict=True))


def _fly_baseline(job: tuple[Case, list[int]]) -> dict[int, Replay]:
    case, seeds = job
    try:
        env = case_env(case)
        policy = PolicyBundle(BASELINE, "expert", BASELINE).load(env)
        simulator = env.simulator.sibling(1)
    except (ConfigError, ImportError):  # no expert for this task, or no PyBullet
        return {}
    return {seed: record_replay(env, simulator, fly_episode(env, simulator, policy, seed)) for seed in seeds}


def write_report(
    folder: Path,
    board: dict[str, Any],
    results: Sequence[Result],
    flights: Flights | None,
    charts: str | None = None,
    runner: Runner | None = None,
) -> None:
    """Without `flights`, the page has no replays. `charts` is the suffix of the charts' files, or None for none.

    The charts are drawn by `runner`, if there is one.
    """
    entries = sorted({result.entry for result in results})
    colours = dict(zip(entries, itertools.cycle(COLOURS)))
    views = [
        _view(scope, standings, flights, colours)
        for scope, standings in zip(scopes(results), board["standings"], strict=True)
    ]
    write_text(folder / REPORT_FILE, board_text(board))
    write_text(folder / "tables.md", exports.to_markdown(board))
    write_text(folder / "tables.tex", exports.to_latex(board))
    write_text(folder / "tables.csv", exports.to_csv(board))
    write_text(folder / PAGE, _page(board, results, views))
    if charts:
        write_charts(folder, views, charts, runner)


def _page(board: dict[str, Any], results: Sequence[Result], views: list[dict[str, Any]]) -> str:
    script = (ASSETS / "page.js").read_text(encoding="utf-8")
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template("page.html").render(
        title=tables.title(board),
        rule=RULE,
        notes=tables.NOTES,
        machines=board["machines"],
        headlines=headlines(board),
        sections=[(each, tables.heading(each), tables.all_tables(each)) for each in board["standings"]],
        faults=_faults(results),
        data={"views": views},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _view(
    scope: Scope, standings: dict[str, Any], flights: Flights | None, colours: dict[str, str]
) -> dict[str, Any]:
    """What the script draws for one table."""
    results = [result for contender in scope.contenders for result in contender.results]
    # Where the goal moves, every success takes the whole time, and it is the error that tells them apart.
    figure, label = ("error", "RMS error, m") if standings["follows"] else ("time_to_goal", "time, s")
    most = max(result.records[figure][result.records["success"]].max(initial=0) for result in results)
    limits = np.linspace(0, 1.05 * (most or 1), CURVE_POINTS)
    curves = {contender.name: _curve(contender, figure, limits) for contender in scope.contenders}
    view = {
        "track": scope.track,
        "title": scope.title,
        "envs": scope.envs,
        "axis": label,
        "end": limits[-1],
        "rows": [
            {key: row.get(key) for key in PLOTTED}
            | {"curve": curves[row["entry"]], "colour": colours[row["entry"]]}
            for row in standings["rows"]
        ],
    }
    if len(scope.envs) == 1 and flights is not None:
        baseline = flights.get((scope.track, scope.title), {})
        margin = results[0].config.get("keep_out")
        zone = {} if margin is None else {"keep_out": round(100 * margin)}  # cm
        view["baseline"] = {seed: replay.model_dump() | zone for seed, replay in baseline.items()}
        view["failures"] = [
            failure | {"replay": failure["replay"] | zone}
            for contender in scope.contenders
            for failure in _failures(contender, baseline)
        ]
    return view


def _failures(contender: Contender, baseline: dict[int, Replay]) -> list[dict[str, Any]]:
    """An entry's first replay of each cause, over all its runs on one case."""
    listed = [(result, list_failures(result.records)) for result in contender.results]
    counts = collections.Counter(failure["cause"] for _, failures in listed for failure in failures)
    shown: dict[str, dict[str, Any]] = {}
    for result, failures in listed:
        by_seed = {failure["seed"]: failure for failure in failures}
        for replay in result.replays:
            failure = by_seed.get(replay.seed)
            if failure and failure["cause"] not in shown:
                shown[failure["cause"]] = {
                    "entry": result.entry,
                    "run": result.run,
                    "cause": failure["cause"],
                    "episodes": counts[failure["cause"]],
                    "text": failure_text(failure),
                    "time": failure["time"],
                    "replay": replay.model_dump(),
                    # The MPC may also have entered under a file of settings that change nothing.
                    "alone": is_baseline(result) or _same_flight(replay, baseline.get(replay.seed)),
                }
    return sorted(shown.values(), key=lambda each: -each["episodes"])


def _same_flight(replay: Replay, other: Replay | None) -> bool:
    return other is not None and replay.bodies == other.bodies


def _curve(contender: Contender, figure: str, limits: np.ndarray) -> list[float]:
    """The share of episodes that succeed with the figure within each limit."""

    def share(result: Result) -> np.ndarray:
        values = np.sort(result.records[figure][result.records["success"]])
        return np.searchsorted(values, limits, side="right") / len(result.records)

    shares = [np.mean([share(result) for result in runs], axis=0) for runs in contender.cases]
    return np.mean(shares, axis=0).round(3).tolist()


def _faults(results: Sequence[Result]) -> list[tuple[str, str, str, int, str]]:
    return [
        (result.entry, result.track, result.env, count, reason)
        for result in results
        for reason, count in collections.Counter(result.faults.values()).most_common(MAX_REASONS)
    ]
