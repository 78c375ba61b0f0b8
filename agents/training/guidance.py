"""An expert's labels as one more term of PPO's loss.

After Rajeswaran et al., "Learning Complex Dexterous Manipulation with Deep Reinforcement Learning and
Demonstrations", with DAgger's labels in place of fixed demonstrations.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import torch

from mavp_gym.agents.training.imitation import DAgger
from mavp_gym.agents.training.networks import ActorCritic
from mavp_gym.agents.training.phase import Context
from mavp_gym.agents.training.recipe import Guidance


class Guide:
    """Collects labels in the states that `policy` reaches, and leaves the learning to its owner."""

    def __init__(self, context: Context, settings: Guidance, policy: ActorCritic) -> None:
        practice = context.recipe.practice.model_copy(update={"scenes": settings.scenes})
        recipe = context.recipe.model_copy(update={"practice": practice, "dagger": settings.dagger})
        self._dagger = DAgger(dataclasses.replace(context, recipe=recipe))
        self._dagger.policy = policy
        self._weight = settings.weight

    def collect(self) -> None:
        if self._dagger.done < self._dagger.total:
            self._dagger.collect()

    def loss(self) -> torch.Tensor:
        return self._weight * self._dagger.loss()

    def state_dict(self) -> dict[str, Any]:
        return {"done": self._dagger.done, "labels": self._dagger.labels.state_dict()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._dagger.done = state["done"]
        self._dagger.labels.load_state_dict(state["labels"])
