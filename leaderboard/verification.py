"""Checking a result: against itself, its suite and the policy's hash, and by flying episodes again."""

import dataclasses
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mavp_gym import __version__
from mavp_gym.agents.policies.bundle import PolicyBundle
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.records import FAILURE_FIELDS, outcome_of
from mavp_gym.experts.registry import expert_names
from mavp_gym.jobs import Runner, Worker
from mavp_gym.leaderboard import flying
from mavp_gym.leaderboard.flying import Block, Job
from mavp_gym.leaderboard.machine import this_machine
from mavp_gym.leaderboard.results import Result, summarise_result
from mavp_gym.leaderboard.suite import Suite, difference, shipped_suite

MAX_TIMEOUT = 60.0  # s; a file that was sent must not decide how long a hanging policy is waited for
# Another machine's rounding changes up to 7% of a planning layer's episodes, so a small sample may fail by chance.
SECOND_SAMPLE_FACTOR = 10


@dataclasses.dataclass(frozen=True)
class Tolerance:
    figures: float  # absolute and relative
    differing_share: float  # the share of episodes that may differ


SAME_MACHINE = Tolerance(1e-9, 0.0)
OTHER_MACHINE = Tolerance(1e-3, 0.1)


@dataclasses.dataclass(frozen=True)
class Verdict:
    problems: list[str]
    flown: int = 0
    differing: int = 0
    same_machine: bool = False


def verify(
    runner: Runner, result: Result, bundle: PolicyBundle, sample: int, suite: Suite | None = None
) -> Verdict:
    """The sample is drawn afresh each time, so that nobody can know which episodes are safe to edit.

    The result must be of `suite`, which by default is the shipped one of its name and version, if there is one.
    """
    bundle = bundle.for_env(result.env)
    case = result.case()
    problems = result.inconsistencies() + _summary_problems(result) + _suite_problems(result, suite)
    if not has_hash(bundle, result):
        problems.append(
            f"the policy is another one: its hash is {bundle.digest():.12}, not {result.policy_hash:.12}"
        )
    if found := difference(result.completed_config(), case.config, "config"):
        problems.append(f"it is not of this installation's environment: {found}")
    if result.ranked_by != case.ranked_by:
        problems.append(f"it is ranked by {result.ranked_by}, and its task by {case.ranked_by}")
    if problems:
        return Verdict(problems + _release_note(result, bundle))
    tolerance = _tolerance(result)
    flown = min(sample, len(result.seeds))
    differing = _fly_sample(runner, result, bundle, flown)
    doubtful = tolerance.differing_share * flown < len(differing) <= flown / 2
    if doubtful and tolerance == OTHER_MACHINE and flown < len(result.seeds):
        flown = min(SECOND_SAMPLE_FACTOR * flown, len(result.seeds))
        differing = _fly_sample(runner, result, bundle, flown)
    if len(differing) > tolerance.differing_share * flown:
        problems.append(f"{len(differing)} of {flown} episodes fly differently, such as {differing[0]}")
        problems += _release_note(result, bundle)
    return Verdict(problems, flown, len(differing), tolerance == SAME_MACHINE)


def has_hash(bundle: PolicyBundle, result: Result) -> bool:
    """Whether the result names this policy.

    An expert's hash includes the release that flew it. Flying again shows whether this release's does the same.
    """
    releases = {machine.packages.get("mavp-gym") for machine in result.machines}
    return any(bundle.for_env(result.env).digest(release) == result.policy_hash for release in releases)


def _fly_sample(runner: Runner, result: Result, bundle: PolicyBundle, count: int) -> list[str]:
    """How `count` random episodes differ, with a text for each that does."""
    seeds = sorted(random.SystemRandom().sample(result.seeds, count))
    groups = ([seed for seed in seeds if seed in block] for block in flying.blocks(bundle, result.seeds))
    checks = (_Check.of(runner, result, bundle, group) for group in groups if group)
    return sorted(text for _, found in runner.supervise(_fly_again, checks) for text in found)


def _release_note(result: Result, bundle: PolicyBundle) -> list[str]:
    """Only a release's own experts can be flown, so another's result may fail though it is genuine."""
    task = result.case().task
    if bundle.form == "expert" and bundle.target not in expert_names(task):
        return []
    releases = {machine.packages.get("mavp-gym") for machine in result.machines}
    installed = bundle.expert_digest(task)
    if installed and (installed != result.expert_hash or releases != {__version__}):
        return ["it is from another release, whose experts may fly differently: verify it with that release"]
    return []


def flies_as_recorded(runner: Runner, results: Iterable[tuple[Result, PolicyBundle]]) -> list[bool]:
    """For each result, whether its first episode without a fault still comes out the same."""
    numbers: dict[int, int] = {}

    def checks() -> Iterator[_Check]:
        for number, (result, bundle) in enumerate(results):
            check = _Check.of(runner, result, bundle, result.records["seed"][~result.faulty][:1].tolist())
            numbers[id(check)] = number
            yield check

    same = {numbers.pop(id(check)): not found for check, found in runner.supervise(_fly_again, checks())}
    return [same[number] for number in sorted(same)]


def _tolerance(result: Result) -> Tolerance:
    return SAME_MACHINE if result.machines == [this_machine()] else OTHER_MACHINE


def _summary_problems(result: Result) -> list[str]:
    for key, value in summarise_result(result.records, result.faulty).items():
        stated: Any = result.summary.get(key, value)  # a figure that it leaves out is no claim
        try:
            same = stated == value or np.allclose(stated, value, rtol=1e-9, atol=1e-9)
        except (TypeError, ValueError):
            same = False
        if not same:
            return [f"its summary has {key} {stated!r:.60}, and its episodes give {value}"]
    return []


def _suite_problems(result: Result, suite: Suite | None) -> list[str]:
    if not (suite := suite or shipped_suite(result.suite, result.suite_version)):
        return []
    if (suite.name, suite.version) != (result.suite, result.suite_version):
        return [
            f"it is of version {result.suite_version} of {result.suite}, "
            f"and not of version {suite.version} of {suite.name}"
        ]
    try:
        (case,) = suite.cases([result.track], [result.env])
    except ConfigError as error:
        return [str(error)]
    found = difference(
        {"the first seed": result.first_seed, "config": result.completed_config()},
        {"the first seed": case.seeds.start, "config": case.config},
    )
    return [f"it is not of the suite {suite.name}: {found}"] if found else []


@dataclasses.dataclass(frozen=True)
class _Check:
    job: Job
    recorded: Block  # the sampled episodes
    tolerance: Tolerance
    unrecorded: set[str]  # columns that the result has no values in

    @classmethod
    def of(cls, runner: Runner, result: Result, bundle: PolicyBundle, seeds: Sequence[int]) -> "_Check":
        job = Job(bundle, result.case(), seeds, min(result.timeout, MAX_TIMEOUT), runner.remote)
        episodes = result.records[[seed - result.first_seed for seed in seeds]]
        recorded = Block(episodes, result.faults, kind=result.kind)
        unrecorded = result.unrecorded | set(FAILURE_FIELDS.values() if result.failures is None else ())
        return cls(job, recorded, _tolerance(result), unrecorded)


def _fly_again(worker: Worker, check: _Check) -> list[str]:
    """How the episodes differ. A policy may keep state through its block, which is then flown in full."""
    job = check.job
    if not job.seeds or not (found := _differences(check, flying.fly_block(worker, job))):
        return []
    block = next(block for block in flying.blocks(job.bundle, job.case.seeds) if job.seeds[0] in block)
    if list(block) == list(job.seeds):
        return found
    return _differences(check, flying.fly_block(worker, dataclasses.replace(job, seeds=block)))


def _differences(check: _Check, flown: Block) -> list[str]:
    if flown.declined:
        raise ConfigError(flown.declined)
    found = []
    limit = check.tolerance.figures
    for recorded in check.recorded.episodes:
        seed = int(recorded["seed"])
        (again,) = flown.episodes[flown.episodes["seed"] == seed]
        was, now = (
            "fault" if seed in block.faults else outcome_of(record)
            for block, record in ((check.recorded, recorded), (flown, again))
        )
        if was != now:
            found.append(f"seed {seed}: {was} in the file, and {now} now")
        elif was != "fault" and check.recorded.kind not in (None, flown.kind):
            found.append(
                f"seed {seed}: the kind is {check.recorded.kind} in the file, and {flown.kind or 'unknown'} now"
            )
        elif was != "fault":
            for name in again.dtype.names:
                if name in check.unrecorded:
                    continue
                if isinstance(again[name], str):
                    if recorded[name] != again[name]:
                        found.append(
                            f"seed {seed}: {name} is {recorded[name]} in the file, and {again[name]} now"
                        )
                        break
                    continue
                stated = float(recorded[name]) if name in recorded.dtype.names else np.nan
                if not np.isclose(stated, float(again[name]), rtol=limit, atol=limit):
                    found.append(
                        f"seed {seed}: {name} is {stated:.9g} in the file, and {again[name]:.9g} now"
                    )
                    break
    return found
