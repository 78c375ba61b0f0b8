"""How fast the experts decide, and whether the two solvers agree."""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation.episodes import fly_episode, time_decisions
from mavp_gym.experts.registry import make_expert
from mavp_gym.experts.slack.planner import plan_task
from mavp_gym.experts.slack.task import load_task
from mavp_gym.formats.schema import shipped
from mavp_gym.policy import Policy, PolicyWrapper
from mavp_gym.scripts.benchmarks.measurement import HUMANS, Measurement
from mavp_gym.sim.seeds import BENCHMARK_START

SEEDS = range(BENCHMARK_START, BENCHMARK_START + 100)
SAMPLED_STATES = 100
STEPS_BETWEEN_SAMPLES = 13
AGREEMENT = 0.02
LABELLED_ENVS = 64
LABELLED_STEPS = 400
COURSES = ("HeadOn", "Pillar", "Slalom", "HighBar", "Opening", "Circle", "Crowd")
# For each environment, the statistic of its expert's decision times, and its target in ms.
DECISIONS = {
    **dict.fromkeys(COURSES, ("median", 1.5)),
    "Tunnel": ("mean", 2.0),
    "Tracking": ("mean", 0.5),
    "Waypoints": ("median", None),
    "Throw": ("median", None),
    "Courier": ("median", 3.0),
}


def solvers() -> Iterator[Measurement]:
    env = MAVPEnv(HUMANS)
    realtime = time_decisions(env, make_expert(env), SEEDS, steps=3000)
    reference = time_decisions(env, make_expert(env, "reference"), SEEDS, steps=150, seconds=15)
    median = float(np.median(realtime))
    slow = float(np.median(reference))
    yield Measurement("realtime solver, median ms", median, at_most=0.5)
    yield Measurement("realtime solver, 99th percentile ms", float(np.percentile(realtime, 99)), at_most=2)
    yield Measurement("reference solver, median ms", slow)
    yield Measurement("reference over realtime", slow / median, at_least=100)


def agreement() -> Iterator[Measurement]:
    """The gap is the real-time solver's cost above the reference's, as a share of the latter."""
    costs = np.array(list(itertools.islice(_sampled_costs(), SAMPLED_STATES)))
    realtime, reference = costs.transpose(2, 1, 0)
    flown, converged = (realtime - reference) / np.abs(reference)
    name = "cost gap of realtime as it flies"
    for label, percentile in (("median", 50), ("90th percentile", 90), ("99th percentile", 99)):
        yield Measurement(f"{name}, {label}, %", 100 * float(np.percentile(flown, percentile)))
    yield Measurement(f"states where the {name} is at most 2%, %", 100 * float(np.mean(flown <= AGREEMENT)))
    name = f"of {len(costs)} states, realtime's converged cost"
    within = np.mean(np.abs(converged) <= AGREEMENT)
    no_worse = np.mean(converged <= AGREEMENT)
    yield Measurement(f"{name} within 2% of reference's, %", 100 * float(within), at_least=95)
    yield Measurement(f"{name} within 2% or lower, %", 100 * float(no_worse))


def _sampled_costs() -> Iterator[list[tuple[float, float]]]:
    """Both solvers' costs, as flown and then converged, at evenly spaced steps of the expert's flights."""
    env = MAVPEnv(HUMANS)
    steps = itertools.count(1)
    expert = make_expert(env)
    for seed in SEEDS:
        observation = env.reset(seed=seed)[0]
        ended = False
        expert.reset()
        while not ended:
            if next(steps) % STEPS_BETWEEN_SAMPLES == 0:
                yield [expert.decision_costs(observation), expert.converged_costs(observation)]
            observation, _, terminated, truncated, _ = env.step(expert.predict(observation)[0])
            ended = terminated or truncated


def experts() -> Iterator[Measurement]:
    for name, (statistic, target) in DECISIONS.items():
        env = MAVPEnv(f"MAVP{name}-v0")
        value = getattr(np, statistic)(time_decisions(env, make_expert(env), SEEDS, seconds=2))
        yield Measurement(f"{env.env_id} expert, {statistic} ms", float(value), at_most=target)


def labels() -> Iterator[Measurement]:
    batch = gym.make_vec(HUMANS, LABELLED_ENVS)
    expert = make_expert(batch)
    observations = batch.reset(seed=BENCHMARK_START)[0]
    seconds = 0.0
    successes = list[bool]()
    for _ in range(LABELLED_STEPS):
        start = time.perf_counter()
        actions = expert.predict(observations)[0]
        seconds += time.perf_counter() - start
        observations, _, terminated, truncated, info = batch.step(actions)
        if (ended := terminated | truncated).any():
            successes += info["is_success"][ended].tolist()
    yield Measurement(
        f"{HUMANS} expert x {LABELLED_ENVS}, labels/s", LABELLED_ENVS * LABELLED_STEPS / seconds
    )
    yield Measurement(f"its success in those {len(successes)} episodes, %", 100 * float(np.mean(successes)))


class Pushed(PolicyWrapper):
    """Overrides the rotors for about 0.3 s of each episode. Undisturbed, the expert seldom has to plan again."""

    def __init__(self, model: Policy, seed: int) -> None:
        super().__init__(model)
        rng = np.random.default_rng(seed)
        first = rng.integers(8, 35)
        self._steps = itertools.count(1)
        self._pushed = range(first, first + rng.integers(6, 11))
        self._rotors = rng.uniform(-0.3, 0.5) + rng.uniform(-0.06, 0.06, 4)

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[np.ndarray, Any]:
        action, state = super().predict(*arguments, **keywords)
        if next(self._steps) in self._pushed:
            action[:4], action[4:] = self._rotors, -1
        return action, state


def deadlines() -> Iterator[Measurement]:
    for name, pushes in (("Throw", (False, True)), ("Waypoints", (False, True)), ("Courier", (False,))):
        env = MAVPEnv(f"MAVP{name}-v0")
        expert = make_expert(env)
        simulator = env.simulator.sibling(1)
        for pushed in pushes:
            label = f"{name} with a push" if pushed else name
            episodes = [
                fly_episode(env, simulator, Pushed(expert, seed) if pushed else expert, seed).checked()
                for seed in SEEDS[:20]
            ]
            first = float(np.median([episode.seconds[0] for episode in episodes]))
            later = np.concatenate([episode.seconds[1:] for episode in episodes])
            if not pushed:
                yield Measurement(f"{label}, first plan, median ms", 1e3 * first)
            yield Measurement(f"{label}, slowest later decision, ms", 1e3 * float(later.max()))
            late = float(np.sum(later > env.config.control_period))
            yield Measurement(f"{label}, late ones among {len(later)}", late, at_most=0)


def plans() -> Iterator[Measurement]:
    tasks = {path.stem: load_task(path) for path in sorted(shipped("plans").glob("*.yaml"))}
    plan_task(next(iter(tasks.values())))  # loads the planner's kernel
    for name, task in tasks.items():
        start = time.perf_counter()
        plan_task(task)
        yield Measurement(f"planning {name}, s", time.perf_counter() - start, at_most=2)
