"""An expert's actions, and how far a policy is from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from mavp_gym.agents.training.networks import ActorCritic
from mavp_gym.agents.training.phase import Context
from mavp_gym.errors import ConfigError

HUBER_WIDTH = 0.2  # beyond it the loss is linear, so of two ways round an obstacle the likelier wins
SATURATED = 0.99
MAX_BYTES = 1.5e9
ROWS_AT_ONCE = 4096


class Labels:
    """Features, in half precision, and the expert's actions in the features' frame."""

    def __init__(self, context: Context, extra: int) -> None:
        features = context.features
        given = context.demonstrations
        self._features = features
        self._mirrors = context.mirrors
        n_given = len(given.actions) if given else 0
        capacity = (extra + n_given) * 2 ** len(self._mirrors)
        if 2 * capacity * features.width > MAX_BYTES:
            raise ConfigError(f"{capacity} labels, counting reflections, need more than the limit of 1.5 GB.")
        self.features = torch.empty(capacity, features.width, dtype=torch.float16)
        self.actions = torch.empty(capacity, features.n_actions)
        self.count = 0
        if given:
            observations = features.memory.replay(given.observations)
            for start in range(0, n_given, ROWS_AT_ONCE):
                rows = slice(start, start + ROWS_AT_ONCE)
                self.add(observations[rows], given.actions[rows])
        self._given = self.count

    def add(self, observations: np.ndarray, actions: np.ndarray) -> None:
        """The observations have passed through the memory."""
        for mirror in self._mirrors:
            observations = np.vstack([observations, observations @ mirror.observation])
            actions = np.vstack([actions, actions @ mirror.action])
        if len(actions):
            seen, signs = self._features.numpy(observations)
            self._append(seen, actions * signs)

    def _append(self, features: Any, actions: Any) -> None:
        rows = slice(self.count, self.count + len(actions))
        self.features[rows] = torch.as_tensor(features)
        self.actions[rows] = torch.as_tensor(actions)
        self.count = rows.stop

    def loss(self, policy: ActorCritic, batch_size: int) -> torch.Tensor:
        """The policy's imitation loss on a random minibatch."""
        rows = torch.randint(self.count, (batch_size,))
        features = self.features.index_select(0, rows).to(policy.device)
        labels = self.actions[rows].to(policy.device)
        if policy.levels:
            return -policy.get_distribution(features).log_prob(labels).mean()
        return imitation_loss(policy.mean_action(features), labels, policy.action_scale)

    def state_dict(self) -> dict[str, Any]:
        rows = slice(self._given, self.count)
        return {"features": self.features[rows], "actions": self.actions[rows]}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.count = self._given
        self._append(state["features"], state["actions"])


def imitation_loss(means: torch.Tensor, labels: torch.Tensor, scale: float) -> torch.Tensor:
    """Actions are clipped, so going beyond a label that is at its bound is no error."""
    beyond = (labels.abs() > SATURATED) & (means * labels.sign() > 1)
    return torch.nn.functional.smooth_l1_loss(
        torch.where(beyond, labels, means), labels, beta=HUBER_WIDTH * scale
    )
