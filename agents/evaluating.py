"""Scoring a policy in blocks of episodes, as `mavp eval` and the leaderboard both do.

Blocks are cut from the seeds alone, and each loads the policy anew, so no outcome depends on who flew it or when.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mavp_gym.agents.policies.loading import load_seeded, parse_for
from mavp_gym.agents.policies.specs import SHIPPED, Form
from mavp_gym.envs.common import BaseEnv
from mavp_gym.evaluation.episodes import TIMED_EPISODES, Episode, Progress, batch_size, run_timed
from mavp_gym.evaluation.summary import summarise_run
from mavp_gym.jobs import Runner
from mavp_gym.jobs.warning_log import record_warnings
from mavp_gym.policy import Policy

BLOCK = 25  # episodes
FILE_BLOCK = 250  # a policy file is quickest in large batches


def seed_blocks(form: Form, shielded: bool, seeds: range) -> list[range]:
    size = FILE_BLOCK if form in ("onnx", *SHIPPED) and not shielded else BLOCK
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def run_block(
    env: BaseEnv,
    policy: Policy,
    seeds: Sequence[int],
    first_seed: int | None,
    progress: Progress | None = None,
    on_episode: Callable[[Episode], Any] = Episode.checked,
) -> tuple[np.ndarray, list[float]]:
    """`run_timed` on one block. Those near `first_seed`, the first of all blocks, are timed. With None, none is."""
    # A policy that is scored in batches flies again to be timed, which once is enough for.
    n_timed = 1 if batch_size(env, policy) > 1 else TIMED_EPISODES
    timed = first_seed is not None and seeds[0] - first_seed < n_timed
    return run_timed(env, policy, seeds, progress, timed, on_episode)


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """The blocks of `mavp eval`, in this process or as jobs for a `Runner`. An error of the policy ends it."""

    env: BaseEnv
    spec: str
    solver: str
    seeds: range

    def run(self, runner: Runner | None, progress: Progress) -> dict[str, Any]:
        """What `evaluate` gives, and the `warnings` that the policy caused."""
        parsed = parse_for(self.spec, self.env)
        blocks = seed_blocks(parsed.form, parsed.shielded, self.seeds)
        parts = []
        seconds = []
        here = functools.partial(self._fly, progress=progress)
        with record_warnings() as warned:
            for records, durations in runner.map(self._fly, blocks) if runner else map(here, blocks):
                parts.append(records)
                seconds += durations
                progress(len(records) if runner else 0)
        return summarise_run(self.env, np.concatenate(parts), seconds) | {"warnings": warned}

    def _fly(self, block: range, progress: Progress | None = None) -> tuple[np.ndarray, list[float]]:
        policy = load_seeded(self.spec, self.env, self.solver)
        return run_block(self.env, policy, block, self.seeds.start, progress)
