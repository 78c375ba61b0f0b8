"""What the trainer knows of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from mavp_gym.agents.datasets.demonstrations import Demonstrations
from mavp_gym.agents.features.mirror import Mirror
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.recipes.recipe import Recipe


@dataclass(frozen=True)
class Context:
    """What the phases of a run share."""

    recipe: Recipe
    features: Features
    mirrors: list[Mirror]  # each doubles the labels
    device: torch.device
    bfloat16: bool
    random: np.random.Generator
    demonstrations: Demonstrations | None


class Learner(ABC):
    """One phase of a run. It works in short rounds, between which it can be saved."""

    unit: ClassVar[str]  # of `done` and `total`
    policy: Any  # an ActorCritic or a SACPolicy
    total: int
    done: int = 0

    @abstractmethod
    def __init__(self, context: Context) -> None: ...

    @property
    def progress(self) -> float:
        return min(self.done / self.total, 1.0)

    @abstractmethod
    def advance(self) -> dict[str, float]:
        """Do one round, and return figures to log."""

    @abstractmethod
    def parts(self) -> dict[str, Any]:
        """Everything besides the policy that a checkpoint holds; each has torch's `state_dict` methods."""

    def inherit(self, weights: Mapping[str, torch.Tensor]) -> None:
        """Begin from the policy of the phase before, or from a file's, which has no critic."""
        self.policy.load_state_dict(weights, strict=False)

    def state_dict(self) -> dict[str, Any]:
        parts = {"policy": self.policy, **self.parts()}
        return {"done": self.done} | {name: part.state_dict() for name, part in parts.items()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.done = state["done"]
        for name, part in {"policy": self.policy, **self.parts()}.items():
            part.load_state_dict(state[name])


def rate_schedule(progress: float) -> float:
    """A factor on the full learning rate: a short rise, a plateau, and a straight fall to almost nothing."""
    return min(0.1 + progress / 0.02, 1.0, 0.02 + (1 - progress) / 0.6)
