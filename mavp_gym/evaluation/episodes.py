"""Flying a policy through the episodes of given seeds. Every command that flies one does it here."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mavp_gym.envs.access import expose
from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.unwrapping import AnyEnv, unwrap, unwrap_for_evaluation
from mavp_gym.evaluation.conduct import ConductMeter
from mavp_gym.evaluation.randomness import seeded_generators
from mavp_gym.evaluation.records import add_steps, blank_records, finish, note_access, note_failures
from mavp_gym.policy import Policy, PolicyWrapper, as_policy, checked_answer
from mavp_gym.sim.simulator import Simulator, failed_rows

DEFAULT_BATCH = 128
LEAST_BATCH = 64
TIMED_EPISODES = 200  # the first ones give the decision times
TIMED_STEPS = 1000  # or, for a policy that is scored in batches, about this many that are flown again
Progress = Callable[[int], object]  # is told how many episodes just ended


@dataclass
class Episode:
    """One episode flown on its own. If the policy or its action raised, it ends there, with the `error`."""

    record: np.ndarray  # of length one
    actions: list[np.ndarray] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)  # of each decision
    error: Exception | None = None

    def checked(self) -> "Episode":
        if self.error:
            raise self.error
        return self


def fly_episode(
    env: BaseEnv,
    simulator: Simulator,
    policy: Policy,
    seed: int,
    options: Mapping[str, Any] | None = None,
    callback: Callable[[np.ndarray, np.ndarray], object] = lambda observations, outcomes: None,
    clock: Callable[[], float] = time.perf_counter,
) -> Episode:
    """One observation at a time, as on a real drone. `simulator` is a batch of one.

    `callback` gets what the simulator returns from the reset and from each step, before the policy does.
    """
    episode = Episode(_blank_records(simulator, [seed]))
    meter = ConductMeter(simulator)
    observations, outcomes = simulator.reset([int(seed)], options)
    meter.start()
    steps = list[bytes]()
    state = None
    ended = False
    shape = simulator.action_space.shape
    with expose(env, simulator) as view, seeded_generators(int(seed)):
        try:
            view.introduce(policy)
            policy.reset()
            callback(observations, outcomes)
            while not ended:
                start = np.array([not steps])
                before = clock()
                action, state = _decide(policy, observations[0], state, start)
                episode.seconds.append(clock() - before)
                observations, outcomes = simulator.step(action, shape, autoreset=False)
                meter.update()
                episode.actions.append(np.array(action, float))
                steps.append(outcomes.tobytes())  # far quicker to join than record arrays
                if getattr(policy, "intervened", False):
                    episode.record["intervention"] += 1
                ended = outcomes["terminated"][0] or outcomes["truncated"][0]
                callback(observations, outcomes)
        except Exception as error:
            episode.error = error
    note_access(episode.record, view)
    if steps:
        outcomes = np.frombuffer(b"".join(steps), outcomes.dtype)
        rows = np.zeros(len(steps), int)
        add_steps(episode.record, rows, outcomes, np.array(episode.actions))
        finish(episode.record, rows[-1:], outcomes[-1:], meter.figures)
    if ended and not episode.record["success"][0]:
        note_failures(episode.record, [0], simulator.failures([0]))
    return episode


def _blank_records(simulator: Simulator, seeds: Sequence[int]) -> np.ndarray:
    return blank_records(simulator.task.reported, seeds, simulator.names.longest)


def _decide(policy: Policy, observation: np.ndarray, state: object, starts: np.ndarray) -> tuple[Any, Any]:
    return checked_answer(policy.predict(observation, state, starts, deterministic=True))


def batch_size(env: BaseEnv, policy: Policy, vectorized: bool = False) -> int:
    """How many episodes to fly at once. Where each row is costly, a batch only adds rows that idle at its end."""
    size = getattr(policy, "batch_size", DEFAULT_BATCH) if getattr(policy, "vectorized", vectorized) else 1
    return size if size >= LEAST_BATCH and env.config.backend == "native" else 1


def run_episodes(
    env: AnyEnv, policy: Policy, seeds: Sequence[int], progress: Progress | None = None
) -> np.ndarray:
    """A record for each seed, in their order.

    Meanwhile `env` shows the episode that is flown, and afterwards it is as it was. The policy gets one
    observation at a time, unless it declares `vectorized = True` or accepts only batches.

    Args:
        env: The environment to fly.
        policy: Anything with Stable-Baselines3's `predict`, such as what `load_policy` returns.
        seeds: One for each episode. Reported results use those from `BENCHMARK_START`.
        progress: A function that is told how many episodes just ended.

    Returns:
        A structured array of shape (len(seeds),), with fields such as `success` and `time_to_goal` (s).
    """
    return run_timed(unwrap_for_evaluation(env), policy, seeds, progress, timed=False)[0]


def run_timed(
    env: BaseEnv,
    policy: Policy,
    seeds: Sequence[int],
    progress: Progress | None = None,
    timed: bool = True,
    on_episode: Callable[[Episode], object] | None = None,
) -> tuple[np.ndarray, list[float]]:
    """The records, and the seconds of decisions that were made one observation at a time.

    `on_episode` gets each episode that is flown on its own, and decides about its error. Without it, that is raised.
    """
    if not len(seeds):
        raise ValueError("There must be at least one episode.")
    policy = as_policy(policy)
    progress = progress or (lambda count: None)
    records = _blank_records(env.simulator, seeds)
    seconds = list[float]()
    if (size := batch_size(env, policy)) > 1:
        _run_batch(env, policy, records, min(size, len(seeds)), progress)
        return records, list(time_decisions(env, policy, seeds) / 1e3) if timed else []
    simulator = env.simulator.sibling(1)
    for index, seed in enumerate(seeds):
        episode = fly_episode(env, simulator, policy, seed)
        if on_episode:
            on_episode(episode)
        elif episode.error:
            # It may accept only batches. Those cannot be timed, since decisions are timed one at a time.
            size = batch_size(env, policy, vectorized=True)
            if index or episode.actions or timed or size == 1:
                raise episode.error
            try:
                _run_batch(env, policy, records, min(size, len(seeds)), progress)
                return records, []
            except Exception as error:
                raise episode.error from error
        records[index] = episode.record[0]
        if timed and index < TIMED_EPISODES:
            seconds += episode.seconds
        progress(1)
    return records, _without_first(seconds)


def _may_skip_rows(policy: Policy) -> bool:
    """Whether finished rows can be left out of its batch. A batch's longest episode is several times its mean.

    A policy file, whose class defines `branch`, keeps all of its memory in the rows of `state`. A user's wrapper or
    subclass may keep more, so it does not count.
    """
    if hasattr(policy, "attach"):  # its rows must match the simulator's
        return False
    if getattr(policy, "memoryless", False):
        return True
    while isinstance(policy, PolicyWrapper):
        policy = policy.model
    return "branch" in vars(type(policy))


def _run_batch(env: BaseEnv, policy: Policy, records: np.ndarray, count: int, progress: Progress) -> None:
    simulator = env.simulator.sibling(count)
    meter = ConductMeter(simulator)
    shape = (count, *simulator.action_space.shape)
    # Once the seeds run out, a row whose episode ends flies it again, unscored, unless it may be skipped.
    episode_of_row = np.arange(count)
    scored = np.ones(count, bool)
    upcoming = count
    observations, _ = simulator.reset(records["seed"][episode_of_row].tolist())
    meter.start()
    skips = _may_skip_rows(policy)
    has_memory = not getattr(policy, "memoryless", False)
    state: Any = None
    starts = np.ones(count, bool)
    with expose(env, simulator) as view:
        view.introduce(policy)
        policy.reset()
        while scored.any():
            if skips:
                actions = np.zeros(shape)
                memory = state if has_memory else None
                actions[scored], state = _decide(policy, observations[scored], memory, starts[scored])
            else:
                actions, state = _decide(policy, observations, state, starts)
            flying = scored if skips else None
            observations, outcomes = simulator.step(actions, shape, autoreset=False, mask=flying)
            meter.update()
            rows = episode_of_row[scored]
            add_steps(records, rows, outcomes[scored], np.asarray(actions)[scored])
            if (intervened := getattr(policy, "intervened", None)) is not None:
                records["intervention"][rows] += intervened if skips else np.asarray(intervened)[scored]
            starts = (outcomes["terminated"] | outcomes["truncated"]) & (scored | (not skips))
            if starts.any():
                ended = np.flatnonzero(starts & scored)
                finish(records, episode_of_row[ended], outcomes[ended], meter.figures[ended])
                failed = failed_rows(starts & scored, outcomes)
                note_failures(records, episode_of_row[failed], simulator.failures(failed))
                renewed = ended[: len(records) - upcoming]
                episode_of_row[renewed] = upcoming + np.arange(len(renewed))
                asked = scored.copy()
                scored[ended[len(renewed) :]] = False
                if skips and has_memory:
                    state = state[scored[asked]]
                upcoming += len(renewed)
                seeds = records["seed"][episode_of_row].tolist()
                observations[starts] = simulator.reset(seeds, mask=starts, observe_all=False)[0][starts]
                meter.start(starts)
                progress(len(ended))
    note_access(records, view)


class _TimeIsUp(Exception):
    pass


def time_decisions(
    env: AnyEnv, policy: Policy, seeds: Sequence[int], steps: int = TIMED_STEPS, seconds: float = 5.0
) -> np.ndarray:
    """Milliseconds for each decision of whole episodes, until there are `steps` or `seconds` have passed."""
    env = unwrap(env)
    durations = list[float]()
    simulator = env.simulator.sibling(1)
    deadline = time.perf_counter() + seconds

    def check_time(observations: np.ndarray, outcomes: np.ndarray) -> None:
        if time.perf_counter() > deadline and simulator.episodes["steps"][0] > 1:
            raise _TimeIsUp

    for seed in seeds:
        episode = fly_episode(env, simulator, policy, seed, callback=check_time)
        durations += episode.seconds
        if episode.error and not isinstance(episode.error, _TimeIsUp):
            raise episode.error
        if episode.error or len(durations) >= steps:
            break
    return 1e3 * np.array(_without_first(durations))


def _without_first(seconds: list[float]) -> list[float]:
    """A policy's very first decision also builds whatever it loads lazily."""
    return seconds[1:] or seconds
