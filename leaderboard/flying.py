"""One policy flying a block of one case's episodes in a worker. Errors, hangs and crashes become faults.

The blocks are those of `mavp eval`, and so are the episodes.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mavp_gym.agents.evaluating import run_block, seed_blocks
from mavp_gym.agents.policies.bundle import PolicyBundle
from mavp_gym.agents.policies.kinds import policy_kind
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.episodes import Episode, batch_size, fly_episode
from mavp_gym.evaluation.records import blank_records, list_failures
from mavp_gym.jobs import Worker, WorkerDied, WorkerHung, expect_progress
from mavp_gym.jobs.warning_log import MAX_WARNINGS, record_warnings
from mavp_gym.leaderboard.machine import Machine, this_machine
from mavp_gym.leaderboard.replay import Replay, ending_of, record_replay
from mavp_gym.leaderboard.suite import Case
from mavp_gym.policy import Policy, PolicyKind, PolicyWrapper

DEFAULT_TIMEOUT = 10.0  # s for one decision
LOAD_TIMEOUT_FACTOR = 30  # loading may take this many times as long
MAX_LOST = 5  # if this many first episodes of a block all hang or crash, the rest are not tried


@dataclasses.dataclass(frozen=True)
class Job:
    bundle: PolicyBundle
    case: Case
    seeds: Sequence[int]
    timeout: float = DEFAULT_TIMEOUT
    remote: bool = False
    # The first failure of every other cause gets a replay. With None, no failure does.
    replayed: frozenset[str] | None = None
    timed: bool = False


@dataclasses.dataclass
class Block:
    episodes: np.ndarray
    faults: dict[int, str] = dataclasses.field(default_factory=dict)  # seed: reason
    seconds: list[float] = dataclasses.field(default_factory=list)  # of single decisions
    replays: list[Replay] = dataclasses.field(default_factory=list)
    machines: list[Machine] = dataclasses.field(default_factory=lambda: [this_machine()])
    declined: str | None = None  # why the policy is not for this case
    warnings: list[str] = dataclasses.field(default_factory=list)
    kind: PolicyKind | None = None  # of the policy, if it was loaded and its kind is known


def blocks(bundle: PolicyBundle, seeds: range) -> list[range]:
    return seed_blocks(bundle.form, bundle.shielded, seeds)


def join(parts: Sequence[Block]) -> Block:
    return Block(
        np.concatenate([part.episodes for part in parts]),
        {seed: reason for part in parts for seed, reason in part.faults.items()},
        [seconds for part in parts for seconds in part.seconds],
        [replay for part in parts for replay in part.replays],
        list({machine.model_dump_json(): machine for part in parts for machine in part.machines}.values()),
        next((part.declined for part in parts if part.declined), None),
        list(dict.fromkeys(text for part in parts for text in part.warnings))[:MAX_WARNINGS],
        next((part.kind for part in parts if part.kind), None),
    )


def fly_block(worker: Worker, job: Job) -> Block:
    """A worker that dies once may have been killed. If it dies again, or hangs, the episodes at fault are found."""
    with contextlib.suppress(WorkerDied, WorkerHung):
        return worker.call(_fly, job)
    try:
        worker.call(_fly, dataclasses.replace(job, seeds=[]))
    except (WorkerDied, WorkerHung) as error:
        return _failed(job, job.seeds, f"while loading: {_reason(error)}")
    parts = list[Block]()
    lost = 0
    for index, seed in enumerate(job.seeds):
        if index == lost == MAX_LOST:
            reason = f"not flown, after {MAX_LOST} episodes in a row hung or crashed"
            return join([*parts, _failed(job, job.seeds[index:], reason)])
        try:
            parts.append(worker.call(_fly, dataclasses.replace(job, seeds=[seed])))
        except (WorkerDied, WorkerHung) as error:
            parts.append(_failed(job, [seed], _reason(error)))
            lost += 1
    return join(parts)


def _reason(error: Exception) -> str:
    kinds: dict[type, str] = {WorkerHung: "hung", WorkerDied: "crashed"}
    text = " ".join(str(error).split())
    return f"{kinds.get(type(error), type(error).__name__)}: {text:.300}".encode(errors="replace").decode()


def _failed(job: Job, seeds: Sequence[int], reason: str) -> Block:
    return Block(blank_records(job.case.reported, seeds), dict.fromkeys(seeds, reason))


def case_env(case: Case) -> MAVPEnv:
    return MAVPEnv(case.env, case.overrides, render_mode="rgb_array")


class _Monitored(PolicyWrapper):
    """Tells the worker's owner of every decision, so that one that never comes is noticed.

    The simulator's time between decisions is not limited: its first step loads or compiles a kernel.
    """

    vectorized: bool  # the policy's own, until it is set here

    def __init__(self, policy: Policy, timeout: float) -> None:
        super().__init__(policy)
        self._timeout = timeout

    def reset(self) -> None:
        self._in_time(super().reset)

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[np.ndarray, Any]:
        return self._in_time(super().predict, *arguments, **keywords)

    def _in_time(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        expect_progress(self._timeout)
        try:
            return method(*arguments, **keywords)
        finally:
            expect_progress(math.inf)


def _fly(job: Job) -> Block:
    with record_warnings() as warned:
        return dataclasses.replace(_load_and_fly(job), warnings=warned)


def _load_and_fly(job: Job) -> Block:
    env = case_env(job.case)
    own_code = job.bundle.form == "factory"
    if job.remote and own_code:
        job.bundle.unpack()
    # Our experts answer in bounded time, and so are not failed for being on a busy machine.
    timeout = math.inf if job.bundle.form == "expert" else job.timeout
    expect_progress(LOAD_TIMEOUT_FACTOR * timeout)
    try:
        policy = job.bundle.load(env)
        kind = policy_kind(policy, job.bundle.form)
    except ConfigError as error:
        return Block(blank_records(job.case.reported, job.seeds), declined=str(error))
    except Exception as error:
        if not own_code:
            raise
        return _failed(job, job.seeds, f"while loading: {_reason(error)}")
    expect_progress(math.inf)
    return dataclasses.replace(_fly_loaded(job, env, _Monitored(policy, timeout)), kind=kind)


def _fly_loaded(job: Job, env: MAVPEnv, policy: _Monitored) -> Block:
    block = Block(blank_records(job.case.reported, job.seeds))
    if not job.seeds:
        return block
    failures: dict[str, Episode] = {}  # by cause

    def is_wanted(cause: str) -> bool:
        return job.replayed is not None and cause not in {"success", *job.replayed, *failures}

    def note(episode: Episode) -> None:
        if episode.error:
            block.faults[int(episode.record["seed"][0])] = _reason(episode.error)
        keep_if_failed(episode)

    def keep_if_failed(episode: Episode) -> None:
        if episode.actions and is_wanted(ending_of(episode)):
            failures[ending_of(episode)] = episode

    first_seed = job.case.seeds.start if job.timed else None
    batched = batch_size(env, policy) > 1
    try:
        block.episodes, block.seconds = run_block(env, policy, job.seeds, first_seed, on_episode=note)
    except Exception:
        if not batched:
            raise
        policy.vectorized = False  # one at a time will tell which episodes are at fault
        return _fly_loaded(job, env, policy)
    simulator = env.simulator.sibling(1)
    if batched:  # which keeps no actions
        for failure in list_failures(block.episodes):
            if is_wanted(failure["cause"]):
                keep_if_failed(fly_episode(env, simulator, policy, failure["seed"]))
    block.replays = [record_replay(env, simulator, episode) for episode in failures.values()]
    return block
