"""Every use of Stable-Baselines3's private parts, each under a name of ours.

Its releases may change these without notice. `tests/agents/test_sb3_internals.py` checks what we rely on, and that
no other module uses one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices


class BaseVecEnv(VecEnv):
    """A `VecEnv` whose subclasses can read what `seed` and `set_options` have left for the next reset."""

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        """The environments that an `indices` argument stands for. A negative one counts from the end."""
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    @property
    def _pending_seeds(self) -> list[int | None]:
        return self._seeds

    def _set_pending_seeds(self, seeds: Sequence[int | None]) -> None:
        self._seeds = list(seeds)

    def _take_pending_options(self) -> list[dict[str, Any]]:
        """Each environment's, which are then forgotten."""
        options = self._options
        self._reset_options()
        return options


class BasePolicy(ActorCriticPolicy):
    """An `ActorCriticPolicy` whose subclasses can change its layers while they are built."""

    def _adjust_hidden_layers(self) -> None:
        """Called when `mlp_extractor` exists, before the last layers are sized to it and the weights are drawn."""

    def _adjust_last_layers(self, lr_schedule: Schedule) -> None:
        """Called when all layers and the optimiser exist."""

    def _saved_arguments(self) -> dict[str, Any]:
        """More of the constructor's arguments, for `save` to store and `load` to pass."""
        return {}

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        self._adjust_hidden_layers()

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self._adjust_last_layers(lr_schedule)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._saved_arguments()


class BasePPO(sb3.PPO):
    """PPO for an environment that keeps its own statistics, and whose rows may be replaced between rollouts."""

    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        """The usual one is a Python loop over every row of every step."""

    def _copy_last_observations(self, sources: np.ndarray) -> None:
        """The next rollout begins with row i seeing what row `sources[i]` saw."""
        self._last_obs = np.asarray(self._last_obs)[sources]


def deterministic_action(policy: Any, observations: torch.Tensor) -> torch.Tensor:
    """Of any policy without memory. Unlike `predict`, it takes and gives tensors, so torch can export it."""
    return policy._predict(observations, deterministic=True)


def action_distribution(policy: ActorCriticPolicy, latent: torch.Tensor) -> Any:
    """The distribution of actions, from the output of the actor's hidden layers."""
    return policy._get_action_dist_from_latent(latent)


def last_observations(model: BaseAlgorithm) -> tuple[Any, Any]:
    """Those that the model saw last, and the same before a VecNormalize. Either may be None."""
    return model._last_obs, model._last_original_obs
