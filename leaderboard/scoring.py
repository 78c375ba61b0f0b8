"""Running entries on a suite. Each case is saved as it ends, and a rerun flies only what is missing."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mavp_gym import formats
from mavp_gym.agents.policies.bundle import PolicyBundle
from mavp_gym.agents.policies.specs import SHIPPED
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.records import figure_names, list_failures
from mavp_gym.evaluation.summary import summarise_decisions
from mavp_gym.experts.registry import expert_names
from mavp_gym.jobs import Runner
from mavp_gym.leaderboard import flying
from mavp_gym.leaderboard.entries import Entry
from mavp_gym.leaderboard.flying import Block, Job
from mavp_gym.leaderboard.replay import first_of_each
from mavp_gym.leaderboard.results import (
    FORMAT,
    SUITE_KEYS,
    Result,
    describe,
    mark_faults,
    read_json,
    read_result,
    summarise_result,
    write_result,
)
from mavp_gym.leaderboard.suite import Case, Suite, difference, shipped_suite
from mavp_gym.leaderboard.verification import flies_as_recorded


@dataclasses.dataclass(eq=False)
class Attempt:
    """One entry on one case."""

    entry: Entry
    case: Case
    bundle: PolicyBundle
    path: Path
    finished: bool = False
    outdated: bool = False  # the policy no longer flies as its stored result says
    declined: str | None = None
    parts: dict[int, Block] = dataclasses.field(default_factory=dict)  # by first seed, until all are there


@dataclasses.dataclass
class Scoring:
    suite: Suite
    runner: Runner
    timeout: float = flying.DEFAULT_TIMEOUT
    overwrite: bool = False  # results of another policy or config are replaced, instead of refused
    recheck: bool = False  # each finished case's first episode is flown, to see that it still holds
    reuse: Sequence[Path] = ()  # folders whose results of the same flights are copied, whatever their suite

    def plan(self, entries: Sequence[Entry], cases: Sequence[Case], folder: Path) -> list[Attempt]:
        """What there is to fly, with what `folder` already holds marked as finished."""
        if missing := [str(path) for path in self.reuse if not path.is_dir()]:
            raise ConfigError(f"There is no folder {missing[0]} to reuse results from.")
        attempts = []
        # Users' own go first, so that one that cannot be loaded is refused at once.
        for entry in sorted(entries, key=lambda entry: entry.bundle.form in ("expert", *SHIPPED)):
            own = [_attempt(entry, case, folder) for case in cases]
            _require_a_case(own)
            attempts += own
        for attempt in attempts:
            if not attempt.declined and attempt.path.exists():
                attempt.finished = self._accept(attempt, self._mismatch(attempt))
        self._spot_check([attempt for attempt in attempts if attempt.finished])
        _drop_superseded_runs(attempts, folder)
        self._copy_flown([each for each in attempts if not (each.finished or each.declined or each.outdated)])
        return attempts

    def _mismatch(self, attempt: Attempt) -> str | None:
        try:
            result = read_result(attempt.path)
        except ConfigError as error:
            return str(error)
        found = self._difference(attempt, result)
        return found and f"{attempt.path} is from another run: {found}."

    def _difference(self, attempt: Attempt, result: Result, ignored: Sequence[str] = ()) -> str | None:
        case = attempt.case
        wanted = describe(self.suite.name, self.suite.version, case.seeds, case.config, case.ranked_by)
        wanted["the policy's hash"] = attempt.bundle.digest()
        stored = result.setting | {"the policy's hash": result.policy_hash}
        found = difference(stored | {key: wanted[key] for key in ignored}, wanted)
        if not found and result.expert_hash != attempt.bundle.expert_digest(case.task):
            return "the experts' source or tuned settings have changed since"
        return found

    def _copy_flown(self, attempts: Sequence[Attempt]) -> None:
        """Finish those that were flown for another suite, or for another version of this one."""
        found = {attempt: result for attempt in attempts if (result := self._same_flights(attempt))}
        doubtful = [attempt for attempt in found if self._needs_check(attempt)]
        verdicts = flies_as_recorded(self.runner, ((found[attempt], attempt.bundle) for attempt in doubtful))
        changed = {attempt for attempt, same in zip(doubtful, verdicts, strict=True) if not same}
        for attempt, result in found.items():
            if attempt not in changed:
                write_result(attempt.path, result)
                attempt.finished = True

    def _same_flights(self, attempt: Attempt) -> Result | None:
        """A stored result that differs only in its labels, with those of `attempt`. Its config stays as flown."""
        case = attempt.case
        paths = [path for folder in self.reuse for path in attempt.entry.saved_tracks(folder, case.env)]
        for path in (attempt.path, *paths):
            try:
                result = read_result(path)
            except ConfigError:  # missing or damaged, so the case is flown
                continue
            if result.env == case.env and not self._difference(attempt, result, ignored=SUITE_KEYS):
                labels = {
                    "suite": self.suite.name,
                    "suite_version": self.suite.version,
                    "track": case.track,
                    "overrides": case.overrides,
                }
                return Result.model_validate(result.model_dump() | labels)
        return None

    def _needs_check(self, attempt: Attempt) -> bool:
        """A factory may read weights that its hash does not cover."""
        return self.recheck or attempt.bundle.form == "factory"

    def _accept(self, attempt: Attempt, mismatch: str | None) -> bool:
        if mismatch and not self.overwrite:
            raise FileExistsError(f"{mismatch} Choose another --out, or pass --overwrite to replace it.")
        return not mismatch

    def _spot_check(self, finished: Sequence[Attempt]) -> None:
        """Without `recheck`, one case of a factory stands for all of them."""
        groups: dict[object, list[Attempt]] = {}
        for attempt in finished:
            if self._needs_check(attempt):
                key = attempt if self.recheck else (attempt.entry.name, attempt.entry.run)
                groups.setdefault(key, []).append(attempt)
        checks = ((read_result(group[0].path), group[0].bundle) for group in groups.values())
        verdicts = flies_as_recorded(self.runner, checks)
        for group, same in zip(groups.values(), verdicts, strict=True):
            for attempt in group if not same else ():
                message = f"{attempt.entry.name} no longer flies as it did in {attempt.path}."
                attempt.finished = self._accept(attempt, message)
                attempt.outdated = True

    def run(
        self, attempts: Sequence[Attempt], progress: Callable[[int], object] = lambda episodes: None
    ) -> None:
        owners: dict[int, Attempt] = {}

        def jobs() -> Iterator[Job]:
            for attempt in attempts:
                for seeds in flying.blocks(attempt.bundle, attempt.case.seeds):
                    if attempt.finished or attempt.declined:
                        progress(len(seeds))
                    else:
                        job = self._job(attempt, seeds)
                        owners[id(job)] = attempt
                        yield job

        for job, block in self.runner.supervise(flying.fly_block, jobs()):
            attempt = owners.pop(id(job))
            attempt.parts[job.seeds[0]] = block
            progress(len(job.seeds))
            if block.declined:
                attempt.declined = block.declined
                _require_a_case([other for other in attempts if other.entry is attempt.entry])
            elif not attempt.declined and len(attempt.parts) == len(
                flying.blocks(attempt.bundle, attempt.case.seeds)
            ):
                whole = flying.join([attempt.parts.pop(seed) for seed in sorted(attempt.parts)])
                write_result(attempt.path, self._result(attempt, whole))
                attempt.finished = True

    def _job(self, attempt: Attempt, seeds: range) -> Job:
        # Blocks that are back all come before this one, so their failures are the earlier ones.
        replayed = frozenset(replay.outcome for part in attempt.parts.values() for replay in part.replays)
        return Job(
            attempt.bundle, attempt.case, seeds, self.timeout, self.runner.remote, replayed, timed=True
        )

    def _result(self, attempt: Attempt, block: Block) -> Result:
        case = attempt.case
        records = block.episodes
        milliseconds = 1e3 * np.array(block.seconds)
        mark_faults(records, block.faults, case.config["control_period"])
        decisions = None
        if len(milliseconds):
            decisions = {"count": len(milliseconds)} | summarise_decisions(
                milliseconds, case.config["control_period"]
            )
        values = {
            "format": FORMAT,
            "format_version": formats.RESULT.version,
            "entry": attempt.entry.name,
            "run": attempt.entry.run,
            "policy": attempt.bundle.spec,
            "kind": block.kind,
            "policy_hash": attempt.bundle.digest(),
            "expert_hash": attempt.bundle.expert_digest(case.task),
            "privileged": bool(records["privileged"].any()),
            "onboard_images": bool(records["onboard_images"].any()),
            "warnings": block.warnings,
            "suite": self.suite.name,
            "suite_version": self.suite.version,
            "track": case.track,
            "env": case.env,
            "vehicle": case.vehicle,
            "ranked_by": case.ranked_by,
            "first_seed": case.seeds.start,
            "config_hash": case.config_hash,
            "timeout": self.timeout,
            "machines": block.machines,
            "summary": summarise_result(records, np.isin(records["seed"], list(block.faults))),
            "decisions": decisions,
            "overrides": case.overrides,
            "config": case.config,
            "faults": block.faults,
            "episodes": {name: records[name].tolist() for name in figure_names(records.dtype)},
            "failures": list_failures(records),
            "replays": first_of_each(block.replays),
        }
        return Result.model_validate(values)


def version_in(folder: Path, suite: Suite) -> Suite:
    """The version of a shipped suite whose results `folder` holds, so that a run of an earlier release continues."""
    versions = set()
    for path in folder.glob("*/[!.]*.json"):
        with contextlib.suppress(ConfigError):  # `plan` names a damaged file, if it is in the way
            stored = read_json(path, FORMAT, "a result")
            if stored.get("suite") == suite.name:
                versions.add(str(stored.get("suite_version")))
    earlier = [version for version in range(1, suite.version) if versions == {str(version)}]
    return (shipped_suite(suite.name, earlier[0]) if earlier else None) or suite


def _attempt(entry: Entry, case: Case, folder: Path) -> Attempt:
    attempt = Attempt(entry, case, entry.bundle, entry.result_path(folder, case))
    if entry.bundle.form == "expert" and entry.bundle.target not in expert_names(case.task):
        attempt.declined = f"{case.env} has no expert {entry.bundle.target!r}."
    try:
        attempt.bundle = entry.bundle.for_env(case.env)
    except ConfigError as error:
        attempt.declined = str(error)
    return attempt


def _drop_superseded_runs(attempts: Sequence[Attempt], folder: Path) -> None:
    """Where a result is being replaced, the further runs of what had its name would be averaged with it."""
    given = {attempt.path for attempt in attempts}
    for attempt in attempts:
        if not (attempt.finished or attempt.declined) and attempt.path.exists():
            for path in set(attempt.entry.saved_runs(folder, attempt.case)) - given:
                path.unlink()


def _require_a_case(attempts: Sequence[Attempt]) -> None:
    if all(attempt.declined for attempt in attempts):
        raise ConfigError(f"{attempts[0].bundle.spec} can fly none of the cases. {attempts[0].declined}")
