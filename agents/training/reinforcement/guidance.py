"""An expert's labels as one more term of PPO's loss.

After Rajeswaran et al., "Learning Complex Dexterous Manipulation with Deep Reinforcement Learning and
Demonstrations", with DAgger's labels in place of fixed demonstrations.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import torch

from mavp_gym.agents.recipes.phase_settings import Guidance
from mavp_gym.agents.training.imitation.labelling import Labeller
from mavp_gym.agents.training.networks import ActorCritic
from mavp_gym.agents.training.phase import Context


class Guide:
    """Collects labels in the states that `policy` reaches, and leaves the learning to its owner."""

    def __init__(self, context: Context, settings: Guidance, policy: ActorCritic) -> None:
        training = context.recipe.training.model_copy(update={"scenes": settings.scenes})
        recipe = context.recipe.model_copy(update={"training": training})
        own_scenes = dataclasses.replace(context, recipe=recipe, demonstrations=None)
        self._labeller = Labeller(own_scenes, settings.dagger)
        self._policy = policy
        self._settings = settings

    def collect(self) -> None:
        if self._labeller.done < self._labeller.total:
            self._labeller.collect(self._policy)

    def loss(self) -> torch.Tensor:
        loss = self._labeller.labels.loss(self._policy, self._settings.dagger.batch_size)
        return self._settings.weight * loss

    def state_dict(self) -> dict[str, Any]:
        return {"done": self._labeller.done, "labels": self._labeller.labels.state_dict()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._labeller.done = state["done"]
        self._labeller.labels.load_state_dict(state["labels"])
