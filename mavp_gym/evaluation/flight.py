"""One episode, recorded step by step."""

import math
import os
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.envs.unwrapping import AnyEnv, unwrap_for_evaluation
from mavp_gym.evaluation import flight_log
from mavp_gym.evaluation.conduct import CONDUCT, PERSON_FIGURES
from mavp_gym.evaluation.episodes import fly_episode
from mavp_gym.evaluation.records import ACCESS, list_failures, outcome_of
from mavp_gym.policy import Policy, as_policy
from mavp_gym.sim.failures import Failure
from mavp_gym.sim.simulator import info_of
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.world.contact import FAR


@dataclass
class Flight:
    """One episode, as `record_flight` returns it."""

    config: EnvConfig  # of the environment
    vehicle: type[Vehicle]  # the class of the vehicle that flew
    record: np.void  # the episode's, as `run_episodes` gives it
    snapshots: list[Snapshot]  # the true state at the start, and after each step
    actions: list[np.ndarray]  # of each step, clipped to [-1, 1]
    infos: list[dict[str, Any]]  # of each step
    reset_info: dict[str, Any]  # of the start
    # A record for each snapshot, with the blocks of the environment's `layout` as fields.
    observations: np.ndarray
    plans: list[dict[str, np.ndarray] | None]  # from policies that have a `planned_path`
    milliseconds: list[float]  # of processor time, for each decision

    def series(self, name: str) -> np.ndarray:
        """A field of the snapshots, over time."""
        return np.array([getattr(snapshot, name) for snapshot in self.snapshots])

    @property
    def outcome(self) -> str:
        """success, collision, out of bounds, breach, failure or timeout."""
        return outcome_of(self.record, "failure")

    @property
    def failure(self) -> Failure | None:
        """Why it failed, as in `list_failures`, or None for a success."""
        return next(iter(list_failures(np.array([self.record]))), None)

    @property
    def total_reward(self) -> float:
        return float(self.record["return"])

    @property
    def clearance(self) -> float:
        return float(self.record["clearance"])

    def summary(self) -> dict[str, Any]:
        """Plain numbers, fit for JSON. Distances and times near obstacles or people are None without any."""
        record = self.record
        absent = PERSON_FIGURES if record["person_distance"] >= FAR else ()
        return {
            "outcome": self.outcome,
            "failure": self.failure,
            "steps": len(self.actions),
            "duration": self.snapshots[-1].time,
            "time_to_goal": float(record["time_to_goal"]) if record["success"] else None,
            "clearance": self.clearance if self.clearance < FAR else None,
            "swing_deg": math.degrees(record["swing"]),
            "final_error": float(record["final_error"]),
            "return": self.total_reward,
            **{name: None if name in absent else float(record[name]) for name in CONDUCT},
            **{name: bool(record[name]) for name in ACCESS},
        }

    def columns(self) -> dict[str, np.ndarray]:
        """The states, commands, estimates, clearances, rewards and people, with a row for each snapshot.

        It suits `pandas.DataFrame`.
        """
        return (
            flight_log.columns(self.vehicle, self.snapshots, self.actions)
            | flight_log.estimate_columns(self.observations)
            | flight_log.info_columns(self.reset_info, self.infos)
            | flight_log.people_columns(self.snapshots)
        )

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `columns` as a flight log, with the units in its headings.

        Args:
            path: The file to write.
        """
        flight_log.write_csv(path, self.columns())


def record_flight(env: AnyEnv, policy: Policy, seed: int, options: dict[str, Any] | None = None) -> Flight:
    """One episode, with the true state at every step.

    Args:
        env: The environment to fly.
        policy: Anything with Stable-Baselines3's `predict`, such as what `load_policy` returns.
        seed: Of the episode.
        options: Those of the environment's `reset`.
    """
    env = unwrap_for_evaluation(env)
    policy = as_policy(policy)
    simulator = env.simulator.sibling(1)
    snapshots = list[Snapshot]()
    observed = []
    infos = []
    plans = []

    def note(observations: np.ndarray, outcomes: np.ndarray) -> None:
        observed.append(observations[0].copy())  # the policy may change what it is given
        infos.append(info_of(outcomes[0])[3])
        if snapshots:
            plans.append(policy.planned_path() if hasattr(policy, "planned_path") else None)
        snapshots.append(simulator.snapshot())

    episode = fly_episode(env, simulator, policy, seed, options, note, time.thread_time).checked()
    if not episode.record["success"][0]:
        (infos[-1]["failure"],) = simulator.failures([0])
    actions = [np.clip(action, -1, 1) for action in episode.actions]
    milliseconds = [1e3 * seconds for seconds in episode.seconds]
    return Flight(
        config=env.config,
        vehicle=env.task.vehicle,
        record=episode.record[0],
        snapshots=snapshots,
        actions=actions,
        infos=infos[1:],
        reset_info=infos[0],
        observations=env.layout.view(np.array(observed)),
        plans=plans,
        milliseconds=milliseconds,
    )
