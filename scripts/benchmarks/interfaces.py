"""What the layers around the simulator cost: the adapters, scoring and pictures."""

import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import numpy as np

from mavp_gym import parallel_env
from mavp_gym.agents import load_policy, make_differentiable_env, make_vec_env
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation import BENCHMARK_START, record_flight, run_episodes
from mavp_gym.scripts.benchmarks.measurement import COURIER, TEAM, Measurement, skip
from mavp_gym.scripts.benchmarks.simulation import BATCH, random_actions, rates, stepper

STEPS = 32
SCORED_EPISODES = 250
FRAMES = 60
VIDEO_FRAMES = 10


def adapters() -> Iterator[Measurement]:
    yield from _for_training()
    yield from _pettingzoo()


def _for_training() -> Iterator[Measurement]:
    if not find_spec("stable_baselines3"):
        return skip("train")
    import torch

    torch.set_num_threads(1)
    batch = gym.make_vec(COURIER, BATCH)
    actions = random_actions(batch, STEPS)
    sb3 = make_vec_env(COURIER, BATCH, seed=0)
    sb3.reset()
    differentiable = make_differentiable_env(COURIER, BATCH)
    differentiable.reset(seed=0)

    def through_sb3() -> None:
        for action in actions:
            sb3.step(action)

    def with_gradients() -> None:
        costs = [
            differentiable.step(each).collision_cost for each in torch.tensor(actions, requires_grad=True)
        ]
        torch.stack(costs).sum().backward()
        differentiable.detach()

    plain, adapted, differentiated = rates(stepper(batch, actions, True), through_sb3, with_gradients)
    for name, rate in (
        ("the SB3 adapter", adapted),
        ("the differentiable step, with its gradient", differentiated),
    ):
        yield Measurement(f"{COURIER} x {BATCH} through {name}, steps/s", STEPS * BATCH * rate)
        yield Measurement("its time over that of gym.make_vec", plain / rate)


def _pettingzoo() -> Iterator[Measurement]:
    if not find_spec("pettingzoo"):
        return skip("teams")
    env = gym.make(TEAM)
    actions = random_actions(env, STEPS)
    team = parallel_env(TEAM)
    team.reset(seed=0)
    by_agent = [dict(zip(team.agents, np.split(each, len(team.agents)), strict=True)) for each in actions]

    def through_pettingzoo() -> None:
        for action in by_agent:
            team.step(action)
            if not team.agents:
                team.reset()

    plain, adapted = rates(stepper(env, actions, False), through_pettingzoo)
    yield Measurement(f"{TEAM} through PettingZoo, steps/s", STEPS * adapted)
    yield Measurement("its time over that of gym.make", plain / adapted)


def scoring() -> Iterator[Measurement]:
    for env_id in (COURIER, TEAM):
        env = MAVPEnv(env_id, conditions="field")
        policy = load_policy("pretrained", env)
        seeds = range(BENCHMARK_START, BENCHMARK_START + SCORED_EPISODES)
        run_episodes(env, policy, seeds[:1])  # so that nothing is compiled on the clock
        start = time.perf_counter()
        steps = run_episodes(env, policy, seeds)["steps"].sum()
        seconds = time.perf_counter() - start
        yield Measurement(f"{env_id} under field, pretrained, scored steps/s", float(steps / seconds))


def pictures() -> Iterator[Measurement]:
    from mavp_gym.rendering.animation import write_gif

    env = MAVPEnv(COURIER)
    snapshots = record_flight(env, load_policy("pretrained", env), 0).snapshots[:FRAMES]
    gif = _milliseconds(lambda path: write_gif(path, snapshots, env.config))
    yield Measurement(f"the GIF of mavp fly on {COURIER}, ms a frame", gif / len(snapshots))
    if not find_spec("pybullet"):
        return skip("bullet")
    from mavp_gym.rendering.scene3d.video import Clip, write_video

    clip = Clip(snapshots[-VIDEO_FRAMES:])
    for camera in ("overview", "chase"):
        video = _milliseconds(functools.partial(write_video, clips=[clip], config=env.config, camera=camera))
        yield Measurement(f"its video from the {camera} camera, ms a frame", video / VIDEO_FRAMES)


def _milliseconds(write: Callable[[Path], None]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        write(Path(folder, "flight.gif"))
        return 1e3 * (time.perf_counter() - start)
