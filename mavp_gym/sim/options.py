"""The options of `reset`: where the episode begins and ends, and how the vehicle is moving at first."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import record
from mavp_gym.config import EnvConfig
from mavp_gym.tasks.base import Task

# One episode's options, in the world's frame. Those that were not given are NaN.
OPTIONS = record(
    ("quad_position", "f8", 3),
    ("goal", "f8", 3),
    ("quad_velocity", "f8", 3),  # the load has it too, on top of its swing
    (
        "swing_deg",
        "f8",
        2,
    ),  # its length is the cable's angle from the vertical, and it points to the load's side
    ("swing_rate_deg", "f8", 2),  # the time derivative of that vector
)
LARGEST = {"quad_velocity": 30.0, "swing_deg": 80.0, "swing_rate_deg": 720.0}  # in length
WRAPPER_OPTIONS = ("minari_autoseed",)  # which the wrappers that they are meant for pass on


def no_options(count: int) -> np.ndarray:
    return np.full(count, np.nan, OPTIONS)


def read_options(task: Task, given: Mapping[str, Any], count: int) -> np.ndarray:
    """An `OPTIONS` record for each environment, from one value for all or one for each."""
    # A task that lets the user place the vehicle lets them set it moving.
    known = [*task.options, *(LARGEST if "quad_position" in task.options else ())]
    options = no_options(count)
    for name, value in given.items():
        if name in WRAPPER_OPTIONS:
            continue
        if name not in known:
            reason = (
                f"the task {task.name!r} sets that itself"
                if name in (OPTIONS.names or ())
                else "it is unknown"
            )
            raise ValueError(
                f"reset has no option {name!r}: {reason}. "
                f"The options of this environment: {', '.join(known) or 'none'}."
            )
        vectors = as_numbers(value, name)
        (size,) = OPTIONS[name].shape
        if vectors.shape not in ((size,), (count, size)) or not np.isfinite(vectors).all():
            raise ValueError(
                f"{name} must be {size} finite numbers, or {size} for each environment: {value!r:.80}."
            )
        if name in LARGEST and (length := np.hypot.reduce(1.0 * vectors, axis=-1).max()) > LARGEST[name]:
            raise ValueError(f"{name} has a length of {length:g}, and the limit is {LARGEST[name]:g}.")
        options[name] = vectors
    return options


def require_in_room(task: Task, config: EnvConfig, options: np.ndarray) -> None:
    def given(name: str) -> np.ndarray:
        return np.unique(options[name][~np.isnan(options[name][:, 0])], axis=0)

    for point in given("quad_position"):
        config.require_hanging_inside("quad_position", point)
    for point in given("goal"):
        task.check_goal(config, point)


def as_numbers(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths, so it has no shape.") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{what} must be an array of real numbers, not {value!r:.80}.")
    return array
