"""Continuous actions as choices among a few levels.

To pass a person on the left or on the right are two modes, which a Gaussian can only average. A categorical
distribution keeps both, and chooses its own spread in each state (Tang and Agrawal, "Discretizing Continuous Action
Space for On-Policy Optimization").
"""

from collections.abc import Sequence
from typing import Any, Self

import torch
from stable_baselines3.common.distributions import Distribution
from torch import Tensor, nn


class LevelDistribution(Distribution):
    """One categorical distribution for each action. A sample is a level, and the deterministic action the mean.

    Its tensors are (level, action, batch): with the long axis last, every operation is vectorised.
    """

    def __init__(self, n_actions: int, levels: Sequence[float]) -> None:
        super().__init__()
        self.n_actions = n_actions
        self.levels = torch.tensor(levels, dtype=torch.float32)[:, None, None]

    def proba_distribution_net(self, latent_dim: int) -> nn.Module:
        return nn.Linear(latent_dim, len(self.levels) * self.n_actions)

    def proba_distribution(self, logits: Tensor) -> Self:
        """`logits` are (batch, level x action)."""
        self.levels = self.levels.to(logits.device)
        logits = logits.T.contiguous().unflatten(0, (len(self.levels), self.n_actions))
        # Softmax is written out, since `mavp export` has no such operator.
        logits = logits - logits.detach().amax(dim=0, keepdim=True)
        weights = logits.exp()
        total = weights.sum(dim=0, keepdim=True)
        self.probabilities = weights / total
        self.log_probabilities = logits - total.log()
        return self

    def sample(self) -> Tensor:
        below = self.probabilities[:-1].cumsum(dim=0) < torch.rand_like(self.probabilities[0])
        return self.levels.flatten()[below.sum(dim=0).T]

    def mode(self) -> Tensor:
        return (self.probabilities * self.levels).sum(dim=0).T

    def log_prob(self, actions: Tensor) -> Tensor:
        """An action between two levels counts towards both, by its nearness. So any action can be a label."""
        gaps = self.levels.diff(dim=0)
        passed = ((actions.T.contiguous() - self.levels[:-1]) / gaps).clamp(0, 1)
        steps = self.log_probabilities.diff(dim=0)
        return self.log_probabilities[0].sum(dim=0) + (passed * steps).sum(dim=(0, 1))

    def entropy(self) -> Tensor:
        return -(self.probabilities * self.log_probabilities).sum(dim=(0, 1))

    def divergence_from(self, other: "LevelDistribution") -> Tensor:
        """KL(other || self), for each row."""
        return (other.probabilities * (other.log_probabilities - self.log_probabilities)).sum(dim=(0, 1))

    def actions_from_params(self, logits: Tensor, deterministic: bool = False) -> Tensor:
        return self.proba_distribution(logits).get_actions(deterministic)

    def log_prob_from_params(self, logits: Tensor) -> tuple[Any, Any]:
        actions = self.actions_from_params(logits)
        return actions, self.log_prob(actions)
