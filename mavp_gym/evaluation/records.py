"""The record of one episode, and how it is added up from the episode's steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mavp_gym.envs.access import SimulatorView
from mavp_gym.evaluation.conduct import CONDUCT
from mavp_gym.sim.failures import Failure, split_failures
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
# For each key of a `Failure`, its field. They are empty text and zeros where they do not apply.
FAILURE_FIELDS = {key: f"failure_{key}" for key in ("time", "cause", "part", "hit", "speed")}
FAILURE_WORDS = ("cause", "part", "hit")
NAME_LENGTH = 24  # characters, unless an environment has longer names


def outcome_type(reported: Sequence[str], seed_type: str = "i8", name_length: int = NAME_LENGTH) -> np.dtype:
    """One episode's record. What the task reports is averaged over the steps."""
    text = f"U{max(name_length, NAME_LENGTH)}"
    return np.dtype(
        [
            ("seed", seed_type),
            ("steps", "i8"),
            *((name, "?") for name in (*FLAGS, *ACCESS)),
            *((name, "f8") for name in (*FIGURES, *reported)),
            *((name, text if key in FAILURE_WORDS else "f8") for key, name in FAILURE_FIELDS.items()),
        ]
    )


def blank_records(
    reported: Sequence[str], seeds: Sequence[int], name_length: int = NAME_LENGTH
) -> np.ndarray:
    """Episodes in which nothing has happened. Seeds too large for 64 bits are kept as Python's integers."""
    whole = [check_seed(seed) for seed in seeds]
    seed_type = "i8" if max(whole, default=0) < 2**63 else "O"
    records = np.zeros(len(whole), outcome_type(reported, seed_type, name_length))
    records["seed"] = whole
    records["clearance"] = FAR
    records["person_distance"] = FAR
    return records


def figure_names(kind: np.dtype) -> list[str]:
    """The fields of a record, without those of its failure."""
    return [name for name in kind.names or () if name not in FAILURE_FIELDS.values()]


def from_columns(columns: Mapping[str, Any], failures: Sequence[Failure] = ()) -> np.ndarray:
    """Records from a column for each figure, and from what `list_failures` gave. None becomes NaN, or False."""
    reported = sorted(columns.keys() - set(outcome_type(()).names or ()))
    longest = max((len(failure[key] or "") for failure in failures for key in FAILURE_WORDS), default=0)
    records = np.zeros(len(columns["seed"]), outcome_type(reported, name_length=longest))
    for name, column in columns.items():
        records[name] = column
    row_of_seed = {seed: row for row, seed in enumerate(columns["seed"])}
    note_failures(records, [row_of_seed[failure["seed"]] for failure in failures], failures)
    return records


def note_failures(records: np.ndarray, rows: Sequence[int] | np.ndarray, failures: Sequence[Failure]) -> None:
    for key, name in FAILURE_FIELDS.items():
        nothing = "" if key in FAILURE_WORDS else 0.0
        records[name][rows] = [failure[key] or nothing for failure in failures]


def list_failures(episodes: np.ndarray) -> list[Failure]:
    """Why each episode that is no success failed, fit for JSON.

    Each has its `seed`, its `time` in s and its `cause`. It also has the `part` of the vehicle that was involved,
    what that `hit`, and the part's `speed` in m/s. These three are None where nothing was hit.

    Args:
        episodes: The records that `run_episodes` returns, of shape (n,).
    """
    failed = episodes[~episodes["success"]]
    columns = {"seed": failed["seed"]} | {key: failed[name] for key, name in FAILURE_FIELDS.items()}
    failures = split_failures(columns)
    for record, failure in zip(failed, failures, strict=True):
        # An earlier release recorded only the flags.
        failure["cause"] = failure["cause"] or outcome_of(record)
        if not failure["part"]:
            failure.update(part=None, hit=None, speed=None)
    return failures


def unsafe(episodes: np.ndarray) -> np.ndarray:
    """The episodes that collided or left the room, or that ever broke a keep-out zone or the speed limit."""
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
    records["breach"][rows[outcomes["breach"]]] = True  # the episode may go on
    np.maximum.at(records["swing"], rows, outcomes["swing"])


def finish(records: np.ndarray, rows: np.ndarray, outcomes: np.ndarray, conduct: np.ndarray) -> None:
    """Close the episodes `rows`, given the outcomes of their last steps. Sums become means."""
    records["success"][rows] = outcomes["is_success"]
    records["timeout"][rows] = outcomes["truncated"] & ~records["breach"][rows]
    records["final_error"][rows] = outcomes["report"]["error"]
    for name in ("collision", "out_of_bounds", "time_to_goal"):
        records[name][rows] = outcomes[name]
    for name in CONDUCT:
        records[name][rows] = conduct[name]
    for name in ("effort", "intervention", *(outcomes["report"].dtype.names or ())):
        records[name][rows] /= records["steps"][rows]
    records["error"][rows] = np.sqrt(records["error"][rows])


def note_access(records: np.ndarray, view: SimulatorView) -> None:
    records["privileged"] = view.privileged
    records["onboard_images"] = view.onboard_images
