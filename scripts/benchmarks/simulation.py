"""How fast the environments step, under random actions and with their resets."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

from mavp_gym.experts.registry import make_expert
from mavp_gym.registry import env_ids, import_object, lookup
from mavp_gym.scripts.benchmarks.measurement import COURIER, HUMANS, Measurement, skip
from mavp_gym.vehicles.bebop import Bebop

BATCH = 1024
EXPERT_BATCH = 64
ROUNDS = 5
ROUND_TIME = 0.15
CROWD = "MAVPCrowd-v0"
DELIVERY = "MAVPDelivery-v0"
TARGETS = {HUMANS: 1_520_000, CROWD: 450_000}  # steps/s


def stepper(env: Any, actions: np.ndarray, resets_itself: bool) -> Callable[[], None]:
    """A function that takes each of the actions once."""
    env.reset(seed=0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not resets_itself and (terminated or truncated):
                env.reset()

    return run


def random_actions(env: Any, count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, (count, *env.action_space.shape)).astype(np.float32)


def rates(*runs: Callable[[], None]) -> np.ndarray:
    """Calls a second for each: the median of rounds that alternate, so that a busy moment hits all alike."""
    table = np.zeros((1 + ROUNDS, len(runs)))
    for row in table:
        for index, run in enumerate(runs):
            calls = 0
            start = time.perf_counter()
            while (elapsed := time.perf_counter() - start) < ROUND_TIME:
                run()
                calls += 1
            row[index] = calls / elapsed
    return np.median(table[1:], axis=0)  # the first round lets the episodes fall out of step


def batch_rates(env_id: str, *counts: int, **keywords: Any) -> list[float]:
    """Steps a second through `gym.make_vec`, for batches of these sizes."""
    steps = 32
    batches = [gym.make_vec(env_id, count, **keywords) for count in counts]
    runs = [stepper(batch, random_actions(batch, steps), True) for batch in batches]
    return (steps * rates(*runs) * counts).tolist()


def _beside_pendulum(env_id: str, **keywords: Any) -> tuple[float, float]:
    """Steps a second of a batch, and of one Pendulum-v1."""
    steps = 32
    batch = gym.make_vec(env_id, BATCH, **keywords)
    pendulum = gym.make("Pendulum-v1")
    runs = (stepper(env, random_actions(env, steps), env is batch) for env in (batch, pendulum))
    ours, theirs = steps * rates(*runs)
    return BATCH * ours, theirs


def batch() -> Iterator[Measurement]:
    for env_id in env_ids():
        bebop = import_object(lookup(env_id).task).vehicle is Bebop
        target = TARGETS.get(env_id, None if bebop else 200_000)
        yield Measurement(f"{env_id} x {BATCH}, steps/s", batch_rates(env_id, BATCH)[0], at_least=target)
    ours, theirs = _beside_pendulum(COURIER)
    yield Measurement(f"{COURIER} x {BATCH}, times Pendulum-v1's rate", ours / theirs, at_least=4)


def estimated() -> Iterator[Measurement]:
    for env_id, target in ((HUMANS, 320_000), ("MAVPTracking-v0", 50_000)):
        (rate,) = batch_rates(env_id, BATCH, sensing="estimated")
        yield Measurement(f"{env_id} x {BATCH}, estimated sensing, steps/s", rate, at_least=target)
    ours, theirs = _beside_pendulum(DELIVERY, conditions="field")
    yield Measurement(f"{DELIVERY} x {BATCH}, field conditions, steps/s", ours)
    yield Measurement("the same where Pendulum-v1 runs at 70,000", 70_000 * ours / theirs, at_least=250_000)


def crowds() -> Iterator[Measurement]:
    def hall(people: int) -> Any:
        area = [side * (people / 20) ** 0.5 for side in (12, 8)]
        return gym.make_vec(CROWD, BATCH, n_humans=people, room=[*area, 2.6], people={"area": area})

    few, many = rates(*(stepper(batch, random_actions(batch, 32), True) for batch in map(hall, (20, 200))))
    yield Measurement(
        f"{CROWD} x {BATCH}, cost of 200 people over 20, at one density", few / many, at_most=11
    )


def threads() -> Iterator[Measurement]:
    """Unlike the other parts here, this needs two cores."""
    steps = 16
    for count, target in ((BATCH, None), (8 * BATCH, 1.7)):
        batches = [gym.make_vec(HUMANS, count, threads=threads) for threads in (1, 2, 1)]
        alone, shared, other = (stepper(batch, random_actions(batch, steps), True) for batch in batches)
        yield from _speed_up(f"{HUMANS} x {count}", target, alone, shared, other)
    runs = (_expert_stepper(threads, steps) for threads in (1, 2, 1))
    yield from _speed_up(f"its expert x {EXPERT_BATCH}", 1.7, *runs)


def _speed_up(name: str, target: float | None, *runs: Callable[[], None]) -> Iterator[Measurement]:
    """Of the second run over the first. The third, beside the first, shows what the two cores can give at all."""
    alone, shared, other = runs
    with ThreadPoolExecutor(1) as pool:

        def both() -> None:
            elsewhere = pool.submit(other)
            alone()
            elsewhere.result()

        one, two, pair = rates(alone, shared, both)
    yield Measurement(f"{name}, speed-up of 2 threads", two / one, at_least=target)
    yield Measurement("that of two separate batches at once", 2 * pair / one)


def _expert_stepper(threads: int, steps: int) -> Callable[[], None]:
    """The same decisions at each call, so that every round is equally hard."""
    batch = gym.make_vec(HUMANS, EXPERT_BATCH)
    expert = make_expert(batch, threads=threads)

    def run() -> None:
        observations = batch.reset(seed=0)[0]
        for _ in range(steps):
            observations = batch.step(expert.predict(observations)[0])[0]

    return run


def single() -> Iterator[Measurement]:
    steps = 500
    envs = [gym.make(HUMANS), gym.make("Pendulum-v1")]
    ours, theirs = steps * rates(*(stepper(env, random_actions(env, steps), False) for env in envs))
    yield Measurement(f"{HUMANS} through gym.make, steps/s", ours)
    yield Measurement("Pendulum-v1 through gym.make, steps/s", theirs)
    yield Measurement("share of Pendulum-v1's rate, %", 100 * ours / theirs, at_least=100 / 3)


def pybullet() -> Iterator[Measurement]:
    if not find_spec("pybullet"):
        return skip("bullet")
    for env_id in (HUMANS, "MAVPTunnel-v0", "MAVPTracking-v0", "MAVPWaypoints-v0"):
        steps = 100
        env = gym.make(env_id, backend="pybullet")
        (rate,) = steps * rates(stepper(env, random_actions(env, steps), False))
        yield Measurement(f"{env_id} in PyBullet, steps/s", rate, at_least=1500 if env_id == HUMANS else None)
