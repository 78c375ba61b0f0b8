"""Which experts and baselines each task has."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.policy import BatchPolicy, unwrap
from mavp_gym.registry import import_object
from mavp_gym.schema import Source

Factory = (
    Callable[..., Any] | str
)  # called as factory(env, solver=..., config=...); a string is "module:name"

_BEBOP = {
    "nmpc": "mavp_gym.experts.bebop.policies:nmpc",
    "straight": "mavp_gym.experts.bebop.policies:straight",
    "minimal-swing": "mavp_gym.experts.bebop.policies:minimal_swing",
    "pregenerated": "mavp_gym.experts.bebop.pregenerated:Pregenerated",
}
_factories: dict[str, dict[str, Factory]] = {
    "navigation": dict(_BEBOP),
    "circle": dict(_BEBOP),
    "tunnel": {
        "nmpc": "mavp_gym.experts.pulley.policies:nmpc",
        "straight": "mavp_gym.experts.pulley.policies:straight",
    },
    "tracking": {
        "nmpc": "mavp_gym.experts.camera.policies:nmpc",
        "straight": "mavp_gym.experts.camera.policies:straight",
    },
    "waypoints": {
        "nmpc": "mavp_gym.experts.slack.policies:nmpc",
        "straight": "mavp_gym.experts.slack.policies:straight",
    },
    "throw": {
        "nmpc": "mavp_gym.experts.slack.policies:nmpc",
        "straight": "mavp_gym.experts.slack.policies:straight",
    },
}


class Hover(BatchPolicy):
    def __init__(self, env: Any, solver: str = "realtime", config: Source | None = None) -> None:
        super().__init__(env)
        if config:
            raise ConfigError("hover has no settings.")

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.zeros((len(observations), len(self.task.vehicle.actions)), np.float32)


def register_expert(task: str, factory: Factory, name: str = "nmpc") -> None:
    """Offer a policy for the task of this name. "nmpc" is the task's expert."""
    _factories.setdefault(task, {})[name] = factory


def _offered(task: str) -> dict[str, Factory]:
    return {**_factories.get(task, {}), "hover": Hover}


def expert_names(task: str) -> list[str]:
    return list(_offered(task))


def make_expert(env: Any, solver: str = "realtime", config: Source | None = None, name: str = "nmpc") -> Any:
    """The expert, or the baseline `name`, for a single or a batched environment.

    `config` is laid over its tuned settings: a mapping, a YAML file, or a shipped preset such as "paper".
    """
    face = unwrap(env)
    offered = _offered(face.task.name)
    if name not in offered:
        raise ConfigError(f"{face.env_id} has no expert {name!r}. It has {', '.join(offered)}.")
    return import_object(offered[name])(env, solver=solver, config=config)
