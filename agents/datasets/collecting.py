"""Collecting demonstrations, as jobs for a `Runner`."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from mavp_gym.agents.datasets.demonstrations import fly_demonstrations
from mavp_gym.agents.policies.bundle import PolicyBundle
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.jobs import Runner

BLOCK = 10  # episodes in a job


def demonstrations(
    runner: Runner, env: MAVPEnv, bundle: PolicyBundle, solver: str, seeds: Sequence[int]
) -> Iterator[Any]:
    """Minari's episodes, in the order of the seeds."""
    fly = functools.partial(_demonstrate, env, bundle.for_env(env.env_id), solver, runner.remote)
    for block in runner.map(fly, (seeds[start : start + BLOCK] for start in range(0, len(seeds), BLOCK))):
        yield from block


def _demonstrate(
    env: MAVPEnv, bundle: PolicyBundle, solver: str, remote: bool, seeds: Sequence[int]
) -> list[Any]:
    if remote:
        bundle.unpack()
    return list(fly_demonstrations(env, bundle.load(env, solver), seeds))
