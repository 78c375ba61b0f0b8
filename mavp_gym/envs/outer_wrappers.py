"""Keeping the Gymnasium wrappers around a single environment in step with its config.

An environment has no reference to its wrappers, and they forward no assignment. Yet Stable-Baselines3's `set_attr`
assigns to the outermost, and `gym.make` always adds some. So `reset` finds them among its callers.
"""

import dataclasses
import functools
import inspect

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

PASSING_METHODS = ("reset", "step", "set_wrapper_attr")  # through which a wrapper's call gets here
SB3_VECTOR_ENVS = {f"stable_baselines3.common.vec_env.{kind}_vec_env" for kind in ("dummy", "subproc")}
LIBRARIES = ("gymnasium", "stable_baselines3", "mavp_gym")
OBSERVING = {"ObservationWrapper", "VectorObservationWrapper", "VecNormalize"}
MONITOR_ATTRIBUTES = ("rewards", "t_start")  # SB3's own, which look like misspelt keys


class OwnLimit(int):
    """The `max_episode_steps` of a spec, where that only reports the environment's own `time_limit`."""


class OwnSpec(EnvSpec):
    def to_json(self) -> str:
        """Without an `OwnLimit`, which would be read back as a second limit, for a `TimeLimit` to enforce."""
        limit = None if isinstance(self.max_episode_steps, OwnLimit) else self.max_episode_steps
        return EnvSpec.to_json(dataclasses.replace(self, max_episode_steps=limit))


def calling_wrappers(env: gym.Env) -> tuple[list[gym.Wrapper], bool]:
    """From the inside out, and whether one of SB3's vector environments called the last."""
    found = {}
    under_sb3 = False
    frame = inspect.currentframe()
    while not under_sb3 and (frame := frame and frame.f_back):
        if frame.f_code.co_name in PASSING_METHODS:
            caller = frame.f_locals.get("self")
            if isinstance(caller, gym.Wrapper) and caller.unwrapped is env:
                found[id(caller)] = caller
        under_sb3 = frame.f_globals.get("__name__") in SB3_VECTOR_ENVS
    return list(found.values()), under_sb3


def wrappers_that_may_observe() -> set[str]:
    """The names of the wrappers whose `reset` is running, and which may change an observation."""
    names = set()
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "reset":
            caller = frame.f_locals.get("self")
            kind: type = type(caller)
            if _may_observe(kind) and vars(caller).get("norm_obs", True):
                names.add(kind.__name__)
    return names


@functools.cache
def _may_observe(kind: type) -> bool:
    bases = {base.__name__ for base in kind.__mro__}
    own = kind.__module__.partition(".")[0] not in LIBRARIES
    return bool(bases & OBSERVING or (own and bases & {"Wrapper", "VectorWrapper", "VecEnvWrapper"}))


def attribute_names(wrappers: list[gym.Wrapper]) -> list[tuple[str, ...]]:
    """Each wrapper's module, class and attributes."""
    return [(type(wrapper).__module__, type(wrapper).__name__, *vars(wrapper)) for wrapper in wrappers]


def is_from_library(wrapper: gym.Wrapper) -> bool:
    """None of these has an attribute of its own with a config key's name."""
    return type(wrapper).__module__.partition(".")[0] in LIBRARIES


def added_attributes(wrapper: gym.Wrapper) -> list[str]:
    """Of a library's wrapper, those that could be a config key, or a misspelt one."""
    own = MONITOR_ATTRIBUTES if type(wrapper).__name__ == "Monitor" else ()
    return [name for name in vars(wrapper) if name[0] != "_" and name not in own]


def follow_limit(wrapper: gym.Wrapper, limit: OwnLimit, resetting: bool) -> None:
    wrapper._cached_spec = None
    if not resetting:
        return
    if isinstance(wrapper, gym.wrappers.TimeAwareObservation) and isinstance(wrapper.max_timesteps, OwnLimit):
        wrapper.max_timesteps = limit
    if isinstance(wrapper, gym.wrappers.TimeLimit) and isinstance(wrapper._max_episode_steps, OwnLimit):
        # `gym.make(env.spec)` adds this one. A step behind, it leaves the flags of the last step to the task.
        vars(wrapper).update(_max_episode_steps=limit, _elapsed_steps=-1)
