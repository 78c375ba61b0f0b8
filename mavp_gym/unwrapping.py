"""Finding the mavp-gym environment inside wrappers, and noticing those that change observations or actions."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.registry import import_object, lookup

# By the names of their classes or base classes, since Stable-Baselines3 must not be imported here.
CHANGING = {
    *("ObservationWrapper", "ActionWrapper", "VectorObservationWrapper", "VectorActionWrapper"),
    *("FrameStackObservation", "MaxAndSkipObservation", "RepeatAction"),
}
# The simulator clips actions itself, and its observations are flat.
HARMLESS = {"ClipAction", "FlattenObservation"}
# These change nothing if they leave the space as it is, but for the precision of its numbers.
AFFINE = {"RescaleAction", "RescaleObservation", "DtypeObservation"}


def unwrap(env: Any) -> BaseEnv:
    """The mavp-gym environment inside any Gymnasium or Stable-Baselines3 wrappers.

    Of a vector env made of single ones it is the first, or a copy of that if it is in another process.
    """
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "envs"):
        return unwrap(_first(inner.envs))
    if _in_subprocesses(inner):
        inner = inner.get_attr("unwrapped")[0]
    if not isinstance(inner, BaseEnv):
        raise TypeError(f"{env!r} is not a mavp-gym environment. Make one with gym.make or gym.make_vec.")
    return inner


def env_name(env: BaseEnv) -> str:
    """For messages: the id, which alone would be taken to mean the task's own vehicle."""
    own = env.task.vehicle is import_object(lookup(env.env_id).task).vehicle
    return env.env_id if own else f"{env.env_id} with vehicle_type={env.config.vehicle_type}"


def warn_if_wrapped(env: Any, who: str) -> None:
    """For one of our policies, which is about to be given this environment's observations."""
    if names := _join(_changing_wrappers(env, CHANGING)):
        warnings.warn(
            f"{who} needs raw observations and gives raw actions, but this environment's are changed by {names}. "
            "Use it on the environment inside, or undo the change (VecNormalize has get_original_obs).",
            stacklevel=3,
        )


def unwrap_for_evaluation(env: Any) -> BaseEnv:
    """Evaluation flies the environment inside, so it also misses a safety filter."""
    base = unwrap(env)
    if names := _join(_changing_wrappers(env, CHANGING | {"SafetyFilter"})):
        warnings.warn(
            f"Evaluation leaves out {names}: the policy gets raw observations, and its actions are flown as they "
            "are. If it was trained with a wrapper, apply that in its predict method. For the safety filter, "
            "load the policy as shielded:POLICY.",
            stacklevel=3,
        )
    return base


def _first(envs: Any) -> Any:
    """A vector env keeps a list of single ones in `envs`, and the differentiable one a native batch."""
    return envs if isinstance(envs, BaseEnv) else envs[0]


def _join(names: Iterator[str]) -> str:
    return " and ".join(dict.fromkeys(names))


def _in_subprocesses(env: Any) -> bool:
    """Gymnasium's AsyncVectorEnv, or SB3's SubprocVecEnv."""
    return not isinstance(env, BaseEnv) and hasattr(env, "processes") and hasattr(env, "get_attr")


def _changing_wrappers(env: Any, changing: set[str]) -> Iterator[str]:
    """Their names, from the outside in. One that only overrides `step` and keeps the spaces cannot be told."""
    while not isinstance(env, BaseEnv):
        own = vars(env)  # wrappers forward other attributes to what they wrap
        if "envs" in own:
            env = _first(own["envs"])
        elif (inner := own.get("venv", own.get("env"))) is not None:
            names, same = _class_names(type(env)), _same_spaces(env, inner)
            harmless = names & HARMLESS or (names & AFFINE and same)
            if not harmless and (names & changing or not same or own.get("norm_obs")):
                yield type(env).__name__
            env = inner
        else:
            yield from _changing_in_subprocess(env, changing) if _in_subprocesses(env) else ()
            return


def _changing_in_subprocess(env: Any, changing: set[str]) -> Iterator[str]:
    """The wrappers may not be picklable, so only their names are fetched: <Outer<Inner<MAVPEnv...>>>."""
    nested = (env.call if hasattr(env, "call") else env.env_method)("__repr__")[0]
    classes = {kind.__name__: kind for kind in _subclasses(gym.Wrapper)}
    for name in re.findall(r"<(\w+)", nested):
        names = _class_names(classes[name]) if name in classes else {name}
        if names & changing and not names & HARMLESS:
            yield name


def _subclasses(kind: type[object]) -> Iterator[type]:
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _class_names(kind: type) -> set[str]:
    return {base.__name__ for base in kind.__mro__}


def _same_spaces(outer: Any, inner: Any) -> bool:
    def same(first: Any, second: Any) -> bool:
        if not (isinstance(first, gym.spaces.Box) and isinstance(second, gym.spaces.Box)):
            return first == second
        bounds = np.array_equal([first.low, first.high], [second.low, second.high])
        return bounds and first.dtype.kind == second.dtype.kind

    return same(outer.observation_space, inner.observation_space) and same(
        outer.action_space, inner.action_space
    )
