"""One episode, recorded step by step for pictures."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.policy import Policy, unwrap
from mavp_gym.sim.simulator import info_of
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.world.contact import FAR


@dataclass
class Flight:
    config: EnvConfig
    snapshots: list[Snapshot]  # one more than there are steps
    actions: list[np.ndarray] = field(default_factory=list)
    infos: list[dict[str, Any]] = field(default_factory=list)
    # From policies that have a `planned_path`.
    plans: list[dict[str, np.ndarray] | None] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)  # of processor time, for each decision
    total_reward: float = 0.0
    outcome: str = "running"  # success, collision, out of bounds, failure or timeout

    def series(self, name: str) -> np.ndarray:
        """A field of the snapshots, over time."""
        return np.array([getattr(snapshot, name) for snapshot in self.snapshots])

    @property
    def clearance(self) -> float:
        return min(info["clearance"] for info in self.infos)

    def summary(self) -> dict[str, Any]:
        """Plain numbers, fit for JSON. `clearance` is None if nothing was ever near."""
        last = self.infos[-1]
        return {
            "outcome": self.outcome,
            "steps": len(self.actions),
            "duration": self.snapshots[-1].time,
            "time_to_goal": last["time_to_goal"] if last["is_success"] else None,
            "clearance": self.clearance if self.clearance < FAR else None,
            "swing_deg": math.degrees(max(info["swing"] for info in self.infos)),
            "final_error": last["error"],
            "return": self.total_reward,
        }


def record_flight(env: Any, policy: Policy, seed: int, options: dict[str, Any] | None = None) -> Flight:
    """One episode, with the true state at every step. `options` are those of `reset`."""
    env = unwrap(env)
    simulator = env.simulator.sibling(1)
    observations, _ = simulator.reset([seed], options)
    flight, state = Flight(env.config, [simulator.snapshot()]), None
    policy.reset()
    while flight.outcome == "running":
        before = time.thread_time()
        action, state = policy.predict(
            observations[0], state, np.array([not flight.actions]), deterministic=True
        )
        flight.milliseconds.append(1e3 * (time.thread_time() - before))
        observations, outcomes = simulator.step(action, simulator.action_space.shape, autoreset=False)
        reward, terminated, truncated, info = info_of(outcomes[0])
        flight.plans.append(policy.planned_path() if hasattr(policy, "planned_path") else None)
        flight.snapshots.append(simulator.snapshot())
        flight.actions.append(np.clip(action, -1, 1))
        flight.infos.append(info)
        flight.total_reward += reward
        endings = {
            "success": info["is_success"],
            "collision": info["collision"],
            "out of bounds": info["out_of_bounds"],
            "failure": terminated,
            "timeout": truncated,
        }
        flight.outcome = next((name for name, happened in endings.items() if happened), "running")
    return flight
