"""Mirror symmetry: what is learned about a scene also holds for its reflection."""

from dataclasses import dataclass

import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError


@dataclass(frozen=True)
class Mirror:
    """The matrices that reflect rows of observations and of actions."""

    observation: np.ndarray
    action: np.ndarray


def mirror_of(env: BaseEnv, axis: str) -> Mirror:
    """The reflection that negates `axis`, "x" or "y"."""
    vehicle = env.task.vehicle()
    if axis not in vehicle.symmetries:
        allowed = f"in {', '.join(vehicle.symmetries)} only" if vehicle.symmetries else "in no axis"
        raise ConfigError(f"By its symmetries, the vehicle {vehicle.name} can be mirrored {allowed}.")
    return Mirror(env.layout.mirror(axis), vehicle.action_mirrors[axis])
