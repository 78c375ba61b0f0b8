"""Stable-Baselines3's PPO with more terms in its loss, and batches that suit a processor's cache."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.utils import explained_variance

from mavp_gym.agents.sb3_internals import BasePPO
from mavp_gym.agents.training.networks import ActorCritic, bounds_loss
from mavp_gym.agents.training.reinforcement.guidance import Guide

MIN_PRIORITY = 0.25  # added to the size of a normalised advantage, so that no sample's weight is huge


class Samples(NamedTuple):
    """Stable-Baselines3's `RolloutBufferSamples`, with weights."""

    observations: torch.Tensor
    actions: torch.Tensor
    old_values: torch.Tensor
    old_log_prob: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor
    weights: torch.Tensor  # of importance sampling


def normalised(batch: Samples) -> Samples:
    """With advantages whose weighted mean is 0, and whose standard deviation is 1."""
    mean = (batch.weights * batch.advantages).sum() / batch.weights.sum()
    deviation = batch.advantages.cov(aweights=batch.weights).sqrt()
    return batch._replace(advantages=(batch.advantages - mean) / (deviation + 1e-8))


def draw_by_priority(priorities: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows by systematic sampling, and for every row the weight that leaves a mean over them unbiased."""
    ends = priorities.cumsum(dtype=float)
    places = (np.arange(count) + np.random.random()) * (ends[-1] / count)  # noqa: NPY002, as SB3 seeds it
    return np.searchsorted(ends[:-1], places), priorities.mean() / priorities


class FeatureBuffer(RolloutBuffer):
    """Keeps features in the networks' precision, and never copies more of them than a minibatch."""

    def __init__(self, *args: Any, slots: int, bfloat16: bool, sample_fraction: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        shape = (self.buffer_size, self.n_envs)
        self._features = torch.empty(*shape, *self.obs_shape, dtype=torch.bfloat16 if bfloat16 else None)
        self._empty_slots = np.zeros(shape, np.int8)
        self._slots = slots
        self._sample_fraction = sample_fraction
        self.obs_shape = (0,)  # so that the base class stores none
        self.reset()

    def add(self, obs: np.ndarray, *args: Any, **kwargs: Any) -> None:
        self._features[self.pos] = torch.from_numpy(obs)
        self._empty_slots[self.pos] = (obs[:, obs.shape[1] - self._slots :] > 0.5).sum(axis=1)
        super().add(obs[:, :0], *args, **kwargs)

    def get(self, batch_size: int | None = None) -> Iterator[Samples]:  # type: ignore[override]
        """Each minibatch is sorted by its number of obstacles, so that most chunks can skip several slots."""
        advantages = self.advantages.ravel()
        batch_size = batch_size or len(advantages)
        count = batch_size * max(round(self._sample_fraction * len(advantages) / batch_size), 1)
        drawn = np.arange(count)
        weights = np.ones_like(advantages)
        if count < len(advantages):
            sizes = np.abs(advantages - advantages.mean()) / (advantages.std() + 1e-8)
            drawn, weights = draw_by_priority(sizes + MIN_PRIORITY, count)
        actions = self.actions.reshape(len(advantages), -1)
        scalars = self.values, self.log_probs, advantages, self.returns, weights
        arrays = actions, *(each.ravel() for each in scalars)
        for rows in np.random.permutation(drawn).reshape(-1, batch_size):  # noqa: NPY002
            rows = rows[np.argsort(self._empty_slots.ravel()[rows], kind="stable")]
            features = self._features.flatten(0, 1).index_select(0, torch.from_numpy(rows)).to(self.device)
            yield Samples(features, *(self.to_torch(each.take(rows, axis=0)) for each in arrays))


def group_baselines(advantages: np.ndarray, starts: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """For each (step, row), the mean advantage of the other rows with its source, while their episodes last.

    They meet the same people and gusts, so this removes the luck that they share. It does not depend on the row's
    own action, so it adds no bias. After Schulman et al.'s vine method, in "Trust Region Policy Optimization".
    """
    lasting = starts.cumsum(axis=0) == starts[0]
    firsts, groups = np.unique(sources, return_inverse=True)

    def sum_of_others(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, firsts, axis=1)[:, groups] - values

    counts = sum_of_others(lasting.astype(float))
    return lasting * sum_of_others(advantages * lasting) / np.maximum(counts, 1)


class RegularisedPPO(BasePPO):
    """Adds `bounds_loss`, the `guide`'s loss, and `kl_coef` times the divergence from `reference`.

    The caller sets the learning rates.
    """

    policy: Any
    clip_range: Any
    rollout_buffer: FeatureBuffer
    reference: ActorCritic | None = None
    guide: Guide | None = None
    kl_coef = 0.0
    group_size = 1

    def collect_rollouts(self, env: Any, *args: Any, **kwargs: Any) -> bool:
        if self.group_size == 1:
            return super().collect_rollouts(env, *args, **kwargs)
        sources = env.regroup(self.group_size)
        self._copy_last_observations(sources)
        finished = super().collect_rollouts(env, *args, **kwargs)
        buffer = self.rollout_buffer
        before = buffer.advantages.var()
        buffer.advantages -= group_baselines(buffer.advantages, buffer.episode_starts, sources)
        self.logger.record("train/variance_kept", buffer.advantages.var() / before)
        return finished

    def train(self) -> None:
        self.policy.set_training_mode(True)
        for _ in range(self.n_epochs):
            for batch in self.rollout_buffer.get(self.batch_size):
                self.policy.optimizer.zero_grad()
                for chunk in zip(*map(self.policy.chunks, normalised(batch)), strict=True):
                    loss = self._losses(Samples(*chunk)).sum() / self.batch_size
                    loss.backward()
                if self.guide:
                    loss = self.guide.loss()
                    loss.backward()
                    self.logger.record_mean("train/imitation_loss", loss.item())
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
        explained = explained_variance(
            self.rollout_buffer.values.ravel(), self.rollout_buffer.returns.ravel()
        )
        self.logger.record("train/explained_variance", explained)
        if not self.policy.levels:
            self.logger.record("train/std", self.policy.log_std.exp().mean().item())

    def _losses(self, batch: Samples) -> torch.Tensor:
        """For each row. The advantages have been normalised."""
        values, log_prob, entropy = self.policy.evaluate_actions(batch.observations, batch.actions)
        clip = self.clip_range(1.0)  # a schedule, which is constant here
        advantages = batch.advantages
        ratio = (log_prob - batch.old_log_prob).exp()
        surrogate = -torch.min(advantages * ratio, advantages * ratio.clamp(1 - clip, 1 + clip))
        value_error = (values.flatten() - batch.returns).square()
        loss = surrogate + self.vf_coef * value_error - self.ent_coef * entropy
        if not self.policy.levels:
            loss = loss + bounds_loss(self.policy.action_dist.mode())
        if self.reference and self.kl_coef:
            loss = loss + self.kl_coef * self._divergence(self.reference, batch.observations)
        figures = {
            "loss": loss,
            "policy_gradient_loss": surrogate,
            "value_loss": value_error,
            "entropy_loss": -entropy,
            "approx_kl": ratio - 1 - ratio.log(),
            "clip_fraction": ((ratio - 1).abs() > clip).float(),
        }
        means = (torch.stack(list(figures.values())).detach() * batch.weights).mean(dim=1)
        for name, mean in zip(figures, means.tolist(), strict=True):
            self.logger.record_mean(f"train/{name}", mean)
        return batch.weights * loss

    def _divergence(self, reference: ActorCritic, features: torch.Tensor) -> torch.Tensor:
        """The KL divergence of the policy's latest distribution. Gaussians are taken to have the same spread."""
        with torch.no_grad():
            theirs = reference.get_distribution(features)
        if self.policy.levels:
            return self.policy.action_dist.divergence_from(theirs)
        gaussian = self.policy.action_dist.distribution
        return ((gaussian.mean - theirs.mode()).square() / (2 * gaussian.variance.detach())).sum(dim=1)
