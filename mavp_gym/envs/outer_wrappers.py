"""Keeping the Gymnasium wrappers around a single environment in step with its config.

An environment has no reference to its wrappers, and they forward no assignment. Yet Stable-Baselines3's `set_attr`
assigns to the outermost, and `gym.make` always adds some. So `reset` finds them among its callers.
"""

import dataclasses
import functools
import inspect
import types
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

PASSING_METHODS = ("reset", "step", "set_wrapper_attr")  # through which a wrapper's call gets here


class OwnLimit(int):
    """The `max_episode_steps` of a spec, where that only reports the environment's own `time_limit`."""


class OwnSpec(EnvSpec):
    def to_json(self) -> str:
        """Without an `OwnLimit`, which would be read back as a second limit, for a `TimeLimit` to enforce."""
        limit = None if isinstance(self.max_episode_steps, OwnLimit) else self.max_episode_steps
        return EnvSpec.to_json(dataclasses.replace(self, max_episode_steps=limit))


def calling_wrappers(env: gym.Env) -> list[gym.Wrapper]:
    found, frame = {}, inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name in PASSING_METHODS:
            caller = frame.f_locals.get("self")
            if isinstance(caller, gym.Wrapper) and caller.unwrapped is env:
                found[id(caller)] = caller
    return list(found.values())


def assigned_from_outside(wrapper: gym.Wrapper) -> list[str]:
    """Its attributes that none of its own code mentions. A wrapper's own `noise` or `lag` is no config key."""
    kind: type = type(wrapper)
    return [name for name in vars(wrapper) if name not in _mentioned(kind)]


def follow_limit(wrapper: gym.Wrapper, limit: OwnLimit, resetting: bool) -> None:
    wrapper._cached_spec = None
    if not resetting:
        return
    if isinstance(wrapper, gym.wrappers.TimeAwareObservation) and isinstance(wrapper.max_timesteps, OwnLimit):
        wrapper.max_timesteps = limit
    if isinstance(wrapper, gym.wrappers.TimeLimit) and isinstance(wrapper._max_episode_steps, OwnLimit):
        # `gym.make(env.spec)` adds this one. A step behind, it leaves the flags of the last step to the task.
        vars(wrapper).update(_max_episode_steps=limit, _elapsed_steps=-1)


@functools.cache
def _mentioned(kind: type) -> frozenset[str]:
    def names(member: Any) -> Iterator[str]:
        code = getattr(inspect.unwrap(getattr(member, "fget", member)), "__code__", member)
        if isinstance(code, types.CodeType):
            yield from code.co_names
            for constant in code.co_consts:
                yield from (constant,) if isinstance(constant, str) else names(constant)

    members = [item for base in kind.__mro__ for item in vars(base).items()]
    return frozenset(name for key, member in members for name in (key, *names(member)))
