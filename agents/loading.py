"""From the name of a policy to the policy."""

import difflib
import importlib
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mavp_gym import schema
from mavp_gym.agents.policy_file import OnnxPolicy
from mavp_gym.errors import ConfigError
from mavp_gym.experts.registry import expert_names, make_expert
from mavp_gym.policy import Policy, unwrap

PRETRAINED = Path(__file__).parent / "pretrained"
BEST = "best.onnx"
FACTORY = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")


def load_policy(spec: str | os.PathLike[str], env: Any, solver: str = "realtime") -> Policy:
    """The policy that `spec` names, for a single or a batched environment.

    | spec | policy |
    | --- | --- |
    | `nmpc`, `straight`, `hover`, ... | this environment's expert or a baseline, with this `solver` |
    | `nmpc:paper`, `nmpc:mine.yaml` | the same, with a shipped preset or a file of settings |
    | `pretrained` | the learned policy that ships for this environment |
    | `pretrained:MAVPHumans-v0` | the one that ships for another |
    | `policy.onnx`, `runs/demo` | a policy file, or the best one of a training run |
    | `package.module:factory` | what `factory(env)` returns |
    | `shielded:SPEC` | any of these behind the safety filter |
    """
    face = unwrap(env)
    if not isinstance(spec, str):
        return _from_path(Path(spec), env)
    head, _, rest = spec.strip().partition(":")
    name, experts = head.lower(), expert_names(face.task.name)
    if name == "shielded":
        if not rest:
            raise ConfigError("shielded needs a policy to guard, as in shielded:pretrained.")
        from mavp_gym.experts.shield import Shielded

        return Shielded(env, load_policy(rest, env, solver))
    if name in experts:
        return make_expert(env, solver=solver, config=rest or None, name=name)
    if name == "pretrained":
        return OnnxPolicy(env, pretrained_path(rest or face.env_id))
    path = Path(spec).expanduser()
    if path.suffix.lower() == ".onnx" or path.exists():
        return _from_path(path, env)
    if FACTORY.fullmatch(spec):
        return _from_factory(head, rest, env)
    raise ConfigError(f"{face.env_id} has no policy {spec!r}. {suggest_policies(name, experts)}")


def suggest_policies(name: str, experts: Collection[str]) -> str:
    """What to give in place of a name that is no policy's."""
    known = [*experts, "pretrained"]
    close = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {close[0]}? " if close else ""
    return f"{hint}Give one of {', '.join(known)}, a .onnx file, a run folder, module:factory or shielded:POLICY."


def pretrained_path(env_id: str) -> Path:
    """The shipped file for an environment. It is named after the recipe that made it."""
    for recipe, served in schema.load(PRETRAINED / "index.yaml", "training").items():
        if env_id in served:
            return PRETRAINED / f"{recipe}.onnx"
    raise ConfigError(f"No pretrained policy ships for {env_id}. Make one with `mavp train`.")


def _from_path(path: Path, env: Any) -> Policy:
    if path.is_dir():
        if not (path / BEST).is_file():
            raise ConfigError(f"{path} holds no {BEST}, so it is not a training run that has made a policy.")
        path = path / BEST
    return OnnxPolicy(env, path)


def _from_factory(module: str, name: str, env: Any) -> Policy:
    try:
        factory = getattr(importlib.import_module(module), name, None)
    except ModuleNotFoundError as error:
        raise ConfigError(
            f"Cannot import {module}: {error}. Install it, or add its folder to PYTHONPATH."
        ) from None
    if not callable(factory):
        raise ConfigError(f"{module} has no function or class {name!r}.")
    policy = factory(env)
    if not callable(getattr(policy, "predict", None)):
        raise ConfigError(f"{module}:{name} returned a {type(policy).__name__}, which has no predict method.")
    return policy if isinstance(policy, Policy) else _Memoryless(policy)


class _Memoryless:
    """Adds `reset` to what has only `predict`, such as a Stable-Baselines3 model."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return self.model.predict(observation, state, episode_start, deterministic=deterministic)

    def reset(self) -> None:
        """Such a model keeps its memory, if any, in `state`."""
