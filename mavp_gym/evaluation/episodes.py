"""Flying a policy through the episodes of given seeds."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.policy import Policy, unwrap
from mavp_gym.sim.simulator import Simulator
from mavp_gym.world.contact import FAR

DEFAULT_BATCH, LEAST_BATCH = 128, 64
FLAGS = ("success", "collision", "out_of_bounds", "timeout")
FIGURES = (
    "time_to_goal",  # s; for an episode that fails, when it ended
    "clearance",  # m, the least
    "swing",  # rad, the greatest
    "effort",  # the action's mean square
    "return",
    "error",  # m, the root mean square of the task's own error
    "final_error",
    "intervention",  # the share of steps on which the policy reported `intervened`
)


def outcome_type(reported: Sequence[str]) -> np.dtype:
    """One episode's record. What the task reports is averaged over the steps."""
    figures = (*FIGURES, *reported)
    return np.dtype(
        [
            ("seed", "i8"),
            ("steps", "i8"),
            *((name, "?") for name in FLAGS),
            *((name, "f8") for name in figures),
        ]
    )


@dataclass
class Episode:
    """One episode flown on its own. If the policy or its action raised, it ends there, with the `error`."""

    record: np.ndarray  # of length one
    actions: list[np.ndarray]
    seconds: list[float]  # of each decision
    error: Exception | None


def fly_episode(env: BaseEnv, simulator: Simulator, policy: Policy, seed: int) -> Episode:
    """One observation at a time, as on a real drone. `simulator` is a batch of one."""
    episode = Episode(blank_records(env.task.reported, [seed]), [], [], None)
    observations, first = simulator.reset([seed])
    steps, interventions, shape = [], 0, simulator.action_space.shape
    state, start, ended = None, np.ones(1, bool), False
    try:
        policy.reset()
        while not ended:
            before = time.perf_counter()
            action, state = policy.predict(observations[0], state, start, deterministic=True)
            episode.seconds.append(time.perf_counter() - before)
            observations, outcomes = simulator.step(action, shape, autoreset=False)
            episode.actions.append(np.array(action, float))
            steps.append(outcomes.tobytes())  # far quicker to join than record arrays
            interventions += bool(getattr(policy, "intervened", False))
            start, ended = np.zeros(1, bool), outcomes["terminated"][0] or outcomes["truncated"][0]
    except Exception as error:
        episode.error = error
    if steps:
        outcomes, rows = np.frombuffer(b"".join(steps), first.dtype), np.zeros(len(steps), int)
        _accumulate(episode.record, rows, outcomes, np.array(episode.actions), env.task.reported)
        _finish(episode.record, rows[-1:], outcomes[-1:])
        episode.record["intervention"] = interventions
        _average(episode.record, env.task.reported)
    return episode


def blank_records(reported: Sequence[str], seeds: Sequence[int]) -> np.ndarray:
    """Episodes in which nothing has happened."""
    results = np.zeros(len(seeds), outcome_type(reported))
    results["seed"], results["clearance"] = seeds, FAR
    return results


def batch_size(env: BaseEnv, policy: Policy, default: int = DEFAULT_BATCH) -> int:
    """How many episodes to fly at once. Where each row is costly, a batch only adds rows that idle at its end."""
    size = getattr(policy, "batch_size", default)
    return size if size >= LEAST_BATCH and env.config.backend == "native" else 1


def run_episodes(
    env: Any, policy: Policy, seeds: Sequence[int], progress: Callable[[int], Any] | None = None
) -> np.ndarray:
    """A record for each seed, in their order. `env` is only read: the episodes run in a batch of their own.

    A policy's `batch_size`, if it has one, limits the batch; one that is `memoryless` is asked only about the
    episodes that still count. `progress` is told how many episodes just ended.
    """
    if not len(seeds):
        raise ValueError("There must be at least one episode.")
    env = unwrap(env)
    size, progress = batch_size(env, policy), progress or (lambda count: None)
    if size > 1:
        return _run_batch(env, policy, seeds, min(size, len(seeds)), progress)
    simulator, results = env.simulator.sibling(1), blank_records(env.task.reported, seeds)
    for index, seed in enumerate(seeds):
        episode = fly_episode(env, simulator, policy, seed)
        if episode.error:
            raise episode.error
        results[index] = episode.record[0]
        progress(1)
    return results


def _run_batch(
    env: BaseEnv, policy: Policy, seeds: Sequence[int], count: int, progress: Callable[[int], Any]
) -> np.ndarray:
    simulator, results = env.simulator.sibling(count), blank_records(env.task.reported, seeds)
    # Once the seeds run out, a row whose episode ends flies it again, unscored.
    playing, scored, upcoming = np.arange(count), np.ones(count, bool), count
    policy.reset()
    observations, _ = simulator.reset(results["seed"][playing].tolist())
    state, starts, memoryless = None, np.ones(count, bool), getattr(policy, "memoryless", False)
    while scored.any():
        if memoryless:
            actions = np.zeros((count, *simulator.action_space.shape))
            actions[scored] = policy.predict(observations[scored], None, starts[scored])[0]
        else:
            actions, state = policy.predict(observations, state, starts, deterministic=True)
        observations, outcomes = simulator.step(
            actions, (count, *simulator.action_space.shape), autoreset=False
        )
        rows = playing[scored]
        _accumulate(results, rows, outcomes[scored], np.asarray(actions)[scored], env.task.reported)
        if (intervened := getattr(policy, "intervened", None)) is not None:
            results["intervention"][rows] += intervened if memoryless else np.asarray(intervened)[scored]
        starts = (outcomes["terminated"] | outcomes["truncated"]) & (scored | (not memoryless))
        if starts.any():
            ended = np.flatnonzero(starts & scored)
            _finish(results, playing[ended], outcomes[ended])
            renewed = ended[: len(seeds) - upcoming]
            playing[renewed], scored[ended[len(renewed) :]] = upcoming + np.arange(len(renewed)), False
            upcoming += len(renewed)
            observations, _ = simulator.reset(results["seed"][playing].tolist(), mask=starts)
            progress(len(ended))
    _average(results, env.task.reported)
    return results


def _accumulate(
    results: np.ndarray, rows: np.ndarray, outcomes: np.ndarray, actions: np.ndarray, reported: Sequence[str]
) -> None:
    """Add steps to the episodes `rows`, which may repeat. Sums are in order of time, so a batch changes no bit."""
    report = outcomes["report"]
    sums = {
        "steps": 1,
        "return": outcomes["reward"],
        "effort": np.mean(np.square(np.clip(actions, -1, 1), dtype=float), axis=1),
        "error": report["error"] ** 2,
    }
    for name, values in (sums | {name: report[name] for name in reported}).items():
        np.add.at(results[name], rows, values)
    np.minimum.at(results["clearance"], rows, outcomes["clearance"])
    np.maximum.at(results["swing"], rows, outcomes["swing"])


def _finish(results: np.ndarray, rows: np.ndarray, outcomes: np.ndarray) -> None:
    results["success"][rows], results["timeout"][rows] = outcomes["is_success"], outcomes["truncated"]
    results["final_error"][rows] = outcomes["report"]["error"]
    for name in ("collision", "out_of_bounds", "time_to_goal"):
        results[name][rows] = outcomes[name]


def _average(results: np.ndarray, reported: Sequence[str]) -> None:
    for name in ("effort", "error", "intervention", *reported):
        results[name] /= results["steps"]
    results["error"] = np.sqrt(results["error"])


def time_decisions(
    env: Any, policy: Policy, seeds: Sequence[int], steps: int = 1000, seconds: float = 5.0
) -> np.ndarray:
    """Milliseconds for each decision, made one observation at a time as on a real drone.

    It flies whole episodes until it has `steps` of them, but stops at once when `seconds` have passed.
    """
    simulator = unwrap(env).simulator.sibling(1)
    shape, durations = simulator.action_space.shape, []
    policy.predict(simulator.reset([seeds[0]])[0][0])  # whatever is loaded or built on first use
    deadline = time.perf_counter() + seconds
    for seed in seeds:
        policy.reset()
        observations, _ = simulator.reset([seed])
        state, start, ended = None, np.ones(1, bool), False
        while not ended:
            before = time.perf_counter()
            action, state = policy.predict(observations[0], state, start, deterministic=True)
            durations.append(time.perf_counter() - before)
            observations, outcomes = simulator.step(action, shape, autoreset=False)
            start, ended = (
                np.zeros(1, bool),
                outcomes["terminated"][0] or outcomes["truncated"][0] or before > deadline,
            )
        if len(durations) >= steps or before > deadline:
            break
    return 1e3 * np.array(durations)
