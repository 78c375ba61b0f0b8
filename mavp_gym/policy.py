"""What evaluation, rendering and training know of a policy, and the checks that ours share."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.sim.simulator import as_numbers


@runtime_checkable
class Policy(Protocol):
    """Stable-Baselines3's `predict`, for one observation or a batch, and `reset`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]: ...

    def reset(self) -> None: ...


def unwrap(env: Any) -> BaseEnv:
    """The mavp-gym environment inside any Gymnasium or Stable-Baselines3 wrappers."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "envs"):  # a vector env made of single ones
        return unwrap(inner.envs[0])
    if not isinstance(inner, BaseEnv):
        raise TypeError(f"{env!r} is not a mavp-gym environment. Make one with gym.make or gym.make_vec.")
    return inner


class BatchPolicy(ABC):
    """A `Policy` that only has to act on a checked batch. It keeps the nominal config, never the environment."""

    def __init__(self, env: Any) -> None:
        base = unwrap(env)
        self.layout, self.env_config, self.task = base.layout, base.config, base.task

    @abstractmethod
    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Actions for finite float32 observations (n x size); `starts` marks the rows that begin an episode."""

    def reset(self) -> None:
        """Forget all episodes."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        given = as_numbers(observation, "The observation")
        if given.ndim not in (1, 2) or given.shape[-1] != self.layout.size or not given.size:
            size = self.layout.size
            raise ValueError(
                f"The observation has shape {given.shape}, and must have shape ({size},) or (n, {size})."
            )
        batch = np.array(given, np.float32, order="C", ndmin=2)
        if not np.isfinite(batch).all():
            column = np.argmin(np.isfinite(batch).all(axis=0))
            block = next(name for name, part in self.layout.items() if column < part.stop)
            raise ValueError(f"The observation must be finite, and has NaN or infinity in {block!r}.")
        starts = np.zeros(len(batch), bool)
        if episode_start is not None:
            starts[:] = episode_start
        actions = self.act(batch, starts)
        return actions[0] if given.ndim == 1 else actions, state
