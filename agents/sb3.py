"""The pieces of `mavp train`, for your own Stable-Baselines3 code. They need the `train` extra."""
# ruff: noqa: E402

import os
from collections.abc import Mapping
from typing import Any

from mavp_gym.agents.extras import require_training

require_training("stable_baselines3", "onnx", "onnxscript")

import numpy as np

from mavp_gym.agents.features.calibration import typical_observations
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.policy_file import Metadata
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.recipes.scenes import training_ranges
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.export import export
from mavp_gym.agents.training.networks import ActorCritic, actor_critic_keywords
from mavp_gym.agents.training.optimizer import Muon
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import user_path, write_bytes
from mavp_gym.formats.schema import Source

__all__ = ["ActorCritic", "Muon", "RecipeEnv"]


class RecipeEnv(TrainingEnv):
    """A `VecEnv` with a recipe's scenes, features, action repeat and shaped reward, as its `ppo` phase has them.

    Args:
        recipe: A mapping, a YAML file or the name of a shipped recipe.
        overrides: Keys to lay over it, such as `{"ppo": {"n_envs": 256}}`.
    """

    def __init__(self, recipe: Source, overrides: Mapping[str, Any] | None = None) -> None:
        self.recipe = load_recipe(recipe, overrides)
        settings = self.recipe.ppo
        if not settings or self.recipe.fine_tunes or settings.privileged_critic or settings.guidance:
            raise ConfigError(
                "RecipeEnv needs a recipe whose only phase is ppo, without init, guidance or privileged_critic. "
                "delivery-quick is one."
            )
        self._settings = settings
        self._env = MAVPEnv(self.recipe.env, self.recipe.config)
        features = Features(self._env, self.recipe.features)
        features.calibrate(typical_observations(self.recipe, None, features.memory))
        super().__init__(self.recipe, settings, features, np.random.default_rng(self.recipe.seed))
        self._steps = 0
        self.shaping.warm_up(0)

    @property
    def policy_kwargs(self) -> dict[str, Any]:
        """For `ActorCritic`: the recipe's network, and its optimiser."""
        keywords = actor_critic_keywords(self.features, self.recipe.network)
        if self._settings.optimizer == "muon":
            keywords["optimizer_class"] = Muon
            keywords["optimizer_kwargs"] = {"weight_decay": self._settings.weight_decay}
        return keywords

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._random = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        features, rewards, ended, infos = super().step_wait()
        self._steps += 1
        if self._steps % self._settings.n_steps == 0:
            done = self._steps * self.num_envs
            self.shaping.warm_up(done)
            _, promoted = self.adapt(done / self._settings.steps)
            if promoted:  # to the curriculum's next level
                for row in np.flatnonzero(~ended):
                    infos[row] = {"terminal_observation": features[row], "TimeLimit.truncated": True}
                return self.reset(), rewards, np.ones_like(ended), infos
        return features, rewards, ended, infos

    def save_policy(self, model: Any, path: str | os.PathLike[str]) -> None:
        """Write a policy file, which flies from raw observations in every command.

        Args:
            model: A Stable-Baselines3 algorithm that was trained here, with an `ActorCritic` and `policy_kwargs`.
            path: The `.onnx` file to write.
        """
        wanted = actor_critic_keywords(self.features, self.recipe.network)
        if not isinstance(model.policy, ActorCritic) or not wanted.items() <= model.policy_kwargs.items():
            raise ConfigError(
                "save_policy needs an ActorCritic that was made with this RecipeEnv's policy_kwargs."
            )
        if getattr(model.get_vec_normalize_env(), "norm_obs", False):
            raise ConfigError("The features are normalised already. Give VecNormalize norm_obs=False.")
        described = self.recipe.model_dump(mode="json", include={"format_version", "features", "network"})
        training = {"recipe": described, "ranges": training_ranges(self.recipe)}
        metadata = Metadata.of_training(self.recipe.env, self._env, training)
        exported = export(model.policy, self.features, metadata, self.recipe.float16_weights)
        write_bytes(user_path(path), exported)
