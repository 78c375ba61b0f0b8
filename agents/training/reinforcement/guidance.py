"""An expert's labels as one more term of PPO's loss.

After Rajeswaran et al., "Learning Complex Dexterous Manipulation with Deep Reinforcement Learning and
Demonstrations", with DAgger's labels in place of fixed demonstrations.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import torch

from mavp_gym.agents.recipes.recipe import Guidance
from mavp_gym.agents.training.imitation.labelling import Labeller
from mavp_gym.agents.training.networks import ActorCritic
from mavp_gym.agents.training.phase import Context


class Guide:
    """Collects labels in the states that `policy` reaches, and leaves the learning to its owner."""

    def __init__(self, context: Context, settings: Guidance, policy: ActorCritic) -> None:
        practice = context.recipe.practice.model_copy(update={"scenes": settings.scenes})
        recipe = context.recipe.model_copy(update={"practice": practice})
        own_scenes = dataclasses.replace(context, recipe=recipe, demonstrations=None)
        self._labeller = Labeller(own_scenes, settings.dagger)
        self._policy = policy
        self._settings = settings
        self._done = 0

    def collect(self) -> None:
        if self._done < self._labeller.total:
            self._labeller.collect(self._policy, self._done)
            self._done += self._labeller.round_size

    def loss(self) -> torch.Tensor:
        loss = self._labeller.labels.loss(self._policy, self._settings.dagger.batch_size)
        return self._settings.weight * loss

    def state_dict(self) -> dict[str, Any]:
        return {"done": self._done, "labels": self._labeller.labels.state_dict()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._done = state["done"]
        self._labeller.labels.load_state_dict(state["labels"])
