"""The features and the obstacle encoder of `mavp train`, for other algorithms."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorWrapper
from gymnasium.vector.utils import batch_space

from mavp_gym.agents.features.calibration import typical_observations
from mavp_gym.agents.features.encoder import SetEncoder, feature_space
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.envs.unwrapping import AnyEnv, looks_normalised, unwrap
from mavp_gym.envs.vector import map_final_observations
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout

CHECKED_BATCHES = 100  # a normaliser shows itself within the first few, and each check waits for the GPU
NORMALISED_SIZE = 2.0  # above the mean size of normalised numbers, and below that of a space's samples


def _features(env_id: str, vehicle_type: str | None) -> tuple[Features, Layout]:
    """The features, and the layout that they read.

    They are normalised on the id's default config, so that they mean the same in training and in evaluation.
    """
    config = {"vehicle_type": vehicle_type} if vehicle_type else {}
    recipe = load_recipe({"env": env_id, "config": config, "ppo": {}})
    env = MAVPEnv(env_id, config)
    if env.task.vehicle.n_drones > 1:
        raise ConfigError(
            f"Relative features are one drone's, and {env_id} observes a whole team. "
            'mavp_gym.agents.sb3.RecipeEnv("team") has a row of them for each drone.'
        )
    features = Features(env, recipe.features)
    features.calibrate(typical_observations(recipe, None, features.memory))
    return features, env.layout


def features_of(env: AnyEnv, space: gym.Space) -> Features:
    base = unwrap(env)
    if space != base.simulator.observation_space:
        raise ConfigError("Relative features need raw observations, and another wrapper has changed them.")
    return _features(base.env_id, base.config.vehicle_type)[0]


class RelativeObservation(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """Observations become normalised features, relative to the drone. Those of obstacles come last.

    Args:
        env: A single environment, whose observations no other wrapper has changed.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._features = features_of(env, env.observation_space)
        self.observation_space = feature_space(self._features)

    def observation(self, observation: Any) -> np.ndarray:
        return self._features.numpy(np.array(observation, np.float32, ndmin=2))[0][0]


class VectorRelativeObservation(VectorObservationWrapper):
    """`RelativeObservation` for a batch from `gym.make_vec`.

    Args:
        env: The batch, whose observations no other wrapper has changed.
    """

    def __init__(self, env: VectorEnv) -> None:
        VectorWrapper.__init__(self, env)  # the base class would refuse same-step autoreset
        self._features = features_of(env, env.single_observation_space)
        self.single_observation_space = feature_space(self._features)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def step(self, actions: Any) -> Any:
        *results, info = super().step(actions)
        return *results, map_final_observations(info, lambda _, last: self.observations([last])[0])

    def observations(self, observations: Any) -> np.ndarray:
        return self._features.numpy(np.array(observations, np.float32))[0]


class RelativeExtractor(SetEncoder):
    """A Stable-Baselines3 features extractor, for raw observations or those of `RelativeObservation`.

    One network reads each obstacle, so neither their order nor their number matters.

    Args:
        observation_space: Stable-Baselines3 passes it.
        env_id: The environment whose layout the observations have.
        widths: Of the layers of that network.
        vehicle_type: That environment's config key, if it is set.
    """

    def __init__(
        self,
        observation_space: gym.spaces.Box,
        env_id: str = "MAVPHumans-v0",
        widths: Sequence[int] = (48, 48),
        vehicle_type: str | None = None,
    ) -> None:
        features, layout = _features(env_id, vehicle_type)
        raw = observation_space != feature_space(features)
        if raw and observation_space.shape != (features.observation_size,):
            raise ConfigError(
                f"Observations of {env_id} have the shape ({features.observation_size},), and these have "
                f"{observation_space.shape}. Give the environment's env_id in features_extractor_kwargs."
            )
        super().__init__(
            observation_space, features.own_width, features.slots, list(widths), features.slot_width
        )
        self.features = features if raw else None
        self._layout = layout
        self._batches_to_check = CHECKED_BATCHES

    def forward(self, features: Any) -> torch.Tensor:
        # An export traces the network on made-up numbers.
        if self._batches_to_check and not (torch.jit.is_tracing() or torch.compiler.is_compiling()):
            if self._are_normalised(features.detach().cpu()):
                raise ConfigError(
                    "RelativeExtractor normalises its own features, and these observations are normalised already. "
                    "Give VecNormalize norm_obs=False."
                )
            self._batches_to_check -= 1
        if self.features is None:
            return super().forward(features)
        return super().forward(self.features.parts(features, features.device)[0])

    def _are_normalised(self, observations: torch.Tensor) -> bool:
        if self.features is not None:
            return looks_normalised(observations.float().contiguous().numpy(), self._layout)
        if not self.slots:  # the features may then have any scale
            return False
        empty = self._split(observations)[1][-1]  # a flag, of 0 or 1
        return bool((empty * (1 - empty)).any() and observations.abs().mean() < NORMALISED_SIZE)
