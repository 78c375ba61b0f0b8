"""Learned policies: loading them, which needs no torch, and making them, which needs the `train` extra."""

import os
from typing import TYPE_CHECKING, Any

from mavp_gym.agents.extras import require_training
from mavp_gym.agents.policies.loading import load_policy
from mavp_gym.formats.schema import Source

if TYPE_CHECKING:
    from mavp_gym.agents.training.analytic.differentiable_env import DifferentiableEnv
    from mavp_gym.agents.vec_env import MAVPVecEnv

__all__ = ["load_policy", "make_differentiable_env", "make_vec_env", "save_onnx"]


def make_vec_env(
    env_id: str, n_envs: int = 1, seed: int | None = None, config: Source | None = None, **keywords: Any
) -> "MAVPVecEnv":
    """The native batch as a Stable-Baselines3 `VecEnv`.

    Args:
        env_id: An id such as "MAVPDelivery-v0".
        n_envs: The number of environments.
        seed: It decides the episodes, which all have training seeds. With None they are random.
        config: A mapping, a YAML file or a shipped scenario's name, which is laid over the id's defaults.
        **keywords: Config keys, as for `gym.make`. They are laid over `config`.
    """
    require_training("stable_baselines3")
    from mavp_gym.agents.vec_env import MAVPVecEnv

    env = MAVPVecEnv(env_id, n_envs, config, **keywords)
    env.seed(seed)
    return env


def make_differentiable_env(
    env_id: str, n_envs: int = 1, margin: float = 0.15, config: Source | None = None, **keywords: Any
) -> "DifferentiableEnv":
    """A batch whose `step` takes and gives torch tensors, with gradients through the physics.

    Args:
        env_id: An id such as "MAVPDelivery-v0".
        n_envs: The number of environments.
        margin: The clearance at which the collision cost begins, in m.
        config: A mapping, a YAML file or a shipped scenario's name, which is laid over the id's defaults.
        **keywords: Config keys, as for `gym.make`. They are laid over `config`.
    """
    require_training("torch")
    from mavp_gym.agents.training.analytic.differentiable_env import DifferentiableEnv

    return DifferentiableEnv(env_id, n_envs, margin, config, **keywords)


def save_onnx(model: Any, path: str | os.PathLike[str], env: Any = None) -> None:
    """Write a Stable-Baselines3 or sb3-contrib model as a policy file, which every command flies.

    The file maps raw observations to the actions of `model.predict(..., deterministic=True)`. It includes any
    `VecNormalize`, `VecFrameStack` and recurrent state. The model and the environment are left as they are.

    Args:
        model: An algorithm with continuous actions, such as PPO, SAC, TD3, TQC or RecurrentPPO.
        path: The `.onnx` file to write.
        env: The environment that it was trained in, with its wrappers. By default it is `model.get_env()`.
    """
    require_training("stable_baselines3", "onnxscript")
    from mavp_gym.agents import sb3_onnx

    sb3_onnx.save_onnx(model, path, env)
