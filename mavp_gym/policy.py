"""What evaluation, rendering and training know of a policy, and the checks that ours share."""

from abc import ABC, abstractmethod
from typing import Any, Literal, Protocol, cast, get_args, runtime_checkable

import numpy as np

from mavp_gym.envs.unwrapping import require_raw, require_raw_observations, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.sim.simulator import as_numbers

PolicyKind = Literal["model-based", "learned", "hybrid"]


@runtime_checkable
class Policy(Protocol):
    """Stable-Baselines3's `predict` for one observation, and `reset`, which is called before each episode.

    Evaluation also looks for these optional attributes:

    - `kind`: "model-based", "learned" or "hybrid", which results then show.
    - `vectorized = True`: `predict` also takes a batch, whose rows it treats independently and deterministically.
      `episode_start` then marks the rows that begin an episode. `batch_size` limits the rows.
    - `memoryless = True`: the action depends on the observation alone.
    - `privileged = True`: it uses more than its observations and the nominal config.
    - `attach(simulator)`: called before the first decision with the `Simulator` that is flown, whose rows are
      those of the observations. It implies `privileged`.
    - `intervened`, `failed`: for each row, whether a safety filter changed the last action, or a solve failed.
    - `planned_path()`: for pictures.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]: ...

    def reset(self) -> None: ...


class PolicyWrapper:
    """A policy that behaves as another, with its optional attributes, unless a subclass says otherwise.

    It adds `reset` to what has only `predict`, such as an SB3 model, which keeps any memory in `state`.
    """

    def __init__(self, model: Any) -> None:
        self.model = model

    def __getattr__(self, name: str) -> Any:
        if name == "model" or name.startswith("__"):  # as copying and unpickling ask for
            raise AttributeError(name)
        return getattr(self.model, name)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        return self.model.predict(observation, state, episode_start, deterministic=deterministic)

    def reset(self) -> None:
        if hasattr(self.model, "reset"):
            self.model.reset()


def checked_answer(answer: Any) -> tuple[Any, Any]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError(f"predict must return the pair (action, state), and it returned {answer!r:.80}.")
    return answer[0], answer[1]


def declared_kind(policy: Any) -> PolicyKind | None:
    """Its attribute `kind`, if it has one."""
    kind = getattr(policy, "kind", None)
    known = get_args(PolicyKind)
    if kind is not None and not (isinstance(kind, str) and kind in known):
        raise ConfigError(f"A policy's kind must be one of {', '.join(known)}, and not {kind!r:.60}.")
    return cast(PolicyKind | None, kind)


def as_policy(model: Any) -> Policy:
    return model if hasattr(model, "reset") else PolicyWrapper(model)


class BatchPolicy(ABC):
    """A `Policy` that only has to act on a checked batch. It keeps the nominal config, never the environment."""

    vectorized = True

    def __init__(self, env: Any) -> None:
        base = unwrap(env)
        require_raw(env, type(self).__name__)
        self.layout = base.layout
        self.env_config = base.config
        self.task = base.task
        self._wrappers = base.observing_wrappers

    @abstractmethod
    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Actions for finite float32 observations (n x size); `starts` marks the rows that begin an episode."""

    def reset(self) -> None:
        """Forget all episodes."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        """Decide, as a Stable-Baselines3 model does.

        Args:
            observation: Of shape (layout.size,), or (n, layout.size) for a batch.
            state: It is passed through, since the policy keeps its own.
            episode_start: Whether an episode begins here, for all rows or as booleans of shape (n,).
            deterministic: It is ignored, since nothing is sampled.

        Returns:
            The action, of shape (n_actions,) or (n, n_actions), and `state`.
        """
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
        if self._wrappers:
            require_raw_observations(batch, self.layout, self._wrappers)
        starts = np.zeros(len(batch), bool)
        if episode_start is not None:
            starts[:] = episode_start
        actions = self.act(batch, starts)
        return actions[0] if given.ndim == 1 else actions, state
