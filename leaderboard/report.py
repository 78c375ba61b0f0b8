"""The report: one page that needs nothing else, and the same tables as Markdown, LaTeX and CSV."""

import base64
import collections
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from mavp_gym.agents.policies.bundle import PolicyBundle
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.episodes import fly_episode
from mavp_gym.formats.files import write_text
from mavp_gym.jobs import Runner
from mavp_gym.leaderboard import exports, tables
from mavp_gym.leaderboard.board import BASELINE, Scope, board_text, scopes
from mavp_gym.leaderboard.flying import case_env
from mavp_gym.leaderboard.ranking import RULE, Contender
from mavp_gym.leaderboard.replay import Replay, record_replay
from mavp_gym.leaderboard.results import REPORT_FILE, Result
from mavp_gym.leaderboard.suite import Case

ASSETS = Path(__file__).parent / "page"
PAGE = "index.html"
CURVE_POINTS = 80
MAX_REASONS = 5
PLOTTED = ("entry", "privileged", "success_rate", "success_rate_ci", "decision_ms_median")
Flights = dict[tuple[str, str], dict[int, Replay]]  # by track and environment, and then by seed


def fly_baseline(runner: Runner, results: Sequence[Result]) -> Flights:
    """The MPC on every seed that has a replay. Cases that this installation cannot build alike are left out."""
    wanted: dict[tuple[str, str], tuple[Result, set[int]]] = {}
    for result in results:
        seeds = wanted.setdefault((result.track, result.env), (result, set()))[1]
        seeds.update(replay.seed for replay in result.replays)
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
    folder: Path, board: dict[str, Any], results: Sequence[Result], flights: Flights | None
) -> None:
    """Without `flights`, the page has no replays."""
    write_text(folder / REPORT_FILE, board_text(board))
    write_text(folder / "tables.md", exports.to_markdown(board))
    write_text(folder / "tables.tex", exports.to_latex(board))
    write_text(folder / "tables.csv", exports.to_csv(board))
    write_text(folder / PAGE, _page(board, results, flights))


def _page(board: dict[str, Any], results: Sequence[Result], flights: Flights | None) -> str:
    views = [
        _view(scope, standings, flights)
        for scope, standings in zip(scopes(results), board["standings"], strict=True)
    ]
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
        sections=[(each, tables.heading(each), tables.all_tables(each)) for each in board["standings"]],
        faults=_faults(results),
        data={"entries": sorted({result.entry for result in results}), "views": views},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _view(scope: Scope, standings: dict[str, Any], flights: Flights | None) -> dict[str, Any]:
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
            {key: row.get(key) for key in PLOTTED} | {"curve": curves[row["entry"]]}
            for row in standings["rows"]
        ],
    }
    if len(scope.envs) == 1 and flights is not None:
        baseline = flights.get((scope.track, scope.title), {})
        margin = results[0].config.get("keep_out")
        zone = {} if margin is None else {"keep_out": round(100 * margin)}  # cm
        view["baseline"] = {seed: replay.model_dump() | zone for seed, replay in baseline.items()}
        view["failures"] = [
            {"entry": result.entry, "run": result.run, "replay": replay.model_dump() | zone}
            for result in results
            for replay in result.replays
        ]
    return view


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
