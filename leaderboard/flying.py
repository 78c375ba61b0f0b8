"""The job: one policy flying a block of one case's episodes, whatever it does wrong.

Blocks are cut from the case alone, and each loads the policy anew, so no outcome depends on who flew it or when.
"""

import contextlib
import dataclasses
import functools
import json
import math
import random
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mavp_gym.agents.bundle import PolicyBundle
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.episodes import batch_size, blank_records, fly_episode, run_episodes
from mavp_gym.jobs import Worker, WorkerDied, WorkerHung, expect_progress
from mavp_gym.leaderboard.machine import Machine, this_machine
from mavp_gym.leaderboard.replay import Replay, record_replay
from mavp_gym.leaderboard.suite import Case
from mavp_gym.policy import Policy

BLOCK, FILE_BLOCK = 25, 250  # episodes; a policy file is quickest in large batches
DEFAULT_TIMEOUT = 10.0  # s for one decision
LOADING = 30  # times as long, to load
PATIENCE = 5  # if each of a block's first episodes costs a worker, the rest are not tried
TIMED_STEPS = 1000  # of a policy that is scored in batches


@dataclasses.dataclass(frozen=True)
class Job:
    bundle: PolicyBundle
    case: Case
    seeds: Sequence[int]
    timeout: float = DEFAULT_TIMEOUT
    remote: bool = False
    replays: int = 0  # of how many failures
    timed: bool = False


@dataclasses.dataclass
class Block:
    episodes: np.ndarray
    faults: dict[int, str] = dataclasses.field(default_factory=dict)  # seed: reason
    seconds: list[float] = dataclasses.field(default_factory=list)  # of single decisions
    replays: list[Replay] = dataclasses.field(default_factory=list)
    machines: list[Machine] = dataclasses.field(default_factory=lambda: [this_machine()])
    declined: str | None = None  # why the policy is not for this case


def blocks(bundle: PolicyBundle, seeds: range) -> list[range]:
    size = FILE_BLOCK if bundle.kind == "onnx" and not bundle.shielded else BLOCK
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def join(parts: Sequence[Block]) -> Block:
    return Block(
        np.concatenate([part.episodes for part in parts]),
        {seed: reason for part in parts for seed, reason in part.faults.items()},
        [seconds for part in parts for seconds in part.seconds],
        [replay for part in parts for replay in part.replays],
        list({machine.model_dump_json(): machine for part in parts for machine in part.machines}.values()),
        next((part.declined for part in parts if part.declined), None),
    )


def fly_block(worker: Worker, job: Job) -> Block:
    """A worker that dies once may have been killed. If it dies again, or hangs, the episodes at fault are found."""
    with contextlib.suppress(WorkerDied, WorkerHung):
        return worker.call(_fly, job)
    try:
        worker.call(_fly, dataclasses.replace(job, seeds=[]))
    except (WorkerDied, WorkerHung) as error:
        return _failed(job, job.seeds, f"while loading: {_reason(error)}")
    parts, lost = list[Block](), 0
    for index, seed in enumerate(job.seeds):
        if index == lost == PATIENCE:
            reason = f"not flown, after {PATIENCE} episodes in a row hung or crashed"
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
    return _env(case.env, json.dumps(case.overrides))


@functools.lru_cache(maxsize=1)
def _env(env_id: str, overrides: str) -> MAVPEnv:
    return MAVPEnv(env_id, json.loads(overrides))


class _Watched:
    """Tells the worker's owner of every decision, so that one that never comes is noticed."""

    def __init__(self, policy: Policy, timeout: float) -> None:
        self._policy, self._timeout = policy, timeout

    def __getattr__(self, name: str) -> Any:
        return getattr(self._policy, name)

    def reset(self) -> None:
        expect_progress(self._timeout)
        self._policy.reset()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        expect_progress(self._timeout)
        return self._policy.predict(observation, state, episode_start, deterministic=deterministic)


def _seed_generators(seed: int) -> None:
    """For entries that draw from the global ones. This process is a worker's, so nobody else uses them."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def _fly(job: Job) -> Block:
    env, own_code = case_env(job.case), job.bundle.kind == "factory"
    if job.remote and own_code:
        job.bundle.unpack()
    # Our experts answer in bounded time, and so are not failed for being on a busy machine.
    timeout = math.inf if job.bundle.kind == "expert" else job.timeout
    expect_progress(LOADING * timeout)
    _seed_generators(job.case.seeds.start)
    try:
        policy = _Watched(job.bundle.load(env), timeout)
    except ConfigError as error:
        return Block(blank_records(job.case.reported, job.seeds), declined=str(error))
    except Exception as error:
        if not own_code:
            raise
        return _failed(job, job.seeds, f"while loading: {_reason(error)}")
    expect_progress(math.inf)
    if job.seeds and not own_code and batch_size(env, policy) > 1:
        try:
            episodes = run_episodes(env, policy, job.seeds)
        except Exception:  # one at a time will tell which episodes are at fault
            pass
        else:
            return _add_extras(job, env, policy, episodes)
    return _fly_singly(job, env, policy)


def _fly_singly(job: Job, env: MAVPEnv, policy: Policy) -> Block:
    block, simulator = Block(blank_records(job.case.reported, job.seeds)), env.simulator.sibling(1)
    for index, seed in enumerate(job.seeds):
        _seed_generators(seed)
        episode = fly_episode(env, simulator, policy, seed)
        expect_progress(math.inf)
        block.episodes[index] = episode.record[0]
        if job.timed:
            block.seconds += episode.seconds[index == 0 :]  # the very first builds whatever is lazy
        if episode.error:
            block.faults[seed] = _reason(episode.error)
        if episode.actions and not episode.record["success"][0] and len(block.replays) < job.replays:
            block.replays.append(record_replay(env, simulator, episode))
    return block


def _add_extras(job: Job, env: MAVPEnv, policy: Policy, episodes: np.ndarray) -> Block:
    """Decision times and replays, which a batch does not give."""
    first = np.cumsum(episodes["steps"]) - episodes["steps"] < TIMED_STEPS
    wanted = first & (job.timed and job.seeds[0] == job.case.seeds.start)
    wanted[np.flatnonzero(~episodes["success"])[: job.replays]] = True
    again = _fly_singly(dataclasses.replace(job, seeds=episodes["seed"][wanted].tolist()), env, policy)
    return Block(episodes, seconds=again.seconds, replays=again.replays)
