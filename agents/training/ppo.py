"""Stable-Baselines3's PPO with two more terms in its loss, and batches that suit a processor's cache."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from stable_baselines3.common.utils import explained_variance

from mavp_gym.agents.training.networks import ActorCritic, bounds_loss


class FeatureBuffer(RolloutBuffer):
    """Keeps features in the networks' precision, and never copies more of them than a minibatch."""

    def __init__(self, *args: Any, slots: int, bfloat16: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        shape = (self.buffer_size, self.n_envs)
        self._features = torch.empty(*shape, *self.obs_shape, dtype=torch.bfloat16 if bfloat16 else None)
        self._empty_slots, self._slots = np.zeros(shape, np.int8), slots
        self.obs_shape = (0,)  # so that the base class stores none
        self.reset()

    def add(self, obs: np.ndarray, *args: Any, **kwargs: Any) -> None:
        self._features[self.pos] = torch.from_numpy(obs)
        self._empty_slots[self.pos] = (obs[:, obs.shape[1] - self._slots :] > 0.5).sum(axis=1)
        super().add(obs[:, :0], *args, **kwargs)

    def get(self, batch_size: int | None = None) -> Iterator[RolloutBufferSamples]:  # type: ignore[override]
        """Each minibatch is sorted by its number of obstacles, so that most chunks can skip several slots."""
        order = np.random.permutation(self.buffer_size * self.n_envs)  # noqa: NPY002, as SB3 seeds it
        arrays = self.actions, self.values, self.log_probs, self.advantages, self.returns
        for rows in order.reshape(-1, batch_size or len(order)):
            rows = rows[np.argsort(self._empty_slots.ravel()[rows], kind="stable")]
            features = self._features.flatten(0, 1).index_select(0, torch.from_numpy(rows)).to(self.device)
            others = (self.to_torch(each.reshape(-1, *each.shape[2:])[rows]) for each in arrays)
            yield RolloutBufferSamples(features, *others)


def group_baselines(advantages: np.ndarray, starts: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """For each (step, row), the mean advantage of the other rows with its source, while their episodes last.

    They meet the same people and gusts, so this removes the luck that they share. It does not depend on the row's
    own action, so it adds no bias. After Schulman et al.'s vine method, in "Trust Region Policy Optimization".
    """
    lasting = starts.cumsum(axis=0) == starts[0]
    firsts, groups = np.unique(sources, return_inverse=True)
    sums, counts = (
        np.add.reduceat(each, firsts, axis=1)[:, groups] - each
        for each in (advantages * lasting, 1.0 * lasting)
    )
    return lasting * sums / np.maximum(counts, 1)


class AnchoredPPO(sb3.PPO):
    """Adds `bounds_loss`, and `anchor` times the divergence from `reference`. The caller sets the learning rates."""

    policy: Any
    clip_range: Any
    reference: ActorCritic | None = None
    anchor, group_size = 0.0, 1

    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        """The environment keeps its own statistics."""

    def collect_rollouts(self, env: Any, *args: Any, **kwargs: Any) -> bool:
        if self.group_size == 1:
            return super().collect_rollouts(env, *args, **kwargs)
        sources = env.regroup(self.group_size)
        self._last_obs = np.asarray(self._last_obs)[sources]
        finished, buffer = super().collect_rollouts(env, *args, **kwargs), self.rollout_buffer
        before = buffer.advantages.var()
        buffer.advantages -= group_baselines(buffer.advantages, buffer.episode_starts, sources)
        self.logger.record("train/variance_kept", buffer.advantages.var() / before)
        return finished

    def train(self) -> None:
        self.policy.set_training_mode(True)
        for _ in range(self.n_epochs):
            for batch in self.rollout_buffer.get(self.batch_size):
                self.policy.optimizer.zero_grad()
                advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
                columns = map(self.policy.chunks, batch._replace(advantages=advantages))
                for chunk in zip(*columns, strict=True):
                    (self._losses(RolloutBufferSamples(*chunk)).sum() / self.batch_size).backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
        explained = explained_variance(
            self.rollout_buffer.values.ravel(), self.rollout_buffer.returns.ravel()
        )
        self.logger.record("train/explained_variance", explained)
        self.logger.record("train/std", self.policy.log_std.exp().mean().item())

    def _losses(self, batch: RolloutBufferSamples) -> torch.Tensor:
        """For each row. The advantages have been normalised."""
        values, log_prob, entropy = self.policy.evaluate_actions(batch.observations, batch.actions)
        gaussian = self.policy.action_dist.distribution
        clip = self.clip_range(self._current_progress_remaining)
        advantages, ratio = batch.advantages, (log_prob - batch.old_log_prob).exp()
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
        return loss
