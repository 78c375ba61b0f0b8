"""From result files to standings: plain data, of which every table and the page are made."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mavp_gym import formats
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.records import ACCESS, FLAGS
from mavp_gym.evaluation.summary import task_failures
from mavp_gym.leaderboard.ranking import RATIOS, Contender, compare, rank
from mavp_gym.leaderboard.results import SUITE_KEYS, Result, read_json, read_result, summarise_result
from mavp_gym.leaderboard.statistics import (
    Difference,
    Estimate,
    interquartile_mean,
    mean_score,
    median,
    paired_difference,
    rate,
)
from mavp_gym.leaderboard.suite import difference
from mavp_gym.leaderboard.tables import CONDUCT_COLUMNS
from mavp_gym.registry import env_ids

FORMAT = "mavp-gym board"
BASELINE = "nmpc"  # the spec of the policy that the others are set against
TRACKS = ("field", "nominal", "sensing", "shifted", "pybullet")  # shown first, in this order
# A board without this key has Wilson's and bootstrap intervals, which can be too narrow.
INTERVALS = "jackknife"
RANKING = "score"  # a board without this key was ranked by unsafe endings, success and time in turn
FLOWN_BY = "tasks flown by"
PEOPLE_RULES = ("keep_out", "speed_limit")  # breaking either is a breach


def is_baseline(result: Result) -> bool:
    return result.policy.strip().lower() == BASELINE


@dataclasses.dataclass(frozen=True)
class Scope:
    """Cases of one track that are ranked together, with the entries that flew them all."""

    track: str
    title: str
    envs: list[str]
    contenders: list[Contender]

    @property
    def baseline(self) -> Contender | None:
        for each in self.contenders:
            if not each.privileged and all(map(is_baseline, each.results)):
                return each
        return None


def read_comparable(paths: Iterable[Path]) -> list[Result]:
    """The results, if all are of one version of one suite and each case has one config."""
    firsts: dict[tuple[str, ...], tuple[Path, Result]] = {}
    found: dict[tuple[object, ...], tuple[Path, Result]] = {}
    for path in paths:
        result = read_result(path)
        for key, compared in (((), SUITE_KEYS), ((result.track, result.env), result.setting)):
            other_path, other = firsts.setdefault(key, (path, result))
            theirs, ours = ({name: each.setting[name] for name in compared} for each in (other, result))
            if differs := difference(theirs, ours):
                raise ConfigError(f"{other_path} and {path} cannot be compared: {differs}.")
        other_path, other = found.setdefault(
            (result.entry, result.track, result.env, result.run), (path, result)
        )
        if (other.policy_hash, other.expert_hash) != (result.policy_hash, result.expert_hash):
            raise ConfigError(f"{other_path} and {path} are different policies, both named {result.entry!r}.")
    return [found[place][1] for place in sorted(found)]


def scopes(results: Sequence[Result]) -> Iterator[Scope]:
    """For each track: all its environments, those of each vehicle, those that each entry flew, and each alone."""
    for track in _ordered((result.track for result in results), TRACKS):
        table: dict[str, dict[str, list[Result]]] = {}
        vehicles = {}
        for result in results:
            if result.track == track:
                table.setdefault(result.entry, {}).setdefault(result.env, []).append(result)
                vehicles[result.env] = result.vehicle
        envs = _ordered(vehicles, env_ids())
        groups = {"all tasks": envs} if len(envs) > 1 else {}
        for vehicle in dict.fromkeys(vehicles[env] for env in envs):
            if 1 < len(own := [env for env in envs if vehicles[env] == vehicle]) < len(envs):
                groups[f"{vehicle} tasks"] = own
        for name, cases in sorted(table.items()):
            if len(own := [env for env in envs if env in cases]) > 1 and own not in groups.values():
                groups[f"{FLOWN_BY} {name}"] = own
        groups |= {env: [env] for env in envs}
        for title, group in sorted(groups.items(), key=lambda item: -len(item[1])):
            contenders = [
                Contender(name, [cases[env] for env in group])
                for name, cases in sorted(table.items())
                if cases.keys() >= set(group)
            ]
            if contenders:
                yield Scope(track, title, group, contenders)


def _ordered(names: Iterable[str], known: Sequence[str]) -> list[str]:
    return sorted(set(names), key=lambda name: (known.index(name) if name in known else len(known), name))


def build_board(results: Sequence[Result], by_case: bool = True) -> dict[str, Any]:
    """Without `by_case`, a table is kept only if it holds an entry that no earlier one of its track does."""
    chosen: list[Scope] = []
    for scope in scopes(results):
        shown = {each.name for wider in chosen if wider.track == scope.track for each in wider.contenders}
        if by_case or not shown >= {each.name for each in scope.contenders}:
            chosen.append(scope)
    machines = {machine.model_dump_json(): machine for result in results for machine in result.machines}
    return {
        "format": FORMAT,
        "format_version": formats.BOARD.version,
        "suite": results[0].suite,
        "suite_version": results[0].suite_version,
        "intervals": INTERVALS,
        "ranking": RANKING,
        "machines": [machine.model_dump() for machine in machines.values()],
        "standings": [_standings(scope) for scope in chosen],
    }


def _standings(scope: Scope) -> dict[str, Any]:
    ranks = rank(scope.contenders)
    baseline = scope.baseline
    firsts = [runs[0] for runs in scope.contenders[0].cases]
    rows = []
    for contender in scope.contenders:
        place = ranks.get(contender.name)
        row: dict[str, Any] = {
            "entry": contender.name,
            "kind": contender.kind,
            "runs": max(len(runs) for runs in contender.cases),
            "intervals_of": "method" if min(len(runs) for runs in contender.cases) > 1 else "policy",
            "rank": place,
            "tied": sum(other == place for other in ranks.values()) > 1,
        }
        row |= _figure("score", mean_score(contender.samples["score"]))
        row |= _case_figures(contender) if len(scope.envs) == 1 else _mean_conduct(contender)
        row |= {name: any(getattr(result, name) for result in contender.results) for name in ACCESS}
        row["warnings"] = list(
            dict.fromkeys(text for result in contender.results for text in result.warnings)
        )
        row |= _figure("success_rate", rate(contender.samples["success"]))
        row |= _figure("unsafe_rate", rate(contender.samples["unsafe"]))
        if sum(map(len, contender.cases)) > 1:
            row |= _figure("success_iqm", interquartile_mean(contender.samples["success"]))
        if baseline and baseline is not contender:
            row |= _against(contender, baseline)
        rows.append(row | _decisions(contender))
    rows.sort(key=lambda row: (row["privileged"], -row["score"], row["entry"]))
    head: dict[str, Any] = {
        "track": scope.track,
        "title": scope.title,
        "envs": scope.envs,
        "episodes": sum(len(result.seeds) for result in firsts),
        "follows": all(result.follows for result in firsts),
        "keep_out": any(result.config.get(rule) is not None for result in firsts for rule in PEOPLE_RULES),
    }
    if len(firsts) == 1:
        head["config_hash"] = _latest_config_hash(scope)
    return head | {"rows": rows}


def _latest_config_hash(scope: Scope) -> str:
    """Of a case, as it was flown. A result of an earlier release lacks later keys, so one that has them goes first."""
    results = [result for contender in scope.contenders for result in contender.results]
    complete = [result for result in results if result.config == result.setting["config"]]
    return (complete or results)[0].config_hash


def _against(contender: Contender, baseline: Contender) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, found in compare(contender.samples, baseline.samples).items():
        if name not in RATIOS:
            figures |= _figure(f"{name}_difference", found)
        elif plain := paired_difference(contender.samples[name], baseline.samples[name]):
            figures |= _figure(f"{name}_ratio", found.as_ratio()) | _figure(f"{name}_difference", plain)
            figures[f"{name}_episodes"] = found.episodes
    return figures


def _figure(name: str, estimate: Estimate | Difference) -> dict[str, Any]:
    return {name: estimate.value, f"{name}_ci": estimate.interval}


def _summary(runs: Sequence[Result]) -> dict[str, Any]:
    """Of all runs' episodes together."""
    return summarise_result(np.hstack([run.records for run in runs]), np.hstack([run.faulty for run in runs]))


def _case_figures(contender: Contender) -> dict[str, Any]:
    """The summary's intervals are for one policy. With several runs, they are made anew or left out."""
    (runs,) = contender.cases
    summary = _summary(runs)
    kept = {key: value for key, value in summary.items() if len(runs) == 1 or not key.endswith("_ci")}
    del kept["episodes"]
    endings = [
        {name: run.records[name] for name in FLAGS}
        | {"failure": task_failures(run.records) & ~run.faulty, "fault": run.faulty}
        for run in runs
    ]
    for name in endings[0]:
        kept |= _figure(f"{name}_rate", rate([contender.sample([each[name] for each in endings])]))
    if len(runs) > 1 and summary["time_to_goal_median"] is not None:
        times = [np.where(run.records["success"], run.records["time_to_goal"], np.nan) for run in runs]
        kept |= _figure("time_to_goal_median", median(contender.sample(times)))
    return kept | {"policy_hashes": [result.policy_hash for result in runs]}


def _mean_conduct(contender: Contender) -> dict[str, float]:
    """Each figure over the tasks to which it applies. Nothing, if a result lacks conduct figures."""
    if any(result.unrecorded for result in contender.results):
        return {}
    summaries = [_summary(runs) for runs in contender.cases]
    figures = {column.key: [each.get(column.key) for each in summaries] for column in CONDUCT_COLUMNS}
    known = {key: [value for value in values if value is not None] for key, values in figures.items()}
    return {key: float(np.mean(values)) for key, values in known.items() if values}


def _decisions(contender: Contender) -> dict[str, float]:
    timed = [result.decisions for result in contender.results if result.decisions]
    if not timed:
        return {}
    return {
        "decision_ms_median": float(np.median([each.decision_ms_median for each in timed])),
        "decision_ms_p99": max(each.decision_ms_p99 for each in timed),
        "missed_deadline_rate": float(np.mean([each.missed_deadline_rate for each in timed])),
    }


def read_board(path: Path) -> dict[str, Any]:
    return formats.BOARD.upgrade(read_json(path, FORMAT, "a summary of `mavp report`"), str(path))


def board_text(board: dict[str, Any]) -> str:
    """As JSON with five significant digits and a line for each row, so that it can be kept under version control."""
    rounded = json.loads(json.dumps(board), parse_float=lambda text: float(f"{float(text):.5g}"))
    text = json.dumps(rounded, separators=(",", ":"), allow_nan=False)
    return text.replace('{"entry":', '\n {"entry":').replace('{"track":', '\n{"track":') + "\n"
