"""The record of one episode, and how it is added up from the episode's steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mavp_gym.envs.access import SimulatorView
from mavp_gym.evaluation.conduct import CONDUCT
from mavp_gym.sim.seeds import check_seed
from mavp_gym.world.contact import FAR

UNSAFE = ("collision", "out_of_bounds", "breach")
FLAGS = ("success", *UNSAFE, "timeout")  # an episode that has none has failed its task
ACCESS = ("privileged", "onboard_images")  # what the policy read besides its observations
FIGURES = (
    "time_to_goal",  # s; for an episode that fails, when it ended
    "clearance",  # m, the least
    "swing",  # rad, the greatest
    "effort",  # the action's mean square
    "return",
    "error",  # m, the root mean square of the task's own error
    "final_error",
    "intervention",  # the share of steps on which the policy reported `intervened`
    *CONDUCT,
)


def outcome_type(reported: Sequence[str], seed_type: str = "i8") -> np.dtype:
    """One episode's record. What the task reports is averaged over the steps."""
    return np.dtype(
        [
            ("seed", seed_type),
            ("steps", "i8"),
            *((name, "?") for name in (*FLAGS, *ACCESS)),
            *((name, "f8") for name in (*FIGURES, *reported)),
        ]
    )


def blank_records(reported: Sequence[str], seeds: Sequence[int]) -> np.ndarray:
    """Episodes in which nothing has happened. Seeds too large for 64 bits are kept as Python's integers."""
    whole = [check_seed(seed) for seed in seeds]
    records = np.zeros(len(whole), outcome_type(reported, "i8" if max(whole, default=0) < 2**63 else "O"))
    records["seed"] = whole
    records["clearance"] = FAR
    records["person_distance"] = FAR
    return records


def from_columns(columns: Mapping[str, Any]) -> np.ndarray:
    """Records from a column for each field. None becomes NaN, or False."""
    reported = sorted(columns.keys() - set(outcome_type(()).names or ()))
    records = np.zeros(len(columns["seed"]), outcome_type(reported))
    for name, column in columns.items():
        records[name] = column
    return records


def unsafe(episodes: np.ndarray) -> np.ndarray:
    """The episodes that ended in a collision, outside the room, in a keep-out zone or over the speed limit."""
    return np.any([episodes[flag] for flag in UNSAFE], axis=0)


def outcome_of(record: np.void, failure: str = "task failed") -> str:
    """How an episode ended, in words."""
    return next((name.replace("_", " ") for name in FLAGS if record[name]), failure)


def add_steps(records: np.ndarray, rows: np.ndarray, outcomes: np.ndarray, actions: np.ndarray) -> None:
    """Add steps to the episodes `rows`, which may repeat. Sums are in order of time, so a batch changes no bit."""
    report = outcomes["report"]
    sums: dict[str, Any] = {name: report[name] for name in report.dtype.names or ()}
    sums |= {
        "steps": 1,
        "return": outcomes["reward"],
        "effort": np.mean(np.square(np.clip(actions, -1, 1), dtype=float), axis=1),
        "error": report["error"] ** 2,
    }
    for name, values in sums.items():
        np.add.at(records[name], rows, values)
    np.minimum.at(records["clearance"], rows, outcomes["clearance"])
    np.maximum.at(records["swing"], rows, outcomes["swing"])


def finish(records: np.ndarray, rows: np.ndarray, outcomes: np.ndarray, conduct: np.ndarray) -> None:
    """Close the episodes `rows`, given the outcomes of their last steps. Sums become means."""
    records["success"][rows] = outcomes["is_success"]
    records["timeout"][rows] = outcomes["truncated"]
    records["final_error"][rows] = outcomes["report"]["error"]
    for name in (*UNSAFE, "time_to_goal"):
        records[name][rows] = outcomes[name]
    for name in CONDUCT:
        records[name][rows] = conduct[name]
    for name in ("effort", "intervention", *(outcomes["report"].dtype.names or ())):
        records[name][rows] /= records["steps"][rows]
    records["error"][rows] = np.sqrt(records["error"][rows])


def note_access(records: np.ndarray, view: SimulatorView) -> None:
    records["privileged"] = view.privileged
    records["onboard_images"] = view.onboard_images
