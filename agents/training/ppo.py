"""Stable-Baselines3's PPO with two more terms in its loss."""

from typing import Any

import stable_baselines3 as sb3
import torch
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from stable_baselines3.common.utils import explained_variance

from mavp_gym.agents.training.networks import ActorCritic, bounds_loss


class AnchoredPPO(sb3.PPO):
    """Adds `bounds_loss`, and `anchor` times the divergence from `reference`. The caller sets the learning rates."""

    policy: Any
    clip_range: Any
    reference: ActorCritic | None = None
    anchor = 0.0

    def train(self) -> None:
        self.policy.set_training_mode(True)
        for _ in range(self.n_epochs):
            for batch in self.rollout_buffer.get(self.batch_size):
                self.policy.optimizer.zero_grad()
                self._loss(batch).backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
        explained = explained_variance(
            self.rollout_buffer.values.ravel(), self.rollout_buffer.returns.ravel()
        )
        self.logger.record("train/explained_variance", explained)
        self.logger.record("train/std", self.policy.log_std.exp().mean().item())

    def _loss(self, batch: RolloutBufferSamples) -> torch.Tensor:
        values, log_prob, entropy = self.policy.evaluate_actions(batch.observations, batch.actions)
        gaussian = self.policy.action_dist.distribution
        clip = self.clip_range(self._current_progress_remaining)
        advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
        ratio = (log_prob - batch.old_log_prob).exp()
        surrogate = -torch.min(advantages * ratio, advantages * ratio.clamp(1 - clip, 1 + clip))
        value_error = (values.flatten() - batch.returns).square()
        loss = surrogate + self.vf_coef * value_error - self.ent_coef * entropy + bounds_loss(gaussian.mean)
        if self.reference and self.anchor:  # the KL divergence of two Gaussians of the same spread
            with torch.no_grad():
                anchored, variance = self.reference.mean_action(batch.observations), gaussian.variance
            loss = loss + self.anchor * ((gaussian.mean - anchored).square() / (2 * variance)).sum(dim=1)
        figures = {
            "loss": loss,
            "policy_gradient_loss": surrogate,
            "value_loss": value_error,
            "entropy_loss": -entropy,
        }
        figures |= {"approx_kl": ratio - 1 - ratio.log(), "clip_fraction": ((ratio - 1).abs() > clip).float()}
        for name, rows in figures.items():
            self.logger.record_mean(f"train/{name}", rows.mean().item())
        return loss.mean()
