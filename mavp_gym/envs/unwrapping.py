"""Finding the mavp-gym environment inside wrappers, and refusing those that change observations or actions."""

import re
from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout
from mavp_gym.registry import import_object, lookup

# By the names of their classes or base classes, since Stable-Baselines3 must not be imported here.
CHANGING = {
    *("ObservationWrapper", "ActionWrapper", "VectorObservationWrapper", "VectorActionWrapper"),
    *("FrameStackObservation", "MaxAndSkipObservation", "RepeatAction"),
    *("MaxAndSkipEnv", "StickyActionEnv"),
}
# The simulator clips actions itself, and its observations are flat.
HARMLESS = {"ClipAction", "FlattenObservation"}
# These change nothing if they leave the space as it is, but for the precision of its numbers.
AFFINE = {"RescaleAction", "RescaleObservation", "DtypeObservation"}
# Normalised numbers lie within this. An observation with larger ones is raw, or a sample of the space.
NORMALISED_LIMIT = 100.0


class Wrapped(Protocol):
    """An environment or a wrapper of Gymnasium's or Stable-Baselines3's, single or batched."""

    @property
    def unwrapped(self) -> object: ...


AnyEnv = BaseEnv | Wrapped


def unwrap(env: Any) -> BaseEnv:
    """The mavp-gym environment inside any Gymnasium or Stable-Baselines3 wrappers, or a `parallel_env`.

    Of a vector env made of single ones it is the first, or a copy of that if it is in another process.
    """
    inner = getattr(env, "unwrapped", env)
    inner = getattr(inner, "gym_env", inner)  # of `parallel_env`
    if hasattr(inner, "envs"):
        return unwrap(_members(inner.envs)[0])
    if _in_subprocesses(inner):
        inner = inner.get_attr("unwrapped")[0]
    if not isinstance(inner, BaseEnv):
        raise TypeError(f"{env!r} is not a mavp-gym environment. Make one with gym.make or gym.make_vec.")
    return inner


def env_name(env: BaseEnv) -> str:
    """For messages: the id, which alone would be taken to mean the task's own vehicle."""
    own = env.task.vehicle.name == import_object(lookup(env.env_id).task).vehicle.name
    return env.env_id if own else f"{env.env_id} with vehicle_type={env.config.vehicle_type}"


def require_raw(env: Any, who: str) -> None:
    """Refuse wrappers that would mislead one of our policies. `who` names it in the message."""
    if names := _join(changing_wrappers(env, CHANGING)):
        raise ConfigError(
            f"{who} needs raw observations and gives raw actions, but this environment's are changed by {names}. "
            "Make it for the environment inside, and give it that one's observations "
            "(VecNormalize has get_original_obs)."
        )


def require_raw_observations(observations: np.ndarray, layout: Layout, wrappers: set[str]) -> None:
    """Refuse a batch that `wrappers` have normalised, where `require_raw` could not know that they would."""
    if looks_normalised(observations, layout):
        raise ConfigError(
            f"This policy needs raw observations, and was given one that seems changed by {_join(sorted(wrappers))}. "
            "Give it those of the environment inside (VecNormalize has get_original_obs)."
        )


def looks_normalised(observations: np.ndarray, layout: Layout) -> bool:
    """Whether a float32 batch has values that no environment gives, by margins that let noise pass."""
    seen = layout.view(observations)
    farthest = np.abs([seen["quad_position"], seen["load_position"], seen["goal"]]).max()
    impossible = (
        seen["time"].min() < -0.8
        or seen["goal"][:, 2].min() < -0.8  # under the floor
        or np.abs(seen["recent_actions"]).max() > 2
        or 0 < farthest < 0.05  # both bodies and the goal at the origin
    )
    return bool(impossible and np.abs(observations).max() < NORMALISED_LIMIT)


def unwrap_for_evaluation(env: Any) -> BaseEnv:
    """Evaluation flies the environment inside, so wrappers that would change the result are refused."""
    base = unwrap(env)
    if names := _join(changing_wrappers(env, CHANGING | {"SafetyFilter"})):
        raise ConfigError(
            f"Evaluation would leave out {names}: it gives the policy raw observations, and flies its actions as "
            "they are. Pass env.unwrapped, and apply any wrapper that the policy was trained with in its predict "
            "method. For the safety filter, load the policy as shielded:POLICY."
        )
    return base


def _members(envs: Any) -> Any:
    """A vector env keeps a list of single ones in `envs`, and the differentiable one a native batch."""
    return [envs] if isinstance(envs, BaseEnv) else envs


def _join(names: Iterable[str]) -> str:
    return " and ".join(dict.fromkeys(names))


def _in_subprocesses(env: Any) -> bool:
    """Gymnasium's AsyncVectorEnv, or SB3's SubprocVecEnv."""
    return not isinstance(env, BaseEnv) and hasattr(env, "processes") and hasattr(env, "get_attr")


def changing_wrappers(env: Any, changing: set[str]) -> Iterator[str]:
    """Their names, from the outside in. One that only overrides `step` and keeps the spaces cannot be told."""
    while not isinstance(env, BaseEnv):
        own = vars(env)  # wrappers forward other attributes to what they wrap
        if "envs" in own:
            for member in _members(own["envs"]):
                yield from changing_wrappers(member, changing)
            return
        if (inner := own.get("venv", own.get("env"))) is not None:
            names = _class_names(type(env))
            same = _same_spaces(env, inner)
            harmless = names & HARMLESS or (names & AFFINE and same)
            if not harmless and (names & changing or not same or own.get("norm_obs")):
                yield type(env).__name__
            env = inner
        else:
            yield from _changing_in_subprocess(env, changing) if _in_subprocesses(env) else ()
            return


def _changing_in_subprocess(env: Any, changing: set[str]) -> Iterator[str]:
    """The wrappers may not be picklable, so only their names are fetched: <Outer<Inner<MAVPEnv...>>>."""
    nested = " ".join((env.call if hasattr(env, "call") else env.env_method)("__repr__"))
    classes = {kind.__name__: kind for kind in _subclasses(gym.Wrapper)}
    single = SimpleNamespace(
        observation_space=getattr(env, "single_observation_space", env.observation_space),
        action_space=getattr(env, "single_action_space", env.action_space),
    )
    harmless = HARMLESS | AFFINE if _same_spaces(single, unwrap(env)) else HARMLESS
    for name in re.findall(r"<(\w+)", nested):
        names = _class_names(classes[name]) if name in classes else {name}
        if names & changing and not names & harmless:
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
