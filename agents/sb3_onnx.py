"""From a Stable-Baselines3 or sb3-contrib model to a policy file, with the wrappers that it was trained behind."""

import copy
import os
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import onnx
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BaseModel
from stable_baselines3.common.vec_env import (
    VecCheckNan,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
    VecVideoRecorder,
    unwrap_vec_normalize,
)
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from mavp_gym.agents.features.wrappers import RelativeObservation, features_of
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.policy_file import METADATA_KEY, Metadata, graph_ports
from mavp_gym.agents.sb3_internals import action_distribution, deterministic_action, last_observations
from mavp_gym.agents.training.environment import TrainingEnv
from mavp_gym.agents.training.export import trace
from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.unwrapping import CHANGING, changing_wrappers, looks_normalised, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import user_path, write_bytes
from mavp_gym.layout import Layout
from mavp_gym.policy import declared_kind

OBSERVERS = (VecCheckNan, VecMonitor, VecVideoRecorder)  # wrappers that change no observation and no action


class Stage(nn.Module):
    """A part of the policy. `forward` maps a batch and the part's own state to a batch and its next state."""

    state_size = 0


class Relative(Stage):
    """`RelativeObservation`."""

    def __init__(self, env: BaseEnv) -> None:
        super().__init__()
        self.features = features_of(env, env.simulator.observation_space)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return self.features(observations)[0], state


class Normalise(Stage):
    """`VecNormalize`, with the statistics that it has now."""

    mean: Tensor
    mean_remainder: Tensor
    deviation: Tensor

    def __init__(self, wrapper: Any) -> None:
        super().__init__()
        statistics = wrapper.obs_rms
        # A constant such as the room's size has a deviation of 1e-4, which magnifies the rounding of its mean.
        rounded = statistics.mean.astype(np.float32)
        self.register_buffer("mean", _tensor(rounded))
        self.register_buffer("mean_remainder", _tensor(statistics.mean - rounded))
        self.register_buffer("deviation", _tensor(np.sqrt(statistics.var + wrapper.epsilon)))
        self.limit = float(wrapper.clip_obs)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        normalised = (observations - self.mean - self.mean_remainder) / self.deviation
        return normalised.clamp(-self.limit, self.limit), state


class StackFrames(Stage):
    """`VecFrameStack`. Its state is the earlier frames, oldest first, which are zeros when an episode begins."""

    def __init__(self, wrapper: Any) -> None:
        super().__init__()
        self.frame_size = wrapper.venv.observation_space.shape[0]
        self.state_size = wrapper.observation_space.shape[0] - self.frame_size

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        frames = torch.cat([state, observations], dim=1)
        return frames, frames[:, self.frame_size :]


class Actor(Stage):
    """The deterministic action of any policy without memory."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return deterministic_action(self.policy, observations), state


class RecurrentActor(Stage):
    """The deterministic action of RecurrentPPO. Its state is each layer's hidden state and cell state."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy
        self.state_size = 2 * policy.lstm_actor.num_layers * policy.lstm_actor.hidden_size

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        policy = self.policy
        latent = BaseModel.extract_features(policy, observations, policy.pi_features_extractor)
        # Cell by cell, since sb3-contrib's own step branches on the data, which torch cannot export.
        parts = state.split(policy.lstm_actor.hidden_size, dim=1)
        next_parts = []
        for layer, weights in enumerate(policy.lstm_actor.all_weights):
            latent, cell = torch.lstm_cell(latent, parts[2 * layer : 2 * layer + 2], *weights)
            next_parts += [latent, cell]
        distribution = action_distribution(policy, policy.mlp_extractor.forward_actor(latent))
        return distribution.mode(), torch.cat(next_parts, dim=1)


class Pipeline(nn.Module):
    """From raw observations to actions, with the states of all stages in one row."""

    def __init__(self, stages: list[Stage]) -> None:
        super().__init__()
        self.stages = nn.ModuleList(stages)
        self.state_sizes = [stage.state_size for stage in stages]

    def forward(self, observations: Tensor, state: Tensor | None = None) -> Tensor | tuple[Tensor, Tensor]:
        values = observations
        next_states = []
        column = 0
        for stage, size in zip(self.stages, self.state_sizes, strict=True):
            own_state = observations[:, :0] if state is None else state[:, column : column + size]
            values, own_state = stage(values, own_state)
            if size:
                next_states.append(own_state)
            column += size
        # For actions between -1 and 1, this is all that `predict` does after the network.
        actions = values.clamp(-1.0, 1.0)
        return (actions, torch.cat(next_states, dim=1)) if next_states else actions


def save_onnx(model: BaseAlgorithm, path: str | os.PathLike[str], env: Any = None) -> None:
    """`mavp_gym.agents.save_onnx` documents the arguments."""
    if not isinstance(model, BaseAlgorithm):
        raise TypeError(
            f"save_onnx needs a Stable-Baselines3 model such as PPO, and got {type(model).__name__}."
        )
    if env is None:
        env = model.get_env()
    if env is None:
        raise ConfigError(
            "This model has no environment, so its layout and its wrappers are not known. "
            "Give save_onnx the environment that it was trained in, inside any VecNormalize or VecFrameStack."
        )
    stages, base = _stages_of_wrappers(env)
    _check_fit(model, env, base)
    policy = _copy_to_cpu(model.policy)
    stages.append(RecurrentActor(policy) if hasattr(policy, "lstm_actor") else Actor(policy))

    pipeline = Pipeline(stages)
    metadata = Metadata(
        env=base.env_id,
        interface=Interface.of(base),
        kind=declared_kind(model) or "learned",
        state_size=sum(pipeline.state_sizes),
    )
    # A distribution's checks of its arguments branch on the data, which torch cannot export.
    with mock.patch.object(torch.distributions.Distribution, "_validate_args", False):
        graph = trace(pipeline, *graph_ports(base.layout.size, metadata.state_size))
    onnx.helper.set_model_props(graph, {METADATA_KEY: metadata.model_dump_json()})
    write_bytes(user_path(path), graph.SerializeToString())


def _stages_of_wrappers(env: Any) -> tuple[list[Stage], BaseEnv]:
    """The stages in the order that an observation passes them, and the environment inside."""
    stages: list[Stage] = []
    while isinstance(env, VecEnvWrapper):
        if isinstance(env, VecNormalize):
            if env.norm_obs:
                stages.insert(0, Normalise(env))
        elif isinstance(env, VecFrameStack):
            stages.insert(0, StackFrames(env))
        elif not isinstance(env, OBSERVERS):
            raise _unknown_wrapper(type(env).__name__)
        env = env.venv
    if isinstance(env, TrainingEnv):
        raise ConfigError("A model that was trained in a RecipeEnv is saved with that one's save_policy.")
    base = unwrap(env)
    for name in dict.fromkeys(changing_wrappers(env, CHANGING)):
        if name != RelativeObservation.__name__:
            raise _unknown_wrapper(name)
        stages.insert(0, Relative(base))
    return stages, base


def _unknown_wrapper(name: str) -> ConfigError:
    return ConfigError(
        f"save_onnx cannot put {name} into the file. It knows VecNormalize, VecFrameStack and RelativeObservation. "
        "Apply the wrapper in a features extractor or in a factory. If it changes no observation and no action, "
        "pass the environment inside it."
    )


def _check_fit(model: BaseAlgorithm, env: Any, base: BaseEnv) -> None:
    given = getattr(env, "single_observation_space", env.observation_space).shape
    if model.observation_space.shape != given:
        raise ConfigError(
            f"The model observes the shape {model.observation_space.shape}, and this environment gives {given}. "
            "Give save_onnx the environment that it was trained in, with its wrappers."
        )
    if model.action_space != base.simulator.action_space:
        raise ConfigError(
            f"The model's actions are {model.action_space}, and {base.env_id} takes {base.simulator.action_space}."
        )
    if unwrap_vec_normalize(env) is None and _was_normalised(model, base.layout):
        raise ConfigError(
            "This model was trained behind a VecNormalize, and this environment has none. "
            "Give save_onnx that VecNormalize. If it only scaled rewards, any with norm_obs=False will do."
        )


def _was_normalised(model: BaseAlgorithm, layout: Layout) -> bool:
    """model.zip does not hold a VecNormalize, but the model's last observations show traces of one."""
    last, unnormalised = last_observations(model)
    if isinstance(model, OnPolicyAlgorithm):  # the others keep this with or without one
        return unnormalised is not None
    if not isinstance(last, np.ndarray) or last.shape[-1] % layout.size:
        return False
    newest_frames = np.ascontiguousarray(last[:, -layout.size :], np.float32)
    return looks_normalised(newest_frames, layout)


def _tensor(values: np.ndarray) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)


class _DetachedCopies(TorchFunctionMode):
    """After training, a policy's distribution holds tensors with gradients, which `deepcopy` refuses."""

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func is Tensor.__deepcopy__:
            return args[0].detach().cpu().clone()
        return func(*args, **(kwargs or {}))


def _copy_to_cpu(policy: nn.Module) -> nn.Module:
    """Tracing leaves fake tensors in a distribution, and the user may well go on training."""
    with _DetachedCopies():
        return copy.deepcopy(policy).cpu()
