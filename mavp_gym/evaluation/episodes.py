"""Flying a policy through the episodes of given seeds."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mavp_gym.envs.common import SimulatorFace
from mavp_gym.policy import Policy
from mavp_gym.sim.simulator import Simulator, info_columns

DEFAULT_BATCH = 128
FLAGS = ("success", "collision", "out_of_bounds", "timeout")
FIGURES = (
    "time_to_goal",  # s; for an episode that fails, when it ended
    "clearance",  # m, the least
    "swing",  # rad, the greatest
    "effort",  # the action's mean square
    "return",
    "error",  # m, the root mean square of the task's own error
    "final_error",
)


def outcome_type(env: SimulatorFace) -> np.dtype:
    """One episode's record. What a task reports is averaged over the steps."""
    figures = (*FIGURES, *env.task.reported)
    return np.dtype(
        [
            ("seed", "i8"),
            ("steps", "i8"),
            *((name, "?") for name in FLAGS),
            *((name, "f8") for name in figures),
        ]
    )


def run_episodes(
    env: SimulatorFace, policy: Policy, seeds: Sequence[int], progress: Callable[[int], Any] | None = None
) -> np.ndarray:
    """A record for each seed, in their order. `env` is only read: the episodes run in a batch of their own.

    A policy's `batch_size`, if it has one, limits the batch. `progress` is told how many episodes just ended.
    """
    if not len(seeds):
        raise ValueError("There must be at least one episode.")
    count = min(len(seeds), getattr(policy, "batch_size", DEFAULT_BATCH))
    simulator = env.simulator.sibling(count)
    results = np.zeros(len(seeds), outcome_type(env))
    results["seed"], results["clearance"] = seeds, np.inf
    # Once the seeds run out, a row whose episode ends flies it again, unscored.
    playing, scored, upcoming = np.arange(count), np.ones(count, bool), count
    policy.reset()
    observations, _ = simulator.reset(results["seed"][playing].tolist())
    state, starts = None, np.ones(count, bool)
    while scored.any():
        actions, state = policy.predict(observations, state, starts, deterministic=True)
        observations, outcomes = simulator.step(
            actions, (count, *simulator.action_space.shape), autoreset=False
        )
        _accumulate(
            results, playing[scored], outcomes[scored], np.clip(actions, -1, 1)[scored], env.task.reported
        )
        starts = outcomes["terminated"] | outcomes["truncated"]
        if starts.any():
            ended = np.flatnonzero(starts & scored)
            _finish(results, playing[ended], outcomes[ended])
            renewed = ended[: len(seeds) - upcoming]
            playing[renewed], scored[ended[len(renewed) :]] = upcoming + np.arange(len(renewed)), False
            upcoming += len(renewed)
            observations, _ = simulator.reset(results["seed"][playing].tolist(), mask=starts)
            if progress:
                progress(len(ended))
    for name in ("effort", "error", *env.task.reported):
        results[name] /= results["steps"]
    results["error"] = np.sqrt(results["error"])
    return results


def _accumulate(
    results: np.ndarray, rows: np.ndarray, outcomes: np.ndarray, actions: np.ndarray, reported: Sequence[str]
) -> None:
    info = info_columns(outcomes)
    results["steps"][rows] += 1
    results["return"][rows] += outcomes["reward"]
    results["effort"][rows] += np.mean(np.square(actions, dtype=float), axis=1)
    results["error"][rows] += info["error"] ** 2
    results["clearance"][rows] = np.minimum(results["clearance"][rows], info["clearance"])
    results["swing"][rows] = np.maximum(results["swing"][rows], info["swing"])
    for name in reported:
        results[name][rows] += info[name]


def _finish(results: np.ndarray, rows: np.ndarray, outcomes: np.ndarray) -> None:
    results["success"][rows], results["timeout"][rows] = outcomes["is_success"], outcomes["truncated"]
    results["final_error"][rows] = outcomes["report"]["error"]
    for name in ("collision", "out_of_bounds", "time_to_goal"):
        results[name][rows] = outcomes[name]


def time_decisions(
    env: SimulatorFace, policy: Policy, seeds: Sequence[int], steps: int = 1000, seconds: float = 5.0
) -> np.ndarray:
    """Milliseconds for each decision, made one observation at a time as on a real drone.

    It flies whole episodes until it has `steps` of them, but stops at once when `seconds` have passed.
    """
    simulator: Simulator = env.simulator.sibling(1)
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
